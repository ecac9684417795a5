"""Carry drawn states forward: whole numbers of infections, then the reports that they give."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from epifate.arrays import Bools, Floats, Ints
from epifate.inference.surveillance.forecast import settings as priors
from epifate.inference.surveillance.forecast.course import Course, next_course
from epifate.inference.surveillance.forecast.evidence import Evidence
from epifate.inference.surveillance.forecast.filtering import BASE, DEVIATION, RING, TREND
from epifate.inference.surveillance.forecast.settings import Settings

# Growth with no size stops here, at more than all people, so that counts stay whole numbers.
MOST_IN_A_TICK = 1e12


@dataclass
class Paths:
    """Many outbreaks, advanced together. `kept` numbers those that are still followed."""

    evidence: Evidence
    settings: Settings
    states: Floats  # laid out as the filter's, with infections from oldest to newest
    susceptible: Ints | None
    size: int | None
    last: int  # the place of the last count in the whole series
    random: np.random.Generator
    infections: Ints = field(init=False)  # since the last count, of paths let go of too
    kept: Ints = field(init=False)
    course: Course = field(init=False)
    ahead: int = 0  # steps since the last count

    def __post_init__(self) -> None:
        self.infections = np.zeros(len(self.states), np.int64)
        self.kept = np.arange(len(self.states))
        # The wave to come may be larger or smaller than those from which burnout was learnt.
        surprise = self.random.lognormal(0, priors.FUTURE_BURNOUT, len(self.states))
        self.settings = self.settings._replace(burnout=self.settings.burnout * surprise)

    @property
    def recent(self) -> Floats:
        """The infections of the last ticks, as a view of the states."""
        return self.states[:, RING : RING + self.evidence.renewal.lags]

    def reproduction_number(self) -> Floats:
        """`R` now, with depletion."""
        r = _capped(self.states[:, BASE] + self.states[:, DEVIATION] + self._course().lift)
        if self.susceptible is None or self.size is None:
            return r
        return np.asarray(r * self.susceptible / self.size)

    def chance_over(self) -> Floats:
        """The chance that those infected so far infect no one else, were `R` to stay as it is."""
        remaining = np.cumsum(self.evidence.renewal.weights[::-1])
        pending = self.reproduction_number() * (self.recent @ remaining)
        clumping = self.settings.clumping
        return np.asarray(np.exp(-pending * np.log1p(clumping) / clumping))

    def active(self) -> Bools:
        """Whether anyone may yet be infected, imports aside."""
        infectious = self.recent.any(axis=1)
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
        self.ahead += 1
        infections, expected = zip(*self._ticks(self._drifted()), strict=True)
        new = np.sum(infections, axis=0)
        self.infections[self.kept] += new
        return new, np.sum(expected, axis=0)

    def reports(self, infections: Ints, expected: Floats) -> Ints:
        """The counts of the step just taken. A share above 1 is cases held over from others."""
        random, share = self.random, self.evidence.reporting * np.exp(self.course.bump)
        if self.evidence.weekdays:
            share *= np.exp(self.states[:, (len(self.evidence.counts) - 1 + self.ahead) % 7 - 7])
        chance, factor, extra = priors.OUTLIER
        far_off, variance = random.random(len(share)) < chance, self.settings.noise**2
        variance = np.where(far_off, factor * variance + extra, variance)
        share *= random.gamma(1 / variance, variance)
        held_over = random.poisson(np.minimum(expected * np.maximum(share - 1, 0), 1e15))
        return random.binomial(infections, np.minimum(share, 1)) + held_over

    def _course(self) -> Course:
        course = next_course(self.evidence, self.settings, self.last + self.ahead, self.ahead)
        return Course(*(field[:, 0] for field in course))

    def _drifted(self) -> Floats:
        self.course = course = self._course()
        renewal, states = self.evidence.renewal, self.states
        shocks = self.random.standard_normal((2, len(states)))
        infections = self.recent[:, -renewal.ticks :].sum(axis=1)
        excess = np.log1p(self.evidence.reporting * infections) - course.level
        states[:, DEVIATION] *= course.keep
        states[:, DEVIATION] += renewal.generations * states[:, TREND]
        states[:, DEVIATION] -= course.burnout * infections + course.pull * excess
        states[:, DEVIATION] += np.sqrt(course.deviation_variance) * shocks[0]
        states[:, TREND] *= course.keep_trend
        states[:, TREND] += np.sqrt(course.trend_variance) * shocks[1]
        self._break_course(course.free)
        return _capped(states[:, BASE] + states[:, DEVIATION] + course.lift)

    def _break_course(self, free: Floats) -> None:
        growth = np.maximum(self.states[:, BASE] + self.states[:, DEVIATION], 0)
        rate = free * (priors.BREAKS[0] + priors.BREAKS[1] * growth)
        rate *= np.where(self.settings.steady, priors.STEADY_BREAKS, 1)
        chance = -np.expm1(-rate * self.evidence.renewal.generations)
        broken = np.flatnonzero(self.random.random(len(chance)) < chance)
        self.states[broken, BASE] = self.random.normal(*priors.AFTER_BREAK, len(broken))
        self.states[broken, DEVIATION] = self.states[broken, TREND] = 0
        self.settings.burnout[broken] = 0

    def _ticks(self, r: Floats) -> Iterator[tuple[Ints, Floats]]:
        renewal, clumping, random = self.evidence.renewal, self.settings.clumping, self.random
        recent, weights = self.recent, renewal.weights[::-1].copy()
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
