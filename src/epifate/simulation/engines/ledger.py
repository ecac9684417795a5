"""What an engine with a calendar keeps while control, imports or outcomes follow the run itself.

Control is then unknown when a contact is scheduled, so it is applied when the contact comes.
Onsets, removals and outcomes become events, as far as a trigger or a capacity needs their counts in
order.
"""

import math
from typing import NamedTuple

import numpy as np

from epifate.arrays import Bools, Floats, Ints
from epifate.jit import apart, inner
from epifate.laws.families import Constant
from epifate.models.epidemic import Epidemic
from epifate.models.outcomes import NO_PARENT
from epifate.simulation.engines import board as boards
from epifate.simulation.engines.board import ISOLATION, Board
from epifate.simulation.engines.calendar import push
from epifate.simulation.engines.engine import Batch, Request
from epifate.simulation.engines.tally import slot_of
from epifate.simulation.random.durations import (
    LinearLaw,
    draw_duration,
    draw_index,
    last_at_most,
    law_table,
)
from epifate.simulation.random.samplers import exponential
from epifate.simulation.random.streams import Stream, new_stream, start_stream, uniform

# The rows of `Model.event_changes`. Outcome `k` starts with `OUTCOMES + 2k`, and ends with the
# next.
INFECTION, ONSET, REMOVAL, OUTCOMES = range(4)
# In the place of a contact's source: a change of the counts, and a contact from outside.
CHANGE, IMPORT = -2, -3
# The columns of `Batch.outcomes`.
TOTAL, PEAK, OVER_CAPACITY = range(3)
_IMPORT_LANE = 2
# The entries of `Ledger.clock`: the time of the last events, whether they changed a count, and
# the switch that `has_new_switch` last found.
_NOW, _CHANGED, AWAITED = range(3)


class Ledger(NamedTuple):
    """One thread's own. Outcome `k` has the laws `2k` and `2k + 1`, and imports have the last."""

    board: Board
    starts: Floats
    factors: Floats  # [period, setting]
    isolation: Floats
    highest: Floats  # [period]: the top factor on any setting from then on
    changes: Floats  # [event, variable]
    is_followed: Bools  # by event
    susceptible: float
    stages: int  # how many variables come before those of the outcomes
    parents: Ints
    chances: Floats  # [outcome, group]
    places: Ints  # [outcome, so far or at the time]: its variables, or -1
    capacities: Floats
    laws: Floats
    imports: Floats  # their rate, start and end
    entered: Floats  # by outcome, for the case at hand
    clock: Floats
    arrivals: Stream
    spare: Stream

    @classmethod
    def of(cls, model: Epidemic) -> "Ledger":
        tree, schedule, names = model.outcome_tree, model.schedule, model.variables
        places = [[names.index(each.variables[k]) for k in (0, -1)] for each in tree]
        places = [[first, last if last != first else -1] for first, last in places]
        watched = [*model.triggers.variables.ravel(), *(last for _, last in places)]
        laws = [law for each in tree for law in (each.delay, each.stay or Constant(value=0))]
        groups = model.import_rates if model.imports_until else [1.0]
        return cls(
            Board.of(model),
            schedule.starts,
            schedule.factors,
            schedule.isolation,
            model.highest_factors.max(axis=1),
            model.event_changes,
            np.asarray(model.event_changes[:, [k for k in watched if k >= 0]].any(axis=1)),
            float(model.not_immune.sum()),
            places[0][0] if places else len(names),
            np.array([each.parent for each in tree], np.int64),
            np.array([each.chances for each in tree]).reshape(-1, model.import_rates.size),
            np.array(places, np.int64).reshape(-1, 2),
            np.array([math.inf if each.capacity is None else each.capacity for each in tree]),
            law_table([*laws, LinearLaw.of_weights(groups)]),
            np.array([model.import_rates.sum(), model.imports_from, model.imports_until]),
            np.zeros(len(tree)),
            np.zeros(3),
            new_stream(),
            new_stream(),
        )


def needs_ledger(model: Epidemic) -> bool:
    is_by_setting = np.ptp(model.schedule.by_setting, axis=0).any()
    return bool(
        model.triggered
        or model.outcomes
        or model.imports_until
        or model.vaccine.is_campaign
        or is_by_setting
    )


@apart
def open_run(
    ledger: Ledger, batch: Batch, request: Request, calendar: Ints, row: int, time: float
) -> None:
    counts = ledger.board.counts
    for variable in range(counts.size):
        counts[variable] = 0.0
    counts[1] = ledger.susceptible
    ledger.clock[_NOW], ledger.clock[_CHANGED], ledger.clock[AWAITED] = time, 1, -1
    boards.reset(ledger.board, batch, request, row, time)
    start_stream(ledger.arrivals, request.seed, request.first + row, _IMPORT_LANE)
    push_import(ledger, calendar, max(time, ledger.imports[1]))


