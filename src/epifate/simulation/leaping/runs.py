"""Whole runs: blocks where counts are large, and bursts of single events where they are small.

No random number depends on the output times, the levels or `until`. They only look at the run.
"""

import math

import numpy as np

from epifate.arrays import Floats
from epifate.jit import inlined, kernel
from epifate.simulation.engine import Batch, Request, stopped
from epifate.simulation.leaping.blocks import (
    DOUBTFUL,
    NOTHING,
    bound,
    draw_block,
    fire,
    infections,
    look_inside,
    settle,
)
from epifate.simulation.leaping.native import call_at, stack_stream
from epifate.simulation.leaping.tables import ACTIVE, EVER, Limits, Room, Table
from epifate.simulation.samplers import exponential
from epifate.simulation.streams import Stream, bits, start_stream, uniform

FINISHED, BAD_RATE, UNBOUNDED, EXPLODED, STALLED, TOO_LONG, ENDLESS = range(7)

# A block costs as much as this many single events, and is not worth drawing for fewer.
BLOCK_WORK = 12.0
# The mean number of doubtful candidates in a window, at which blocks hold the most for their cost.
_LOAD = 1.3
_WORK_BETWEEN_CHECKS = 2.0**22
_END_OF_TIME = 1e300


@kernel
def fill_runs(
    table: Table, limits: Limits, room: Room, starts: Floats, batch: Batch, request: Request
) -> int:
    """Run from each row of `starts`, and leave the last state in it. Return why it stopped."""
    for row in range(batch.duration.size):
        for i in range(room.state.size):
            room.state[i] = starts[row, i]
        start_stream(room.stream, request.seed, request.first + row, 0)
        outcome = _run(table, limits, room, batch, request, row)
        if outcome != FINISHED or stopped(request.stop):
            return outcome
        for i in range(room.state.size):
            starts[row, i] = room.state[i]
        batch.final_size[row] = room.state[EVER]
    return FINISHED


@inlined
def _run(table: Table, limits: Limits, room: Room, batch: Batch, request: Request, row: int) -> int:
    x, times, levels, until = room.state, request.times, request.levels, request.until
    key = int(np.int64(bits(room.stream)))
    t = window = gone = work = checked_work = checked_time = 0.0
    shown = passed = period = block = 0
    while True:
        room.clock[0] = t
        passed = _mark_levels(batch, request, row, passed, x[EVER], t)
        if _is_over(limits, x, shown == times.size, until):
            break
        if t >= table.switches[period]:
            period += 1
        constants, switch = table.constants[period], table.switches[period]
        total = call_at(table.rates, (x, t, constants, room.rates))
        if not total >= 0:
            return BAD_RATE
        if (total == 0 and not table.timed and switch == math.inf) or t > _END_OF_TIME:
            if until == math.inf:
                return ENDLESS
            if not limits.follows_infection:
                batch.duration[row] = t
                _show(table, batch, row, x, shown, times.size)
                return FINISHED
            break
        if work > checked_work + _WORK_BETWEEN_CHECKS:
            if stopped(request.stop):
                return FINISHED
            if t <= checked_time * (1 + 1e-12):
                return STALLED
            if work > limits.work:
                return TOO_LONG
            checked_work, checked_time = work, t
        for i in range(x.size + ACTIVE):
            if x[i] > limits.largest_count:
                return EXPLODED

        if window == 0:
            window = 3 * BLOCK_WORK / total if total > 0 else 1e-6
        window = min(window, _END_OF_TIME)
        span = min(window, switch - t)
        sure, doubtful = bound(table, room, constants, t, span)
        load, work = doubtful * span, work + BLOCK_WORK
        if not load < 8 and (table.timed or total * span > 3.1 * BLOCK_WORK):
            if t + span / 2 > t:
                window = span / 2
                continue
            if not doubtful < math.inf:
                return UNBOUNDED

        if not table.timed and not sure * span > BLOCK_WORK * (1 + 0.6 * load):
            _draw_burst(room.stream, room.draws)
            event, window, work = 0, 0.0, work + room.draws.size // 2
            while 2 * event < room.draws.size:
                look = times[shown] if shown < times.size else until
                level = float(levels[passed]) if passed < levels.size else math.inf
                limit, room.clock[1] = min(look, switch), gone
                arguments = (
                    x,
                    constants,
                    table.changes,
                    room.draws,
                    event,
                    room.clock,
                    limit,
                    level,
                )
                event, t = int(call_at(table.burst, arguments)), room.clock[0]
                gone = room.clock[1]
                passed = _mark_levels(batch, request, row, passed, x[EVER], t)
                if event >= 0:
                    if _is_over(limits, x, shown == times.size, until):
                        break
                    continue
                event = -1 - event
                total = call_at(table.rates, (x, t, constants, room.rates))
                if not total >= 0 or (total == 0 and switch == math.inf):
                    break
                if switch <= look:
                    t = switch
                    if switch == math.inf:
                        return ENDLESS
                    break
                if shown == times.size:
                    return _finish(limits, batch, row, x, gone, until)
                shown = _show(table, batch, row, x, shown, shown + 1)
            continue

        window = span * min(max(math.sqrt(_LOAD / load), 0.5), 2.0) if load > 0 else 2 * span
        length, last = draw_block(room, span, doubtful)
        end = switch if length >= switch - t else t + length
        block += 1
        if passed < levels.size:
            reached = x[EVER] + infections(table, room.sure)
            while passed < levels.size and levels[passed] <= reached:
                share = look_inside(table, room, key, block, math.inf, float(levels[passed]))
                if t + share * length <= until:
                    batch.reached[row, passed] = t + share * length
                passed += 1
        while shown < times.size and times[shown] < end:
            look_inside(table, room, key, block, (times[shown] - t) / length, math.inf)
            shown = _show(table, batch, row, room.seen, shown, shown + 1)
        if until < end:
            look_inside(table, room, key, block, (until - t) / length, math.inf)
            for i in range(x.size):
                x[i] = room.seen[i]
            break
        for j in range(room.sure.size):
            fire(table, x, j, room.sure[j])
        room.clock[0] = t = end
        if last == DOUBTFUL:
            if not call_at(table.rates, (x, t, constants, room.rates)) >= 0:
                return BAD_RATE
            last = settle(room, doubtful)
        if last != NOTHING:
            fire(table, x, last, 1)
            gone = t if x[ACTIVE] == 0 and table.changes[last, ACTIVE] < 0 else gone
    _show(table, batch, row, x, shown, times.size)
    return _finish(limits, batch, row, x, gone, until)


