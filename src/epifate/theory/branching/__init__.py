"""The multitype branching processes to which models reduce, and their solvers."""
