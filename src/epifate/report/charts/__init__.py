"""Matplotlib charts. `epifate.plot` offers the public ones."""
