"""A model fitted to its data, and what follows from that: answers, a check and projections."""
