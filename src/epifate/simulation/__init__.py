"""Simulation, exact in law."""
