"""The theory of compartmental models: threshold, noise, endemic state and persistence."""
