"""How many people one case infects."""

import numpy as np

from epifate.arrays import Floats
from epifate.errors import InputError, NoAnswer
from epifate.laws.spec import at, share, whole
from epifate.models.model import Model
from epifate.theory.branching.base import Branching
from epifate.theory.branching.roots import leading_mix
from epifate.theory.branching.solutions import reached, reached_radius
from epifate.theory.doubt import over_doubt
from epifate.theory.structures import branching

MOST_OFFSPRING = 10**6


@over_doubt()
def offspring_pmf(model: Model, upto: int) -> Floats:
    """The chance that a typical case infects 0, 1, ..., `upto` people, early in an outbreak.

    It counts all control. With groups or on a network, a typical case is drawn from a late
    generation, so that the mean of this law is the reproduction number.
    """
    upto = at("upto", whole, upto, 0, MOST_OFFSPRING)
    structure = branching(model).disease_free().by_case()
    return np.asarray(_typical_mix(structure) @ structure.offspring_pmf(upto))


@over_doubt()
def superspreading_share(model: Model, transmission: float = 0.8) -> float:
    """The least share of cases who together cause the share `transmission` of all infections.

    Cases are ranked by the number that they do infect, so chance counts as well as any
    difference between people: with Poisson offspring of mean 2 the share is 0.53, not 0.8.
    """
    if at("transmission", share, transmission) == 0:
        raise InputError("found 0, wanted a share above 0", "transmission")
    structure = branching(model).disease_free().by_case()
    mix = _typical_mix(structure)
    lesser = (1 - transmission) * float(mix @ structure.means.sum(axis=1))
    if not mix @ structure.means.any(axis=1):
        raise NoAnswer("Nobody is infected, so no cases are behind the transmission.")
    for upto in 4 ** np.arange(3, 11):
        pmf = mix @ structure.offspring_pmf(int(upto))
        caused = np.cumsum(pmf * np.arange(pmf.size))
        if (count := int(np.searchsorted(caused, lesser, side="right"))) < pmf.size:
            # The share with any offspring keeps its digits when nearly nobody has one.
            active = -mix @ np.expm1(structure.log_pgf(np.ones(mix.size)))
            return float(active - pmf[1:count].sum() - (lesser - caused[count - 1]) / count)
    raise NoAnswer(f"Cases with over {MOST_OFFSPRING:,} offspring cause most of the transmission.")


def _typical_mix(structure: Branching) -> Floats:
    """The shares of the types in a late generation, or at the start if there is none."""
    mix, inside = np.zeros(len(structure.types)), reached(structure)
    if mix.size == 1:
        return np.ones(1)
    if reached_radius(structure) > 0:
        mix[inside] = leading_mix(structure.means[np.ix_(inside, inside)])
        return mix
    by_group = structure.groups == structure.types
    return structure.introductions.chances if by_group else mix + 1 / mix.size
