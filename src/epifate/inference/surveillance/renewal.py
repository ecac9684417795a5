"""The renewal equation `E I(t) = R(t) Σ w(s) I(t - s)`, on a grid that fits the reports."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epifate.arrays import Floats
from epifate.errors import InputError
from epifate.laws.duration import Duration

# Time advances in ticks: a whole number to a reporting step, at least this many to a generation.
TICKS_PER_GENERATION = 2.5
# The share of transmission, latest after infection, that is moved to the last lag.
TAIL = 0.002
MOST_LAGS = 300
MOST_GENERATIONS_PER_STEP = 20


@dataclass(frozen=True)
class Renewal:
    """`weights[s - 1]` is the share of a case's transmission that comes `s` ticks after it."""

    weights: Floats
    ticks: int
    generations: float  # in one reporting step

    @property
    def lags(self) -> int:
        return len(self.weights)

    def growth(self, log_r: Floats) -> tuple[Floats, Floats]:
        """The growth rate a tick that solves `R Σ w(s) exp(-r s) = 1`, and its slope in `log R`."""
        rates, log_rs, ages = self._lotka
        return np.interp(log_r, log_rs, rates), 1 / np.interp(log_r, log_rs, ages)

    def log_r(self, growth: Floats) -> Floats:
        """The inverse of `growth`."""
        return np.asarray(np.interp(growth, *self._lotka[:2]))

    @cached_property
    def _lotka(self) -> tuple[Floats, Floats, Floats]:
        rates = np.linspace(-3, 6, 901) * self.generations / self.ticks
        lags = np.arange(1, self.lags + 1)
        terms = self.weights * np.exp(np.minimum(-np.outer(rates, lags), 500))
        return rates, -np.log(terms.sum(axis=1)), terms @ lags / terms.sum(axis=1)

    @property
    def clustering(self) -> float:
        """Variance over mean of a step's infections, given those before it, when `R = 1`.

        It is above 1 where cases infect others within their own reporting step.
        """
        offspring = np.zeros(self.ticks)
        offspring[0] = 1
        for tick in range(1, self.ticks):
            offspring[tick] = self.weights[:tick] @ offspring[:tick][::-1]
        family = np.cumsum(offspring)
        return float(np.mean(family**2))


def renewal(generation_time: Duration, step: float) -> Renewal:
    """Put the generation time on a grid of ticks, keeping its mean."""
    mean = generation_time.expectation
    if not mean * MOST_GENERATIONS_PER_STEP >= step:
        raise InputError(
            f"found a mean of {mean:g} beside counts that are {step:g} apart, wanted at most "
            f"{MOST_GENERATIONS_PER_STEP} generations to a count. Are both in the same unit?",
            "generation_time",
        )
    ticks = max(1, math.ceil(TICKS_PER_GENERATION * step / mean))
    tick = step / ticks
    longest = float(generation_time.isf(TAIL))
    if not max(longest, mean) <= MOST_LAGS * tick:
        raise InputError(
            f"found one that reaches {max(longest, mean):g}, wanted at most {MOST_LAGS * tick:g} "
            f"with counts that are {step:g} apart. Check the unit, or add the counts up over "
            "longer periods",
            "generation_time",
        )
    lags = max(math.ceil(max(longest, mean) / tick) + 1, ticks)
    chances = lag_chances(generation_time, tick, lags + 1)
    weights = np.r_[chances[:2].sum(), chances[2:]]
    return Renewal(_with_mean(weights, mean / tick), ticks, step / mean)


def lag_chances(law: Duration, tick: float, lags: int) -> Floats:
    """The chance that two events so far apart are 0, 1, ... ticks apart. The last has the tail."""
    # The first event falls anywhere in its tick, so the cdf is averaged over a tick.
    times = (np.arange(lags - 1)[:, None] + (np.arange(32) + 0.5) / 32) * tick
    return np.asarray(np.diff(law.cdf(times).mean(axis=1), prepend=0, append=1).clip(min=0))


def _with_mean(weights: Floats, mean: float) -> Floats:
    """Tilt the weights back to `mean`: delays under one tick were rounded up to it."""
    lag = np.arange(1, len(weights) + 1)
    for _ in range(8):
        centred = lag - weights @ lag
        tilt = (mean - weights @ lag) / (weights @ centred**2 + 0.01)
        weights = weights * np.exp(np.clip(tilt * centred, -3, 3))
        weights /= weights.sum()
    return weights
