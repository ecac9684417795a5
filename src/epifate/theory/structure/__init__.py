"""Every model reduces to one multitype branching structure, and the solvers see only that."""

from epifate.theory.structure.base import Branching, Introductions, Strata, TwoWayBranching

__all__ = ["Branching", "Introductions", "Strata", "TwoWayBranching"]
