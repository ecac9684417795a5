"""The event queue: any course of infection, in a population that mixes uniformly or in groups.

At its infection a case draws its whole course and schedules its contacts. People need no names.
A group is laid out on a line: the unvaccinated susceptibles first, each of length 1, then the
vaccinated ones, each as long as the vaccine's leak. A contact carries a uniform position on that
line, and infects if the susceptibles still reach so far when its time comes. They only ever
shrink, so a contact that is already past them is never scheduled.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.jit import inner, kernel
from epifate.models.epidemic import Epidemic
from epifate.simulation.engines import ledger, responsive
from epifate.simulation.engines.board import is_flipping
from epifate.simulation.engines.calendar import clear, overflowed, pending, pop, push
from epifate.simulation.engines.cases import GHOST, record, record_outcomes
from epifate.simulation.engines.effort import imported_contacts, likely_cases
from epifate.simulation.engines.engine import Batch, Request, stopped
from epifate.simulation.engines.ledger import CHANGE, IMPORT, Ledger
from epifate.simulation.engines.people import (
    AWAITING,
    INTRODUCED,
    PLAIN,
    SHIELDED,
    Control,
    People,
    period_at,
    seat,
    susceptible_length,
)
from epifate.simulation.engines.present import Present
from epifate.simulation.engines.responsive import Responsive
from epifate.simulation.engines.scheduling import Kernel, ScheduledEngine
from epifate.simulation.engines.tally import note_end, note_infections, note_stages
from epifate.simulation.random.courses import DELAYS, NO_LAW, Courses, draw_age, draw_case
from epifate.simulation.random.durations import LinearLaw, draw_index, law_table
from epifate.simulation.random.samplers import binomial, poisson
from epifate.simulation.random.streams import Stream, new_stream, start_stream, uniform

# An event carries its infector and its group in one word.
_GROUP_BITS = 20
# The rows of the lengths `[row, group]`: how far contacts are worth scheduling, and how far
# the vaccinated reached at the start.
_OPEN, _SHIELDED_AT_START = range(2)


class _Plan(NamedTuple):
    people: People
    courses: Courses
    control: Control
    contacts: Floats  # the mean number from a case in each group
    targets: Floats  # for each group, the law of the group that a contact falls in
    with_ghosts: bool


class QueueEngine(ScheduledEngine):
    """`means` replaces the model's own. `with_ghosts` runs the whole branching process.

    A responsive one goes on from `present`, if that is set.
    """

    present: Present | None = None
    name = "event queue"

    def __init__(
        self, model: Epidemic, means: Floats | None = None, with_ghosts: bool = False
    ) -> None:
        means = model.contact_means if means is None else means
        self.model = model
        self._plan = _Plan(
            People.of(model),
            Courses.of(model.mixing.courses),
            Control.of(model.schedule),
            means.sum(axis=1),
            law_table([LinearLaw.of_weights(row) for row in means]),
            with_ghosts,
        )
        highest = model.mixing.weighted(model.highest_factors[0])
        self._contacts = float(highest.sum(axis=1) @ model.mixing.sizes) / model.people

    def likely_cases(self, until: float) -> float:
        return likely_cases(self.model, until)

    def cost(self, until: float) -> float:
        each = (7e-8 + 6e-8 * self._contacts) * (1.8 if self.has_ledger else 1)
        return 2e-7 + self.likely_cases(until) * each + 1e-7 * imported_contacts(self.model, until)

    def waiting(self, until: float) -> float:
        cases = self.likely_cases(until)
        share = 0.15 if self._contacts < 3 and cases > self.model.people / 10 else 0.5
        return self.model.introduced + cases * self._contacts * share

    def kernel(self, capacity: int) -> tuple[Kernel, Ledger | None]:
        state = self._plan.people.new_state()
        scratch = new_stream(), state, np.zeros((2, state.shape[1]))
        live = Responsive.of(self.model) if self.has_ledger else None
        if live is not None and self.present is not None:
            live = live._replace(present=self.present)
        return partial(_fill, self._plan, live, *scratch), None if live is None else live.ledger


@kernel
def _fill(
    plan: _Plan,
    live: Responsive | None,
    stream: Stream,
    state: Ints,
    lengths: Floats,
    batch: Batch,
    request: Request,
    calendar: Ints,
    records: Floats,
) -> tuple[int, int]:
    """It is compiled apart for `live` as None, and then has none of those branches."""
    people, control = plan.people, plan.control
    cases, stages = 0, batch.counts.shape[1]
    for row in range(batch.duration.size):
        start_stream(stream, request.seed, request.first + row, 0)
        seat(stream, people, state)
        clear(calendar)
        for group in range(people.sizes.size):
            lengths[_SHIELDED_AT_START, group] = people.leak[group] * state[SHIELDED, group]
            lengths[_OPEN, group] = susceptible_length(people, state, group)
            if plan.with_ghosts:
                lengths[_OPEN, group] += state[INTRODUCED, group]
        cases, level, end, introducing, own = 0, 0, 0.0, 0, stream
        if live is not None:
            own, stages = live.own, live.ledger.stages
            end = responsive.open_run(
                live, people, plan.courses, state, batch, request, calendar, row
            )
        while not (stopped(request.stop) or overflowed(calendar) or 0 < len(records) == cases):
            while introducing < people.sizes.size and state[INTRODUCED, introducing] == 0:
                introducing += 1
            vaccinated = ghost = False
            if introducing < people.sizes.size:
                state[INTRODUCED, introducing] -= 1
                time, group, infector = 0.0, introducing, -1
                if live is not None:
                    responsive.start_case(live, state[INTRODUCED, group] << _GROUP_BITS | group, -1)
            elif pending(calendar):
                time, word, origin = pop(calendar)
                position = float(np.int64(word).view(np.float64))
                infector, group = origin >> _GROUP_BITS, origin & ((1 << _GROUP_BITS) - 1)
                if live is not None:
                    if time > request.until and (origin == IMPORT or end > request.until):
                        break
                    ledger.move_on(live.ledger, batch, request, row, time)
                    if origin == CHANGE:
                        ledger.apply(live.ledger, word)
                        continue
                    infector, group, position = responsive.arrive(
                        live, people, state, stream, calendar, time, word, origin
                    )
                    lengths[_SHIELDED_AT_START, group] = math.inf
                ghost = position >= susceptible_length(people, state, group)
                if plan.with_ghosts:
                    ghost |= records[infector, GHOST] != 0
                elif ghost:
                    continue
                if time > request.until:
                    end = time
                    break
                beyond = position - state[PLAIN, group] - state[AWAITING, group]
                vaccinated = (beyond >= 0) & (beyond < lengths[_SHIELDED_AT_START, group])
                if not ghost:
                    unprotected = PLAIN if position < state[PLAIN, group] else AWAITING
                    state[SHIELDED if vaccinated else unprotected, group] -= 1
                if not plan.with_ghosts:
                    lengths[_OPEN, group] = susceptible_length(people, state, group)
            else:
                break
            case = draw_case(own, plan.courses, group)
            onset, removal = time + case[1], time + case[2]
            end = max(end, removal)
            level = note_infections(batch, request, row, time, group, 1, level)
            note_stages(batch, request, row, stages, onset, removal, 1)
            batch.final_size_vaccinated[row] += vaccinated
            if live is None:
                isolation = control.isolation[period_at(control, time)]
                isolated = isolation > 0 and uniform(stream) < isolation
                if not isolated:
                    _schedule(stream, plan, calendar, request, lengths, time, cases, group, case)
            else:
                isolated = uniform(own) < ledger.isolation_at(live.ledger, time)
                responsive.note_case(
                    live, batch, request, calendar, row, (time, onset, removal), group
                )
                record_outcomes(records, cases, live.ledger.entered)
                if not isolated:
                    responsive.schedule(
                        live, people, plan.courses, state, calendar, request, time, cases, group,
                        case, False,
                    )  # fmt: skip
            if len(records):
                flags = vaccinated, isolated, ghost
                record(records, cases, (time, onset, removal), infector, group, flags)
            cases += 1
        if overflowed(calendar):
            return row, cases
        if live is not None:
            end = ledger.close_run(live.ledger, batch, request, row, end)
            if is_flipping(live.ledger.board):
                return row, cases
        note_end(batch, request, row, end)
    return batch.duration.size, cases


@inner
def _schedule(
    stream: Stream,
    plan: _Plan,
    calendar: Ints,
    request: Request,
    lengths: Floats,
    time: float,
    infector: int,
    group: int,
    case: tuple[float, float, float, int],
) -> None:
    """Draw contacts at the highest transmission still to come, and thin each at its own time."""
    courses, control, sizes = plan.courses, plan.control, plan.people.sizes
    period = period_at(control, time)
    highest = kept = control.highest[period]
    one_group = sizes.size == 1
    if one_group:
        kept *= lengths[_OPEN, 0] / sizes[0]
    if courses.kinds[group] == DELAYS and case[3] != NO_LAW:
        contacts = binomial(stream, draw_index(stream, courses.laws, case[3]), kept)
    else:
        contacts = poisson(stream, case[0] * plan.contacts[group] * kept)
    while contacts > 0 and not (overflowed(calendar) or stopped(request.stop)):
        contacts -= 1
        if one_group:
            target, position = 0, uniform(stream) * lengths[_OPEN, 0]
        else:
            target = draw_index(stream, plan.targets, group)
            position = uniform(stream) * sizes[target]
            if position >= lengths[_OPEN, target]:
                continue
        when = time + draw_age(stream, courses, group, target, case)
        if period + 1 < control.starts.size:
            transmission = control.transmission[period_at(control, when)]
            if transmission < highest and uniform(stream) * highest >= transmission:
                continue
        word = int(np.float64(position).view(np.int64))
        push(calendar, when, word, infector << _GROUP_BITS | target)
