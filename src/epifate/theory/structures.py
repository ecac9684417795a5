"""Theory's one dispatch: the solvers that each structure of model has."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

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


class Solvers(NamedTuple):
    """`dynamics` and `size_limit` take the branching process, and the others the model."""

    branching: Callable[[Any], Branching]
    dynamics: Callable[[Any], Dynamics]
    # The mean and the covariance, in people by group, of the normal law of a major outbreak.
    size_limit: Callable[[Any], tuple[Floats, Floats]]
    # The reproduction number at a coverage that is equal in all groups.
    vaccinated: Callable[[Any, float], float]
    exact_size: Callable[[Any], PendingPmf] | None = None
    # The outbreak on the calendar, from the model's own start.
    calendar: Callable[[Any], Trajectory] | None = None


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
    caveat(structure.start_caveat)
    return structure


@remembered
def reduced(model: Model) -> Branching:
    """`branching` without its caveat, for the inner steps of a question."""
    return solvers(model).branching(model)


def own_calendar(model: Model) -> Trajectory | None:
    """The model's `Trajectory`, unless its outbreak is the one curve of `Dynamics`."""
    make = solvers(model).calendar
    return None if make is None or (found := make(model)).is_one_curve else found


def _untimed(model: Epidemic) -> Epidemic:
    if model.is_timed:
        raise NoAnswer(
            f"The control changes at time {model.schedule.starts[1]:g}, and theory answers this "
            "question only for control that is in force throughout. `simulate` follows the changes."
        )
    return model


def _renewal(structure: Any) -> Dynamics:
    # Its imports take a second, which the questions about the start need not wait for.
    from epifate.theory.dynamics.renewal import RenewalDynamics

    return RenewalDynamics(structure)


def _vaccinated(model: Any, coverage: float) -> float:
    return radius(branching(model.limit.with_coverage(coverage)))


_MIXING = Solvers(
    lambda model: MixingBranching.of(_untimed(model.limit)),
    _renewal,
    normal_limit,
    _vaccinated,
    lambda model: mixing_chain(MixingBranching.of(_untimed(model))),
)
_SOLVERS = {
    "mixing": _MIXING,
    "reed-frost": _MIXING._replace(exact_size=reed_frost_chain),
    "network": Solvers(
        lambda model: NetworkBranching(_untimed(model), model.network),
        _renewal,
        network_limit,
        _vaccinated,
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
