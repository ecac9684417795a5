"""People who live in households, reduced to the numbers that theory and simulation share."""

import math
from dataclasses import dataclass

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.errors import InputError
from epifate.laws.frozen import frozen_property
from epifate.laws.spec import at
from epifate.models.control import Schedule
from epifate.models.course import Course, Stages
from epifate.models.disease import Disease
from epifate.models.structures import within_household as within
from epifate.models.structures.household_doses import (
    MakeUp,
    best_steps,
    binomial_table,
    doses_by_steps,
)
from epifate.models.structures.population import Population
from epifate.models.vaccination import Vaccine

# The places of the two settings in `Population.setting_names`, and so in a schedule's factors.
HOUSEHOLD, COMMUNITY = range(2)


@dataclass(frozen=True, eq=False)
class Households:
    """There are `counts[k]` households of `sizes[k]` people, by rising size.

    A case follows `course`, with a total infectivity `Λ` of mean 1. Before control it makes
    Poisson(`community × Λ`) contacts, each with anyone at all, picked uniformly, and
    Poisson(`rate × Λ`) with each housemate. Both kinds follow its one curve. The `rate` is `inf`
    where a case infects its housemates for certain, which it does as soon as it is infectious.

    The immune are placed uniformly among everyone. The `vaccine` goes to the others, by the
    `allocation`. The introductions are then picked uniformly among the unvaccinated.
    """

    sizes: Ints
    counts: Ints
    course: Course
    rate: float
    disease: Disease
    vaccine: Vaccine
    allocation: str
    schedule: Schedule

    @classmethod
    def of(
        cls,
        disease: Disease,
        population: Population,
        vaccine: Vaccine,
        allocation: str,
        schedule: Schedule,
    ) -> "Households":
        sizes, counts = population.household_counts
        course = at("disease", _checked_course, disease, int(sizes[-1]))
        chance = disease.household_transmission or 0.0
        rate = at("disease", at, "household_transmission", within.rate_for, course, chance)
        made = cls(sizes, counts, course, rate, disease, vaccine, allocation, schedule)
        if made.leak and made.largest > within.LARGEST_WITH_LEAK:
            raise InputError(
                f'found "leaky" beside households of {made.largest}, wanted sizes of at most '
                f'{within.LARGEST_WITH_LEAK} with it. An "all-or-nothing" vaccine takes any',
                ("vaccination", "action"),
            )
        return made

    @property
    def people(self) -> int:
        return int(self.sizes @ self.counts)

    @property
    def largest(self) -> int:
        return int(self.sizes[-1])

    @frozen_property
    def shares(self) -> Floats:
        """The share of people who live in households of each size."""
        return np.asarray(self.sizes * self.counts / self.people)

    @property
    def leak(self) -> float:
        """The factor on a recipient's rates of infection, or 0 unless the vaccine is leaky."""
        is_leaky = self.vaccine.leaky and self.vaccine.coverage[0] > 0
        return float(1 - self.vaccine.efficacy[0]) if is_leaky else 0.0

    @frozen_property
    def generation_means(self) -> Floats:
        """The mean cases at home in each generation from one case, with nobody protected."""
        housemates = np.bincount(self.sizes - 1, self.shares).astype(float)
        turns = within.turn(self.course, self.rate, self.largest - 1)
        return within.generation_means(turns, housemates)

    @frozen_property
    def community(self) -> float:
        """The disease's own `community`, or the one that gives its `r0`."""
        if self.disease.community is not None:
            return self.disease.community
        return within.community_for(self.disease.r0 or 0.0, self.generation_means)

    def burdens(self, factor: float = 1.0, isolation: float = 0.0) -> Floats:
        """`[not immune, vaccinated]`: mean cases at home from a contact, summed over the members.

        `factor` multiplies the rate at home. Entries with more vaccinated than members are 0.
        """
        rate, most = within.scaled(self.rate, factor), self.largest
        members, dosed = np.tril_indices(most + 1)
        plain, burdens = members - dosed, np.zeros((most + 1, most + 1))
        if self.leak:
            turns = within.turn_with_leak(self.course, rate, self.leak, most - 1, isolation)
            means = np.pad(np.nan_to_num(within.mean_cases(turns)), (0, 1))
            through_dosed = self.leak * dosed * means[plain, dosed - 1]
            burdens[members, dosed] = plain * means[plain - 1, dosed] + through_dosed
            return burdens
        means = within.mean_cases(within.turn(self.course, rate, most - 1, isolation))
        by_exposed = np.arange(2 * most + 1) * np.r_[0.0, means, np.zeros(most)]
        failures = binomial_table(most, 1 - float(self.vaccine.efficacy[0]))
        exposed = plain[:, None] + np.arange(most + 1)
        burdens[members, dosed] = (failures[dosed] * by_exposed[exposed]).sum(axis=1)
        return burdens

    @frozen_property
    def dose_steps(self) -> Ints:
        """The order of the `"optimal"` doses, under the interventions fixed for time 0."""
        factor, isolation = self.schedule.factors[0, HOUSEHOLD], self.schedule.isolation[0]
        return best_steps(self.burdens(float(factor), float(isolation)))

    @frozen_property
    def _not_immune(self) -> Floats:
        """`[size, members who are not immune]`: the mean number of households."""
        chances = binomial_table(self.largest, 1 - float(self.vaccine.immune[0]))
        return np.asarray(self.counts[:, None] * chances[self.sizes])

    def make_up_at(self, coverage: float) -> MakeUp:
        """With this share of those who are not immune vaccinated.

        A campaign goes through these: at a time, `coverage × vaccine.given_by(time)` have a dose.
        """
        most, households = self.largest, self._not_immune.sum(axis=0)
        if self.allocation == "random" or coverage in (0, 1):
            doses = binomial_table(most, coverage)
        elif self.allocation == "households":
            doses = coverage * np.eye(most + 1)
            doses[:, 0] += 1 - coverage
        else:
            stock = coverage * float(households @ np.arange(most + 1))
            doses = doses_by_steps(self.dose_steps, households, stock)
        return MakeUp.of(self.sizes, self._not_immune, doses)

    @frozen_property
    def make_up(self) -> MakeUp:
        """The households at time 0."""
        return self.make_up_at(float(self.vaccine.at_the_start.coverage[0]))

    @frozen_property
    def first_homes(self) -> MakeUp:
        """The household of an introduction at time 0, with chances as its `counts`.

        It is one of the `unvaccinated`, and at full coverage takes a recipient's place.
        """
        all_ = self.make_up
        moved = int(not all_.unvaccinated.any())
        weights = all_.counts * (all_.vaccinated if moved else all_.unvaccinated)
        kept = weights > 0
        unvaccinated, vaccinated = all_.unvaccinated[kept] + moved, all_.vaccinated[kept] - moved
        return MakeUp(all_.sizes[kept], unvaccinated, vaccinated, weights[kept] / weights.sum())

    def reproduction(
        self, household: float = 1.0, community: float = 1.0, isolation: float = 0.0
    ) -> float:
        """`R*` in `make_up`, with these factors on the two settings. It leaves out quarantine."""
        kinds = self.make_up
        burdens = self.burdens(household, isolation)
        cases = kinds.counts @ burdens[kinds.unvaccinated + kinds.vaccinated, kinds.vaccinated]
        return float(self.community * community * (1 - isolation) * cases / self.people)


def _checked_course(disease: Disease, largest: int) -> Course:
    remedies = {
        "offspring": "a case's contacts are Poisson in each setting. Use `dispersion`",
        "edge_rate": "`household_transmission` and `community` set the contacts",
    }
    for key, remedy in remedies.items():
        if getattr(disease, key) is not None:
            raise InputError(f"found beside households, where {remedy}", key)
    if disease.household_transmission is None and largest > 1:
        raise InputError(
            "this key is missing. Give the chance that a case infects one given housemate",
            "household_transmission",
        )
    if disease.r0 is None and disease.community is None:
        raise InputError(
            "this key is missing. Give a case's mean infectious contacts outside the home, or `r0`",
            "community",
        )
    course = disease.course()
    if isinstance(course, Stages) and course.infectious.expectation == math.inf:
        raise InputError(
            "found inf, wanted a finite time: an endless period needs a network", "infectious"
        )
    return course
