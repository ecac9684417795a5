"""Epidemics among people who live in households: whole runs, and final sizes alone."""
