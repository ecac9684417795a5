"""Transitions that share one rate but for a factor, as the many moves out of a town do.

They are bounded together, and each event picks one of them, so a change in the town's count costs
one rate and not one for each destination. A bundle never leaps, so it takes only the rare ones.
"""

from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints

_LEAST_MEMBERS = 12
# A transition is rare if its share of those who may leave is fewer people than this.
_RARE = 100.0


class Bundles(NamedTuple):
    """Bundle `k` has `lengths[k]` of the `members`, whose `shares` of its factor add up to 1."""

    members: Ints
    lengths: Ints
    shares: Floats
    factors: Floats

    @property
    def leaders(self) -> Ints:
        """The first member of each, which has the inputs and the needs of them all."""
        return np.asarray(self.members[self.lengths.cumsum() - self.lengths])


def bundles_of(sources: list[Ints], inputs: Ints, constants: Floats, sizes: Floats) -> Bundles:
    """Among the transitions of one family, by `[transition, slot]`. The last constant is a factor.

    `sources` are the counts that each needs, and `sizes` what every count may come to.
    """
    members, groups, factors = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
    if sources and np.bincount(sources[0], minlength=1).max() >= _LEAST_MEMBERS:
        constants = np.broadcast_to(constants, (len(inputs), constants.shape[1]))
        members = np.flatnonzero((constants[:, -1] > 0) & (constants[:, -1] < np.inf))
        columns = [each[members] for each in (*sources, *inputs.T, *constants.T[:-1])]
        order = np.lexsort(columns)
        is_new = np.any([np.diff(each[order], prepend=-1) != 0 for each in columns], axis=0)
        members, groups = members[order], is_new.cumsum() - 1
        factors = constants[members, -1]
        people = sizes[sources[0][members]] * factors / np.bincount(groups, factors)[groups]
        kept = people < _RARE
        kept &= np.bincount(groups, kept)[groups] >= _LEAST_MEMBERS
        members, groups, factors = members[kept], groups[kept], factors[kept]
    lengths = np.unique(groups, return_counts=True)[1]
    sums = [each.cumsum() for each in np.split(factors, lengths.cumsum())[:-1]]
    shares = np.concatenate([np.zeros(0), *(each / each[-1] for each in sums)])
    return Bundles(members, lengths, shares, np.array([each[-1] for each in sums]))
