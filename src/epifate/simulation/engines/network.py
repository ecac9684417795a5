"""An epidemic on a network, for any course of infection.

Only the first contact along an edge matters. Each edge of a new case draws a unit exponential,
and transmits when the hazard along it has added up to that. Who is vaccinated is settled when a
person is first reached, so a run costs only the people that it touches.
"""

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.jit import apart, inner, kernel
from epifate.models.epidemic import Epidemic
from epifate.models.structures.mixing import spectral_radius
from epifate.models.structures.network import Network
from epifate.simulation.engines import board, ledger
from epifate.simulation.engines import open_edges as edges
from epifate.simulation.engines.calendar import (
    clear,
    overflow,
    overflowed,
    pending,
    pop,
    push,
    upcoming,
)
from epifate.simulation.engines.cases import record, record_outcomes
from epifate.simulation.engines.effort import first_cases, imported_contacts, outbreak_size
from epifate.simulation.engines.engine import Batch, Request, stopped
from epifate.simulation.engines.ledger import CHANGE, IMPORT, Ledger
from epifate.simulation.engines.marks import Marks, is_marked, mark, wipe
from epifate.simulation.engines.open_edges import BYTES_PER_EDGE, NO_EDGE, OpenEdges
from epifate.simulation.engines.people import Control, People, period_at
from epifate.simulation.engines.scheduling import Kernel, ScheduledEngine
from epifate.simulation.engines.tally import note_end, note_infections, note_stages
from epifate.simulation.engines.wiring import (
    NOBODY,
    Pairing,
    Wiring,
    draw_degrees,
    fetch_early,
    half_edges_of,
    most_half_edges,
    pair,
)
from epifate.simulation.random.courses import CURVES, NO_LAW, Courses, draw_case
from epifate.simulation.random.durations import quantile, share_below
from epifate.simulation.random.samplers import exponential
from epifate.simulation.random.streams import Stream, below, new_stream, start_stream, uniform

# Each person has a bit in each of these rows of marks. The CLOSED are infected or immune, and it
# is settled whether the DECIDED are immune or vaccinated.
_CLOSED, _DECIDED, _VACCINATED, _ROWS = range(4)
# The entries of what is left to decide: the people, and the immune and the doses among them.
_UNDECIDED, _IMMUNE, _DOSES = range(3)
# In the place of a contact's source: an introduction.
_INTRODUCTION = -1
_DOSE_LANES = 2**40


class _Plan(NamedTuple):
    wiring: Wiring
    courses: Courses
    control: Control
    rates: Floats
    top_rates: Floats  # of each class, toward any other
    introduced: int
    named: Ints
    immune: int
    recipients: int
    immunity: float
    leak: float
    campaign: Floats


def _offspring_variance(network: Network, reproduction: float) -> float:
    """As if each further edge of a case transmitted by itself, with one chance for all."""
    further = network.degrees - 1.0
    ends = network.shares * network.degrees / (network.mean_degree or 1.0)
    mean = float(ends @ further)
    chance = min(reproduction / mean, 1) if mean else 0.0
    return chance**2 * float(ends @ (further - mean) ** 2) + reproduction * (1 - chance)


class NetworkEngine(ScheduledEngine):
    name = "network"
    remedy = "Lower its size"

    def __init__(self, model: Epidemic, network: Network) -> None:
        self.model, self.network = model, network

    @cached_property
    def _reproduction(self) -> float:
        """When control is at its weakest."""
        schedule = self.model.schedule
        means = self.network.means(
            self.model.highest_factors.max(), self.model.vaccine.at_the_start
        )
        return spectral_radius(means * (1 - schedule.isolation.min()))

    def likely_cases(self, until: float) -> float:
        variance = _offspring_variance(self.network, self._reproduction)
        return outbreak_size(
            self.model, first_cases(self.model, until), self._reproduction, variance
        )

    def cost(self, until: float) -> float:
        setting_up = 3e-7 + 5e-9 * self.network.degrees.size
        setting_up += 1e-7 * imported_contacts(self.model, until)
        return setting_up + self.likely_cases(until) * (1.2e-7 + 3e-8 * self.network.mean_degree)

    def waiting(self, until: float) -> float:
        each = min(self._reproduction, self.network.mean_degree)
        return self.model.introduced + 0.3 * self.likely_cases(until) * each

    def memory(self, until: float) -> float:
        bits = _ROWS * self.model.people + most_half_edges(self.network)
        edges = self.has_ledger * self.waiting(until) * BYTES_PER_EDGE
        return super().memory(until) + bits / 4 + edges

    def kernel(self, capacity: int) -> tuple[Kernel, Ledger | None]:
        scratch = new_stream(), Marks.empty(_ROWS * self.model.people), Pairing.empty(self.network)
        live = OpenEdges.of(Ledger.of(self.model), capacity) if self.has_ledger else None
        loop = partial(_fill, self._plan, live, *scratch, np.zeros(3, np.int64))
        return loop, None if live is None else live.ledger

    @cached_property
    def _plan(self) -> _Plan:
        model, network, people = self.model, self.network, People.of(self.model)
        return _Plan(
            Wiring.of(network),
            Courses.of(network.courses, relative=False),
            Control.of(model.schedule),
            network.rates.astype(float, order="C"),
            network.rates.max(axis=1).astype(float),
            model.introduced,
            model.named_introductions,
            model.people - int(people.not_immune[0]),
            int(min(people.recipients[0], people.not_immune[0] - model.introduced)),
            float(people.immunity[0]),
            float(people.leak[0]),
            people.campaign,
        )


