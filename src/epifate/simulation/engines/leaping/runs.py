"""Advancing runs: blocks where counts are large, and bursts of single events where they are small.

No random number depends on the output times, the levels or `until`. They only look at the run.
What a run drew beyond `until` is thrown away. It is Markov, so going on from its counts with fresh
draws gives the law of a run that never paused.
"""

import math

import numpy as np

from epifate.arrays import Floats
from epifate.jit import inner, kernel
from epifate.simulation.engines import board as boards
from epifate.simulation.engines.board import ISOLATION, Board
from epifate.simulation.engines.engine import Batch, Request, stopped
from epifate.simulation.engines.leaping.blocks import (
    DOUBTFUL,
    NOTHING,
    bound,
    draw_block,
    fire,
    infections,
    look_inside,
    settle,
)
from epifate.simulation.engines.leaping.collectors import output_of, show
from epifate.simulation.engines.leaping.native import call_at, stack_stream
from epifate.simulation.engines.leaping.tables import (
    ACTIVE,
    EVER,
    CompiledModel,
    Limits,
    Scratch,
    State,
)
from epifate.simulation.engines.tally import mark_levels
from epifate.simulation.random.samplers import exponential
from epifate.simulation.random.streams import Stream, bits, uniform

FINISHED, BAD_RATE, UNBOUNDED, EXPLODED, STALLED, TOO_LONG, ENDLESS = range(7)

# A block costs as much as this many single events, and is not worth drawing for fewer.
BLOCK_WORK = 12.0
# The mean number of doubtful candidates in a window, at which blocks hold the most for their cost.
_LOAD = 1.3
_WORK_BETWEEN_CHECKS = 2.0**22
_END_OF_TIME = 1e300


@kernel
def advance_runs(
    compiled: CompiledModel,
    board: Board | None,
    limits: Limits,
    scratch: Scratch,
    state: State,
    start: float,
    batch: Batch,
    request: Request,
) -> int:
    """Take each run of `state` from the time `start` to `request.until`. Return why it stopped.

    With a `board`, the state starts with its factor on each setting, and the share not isolated.
    """
    for row in range(len(state.counts)):
        for i in range(scratch.state.size):
            scratch.state[i] = state.counts[row, i]
        for word in range(4):
            scratch.stream[word] = state.streams[row, word]
        if board is not None:
            boards.reset(board, batch, request, row, start)
            _copy_control(board, scratch.state)
        outcome = _run(compiled, board, limits, scratch, state, start, batch, request, row)
        if board is not None:
            _watch(compiled, board, scratch.state)
            end = state.ended[row] if limits.imports_until <= request.until else math.nan
            boards.close(board, batch, request, row, end if end == end else math.inf)
            outcome = STALLED if boards.is_flipping(board) else outcome
        if outcome != FINISHED or stopped(request.stop):
            return outcome
        for i in range(scratch.state.size):
            state.counts[row, i] = scratch.state[i]
        for word in range(4):
            state.streams[row, word] = scratch.stream[word]
    return FINISHED


