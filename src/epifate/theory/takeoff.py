"""The chance that the introductions start a major outbreak."""

from typing import TYPE_CHECKING

import numpy as np

from epifate.models.epidemic import Epidemic
from epifate.models.model import Model
from epifate.theory.labels import by_group
from epifate.theory.structure.reduction import from_the_start
from epifate.theory.structure.solutions import survival, takeoff

if TYPE_CHECKING:
    import pandas as pd


def p_major(model: Model) -> float:
    """The chance of a major outbreak: `1 - q^m` for `m` introductions, with `q = g(q)`.

    `g` is the offspring pgf. This is the chance that the branching process never dies out, which
    is the limit as the population grows. It is 0 at or below the threshold. With timed
    interventions it comes from the time-dependent branching equation.
    """
    if isinstance(model, Epidemic) and model.schedule.timed:
        from epifate.theory.dynamics.timed import timed_p_major

        return timed_p_major(model)
    return takeoff(from_the_start(model))


def p_major_by_group(model: Model) -> "pd.Series":
    """The chance of a major outbreak from a single introduction in each group."""
    if isinstance(model, Epidemic) and model.schedule.timed:
        from epifate.theory.dynamics.timed import timed_p_major_by_group

        return by_group(timed_p_major_by_group(model), model.population.labels, "p_major")
    structure = from_the_start(model)
    chances = 0.0 - np.expm1(structure.first_log_pgf(survival(structure)))
    return by_group(chances, structure.groups, "p_major")
