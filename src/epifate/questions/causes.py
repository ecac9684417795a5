"""What a report's sentences rest on beside its answers: their premises and their causes."""

import math
from dataclasses import dataclass
from typing import Literal, cast

import numpy as np

from epifate.caveats import attempt
from epifate.laws.spec import remembered
from epifate.models.compartmental.linear import pools
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.start import has_few_cases, is_at_rest
from epifate.models.compartmental.traits import burns_out, can_fire, may_return
from epifate.models.model import Model
from epifate.models.strata import linear as strata
from epifate.models.strata.model import Stratified
from epifate.theory.compartmental.equilibria import require_compartmental
from epifate.theory.compartmental.first_wave import first_wave
from epifate.theory.compartmental.wave import is_smooth
from epifate.theory.limits import LEAST_SEPARATION, Scales
from epifate.theory.reproduction import reproduction_number
from epifate.theory.strata.solvers import has_own_theory

Cause = Literal["few people", "threshold", "control", "changing rates", "rates that bend", "doubt"]
# Past this, a major outbreak is so far above the minor ones that the start is not to blame.
_APART = 10 * LEAST_SEPARATION


@dataclass(frozen=True)
class Premises:
    """The defaults are those of an `Epidemic`."""

    has_imports: bool = False
    has_no_infection: bool = False
    # Some of the infected at the start are not hosts: water, say, or mosquitoes.
    has_reservoir: bool = False
    # Each case is another of the people at the start, or all but a hundredth of them are.
    infects_once: bool = True
    starts_disease_free: bool = True
    # The infection does not grow from a few cases, but is there in numbers from the start.
    starts_under_way: bool = False
    # Whether R0 below 1 would rule out a major outbreak from the model's own start.
    r0_decides: bool = True
    # In the limit, the number infected never falls to half of its peak.
    has_no_wave: bool = False


@remembered
def premises(model: Model) -> Premises:
    if model.always_ends or not (model := require_compartmental(model)).infected:
        return Premises(has_imports=model.imports_until == math.inf)
    has_own = has_own_theory(model)
    at_rest = strata.is_at_rest(cast(Stratified, model)) if has_own else is_at_rest(model)
    is_few = at_rest and (strata.has_few_cases if has_own else has_few_cases)(model)
    wave = None if has_own else attempt(first_wave, model).value
    return Premises(
        has_no_wave=wave is not None and wave.end is None,
        has_reservoir=model.seeds > model.introduced,
        has_imports=may_return(model),
        has_no_infection=not (model.seeds or may_return(model)),
        infects_once=burns_out(model) if has_own else _infects_once(model),
        starts_disease_free=is_few,
        starts_under_way=model.introduced >= 100 and not at_rest and not burns_out(model),
        r0_decides=is_few and (has_own or bool(attempt(is_smooth, model).value)),
    )


def _infects_once(model: Compartmental) -> bool:
    drawn = pools(model)[model.is_case].any(axis=0)
    refills = (model.changes[:, drawn].sum(axis=1) > 0) & can_fire(model)
    if not drawn.any() or not refills.any():
        return (
            burns_out(model) and not (model.changes[model.is_case][:, drawn].sum(axis=1) >= 0).any()
        )
    if (wave := attempt(first_wave, model).value) is None or wave.end is None:
        return False
    fan = wave.fan
    inside = fan.times <= wave.end
    rates = fan.flow.rates(fan.states[inside, wave.middle, : fan.size].T, fan.times[inside])
    return bool(np.trapezoid(rates[refills].sum(axis=0), fan.times[inside]) < 0.01 * model.people)


def merging_cause(model: Model) -> Cause | None:
    """Why minor and major outbreaks run together, if a check shows it.

    The start is to blame if they would be close with all staying as it is at time 0.
    """
    if has_own_theory(model) or (number := attempt(reproduction_number, model).value) is None:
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
