"""How far a right answer may lie from the runs: by chance, and as a large-population limit."""

import math

import numpy as np

from epifate.models.model import Model
from epifate.studies.attempts import attempt
from epifate.studies.estimates import Estimate
from epifate.studies.evidence import Evidence, whole_generation
from epifate.studies.landmarks import landmarks
from epifate.studies.questions import Question
from epifate.theory.growth import growth_rate
from epifate.theory.limits import Scales
from epifate.theory.reproduction import reproduction_number
from epifate.theory.structure import in_period

# In standard errors. A right answer lies this far off 7 times in a million, which leaves room
# for hundreds of rows.
MOST_ERRORS = 4.5
# As rarely, an outcome that is due in this many runs shows in none.
_DUE = 12
# Errors of the measurement itself, and of the duration's law, as shares of the answer.
_OWN_ERRORS = {"growth_rate": 0.02, "duration": 0.02, "peak_prevalence": 0.003}
_LEAST = 0.001


def by_chance(value: float, runs: Estimate) -> float:
    """The Monte Carlo error, on the side of the runs where theory's `value` lies."""
    side = runs.high - runs.value if value > runs.value else runs.value - runs.low
    return MOST_ERRORS / 1.96 * side


def unseen(question: Question, value: float, runs: Estimate, evidence: Evidence) -> float:
    """Outcomes too rare to show in the runs still move a mean, and leave no sign in its error."""
    if question.unit == "share" and not question.given_major:
        return 0.0
    model = evidence.model
    is_total = question.key in ("mean_final_size", "cases_averted")
    may_be_all = is_total and evidence.sizes.attrs["major_threshold"] < math.inf
    room = (8 * model.people if may_be_all else abs(value)) / runs.runs
    if question.unit == "time" and (generation := whole_generation(model)):
        share = _DUE / runs.runs
        room += generation * (math.sqrt(share) if question.key.endswith("_sd") else share)
    least = model.introduced if question.unit == "people" else 0
    if not question.given_major and least < runs.value < value:
        # These laws are skewed, so runs that fall short of the mean understate the sd as much.
        room += by_chance(value, runs) * (value - runs.value) / (runs.value - least)
    return room


def allowance(question: Question, value: float, evidence: Evidence) -> float:
    """The leading order of the limit's error in theory's `value`, times a generous constant."""
    model = evidence.model
    size, first = model.people, model.introduced
    share = _LEAST + _OWN_ERRORS.get(question.key, 0.0)
    if not question.given_major and question.key != "growth_rate":
        share += _depletion(evidence)
    if (scales := attempt(Scales.of, model).value) is None:
        room = first / _fewest_people(model) if question.unit == "share" else 0
        return (
            share * abs(value) + room + (_undecided(evidence) if question.key == "p_major" else 0)
        )
    slow = min(scales.number - 1, 1)
    blur = 20 / scales.separation + 3 * first / (scales.cases * slow)
    if question.key.endswith("_sd"):
        return (share + 2 * math.sqrt(blur)) * value + (1.0 if question.unit == "people" else 0.0)
    if question.key == "peak_prevalence":
        share += 3 / math.sqrt(max(value, 1))
    if question.unit == "time":
        level = (
            landmarks(model).early * size if question.key == "time_to_reach" else 0.2 * scales.cases
        )
        lag = blur + 4 * (first * scales.number + scales.minor) / level
        return share * value + lag / (attempt(growth_rate, model).value or math.inf)
    if question.key == "cases_averted":
        return (share + blur) * size
    return (share + blur) * abs(value) + (
        (3 + first) / _fewest_people(model) if question.unit == "share" else 0
    )


def _undecided(evidence: Evidence) -> float:
    """The share of runs that passed the line for a major outbreak by little, and may be minor."""
    sizes = evidence.sizes
    return float((sizes.major & (sizes.final_size < 2 * sizes.attrs["major_threshold"])).mean())


def _fewest_people(model: Model) -> int:
    groups = getattr(getattr(model, "population", None), "groups", None) or {}
    return min(filter(None, groups.values()), default=model.people)


def _depletion(evidence: Evidence) -> float:
    """Even a minor outbreak uses up some susceptibles, and near the threshold that tells."""
    model = evidence.model
    if evidence.size_draws is None:
        return 0.0
    minor = np.asarray(evidence.sizes.final_size[~evidence.sizes.major], float)
    number = attempt(reproduction_number, in_period(model, -1)).value or 0.0
    typical = minor @ minor / minor.sum() if minor.size else 1.0
    spread = float(np.max(evidence.sizes.get("second_generation", 0)))
    return float(
        (3 * typical / max(min(abs(1 - number), 1), 1e-6) + spread) / _fewest_people(model)
    )