@inner
def _run(
    compiled: CompiledModel,
    board: Board | None,
    limits: Limits,
    scratch: Scratch,
    state: State,
    start: float,
    batch: Batch,
    request: Request,
    row: int,
) -> int:
    x, times, levels, until = scratch.state, request.times, request.levels, request.until
    key, own = int(np.int64(bits(scratch.stream))), min(row, len(state.constants) - 1)
    t = checked_time = start
    gone, window = state.ended[row], state.windows[row]
    work = checked_work = 0.0
    shown = passed = period = block = 0
    still = False
    while True:
        scratch.clock[0] = t
        passed = mark_levels(batch, request, row, passed, x[EVER], t)
        gap = due = math.inf
        if board is not None:
            _watch(compiled, board, x)
            if boards.settle(board, batch, request, row, t):
                _copy_control(board, x)
            gap, due = boards.least_gap(board), boards.next_due(board)
        if _is_over(limits, x, shown == times.size, until, t):
            break
        while t >= compiled.switches[period] and period + 1 < compiled.switches.size:
            period += 1
        constants, switch = state.constants[own, period], min(compiled.switches[period], due)
        timed = compiled.timed and compiled.timed_span[0] <= t < compiled.timed_span[1]
        total = call_at(compiled.rates, (x, t, constants, scratch.rates))
        if not total >= 0:
            return BAD_RATE
        if (total == 0 and not timed and switch == math.inf) or t > _END_OF_TIME:
            if until == math.inf:
                return ENDLESS
            still = not limits.follows_infection
            gone = t if still and (t > start or math.isnan(gone)) else gone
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
        if board is not None and total > 0:
            span = min(span, max(gap / 2, 0.45) / total)
        sure, doubtful = bound(compiled, scratch, constants, t, span)
        # A block's sure events must leave every count short of its level.
        if board is not None and scratch.caps.sum() >= gap and (timed or sure * span > BLOCK_WORK):
            window = span / 2
            continue
        load, work = doubtful * span, work + BLOCK_WORK
        if not load < 8 and (timed or total * span > 3.1 * BLOCK_WORK):
            if t + span / 2 > t:
                window = span / 2
                continue
            if not doubtful < math.inf:
                return UNBOUNDED

        if not timed and not sure * span > BLOCK_WORK * (1 + 0.6 * load):
            # A burst that is no longer than the gap can reach a level only with its last event.
            event = int(max(scratch.draws.size // 2 - gap, 0))
            _draw_burst(scratch.stream, scratch.draws[2 * event :])
            window, work = 0.0, work + scratch.draws.size // 2
            while 2 * event < scratch.draws.size:
                look = times[shown] if shown < times.size else until
                level = float(levels[passed]) if passed < levels.size else math.inf
                limit, scratch.clock[1] = min(look, switch), gone
                tables = (x, constants, compiled.changes, scratch.draws)
                arguments = (*tables, event, scratch.clock, limit, level)
                event, t = int(call_at(compiled.burst, arguments)), scratch.clock[0]
                gone = scratch.clock[1]
                passed = mark_levels(batch, request, row, passed, x[EVER], t)
                if event >= 0:
                    if _is_over(limits, x, shown == times.size, until, t):
                        break
                    continue
                event = -1 - event
                total = call_at(compiled.rates, (x, t, constants, scratch.rates))
                if not total >= 0 or (total == 0 and switch == math.inf):
                    break
                if switch <= look:
                    t = switch
                    if switch == math.inf:
                        return ENDLESS
                    break
                if shown == times.size:
                    return _pause(limits, state, row, x, gone, window)
                shown = show(compiled, batch, row, x, shown, shown + 1)
            continue

        window = span * min(max(math.sqrt(_LOAD / load), 0.5), 2.0) if load > 0 else 2 * span
        length, last = draw_block(scratch, span, doubtful)
        end = switch if length >= switch - t else t + length
        block += 1
        if passed < levels.size:
            reached = x[EVER] + infections(compiled, scratch.sure)
            while passed < levels.size and levels[passed] <= reached:
                share = look_inside(compiled, scratch, key, block, math.inf, float(levels[passed]))
                if t + share * length <= until:
                    batch.reached[row, passed] = t + share * length
                passed += 1
        while shown < times.size and times[shown] < end:
            look_inside(compiled, scratch, key, block, (times[shown] - t) / length, math.inf)
            shown = show(compiled, batch, row, scratch.seen, shown, shown + 1)
        if until < end:
            look_inside(compiled, scratch, key, block, (until - t) / length, math.inf)
            for i in range(x.size):
                x[i] = scratch.seen[i]
            break
        for j in range(scratch.sure.size):
            fire(compiled, x, j, scratch.sure[j])
        scratch.clock[0] = t = end
        if last == DOUBTFUL:
            if not call_at(compiled.rates, (x, t, constants, scratch.rates)) >= 0:
                return BAD_RATE
            last = settle(scratch, doubtful)
        if last != NOTHING:
            fire(compiled, x, last, 1)
            gone = t if x[ACTIVE] == 0 and compiled.changes[last, ACTIVE] < 0 else gone
    show(compiled, batch, row, x, shown, times.size)
    _pause(limits, state, row, x, gone, window)
    state.ended[row] = gone if still else state.ended[row]
    return FINISHED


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


@inner
def _watch(compiled: CompiledModel, board: Board, state: Floats) -> None:
    """Give the board the variables of this state."""
    for variable in range(board.counts.size):
        count = output_of(compiled, state, variable)
        if count != board.counts[variable]:
            board.counts[variable] = count
            boards.note_change(board)


@inner
def _copy_control(board: Board, state: Floats) -> None:
    for setting in range(board.factors.size):
        state[setting] = board.factors[setting]
    state[board.factors.size] = 1 - board.state[ISOLATION]


@inner
def _is_over(limits: Limits, state: Floats, all_shown: bool, until: float, time: float) -> bool:
    """Whether infection is gone, and nothing that is asked for can change any more."""
    if state[ACTIVE] > 0 or not limits.follows_infection or time < limits.imports_until:
        return False
    return until == math.inf or (all_shown and not limits.goes_on)


@inner
def _pause(limits: Limits, state: State, row: int, x: Floats, gone: float, window: float) -> int:
    state.ended[row] = gone if limits.follows_infection and x[ACTIVE] == 0 else math.nan
    state.windows[row] = window
    return FINISHED
