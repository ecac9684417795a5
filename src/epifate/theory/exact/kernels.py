"""The compiled steps of the chain for one kind of susceptible. No step subtracts."""

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.jit import allocating, inlined, kernel


@allocating
def occupancy(contacts: Floats, susceptible: int, size: int) -> Floats:
    """The law of how many of the `susceptible` a case hits, from that of its `contacts`."""
    after = np.zeros(min(susceptible, contacts.size - 1) + 1)
    victims, after[0], low = np.zeros(after.size), 1.0, 0
    for made in range(contacts.size):
        high = min(made + 1, after.size - 1)
        for hit in range(high, low - 1, -1):
            victims[hit] += contacts[made] * after[hit]
            after[hit] *= (size - susceptible + hit) / size
            if hit > low:
                after[hit] += after[hit - 1] * ((susceptible - hit + 1) / size)
        # Subnormal numbers are a hundred times slower.
        while low < high and after[low] < 1e-300:
            low += 1
    return victims


@allocating
def thinned(victims: Floats, among: int, fewer: int) -> Floats:
    """The law of a case's victims among `fewer` susceptibles, from that `among` more."""
    victims = victims.copy()
    for susceptible in range(among, fewer, -1):
        _drop_one(victims, susceptible)
    return victims


@inlined
def _drop_one(victims: Floats, susceptible: int) -> None:
    for hit in range(min(victims.size, susceptible + 1)):
        above = victims[hit + 1] * (hit + 1) if hit + 1 < victims.size else 0.0
        chance = (victims[hit] * (susceptible - hit) + above) / susceptible
        victims[hit] = chance if chance > 1e-300 else 0.0


@kernel
def advance(
    pmf: Floats,
    rows: Floats,
    bands: Ints,
    victims: Floats,
    first: int,
    susceptible: int,
    start: int,
    stop: int,
    least: float,
) -> None:
    """Deal with the states in which from `start` to `stop` of the susceptibles are infected.

    `rows[infected % len(rows), dealt]` is the chance of passing through a state, and `bands`
    holds the span of each row that is not 0. The chain ends when every case is dealt with.
    """
    for infected in range(start, min(stop, susceptible + 1)):
        slot, cases = infected % len(rows), first + infected
        row, low, high = rows[slot], bands[slot, 0], bands[slot, 1]
        dealt = low
        while dealt < cases and (dealt < high or row[dealt] > least):
            row[dealt + 1] += row[dealt] * victims[0]
            dealt += 1
        pmf[cases] += row[cases]
        top, begin, end = 0.0, low, dealt
        for k in range(low, end):
            top = max(top, row[k])
        for hit in range(1, victims.size if top > 0 else 0):
            if victims[hit] * top <= least:
                continue
            begin, end = _band_above(row, begin, end, low, dealt, least / victims[hit])
            target = (slot + hit) % len(rows)
            _add_scaled(rows[target, begin + 1 : end + 1], row[begin:end], victims[hit])
            bands[target, 0] = min(bands[target, 0], begin + 1)
            bands[target, 1] = max(bands[target, 1], end + 1)
        for k in range(low, min(max(high, dealt + 1), row.size)):
            row[k] = 0.0
        bands[slot, 0], bands[slot, 1] = row.size - 1, 0
        if infected < susceptible:
            _drop_one(victims, susceptible - infected)


@inlined
def _band_above(
    row: Floats, begin: int, end: int, low: int, high: int, floor: float
) -> tuple[int, int]:
    """The span of `row[low:high]` outside which it is below `floor`, from the last such span."""
    if begin >= end or (begin > low and row[begin - 1] > floor):
        begin = low
    if begin >= end or (end < high and row[end] > floor):
        end = high
    while begin < end and row[begin] <= floor:
        begin += 1
    while end > begin and row[end - 1] <= floor:
        end -= 1
    return begin, end


@kernel
def _add_scaled(target: Floats, source: Floats, factor: float) -> None:
    for k in range(source.size):
        target[k] += factor * source[k]