@inner
def push_import(ledger: Ledger, calendar: Ints, time: float) -> None:
    """Schedule the next contact from outside, which carries its group."""
    if time < ledger.imports[2]:
        when = time + exponential(ledger.arrivals) / ledger.imports[0]
        group = draw_index(ledger.arrivals, ledger.laws, 2 * ledger.parents.size)
        if when < ledger.imports[2]:
            push(calendar, when, group, IMPORT)


@inner
def move_on(ledger: Ledger, batch: Batch, request: Request, row: int, time: float) -> None:
    """Go to the time of the next event. Levels are read only once all at one time have happened."""
    now, board = ledger.clock[_NOW], ledger.board
    if time == now:
        return
    if ledger.clock[_CHANGED]:
        boards.note_change(board)
        boards.settle(board, batch, request, row, now)
    for k in range(ledger.parents.size if now <= request.until else 0):
        if ledger.places[k, 1] >= 0:
            count = board.counts[ledger.places[k, 1]]
            batch.outcomes[row, k, PEAK] = max(batch.outcomes[row, k, PEAK], count)
            if count > ledger.capacities[k]:
                batch.outcomes[row, k, OVER_CAPACITY] += min(time, request.until) - now
    if boards.next_due(board) <= time < math.inf:
        boards.catch_up(board, batch, request, row, time)
    ledger.clock[_NOW], ledger.clock[_CHANGED] = time, 0


@inner
def apply(ledger: Ledger, event: int) -> None:
    counts = ledger.board.counts
    for variable in range(counts.size):
        counts[variable] += ledger.changes[event, variable]
    ledger.clock[_CHANGED] = 1


@inner
def factor_at(ledger: Ledger, time: float, setting: int) -> float:
    period = last_at_most(ledger.starts, time)
    return float(ledger.factors[period, setting] * ledger.board.factors[setting])


@inner
def isolation_at(ledger: Ledger, time: float) -> float:
    free = 1 - ledger.isolation[last_at_most(ledger.starts, time)]
    return float(1 - free * (1 - ledger.board.state[ISOLATION]))


@inner
def highest_from(ledger: Ledger, time: float) -> float:
    return float(ledger.highest[last_at_most(ledger.starts, time)])


@inner
def has_new_switch(ledger: Ledger, time: float) -> bool:
    """Whether control is to change at a known time, other than the one that was last awaited."""
    later = last_at_most(ledger.starts, time) + 1
    switch = ledger.starts[later] if later < ledger.starts.size else math.inf
    switch, known = min(switch, boards.next_due(ledger.board)), ledger.clock[AWAITED]
    ledger.clock[AWAITED] = switch
    return bool(known != switch < math.inf)


@inner
def follow(ledger: Ledger, calendar: Ints, event: int, time: float) -> None:
    if ledger.is_followed[event] and time < math.inf:
        push(calendar, time, event, CHANGE)


@inner
def note_case(ledger: Ledger, calendar: Ints, onset: float, removal: float) -> None:
    if ledger.is_followed[INFECTION]:
        apply(ledger, INFECTION)
    follow(ledger, calendar, ONSET, onset)
    follow(ledger, calendar, REMOVAL, removal)


@inner
def draw_outcomes(
    stream: Stream,
    ledger: Ledger,
    batch: Batch,
    request: Request,
    calendar: Ints,
    row: int,
    time: float,
    group: int,
) -> None:
    """Draw the outcomes of a case infected at `time`. `entered` then has their times, or NaN."""
    for k in range(ledger.parents.size):
        since = time if ledger.parents[k] == NO_PARENT else ledger.entered[ledger.parents[k]]
        ledger.entered[k] = math.nan
        if since == since and uniform(stream) < ledger.chances[k, group]:
            ledger.entered[k] = start = since + draw_duration(stream, ledger.laws, 2 * k)
            note_outcome(ledger, batch, request, calendar, row, OUTCOMES + 2 * k, start)
            if ledger.places[k, 1] >= 0:
                end = start + draw_duration(stream, ledger.laws, 2 * k + 1)
                note_outcome(ledger, batch, request, calendar, row, OUTCOMES + 2 * k + 1, end)


@apart
def note_outcome(
    ledger: Ledger,
    batch: Batch,
    request: Request,
    calendar: Ints,
    row: int,
    event: int,
    time: float,
) -> None:
    k, slot = (event - OUTCOMES) >> 1, slot_of(request.times, time)
    follow(ledger, calendar, event, time)
    batch.outcomes[row, k, TOTAL] += time <= request.until and event == OUTCOMES + 2 * k
    for variable in ledger.places[k]:
        if variable >= 0 and slot < request.times.size:
            batch.counts[row, variable, slot] += int(ledger.changes[event, variable])


@apart
def close_run(ledger: Ledger, batch: Batch, request: Request, row: int, end: float) -> float:
    """Return the time until which the run would have gone on, with the imports still to come."""
    move_on(ledger, batch, request, row, math.inf)
    if ledger.imports[2] > request.until:
        end = math.inf
    boards.close(ledger.board, batch, request, row, end)
    return end
