"""The edges of a network's cases, or the pairs in a household, under a `Ledger`.

An edge fires at its highest rate, and control or a leaky dose may stop that contact when it comes.
It then goes on from there, so each open edge keeps its case's course.
"""

import math
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.jit import inner
from epifate.simulation.engines.calendar import push
from epifate.simulation.engines.ledger import AWAITED, Ledger, factor_at, has_new_switch
from epifate.simulation.random.streams import Stream, new_stream

# The columns of an edge. `AREA` is the part of the case's infectivity that has passed, and `NEXT`
# links the edges that are free, and those that are parked while nothing can pass.
TIME, TOTAL, ONSET, REMOVAL, SHAPE, KIND, RATE, HIGHEST, AREA, INFECTOR, TARGET, NEXT = range(12)
NO_EDGE = -1
# In the place of a contact's source: a look at whether control has changed.
LOOK = -4
BYTES_PER_EDGE = 8 * (NEXT + 1)
_FRESH, _FREE, _PARKED = range(3)


class OpenEdges(NamedTuple):
    """One thread's own."""

    ledger: Ledger
    table: Floats
    lists: Ints
    side: Stream

    @classmethod
    def of(cls, ledger: Ledger, capacity: int) -> "OpenEdges":
        return cls(ledger, np.empty((capacity, NEXT + 1)), np.zeros(3, np.int64), new_stream())


@inner
def clear_edges(live: OpenEdges) -> None:
    live.lists[_FRESH], live.lists[_FREE], live.lists[_PARKED] = 0, NO_EDGE, NO_EDGE


@inner
def _taken(live: OpenEdges, which: int) -> int:
    edge = live.lists[which]
    if edge != NO_EDGE:
        live.lists[which] = int(live.table[edge, NEXT])
    return int(edge)


@inner
def new_edge(live: OpenEdges) -> int:
    """A row of `table`, or `NO_EDGE` if all are in use."""
    edge = _taken(live, _FREE)
    if edge == NO_EDGE and live.lists[_FRESH] < len(live.table):
        edge = live.lists[_FRESH]
        live.lists[_FRESH] += 1
    return edge


@inner
def release(live: OpenEdges, edge: int) -> None:
    live.table[edge, NEXT], live.lists[_FREE] = live.lists[_FREE], edge


@inner
def park(live: OpenEdges, edge: int) -> None:
    live.table[edge, NEXT], live.lists[_PARKED] = live.lists[_PARKED], edge


@inner
def unpark(live: OpenEdges) -> int:
    return _taken(live, _PARKED)


@inner
def has_parked(live: OpenEdges) -> bool:
    return bool(live.lists[_PARKED] != NO_EDGE)


@inner
def case_of(edge: Floats) -> tuple[float, float, float, int]:
    return edge[TOTAL], edge[ONSET], edge[REMOVAL], int(edge[SHAPE])


@inner
def stays_shut(
    live: OpenEdges, calendar: Ints, time: float, setting: int, may_change: bool
) -> bool:
    """Whether control still stops all contacts. If so, a `LOOK` comes when it may not."""
    if factor_at(live.ledger, time, setting) != 0:
        return False
    # A count that changes now can lift control at once, which shows just after this time.
    if may_change:
        push(calendar, np.nextafter(time, math.inf), 0, LOOK)
    elif has_new_switch(live.ledger, time):
        push(calendar, live.ledger.clock[AWAITED], 0, LOOK)
    return True
