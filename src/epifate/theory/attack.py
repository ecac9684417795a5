"""The share of people that a major outbreak infects."""

from typing import cast

import numpy as np

from epifate.arrays import Floats
from epifate.deferred import pd
from epifate.errors import NoAnswer
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model
from epifate.theory.branching.base import Strata
from epifate.theory.doubt import over_doubt
from epifate.theory.labels import by_group, table
from epifate.theory.limits import warn_if_poor
from epifate.theory.structures import branching, epidemic_calendar, own_calendar


def attack_by_stratum(model: Model) -> tuple[Strata, Floats]:
    """The share of each stratum that a major outbreak infects, with the caveats of that limit."""
    strata, attack = branching(model).attack()
    if strata.shares @ attack:
        warn_if_poor(model)
    return strata, attack


def cases_by_vaccination(model: Model) -> tuple[Floats, Floats]:
    """`[group, unvaccinated or vaccinated]`: the cases on the calendar, and the people."""
    epidemic = cast(Epidemic, model)
    if epidemic.vaccine.is_campaign:
        raise NoAnswer("In a campaign, the same people are first unvaccinated and then vaccinated.")
    given = epidemic.vaccine.recipients(epidemic.population.sizes)
    people = np.column_stack([epidemic.not_immune - given, given]).astype(float)
    return np.minimum(epidemic_calendar(model).cases_by_kind(), people), people


@over_doubt("major")
def attack_rate(model: Model) -> float:
    """The share of everyone that a major outbreak infects, as the population grows.

    With uniform mixing it solves `1 - z = exp(-Rz)`, whatever the periods and the dispersion. It
    is 0 at or below the threshold. The introductions vanish in this limit; `final_size` counts
    them. It warns where the limit is poor.
    """
    if (calendar := own_calendar(model)) is not None:
        return calendar.attack_rate()
    strata, attack = attack_by_stratum(model)
    return min(float(strata.shares @ attack), 1.0)


@over_doubt("major")
def attack_rate_by_group(model: Model) -> "pd.Series":
    """The share of each group that a major outbreak infects: 0 if it is empty or out of reach."""
    if model.always_ends and (calendar := own_calendar(model)) is not None:
        people = cast(Epidemic, model).population
        rates = calendar.cases_by_kind().sum(axis=1) / np.maximum(people.sizes, 1)
        return by_group(np.minimum(rates, 1.0), people.labels, "attack_rate")
    structure = branching(model)
    strata, attack = attack_by_stratum(model)
    rates = np.bincount(strata.groups, strata.within * attack, len(structure.groups))
    return by_group(np.minimum(rates, 1.0), structure.groups, "attack_rate")


@over_doubt("major")
def attack_rate_by_vaccination(model: Model) -> "pd.DataFrame":
    """The attack rate in each group (row) among the `unvaccinated` and the `vaccinated` (column).

    Where a group has nobody of one kind, the entry is the risk that one such person would run.
    Those who are immune at the start count in neither.
    """
    if not model.is_vaccinated:
        raise NoAnswer("The model has no `vaccination`. `attack_rate_by_group` covers everyone.")
    if own_calendar(model) is not None:
        cases, people = cases_by_vaccination(model)
        if not people.all():
            raise NoAnswer("Some group has nobody vaccinated, or nobody unvaccinated.")
        labels = cast(Epidemic, model).population.labels
        return table(cases / people, labels, ("unvaccinated", "vaccinated"), ("group", None))
    structure = branching(model)
    strata, attack = attack_by_stratum(model)
    rates = np.empty((len(structure.groups), 2))
    for group, row in enumerate(rates):
        kinds = [(strata.groups == group) & (strata.vaccinated == v) for v in (False, True)]
        # Within a group, who is vaccinated has nothing to do with anything else.
        weights = strata.within[kinds[0]] + strata.within[kinds[1]]
        row[:] = [np.average(attack[kind], weights=weights + 1e-300) for kind in kinds]
    return table(rates, structure.groups, ("unvaccinated", "vaccinated"), ("group", None))
