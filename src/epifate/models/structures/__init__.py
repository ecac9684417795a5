"""Who meets whom: mixing in groups, or along the edges of a network."""