@kernel
def _draw_burst(stream: Stream, draws: Floats) -> None:
    """The copy of the stream stays in registers, as no write to `draws` can be a write to it."""
    copy = stack_stream()
    for word in range(4):
        copy[word] = stream[word]
    for k in range(draws.size // 2):
        draws[2 * k] = exponential(copy)
        draws[2 * k + 1] = uniform(copy)
    for word in range(4):
        stream[word] = copy[word]


@inlined
def _is_over(limits: Limits, state: Floats, all_shown: bool, until: float) -> bool:
    """Whether infection is gone, and nothing that is asked for can change any more."""
    if state[ACTIVE] > 0 or not limits.follows_infection:
        return False
    return until == math.inf or (all_shown and not limits.may_return)


@inlined
def _finish(
    limits: Limits, batch: Batch, row: int, state: Floats, gone: float, until: float
) -> int:
    over = limits.follows_infection and state[ACTIVE] == 0
    batch.duration[row] = gone if over else until
    batch.censored[row] = not over
    return FINISHED


@inlined
def _mark_levels(
    batch: Batch, request: Request, row: int, passed: int, infected: float, time: float
) -> int:
    while passed < request.levels.size and request.levels[passed] <= infected:
        batch.reached[row, passed] = time
        passed += 1
    return passed


@kernel
def _show(table: Table, batch: Batch, row: int, state: Floats, first: int, end: int) -> int:
    """Write `state` as the outputs at the times from `first` up to `end`, and return `end`."""
    readout, variables = table.readout, batch.counts.shape[1]
    for output in range(variables + batch.infected_by_group.shape[2] if first < end else 0):
        value = table.offsets[output]
        for k in range(readout.starts[output], readout.starts[output + 1]):
            value += readout.values[k] * state[readout.columns[k]]
        for time in range(first, end):
            if output < variables:
                batch.counts[row, output, time] = value
            else:
                batch.infected_by_group[row, time, output - variables] = value
    return end
