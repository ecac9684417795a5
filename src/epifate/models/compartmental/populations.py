"""Which compartments hold the same kind of individual, and which of those kinds are infected."""

import numpy as np

from epifate.arrays import Bools, Ints
from epifate.models.structures.mixing import reachability


def joined(changes: Ints, flagged: Bools, infected: Bools) -> Bools:
    """`[i, k]`: whether individuals can move between the two compartments, in any number of steps.

    An event moves one individual. What else it takes or gives, such as the virus that a cell
    absorbs or the tally of `S -> I + C`, joins nothing.
    """
    links, drained = np.zeros((changes.shape[1],) * 2, bool), (changes < 0).sum(axis=0) > 0
    entered = (changes > 0).sum(axis=0)
    for change, infects in zip(changes, flagged, strict=True):
        losers, gainers = np.flatnonzero(change == -1), np.flatnonzero(change == 1)
        if infects:
            losers, gainers = losers[np.argsort(infected[losers])], gainers[infected[gainers]]
        elif gainers.size > 1:
            # Least likely to be the destination are what is shed, and then tallies.
            alone = ((changes > 0).sum(axis=1) == 1) @ (changes[:, gainers] > 0)
            made = infected[gainers] & ((changes >= 0).all(axis=1) @ (changes[:, gainers] > 0))
            gainers = gainers[np.lexsort((entered[gainers], ~alone, ~drained[gainers], made))]
        for source, target in zip(losers, gainers, strict=False):
            links[source, target] = links[target, source] = True
    return reachability(links)


def infected_populations(together: Bools, changes: Ints, flagged: Bools, infected: Bools) -> Bools:
    """`[population, compartment]`, for each population that a new infection can enter."""
    entered = (changes[flagged] > 0).any(axis=0) & infected
    firsts = np.unique(together[entered if entered.any() else infected].argmax(axis=1))
    return np.asarray(together[firsts])