@kernel
def _fill(
    plan: _Plan,
    live: OpenEdges | None,
    stream: Stream,
    marks: Marks,
    pairing: Pairing,
    left: Ints,
    batch: Batch,
    request: Request,
    calendar: Ints,
    records: Floats,
) -> tuple[int, int]:
    wiring, control, size = plan.wiring, plan.control, plan.wiring.size
    given, cases, stages = wiring.offsets.size > 0, 0, batch.counts.shape[1]
    decides = plan.recipients + plan.immune > 0
    for row in range(batch.duration.size):
        start_stream(stream, request.seed, request.first + row, 0)
        _start(stream, plan, request, calendar, marks, pairing)
        left[_UNDECIDED], left[_IMMUNE] = size - plan.introduced, plan.immune
        left[_DOSES], cases, level, end = plan.recipients, 0, 0, 0.0
        deciding = stream
        if live is not None:
            # Plans with and without a vaccine then have the same cases until it acts.
            stages, deciding = live.ledger.stages, live.side
            edges.clear_edges(live)
            start_stream(live.side, request.seed, request.first + row, 3)
            ledger.open_run(live.ledger, batch, request, calendar, row, 0.0)
        while pending(calendar) and not (stopped(request.stop) or 0 < len(records) == cases):
            time, person, infector = pop(calendar)
            if given:
                fetch_early(wiring, upcoming(calendar, 3), upcoming(calendar, 7))
            vaccinated = False
            if live is not None:
                if time > request.until and (infector == IMPORT or end > request.until):
                    break
                person, infector, vaccinated = _arrive(
                    live, stream, plan, marks, left, batch, request, calendar, row,
                    (time, person, infector),
                )  # fmt: skip
                if person == NOBODY:
                    continue
            if is_marked(marks, person):
                continue
            if time > request.until:
                end = time
                break
            mark(marks, person)
            first, degree = half_edges_of(wiring, pairing, person)
            kind = wiring.class_of_degree[degree] if len(plan.rates) > 1 else 0
            case = draw_case(stream, plan.courses, kind)
            onset, removal = time + case[1], time + case[2]
            end = max(end, removal if removal < math.inf else time)
            level = note_infections(batch, request, row, time, 0, 1, level)
            note_stages(batch, request, row, stages, onset, removal, 1)
            period = period_at(control, time)
            isolation, highest = control.isolation[period], control.highest[period]
            if live is None:
                vaccinated = plan.recipients > 0 and is_marked(marks, _VACCINATED * size + person)
            else:
                books = live.ledger
                isolation, highest = ledger.isolation_at(books, time), books.highest[period]
                ledger.note_case(books, calendar, onset, removal)
                ledger.draw_outcomes(live.side, books, batch, request, calendar, row, time, 0)
                record_outcomes(records, cases, books.entered)
            batch.final_size_vaccinated[row] += vaccinated
            isolated = isolation > 0 and uniform(stream) < isolation
            if len(records):
                place, flags = person if given else degree, (vaccinated, isolated, False)
                record(records, cases, (time, onset, removal), infector, place, flags)
            cases += 1
            most = plan.top_rates[kind] * highest * case[0]
            half_edge, last = first - 1, first + degree * (not isolated and most > 0)
            while True:
                half_edge, needed = _next_to_fire(stream, wiring.weights, half_edge + 1, last, most)
                if half_edge == last:
                    break
                if given:
                    target = int(wiring.partners[half_edge])
                elif is_marked(pairing.paired, half_edge):
                    continue
                else:
                    target = pair(stream, wiring, pairing, half_edge)
                if target == NOBODY or is_marked(marks, target):
                    continue
                rate = plan.rates[kind, 0]
                if len(plan.rates) > 1:
                    its_degree = half_edges_of(wiring, pairing, target)[1]
                    rate = plan.rates[kind, wiring.class_of_degree[its_degree]]
                if decides:
                    _decide(deciding, plan, marks, target, left)
                    if plan.campaign[1] <= 0 and is_marked(marks, _VACCINATED * size + target):
                        rate *= plan.leak
                if live is None:
                    when = time + _age_at_contact(plan, kind, case, time, period, needed / rate)
                    if when < math.inf:
                        push(calendar, when, target, cases - 1)
                else:
                    edge = edges.new_edge(live)
                    if edge == NO_EDGE:
                        overflow(calendar)
                        break
                    weight = wiring.weights[half_edge] if wiring.weights.size else 1.0
                    _open(
                        live.table[edge],
                        time,
                        case,
                        kind,
                        rate * weight,
                        highest,
                        cases - 1,
                        target,
                    )
                    _fire_later(live, plan, calendar, edge, needed * weight, time)
        if overflowed(calendar):
            return row, cases
        if live is not None:
            end = ledger.close_run(live.ledger, batch, request, row, end)
            if board.is_flipping(live.ledger.board):
                return row, cases
        note_end(batch, request, row, end)
    return batch.duration.size, cases


