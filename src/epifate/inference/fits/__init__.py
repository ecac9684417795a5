"""Fits by closed likelihoods."""
