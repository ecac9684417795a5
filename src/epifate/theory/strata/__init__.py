"""Theory of a model with strata, on sparse matrices."""
