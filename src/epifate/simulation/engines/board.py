"""The switchboard of a run: which triggers wait, which are in force, and what they do together.

An engine calls `settle` after the counts have changed, and at each time that `next_due` gives.
"""

import math
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.errors import InputError
from epifate.jit import apart, inner
from epifate.models.epidemic import Epidemic
from epifate.models.triggers import BY_TIME, END, START, Triggers
from epifate.simulation.engines.engine import Batch, Request
from epifate.simulation.engines.tally import slot_of
from epifate.simulation.random.durations import last_at_most

_WAITING, _STARTING, _IN_FORCE, _ENDING, _OVER = range(5)
# The entries of `Board.state`. `FLIPPING` is 1 more than the trigger that flips without end.
_NEXT_DUE, ISOLATION, _RESTRICTED_SINCE, _FLIPS, FLIPPING, _ENTRIES = range(6)
# The columns of `Batch.triggers`.
FIRST_START, STARTS = range(2)
# With no count changing in between, this many switches are without end.
MOST_FLIPS = 100_000


class Board(NamedTuple):
    """One thread's own. `factors` are by setting, and leave out the interventions with times."""

    triggers: Triggers
    # From each time on, how long those with times have restricted contacts, and whether they do.
    scheduled: Floats
    phases: Ints
    dues: Floats
    factors: Floats
    counts: Floats  # by variable
    state: Floats

    @classmethod
    def of(cls, model: Epidemic) -> "Board":
        triggers, schedule = model.triggers, model.schedule
        count, settings = triggers.factors.shape
        so_far = schedule.time_restricted(schedule.starts)
        return cls(
            triggers,
            np.array([schedule.starts, so_far, schedule.restricted], float),
            np.zeros(count, np.int64),
            np.zeros(count),
            np.ones(settings),
            np.zeros(len(model.variables)),
            np.zeros(_ENTRIES),
        )

    def require_settled(self, model: Epidemic) -> None:
        if flipping := int(self.state[FLIPPING]):
            raise InputError(
                f"the trigger flips without end: it switched {MOST_FLIPS:,} times while no count "
                "changed. Wanted an `end` that cannot hold while its `start` does, a `delay`, or "
                "a longer `lasts`",
                ("interventions", list(model.triggered)[flipping - 1]),
            )


@apart
def reset(board: Board, batch: Batch, request: Request, row: int, time: float) -> None:
    """For a run that starts at `time`. No level is read yet, as its first cases are to come."""
    triggers = board.triggers
    for k in range(board.phases.size):
        is_timed = triggers.variables[k, START] == BY_TIME
        board.phases[k] = _STARTING if is_timed else _WAITING
        board.dues[k] = triggers.delays[k, START] if is_timed else math.inf
        batch.triggers[row, k, FIRST_START] = math.nan
        if board.dues[k] <= time:
            board.phases[k], board.dues[k] = _IN_FORCE, math.inf
            _note(batch, request, row, k, time, 1)
    board.state[_RESTRICTED_SINCE], board.state[_FLIPS] = math.inf, 0
    _add_up(board, batch, row, time, math.inf)


@inner
def next_due(board: Board) -> float:
    return float(board.state[_NEXT_DUE])


@inner
def is_flipping(board: Board) -> bool:
    return bool(board.state[FLIPPING] != 0)


@inner
def note_change(board: Board) -> None:
    """A count has changed, so the switches before were not without end."""
    board.state[_FLIPS] = 0


@inner
def _gap(board: Board, k: int) -> float:
    """How far the count that a trigger watches is from its level, or `inf` if it watches none."""
    triggers, phase = board.triggers, board.phases[k]
    side = START if phase == _WAITING else END
    if (phase != _WAITING and phase != _IN_FORCE) or triggers.variables[k, side] == BY_TIME:
        return math.inf
    count = board.counts[triggers.variables[k, side]]
    return float(triggers.signs[k, side] * (triggers.levels[k, side] - count))


@inner
def least_gap(board: Board) -> float:
    """No fewer events than this can bring a count to a level."""
    gap = math.inf
    for k in range(board.phases.size):
        gap = min(gap, _gap(board, k))
    return gap


