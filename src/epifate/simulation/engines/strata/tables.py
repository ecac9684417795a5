"""The graph of a model's rates, and the state of one run on it, as the kernel takes them.

A node is a count, a function of the time, a term, a sum or a rate. Each comes after its inputs, so
counts are first, and rates are last: the transitions in their order, and then the bundles.
Arrays of records keep what one event needs close together.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epifate.arrays import Floats
from epifate.simulation.engines.leaping.tables import Rows
from epifate.simulation.random.streams import Stream, new_stream

Records = NDArray[Any]
Indices = NDArray[np.uint32]

# A member is a transition with no bounds of its own: the rate of its bundle stands for it.
COUNT, CLOCK, TERM, SUM, RATE, MEMBER = range(6)
# A look at a rate goes through a sum only if its tier is that of the look, or lower.
NEAR, FAR, RELAYED = range(3)

# The children of an entry in the tree of weights: one line of the cache.
BRANCHES = 8
MOST_LEAPS = 100_000
# The log is read once it has so many entries, and so many more for each leap under way.
LEAST_LOG, LOG_BY_LEAP = 2048, 16
# Nodes are put back between runs in groups of 2 to this power.
GROUP_BITS = 3
AHEAD = 8


def _record(*fields: tuple[str, str]) -> np.dtype[Any]:
    return np.dtype(list(fields), align=True)


# A node's inputs, users, moves and members run up to the first of the next node's.
LINK = _record(
    ("function", "i8"),
    ("inputs", "u4"),
    ("users", "u4"),
    ("moves", "u4"),
    ("members", "u4"),
    ("constants", "u4"),
    ("floor", "u4"),  # of a count: the most that an event needs of it, and at least 1
    ("place", "i4"),  # of a count of infected hosts, and else -1
    ("kind", "u1"),
    ("tier", "u1"),
    ("is_infected", "u1"),
    ("is_case", "u1"),
)
# Listed under the rate with its count as `node`, and under the count with its rate.
MOVE = _record(("node", "u4"), ("change", "i4"), ("need", "i4"))
NODE = _record(
    # The bounds that users rely on.
    ("low", "f8"),
    ("high", "f8"),
    # They must hold these: what a count may be by its leaps, or a sum by the bounds of its inputs.
    ("inner_low", "f8"),
    ("inner_high", "f8"),
    ("count", "f8"),  # or of a rate, its events so far
    ("sure", "f8"),  # the part of a rate that its leap has taken
    ("slack", "f8"),  # the relative width of the bounds, or a clock's window
    ("slot", "i4"),  # in the agenda, or -1
    ("leaps", "i4"),  # those under way that change a count
    ("seen_low", "f8"),
    ("seen_high", "f8"),
    ("stamp", "i8"),  # the last look that came here
    ("doubt", "f8"),  # the width as that look found it
    ("horizon", "f8"),  # how long a count takes to use up its bounds
    ("blame", "f8"),
    ("looks", "f8"),  # the work that the bounds have caused by being wide
    ("upkeep", "f4"),  # and by being narrow
    ("is_queued", "u1"),
    ("is_tight", "u1"),  # the next bounds are to have no slack
)
# A clock's window ends when it is `due`. A leap then has its last event, after `left` more.
APPOINTMENT = _record(("due", "f8"), ("since", "f8"), ("left", "i8"), ("node", "u4"))
# `count` events of one rate, uniform between two times that may be the same.
ENTRY = _record(("since", "f8"), ("time", "f8"), ("count", "f8"), ("node", "u4"))
NOW = _record(
    ("time", "f8"),
    ("work", "f8"),  # in nanoseconds, as reckoned and never as measured
    ("stamp", "i8"),
    ("looks", "i8"),
    ("guessed", "i8"),
    ("head", "i8"),
    ("tail", "i8"),
    ("appointments", "i8"),
    ("leaps", "i8"),
    ("logged", "i8"),
    ("occupied", "i8"),  # infected compartments that hold anyone
    # As of `until`: whether any do, and when that last changed.
    ("goes_on", "i8"),
    ("ended", "f8"),
    # What the readers of the log have come to.
    ("key", "i8"),
    ("read", "i8"),
    ("read_time", "f8"),
    ("shown", "i8"),
    ("passed", "i8"),
    ("infected", "f8"),
    # After a failure.
    ("faulty", "i8"),
)


class Graph(NamedTuple):
    """What no run changes. `links` has one more record than there are nodes."""

    links: Records
    inputs: Indices
    input_weights: Floats
    users: Indices
    user_weights: Floats
    moves: Records
    members: Indices
    shares: Floats  # of a bundle's rate, in this member and those before it
    constants: Floats
    first_rate: int
    first_leaf: int  # where the rates start in the tree of weights


class Readout(NamedTuple):
    """Each output from the `count` of the nodes: the variables, the tallies, then the places."""

    rows: Rows
    offsets: Floats
    first_place: int


class Run(NamedTuple):
    """One thread's run."""

    now: Records
    nodes: Records
    weights: Floats
    before: Floats  # the weight of an entry's earlier siblings
    agenda: Records
    queue: Indices  # a ring of the nodes whose bounds are to be renewed
    log: Records
    visited: Indices
    path: Indices
    touched: NDArray[np.uint8]
    arrival: Floats
    ends: Floats
    ahead: Floats  # a ring of uniform numbers for the candidates to come
    guesses: Indices  # and the rates that they are likely to pick
    stream: Stream
    side: Stream

    @classmethod
    def of(cls, graph: Graph, places: int) -> "Run":
        size, kinds = graph.links.size - 1, graph.links["kind"]
        rates = size - graph.first_rate
        leaps, tree = min(rates, MOST_LEAPS), graph.first_leaf + -(-rates // BRANCHES) * BRANCHES
        # One step of a run logs each leap at most once, and so does the reading.
        entries = LEAST_LOG + (LOG_BY_LEAP + 3) * leaps + 2
        return cls(
            now=np.zeros(1, NOW),
            nodes=_aligned(size, NODE),
            weights=_aligned(tree, np.dtype(float)),
            before=_aligned(tree, np.dtype(float)),
            agenda=np.zeros(leaps + int((kinds == CLOCK).sum()) + 1, APPOINTMENT),
            queue=np.zeros(1 << size.bit_length(), np.uint32),
            log=np.zeros(entries, ENTRY),
            visited=np.zeros(max(size, entries), np.uint32),
            path=np.zeros(2 * size, np.uint32),
            touched=np.zeros((size >> GROUP_BITS) + 1, np.uint8),
            arrival=np.full(places, np.nan),
            ends=np.zeros(2),
            ahead=np.zeros(AHEAD),
            guesses=np.zeros(AHEAD, np.uint32),
            stream=new_stream(),
            side=new_stream(),
        )

    def twin(self, graph: Graph) -> "Run":
        """Another at the same start. Scratch space is not copied, and so takes no memory yet."""
        twin = Run.of(graph, self.arrival.size)
        for name in ("now", "nodes", "weights", "before"):
            getattr(twin, name).view(np.uint8)[:] = getattr(self, name).view(np.uint8)
        return twin


def _aligned(size: int, kind: np.dtype[Any]) -> Records:
    """Zeros that start with a line of the cache."""
    room = np.zeros(size * kind.itemsize + 128, np.uint8)
    return room[-room.ctypes.data % 128 :][: size * kind.itemsize].view(kind)
