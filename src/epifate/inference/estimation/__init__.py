"""From the likelihood of a model to estimates of its numbers, with no tuning."""
