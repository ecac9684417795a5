"""An `Epidemic` whose periods are sums of exponential stages, as a table of transitions."""

import itertools
import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.errors import InputError
from epifate.jit import kernel
from epifate.models.compartmental.expressions import Expression, Name, Number, call
from epifate.models.course import Stages
from epifate.models.epidemic import Epidemic
from epifate.models.structures.mixing import spectral_radius
from epifate.simulation.engines.engine import Batch
from epifate.simulation.engines.leaping.process import Process, ResumableEngine
from epifate.simulation.engines.leaping.tables import ACTIVE, EVER, Limits, Scratch, Transitions
from epifate.simulation.engines.people import INTRODUCED, PLAIN, SHIELDED, MeanSeats, People, seat
from epifate.simulation.random.samplers import binomial
from epifate.simulation.random.streams import Stream, new_stream, start_stream

# Past these, compiling takes seconds, and a step costs more than the event queue's infections.
MOST_TRANSITIONS = 600
MOST_GROUPS = 40


def leaping_engine(model: Epidemic) -> ResumableEngine | None:
    """The engine for a model that is Markov in stages, or None for any other."""
    if len(model.mixing.courses) > MOST_GROUPS:
        return None
    courses = [course for course in model.mixing.courses if isinstance(course, Stages)]
    if len(courses) < len(model.mixing.courses) or not all(map(_is_markov, courses)):
        return None
    engine = LeapingEngine(model, courses)
    return engine if engine.transition_count <= MOST_TRANSITIONS else None


def _is_markov(course: Stages) -> bool:
    plain = course.profile is None and course.factor_variance == 0
    return plain and course.latent.stages is not None and bool(course.infectious.stages)


def _stage_count(course: Stages) -> int:
    return (course.latent.stages or 0) + (course.infectious.stages or 0)


class LeapingEngine(ResumableEngine):
    """Its parameters are `r0`, and the mean `latent` and `infectious` periods, whose stages stay.

    A period that one group has for itself is `GROUP.latent` or `GROUP.infectious`.
    """

    model: Epidemic

    def __init__(self, model: Epidemic, courses: list[Stages]) -> None:
        self.model, self.courses = model, courses
        chains = 2 if model.schedule.isolation.any() else 1
        self.transition_count = chains * sum(
            _stage_count(course) + 1 + int(covered > 0)
            for course, covered in zip(courses, model.vaccine.coverage, strict=True)
        )

    def cost(self, until: float) -> float:
        """A block holds about `√N / 8` events. Both kinds of step visit every transition."""
        size, width = self.model.people, self.transition_count + len(self.courses) ** 2 / 8
        events = 0.8 * size * (1 + max(map(_stage_count, self.courses)))
        single, block = 1e-8 + 2e-9 * width, 3e-8 + 5e-8 * width
        return 5e-7 + events * min(single, 8 * block / math.sqrt(size))

    def first_counts(self, runs: int, seed: int, first: int) -> Floats:
        layout, people = self._layout, People.of(self.model)
        counts = np.zeros((runs, self.transitions.changes.shape[1]))
        _place(people, people.new_state(), layout.seeding, new_stream(), seed, first, counts)
        return counts

    def first_moments(self, seats: MeanSeats) -> tuple[Floats, Floats]:
        """The mean and the covariance of `first_counts`."""
        seeding, entries = self._layout.seeding, np.eye(self.transitions.changes.shape[1])
        plain, shielded, free, isolated, counted = (
            entries[each] * (each >= 0)[:, None] for each in seeding[1:]
        )
        share, split = seeding.isolation, isolated - free
        case = free + share * split + counted + entries[ACTIVE] + entries[EVER]
        mean = seats.introduced @ case + seats.plain @ plain + seats.shielded @ shielded
        covariance = (case - plain).T @ seats.placement @ (case - plain)
        covariance += split.T * (seats.introduced * share * (1 - share)) @ split
        return mean, covariance + shielded.T * seats.shielded_variance @ shielded

    def limits(self, until: float) -> Limits:
        return Limits(follows_infection=True, goes_on=False, largest_count=math.inf, work=math.inf)

    def failure(self, outcome: int, scratch: Scratch, until: float) -> InputError:
        return InputError(
            "found periods too short or too long for the clock to follow, wanted a `time_unit` "
            "nearer to them",
            "disease",
        )

    def close(self, batch: Batch, process: Process) -> None:
        super().close(batch, process)
        if batch.final_size_by_group.size:
            batch.final_size_by_group[:] = process.state.counts[:, self._layout.seeding.cases]
        if (entry := self._layout.vaccinated_cases) is not None:
            batch.final_size_vaccinated[:] = process.state.counts[:, entry]

    @cached_property
    def transitions(self) -> Transitions:
        return self._layout.transitions().with_tallies(self.model)

    @cached_property
    def _layout(self) -> "_Compartments":
        return _Compartments(self.model, self.courses)


