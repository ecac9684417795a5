"""No route may give a share above 1, a negative count or time, or more cases than people."""

import math

from epifate.models.model import Model
from epifate.questions.estimates import QUANTILES
from epifate.questions.question import Question, Value
from epifate.theory.distributions import Distribution

FAULT = "This is a fault in epifate, so please report it with the scenario."
# These count people once each, or at one time, in a model with no births or reinfection.
_AT_MOST_EVERYONE = ("final_size", "peak_prevalence")


def impossible(question: Question, model: Model, value: Value | str) -> str | None:
    """What is wrong with a value of theory that no outbreak could have, if anything."""
    if isinstance(value, str) or question.unit in ("rate", "formula"):
        return None
    numbers = [value.mean(), *value.ppf(QUANTILES)] if isinstance(value, Distribution) else [value]
    least, most = -math.inf if question.key == "cases_averted" else 0.0, math.inf
    if question.unit == "share":
        most = 1.0
    elif question.key in _AT_MOST_EVERYONE and model.always_ends:
        most = model.people
    # NaN stands for a tally that has no equilibrium, or a period where there are no waves.
    may_lack = question.key in ("endemic", "disease_free_state")
    for number in numbers:
        if not (least - 1e-9 <= number <= most * (1 + 1e-9) or (may_lack and math.isnan(number))):
            return f"Theory gave {number:.6g}, which is impossible. {FAULT}"
    return None
