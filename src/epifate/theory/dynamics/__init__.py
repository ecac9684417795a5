"""The time course of a major outbreak: its one curve, its random start and its random end."""
