"""An epidemic on a network, for any course of infection.

Only the first contact along an edge matters. Each edge of a new case draws a unit exponential,
and transmits when the hazard along it has added up to that. Who is vaccinated is settled when a
person is first reached, so a run costs only the people that it touches.
"""

import math
from functools import cached_property, partial
from typing import NamedTuple

from epifate.arrays import Floats, Ints
from epifate.jit import inlined, kernel
from epifate.models.epidemic import Epidemic
from epifate.models.structures.mixing import spectral_radius
from epifate.models.structures.network import Network
from epifate.simulation.engines.calendar import clear, overflowed, pending, pop, push, upcoming
from epifate.simulation.engines.cases import record
from epifate.simulation.engines.effort import outbreak_size
from epifate.simulation.engines.engine import Batch, Request, stopped
from epifate.simulation.engines.marks import Marks, is_marked, mark, wipe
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
# is settled whether the DECIDED are vaccinated.
_CLOSED, _DECIDED, _VACCINATED, _ROWS = range(4)


class _Plan(NamedTuple):
    wiring: Wiring
    courses: Courses
    control: Control
    rates: Floats
    top_rates: Floats  # of each class, toward any other
    introduced: int
    recipients: int
    immunity: float
    leak: float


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
        means = self.network.means(schedule.transmission.max(), self.model.vaccine)
        return spectral_radius(means * (1 - schedule.isolation.min()))

    def likely_cases(self, until: float) -> float:
        variance = _offspring_variance(self.network, self._reproduction)
        return outbreak_size(self.model, self._reproduction, variance)

    def cost(self, until: float) -> float:
        setting_up = 3e-7 + 5e-9 * self.network.degrees.size
        return setting_up + self.likely_cases(until) * (1.2e-7 + 3e-8 * self.network.mean_degree)

    def waiting(self, until: float) -> float:
        each = min(self._reproduction, self.network.mean_degree)
        return self.model.introduced + 0.3 * self.likely_cases(until) * each

    def memory(self, until: float) -> float:
        bits = _ROWS * self.model.people + most_half_edges(self.network)
        return super().memory(until) + bits / 4

    def kernel(self) -> Kernel:
        scratch = new_stream(), Marks.empty(_ROWS * self.model.people), Pairing.empty(self.network)
        return partial(_fill, self._plan, *scratch)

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
            min(int(people.recipients[0]), model.people - model.introduced),
            float(people.immunity[0]),
            float(people.leak[0]),
        )


@kernel
def _fill(
    plan: _Plan,
    stream: Stream,
    marks: Marks,
    pairing: Pairing,
    batch: Batch,
    request: Request,
    calendar: Ints,
    records: Floats,
) -> tuple[int, int]:
    wiring, control, size = plan.wiring, plan.control, plan.wiring.size
    given, cases = wiring.offsets.size > 0, 0
    for row in range(batch.duration.size):
        start_stream(stream, request.seed, request.first + row, 0)
        _start(stream, plan, request, calendar, marks, pairing)
        undecided, doses = size - plan.introduced, plan.recipients
        cases, level, end = 0, 0, 0.0
        while pending(calendar) and not (stopped(request.stop) or 0 < len(records) == cases):
            time, person, infector = pop(calendar)
            if given:
                fetch_early(wiring, upcoming(calendar, 3), upcoming(calendar, 7))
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
            note_stages(batch, request, row, onset, removal, 1)
            vaccinated = plan.recipients > 0 and is_marked(marks, _VACCINATED * size + person)
            batch.final_size_vaccinated[row] += vaccinated
            period = period_at(control, time)
            isolated = control.isolation[period] > 0 and uniform(stream) < control.isolation[period]
            if len(records):
                place, flags = person if given else degree, (vaccinated, isolated, False)
                record(records, cases, (time, onset, removal), infector, place, flags)
            cases += 1
            most = plan.top_rates[kind] * control.highest[period] * case[0]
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
                if plan.recipients > 0:
                    if not is_marked(marks, _DECIDED * size + target):
                        doses -= _decide(stream, plan, marks, target, doses, undecided)
                        undecided -= 1
                    if is_marked(marks, _VACCINATED * size + target):
                        rate *= plan.leak
                when = time + _age_at_contact(plan, kind, case, time, period, needed / rate)
                if when < math.inf:
                    push(calendar, when, target, cases - 1)
        if overflowed(calendar):
            return row, cases
        note_end(batch, request, row, end)
    return batch.duration.size, cases


@inlined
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
        person = below(stream, size)
        if not is_marked(marks, _DECIDED * size + person):
            mark(marks, _DECIDED * size + person)
            push(calendar, 0.0, person, -1)
            introduced += 1


@inlined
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


@inlined
def _decide(
    stream: Stream, plan: _Plan, marks: Marks, person: int, doses: int, undecided: int
) -> bool:
    """Whether this person got one of the `doses` that lie among the `undecided`."""
    size = plan.wiring.size
    mark(marks, _DECIDED * size + person)
    if below(stream, undecided) >= doses:
        return False
    mark(marks, _VACCINATED * size + person)
    if uniform(stream) < plan.immunity:
        mark(marks, _CLOSED * size + person)
    return True


@inlined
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
    total, onset, removal, shape = case
    control, laws = plan.control, plan.courses.laws
    origin, span = (0.0, 1.0) if plan.courses.kinds[kind] == CURVES else (onset, removal - onset)
    spent = 0.0
    while period + 1 < control.starts.size and control.starts[period + 1] < time + removal:
        age = control.starts[period + 1] - time
        if shape == NO_LAW:
            area = max(age - onset, 0.0)
        else:
            area = total * share_below(laws, shape, (age - origin) / span)
        gained = control.transmission[period] * (area - spent)
        if gained > needed:
            break
        needed -= gained
        spent = area
        period += 1
    area = spent + needed / control.transmission[period]
    if not area < total:
        return math.inf
    return onset + area if shape == NO_LAW else origin + span * quantile(laws, shape, area / total)
