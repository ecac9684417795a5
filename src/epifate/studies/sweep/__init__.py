"""The same questions, by theory and by simulation, over many scenarios."""

from epifate.studies.sweep.study import sweep

__all__ = ["sweep"]
