"""Laws that mix the random delay of an outbreak with the noise about each of its paths.

The two are independent. So a law is a function of two uniform numbers, and is read off a lattice
that fills their square evenly. Nothing is drawn at random.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy import special

from epifate.arrays import Floats
from epifate.theory.distributions import Distribution, Normal, Tabulated

# Neighbouring Fibonacci numbers make the most even lattice.
COARSE, FINE = (987, 610), (28_657, 17_711)


@cache
def evenly(lattice: tuple[int, int] = COARSE) -> tuple[Floats, Floats]:
    """For each point, a chance for the delay and a normal score for the noise."""
    count, stride = lattice
    points = np.arange(count)
    return (points + 0.5) / count, special.ndtri((points * stride % count + 0.5) / count)


def skewed(mean: Any, variance: Any, scores: Any, least: Any = 0.0, most: Any = np.inf) -> Floats:
    """Counts of this mean and variance at these normal `scores`, which stay within their limits.

    The distance from the nearer limit is lognormal, which is normal where the noise is small.
    """
    above, below = np.maximum(mean - least, 1e-12), np.maximum(most - mean, 1e-12)
    room, sign = np.minimum(above, below), np.where(above <= below, 1, -1)
    spread = np.log1p(np.maximum(variance, 0) / room**2)
    moved = sign * room * np.expm1(sign * scores * np.sqrt(spread) - spread / 2)
    return np.asarray(np.clip(mean + moved, least, most))


def law_of(sample: Floats) -> Distribution:
    """The law that the values at the points of a fine lattice stand for."""
    scores = np.linspace(-3.9, 3.9, 157)
    points = np.quantile(sample, special.ndtr(scores), method="hazen")
    if points[-1] - points[0] <= 1e-9 * np.abs(points).max():
        return Normal(float(points[0]), 0.0)
    # Where many outbreaks share one value, the law rises there in a sliver that stays within range.
    sliver = np.linspace(0, 1e-7, scores.size) * (points[-1] - points[0])
    points = points[0] + (points - points[0] + sliver) / (1 + 1e-7)
    rising = np.r_[True, np.diff(points) > 0]
    return Tabulated(points[rising], special.ndtr(scores)[rising])
