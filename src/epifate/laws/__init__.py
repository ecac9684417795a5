"""Laws of durations and counts."""
