"""Scenarios and stored results."""
