"""Runs of a model with strata, in which an event costs only the rates that it changes."""
