"""Compartmental models that are written once for many strata, such as towns or ages."""
