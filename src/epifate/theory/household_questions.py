"""The questions that only people who live in households have."""

from typing import TYPE_CHECKING, cast

import numpy as np

from epifate.arrays import Floats
from epifate.deferred import pd
from epifate.errors import NoAnswer
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model, require_model
from epifate.models.structures.households import Households
from epifate.theory.attack import attack_rate
from epifate.theory.branching.solutions import drivers, radius, require_major
from epifate.theory.curve import dynamics
from epifate.theory.doubt import over_doubt
from epifate.theory.households.branching import HouseholdBranching
from epifate.theory.households.uniform import as_uniform
from epifate.theory.limits import warn_if_poor
from epifate.theory.structures import branching, own_calendar

if TYPE_CHECKING:
    from epifate.theory.households.dynamics import HouseholdDynamics
    from epifate.theory.households.trajectory import HouseholdTrajectory


def has_households(model: Model) -> bool:
    return getattr(model, "households", None) is not None


def households_of(model: Model) -> Households:
    if not has_households(require_model(model)):
        raise NoAnswer(
            "This model has no households. Give its population `households`, such as "
            "{ 1 = 300, 2 = 350, 3 = 150 }."
        )
    return cast(Households, cast(Epidemic, model).households)


def _branching(model: Model) -> HouseholdBranching:
    """That of households, even where they are uniform mixing."""
    households_of(model)
    found = branching(model)
    is_own = isinstance(found, HouseholdBranching)
    return cast(HouseholdBranching, found) if is_own else HouseholdBranching(cast(Epidemic, model))


def _calendar(model: Model) -> "HouseholdTrajectory | None":
    return cast("HouseholdTrajectory | None", own_calendar(model))


def _sizes(model: Model) -> "pd.Index":
    return pd.Index(households_of(model).sizes, name="household_size")


def _by_cases(model: Model, rows: list[Floats]) -> "pd.DataFrame":
    return pd.DataFrame(np.array(rows), _sizes(model), pd.RangeIndex(len(rows[0]), name="cases"))


@over_doubt()
def household_reproduction_number(model: Model) -> float:
    """`R*`: the mean households that one infected household infects, early in an outbreak.

    With nobody protected it is `community` times the mean cases in a household from one. It counts
    the immunity and the control of time 0, as `reproduction_number` does, and the two pass 1
    together.
    """
    households_of(model)
    return radius(branching(model.in_period(0)))


@over_doubt()
def household_outbreak_pmf(model: Model) -> "pd.DataFrame":
    """For each size of household (row), the chance of 0, 1, ... cases in all from one.

    A contact in the community infects that case, and nobody else is infected from outside. The law
    is exact, under the immunity and the control of time 0. Every term is positive, so it keeps its
    digits at any size.
    """
    sizes, outbreak = households_of(model).sizes, _branching(model.in_period(0)).outbreak
    return _by_cases(model, [outbreak.cases_pmf(size) for size in sizes.tolist()])


@over_doubt("major")
def household_final_size_pmf(model: Model) -> "pd.DataFrame":
    """For each size of household (row), the share with 0, 1, ... cases after a major outbreak.

    It counts infection from outside as well as at home. This is the table that `fit_households`
    takes.
    """
    require_major(structure := _branching(model))
    rows = [structure.final_state.cases_pmf(size) for size in households_of(model).sizes.tolist()]
    warn_if_poor(model)
    return _by_cases(model, rows)


@over_doubt("major")
def attack_rate_by_household_size(model: Model) -> "pd.Series":
    """The share that a major outbreak infects of those who live in households of each size."""
    rates = np.zeros(households_of(model).sizes.size)
    if as_uniform(cast(Epidemic, model)):
        rates += attack_rate(model)
    elif calendar := _calendar(model):
        rates += (calendar.cases_by_size() / model.people / households_of(model).shares).clip(max=1)
    elif drivers(structure := _branching(model)):
        rates = structure.final_state.by_size()
        warn_if_poor(model)
    return pd.Series(rates, _sizes(model), name="attack_rate")


@over_doubt("major", slow=True)
def share_infected_at_home(model: Model) -> float:
    """The share of the cases of a major outbreak whom a housemate infects, at home.

    Someone whom both a housemate and the community reach counts for whichever is first. So this
    depends on the periods, where the attack rate does not.
    """
    households_of(model)
    if as_uniform(cast(Epidemic, model)):
        return 0.0
    if calendar := _calendar(model):
        return calendar.share_at_home()
    return cast("HouseholdDynamics", dynamics(model)).share_at_home
