"""The share of people that a major outbreak infects."""

from typing import TYPE_CHECKING

import numpy as np

from epifate.errors import NoAnswer
from epifate.models.model import Model
from epifate.theory.labels import by_group, table
from epifate.theory.structure import branching

if TYPE_CHECKING:
    import pandas as pd


def attack_rate(model: Model) -> float:
    """The share of everyone that a major outbreak infects, as the population grows.

    With uniform mixing it solves `1 - z = exp(-Rz)`, whatever the periods and the dispersion. It
    is 0 at or below the threshold. The introductions vanish in this limit; `final_size` counts
    them.
    """
    strata, attack = branching(model).attack()
    return min(float(strata.shares @ attack), 1.0)


def attack_rate_by_group(model: Model) -> "pd.Series":
    """The share of each group that a major outbreak infects: 0 if it is empty or out of reach."""
    structure = branching(model)
    strata, attack = structure.attack()
    rates = np.bincount(strata.groups, strata.within * attack, len(structure.groups))
    return by_group(np.minimum(rates, 1.0), structure.groups, "attack_rate")


def attack_rate_by_vaccination(model: Model) -> "pd.DataFrame":
    """The attack rate in each group (row) among the `unvaccinated` and the `vaccinated` (column).

    Where a group has nobody of one kind, the entry is the risk that one such person would run.
    """
    structure = branching(model)
    if getattr(model, "vaccination", None) is None:
        raise NoAnswer("The model has no `vaccination`. `attack_rate_by_group` covers everyone.")
    strata, attack = structure.attack()
    rates = np.empty((len(structure.groups), 2))
    for group, row in enumerate(rates):
        kinds = [(strata.groups == group) & (strata.vaccinated == v) for v in (False, True)]
        # Within a group, who is vaccinated has nothing to do with anything else.
        weights = strata.within[kinds[0]] + strata.within[kinds[1]]
        row[:] = [np.average(attack[kind], weights=weights) for kind in kinds]
    return table(rates, structure.groups, ("unvaccinated", "vaccinated"), ("group", None))
