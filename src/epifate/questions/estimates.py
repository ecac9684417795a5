"""What a set of runs says about a number, with the Monte Carlo error of that."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from epifate.arrays import Bools
from epifate.errors import NoAnswer

CONFIDENCE = 0.95
# The points of a distribution that answers quote: its median, and the range of 9 outbreaks in 10.
QUANTILES = (0.05, 0.5, 0.95)
# With fewer runs, the 5% and 95% points would only be the least and the greatest of them.
LEAST_FOR_QUANTILES = 20


@dataclass(frozen=True)
class Estimate:
    """`value` from `runs` runs, with its 95% interval. `quantiles` are the runs' own spread."""

    value: float
    low: float
    high: float
    runs: int
    quantiles: tuple[float, ...] | None = None

    def minus(self, other: "Estimate") -> "Estimate":
        """The difference from an independent estimate."""
        value = self.value - other.value
        margin = math.hypot(self.high - self.low, other.high - other.low) / 2
        return Estimate(value, value - margin, value + margin, min(self.runs, other.runs))

    def excludes(self, number: float) -> bool:
        """Whether `number` lies past twice the interval: about 1 time in 10,000 by chance."""
        below, above = self.value - self.low, self.high - self.value
        slack = 1e-9 * abs(self.value)
        return not self.value - 2 * below - slack <= number <= self.value + 2 * above + slack


def share_of(hits: Bools) -> Estimate:
    """The chance of an event, with the exact interval of Clopper and Pearson."""
    count, runs, tail = int(hits.sum()), hits.size, (1 - CONFIDENCE) / 2
    low = special.betaincinv(count, runs - count + 1, tail) if count else 0.0
    high = special.betaincinv(count + 1, runs - count, 1 - tail) if count < runs else 1.0
    return Estimate(count / runs, float(low), float(high), runs)


def mean_of(
    values: ArrayLike, least: float = 0.0, most: float = math.inf, spread: bool = True
) -> Estimate:
    """A mean, with Student's interval kept between the `least` and the `most` that it can be."""
    sample = np.asarray(values, float)
    if sample.size < 2:
        raise NoAnswer("Too few of the runs were of this kind to say. Ask for more runs.")
    mean, error = float(sample.mean()), sample.std(ddof=1) / math.sqrt(sample.size)
    margin = float(special.stdtrit(sample.size - 1, (1 + CONFIDENCE) / 2) * error)
    quantiles = None
    if spread and sample.size >= LEAST_FOR_QUANTILES:
        quantiles = tuple(np.quantile(sample, QUANTILES, method="inverted_cdf").tolist())
    low, high = max(mean - margin, least), min(mean + margin, most)
    return Estimate(mean, low, high, sample.size, quantiles)


def sd_of(values: ArrayLike) -> Estimate:
    """A sample that lacks its rare large values understates the sd, so the interval is a ratio.

    Only the runs that differ from the commonest value tell of the sd, and they are its `runs`.
    """
    sample = np.asarray(values, float)
    variance = mean_of((sample - sample.mean()) ** 2 * sample.size / max(sample.size - 1, 1))
    sd = math.sqrt(variance.value)
    ratio = math.exp((variance.high - variance.value) / variance.value / 2) if sd else 1.0
    commonest = int(np.unique(sample, return_counts=True)[1].max())
    return Estimate(sd, sd / ratio, sd * ratio, sample.size - commonest + 1)
