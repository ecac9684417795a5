"""The engine that leaps an `Epidemic` whose periods are sums of exponential stages."""

import math
from functools import cached_property

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.errors import InputError
from epifate.jit import kernel
from epifate.models.course import Stages
from epifate.models.epidemic import Epidemic
from epifate.simulation.engines.board import Board
from epifate.simulation.engines.effort import require_an_end
from epifate.simulation.engines.engine import Batch
from epifate.simulation.engines.leaping.process import Process, ResumableEngine
from epifate.simulation.engines.leaping.stages import Compartments, Seeding, isolates
from epifate.simulation.engines.leaping.tables import ACTIVE, EVER, Limits, Scratch, Transitions
from epifate.simulation.engines.people import (
    AWAITING,
    INTRODUCED,
    PLAIN,
    ROWS,
    SHIELDED,
    MeanSeats,
    People,
    seat,
)
from epifate.simulation.random.samplers import binomial
from epifate.simulation.random.streams import Stream, new_stream, start_stream

# Past these, compiling takes seconds, and a step costs more than the event queue's infections.
MOST_TRANSITIONS = 600
MOST_GROUPS = 40


def leaping_engine(model: Epidemic) -> ResumableEngine | None:
    """The engine for a model that is Markov in stages, or None for any other.

    An outcome needs the time of each infection, and so the event queue.
    """
    if len(model.mixing.courses) > MOST_GROUPS or model.outcomes:
        return None
    courses = [course for course in model.mixing.courses if isinstance(course, Stages)]
    if len(courses) < len(model.mixing.courses) or not all(map(_is_markov, courses)):
        return None
    engine = LeapingEngine(model, courses)
    return engine if engine.plain_count <= MOST_TRANSITIONS else None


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
        chains = 1 + isolates(model)
        self.plain_count = chains * sum(
            _stage_count(course) + 1 + int(covered > 0)
            for course, covered in zip(courses, model.vaccine.coverage, strict=True)
        )
        self.transition_count = self.plain_count + 3 * len(courses) * model.vaccine.is_campaign

    def check(self, until: float) -> None:
        require_an_end(self.model, until)

    def new_board(self) -> Board | None:
        return Board.of(self.model) if self.model.triggered else None

    def cost(self, until: float) -> float:
        """A block holds about `√N / 8` events. Both kinds of step visit every transition."""
        size, width = self.model.people, self.transition_count + len(self.courses) ** 2 / 8
        events = 0.8 * size * (1 + max(map(_stage_count, self.courses)))
        single, block = 1e-8 + 2e-9 * width, 3e-8 + 5e-8 * width
        # While a campaign goes on, even single events are blocks.
        slow = self.model.vaccine.is_campaign * block * min(events, 100 * math.sqrt(size))
        return 5e-7 + events * min(single, 8 * block / math.sqrt(size)) + slow

    def first_counts(self, runs: int, seed: int, first: int) -> Floats:
        layout, people = self.layout, People.of(self.model)
        counts = np.zeros((runs, self.transitions.changes.shape[1]))
        _place(people, people.new_state(), layout.seeding, new_stream(), seed, first, counts)
        return counts

    def first_moments(self, seats: MeanSeats) -> tuple[Floats, Floats]:
        """The mean and the covariance of `first_counts`."""
        seeding, entries = self.layout.seeding, np.eye(self.transitions.changes.shape[1])
        plain, shielded, free, isolated, counted = (
            entries[each] * (each >= 0)[:, None] for each in seeding[1:6]
        )
        share, split = seeding.isolation, isolated - free
        case = free + share * split + counted + entries[ACTIVE] + entries[EVER]
        mean = seats.introduced @ case + seats.plain @ plain + seats.shielded @ shielded
        covariance = (case - plain).T @ seats.placement @ (case - plain)
        covariance += split.T * (seats.introduced * share * (1 - share)) @ split
        return mean, covariance + shielded.T * seats.shielded_variance @ shielded

    def seats_and_stages(self, state: Floats) -> tuple[Ints, list[list[Floats]]]:
        """A state's seats, and its cases in each stage by `[free or isolated][group]`."""
        layout, seats = self.layout, np.zeros((ROWS, len(self.courses)), np.int64)
        for row, entries in self._seat_entries.items():
            seats[row] = np.where(entries >= 0, state[entries], 0)
        return seats, [[state[chain] for chain in each] for each in (layout.free, layout.isolated)]

    def counts_of(self, seats: Ints, cases: Ints, stages: list[list[Floats]]) -> Floats:
        """`seats_and_stages` undone, for a model whose control may differ from then on."""
        layout, state = self.layout, np.zeros(self.transitions.changes.shape[1])
        for row, entries in self._seat_entries.items():
            state[entries[entries >= 0]] = seats[row, entries >= 0]
        for chains, by_group in zip((layout.free, layout.isolated), stages, strict=True):
            for chain, counts in zip(chains, by_group, strict=True):
                if counts.any():
                    state[chain] = counts
                    state[ACTIVE] += counts.sum()
        state[layout.seeding.cases], state[EVER] = cases, cases.sum()
        return state

    @property
    def _seat_entries(self) -> dict[int, Ints]:
        seeding = self.layout.seeding
        return {
            PLAIN: seeding.susceptible,
            SHIELDED: seeding.vaccinated,
            AWAITING: seeding.awaiting,
        }

    def limits(self, until: float) -> Limits:
        return Limits(True, False, math.inf, math.inf, self.model.imports_until)

    def failure(self, outcome: int, scratch: Scratch, until: float) -> InputError:
        return InputError(
            "found periods too short or too long for the clock to follow, wanted a `time_unit` "
            "nearer to them",
            "disease",
        )

    def close(self, batch: Batch, process: Process) -> None:
        super().close(batch, process)
        if batch.final_size_by_group.size:
            batch.final_size_by_group[:] = process.state.counts[:, self.layout.seeding.cases]
        if (entry := self.layout.vaccinated_cases) is not None:
            batch.final_size_vaccinated[:] = process.state.counts[:, entry]

    @cached_property
    def transitions(self) -> Transitions:
        return self.layout.transitions().with_tallies(self.model)

    @cached_property
    def layout(self) -> Compartments:
        return Compartments(self.model, self.courses)


@kernel
def _place(
    people: People,
    seats: Ints,
    seeding: Seeding,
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
            if seeding.awaiting[g] >= 0:
                states[row, seeding.awaiting[g]] = seats[AWAITING, g]
        states[row, EVER] = states[row, ACTIVE]
