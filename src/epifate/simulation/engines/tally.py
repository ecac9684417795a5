"""Keeping the books of a run.

A kernel adds each infection, onset and removal to the first output time that includes it.
`accumulate` then turns those changes into counts. So only infections need to be events.
"""

import numpy as np

from epifate.arrays import Floats
from epifate.jit import inlined
from epifate.simulation.engines.engine import Batch, Request

# Where changes wait among the variables. Reed-Frost has no onsets, and delays have neither.
_INFECTIONS, _SUSCEPTIBLE, _ONSETS, _INFECTIOUS, _REMOVALS = 0, 1, 2, -2, -1


@inlined
def note_infections(
    batch: Batch, request: Request, row: int, time: float, group: int, count: int, level: int
) -> int:
    """Count new cases. `level` is the first one not yet reached, and the next such is returned."""
    infected = batch.final_size[row] + count
    batch.final_size[row] = infected
    by_group = batch.final_size_by_group.shape[1] > 0
    if by_group:
        batch.final_size_by_group[row, group] += count
    slot = slot_of(request.times, time)
    if slot < request.times.size:
        batch.counts[row, _INFECTIONS, slot] += count
        if by_group:
            batch.infected_by_group[row, slot, group] += count
    return mark_levels(batch, request, row, level, infected, time)


@inlined
def mark_levels(
    batch: Batch, request: Request, row: int, passed: int, infected: float, time: float
) -> int:
    while passed < request.levels.size and request.levels[passed] <= infected:
        batch.reached[row, passed] = time
        passed += 1
    return passed


@inlined
def note_stages(
    batch: Batch,
    request: Request,
    row: int,
    variables: int,
    onset: float,
    removal: float,
    count: int,
) -> None:
    """Count the onsets and removals of new cases, if they are among the first `variables`."""
    times = request.times
    if times.size == 0 or variables <= _ONSETS:
        return
    slot = slot_of(times, onset)
    if variables == 5 and slot < times.size:
        batch.counts[row, _ONSETS, slot] += count
    slot = slot_of(times, removal)
    if slot < times.size:
        batch.counts[row, variables + _REMOVALS, slot] += count


@inlined
def note_end(batch: Batch, request: Request, row: int, end: float) -> None:
    """Close a run that would have gone on until at least `end`."""
    batch.duration[row] = min(end, request.until)
    batch.censored[row] = end > request.until


@inlined
def slot_of(times: Floats, time: float) -> int:
    """How many output times are before `time`."""
    slot, count = 0, times.size
    if count == 0:
        return 0
    while count > 1:
        half = count >> 1
        slot += half * (times[slot + half] < time)
        count -= half
    return int(slot + (times[slot] < time))


def erase(batch: Batch, row: int) -> None:
    """Make a row as it was before its run."""
    for array in batch:
        array[row] = 0
    batch.reached[row] = np.nan


def accumulate(batch: Batch, size: int, outcomes: int = 0) -> None:
    """Turn the changes at each output time into the counts of `model.variables`.

    `size` people were susceptible, and the last so many variables are those of `outcomes`.
    """
    if not batch.counts.size:
        return
    np.cumsum(batch.counts, axis=2, out=batch.counts)
    counts = batch.counts[:, : batch.counts.shape[1] - outcomes]
    np.cumsum(batch.infected_by_group, axis=1, out=batch.infected_by_group)
    infected = counts[:, _INFECTIONS]
    counts[:, _SUSCEPTIBLE] = size - infected
    if counts.shape[1] == 5:
        counts[:, _INFECTIOUS] = counts[:, _ONSETS] - counts[:, _REMOVALS]
        counts[:, _ONSETS] = infected - counts[:, _ONSETS]
    elif counts.shape[1] == 4:
        counts[:, _INFECTIOUS] = infected - counts[:, _REMOVALS]
