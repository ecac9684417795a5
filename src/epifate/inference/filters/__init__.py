"""The likelihood of any model with `reports`, by the master equation or by a filter."""
