"""Theory's one dispatch: the solvers that each structure of model has."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from epifate.arrays import Floats
from epifate.caveats import caveat
from epifate.errors import NoAnswer
from epifate.laws.spec import remembered
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model, by_structure, require_model
from epifate.theory.branching.base import Branching
from epifate.theory.branching.mixing import MixingBranching
from epifate.theory.branching.network import NetworkBranching
from epifate.theory.branching.network_limit import network_limit
from epifate.theory.branching.normal_limit import normal_limit
from epifate.theory.branching.solutions import radius
from epifate.theory.compartmental.branching import CompartmentalBranching
from epifate.theory.compartmental.dynamics import CompartmentalDynamics
from epifate.theory.compartmental.size_law import master_equation
from epifate.theory.compartmental.trajectory import trajectory_of
from epifate.theory.dynamics.calendar import Trajectory
from epifate.theory.dynamics.interface import Dynamics
from epifate.theory.exact.mixed import mixing_chain
from epifate.theory.exact.uniform import PendingPmf, reed_frost_chain
from epifate.theory.households.branching import HouseholdBranching
from epifate.theory.households.uniform import as_uniform
from epifate.theory.strata import solvers as strata

if TYPE_CHECKING:
    from epifate.theory.controlled.trajectory import EpidemicTrajectory


class Solvers(NamedTuple):
    """`dynamics` and `size_limit` take the branching process, and the others the model."""

    branching: Callable[[Any], Branching]
    dynamics: Callable[[Any], Dynamics]
    # The mean and the covariance, in people by group, of the normal law of a major outbreak.
    size_limit: Callable[[Any], tuple[Floats, Floats]]
    # The reproduction number at a coverage that is equal in all groups.
    vaccinated: Callable[[Any, float], float]
    exact_size: Callable[[Any], PendingPmf] | None = None
    # The outbreak on the calendar, from the model's own start, unless its one curve says all.
    calendar: Callable[[Any], Trajectory | None] = lambda _: None


def solvers(model: Model) -> Solvers:
    return by_structure(_SOLVERS, model)


def branching(model: Model) -> Branching:
    """The branching process of `model`, whose control must be the same at all times."""
    structure = reduced(require_model(model))
    caveat(structure.caveat)
    return structure


def from_the_start(model: Model) -> Branching:
    """`branching`, for a question about what the introductions themselves lead to."""
    structure = branching(model)
    if model.imports_until == math.inf:
        raise NoAnswer("Imports never stop, so no outbreak is over for good.")
    caveat(structure.start_caveat)
    return structure


@remembered
def reduced(model: Model) -> Branching:
    """`branching` without its caveat, for the inner steps of a question."""
    return solvers(model).branching(model)


def own_calendar(model: Model) -> Trajectory | None:
    """The model's `Trajectory`, unless its outbreak is the one curve of `Dynamics`."""
    found = solvers(model).calendar(model)
    return None if found is None or found.is_one_curve else found


def _untimed(model: Epidemic) -> Epidemic:
    if model.is_timed:
        when = f"at time {model.schedule.starts[1]:g}" if model.schedule.timed else "as it goes"
        raise NoAnswer(
            f"The control changes {when}, and theory answers this question only for control that "
            "is in force throughout. `trajectory` and `simulate` follow the changes."
        )
    return model


def require_no_imports(model: Model) -> None:
    if model.imports_until:
        raise NoAnswer(
            "Theory answers this question only without `importation`. `trajectory` and `simulate` "
            "follow the imports."
        )


def _exact_size(model: Epidemic) -> PendingPmf:
    require_no_imports(model)
    return mixing_chain(MixingBranching.of(_untimed(model)))


@remembered
def epidemic_calendar(model: Any) -> "EpidemicTrajectory":
    # Its imports take a second, which the questions about the start need not wait for.
    from epifate.theory.controlled.trajectory import EpidemicTrajectory

    if model.structure == "households" and not _uniform(model):
        from epifate.theory.households.trajectory import HouseholdTrajectory

        return HouseholdTrajectory(model, reduced)
    return EpidemicTrajectory(_uniform(model) or model, reduced)


def _uniform(model: Model) -> Epidemic | None:
    """Households that are uniform mixing get all of its answers."""
    return as_uniform(cast(Epidemic, model)) if model.structure == "households" else None


def _household_branching(model: Epidemic) -> Branching:
    uniform = _uniform(_untimed(model))
    return MixingBranching.of(uniform) if uniform else HouseholdBranching(model)


def _household_dynamics(structure: Branching) -> Dynamics:
    from epifate.theory.households.dynamics import HouseholdDynamics

    is_own = isinstance(structure, HouseholdBranching)
    return HouseholdDynamics(cast(HouseholdBranching, structure)) if is_own else _renewal(structure)


def _household_size_limit(structure: Any) -> tuple[Floats, Floats]:
    is_own = isinstance(structure, HouseholdBranching)
    return (HouseholdBranching.size_limit if is_own else normal_limit)(structure)


def _household_exact_size(model: Epidemic) -> PendingPmf:
    if uniform := _uniform(model):
        return _exact_size(uniform)
    raise NoAnswer(
        "Among households, theory has the exact law of the cases in one, which is "
        "`household_outbreak_pmf`, and not in all. `sample_final_size` draws from that."
    )


def _household_calendar(model: Epidemic) -> Trajectory | None:
    """Outcomes alone need none here, as they are read off the one curve."""
    if uniform := _uniform(model):
        return _calendar_if_needed(uniform)
    is_needed = model.is_timed or model.is_quarantined or model.imports_until
    return epidemic_calendar(model) if is_needed else None


def _calendar_if_needed(model: Epidemic) -> Trajectory | None:
    is_needed = model.is_timed or model.imports_until or model.outcomes
    return epidemic_calendar(model) if is_needed else None


def _renewal(structure: Any) -> Dynamics:
    # Its imports take a second, which the questions about the start need not wait for.
    from epifate.theory.dynamics.renewal import RenewalDynamics

    return RenewalDynamics(structure)


def _vaccinated(model: Any, coverage: float) -> float:
    return radius(branching(model.limit.with_coverage(coverage)).by_case())


_MIXING = Solvers(
    lambda model: MixingBranching.of(_untimed(model.limit)),
    _renewal,
    normal_limit,
    _vaccinated,
    _exact_size,
    _calendar_if_needed,
)
_SOLVERS = {
    "mixing": _MIXING,
    "reed-frost": _MIXING._replace(exact_size=reed_frost_chain, calendar=lambda _: None),
    "network": Solvers(
        lambda model: NetworkBranching(_untimed(model), model.network),
        _renewal,
        network_limit,
        _vaccinated,
        calendar=_calendar_if_needed,
    ),
    "households": Solvers(
        _household_branching,
        _household_dynamics,
        _household_size_limit,
        _vaccinated,
        _household_exact_size,
        _household_calendar,
    ),
    "compartmental": Solvers(
        CompartmentalBranching,
        CompartmentalDynamics,
        CompartmentalBranching.size_limit,
        lambda model, coverage: cast(Any, branching(model).disease_free()).vaccinated(coverage),
        master_equation,
        trajectory_of,
    ),
}
_SOLVERS["strata"] = _SOLVERS["compartmental"]._replace(
    branching=strata.branching,
    dynamics=strata.dynamics,
    size_limit=strata.size_limit,
    calendar=strata.calendar,
)