class _Seeding(NamedTuple):
    """The share of introductions isolated, and by group the entries of the state, or -1."""

    isolation: float
    susceptible: Ints
    vaccinated: Ints
    free: Ints
    isolated: Ints
    cases: Ints


class _Compartments:
    """Each group has its susceptibles, vaccinated or not, and a chain of stages for its cases.

    Isolated cases have a chain of their own, which infects nobody. Removed people, and those whom
    a vaccine fully protects, need no compartment.
    """

    def __init__(self, model: Epidemic, courses: list[Stages]) -> None:
        self.model, self.courses = model, courses
        self.size, self.grouped = 0, len(courses) > 1
        self.rates: list[Expression] = []
        self.moves: list[dict[int, int]] = []
        self.values = parameter_values(model)
        vaccine, isolating = model.vaccine, bool(model.schedule.isolation.any())
        self.free = [self._chain(g) for g in range(len(courses))]
        self.isolated = [self._chain(g) if isolating else [] for g in range(len(courses))]
        at_risk = (vaccine.coverage > 0) & (vaccine.efficacy < 1)
        self.vaccinated_cases = self._entry() if at_risk.any() else None
        self.seeding = _Seeding(
            isolation=float(model.schedule.isolation[0]),
            susceptible=np.array([self._entry() for _ in courses]),
            vaccinated=np.array([self._entry() if risk else -1 for risk in at_risk]),
            free=np.array([chain[0] for chain in self.free]),
            isolated=np.array([chain[0] if chain else -1 for chain in self.isolated]),
            cases=np.array([self._entry() if self.grouped else EVER for _ in courses]),
        )
        self._add_infections()

    def transitions(self) -> Transitions:
        changes = np.zeros((len(self.moves), self.size + 2), np.int64)
        for row, move in zip(changes, self.moves, strict=True):
            row[list(move)] = list(move.values())
        readout = np.zeros((5 + len(self.courses), self.size + 2))
        infected, susceptible, latent, infectious, removed = readout[:5]
        infected[EVER], susceptible[EVER], removed[EVER], removed[ACTIVE] = 1, -1, 1, -1
        for chain, course in zip(self.free + self.isolated, self.courses * 2, strict=True):
            latent[chain[: course.latent.stages]] = 1
            infectious[chain[course.latent.stages :]] = 1
        readout[np.arange(5, len(readout)), self.seeding.cases] = 1
        offsets = np.zeros(len(readout))
        offsets[1] = self.model.people
        labels = [_count(i).name for i in range(self.size)]
        switches = self.model.schedule.starts[1:].tolist()
        settable = {name: Number(v) for name, v in self.values.items() if np.ndim(v) == 0}
        return Transitions(
            labels, self.rates, self.values, changes, None, readout, offsets, settable, switches
        )

    def _entry(self) -> int:
        self.size += 1
        return self.size - 1

    def _mean(self, group: int, period: str) -> Name:
        return Name(_period_name(self.model, group, period))

    def _chain(self, group: int) -> list[int]:
        speeds = [
            call("/", Number(stages), self._mean(group, period))
            for period in ("latent", "infectious")
            for stages in [getattr(self.courses[group], period).stages or 0]
            for _ in range(stages)
        ]
        chain = [self._entry() for _ in speeds]
        for speed, stage, following in itertools.zip_longest(speeds, chain, chain[1:]):
            self.rates.append(call("*", speed, _count(stage)))
            self.moves.append({stage: -1} | ({ACTIVE: -1} if following is None else {following: 1}))
        return chain

    def _add_infections(self) -> None:
        model, seeding = self.model, self.seeding
        vaccine = model.vaccine
        infectious = [
            _sum([_count(stage) for stage in chain[course.latent.stages :]])
            for chain, course in zip(self.free, self.courses, strict=True)
        ]
        contacts = model.population.effective_contacts
        radius = spectral_radius(contacts)
        # Where no chain of infection can go on there is no R0 to scale, and the means stand.
        unit, scale = (contacts / radius, Name("r0")) if radius else (model.mixing.means, Number(1))
        paces = [call("/", scale, self._mean(i, "infectious")) for i in range(len(infectious))]
        for g, column in enumerate((unit / np.maximum(model.mixing.sizes, 1)).T):
            sources = zip(map(Number, column), paces, infectious, strict=True)
            force = _sum([call("*", call("*", c, pace), count) for c, pace, count in sources])
            pools: list[tuple[int, float, dict[int, int]]] = [(seeding.susceptible[g], 1.0, {})]
            if seeding.vaccinated[g] >= 0 and self.vaccinated_cases is not None:
                risk = 1 - vaccine.efficacy[g] * vaccine.leaky
                pools.append((seeding.vaccinated[g], risk, {self.vaccinated_cases: 1}))
            chains = [("free", self.free[g]), ("isolated", self.isolated[g])]
            for (pool, risk, tally), (share, chain) in itertools.product(pools, chains):
                if chain:
                    factor = call("*", Name(share), Number(risk))
                    self.rates.append(call("*", call("*", factor, force), _count(pool)))
                    case = {chain[0]: 1, ACTIVE: 1, EVER: 1, seeding.cases[g]: 1}
                    self.moves.append({pool: -1} | case | tally)


