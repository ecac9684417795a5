"""Any Markov model, written as transitions between compartments."""
