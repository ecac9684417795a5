"""A table of transitions, and the scratch space that a thread needs, as the kernel takes them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epifate.arrays import Floats, Ints
from epifate.models.compartmental.expressions import Expression
from epifate.models.model import Model
from epifate.simulation.engines.leaping.native import Library, library
from epifate.simulation.engines.leaping.program import BURST, Program, program
from epifate.simulation.random.streams import Stream, new_stream

# The last two entries of a state, after the compartments.
ACTIVE, EVER = -2, -1


class Rows(NamedTuple):
    """A sparse matrix. Row `r` has the entries from `starts[r]` up to `starts[r + 1]`."""

    starts: NDArray[np.uint64]
    columns: NDArray[np.uint64]
    values: Floats

    @classmethod
    def of(cls, matrix: Floats | Ints) -> "Rows":
        rows, columns = np.nonzero(matrix)
        starts = np.searchsorted(rows, np.arange(len(matrix) + 1))
        # Unsigned indices spare numba its test for counting from the end.
        return cls(
            starts.astype(np.uint64), columns.astype(np.uint64), matrix[rows, columns].astype(float)
        )


class CompiledModel(NamedTuple):
    """A Markov model, compiled. Period `k` of its constants holds until the time `switches[k]`."""

    rates: int
    bounds: int
    burst: int
    switches: Floats
    timed: bool  # whether a rate uses `t`
    timed_span: Floats  # the times between which it does
    changes: Floats  # [transition, state]
    moves: Rows  # the same
    floors: Floats  # [state]: a block of sure events leaves at least this many
    readout: Rows  # [output, state]: the variables, then the number ever infected by group
    offsets: Floats  # [output]


class Limits(NamedTuple):
    """When a run is over, and when it is given up."""

    follows_infection: bool  # whether `duration` ends with the infection
    goes_on: bool  # whether a run goes on to a finite `until` once infection is gone
    largest_count: float
    work: float  # in single events; a block counts as `BLOCK_WORK` of them
    imports_until: float = 0.0


class State(NamedTuple):
    """All that some runs need in order to go on. They may share one row of `constants`."""

    counts: Floats  # [run, entry]
    streams: Stream  # [run, word]
    ended: Floats  # [run]: when infection went, or with none when all events did; else NaN
    windows: Floats  # [run]: the span of the next block, which only saves tuning it afresh
    constants: Floats  # [run, period, slot]


class Scratch(NamedTuple):
    """One thread's scratch space. After a failure, `state` and `clock` say where it was."""

    state: Floats
    seen: Floats
    low: Floats
    high: Floats
    rates: Floats
    least: Floats
    most: Floats
    caps: Ints
    sure: Ints
    inside: Ints
    early: Ints
    draws: Floats
    clock: Floats
    stream: Stream
    side: Stream

    @classmethod
    def of(cls, compiled: CompiledModel) -> "Scratch":
        transitions, size = compiled.changes.shape
        by_state, by_rate = np.zeros((4, size)), np.zeros((3, transitions))
        counts = np.zeros((4, transitions), np.int64)
        rest = np.zeros(2 * BURST), np.zeros(2), new_stream(), new_stream()
        return cls._make([*by_state, *by_rate, *counts, *rest])


class Transitions(NamedTuple):
    """A Markov model as it is described. A value may be an array, with an entry for each period.

    `changes` and `readout` have a column for each label, then one for the number infected now and
    one for the number ever infected. `needs` is None for rates that are known to be sound.
    `parameters` are the values that may be changed, each with its definition, after those it uses.
    """

    labels: Sequence[str]
    rates: Sequence[Expression]
    values: Mapping[str, Any]
    changes: Ints
    needs: Ints | None
    readout: Floats
    offsets: Floats
    parameters: Mapping[str, Expression]
    switches: Sequence[float] = ()
    timed: bool = False
    timed_span: tuple[float, float] = (-math.inf, math.inf)

    def with_tallies(self, model: Model) -> "Transitions":
        """With an entry before the last two, and a last output, for each report of events."""
        counted = [each for each in model.observations if each.counts_events]
        if not counted:
            return self
        by_event = self.changes @ self.readout[: len(model.variables)].T
        gains = [o.transitions if o.transitions.size else by_event @ o.variables for o in counted]
        places, size = [len(self.labels)] * len(counted), self.changes.shape[1] + len(counted)
        outputs = np.eye(size)[len(self.labels) : ACTIVE]
        return self._replace(
            labels=[*self.labels, *(f"tally {k}" for k in range(len(counted)))],
            changes=np.insert(self.changes, places, np.transpose(gains), axis=1),
            needs=None if self.needs is None else np.insert(self.needs, places, 0, axis=1),
            readout=np.vstack([np.insert(self.readout, places, 0, axis=1), outputs]),
            offsets=np.r_[self.offsets, np.zeros(len(counted))],
        )

    def compiled(self) -> tuple[CompiledModel, Program, Library]:
        """The model, its source, and the code that it calls."""
        source = program(self.labels, self.rates, self.needs)
        code = library(source.text)
        floors = np.ones(self.changes.shape[1])
        if self.needs is not None:
            floors[:ACTIVE] = np.maximum(self.needs.max(axis=0), 1)
        compiled = CompiledModel(
            rates=code.address("rates"),
            bounds=code.address("bounds"),
            burst=code.address("burst"),
            switches=np.array([*self.switches, np.inf]),
            timed=self.timed,
            timed_span=np.array(self.timed_span),
            changes=np.ascontiguousarray(self.changes, float),
            moves=Rows.of(self.changes),
            floors=floors,
            readout=Rows.of(self.readout),
            offsets=np.array(self.offsets, float),
        )
        return compiled, source, code
