"""The Markov chains behind the exact law of the final size."""
