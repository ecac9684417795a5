"""Streams of random bits, and exact draws from them."""
