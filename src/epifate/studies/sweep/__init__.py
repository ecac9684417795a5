"""The same questions, by theory and by simulation, over many scenarios."""
