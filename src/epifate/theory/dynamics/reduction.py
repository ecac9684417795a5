"""From a model of any kind to its dynamics."""

from epifate.errors import NoAnswer
from epifate.laws.spec import remembered
from epifate.models.compartmental.model import Compartmental
from epifate.models.model import Model
from epifate.theory.dynamics.interface import Dynamics
from epifate.theory.dynamics.renewal import RenewalDynamics
from epifate.theory.limits import warn_if_poor, warn_of
from epifate.theory.structure import TwoWayBranching, branching
from epifate.theory.structure.reduction import reduced
from epifate.theory.structure.solutions import drivers, reached_radius, require_major

# A curve needs far more than `1/(R - 1)³` people.
LEAST_EXCESS = 1e-5


def dynamics(model: Model, sized: bool = True) -> Dynamics:
    """The dynamics of `model`. If the answer is `sized`, it warns where the limit is poor."""
    require_major(branching(model))
    found = solved(model)
    if sized and not warn_if_poor(model) and found.caveat:
        warn_of(found.caveat, stacklevel=3)
    return found


@remembered
def solved(model: Model) -> Dynamics:
    structure = reduced(model)
    if len(drivers(structure)) > 1:
        raise NoAnswer(
            "Several sets of groups each sustain an outbreak at a pace of their own, so there is "
            "no one curve. `simulate` runs the model."
        )
    if reached_radius(structure) < 1 + LEAST_EXCESS:
        raise NoAnswer(
            "So near the threshold, chance outweighs growth in any real population, and outbreaks "
            "follow no one curve. `simulate` runs the model."
        )
    if isinstance(model, Compartmental):
        from epifate.theory.compartmental.dynamics import compartmental_dynamics

        return compartmental_dynamics(model)
    assert isinstance(structure, TwoWayBranching)
    return RenewalDynamics(structure)
