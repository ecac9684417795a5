"""Answers gathered once, and the ways of showing them."""
