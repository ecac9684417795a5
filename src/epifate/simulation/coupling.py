"""The epidemic and its branching process, on one probability space."""

import math

from epifate.deferred import pd
from epifate.errors import NoAnswer
from epifate.laws.spec import at, whole
from epifate.models.model import Model, require_model
from epifate.simulation.engines.cases import GHOST
from epifate.simulation.engines.choice import engines_of
from epifate.simulation.engines.effort import require_affordable
from epifate.simulation.engines.ledger import needs_ledger
from epifate.simulation.engines.queue import QueueEngine
from epifate.simulation.line_list import MOST_CASES, as_table, recorded, with_individuals
from epifate.simulation.running.experiment import checked_seed


def couple(model: Model, upto: int, seed: int | None = None) -> "pd.DataFrame":
    """The line list of the branching process's first `upto` births, the introductions included.

    Every contact that a vaccine does not stop is a birth. It is a `ghost` if it falls on someone
    already infected, or is made by a ghost; the other rows are the epidemic. Among `N` people
    with `m` introductions, the first `k` contacts hold no ghost with the chance `Π (1 - j/N)`
    over `j = m .. m + k - 1`. The list is shorter if the branching process dies out.
    """
    model = require_model(model).with_outcomes()
    epidemic, means_of = with_individuals(model).model, engines_of(model).contact_means
    if means_of is not None and needs_ledger(epidemic):
        raise NoAnswer(
            "Ghosts are not defined here under importation, a campaign, a trigger, or timed "
            "control of one setting. `line_list` gives the epidemic."
        )
    if means_of is None:
        raise NoAnswer(
            "Ghosts are defined here for people who mix uniformly or in groups, and this model "
            f"has {'a ' * (not epidemic.households)}{model.structure}. `line_list` gives its "
            "epidemic."
        )
    births, seed = at("upto", whole, upto, 1, MOST_CASES), checked_seed(seed)
    means = means_of(model)
    require_affordable(0, 26 * births * float(means.sum(axis=1).max()), "Lower `upto`")
    records = recorded(QueueEngine(epidemic, means, with_ghosts=True), seed, math.inf, births)
    table = as_table(model, records, seed)
    table["ghost"] = records[:, GHOST] != 0
    return table
