"""Several plans side by side, on shared luck, from the start or from a fit."""
