"""Outbreaks within a household in real time, at even points of all that is random in them.

Each member has a course, and a wait until its first contact with each housemate. The time from one
infection to another is the shortest path along those waits. Paths run forward from a first case, or
backward to one member from all who could infect it, as in Barbour and Reinert (2013).

The points are Sobol's, and always the same, so an answer is the same every time.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.models.course import Course, Generations, Stages
from epifate.models.quarantine import Quarantine
from epifate.theory.households.contact_ages import ContactAges, at_depths, factors_at

MOST_POINTS = 2**15
_EVEN_SIDES, _BITS = 64, 30
# A stretched sample follows each period to where it is passed with the chance `exp(-_DEEPEST)`.
_DEEPEST = 32.0


class Rules(NamedTuple):
    """All that an outbreak within a household depends on, but for who lives there.

    If `is_stretched`, half of the points have one period far in its tail, and a weight for that.
    """

    course: Course
    rate: float
    risk: float
    isolation: float
    quarantine: Quarantine | None
    is_backward: bool = False
    is_stretched: bool = False


class Cases(NamedTuple):
    """The members that paths reach, in the order of their `homes`, which are the points.

    Forward, `times` run from the end of the first case's latent period, and `starts` are the ends
    of each one's own. Its `totals` of infectivity are cut by quarantine to `outside`.
    """

    homes: Ints
    is_first: Ints
    times: Floats
    starts: Floats
    shapes: Floats
    totals: Floats
    risks: Floats
    outside: Floats
    ranks: Ints


class Points(NamedTuple):
    """Households by their `kinds`: whether the first member is shielded, and how many others are.

    Within a kind, the `weights` sum to 1. `found[point, member]` are the rising times at
    which quarantine starts.
    """

    kinds: Ints
    weights: Floats
    found: Floats
    cases: Cases


@cache
def _sobol() -> Ints:
    # Its import takes half a second, which the questions without times need not wait for.
    from scipy.stats import qmc

    levels = qmc.Sobol(_EVEN_SIDES, scramble=False, bits=_BITS).random(MOST_POINTS)
    return np.ascontiguousarray((levels.T * 2**_BITS).astype(np.int32))


class Sides:
    """Hands out the sides of the cube. The first, which matter most, are Sobol's, each shifted."""

    def __init__(self, count: int, seed: int) -> None:
        self.count, self._used, self._rng = count, 0, np.random.default_rng(seed)

    def levels(self, sides: int) -> Floats:
        """`[point, side]`, within (0, 1)."""
        even = _sobol()[self._used : self._used + sides, : self.count]
        self._used += sides
        shifted = even ^ self._rng.integers(2**_BITS, size=(len(even), 1))
        rest = self._rng.integers(2**_BITS, size=(sides - len(even), self.count))
        return np.asarray((np.vstack([shifted, rest]).T + 0.5) / 2**_BITS)

    def depths(self, sides: int, is_random: object = True) -> Floats:
        return -np.log1p(-self.levels(sides)) if is_random else np.ones((self.count, sides))


@lru_cache(maxsize=24)
def points(rules: Rules, members: int, count: int) -> Points:
    """So many households with so many `members` at risk. The paths start or end at member 0."""
    course, ages, sides = rules.course, ContactAges(rules.course), Sides(count, members)
    (kinds, risks), weights = _kinds(rules, members, sides), np.ones(count)
    has_shape = not isinstance(course, Generations) and not (
        isinstance(course, Stages) and course.infectious.variance == 0
    )
    has_latent = isinstance(course, Stages) and course.latent.variance > 0
    stretch = sides.levels(2) if rules.is_stretched else None
    # The first member's contacts matter most, so their sides come first.
    first_waits = sides.depths(members - 1)
    shapes, factors = (sides.depths(members, each) for each in (has_shape, course.factor_variance))
    latent, delays = sides.depths(members - 1, has_latent), None
    is_free = np.exp(-sides.depths(members, rules.isolation)) > rules.isolation
    waits = np.ones((count, members, members))
    others = ~np.eye(members, dtype=bool) & (np.arange(members) > 0)
    waits[:, 0, 1:], others[0] = first_waits, False
    waits[:, others] = sides.depths(int(others.sum()))
    if rules.is_backward:
        waits = waits.transpose(0, 2, 1)
    if stretch is not None and isinstance(course, Generations):
        delays = sides.depths(members**2)
        weights = weights * _stretched(stretch, [delays])
    elif stretch is not None:
        weights = weights * _stretched(stretch, [shapes] * has_shape + [latent] * has_latent)

    shapes, totals = ages.shapes(shapes)
    totals = totals * factors_at(course.factor_variance, factors) * is_free
    starts = np.zeros((count, members))
    if isinstance(course, Stages):
        starts[:, 1:] = at_depths(course.latent, latent)
    hazards = min(rules.rate, 1e200) * totals[:, :, None] * risks[:, None, :]
    if rules.rate == math.inf:
        hazards[hazards > 0] = 1e300
    lengths = _first_contacts(ages, starts, shapes, hazards, waits, delays)
    times = _shortest(lengths.transpose(0, 2, 1) if rules.is_backward else lengths)
    starts, outside, ranks = starts + times, totals, np.zeros(times.shape)
    found = np.zeros((count, 0))
    if rules.quarantine:
        found = _found(rules.quarantine, starts + ages.spans(shapes)[0], sides)
        outside = totals * (1 - _kept_home(rules.quarantine, ages, starts, shapes, found))
        ranks = _shortest(np.where(lengths < math.inf, 1.0, math.inf))
    homes, places = reached = np.nonzero(times < math.inf)
    columns = (each[reached] for each in (times, starts, shapes, totals, risks, outside))
    cases = Cases._make([homes, 1 * (places == 0), *columns, ranks[reached].astype(np.int64)])
    codes = kinds[:, 0] * members + kinds[:, 1]
    return Points(kinds, weights / np.bincount(codes, weights)[codes], found, cases)


