"""Exact leaping: Markov dynamics in about `√N` steps, with no approximation."""
