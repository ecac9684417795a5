"""What one case leads to within its household: the cases, their times, and their infectivity.

`A` is the infectivity that the household's cases spend in the community, in mean cases' worth.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from epifate.arrays import Floats, Numbers
from epifate.models.course import Stages
from epifate.theory.branching.courses import abscissa, transform
from epifate.theory.households.chain import Chain, few_totals
from epifate.theory.households.generations import Ranks
from epifate.theory.households.homes import FIRST, LATER, Homes, as_law
from epifate.theory.households.master import discounted_cases
from epifate.theory.households.sample import Sample, gathered

NODES = 8


class Outbreak:
    """Without quarantine, all that does not depend on times is exact."""

    def __init__(self, homes: Homes) -> None:
        self.homes, self.chain = homes, Chain(homes)
        self.ranks = Ranks(self.chain)
        self._samples: dict[tuple[int, bool], Sample] = {}
        self._times: dict[bool, tuple[Floats, Floats]] = {}

    @cached_property
    def mean_cases(self) -> Floats:
        """By start."""
        return np.asarray(self.ranks.starts @ self.chain.mean_turns(self.chain.turns))

    @property
    def infectivity(self) -> float:
        """`E A`, in a household that a contact has reached."""
        return float(self.homes.free * self.mean_cases[LATER])

    @cached_property
    def _by_state(self) -> Floats:
        return np.asarray(self.chain.cases_pmf(self.chain.turns), float)

    def cases_pmf(self, size: int) -> Floats:
        """The chance of 0, 1, ... cases in a household of that size, from one contact."""
        housemates = as_law(self.homes.reached_in(self.homes.of_size(size)))
        return np.asarray(self.chain.in_states(housemates) @ self._by_state)

    def infectivity_by_rank(self) -> Floats:
        return self.homes.free * self.ranks.means

    def by_cases(self, theta: Numbers) -> Numbers:
        """`[point, start, k]`: `E[exp(-θA); k cases]`."""
        return self.chain.by_cases(theta)

    def onward(self, theta: float) -> Floats:
        """By start, `1 - E exp(-θA)`."""
        return self.chain.onward(theta)

    @property
    def work(self) -> float:
        return self.chain.work

    def sample(self, start: int = LATER, is_stretched: bool = False) -> Sample:
        """Outbreaks in real time, matched to what the chain knows of them."""
        if start == FIRST and np.ptp(self.homes.starts, axis=0).max() < 1e-12:
            start = LATER
        if (start, is_stretched) not in self._samples:
            found = Sample.of(self.homes, self.homes.starts[start], is_stretched)
            cases, totals = found.sums(1 + 0 * found.cases.totals), found.sums(found.cases.totals)
            mean, theta = self.mean_cases[start], self.ranks.contacts / 2
            self._samples[start, is_stretched] = found.matching(
                [cases, totals, -np.expm1(-theta * totals)],
                [mean, self.homes.free * mean, self.chain.onward(theta)[start]],
            )
        return self._samples[start, is_stretched]

    @cached_property
    def _exact_times(self) -> Callable[[float], float] | None:
        if self.mean_cases[LATER] < 1 + 1e-14:
            return lambda _: 0.0
        return discounted_cases(self.homes)

    def before_onset(self, s: float) -> float:
        """`E exp(-s × latent period)`."""
        course = self.homes.course
        return math.exp(course.latent.log_laplace(s)) if isinstance(course, Stages) else 1.0

    def discounted_cases(self, s: float) -> float:
        """`E Σ exp(-sT)` over the times of the household's infections, from the first."""
        if s == 0:
            return float(self.mean_cases[LATER])
        if s < 0 and s <= np.max(abscissa(self.homes.course)):
            return math.inf
        if self._exact_times:
            return 1 + self.before_onset(s) * self._exact_times(s)
        if (s < 0) not in self._times:
            sample = self.sample(LATER, s < 0)
            masses = sample.weights[sample.cases.homes] * (1 - sample.cases.is_first)
            self._times[s < 0] = gathered(sample.cases.times, masses)
        later = float(self.mean_cases[LATER]) - 1
        return 1 + self.before_onset(s) * later * _mean_discount(s, *self._times[s < 0])

    def discounted_infectivity(self, s: float) -> float:
        """`E ∫ exp(-st) A(dt)`. A case's own course is independent of when it was infected."""
        own = float(np.max(transform(self.homes.course, s)))
        return self.homes.free and self.homes.free * own * self.discounted_cases(s)

    def error(self, s: float) -> float:
        """The relative standard error of `discounted_infectivity`."""
        if s == 0 or self._exact_times:
            return 0.0
        sample = self.sample(LATER, s < 0)
        each = np.exp(np.minimum(-s * sample.cases.times, 600)) * (1 - sample.cases.is_first)
        return self.before_onset(s) * sample.error(sample.sums(each)) / self.discounted_cases(s)


