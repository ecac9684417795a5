"""The cases in a household whose members escape each source of infection independently."""

from typing import Any

import numpy as np
from scipy import special

from epifate.arrays import Floats


def infected_pmf(largest: int, community: Floats, household: Floats) -> Floats:
    """`[..., size, cases]`, for every household size up to `largest`.

    The community thins the susceptibles, and then each case in turn does. It ends when every case
    has had its turn. All terms are positive, where the usual triangular system cancels.
    """
    people = np.arange(largest + 1)
    left, turn = _thinning(people, community), _thinning(people, household)
    pmf = np.zeros(np.broadcast_shapes(left.shape, turn.shape))
    for cases in people:
        sizes = people[cases:]
        pmf[..., sizes, cases] = left[..., sizes, sizes - cases]
        left[..., sizes, sizes - cases] = 0
        left = left @ turn
    return pmf


def _thinning(people: Any, escape: Floats) -> Floats:
    """`[..., before, after]`: the binomial chance that so many escape."""
    before, escape = people[:, None], np.asarray(escape)[..., None, None]
    ways = special.binom(before, people)
    return np.asarray(ways * escape**people * (1 - escape) ** np.maximum(before - people, 0))
