"""How far a large-population limit may be from the truth at a model's size.

Each allowance is the leading order of the limit's error, times a generous constant.
"""

import math

import numpy as np

from epifate.models.model import Model
from epifate.studies.attempts import attempt
from epifate.studies.evidence import Evidence
from epifate.studies.landmarks import landmarks
from epifate.studies.questions import Question
from epifate.theory.growth import growth_rate
from epifate.theory.limits import Scales
from epifate.theory.reproduction import reproduction_number
from epifate.theory.structure import in_period

# Errors of the measurement itself, and of the duration's law, as shares of the answer.
_OWN_ERRORS = {"growth_rate": 0.02, "duration": 0.02, "peak_prevalence": 0.003}
_LEAST = 0.001


def allowance(question: Question, value: float, evidence: Evidence) -> float:
    """In the unit of the answer, whose `value` theory gave."""
    model = evidence.model
    size, first = model.people, model.introduced
    share = _LEAST + _OWN_ERRORS.get(question.key, 0.0)
    if not question.given_major and question.key != "growth_rate":
        share += _depletion(evidence)
    if (scales := attempt(Scales.of, model).value) is None:
        return share * abs(value) + (
            first / _fewest_people(model) if question.unit == "share" else 0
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
