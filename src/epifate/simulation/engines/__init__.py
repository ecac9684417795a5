"""The algorithms that make runs, and the choice among them."""
