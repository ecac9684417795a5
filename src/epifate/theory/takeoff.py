"""The chance that the introductions start a major outbreak."""

import numpy as np

from epifate.deferred import pd
from epifate.models.model import Model, require_model
from epifate.theory.branching.solutions import survival
from epifate.theory.doubt import over_doubt
from epifate.theory.labels import by_group
from epifate.theory.major_chance import chance_of_major
from epifate.theory.structures import branching, epidemic_calendar


@over_doubt()
def p_major(model: Model) -> float:
    """The chance of a major outbreak: `1 - q^m` for `m` introductions, with `q = g(q)`.

    `g` is the offspring pgf. This is the chance that the branching process never dies out, which
    is the limit as the population grows. It is 0 at or below the threshold. Imported
    cases count as introductions do. Under control that changes, and in a compartmental model, the
    outbreak is followed on the calendar, and the chance is that of reaching `major_threshold`.
    """
    return chance_of_major(model)


@over_doubt()
def p_major_by_group(model: Model) -> "pd.Series":
    """The chance of a major outbreak from a single introduction in each group.

    In a compartmental model, that is one case brought into the disease-free state.
    """
    if require_model(model).is_timed:
        chances = epidemic_calendar(model).takeoff_by_origin()
        return by_group(chances, branching(model.in_period(0)).origins[: chances.size], "p_major")
    structure = branching(model).for_one_case()
    chances = 0.0 - np.expm1(structure.first_log_pgf(survival(structure)))
    return by_group(chances, structure.origins, "p_major")
