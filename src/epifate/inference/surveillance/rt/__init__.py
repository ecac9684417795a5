"""The effective reproduction number over time."""
