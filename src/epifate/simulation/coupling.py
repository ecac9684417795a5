"""The epidemic and its branching process, on one probability space."""

import math
from typing import TYPE_CHECKING

from epifate.errors import NoAnswer
from epifate.laws.spec import at, whole
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model
from epifate.simulation.cases import GHOST
from epifate.simulation.choice import contact_means, one_by_one_engine
from epifate.simulation.effort import require_affordable
from epifate.simulation.experiment import checked_seed
from epifate.simulation.line_list import MOST_CASES, as_table, recorded, with_individuals

if TYPE_CHECKING:
    import pandas as pd


def couple(model: Model, upto: int, seed: int | None = None) -> "pd.DataFrame":
    """The line list of the branching process's first `upto` births, the introductions included.

    Every contact that a vaccine does not stop is a birth. It is a `ghost` if it falls on someone
    already infected, or is made by a ghost; the other rows are the epidemic. Among `N` people
    with `m` introductions, the first `k` contacts hold no ghost with the chance `Π (1 - j/N)`
    over `j = m .. m + k - 1`. The list is shorter if the branching process dies out.
    """
    closed = with_individuals(model)
    if isinstance(closed, Epidemic) and closed.network:
        raise NoAnswer(
            "Ghosts are defined here for people who mix uniformly or in groups, and this model "
            "has a network. `line_list` gives its epidemic."
        )
    births, seed = at("upto", whole, upto, 1, MOST_CASES), checked_seed(seed)
    contacts = float(contact_means(closed).sum(axis=1).max())
    require_affordable(0, 26 * births * contacts, "Lower `upto`")
    records = recorded(one_by_one_engine(closed, with_ghosts=True), seed, math.inf, births)
    table = as_table(closed, records, seed)
    table["ghost"] = records[:, GHOST] != 0
    return table
