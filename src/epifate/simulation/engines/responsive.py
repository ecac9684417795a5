"""The event queue's contacts under a `Ledger`: each has luck of its own, whatever the control.

A case's contacts are the points of a Poisson process of marks, and one takes place if its mark is
below the mean contacts times the control at its time. Where it falls, and all about the case that
it makes, come from a stream keyed by its mark and its time. So two plans with one seed share every
chain of infection that both allow, and less transmission only prunes that tree.
"""

import math
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.jit import apart, inner
from epifate.models.epidemic import Epidemic
from epifate.simulation.engines import ledger as ledgers
from epifate.simulation.engines.calendar import overflowed, push
from epifate.simulation.engines.engine import Batch, Request, stopped
from epifate.simulation.engines.ledger import IMPORT, ONSET, OUTCOMES, Ledger
from epifate.simulation.engines.people import AWAITING, People, give_doses, susceptible_length
from epifate.simulation.engines.present import AMOUNT, FROM, GROUP, UNTIL, Present
from epifate.simulation.engines.tally import note_infections, note_stages
from epifate.simulation.random.courses import DELAYS, NO_LAW, Courses, draw_age
from epifate.simulation.random.durations import LinearLaw, draw_index, law_table
from epifate.simulation.random.samplers import exponential
from epifate.simulation.random.streams import Stream, new_stream, start_stream, uniform

# A contact carries its infector, the group of that, its setting and its own group in one word.
_GROUP_BITS, _SETTING_BITS = 9, 5
_GROUP_MASK, _SETTING_MASK = (1 << _GROUP_BITS) - 1, (1 << _SETTING_BITS) - 1
_INFECTOR_SHIFT = 2 * _GROUP_BITS + _SETTING_BITS
# The lanes of a contact's key.
_OWN, _OUTCOMES = range(2)


class Responsive(NamedTuple):
    """One thread's own."""

    ledger: Ledger
    present: Present
    contacts: Floats  # the mean number from a case in each group
    targets: Floats  # for each group, the law of a contact's setting and group together
    own: Stream
    side: Stream
    dosed_until: Floats  # by group
    key: Ints  # of the run, and of the case at hand

    @classmethod
    def of(cls, model: Epidemic) -> "Responsive":
        rows = model.mixing.by_setting.transpose(1, 0, 2).reshape(model.mixing.sizes.size, -1)
        contacts = np.ones(1) if model.disease.offspring else rows.sum(axis=1)
        targets = law_table([LinearLaw.of_weights(row) for row in rows])
        scratch = new_stream(), new_stream(), np.zeros(len(rows)), np.zeros(3, np.int64)
        return cls(Ledger.of(model), Present.none(), contacts, targets, *scratch)


@inner
def _bits_of(value: float) -> int:
    return int(np.float64(value).view(np.int64))


@inner
def start_case(live: Responsive, word: int, time: float) -> None:
    """Put `own` at the start of the luck of the contact, or of the introduction, with that key."""
    live.key[1], live.key[2] = word, _bits_of(time)
    start_stream(live.own, live.key[0] + _OWN, word, live.key[2])


@apart
def open_run(
    live: Responsive,
    people: People,
    courses: Courses,
    state: Ints,
    batch: Batch,
    request: Request,
    calendar: Ints,
    row: int,
) -> float:
    """Return the time of the last removal among the cases that the run starts with."""
    ledger, present = live.ledger, live.present
    start_stream(live.side, request.seed, request.first + row, 3)
    live.key[0] = np.int64(live.side[0])
    ledgers.open_run(ledger, batch, request, calendar, row, present.time)
    for group in range(live.dosed_until.size):
        live.dosed_until[group] = present.time
    if present.cases.size == 0:
        return 0.0
    for group in range(present.cases.size):
        for kind in range(len(state)):
            state[kind, group] = present.seats[kind, group]
        note_infections(batch, request, row, present.time, group, present.cases[group], 0)
    for piece in range(len(present.pieces)):
        start_case(live, piece, present.time)
        group, first = int(present.pieces[piece, GROUP]), present.pieces[piece, FROM]
        case = present.pieces[piece, AMOUNT], 0.0, present.pieces[piece, UNTIL] - first, NO_LAW
        schedule(live, people, courses, state, calendar, request, first, 0, group, case, True)
    return _take_over(ledger, present, batch, request, calendar, row)


