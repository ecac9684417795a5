"""The one table of questions, and what theory and the runs say to each."""
