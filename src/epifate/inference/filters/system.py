"""What a filter needs of a model: a state, two ways to move it, and how data are read from it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.inference.filters.series import Rows

# That of the size of a branching process, for each unit of its coefficient of variation.
SKEWNESS = 1.5


class Readout(NamedTuple):
    """Outputs are `weights @ state + offsets`: what each report counts, and then the variables."""

    weights: Floats
    offsets: Floats
    tallies: Ints  # the entries that count events, and go back to 0 after each row


class Trace(NamedTuple):
    """What the Kalman filter finds at each row."""

    terms: Floats  # the log likelihood, given the rows before
    forecasts: Floats  # [row, report, mean or variance], given all that was read before it
    sizes: Floats  # the least count of cases on which a rate rested since the row before
    events: Floats  # the work of one particle since then, in events
    skews: Floats  # the square of the error in `terms` from taking the state as normal
    surprises: Floats  # how unevenly the row would weigh particles
    variables: Floats  # [row, variable, mean or variance] given this row too, if they are wanted

    @classmethod
    def empty(cls, rows: Rows, variables: int = 0) -> "Trace":
        count, reports = rows.counts.shape
        terms, sizes, events, skews, surprises = np.zeros((5, count))
        forecasts = np.zeros((count, reports, 2))
        return cls(
            terms, forecasts, sizes, events, skews, surprises, np.zeros((count, variables, 2))
        )


@dataclass(eq=False)
class System(ABC):
    """One model at one set of values, beside its data. Its clock starts at the introduction."""

    # How many normal laws stand for a cloud of particles.
    slices: ClassVar[int]

    rows: Rows
    readout: Readout

    @abstractmethod
    def first_states(self, count: int, seed: int) -> Floats:
        """`[particle, entry]` at time 0."""

    @abstractmethod
    def first_moments(self) -> tuple[Floats, Floats]:
        """Their mean and covariance."""

    @abstractmethod
    def advance(self, states: Floats, start: float, end: float, seed: int, stop: Ints) -> None:
        """Move each particle, in place."""

    @abstractmethod
    def kalman(self, mean: Floats, covariance: Floats, first: int, end: int, trace: Trace) -> None:
        """Take the moments through the rows from `first` up to `end`, in place."""

    @property
    @abstractmethod
    def activity(self) -> Floats:
        """Weights on the entries that sum to the infection under way, where particles differ."""

    @abstractmethod
    def made_whole(self, states: Floats) -> Floats:
        """The nearest states that a particle can have."""

    @property
    def is_smooth(self) -> bool:
        """Whether the linear noise holds at large counts."""
        return True

    @property
    def slowness(self) -> float:
        """The cost of each of a trace's `events`, against the usual one."""
        return 1

    def foresight(self, states: Floats, row: int, end: int) -> Floats:
        """A guess at each particle's log likelihood of the rows after `row` and before `end`."""
        return np.zeros(len(states))

    def time_before(self, row: int) -> float:
        return float(self.rows.times[row - 1]) if row else 0.0

    def outputs(self, states: Floats) -> Floats:
        return np.asarray((states @ self.readout.weights.T + self.readout.offsets).clip(0))

    def outline(self) -> Trace:
        """A `trace` that need only be good enough to plan a filter by."""
        return self.trace()

    def trace(self) -> Trace:
        """The Kalman filter over all the rows."""
        trace = Trace.empty(self.rows)
        self.kalman(*self.first_moments(), 0, self.rows.times.size, trace)
        return trace
