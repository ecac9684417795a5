"""The structure of a population that mixes in groups. A uniform population is one group.

A vaccinated case transmits like any other, so the types are the groups. Vaccination thins the
forward process, and splits each group into two strata in the backward one.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from epifate.arrays import Floats, Ints, Numbers
from epifate.models.course import Course, Generations
from epifate.models.epidemic import Epidemic
from epifate.models.vaccination import Vaccine
from epifate.theory.branching.backward import TwoWayBranching
from epifate.theory.branching.base import Introductions, Strata, arriving_cases
from epifate.theory.branching.contact_laws import ContactLaw, GammaContacts, contact_law
from epifate.theory.branching.courses import abscissa, transform
from epifate.theory.branching.infectors import Channel, Infector
from epifate.theory.branching.series import log1p


@dataclass(eq=False)
class MixingBranching(TwoWayBranching):
    """Unless isolated, a case in group `i` makes a mean of `contacts[i, j]` contacts in group `j`.

    Each picks uniformly among the `sizes[j]` people there, and the `vaccine` may stop it.
    """

    types: tuple[str, ...]
    introductions: Introductions
    sizes: Ints
    contacts: Floats
    courses: tuple[Course, ...]
    vaccine: Vaccine
    isolation: float
    counts_introductions = True

    def __post_init__(self) -> None:
        self.groups = self.types
        self.people = int(self.sizes.sum())
        self.susceptibility = self.vaccine.susceptibility
        self._infections = self.contacts * self.susceptibility

    @classmethod
    def of(cls, model: Epidemic) -> "MixingBranching":
        mixing, schedule, count = model.mixing, model.schedule, model.introduced
        first = model.mean_introductions, model.placed_introductions, arriving_cases(model)
        return cls(
            mixing.labels,
            Introductions.of(count, *first),
            mixing.sizes,
            model.contact_means * schedule.transmission[0],
            mixing.courses,
            model.vaccine,
            float(schedule.isolation[0]),
        )

    @cached_property
    def _alike(self) -> list[tuple[Course, ContactLaw, list[int]]]:
        """Each distinct course with its law and its groups, which are then computed together."""
        if len(self.courses) == 1:
            return [(self.courses[0], contact_law(self.courses[0]), [0])]
        rows: dict[object, list[int]] = {}
        for row, course in enumerate(self.courses):
            by_delay = isinstance(course, Generations)
            key = (*map(id, course.delays), course.factor_variance) if by_delay else course  # type: ignore[union-attr]
            rows.setdefault(key, []).append(row)
        return [(self.courses[r[0]], contact_law(self.courses[r[0]]), r) for r in rows.values()]

    @cached_property
    def laws(self) -> list[ContactLaw]:
        """The law of the number of contacts, by group."""
        by_row = {row: law for _, law, rows in self._alike for row in rows}
        return [by_row[row] for row in range(len(by_row))]

    def _weighted(self, means: Floats, s: float) -> Floats:
        means = (1 - self.isolation) * means
        for course, _, rows in self._alike if s else ():
            with np.errstate(invalid="ignore", over="ignore"):
                means[rows] = np.where(means[rows] > 0, means[rows] * transform(course, s), 0.0)
        return means

    def mean_matrix(self, s: float = 0.0) -> Floats:
        return self._weighted(self._infections, s)

    @cached_property
    def abscissas(self) -> Floats:
        limits = np.empty_like(self.contacts)
        for course, _, rows in self._alike:
            limits[rows] = abscissa(course)
        return limits

    def log_pgf(self, u: Numbers) -> Numbers:
        x = u @ self._infections.T
        logs = np.empty_like(x)
        with np.errstate(all="ignore"):
            for _, law, rows in self._alike:
                logs[..., rows] = law.log_pgf(x[..., rows])
            if not self.isolation:
                return logs
            excess = (1 - self.isolation) * np.expm1(logs)
            plain = np.log(self.isolation + (1 - self.isolation) * np.exp(logs))
            return np.where(np.abs(excess) < 0.5, log1p(excess), plain)

    def jacobian(self, u: Floats) -> Floats:
        x = self._infections @ u
        slopes = np.empty_like(x)
        for _, law, rows in self._alike:
            slopes[rows] = law.slope(x[rows])
        return slopes[:, None] * self.means

    def lone_forward(self, u: float) -> tuple[float, float]:
        mean, free = self._infections.item(), 1 - self.isolation
        chance, slope = self._alike[0][1].chance_and_slope(mean * u)
        return free * chance, free * mean * slope

    def offspring_pmf(self, upto: int) -> Floats:
        means = self._infections.sum(axis=1)
        pmf = np.array([law.pmf(mean, upto) for law, mean in zip(self.laws, means, strict=True)])
        return self.with_isolation(pmf)

    def first_offspring_pmf(self, upto: int) -> Floats:
        return self.offspring_pmf(upto)

    def with_isolation(self, pmf: Floats) -> Floats:
        """The law of a count along the last axis, once the isolated have theirs set to 0."""
        pmf = (1 - self.isolation) * pmf
        pmf[..., 0] += self.isolation
        return pmf

    @cached_property
    def strata(self) -> Strata:
        """The unvaccinated of each group, then the vaccinated of each. The immune are in none."""
        count, coverage = len(self.types), self.vaccine.coverage
        groups = np.arange(2 * count) % count
        within = np.concatenate([1 - coverage, coverage]) * (1 - self.vaccine.immune[groups])
        shares = within * self.sizes[groups] / self.people
        return Strata(shares, within, groups, groups, np.arange(2 * count) >= count)

    @cached_property
    def protection(self) -> tuple[Floats, Floats]:
        """By stratum: an exposure `x` infects with the chance `ceiling × (1 - exp(-rate × x))`."""
        ones = np.ones(2 * len(self.types))
        failing = np.concatenate([ones[: len(self.types)], 1 - self.vaccine.efficacy])
        return (ones, failing) if self.vaccine.leaky else (failing, ones)

    def backward_matrix(self, s: float = 0.0) -> Floats:
        return self._weighted(
            self.contacts * (self.sizes[:, None] / np.maximum(self.sizes, 1)), s
        ).T

    def attack_of(self, exposure: Floats) -> Floats:
        ceiling, rate = self.protection
        return -ceiling * np.expm1(-rate * exposure[..., self.strata.types])

    def attack_slope(self, exposure: Floats) -> Floats:
        ceiling, rate = self.protection
        return ceiling * rate * np.exp(-rate * exposure[..., self.strata.types])

    def caught(self, exposure: Floats) -> Floats:
        return self.by_group(self.strata.within * self.attack_of(exposure))

    def caught_slope(self, exposure: Floats) -> Floats:
        return self.by_group(self.strata.within * self.attack_slope(exposure))

    def by_group(self, by_stratum: Floats) -> Floats:
        """The sum over the two strata of each group."""
        return by_stratum[..., : len(self.types)] + by_stratum[..., len(self.types) :]

    def lone_backward(self, v: float) -> tuple[float, float]:
        mean, covered = (1 - self.isolation) * self.contacts.item(), self.vaccine.coverage.item()
        failing = 1 - self.vaccine.efficacy.item()
        share, rate = (covered, failing) if self.vaccine.leaky else (covered * failing, 1.0)
        x = mean * v
        caught = -(1 - covered) * math.expm1(-x) - share * math.expm1(-rate * x)
        slope = mean * ((1 - covered) * math.exp(-x) + share * rate * math.exp(-rate * x))
        others = 1 - self.vaccine.immune.item()
        return others * caught, others * slope

    def infectors(self, exposure: Floats | None = None) -> list[Infector]:
        open_share = self.susceptibility if exposure is None else self.caught_slope(exposure)
        infectors = []
        for course, law, rows in self._alike:
            means = self.contacts[rows] * open_share
            if isinstance(course, Generations):
                delays = {id(delay): delay for delay in course.delays}.values()
                channels = [
                    Channel(np.array([other is delay for other in course.delays]), means, delay)
                    for delay in delays
                ]
            else:
                law = GammaContacts(course.factor_variance)
                channels = [Channel(np.ones(len(self.types), bool), means)]
            chance = partial(_any_contact, law)
            members = np.array(rows)
            infectors.append(
                Infector(members, course, channels, 1 - self.isolation, chance, members, chance)
            )
        return infectors


def _any_contact(law: ContactLaw, mean: Numbers) -> Numbers:
    return np.asarray(-np.expm1(law.log_pgf(mean)))
