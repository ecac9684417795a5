"""Carry drawn states forward: whole numbers of infections, then the reports that they give."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from epifate.arrays import Bools, Floats, Ints
from epifate.inference.surveillance.forecast import settings as priors
from epifate.inference.surveillance.forecast.filtering import BASE, DEVIATION, RING, TREND, WEEKDAYS
from epifate.inference.surveillance.forecast.posterior import FittedCounts
from epifate.inference.surveillance.forecast.settings import Settings, motion

# Growth with no size stops here, at more than all people, so that counts stay whole numbers.
MOST_IN_A_TICK = 1e12


@dataclass
class Paths:
    """Many outbreaks, advanced together. `kept` numbers those that are still followed."""

    evidence: FittedCounts
    settings: Settings
    states: Floats  # laid out as the filter's, with infections from oldest to newest
    susceptible: Ints | None
    size: int | None
    step: int  # counted from the first count that was fitted
    random: np.random.Generator
    infections: Ints = field(init=False)  # since the last count, of paths let go of too
    kept: Ints = field(init=False)

    def __post_init__(self) -> None:
        self.infections = np.zeros(len(self.states), np.int64)
        self.kept = np.arange(len(self.states))

    def reproduction_number(self) -> Floats:
        """`R` now, with depletion and without the passing jolt."""
        r = _capped(self.states[:, BASE] + self.states[:, DEVIATION])
        if self.susceptible is None or self.size is None:
            return r
        return np.asarray(r * self.susceptible / self.size)

    def chance_over(self) -> Floats:
        """The chance that those infected so far infect no one else, were `R` to stay as it is."""
        remaining = np.cumsum(self.evidence.renewal.weights[::-1])
        pending = self.reproduction_number() * (self.states[:, RING:] @ remaining)
        clumping = self.settings.clumping
        return np.asarray(np.exp(-pending * np.log1p(clumping) / clumping))

    def active(self) -> Bools:
        """Whether anyone may yet be infected, imports aside."""
        infectious = self.states[:, RING:].any(axis=1)
        return np.asarray(
            infectious if self.susceptible is None else infectious & (self.susceptible > 0)
        )

    def keep(self, kept: Bools) -> None:
        self.settings, self.states = self.settings.take(kept), self.states[kept]
        self.kept = self.kept[kept]
        if self.susceptible is not None:
            self.susceptible = self.susceptible[kept]

    def advance(self) -> tuple[Ints, Floats]:
        """One reporting step: its infections, and how many of them were expected."""
        self.step += 1
        infections, expected = zip(*self._ticks(self._drifted()), strict=True)
        new = np.sum(infections, axis=0)
        self.infections[self.kept] += new
        return new, np.sum(expected, axis=0)

    def reports(self, infections: Ints, expected: Floats) -> Ints:
        """The counts of the step just taken. A share above 1 is cases held over from others."""
        settings, random = self.settings, self.random
        share = self.evidence.reporting * np.exp(self.states[:, WEEKDAYS + self.step % 7])
        variance = settings.noise**2 + settings.batching / (share * expected + 1e-6)
        factor, extra = priors.OUTLIER
        far_off = random.random(len(share)) < settings.outliers
        variance = np.where(far_off, factor * variance + extra, variance)
        share *= random.gamma(1 / variance, variance)
        held_over = random.poisson(np.minimum(expected * np.maximum(share - 1, 0), 1e15))
        return random.binomial(infections, np.minimum(share, 1)) + held_over

    def _drifted(self) -> Floats:
        generations, states = self.evidence.renewal.generations, self.states
        move = motion(self.settings, generations)
        shocks = self.random.standard_normal((3, len(states)))
        states[:, DEVIATION] *= move.keep
        states[:, DEVIATION] += generations * states[:, TREND]
        waves = states[:, -self.evidence.renewal.ticks :].sum(axis=1)
        states[:, DEVIATION] -= self.settings.burnout * self.evidence.waves_per_infection * waves
        states[:, DEVIATION] += np.sqrt(move.deviation_variance) * shocks[0]
        states[:, TREND] *= move.keep_trend
        states[:, TREND] += np.sqrt(move.trend_variance) * shocks[1]
        if self.size is None:
            self._break_course()
        jolt = np.sqrt(move.jolt_variance) * shocks[2]
        return _capped(states[:, BASE] + states[:, DEVIATION] + jolt)

    def _break_course(self) -> None:
        growth = np.maximum(self.states[:, BASE] + self.states[:, DEVIATION], 0)
        rate = self.settings.breaks * (priors.BREAKS[0] + priors.BREAKS[1] * growth)
        chance = -np.expm1(-rate * self.evidence.renewal.generations)
        broken = np.flatnonzero(self.random.random(len(chance)) < chance)
        self.states[broken, BASE] = self.random.normal(*priors.AFTER_BREAK, len(broken))
        self.states[broken, DEVIATION] = self.states[broken, TREND] = 0
        self.settings.burnout[broken] = 0

    def _ticks(self, r: Floats) -> Iterator[tuple[Ints, Floats]]:
        renewal, clumping, random = self.evidence.renewal, self.settings.clumping, self.random
        recent, weights = self.states[:, RING:], renewal.weights[::-1].copy()
        expected: Floats
        for _ in range(renewal.ticks):
            contacts = r * (recent @ weights)
            if self.susceptible is None:
                contacts += self.settings.imports * self.evidence.ticks_of_imports
            contacts = np.minimum(contacts, MOST_IN_A_TICK)
            pressure = random.gamma(contacts / clumping, clumping)
            if self.susceptible is None or self.size is None:
                new, expected = random.poisson(pressure), pressure
            else:
                risk = -np.expm1(-pressure / self.size)
                new = random.binomial(self.susceptible, risk)
                expected = risk * self.susceptible
                self.susceptible -= new
            recent[:, :-1] = recent[:, 1:]
            recent[:, -1] = new
            yield new, expected


def _capped(log_r: Floats) -> Floats:
    return np.asarray(np.exp(np.minimum(log_r, np.log(priors.LARGEST_R))))
