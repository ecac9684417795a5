"""How fast an outbreak grows at first, and among whom."""

import numpy as np

from epifate.caveats import caveat
from epifate.deferred import pd
from epifate.errors import NoAnswer
from epifate.models.model import Model
from epifate.theory.branching.roots import leading_mix
from epifate.theory.branching.solutions import growth, reached, reached_radius, require_one_outcome
from epifate.theory.doubt import over_doubt
from epifate.theory.labels import by_group
from epifate.theory.structures import branching


@over_doubt()
def growth_rate(model: Model) -> float:
    """The rate `r`, per time unit, with `∫ β(a) exp(-ra) da = 1`: cases grow as `exp(rt)`.

    `β(a)` is the mean rate at which a case infects others at age `a`. With several types, `r`
    makes the spectral radius of that transform 1, among the types that the introductions can
    reach. Below the threshold `r` is negative, and a heavy-tailed period leaves no such rate.
    A compartmental model's is that of its own start.
    """
    structure = branching(model).at_the_start()
    caveat(structure.growth_caveat)
    return growth(structure)


@over_doubt()
def stable_mix(model: Model) -> "pd.Series":
    """Each group's share of new cases during exponential growth, or decline.

    It is the left eigenvector of the mean matrix discounted at the growth rate.
    """
    structure = branching(model).at_the_start()
    require_one_outcome(structure)
    if reached_radius(structure) == 0:
        raise NoAnswer("No chain of infection goes on, so cases settle into no mix of groups.")
    inside = reached(structure)
    mix = inside.astype(float)
    if inside.sum() > 1:
        mix[inside] = leading_mix(structure.mean_matrix(growth(structure))[np.ix_(inside, inside)])
    return by_group(structure.group_mix(mix), structure.groups, "stable_mix")
