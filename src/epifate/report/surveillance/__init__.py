"""What is said about Rt, a nowcast and a forecast: in words, as tables and as JSON."""