@inner
def _start(
    stream: Stream, plan: _Plan, request: Request, calendar: Ints, marks: Marks, pairing: Pairing
) -> None:
    size = plan.wiring.size
    clear(calendar)
    wipe(marks)
    if plan.wiring.offsets.size == 0:
        wipe(pairing.paired)
        draw_degrees(stream, plan.wiring, pairing)
    introduced = 0
    while introduced < plan.introduced and not stopped(request.stop):
        person = plan.named[introduced] if plan.named.size else below(stream, size)
        if not is_marked(marks, _DECIDED * size + person):
            mark(marks, _DECIDED * size + person)
            push(calendar, 0.0, person, _INTRODUCTION)
            introduced += 1


@inner
def _next_to_fire(
    stream: Stream, weights: Floats, half_edge: int, last: int, most: float
) -> tuple[int, float]:
    """The first half-edge from here whose exponential is below `most × weight`, or else `last`.

    Also that exponential over the weight. An exponential has no memory, so what is left of one
    after an edge that does not fire serves for the next.
    """
    needed = exponential(stream)
    if weights.size == 0:
        passed = int(min(needed / most, last - half_edge)) if half_edge < last else 0
        return half_edge + passed, max(needed - passed * min(most, needed), 1e-300)
    while half_edge < last and needed > most * weights[half_edge]:
        needed -= most * weights[half_edge]
        half_edge += 1
    return half_edge, needed / weights[min(half_edge, weights.size - 1)]


@inner
def _decide(stream: Stream, plan: _Plan, marks: Marks, person: int, left: Ints) -> None:
    """Settle whether this person is one of the immune, or gets one of the doses, that are
    `left`.
    """
    size = plan.wiring.size
    if is_marked(marks, _DECIDED * size + person):
        return
    mark(marks, _DECIDED * size + person)
    place = below(stream, left[_UNDECIDED])
    left[_UNDECIDED] -= 1
    if place < left[_DOSES]:
        left[_DOSES] -= 1
        mark(marks, _VACCINATED * size + person)
        if plan.campaign[1] <= 0 and uniform(stream) < plan.immunity:
            mark(marks, _CLOSED * size + person)
    elif place < left[_DOSES] + left[_IMMUNE]:
        left[_IMMUNE] -= 1
        mark(marks, _CLOSED * size + person)


@inner
def _open(
    edge: Floats,
    time: float,
    case: tuple[float, float, float, int],
    kind: int,
    rate: float,
    highest: float,
    infector: int,
    target: int,
) -> None:
    edge[edges.TIME], edge[edges.KIND], edge[edges.RATE], edge[edges.HIGHEST] = (
        time,
        kind,
        rate,
        highest,
    )
    edge[edges.TOTAL], edge[edges.ONSET], edge[edges.REMOVAL], edge[edges.SHAPE] = case
    edge[edges.AREA], edge[edges.INFECTOR], edge[edges.TARGET] = 0.0, infector, target


@apart
def _fire_later(
    live: OpenEdges, plan: _Plan, calendar: Ints, edge: int, hazard: float, now: float
) -> None:
    """Schedule an edge for when its hazard has risen by so much, if it ever does."""
    own = live.table[edge]
    own[edges.AREA] += hazard / (own[edges.RATE] * own[edges.HIGHEST])
    when = own[edges.TIME] + _age_at(
        plan, int(own[edges.KIND]), edges.case_of(own), own[edges.AREA]
    )
    if when < math.inf:
        push(calendar, max(when, now), int(own[edges.TARGET]), edge)
    else:
        edges.release(live, edge)


