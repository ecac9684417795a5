"""Frozen, validated descriptions of outbreaks."""
