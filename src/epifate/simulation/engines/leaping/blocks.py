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
from epifate.simulation.engines.leaping.native import call_at
from epifate.simulation.engines.leaping.tables import EVER, CompiledModel, Scratch
from epifate.simulation.random.samplers import binomial, exponential, gamma, poisson
from epifate.simulation.random.streams import Stream, bits, start_stream, uniform

# What ends a block, if not the sure event of a transition, which goes by its index.
NOTHING, DOUBTFUL = -1, -2

# Halving a block this often tells apart any two times in it.
DEPTH = 52
_LARGEST_MEAN = 1e14


@inlined
def bound(
    compiled: CompiledModel, scratch: Scratch, constants: Floats, start: float, window: float
) -> tuple[float, float]:
    """Cap the transitions from `scratch.rates`, and return the sure rate and the doubtful rate.

    The doubtful rate is NaN if the box may hold a rate that is not allowed.
    """
    for j in range(scratch.caps.size):
        mean = min(scratch.rates[j] * window, _LARGEST_MEAN)
        scratch.caps[j] = int(mean + 2 * math.sqrt(mean)) if mean >= 0.5 else 0
    while not _fit_box(compiled, scratch):
        pass
    call_at(
        compiled.bounds,
        (scratch.low, scratch.high, start, start + window, constants, scratch.least, scratch.most),
    )
    sure = doubtful = lowest = 0.0
    for j in range(scratch.caps.size):
        least = scratch.least[j]
        lowest = min(lowest, least)
        # Multiplying keeps a NaN.
        scratch.least[j] = least = (least > 0) * (scratch.caps[j] > 0) * least
        sure += least
        doubtful += scratch.most[j] - least
    return sure, math.nan if lowest < 0 and sure > 0 else doubtful


@inlined
def _fit_box(compiled: CompiledModel, scratch: Scratch) -> bool:
    """Find the box. If it nears an empty compartment, make all that drains it doubtful."""
    moves, fits = compiled.moves, True
    for i in range(scratch.state.size):
        scratch.low[i] = scratch.high[i] = scratch.state[i]
    for j in range(scratch.caps.size):
        for k in range(moves.starts[j], moves.starts[j + 1]):
            i, shift = moves.columns[k], moves.values[k] * scratch.caps[j]
            if shift < 0:
                scratch.low[i] += shift
                fits &= scratch.low[i] >= compiled.floors[i]
            else:
                scratch.high[i] += shift
    if not fits:
        for j in range(scratch.caps.size):
            for k in range(moves.starts[j], moves.starts[j + 1]):
                i = moves.columns[k]
                if moves.values[k] < 0 and scratch.low[i] < compiled.floors[i]:
                    scratch.caps[j] = 0
    return fits


@inlined
def draw_block(scratch: Scratch, window: float, doubtful: float) -> tuple[float, int]:
    """Fill `scratch.sure`, and return the length of the block and what ends it."""
    stream, length, last = scratch.stream, window, NOTHING
    wait = exponential(stream)
    if wait < doubtful * window:
        length, last = min(wait / doubtful, window), DOUBTFUL
    for j in range(scratch.caps.size):
        cap = scratch.caps[j]
        count = poisson(stream, scratch.least[j] * length) if cap else 0
        if count > cap:
            # Event `cap + 1` of `count` uniform ones comes at a beta share of the block.
            before = gamma(stream, cap + 1.0)
            share = before / (before + gamma(stream, float(count - cap)))
            for earlier in range(j):
                scratch.sure[earlier] = binomial(stream, scratch.sure[earlier], share)
            length, last, count = length * share, j, cap
        scratch.sure[j] = count
    return length, last


@inlined
def settle(scratch: Scratch, doubtful: float) -> int:
    """The transition that a doubtful candidate fires at `scratch.rates`, or `NOTHING`."""
    left = uniform(scratch.stream) * doubtful
    for j in range(scratch.rates.size):
        left -= scratch.rates[j] - scratch.least[j]
        if left < 0 < scratch.rates[j]:
            return j
    return NOTHING


@inlined
def fire(compiled: CompiledModel, state: Floats, j: int, count: int) -> None:
    moves = compiled.moves
    for k in range(moves.starts[j], moves.starts[j + 1]):
        state[moves.columns[k]] += moves.values[k] * count


@inlined
def infections(compiled: CompiledModel, counts: Ints) -> float:
    total = 0.0
    for j in range(counts.size):
        total += compiled.changes[j, EVER] * counts[j]
    return total


@kernel
def look_inside(
    compiled: CompiledModel, scratch: Scratch, key: int, block: int, share: float, level: float
) -> float:
    """Go to the `share` of the block, or to where `level` are infected, whichever is finite.

    It leaves the state there in `scratch.seen`, and returns the share. Each half of a part of the
    block takes its events by a stream of that part's own, so all looks see one and the same run.
    """
    for i in range(scratch.state.size):
        scratch.seen[i] = scratch.state[i]
    left = 0
    for j in range(scratch.sure.size):
        scratch.inside[j] = scratch.sure[j]
        left += scratch.sure[j]
    part, start, width = 1, 0.0, 1.0
    while left and part < 1 << DEPTH:
        start_stream(scratch.side, key, block, part)
        for j in range(scratch.sure.size):
            scratch.early[j] = half(scratch.side, scratch.inside[j])
        width /= 2
        later = share >= start + width
        if share == math.inf:
            later = scratch.seen[EVER] + infections(compiled, scratch.early) < level
        part, start, left = 2 * part + later, start + later * width, 0
        for j in range(scratch.sure.size):
            if later:
                fire(compiled, scratch.seen, j, scratch.early[j])
            scratch.inside[j] = scratch.inside[j] - scratch.early[j] if later else scratch.early[j]
            left += scratch.inside[j]
    return start + width


@inlined
def half(stream: Stream, count: int) -> int:
    """Binomial with chance 1/2: for a small count, the ones among so many random bits."""
    if not 0 < count <= 64:
        return binomial(stream, count, 0.5) if count else 0
    word, ones = bits(stream) >> np.uint64(64 - count), 0
    while word:
        word &= word - np.uint64(1)
        ones += 1
    return ones
