"""Every model reduces to one multitype branching structure, and the solvers see only that."""

from epifate.theory.structure.base import Branching, Introductions, Strata, TwoWayBranching
from epifate.theory.structure.reduction import branching, in_period, is_timed, uncontrolled

__all__ = [
    "Branching",
    "Introductions",
    "Strata",
    "TwoWayBranching",
    "branching",
    "in_period",
    "is_timed",
    "uncontrolled",
]
