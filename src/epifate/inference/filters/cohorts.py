"""An `Epidemic` with any periods, as cohorts of cases on a grid of time.

Its one approximation of note is that the infections of a step fall evenly within it, whose error
shrinks as the square of the step. Whole generations are steps, and then there is none.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.errors import NoAnswer
from epifate.inference.filters import cohort_steps
from epifate.inference.filters.cohort_grid import Grid, as_epidemic, layout_of
from epifate.inference.filters.cohort_steps import SO_FAR, Layout, Sample
from epifate.inference.filters.cohort_table import (
    Cases,
    cases_of,
)
from epifate.inference.filters.foresight import TABULATED, foresee, usual_counts
from epifate.inference.filters.series import Rows
from epifate.inference.filters.system import Readout, System, Trace
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model
from epifate.simulation.engines.people import MeanSeats, People
from epifate.simulation.random.streams import new_stream

MOST_STEPS = 200_000
# The second moments of each group's cases are held whole.
MOST_MOMENTS = 1e8


@dataclass(eq=False)
class CohortSystem(System):
    """The grid's first step ends after time 0, when the share `passed` of it is already over."""

    slices: ClassVar[int] = 6

    model: Epidemic
    grid: Grid
    passed: float
    layout: Layout
    # The cases of each group: those infected during a step, and the introductions.
    cases: tuple[list[Cases], list[Cases]]
    seats: MeanSeats
    coarse: Callable[[], System] | None = None

    @classmethod
    def of(
        cls, whole: Model, rows: Rows, grid: Grid, seats: MeanSeats, with_variables: bool
    ) -> "CohortSystem":
        """Stages are followed only for a report, or `with_variables`."""
        model, step = as_epidemic(whole), grid.step
        # Rows lie at the ends of steps, counted back from the last.
        passed = 0.0 if model.generation else float(-rows.times[-1] / step + 1e-9) % 1
        passed *= passed > 1e-6
        if (steps := round(rows.times[-1] / step + passed)) > MOST_STEPS:
            raise NoAnswer(
                "The data span too many generations of infection for the cohorts' steps."
            )
        timings = tuple((each.parent, each.delay, each.stay) for each in model.outcome_tree)
        cases = tuple(
            [
                cases_of(course, step, steps + 2, grid.cases, at, timings)
                for course in model.mixing.courses
            ]
            for at in (1.0 if model.generation else None, passed)
        )
        reports, offsets = _outputs(whole)
        followed = (reports[: None if with_variables else rows.laws.size] != 0).any(axis=0)
        layout = layout_of(
            whole, cases, followed.reshape(2, -1).any(axis=0)[1:], step, passed, steps
        )
        size = (
            int(max(layout.stages.max(), _end_of_pressure(layout) - layout.length)) + layout.length
        )
        weights = np.zeros((len(reports), size))
        weights[:, : layout.pools] = reports
        readout = Readout(weights, offsets, np.arange(layout.pools // 2, layout.pools))
        return cls(rows, readout, model, grid, passed, layout, cases, seats)  # type: ignore[arg-type]

    def _steps(self, times: Floats | float) -> Ints:
        slack = 1e-9 if self.model.generation else 0.5
        return np.asarray(
            (np.asarray(times) / self.grid.step + self.passed + slack) * np.sign(times), np.int64
        )

    def outline(self) -> Trace:
        return (self.coarse() if self.coarse else self).trace()

    def first_states(self, count: int, seed: int) -> Floats:
        states, people = np.zeros((count, self.readout.weights.shape[1])), People.of(self.model)
        isolation = float(self.model.schedule.isolation[0])
        start = people, people.new_state(), self.layout, self._sample(self.cases[1]), isolation
        cohort_steps.introduce(*start, new_stream(), seed, states)
        return self.made_whole(states)

    def first_moments(self) -> tuple[Floats, Floats]:
        model, layout, seats, first = self.model, self.layout, self.seats, self.seats.introduced
        means, squares = self._moments(self.cases[1])
        free = 1 - self.activity * model.schedule.isolation[0]
        means, squares = means * free, squares * np.minimum.outer(free, free)
        mean, covariance = (
            first @ means,
            np.tensordot(first, squares, 1) - (means.T * first) @ means,
        )
        mean[SO_FAR] = first.sum()
        pools = np.r_[seats.plain, seats.shielded, seats.awaiting]
        mean[layout.pools : layout.pressure] = pools[: layout.groups.size]
        shielded = np.arange(layout.pools + first.size, layout.pressure)[: first.size]
        covariance[shielded, shielded] = seats.shielded_variance[: shielded.size]
        return mean, covariance + means.T @ seats.placement @ means

    def advance(self, states: Floats, start: float, end: float, seed: int, stop: Ints) -> None:
        first, last = int(self._steps(start)), int(self._steps(end))
        space = new_stream(), seed, np.empty(self.layout.groups.size)
        cohort_steps.advance_particles(
            self.layout, self._later_sample, states, first, last, *space, stop
        )

    def foresight(self, states: Floats, row: int, end: int) -> Floats:
        logs, table = np.zeros(len(states)), np.empty(TABULATED)
        for column, block, usual, sooner in self._foreseen:
            pending = states[:, block : block + self.layout.length]
            foresee(
                self.rows, column, usual, self._row_steps, row, end, sooner, pending, table, logs
            )
        return logs

    @cached_property
    def _foreseen(self) -> list[tuple[int, int, Floats, Floats]]:
        """The reports of onsets alone or of removals alone, with what `foresee` takes for each."""
        found = []
        for column, weights in enumerate(
            self.readout.weights[: self.rows.laws.size, : self.layout.pools]
        ):
            stage = int(weights.argmax()) - self.layout.pools // 2 - 1
            if stage >= 0 and np.count_nonzero(weights) == 1:
                block = int(self.layout.stages[stage])
                shares = self._later_sample.means[:, block : block + self.layout.length].mean(
                    axis=0
                )
                found.append(
                    (
                        column,
                        block,
                        usual_counts(self.rows, column),
                        shares.cumsum() / (shares.sum() if stage > 1 and shares.any() else 1),
                    )
                )
        return found

    @cached_property
    def _row_steps(self) -> Ints:
        return self._steps(self.rows.times)

    def kalman(self, mean: Floats, covariance: Floats, first: int, end: int, trace: Trace) -> None:
        moments = np.empty((2, mean.size + 1, mean.size))
        moments[0, :-1], moments[0, -1] = covariance, mean
        space, steps = (
            np.empty((5, self.layout.groups.size, mean.size)),
            self._row_steps,
        )
        means, squares = self._later_moments
        cohort_steps.filter_rows(
            self.layout,
            means,
            squares,
            steps,
            self.rows,
            self.readout,
            moments,
            space,
            first,
            end,
            trace,
        )
        covariance[:], mean[:] = moments[0, :-1], moments[0, -1]
        # Where cases differ widely, few of them do most of the infecting.
        trace.sizes[first:end] /= 1 + max(
            each.factor_variance for each in self.model.mixing.courses
        )

    @property
    def activity(self) -> Floats:
        entries = np.arange(self.readout.weights.shape[1])
        return (
            (entries >= self.layout.pressure) & (entries < _end_of_pressure(self.layout))
        ).astype(float)

    def made_whole(self, states: Floats) -> Floats:
        head = states[:, : self.layout.pressure]
        head[:] = head.round().clip(0)
        return states

    @cached_property
    def _later_sample(self) -> Sample:
        return self._sample(self.cases[0])

    @cached_property
    def _later_moments(self) -> tuple[Floats, Floats]:
        return self._moments(self.cases[0])

    def _sample(self, cases: list[Cases]) -> Sample:
        pressure = np.zeros((len(cases), self.grid.cases, self.layout.length))
        for table, each in zip(pressure, cases, strict=True):
            table[:, : each.pressure.shape[1]] = each.pressure
        active = pressure > 0
        spans = np.stack([active.argmax(2), self.layout.length - active[..., ::-1].argmax(2)], 2)
        variances = np.array([course.factor_variance for course in self.model.mixing.courses])
        stages = np.array([each.stages for each in cases])
        means = np.array(
            [
                self._vectors(g, each).mean(axis=0) * self._chances(g)[0]
                for g, each in enumerate(cases)
            ]
        )
        tree = self.model.outcome_tree
        parents = np.array([each.parent for each in tree], np.int64)
        chances = np.array([each.chances for each in tree]).reshape(-1, len(cases)).T.copy()
        return Sample(pressure, spans, stages, variances, means, parents, chances)

    def _chances(self, group: int) -> tuple[Floats, Floats | float]:
        """That a case has the outcome of each entry, and of each two. Other entries are sure."""
        layout, tree = self.layout, self.model.outcome_tree
        owners = np.full(self.readout.weights.shape[1], len(tree))
        if not tree:
            return np.ones(owners.size), 1.0
        for stage, block in list(enumerate(layout.stages))[2:]:
            owners[SO_FAR + 1 + stage] = stage // 2 - 1
            owners[block : block + layout.length * (block >= 0)] = stage // 2 - 1
        lines = np.eye(len(tree) + 1, len(tree), dtype=bool)
        for k, each in enumerate(tree):
            lines[k] |= lines[each.parent]
        own = np.array([each.chances[group] for each in tree])
        both = np.where(lines[:, None] | lines, own, 1).prod(axis=2)
        return both.diagonal()[owners], both[np.ix_(owners, owners)]

    def _vectors(self, group: int, cases: Cases) -> Floats:
        """`[case, entry]`: what each of the sample adds to the state."""
        layout, vectors = self.layout, np.zeros((self.grid.cases, self.readout.weights.shape[1]))
        block = layout.pressure + group * layout.length
        vectors[:, block : block + cases.pressure.shape[1]] = cases.pressure
        for stage, (block, steps) in enumerate(zip(layout.stages, cases.stages, strict=True)):
            within = np.flatnonzero((steps < layout.length) & (block >= 0))
            vectors[within, np.where(steps < 0, SO_FAR + 1 + stage, block + steps)[within]] = 1
        return vectors

    def _moments(self, cases: list[Cases]) -> tuple[Floats, Floats]:
        """Each group's mean of those vectors, and of their products."""
        layout, size = self.layout, self.readout.weights.shape[1]
        if len(cases) * size**2 > MOST_MOMENTS:
            raise NoAnswer(
                "With so many groups, or periods so long, a likelihood needs periods that are "
                "exponential or gamma of a whole shape."
            )
        means, squares = np.zeros((len(cases), size)), np.zeros((len(cases), size, size))
        for group, (each, course) in enumerate(zip(cases, self.model.mixing.courses, strict=True)):
            vectors = self._vectors(group, each)
            used = np.flatnonzero(vectors.any(axis=0))
            square, rough = squares[group], vectors.mean(axis=0)
            square[np.ix_(used, used)] = vectors[:, used].T @ vectors[:, used] / len(vectors)
            own = slice(block := layout.pressure + group * layout.length, block + layout.length)
            square[own, own] *= 1 + course.factor_variance
            means[group] = rough
            for block, shares in zip(layout.stages, each.stage_shares, strict=True):
                if block >= 0:
                    means[group, block : block + shares.size] = shares
            # The covariance stays that of the sample.
            square += np.outer(means[group], means[group]) - np.outer(rough, rough)
            alone, together = self._chances(group)
            means[group] *= alone
            square *= together
        return means, squares


def _end_of_pressure(layout: Layout) -> int:
    return int(layout.pressure + layout.kept.size * layout.length)


def _outputs(model: Model) -> tuple[Floats, Floats]:
    """The weights of the reports and the variables on the counts of events, and their offsets."""
    variables = model.event_changes.T.copy()
    if "infectious" in model.variables and "latent" not in model.variables:
        # In whole generations a case has its onset as it is infected.
        variables[2, :2] = 0, 1
    bases = as_epidemic(model).not_immune.sum() * (np.array(model.variables) == "susceptible")
    outputs = [(each.variables, each.counts_events) for each in model.observations]
    outputs += [(pick, False) for pick in np.eye(len(variables))]
    weights = [np.kron([not events, events], pick @ variables) for pick, events in outputs]
    return np.array(weights), np.array([pick @ bases * (not events) for pick, events in outputs])
