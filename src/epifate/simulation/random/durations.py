"""Laws packed into one array, from which kernels draw durations, ages and indices."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from epifate.arrays import Floats, Ints
from epifate.jit import inlined, kernel
from epifate.laws.duration import Duration
from epifate.laws.families import Binned, Constant, GammaFamily, Lognormal, Weibull
from epifate.laws.spec import remembered
from epifate.simulation.random.samplers import exponential, gamma, normal
from epifate.simulation.random.streams import Stream, uniform

# The largest gap between the cdf of a SciPy law and that of the table which stands for it.
TABLE_ERROR = 1e-8
_MOST_KNOTS = 500_000

_CONSTANT, _EXPONENTIAL, _GAMMA, _LOGNORMAL, _WEIBULL, _PIECES = range(6)


class LinearLaw(NamedTuple):
    """A law whose density is linear between `knots`, with the given `masses` between them.

    `tilts` is each piece's left height over the sum of its two heights: 1/2 where it is flat.
    """

    knots: Floats
    masses: Floats
    tilts: Floats

    @classmethod
    def flat(cls, knots: Floats, masses: Floats) -> "LinearLaw":
        return cls(knots, masses, np.full(len(masses), 0.5))

    @classmethod
    def of_weights(cls, weights: ArrayLike) -> "LinearLaw":
        """For `draw_index`."""
        masses = np.asarray(weights, float)
        return cls.flat(np.arange(masses.size + 1.0), masses)

    @classmethod
    def of_curve(cls, ages: Floats, heights: Floats) -> "LinearLaw":
        """The age at a contact, for a rate that is linear between `ages`."""
        sums = heights[:-1] + heights[1:]
        tilts = np.divide(heights[:-1], sums, out=np.full(sums.size, 0.5), where=sums > 0)
        return cls(ages, sums * np.diff(ages), tilts)

    @classmethod
    def of_profile(cls, profile: Sequence[float] | None) -> "LinearLaw":
        """The share of the infectious period that has passed at a contact."""
        heights = np.array(profile or (1.0, 1.0))
        return cls.of_curve(np.linspace(0, 1, heights.size), heights)


def law_table(laws: Sequence[Duration | LinearLaw]) -> Floats:
    """Three numbers for each law (its kind and two parameters), then the arrays of the pieces."""
    heads: list[float] = []
    arrays: list[Floats] = []
    offset = 3 * len(laws)
    for law in laws:
        form = law if isinstance(law, LinearLaw) else _form(law)
        if isinstance(form, LinearLaw):
            heads += [_PIECES, offset, form.masses.size]
            running = np.r_[0.0, np.cumsum(form.masses)]
            arrays += [running / (running[-1] or 1.0), form.knots, form.tilts]
            offset += 3 * form.masses.size + 2
        else:
            heads += form
    return np.concatenate([heads, *arrays], dtype=float)


def _form(law: Duration) -> LinearLaw | tuple[int, float, float]:
    match law:
        case Constant():
            return _CONSTANT, law.value, 0
        case GammaFamily():
            return _EXPONENTIAL if law.alpha == 1 else _GAMMA, law.mean / law.alpha, law.alpha
        case Lognormal():
            return _LOGNORMAL, law.log_mean, law.log_sd
        case Weibull():
            return _WEIBULL, law.scale, 1 / law.power
        case Binned():
            return LinearLaw.flat(*law.bins)
    return tabulated(law)


@remembered
def tabulated(law: Duration) -> LinearLaw:
    """A histogram whose cdf is within `TABLE_ERROR` of the law's, and closer in the tails.

    Bins are cut in three until the cdf is that straight across them. Tails end at 1e-15.
    """
    tails = np.geomspace(1e-15, 0.5, 60)
    knots = np.r_[law.ppf(tails), law.isf(tails), law.breakpoints]
    knots = np.unique(knots[np.isfinite(knots) & (knots >= 0)])
    found = [np.stack([knots, law.cdf(knots)])]
    left, right = found[0][:, :-1], found[0][:, 1:]
    while left.size and sum(part.shape[1] for part in found) < _MOST_KNOTS:
        thirds = np.stack([(2 * left + right) / 3, (left + 2 * right) / 3])
        straight = thirds[:, 1].copy()
        thirds[:, 1] = law.cdf(thirds[:, 0])
        allowed = np.clip(1e-4 * np.minimum(right[1], 1 - left[1]), 1e-13, TABLE_ERROR)
        bent = np.abs(thirds[:, 1] - straight).max(axis=0) > allowed
        bent &= (left[0] < thirds[0, 0]) & (thirds[1, 0] < right[0])
        found += list(thirds)
        points = [part[:, bent] for part in (left, *thirds, right)]
        left, right = np.hstack(points[:-1]), np.hstack(points[1:])
    times, levels = np.hstack(found)
    times, first = np.unique(times, return_index=True)
    return LinearLaw.flat(times, np.diff(np.fmax.accumulate(np.r_[0.0, levels[first][1:]])))


@kernel
def draw_duration(stream: Stream, table: Floats, law: int) -> float:
    """A draw from the law with that index in `table`."""
    kind, first, second = table[3 * law], table[3 * law + 1], table[3 * law + 2]
    if kind == _CONSTANT:
        return float(first)
    if kind == _EXPONENTIAL:
        return float(first * exponential(stream))
    if kind == _GAMMA:
        return float(first * gamma(stream, second))
    if kind == _LOGNORMAL:
        return math.exp(first + second * normal(stream))
    if kind == _WEIBULL:
        return float(first * exponential(stream) ** second)
    return quantile(table, law, uniform(stream))


@inlined
def draw_index(stream: Stream, table: Floats, law: int) -> int:
    """An index drawn by the weights of `LinearLaw.of_weights`, of which one must be above 0."""
    return _piece(table, law, uniform(stream))


@kernel
def quantile(table: Floats, law: int, share: float) -> float:
    """The point below which lies `share` of the mass of some `LinearLaw`, for `0 < share ≤ 1`.

    Within a piece of tilt `w`, the share `f` of its mass lies below `x` if `2wx + (1-2w)x² = f`.
    """
    count = int(table[3 * law + 2])
    at = int(table[3 * law + 1]) + _piece(table, law, share)
    within = (share - table[at]) / (table[at + 1] - table[at])
    left, right, tilt = table[at + count + 1], table[at + count + 2], table[at + 2 * count + 2]
    if tilt != 0.5:
        within /= tilt + math.sqrt(max(tilt * tilt + (1 - 2 * tilt) * within, 0.0))
    return float(min(left + within * (right - left), right))


@inlined
def _piece(table: Floats, law: int, share: float) -> int:
    """The last piece with less than `share` below it, which is never an empty one."""
    start, count = int(table[3 * law + 1]), int(table[3 * law + 2])
    piece = 0
    while count > 1:
        half = count >> 1
        piece += half * (table[start + piece + half] < share)
        count -= half
    return piece


@kernel
def share_below(table: Floats, law: int, point: float) -> float:
    """The share of the mass of some `LinearLaw` that lies below `point`: `quantile` undone."""
    at, count = int(table[3 * law + 1]), int(table[3 * law + 2])
    knots = table[at + count + 1 : at + 2 * count + 2]
    if not knots[0] < point < knots[count]:
        return 0.0 if point <= knots[0] else 1.0
    piece = last_at_most(knots, point)
    x = (point - knots[piece]) / (knots[piece + 1] - knots[piece])
    at += piece
    tilt = table[at + 2 * count + 2]
    return float(table[at] + (table[at + 1] - table[at]) * x * (2 * tilt + (1 - 2 * tilt) * x))


@inlined
def last_at_most(values: Floats | Ints, bound: float) -> int:
    """The last index of rising `values` at which they are at most `bound`, or else 0."""
    index, count = 0, values.size
    while count > 1:
        half = count >> 1
        index += half * (values[index + half] <= bound)
        count -= half
    return index
