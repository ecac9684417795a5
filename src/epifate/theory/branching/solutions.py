"""What a branching structure implies: who is reached, survival, growth and the final state."""

import math
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np

from epifate.arrays import Bools, Floats
from epifate.deferred import optimize
from epifate.errors import NoAnswer
from epifate.models.major import ROUNDING
from epifate.models.structures.mixing import reachability, spectral_radius
from epifate.theory.branching.base import Branching
from epifate.theory.branching.roots import largest_fixed_point, lone_fixed_point

# Several sets of groups make one major outbreak if each is spared with less than this chance.
NEGLIGIBLE = 1e-9

Solver = TypeVar("Solver", bound=Callable[[Any], Any])


def kept(solver: Solver) -> Solver:
    """Solve once for each structure. Callers must not change what they get."""

    @wraps(solver)
    def recall(structure: Branching) -> Any:
        memory, key = vars(structure), f"_solved_{solver.__name__}"
        if key not in memory:
            own = structure.own_solvers.get(solver.__name__)
            memory[key] = own() if own else solver(structure)
        return memory[key]

    return cast(Solver, recall)


@kept
def paths(structure: Branching) -> Bools:
    """`[i, j]`: whether `j` is `i`, or a case of type `i` can have descendants of type `j`."""
    return reachability(structure.means)


@kept
def classes(structure: Branching) -> list[tuple[Bools, float]]:
    """Each set of types that all lead to one another, with its reproduction number."""
    means = structure.means
    if len(means) == 1:
        return [(np.array([True]), means.item())]
    mutual = paths(structure) & paths(structure).T
    sets = [mutual[first] for first in np.unique(mutual.argmax(axis=1))]
    return [(members, spectral_radius(means[np.ix_(members, members)])) for members in sets]


@kept
def radius(structure: Branching) -> float:
    """The spectral radius of the mean matrix."""
    return max(number for _, number in classes(structure))


@kept
def reached(structure: Branching) -> Bools:
    """The types that the introductions' descendants can have."""
    first = structure.first_jacobian(np.zeros(len(structure.types)))
    children = first[structure.introductions.possible].any(axis=0)
    return np.asarray(paths(structure)[children].any(axis=0))


def reached_radius(structure: Branching) -> float:
    """The reproduction number among the types that are reached."""
    inside = reached(structure)
    return max(
        (number for members, number in classes(structure) if inside[members].any()), default=0
    )


def _growing(structure: Branching) -> list[Bools]:
    return [members for members, number in classes(structure) if number > 1 + ROUNDING]


def _survival_in(structure: Branching, targets: list[Bools]) -> Floats:
    """By type, the chance that a case's descendants never die out in one of `targets`."""
    if not targets:
        return np.zeros(len(structure.types))
    if len(structure.types) == 1:
        return np.array([lone_fixed_point(structure.lone_forward)])
    return largest_fixed_point(
        lambda u: (-np.expm1(structure.log_pgf(u)), structure.jacobian(u)),
        np.asarray(paths(structure)[:, np.any(targets, axis=0)].any(axis=1)),
    )


@kept
def survival(structure: Branching) -> Floats:
    """By type, the chance `u = 1 - g(1 - u)` that a case's descendants never die out."""
    return _survival_in(structure, _growing(structure))


def _takeoff_from(structure: Branching, u: Floats) -> float:
    return 0.0 - math.expm1(structure.introductions.log_product(structure.first_log_pgf(u)))


@kept
def takeoff(structure: Branching) -> float:
    """The chance that the introductions' descendants never die out."""
    return _takeoff_from(structure, survival(structure))


@kept
def drivers(structure: Branching) -> list[Bools]:
    """The classes that the introductions can reach, and in which an outbreak can sustain itself."""
    return [members for members in _growing(structure) if reached(structure)[members].any()]


def require_one_outcome(structure: Branching) -> None:
    """Refuse a structure in which major outbreaks can differ in which groups they sweep."""
    if len(drivers(structure)) < 2:
        return
    for members in drivers(structure):
        own = _takeoff_from(structure, _survival_in(structure, [members]))
        if own < (1 - NEGLIGIBLE) * takeoff(structure):
            raise NoAnswer(
                "A major outbreak may or may not take hold in "
                f"{structure.types[members.argmax()]!r}, as the groups do not all infect one "
                "another. So there are several distinct major outbreaks, "
                "and no one answer given that one occurs. `simulate` shows them all."
            )


def require_major(structure: Branching) -> None:
    """Refuse a question about the major outbreak unless there is exactly one."""
    if not drivers(structure):
        raise NoAnswer(
            "No major outbreak can occur: where the introductions lead, the reproduction number "
            f"is {reached_radius(structure.by_case()):.6g}, not above 1. `outbreak_size_pmf` and "
            "`outbreak_length_pmf` describe the outbreaks that do."
        )
    require_one_outcome(structure)


@kept
def growth(structure: Branching) -> float:
    """The `r` at which `mean_matrix(r)` has spectral radius 1, among the types reached."""
    block, number = np.ix_(reached(structure), reached(structure)), reached_radius(structure)
    if abs(number - 1) <= ROUNDING:
        return 0.0
    if number == 0:
        return _growth_without_chains(structure)

    def log_radius(s: float) -> float:
        matrix = structure.mean_matrix(s)[block]
        return math.log(max(spectral_radius(matrix), 1e-300)) if (matrix < 1e300).all() else 700.0

    limit = float(structure.abscissas[block][structure.means[block] > 0].max())
    if number > 1 or limit == -math.inf:
        near, far = _bracket(log_radius, 1.0 if number > 1 else -1.0)
    else:
        near, far = _bracket_above(log_radius, limit)
    if near == far:
        return near
    return float(optimize.brentq(log_radius, near, far, xtol=1e-300, maxiter=2000))


def _bracket(log_radius: Callable[[float], float], sign: float) -> tuple[float, float]:
    """Two rates of this sign with the root between them, whatever the unit of time."""
    near, far = 0.0, sign / 4
    while sign * log_radius(far) > 0:
        near, far = far, 4 * far
        if abs(far) > 1e300:
            raise NoAnswer("Cases infect others at once, so growth is faster than any rate.")
    return near, far


def _bracket_above(log_radius: Callable[[float], float], limit: float) -> tuple[float, float]:
    near = 0.0
    for halvings in range(1, 51 if limit < 0 else 0):
        far = limit * (1 - 0.5**halvings)
        if log_radius(far) >= 0:
            return near, far
        near = far
    if limit < 0 and log_radius(near) > log_radius(limit * (1 - 1e-9)) + 0.01:
        # The transform still climbs, so the root is within rounding of its pole.
        return limit, limit
    raise NoAnswer(
        "Below the threshold, a long tail of the periods sets the pace of the decline, and the "
        "equation for an exponential rate has no root. `simulate` shows the decline."
    )


def _growth_without_chains(structure: Branching) -> float:
    """The limit of the rate as transmission falls to 0: the rate at which the periods run out."""
    rate = float(structure.abscissas.max())
    if reached(structure).any() or not -math.inf < rate < 0:
        raise NoAnswer("No chain of infection goes on, so cases have no rate of growth or decline.")
    return rate