@inner
def settle(board: Board, batch: Batch, request: Request, row: int, time: float) -> bool:
    """Make the switches that the counts and the time call for, and say whether there were any."""
    if time < next_due(board) and least_gap(board) > 0:
        return False
    _switch(board, batch, request, row, time)
    return True


@apart
def _switch(board: Board, batch: Batch, request: Request, row: int, time: float) -> None:
    triggers, phases, dues = board.triggers, board.phases, board.dues
    for k in range(phases.size):
        while phases[k] != _OVER and (dues[k] <= time or _gap(board, k) <= 0):
            phase, closes = phases[k], triggers.closes[k]
            if phase <= _STARTING and time >= closes:
                phases[k], dues[k] = _OVER, math.inf
            elif phase == _WAITING:
                phases[k], dues[k] = _STARTING, time + triggers.delays[k, START]
            elif phase == _STARTING:
                is_timed = triggers.variables[k, END] == BY_TIME
                phases[k] = _IN_FORCE
                dues[k] = min(time + triggers.delays[k, END], closes) if is_timed else math.inf
                _note(batch, request, row, k, time, 1)
            elif phase == _IN_FORCE and dues[k] > time:
                phases[k], dues[k] = _ENDING, time + triggers.delays[k, END]
            else:
                phases[k], dues[k] = _WAITING if triggers.repeats[k] else _OVER, math.inf
                _note(batch, request, row, k, time, -1)
                board.state[_FLIPS] += 1
                if board.state[_FLIPS] > MOST_FLIPS:
                    board.state[FLIPPING], phases[k] = k + 1, _OVER
    _add_up(board, batch, row, time, request.until)


@inner
def _note(batch: Batch, request: Request, row: int, k: int, time: float, change: int) -> None:
    if change > 0 and time <= request.until:
        batch.triggers[row, k, STARTS] += 1
        if batch.triggers[row, k, STARTS] == 1:
            batch.triggers[row, k, FIRST_START] = time
    slot = slot_of(request.times, time)
    if slot < request.times.size:
        batch.in_force[row, slot, k] += change


@apart
def _add_up(board: Board, batch: Batch, row: int, time: float, until: float) -> None:
    triggers, free, due, restricts = board.triggers, 1.0, math.inf, False
    for setting in range(board.factors.size):
        board.factors[setting] = 1.0
    for k in range(board.phases.size):
        due = min(due, board.dues[k])
        if _IN_FORCE <= board.phases[k] <= _ENDING:
            free *= 1 - triggers.isolation[k]
            restricts |= triggers.restricts[k]
            for setting in range(board.factors.size):
                board.factors[setting] *= triggers.factors[k, setting]
    _count_restriction(board, batch, row, min(time, until))
    board.state[_RESTRICTED_SINCE] = time if restricts else math.inf
    board.state[_NEXT_DUE], board.state[ISOLATION] = due, 1 - free


@inner
def _count_restriction(board: Board, batch: Batch, row: int, time: float) -> None:
    """Add the time in which only a trigger restricted contacts."""
    since = board.state[_RESTRICTED_SINCE]
    if since < time:
        batch.restricted[row] += time - since - _scheduled(board, time) + _scheduled(board, since)


@inner
def _scheduled(board: Board, time: float) -> float:
    table = board.scheduled
    period = last_at_most(table[0], time)
    return float(table[1, period] + table[2, period] * (time - table[0, period]))


@apart
def catch_up(board: Board, batch: Batch, request: Request, row: int, time: float) -> None:
    """Make the switches that fall due by `time`, while the counts stay as they are."""
    while next_due(board) <= time and next_due(board) < math.inf:
        _switch(board, batch, request, row, next_due(board))


@apart
def close(board: Board, batch: Batch, request: Request, row: int, end: float) -> None:
    """After a run's last event, what is due still happens. What is never lifted counts to `end`."""
    catch_up(board, batch, request, row, request.until)
    is_lifted = next_due(board) < math.inf
    _count_restriction(board, batch, row, request.until if is_lifted else min(end, request.until))
    for slot in range(1, request.times.size):
        for k in range(board.phases.size):
            batch.in_force[row, slot, k] += batch.in_force[row, slot - 1, k]
