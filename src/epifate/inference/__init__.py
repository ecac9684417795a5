"""Fits and forecasts."""
