"""What a report shows of the outbreak within one household."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.caveats import attempt
from epifate.laws.spec import remembered
from epifate.models.model import Model
from epifate.theory.household_questions import (
    attack_rate_by_household_size,
    household_outbreak_pmf,
    households_of,
)


@dataclass(frozen=True, eq=False)
class WithinHouseholds:
    """`pmf[size, cases]` is the law of the cases from one, in households of each of the `sizes`."""

    sizes: Ints
    pmf: Floats

    @property
    def means(self) -> Floats:
        return np.asarray(self.pmf @ np.arange(self.pmf.shape[1]))

    @property
    def secondary_attack_rates(self) -> Floats:
        """The share of the first case's housemates who are infected, by it or by one another."""
        return np.asarray((self.means - 1) / np.maximum(self.sizes - 1, 1))

    def as_json(self) -> dict[str, Any]:
        rows = zip(self.sizes.tolist(), self.pmf.tolist(), strict=True)
        return {str(size): row[: size + 1] for size, row in rows}


@remembered
def within_households(model: Model) -> WithinHouseholds:
    table = attempt(household_outbreak_pmf, model).required().fillna(0)
    return WithinHouseholds(table.index.to_numpy(), table.to_numpy())


def some_of(sizes: Ints, most: int) -> Ints:
    """At most so many of the sizes, with the smallest and the largest."""
    return np.unique(sizes[np.rint(np.linspace(0, sizes.size - 1, most)).astype(int)])


def attack_by_size(model: Model, runs: Any) -> tuple[Ints, Floats | None, Floats | None]:
    """The sizes, and the attack rate in each by theory and in the major ones of the `runs`."""
    households, found = households_of(model), attempt(attack_rate_by_household_size, model).value
    seen = None
    if runs is not None and runs.major.any() and not runs.censored.any():
        cases = runs.final_size_by_household_size.values[runs.major.values].mean(axis=0)
        seen = cases / (households.sizes * households.counts)
    return households.sizes, None if found is None else found.to_numpy(), seen
