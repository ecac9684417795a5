"""The record that a kernel keeps of each case, when a line list is wanted."""

import numpy as np

from epifate.arrays import Floats
from epifate.jit import inlined

# The columns. INFECTOR is an earlier row, or -1. PLACE is a group, a household, or on a network a
# person. After these comes the time of each outcome, or NaN, and then an engine's own columns.
TIME, INFECTOR, ONSET, REMOVAL, PLACE, VACCINATED, ISOLATED, GHOST, COLUMNS = range(9)


def new_records(capacity: int = 0, further: int = 0) -> Floats:
    """Room for cases in order of infection. A run ends when it is full, unless it is empty."""
    return np.empty((capacity, COLUMNS + further))


@inlined
def record(
    records: Floats,
    case: int,
    times: tuple[float, float, float],
    infector: int,
    place: int,
    flags: tuple[bool, bool, bool],
) -> None:
    """`times` are of infection, onset and removal; `flags` are vaccinated, isolated and ghost."""
    records[case, TIME], records[case, ONSET], records[case, REMOVAL] = times
    records[case, INFECTOR] = infector
    records[case, PLACE] = place
    records[case, VACCINATED], records[case, ISOLATED], records[case, GHOST] = flags


@inlined
def record_outcomes(records: Floats, case: int, times: Floats) -> None:
    for k in range(times.size if len(records) else 0):
        records[case, COLUMNS + k] = times[k]