@apart
def _arrive(
    live: OpenEdges,
    stream: Stream,
    plan: _Plan,
    marks: Marks,
    left: Ints,
    batch: Batch,
    request: Request,
    calendar: Ints,
    row: int,
    event: tuple[float, int, int],
) -> tuple[int, int, bool]:
    """Whom an event infects, if anyone, their infector, and whether they had had a dose."""
    (time, person, edge), books, size = event, live.ledger, plan.wiring.size
    if edge == _INTRODUCTION:
        return person, edge, False
    ledger.move_on(books, batch, request, row, time)
    if edge == CHANGE:
        ledger.apply(books, person)
    if edges.has_parked(live):
        _wake(live, stream, plan, calendar, time, edge != edges.LOOK)
    if edge == CHANGE or edge == edges.LOOK:
        return NOBODY, -1, False
    if edge == IMPORT:
        ledger.push_import(books, calendar, time)
        person = below(stream, size)
        _decide(live.side, plan, marks, person, left)
    is_dosed, passing = is_marked(marks, _VACCINATED * size + person), 1.0
    if is_dosed and plan.campaign[1] > 0:
        start_stream(books.spare, request.seed, request.first + row, _DOSE_LANES + person)
        start, end = plan.campaign[0], plan.campaign[1]
        is_dosed = start + uniform(books.spare) * (end - start) <= time
        if is_dosed and (plan.leak == 0 or uniform(books.spare) < plan.immunity):
            mark(marks, _CLOSED * size + person)
    if is_dosed and (edge == IMPORT or plan.campaign[1] > 0):
        passing = plan.leak
    if edge == IMPORT:
        return person if uniform(stream) < passing else NOBODY, -1, is_dosed
    passing *= ledger.factor_at(books, time, 0) / live.table[edge, edges.HIGHEST]
    if is_marked(marks, person) or passing >= 1 or uniform(stream) < passing:
        edges.release(live, edge)
        return person, int(live.table[edge, edges.INFECTOR]), is_dosed
    if passing > 0:
        _fire_later(live, plan, calendar, edge, exponential(stream), time)
    else:
        edges.park(live, edge)
        _wake(live, stream, plan, calendar, time, True)
    return NOBODY, -1, False


@apart
def _wake(
    live: OpenEdges, stream: Stream, plan: _Plan, calendar: Ints, time: float, may_change: bool
) -> None:
    """Let the parked edges go on if contacts can pass again, and else see that they will."""
    if edges.stays_shut(live, calendar, time, 0, may_change):
        return
    while edges.has_parked(live):
        edge = edges.unpark(live)
        own = live.table[edge]
        own[edges.AREA] = _area_by(
            plan, int(own[edges.KIND]), edges.case_of(own), time - own[edges.TIME]
        )
        _fire_later(live, plan, calendar, edge, exponential(stream), time)


@inner
def _area_by(plan: _Plan, kind: int, case: tuple[float, float, float, int], age: float) -> float:
    """The part of a case's infectivity that has passed by that age."""
    total, onset, removal, shape = case
    if shape == NO_LAW:
        return max(age - onset, 0.0)
    origin, span = (0.0, 1.0) if plan.courses.kinds[kind] == CURVES else (onset, removal - onset)
    return total * share_below(plan.courses.laws, shape, (age - origin) / span)


@inner
def _age_at(plan: _Plan, kind: int, case: tuple[float, float, float, int], area: float) -> float:
    """`_area_by` undone, or `inf` for more than the case has."""
    total, onset, removal, shape = case
    if not area < total:
        return math.inf
    if shape == NO_LAW:
        return onset + area
    origin, span = (0.0, 1.0) if plan.courses.kinds[kind] == CURVES else (onset, removal - onset)
    return origin + span * quantile(plan.courses.laws, shape, area / total)


@inner
def _age_at_contact(
    plan: _Plan,
    kind: int,
    case: tuple[float, float, float, int],
    time: float,
    period: int,
    needed: float,
) -> float:
    """The age at which a case's infectivity, times transmission, has added up to `needed`.

    It is `inf` if that never happens. The case was infected at `time`, in that `period`.
    """
    control, spent = plan.control, 0.0
    while period + 1 < control.starts.size and control.starts[period + 1] < time + case[2]:
        area = _area_by(plan, kind, case, control.starts[period + 1] - time)
        gained = control.transmission[period] * (area - spent)
        if gained > needed:
            break
        needed -= gained
        spent = area
        period += 1
    return _age_at(plan, kind, case, spent + needed / control.transmission[period])
