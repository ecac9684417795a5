"""Work that uses both theory and simulation."""
