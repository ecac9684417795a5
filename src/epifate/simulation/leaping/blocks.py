"""One block of events: bound the rates, draw the events that are sure, and look inside.

While the state stays in a box, transition `j` has a rate from `least[j]` to `most[j]`. It is then
the sum of a Poisson process of rate `least[j]`, whose events are *sure*, and of a thinned one of
rate `most[j] - least[j]`, whose candidates are *doubtful*. A block ends at the first doubtful
candidate, at the first sure event past a cap, or at the end of its window, so it never leaves
the box. Given all that, its sure events are uniform in it.
"""

import math

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.jit import inlined, kernel
from epifate.simulation.leaping.native import call_at
from epifate.simulation.leaping.tables import EVER, Room, Table
from epifate.simulation.samplers import binomial, exponential, gamma, poisson
from epifate.simulation.streams import Stream, bits, start_stream, uniform

# What ends a block, if not the sure event of a transition, which goes by its index.
NOTHING, DOUBTFUL = -1, -2

# Halving a block this often tells apart any two times in it.
_DEPTH = 52
_LARGEST_MEAN = 1e14


@inlined
def bound(
    table: Table, room: Room, constants: Floats, start: float, window: float
) -> tuple[float, float]:
    """Cap the transitions from `room.rates`, and return the sure rate and the doubtful rate.

    The doubtful rate is NaN if the box may hold a rate that is not allowed.
    """
    for j in range(room.caps.size):
        mean = min(room.rates[j] * window, _LARGEST_MEAN)
        room.caps[j] = int(mean + 2 * math.sqrt(mean)) if mean >= 0.5 else 0
    while not _fit_box(table, room):
        pass
    call_at(
        table.bounds, (room.low, room.high, start, start + window, constants, room.least, room.most)
    )
    sure = doubtful = lowest = 0.0
    for j in range(room.caps.size):
        least = room.least[j]
        lowest = min(lowest, least)
        # Multiplying keeps a NaN.
        room.least[j] = least = (least > 0) * (room.caps[j] > 0) * least
        sure += least
        doubtful += room.most[j] - least
    return sure, math.nan if lowest < 0 and sure > 0 else doubtful


@inlined
def _fit_box(table: Table, room: Room) -> bool:
    """Find the box. If it nears an empty compartment, make all that drains it doubtful."""
    moves, fits = table.moves, True
    for i in range(room.state.size):
        room.low[i] = room.high[i] = room.state[i]
    for j in range(room.caps.size):
        for k in range(moves.starts[j], moves.starts[j + 1]):
            i, shift = moves.columns[k], moves.values[k] * room.caps[j]
            if shift < 0:
                room.low[i] += shift
                fits &= room.low[i] >= table.floors[i]
            else:
                room.high[i] += shift
    if not fits:
        for j in range(room.caps.size):
            for k in range(moves.starts[j], moves.starts[j + 1]):
                i = moves.columns[k]
                if moves.values[k] < 0 and room.low[i] < table.floors[i]:
                    room.caps[j] = 0
    return fits


@inlined
def draw_block(room: Room, window: float, doubtful: float) -> tuple[float, int]:
    """Fill `room.sure`, and return the length of the block and what ends it."""
    stream, length, last = room.stream, window, NOTHING
    wait = exponential(stream)
    if wait < doubtful * window:
        length, last = min(wait / doubtful, window), DOUBTFUL
    for j in range(room.caps.size):
        cap = room.caps[j]
        count = poisson(stream, room.least[j] * length) if cap else 0
        if count > cap:
            # Event `cap + 1` of `count` uniform ones comes at a beta share of the block.
            before = gamma(stream, cap + 1.0)
            share = before / (before + gamma(stream, float(count - cap)))
            for earlier in range(j):
                room.sure[earlier] = binomial(stream, room.sure[earlier], share)
            length, last, count = length * share, j, cap
        room.sure[j] = count
    return length, last


@inlined
def settle(room: Room, doubtful: float) -> int:
    """The transition that a doubtful candidate fires at `room.rates`, or `NOTHING`."""
    left = uniform(room.stream) * doubtful
    for j in range(room.rates.size):
        left -= room.rates[j] - room.least[j]
        if left < 0 < room.rates[j]:
            return j
    return NOTHING


@inlined
def fire(table: Table, state: Floats, j: int, count: int) -> None:
    moves = table.moves
    for k in range(moves.starts[j], moves.starts[j + 1]):
        state[moves.columns[k]] += moves.values[k] * count


@inlined
def infections(table: Table, counts: Ints) -> float:
    total = 0.0
    for j in range(counts.size):
        total += table.changes[j, EVER] * counts[j]
    return total


@kernel
def look_inside(
    table: Table, room: Room, key: int, block: int, share: float, level: float
) -> float:
    """Go to the `share` of the block, or to where `level` are infected, whichever is finite.

    It leaves the state there in `room.seen`, and returns the share. Each half of a part of the
    block takes its events by a stream of that part's own, so all looks see one and the same run.
    """
    for i in range(room.state.size):
        room.seen[i] = room.state[i]
    left = 0
    for j in range(room.sure.size):
        room.inside[j] = room.sure[j]
        left += room.sure[j]
    part, start, width = 1, 0.0, 1.0
    while left and part < 1 << _DEPTH:
        start_stream(room.side, key, block, part)
        for j in range(room.sure.size):
            room.early[j] = _half(room.side, room.inside[j])
        width /= 2
        later = share >= start + width
        if share == math.inf:
            later = room.seen[EVER] + infections(table, room.early) < level
        part, start, left = 2 * part + later, start + later * width, 0
        for j in range(room.sure.size):
            if later:
                fire(table, room.seen, j, room.early[j])
            room.inside[j] = room.inside[j] - room.early[j] if later else room.early[j]
            left += room.inside[j]
    return start + width


@inlined
def _half(stream: Stream, count: int) -> int:
    """Binomial with chance 1/2: for a small count, the ones among so many random bits."""
    if not 0 < count <= 64:
        return binomial(stream, count, 0.5) if count else 0
    word, ones = bits(stream) >> np.uint64(64 - count), 0
    while word:
        word &= word - np.uint64(1)
        ones += 1
    return ones
