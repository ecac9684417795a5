"""The spread of infection inside one household, which nobody enters from outside meanwhile.

A case with the total infectivity `Λ`, of mean 1, misses each housemate independently with the
chance `exp(-rate × Λ)`. Every law here is a sum of positive terms, over the turns that cases take
one after another. The usual triangular systems cancel, and lose all digits by a size of 40.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from epifate.arrays import Floats
from epifate.deferred import optimize
from epifate.errors import InputError
from epifate.models.course import Course, Curves, Stages

LARGEST_RATE = 1e100
# Laws of two kinds of member take memory as the fourth power of the size.
LARGEST_WITH_LEAK = 50

# In the logarithm of the hazard, no binomial chance among 100 people is narrower than 0.1.
_STEP = 0.05
_HAZARDS = np.r_[np.geomspace(1e-5, 0.01, 7, endpoint=False), np.geomspace(0.01, 60, 36)]
_NARROW_FACTOR = 0.01


def infectivity_law(course: Course, *rates: float) -> tuple[Floats, Floats]:
    """Values of `Λ` and their chances: a quadrature for chances of infection at these rates."""
    finite = [rate for rate in rates if 0 < rate < math.inf] or [1.0]
    totals, chances = _without_factor(course, finite)
    if not (variance := course.factor_variance):
        return totals, chances
    # The trapezoid rule converges geometrically in the logarithm of a gamma variable.
    if variance < _NARROW_FACTOR:
        logs = np.arange(-24, 21) / 2 * math.sqrt(variance)
        weights = np.exp((logs - np.expm1(logs)) / variance)
        values = np.outer(totals, np.exp(logs)).ravel()
        return values, np.outer(chances, weights / weights.sum()).ravel()
    shape, is_used = 1 / variance, (totals > 0) & (chances > 1e-30)
    scales = np.log(totals[is_used])
    top = scales.max() + math.log(3 + 50 * variance)
    logs = np.arange(-40 - math.log(max(*finite, 1.0)), top, _STEP)
    gaps = logs[:, None] - scales
    constant = shape * math.log(shape) - math.lgamma(shape)
    weights = _STEP * np.exp(constant + shape * (gaps - np.exp(gaps))) @ chances[is_used]
    # What lies below the grid infects nobody at a finite rate, and everybody at an endless one.
    nothing = chances[totals == 0].sum()
    below = max(1 - nothing - weights.sum(), 0.0)
    return np.r_[0.0, 1e-300, np.exp(logs)], np.r_[nothing, below, weights]


def _without_factor(course: Course, rates: list[float]) -> tuple[Floats, Floats]:
    if isinstance(course, Curves):
        return course.totals, course.chances
    if not isinstance(course, Stages):
        return np.ones(1), np.ones(1)
    mean = course.infectious.expectation
    cuts = np.outer(mean / np.array(rates), _HAZARDS).ravel()
    periods, chances = course.infectious.quadrature_cut_at(cuts, 8)
    return periods / mean, chances / chances.sum()


def pair_chance(course: Course, rate: float) -> float:
    """`1 - E exp(-rate × Λ)`: the chance that a case infects one given housemate."""
    if isinstance(course, Stages) and not course.factor_variance and rate < math.inf:
        period = course.infectious
        return -math.expm1(period.log_laplace(rate / period.expectation))
    if isinstance(course, Stages):
        periods, chances = course.infectious.quadrature
        totals = periods / course.infectious.expectation
    else:
        totals, chances = _without_factor(course, [])
    hazards, variance = _hazards(rate, totals), course.factor_variance
    return float(
        -np.expm1(-np.log1p(variance * hazards) / variance if variance else -hazards) @ chances
    )


@lru_cache(maxsize=64)
def rate_for(course: Course, chance: float) -> float:
    """`pair_chance` undone. A certain infection has the rate `inf`."""
    if chance < 1e-100:
        return chance
    if chance == 1 and pair_chance(course, math.inf) > 1 - 1e-12:
        return math.inf
    if not chance < (most := pair_chance(course, LARGEST_RATE)):
        raise InputError(
            f"found {chance:g}, wanted less than {most:.6g}: the other cases are hardly infectious "
            "at all. Lower it, or let cases differ less, as with a larger `dispersion`"
        )

    def excess(log_rate: float) -> float:
        return pair_chance(course, math.exp(log_rate)) / chance - 1

    low, high = math.log(chance / 2), math.log(LARGEST_RATE)
    return math.exp(optimize.brentq(excess, low, high, xtol=1e-15, maxiter=500))


def scaled(rate: float, factor: float) -> float:
    """A factor of 0 stops even an endless rate."""
    return rate * factor if factor else 0.0


def _hazards(rate: float, totals: Floats) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(totals > 0, rate * totals, 0.0)


def escape_chances(rate: float, totals: Floats, people: int) -> Floats:
    """`[value of Λ, k]`: the binomial chance that `k` of so many housemates escape the case."""
    hazards, left = np.minimum(_hazards(rate, totals), 1e300)[:, None], np.arange(people + 1)
    logs = special.xlogy(people - left, -np.expm1(-hazards)) - left * hazards
    return np.asarray(special.binom(people, left) * np.exp(logs))


def _for_fewer(top: Floats) -> Floats:
    """`[before, after, ...]` from `[after, ...]` for the most people, leaving out one by one."""
    most = len(top) - 1
    table = np.zeros((most + 1, *top.shape))
    table[most] = top
    for before in range(most, 0, -1):
        escaped = (np.arange(before + 1) / before).reshape(-1, *[1] * (top.ndim - 1))
        row = table[before, : before + 1]
        table[before - 1, :before] = (row * (1 - escaped))[:-1] + (row * escaped)[1:]
    return table


@lru_cache(maxsize=16)
def turn(course: Course, rate: float, people: int, isolation: float = 0.0) -> Floats:
    """`[before, after]`: the chance that one case leaves `after` of `before ≤ people` uninfected.

    With the chance `isolation` the case infects nobody.
    """
    totals, chances = infectivity_law(course, rate)
    table = _for_fewer(chances @ escape_chances(rate, totals, people))
    table = (1 - isolation) * table + isolation * np.eye(people + 1)
    table.flags.writeable = False
    return table


def turn_with_leak(
    course: Course, rate: float, leak: float, people: int, isolation: float = 0.0
) -> Floats:
    """`turn` as `[plain, shielded, plain after, shielded after]`. `leak` cuts the second rate."""
    leaked = scaled(rate, leak)
    totals, chances = infectivity_law(course, rate, leaked)
    plain, shielded = (escape_chances(each, totals, people) for each in (rate, leaked))
    by_plain = _for_fewer((plain.T * chances) @ shielded)
    table = _for_fewer(by_plain.transpose(2, 0, 1)).transpose(2, 0, 3, 1) * (1 - isolation)
    each = np.arange(people + 1)
    table[each[:, None], each, each[:, None], each] += isolation
    return np.ascontiguousarray(table)


def mean_cases(turns: Floats) -> Floats:
    """The mean cases in all from one, itself included, by its susceptible housemates.

    From `turn` it is `[housemates]`. From `turn_with_leak` it is `[plain, shielded]`, and NaN
    where they are together more than that table's `people`.
    """
    shape = turns.shape[: turns.ndim // 2]
    left = np.indices(shape).sum(axis=0).ravel()
    is_used = left < shape[0]
    matrix, left = turns.reshape(left.size, -1)[np.ix_(is_used, is_used)], left[is_used]
    # The turns still to be taken, when `waiting` people are susceptible or have yet to take theirs.
    to_come, found = np.zeros(left.size), np.zeros(left.size)
    for waiting in range(1, shape[0] + 1):
        to_come = np.where(left < waiting, 1 + matrix @ to_come, 0.0)
        found[left == waiting - 1] = to_come[left == waiting - 1]
    means = np.full(is_used.size, np.nan)
    means[is_used] = found
    return means.reshape(shape)


def generation_means(turns: Floats, housemates: Floats) -> Floats:
    """The mean cases of each generation from one case, which is generation 0.

    It has `k` susceptible housemates with the weight `housemates[k]`. Generations are by rank, as
    in Pellis, Ball and Trapman (2012): the length of the shortest chain of contacts to a case.
    """
    count = len(turns)
    powers = [np.eye(count)]
    for _ in range(count):
        powers.append(powers[-1] @ turns)
    together, each = np.array(powers[1:]), np.arange(count)
    before, after = np.tril_indices(count, -1)
    state = np.zeros((count, count))  # [cases less 1, susceptibles]
    state[0] = housemates
    means = []
    for _ in range(count):
        means.append(state.sum(axis=1) @ (each + 1))
        moved = np.einsum("cs,cst->st", state, together)
        state = np.zeros((count, count))
        state[before - after - 1, after] = moved[before, after]
    return np.array(means)


def community_for(r0: float, means: Floats) -> float:
    """The community contacts with `1 = community × Σ means[g] / r0^(g + 1)`."""
    if r0 == 0:
        return 0.0
    ranks = np.flatnonzero(means > 0)
    return r0 * math.exp(-special.logsumexp(np.log(means[ranks]) - ranks * math.log(r0)))
