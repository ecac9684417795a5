"""From a model of any kind to its branching structure."""

import warnings

from epifate.errors import ApproximationWarning, NoAnswer
from epifate.laws.spec import remembered
from epifate.models.control import Intervention
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model, require_model
from epifate.models.reed_frost import ReedFrost
from epifate.theory.structure.base import Branching
from epifate.theory.structure.mixing import MixingBranching


def branching(model: Model) -> Branching:
    """The structure of `model`, whose control must be the same at all times."""
    structure = reduced(require_model(model))
    if structure.caveat:
        warnings.warn(structure.caveat, ApproximationWarning, stacklevel=3)
    return structure


def from_the_start(model: Model) -> Branching:
    """`branching`, for a question about what the introductions themselves lead to."""
    structure = branching(model)
    if structure.start_caveat:
        warnings.warn(structure.start_caveat, ApproximationWarning, stacklevel=3)
    return structure


@remembered
def reduced(model: Model) -> Branching:
    """`branching` without its warning, for the inner steps of a question."""
    if isinstance(model, ReedFrost):
        return reduced(model.limit)
    if not isinstance(model, Epidemic):
        from epifate.theory.compartmental.structure import compartmental_branching

        return compartmental_branching(model)  # type: ignore[arg-type]
    if model.schedule.timed:
        raise NoAnswer(
            f"The control changes at time {model.schedule.starts[1]:g}, and theory answers this "
            "question only for control that is in force throughout. `simulate` follows the changes."
        )
    if model.population.is_network:
        from epifate.theory.structure.network import network_branching

        return network_branching(model)
    return MixingBranching.of(model)


def is_timed(model: Model) -> bool:
    """Whether the model has interventions that start or end after time 0."""
    return isinstance(model, Epidemic) and model.schedule.timed


def in_period(model: Model, period: int) -> Model:
    """`model` with the control of one period of its schedule in force for all time."""
    if not (isinstance(model, Epidemic) and model.schedule.timed):
        return model
    schedule = model.schedule
    lasting = Intervention(
        transmission=schedule.transmission[period], isolation=schedule.isolation[period]
    )
    return model.replace(interventions=(lasting,))


def uncontrolled(model: Model) -> Model:
    """`model` without vaccination and interventions."""
    if isinstance(model, Epidemic) and (model.vaccination or model.interventions):
        return model.replace(vaccination=None, interventions=())
    return model
