"""Future counts, drawn from a renewal process whose reproduction number drifts."""

from epifate.inference.surveillance.forecast.outlook import forecast

__all__ = ["forecast"]