class QuarantinedOutbreak(Outbreak):
    """Quarantine leaves the cases at home as they are, and cuts `A` by their times."""

    def __init__(self, homes: Homes) -> None:
        super().__init__(homes)
        self._contacts: dict[bool, tuple[Floats, Floats]] = {}

    @cached_property
    def infectivity(self) -> float:
        return float(self.infectivity_by_rank().sum())

    def infectivity_by_rank(self) -> Floats:
        sample, cases = self.sample(), self.sample().cases
        return np.asarray(
            np.bincount(cases.ranks, sample.weights[cases.homes] * cases.outside), float
        )

    @cached_property
    def _law(self) -> tuple[Floats, Floats]:
        """Few values of `A`, and `[value, start × k]`: the chance of each, with `k` cases."""
        width, values, columns, chances = self.chain.largest + 1, [], [], []
        for start in (LATER, FIRST):
            sample = self.sample(start)
            cases, outside = (
                sample.sums(1 + 0 * sample.cases.totals),
                sample.sums(sample.cases.outside),
            )
            for count in np.unique(cases):
                own = (cases == count) & (sample.weights > 0)
                if own.any():
                    found = few_totals(outside[own], sample.weights[own], self.ranks.contacts, 8)
                    values += found[0].tolist()
                    chances += found[1].tolist()
                    columns += [start * width + int(count)] * found[0].size
        table = np.zeros((len(values), 2 * width))
        table[np.arange(len(values)), columns] = chances
        return np.array(values), table

    def by_cases(self, theta: Numbers) -> Numbers:
        values, table = self._law
        pieces = np.array_split(theta, min(1 + theta.size * values.size // 2**20, theta.size))
        found = [np.exp(-np.outer(piece, values)) @ table for piece in pieces]
        return np.concatenate(found).reshape(theta.size, 2, -1)

    def onward(self, theta: float) -> Floats:
        values, table = self._law
        return np.asarray((-np.expm1(-theta * values) @ table).reshape(2, -1).sum(axis=1))

    @property
    def work(self) -> float:
        return float(self._law[1].size + 100 * self._law[0].size)

    def discounted_infectivity(self, s: float) -> float:
        if s == 0 or not self.infectivity:
            return self.infectivity
        if s < 0 and s <= np.max(abscissa(self.homes.course)):
            return math.inf
        if (s < 0) not in self._contacts:
            sample = self.sample(LATER, s < 0)
            times, masses = sample.contacts(NODES)
            self._contacts[s < 0] = gathered(
                times, masses * sample.weights[sample.cases.homes, None]
            )
        return self.before_onset(s) * self.infectivity * _mean_discount(s, *self._contacts[s < 0])

    def error(self, s: float) -> float:
        sample = self.sample(LATER, s < 0)
        each = sample.cases.outside
        if s:
            times, masses = sample.contacts(NODES)
            each = (masses * np.exp(np.minimum(-s * times, 600))).sum(axis=1)
        values = sample.sums(each)
        return sample.error(values) / max(float(sample.weights @ values), 1e-300)


def _mean_discount(s: float, times: Floats, masses: Floats) -> float:
    """A sample with no such event has one so rare that its time cannot matter."""
    if not masses.any():
        return 1.0
    return float(masses @ np.exp(np.minimum(-s * times, 600)) / masses.sum())