@inner
def _take_over(
    ledger: Ledger, present: Present, batch: Batch, request: Request, calendar: Ints, row: int
) -> float:
    """Enter the counts of the present in the books, and all that they still lead to."""
    end, counts, stages = present.time, present.counts, ledger.stages
    for variable in range(counts.size):
        ledger.board.counts[variable] = counts[variable]
        if variable >= stages and request.times.size:
            batch.counts[row, variable, 0] += int(counts[variable])
    for k in range(ledger.parents.size):
        batch.outcomes[row, k, ledgers.TOTAL] += counts[ledger.places[k, 0]]
    if stages > 2:
        note_stages(batch, request, row, stages, end, math.inf, int(counts[3]))
        note_stages(batch, request, row, stages, end, end, int(counts[4]))
    for k in range(len(present.events)):
        event, time = int(present.events[k, 0]), present.events[k, 1]
        if event >= OUTCOMES:
            ledgers.note_outcome(ledger, batch, request, calendar, row, event, time)
            continue
        ledgers.follow(ledger, calendar, event, time)
        onset, removal = (time, math.inf) if event == ONSET else (math.inf, time)
        note_stages(batch, request, row, stages, onset, removal, 1)
        end = max(end, time)
    return end


@inner
def arrive(
    live: Responsive,
    people: People,
    state: Ints,
    stream: Stream,
    calendar: Ints,
    time: float,
    word: int,
    origin: int,
) -> tuple[int, int, float]:
    """A contact's infector, its group, and its position there: `inf` if control stops it."""
    if origin == IMPORT:
        ledgers.push_import(live.ledger, calendar, time)
        infector, group = -1, word
    else:
        infector, group = origin >> _INFECTOR_SHIFT, origin & _GROUP_MASK
        setting = (origin >> _GROUP_BITS) & _SETTING_MASK
        source = (origin >> (_GROUP_BITS + _SETTING_BITS)) & _GROUP_MASK
        reach = live.contacts[source] * ledgers.factor_at(live.ledger, time, setting)
        if not np.int64(word).view(np.float64) < reach:
            return infector, group, math.inf
    if state[AWAITING, group] > 0 and time > people.campaign[0]:
        give_doses(stream, people, state, group, live.dosed_until[group], time)
        live.dosed_until[group] = time
    start_case(live, word, time)
    return infector, group, uniform(live.own) * people.sizes[group]


@inner
def note_case(
    live: Responsive,
    batch: Batch,
    request: Request,
    calendar: Ints,
    row: int,
    times: tuple[float, float, float],
    group: int,
) -> None:
    """`times` are those of its infection, onset and removal."""
    ledgers.note_case(live.ledger, calendar, times[1], times[2])
    if live.ledger.parents.size:
        start_stream(live.side, live.key[0] + _OUTCOMES, live.key[1], live.key[2])
        ledgers.draw_outcomes(
            live.side, live.ledger, batch, request, calendar, row, times[0], group
        )


@inner
def schedule(
    live: Responsive,
    people: People,
    courses: Courses,
    state: Ints,
    calendar: Ints,
    request: Request,
    time: float,
    infector: int,
    group: int,
    case: tuple[float, float, float, int],
    is_even: bool,
) -> None:
    """Schedule the contacts that any control may still allow. `is_even` ones ignore the course."""
    own, groups, mark = live.own, people.sizes.size, 0.0
    most = live.contacts[group] * ledgers.highest_from(live.ledger, time)
    is_counted = courses.kinds[group] == DELAYS and case[3] != NO_LAW
    left = draw_index(own, courses.laws, case[3]) if is_counted else 1
    while left > 0 and not (overflowed(calendar) or stopped(request.stop)):
        left -= is_counted
        mark = uniform(own) if is_counted else mark + exponential(own) / case[0]
        if not (is_counted or mark < most):
            break
        setting, target = 0, 0
        if groups > 1 or live.ledger.factors.shape[1] > 1:
            setting, target = divmod(draw_index(own, live.targets, group), groups)
        age = uniform(own) * case[2] if is_even else draw_age(own, courses, group, target, case)
        start_stream(live.side, live.key[0] + _OWN, _bits_of(mark), _bits_of(time + age))
        if uniform(live.side) * people.sizes[target] < susceptible_length(people, state, target):
            source = (infector << _GROUP_BITS | group) << _SETTING_BITS | setting
            push(calendar, time + age, _bits_of(mark), source << _GROUP_BITS | target)
