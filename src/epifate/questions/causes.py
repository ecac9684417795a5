"""Why minor and major outbreaks run together, where that can be checked."""

from typing import Literal

from epifate.caveats import attempt
from epifate.models.compartmental.start import is_at_rest
from epifate.models.model import Model
from epifate.theory.compartmental.equilibria import require_compartmental
from epifate.theory.compartmental.wave import is_smooth
from epifate.theory.limits import LEAST_SEPARATION, Scales
from epifate.theory.reproduction import reproduction_number

Cause = Literal["few people", "threshold", "control", "changing rates", "rates that bend"]
# Past this, a major outbreak is so far above the minor ones that the start is not to blame.
_APART = 10 * LEAST_SEPARATION


def merging_cause(model: Model) -> Cause | None:
    """The start is to blame if the humps would be close with all staying as it is at time 0."""
    if (number := attempt(reproduction_number, model).value) is None:
        return None
    if scales := attempt(Scales.of, model.in_period(0)).value:
        separation = scales.separation
    else:
        # That of a Markov model with this reproduction number.
        excess = min(number - 1, 1)
        separation = model.people * excess**3 / number if excess > 0 else _APART
    if separation < _APART and number < 1.3:
        return "threshold"
    if separation < _APART:
        return "few people" if model.people < _APART else None
    if model.always_ends:
        return "control" if model.is_timed else None
    written = require_compartmental(model)
    if not is_at_rest(written):
        return "changing rates"
    return None if attempt(is_smooth, written).value is not False else "rates that bend"