def _kinds(rules: Rules, members: int, sides: Sides) -> tuple[Ints, Floats]:
    """Every kind is as likely, so that one sample serves any coverage. Also each one's risk."""
    options = members * (1 + rules.is_backward) if rules.risk < 1 else 1
    picked = (sides.levels(1)[:, 0] * options).astype(np.int64) if options > 1 else 0
    own, shielded = np.divmod(picked + np.zeros(sides.count, np.int64), members)
    is_shielded = np.column_stack([own, np.arange(1, members) <= shielded[:, None]])
    return np.column_stack([own, shielded]), np.where(is_shielded, rules.risk, 1.0)


def _stretched(levels: Floats, depths: list[Floats]) -> Floats | float:
    """Move one of the `depths` of every other point evenly into the tail. Return the weights."""
    if not (count := sum(each.shape[1] for each in depths)):
        return 1.0
    picked = (2 * count * levels[:, 0]).astype(np.int64)
    for each in depths:
        rows = np.flatnonzero((picked >= 0) & (picked < each.shape[1]))
        each[rows, picked[rows]] = _DEEPEST * levels[rows, 1]
        picked -= each.shape[1]
    ratios = sum(np.exp(each).sum(axis=1) for each in depths) / (count * _DEEPEST)
    return np.asarray(2 / (1 + ratios))


def _first_contacts(
    ages: ContactAges,
    starts: Floats,
    shapes: Floats,
    hazards: Floats,
    waits: Floats,
    delays: Floats | None,
) -> Floats:
    """`[point, from, to]`: the age at the first contact, which comes once a wait's hazard is spent.

    Given that there is one, `delays` may place it instead.
    """
    lengths, made = np.full(waits.shape, math.inf), np.nonzero(waits < hazards)
    spent = waits[made]
    if delays is not None:
        spent = -np.log1p(-np.expm1(-delays.reshape(waits.shape)[made]) * np.expm1(-hazards[made]))
    lengths[made] = starts[made[:2]] + ages.age(shapes[made[:2]], spent / hazards[made])
    return lengths


def _shortest(lengths: Floats) -> Floats:
    """`[point, member]`: the shortest path from member 0, by Dijkstra's method."""
    times = np.full(lengths.shape[:2], math.inf)
    waiting, rows = times.copy(), np.arange(len(times))
    waiting[:, 0] = 0
    while rows.size:
        nearest = waiting.argmin(axis=1)
        now = waiting[np.arange(rows.size), nearest]
        waiting, rows, nearest, now = (x[now < math.inf] for x in (waiting, rows, nearest, now))
        times[rows, nearest] = now
        waiting = np.minimum(waiting, now[:, None] + lengths[rows, nearest])
        waiting[times[rows] < math.inf] = math.inf
    return times


def _found(quarantine: Quarantine, onsets: Floats, sides: Sides) -> Floats:
    members = onsets.shape[1]
    is_found = sides.levels(members) < quarantine.chance if quarantine.chance < 1 else True
    delays = at_depths(quarantine.delay, sides.depths(members, quarantine.delay.variance))
    return np.sort(np.where(is_found, onsets + delays, math.inf), axis=1)


def _kept_home(
    quarantine: Quarantine, ages: ContactAges, starts: Floats, shapes: Floats, found: Floats
) -> Floats:
    """`[point, member]`: the share of a case's contacts in the community that quarantine stops."""
    lifted = np.minimum(
        found + quarantine.lasts, np.c_[found[:, 1:], np.full(len(found), math.inf)]
    )
    point, member, spell = np.nonzero((starts < math.inf)[:, :, None] & (found < math.inf)[:, None])
    begun, ended = (
        ages.spent(shapes[point, member], each[point, spell] - starts[point, member])
        for each in (found, lifted)
    )
    stopped = np.bincount(point * starts.shape[1] + member, ended - begun, starts.size)
    return np.asarray((1 - quarantine.transmission) * stopped.clip(0, 1).reshape(starts.shape))
