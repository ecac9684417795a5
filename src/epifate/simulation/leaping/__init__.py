"""Exact leaping: Markov dynamics in about `√N` steps, with no approximation."""

from epifate.simulation.leaping.epidemic import leaping_engine

__all__ = ["leaping_engine"]
