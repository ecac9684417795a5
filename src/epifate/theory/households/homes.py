"""A model of households under control that never changes, as its theory sees it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self, cast

import numpy as np

from epifate.arrays import Floats
from epifate.models.course import Course
from epifate.models.epidemic import Epidemic
from epifate.models.quarantine import Quarantine
from epifate.models.structures import within_household as within
from epifate.models.structures.household_doses import MakeUp, binomial_table
from epifate.models.structures.households import COMMUNITY, HOUSEHOLD, Households

# The two ways in which a household gets its first case: by a contact, and as an introduction.
LATER, FIRST = range(2)
# With so few of one kind, the others fare as they would with none, and those few have a risk.
_HARDLY_ANY = 1e-14


@dataclass(frozen=True, eq=False)
class Homes:
    """Unless isolated, a case makes `community × Λ` contacts outside and `rate × Λ` a housemate.

    A dose leaves its recipient *exposed* with the chance `failing`, and then at `risk` times the
    rates of infection. Tables of households run over `[unvaccinated, exposed]` members.
    """

    households: Households
    coverage: float
    rate: float
    community: float
    isolation: float
    quarantine: Quarantine | None
    failing: float
    risk: float
    # `[not immune, vaccinated]`: the chances of doses, in the place of the model's own.
    doses: Floats | None = None

    @classmethod
    def of(cls, model: Epidemic) -> Self:
        households, factors = cast(Households, model.households), model.schedule.factors[0]
        coverage, failing = model.vaccine.coverage.item(), 1 - model.vaccine.efficacy.item()
        is_leaky = model.vaccine.leaky and failing > 0
        if model.is_vaccinated and not (is_leaky and households.largest > within.LARGEST_WITH_LEAK):
            coverage = min(max(coverage, _HARDLY_ANY), 1 - _HARDLY_ANY)
        return cls(
            households,
            coverage,
            within.scaled(households.rate, float(factors[HOUSEHOLD])),
            households.community * float(factors[COMMUNITY]),
            float(model.schedule.isolation[0]),
            model.quarantine if model.is_quarantined else None,
            1.0 if is_leaky and coverage else failing * bool(coverage),
            failing if is_leaky and coverage else 1.0,
        )

    @property
    def course(self) -> Course:
        return self.households.course

    @property
    def people(self) -> int:
        return self.households.people

    @property
    def free(self) -> float:
        """The share of cases who are not isolated."""
        return 1 - self.isolation

    @cached_property
    def kinds(self) -> MakeUp:
        if self.doses is None:
            return self.households.make_up_at(self.coverage)
        return MakeUp.of(self.households.sizes, self.not_immune, self.doses)

    @cached_property
    def not_immune(self) -> Floats:
        """`[size, members who are not immune]`: the mean number of households."""
        households = self.households
        chances = binomial_table(households.largest, 1 - households.vaccine.immune.item())
        return np.asarray(households.counts[:, None] * chances[households.sizes])

    def of_size(self, size: int) -> Floats:
        """`[unvaccinated, exposed]`: the law of a household of that size."""
        counts = self.kinds.counts * (self.kinds.sizes == size)
        return self.table(self.kinds, counts / counts.sum())

    @cached_property
    def failures(self) -> Floats:
        """`[vaccinated, exposed]`: the chance that so many doses leave so many exposed."""
        table = binomial_table(self.households.largest, self.failing)
        return table if self.failing else table[:, :1]

    def table(self, kinds: MakeUp, counts: Floats | None = None) -> Floats:
        """`[unvaccinated, exposed]`: the households of these kinds, or other `counts` of them."""
        by_dose = np.zeros((self.households.largest + 1,) * 2)
        places = kinds.unvaccinated, kinds.vaccinated
        np.add.at(by_dose, places, kinds.counts if counts is None else counts)
        return by_dose @ self.failures

    def by_kind(self, values: Floats, kinds: MakeUp | None = None) -> Floats:
        """For each of the `kinds`, the mean of `values[unvaccinated, exposed]`."""
        kinds = kinds or self.kinds
        return np.asarray((values @ self.failures.T)[kinds.unvaccinated, kinds.vaccinated])

    @cached_property
    def at_risk(self) -> Floats:
        """`[unvaccinated, exposed]`: the households, for each person of the population."""
        return self.table(self.kinds) / self.people

    def reached_in(self, households: Floats) -> Floats:
        """By its housemates, the chance that a contact with anyone in `households` makes a case."""
        return np.asarray(np.tensordot([1, self.risk], housemates(households), 1))

    @property
    def susceptibility(self) -> float:
        """The chance that a contact in the community infects, while nobody has been infected."""
        return float(self.reached_in(self.at_risk).sum())

    @cached_property
    def starts(self) -> Floats:
        """`[LATER or FIRST, unvaccinated, exposed]`: the law of a first case's housemates."""
        later, first_homes = self.reached_in(self.at_risk), self.households.first_homes
        first = np.roll(self.table(first_homes), -1, axis=0)
        return np.array([as_law(later), as_law(first)])


def housemates(households: Floats) -> Floats:
    """`[is vaccinated, unvaccinated, exposed]`: those at risk, by the others in their household."""
    return np.array(
        [np.roll(households * count, -1, axis) for axis, count in enumerate(members(households))]
    )


def members(table: Floats) -> Floats:
    """The unvaccinated and the exposed in each entry of a table of households."""
    return np.indices(table.shape[-2:]).astype(float)


def as_law(table: Floats) -> Floats:
    """The law of a case's housemates. Where nobody could be a case, one would have none at risk."""
    return np.asarray(
        table / table.sum() if table.sum() else members(table).sum(axis=0) == 0, float
    )