def parameter_values(model: Epidemic) -> dict[str, Any]:
    """The values of the names in the rates. Those of control have one for each period."""
    schedule, values = model.schedule, {}
    for group, course in enumerate(model.mixing.courses):
        for period in ("latent", "infectious"):
            if mean := getattr(course, period).expectation:
                values[_period_name(model, group, period)] = mean
    if spectral_radius(model.population.effective_contacts):
        values["r0"] = spectral_radius(model.mixing.means)
    free = schedule.transmission * (1 - schedule.isolation)
    return values | {"free": free, "isolated": schedule.transmission * schedule.isolation}


def _period_name(model: Epidemic, group: int, period: str) -> str:
    label = model.population.labels[group]
    is_own = getattr(model.disease.by_group.get(label), period, None) is not None
    return f"{label}.{period}" if is_own else period


def _count(entry: int) -> Name:
    return Name(f"x{entry}")


def _sum(terms: list[Expression]) -> Expression:
    """A balanced sum: a chain of hundreds of terms would be deeper than Python can walk."""
    half = len(terms) // 2
    return call("+", _sum(terms[:half]), _sum(terms[half:])) if half else terms[0]


@kernel
def _place(
    people: People,
    seats: Ints,
    seeding: _Seeding,
    stream: Stream,
    seed: int,
    first: int,
    states: Floats,
) -> None:
    """Draw each run's introductions, who of them is isolated, and whom the vaccine protects."""
    for row in range(len(states)):
        start_stream(stream, seed, first + row, 1)
        seat(stream, people, seats)
        for g in range(people.sizes.size):
            cases = seats[INTRODUCED, g]
            isolated = binomial(stream, cases, seeding.isolation)
            states[row, seeding.susceptible[g]] = seats[PLAIN, g]
            states[row, seeding.free[g]] = cases - isolated
            states[row, seeding.cases[g]] = cases
            states[row, ACTIVE] += cases
            if isolated:
                states[row, seeding.isolated[g]] = isolated
            if seeding.vaccinated[g] >= 0:
                states[row, seeding.vaccinated[g]] = seats[SHIELDED, g]
        states[row, EVER] = states[row, ACTIVE]
