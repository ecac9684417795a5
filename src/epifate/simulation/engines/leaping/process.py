"""Runs with explicit state, to start, advance, copy, reorder and give new parameter values.

Particle filters and splitting need all of that. A whole run is one advance.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from epifate.arrays import Floats, Ints
from epifate.errors import InputError, quoted, suggestion
from epifate.jit import kernel
from epifate.laws.spec import at, number
from epifate.models.compartmental.expressions import evaluate, names
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model
from epifate.simulation.engines.board import Board
from epifate.simulation.engines.engine import Batch, Engine, Request, new_stop_flag
from epifate.simulation.engines.leaping.runs import FINISHED, advance_runs
from epifate.simulation.engines.leaping.tables import EVER, Limits, Scratch, State, Transitions
from epifate.simulation.random.streams import Stream, start_stream


class ResumableEngine(Engine):
    """An engine for a model that is Markov in its counts."""

    name = "leaping"
    model: Model

    @property
    @abstractmethod
    def transitions(self) -> Transitions: ...

    @abstractmethod
    def first_counts(self, runs: int, seed: int, first: int) -> Floats:
        """`[run, entry]`: the state at time 0 of the runs from number `first` on."""

    @abstractmethod
    def limits(self, until: float) -> Limits: ...

    @abstractmethod
    def failure(self, outcome: int, scratch: Scratch, until: float) -> InputError:
        """What to tell the user of a run that was given up."""

    def new_board(self) -> Board | None:
        """For a model with triggers. It is no part of a run's state, so such runs cannot pause."""
        return None

    def start(self, runs: int, seed: int, first: int = 0) -> "Process":
        """The runs from number `first` on, at time 0, each with its own stream."""
        counts, streams = self.first_counts(runs, seed, first), new_streams(runs, seed, first)
        state = State(counts, streams, np.zeros(runs), np.zeros(runs), self.rates.constants)
        return Process(self, state, self.transitions.values, seed, first + runs)

    def fill(self, batch: Batch, request: Request) -> None:
        self.finish(self.start(batch.duration.size, request.seed, request.first), batch, request)

    def finish(self, process: "Process", batch: Batch, request: Request) -> None:
        """`fill`, for runs that may be under way."""
        process.collect(batch, request, self.limits(request.until))
        self.close(batch, process)

    def close(self, batch: Batch, process: "Process") -> None:
        """Write the outputs that are read from the last state."""
        batch.final_size[:] = process.state.counts[:, EVER]
        batch.censored[:] = np.isnan(process.state.ended) | (
            process.time < self.model.imports_until
        )
        batch.duration[:] = np.where(batch.censored, process.time, process.state.ended)

    @cached_property
    def rates(self) -> "_Rates":
        return _Rates(self.transitions)


class _Rates:
    """The compiled rates, and how their constants follow from the values of the parameters."""

    def __init__(self, transitions: Transitions) -> None:
        self.compiled, self.source, self._code = transitions.compiled()
        self.slots = [(slot, names(slot)) for slot in self.source.constants]
        self.derived = {name: (tree, names(tree)) for name, tree in transitions.parameters.items()}
        self.constants = np.empty((1, self.compiled.switches.size, len(self.slots)))
        for index, slot in enumerate(self.source.constants):
            self.constants[..., index] = evaluate(slot, transitions.values)


@dataclass(eq=False)
class Process:
    """Runs of one model at one `time`. An error, or a raised flag, leaves them as they were."""

    engine: ResumableEngine
    state: State
    values: Mapping[str, Any]
    seed: int
    unused_stream: int
    time: float = 0.0
    # The parameters that were set, and so no longer follow their definitions.
    pinned: frozenset[str] = frozenset()

    @property
    def counts(self) -> dict[str, Ints]:
        """Each of the model's variables, by run."""
        transitions = self.engine.transitions
        outputs = (self.state.counts @ transitions.readout.T + transitions.offsets).astype(np.int64)
        return dict(zip(self.engine.model.variables, outputs.T, strict=False))

    def advance(self, until: float, stop: Ints | None = None) -> None:
        """Go on to the time `until`. With `inf`, each run goes on until its infection is gone."""
        wanted = f"a time from {self.time:g} on, which is where the runs are"
        until = at("until", number, until, wanted, lambda time: time >= self.time)
        if until > self.time:
            self.engine.check(until)
            stop = new_stop_flag() if stop is None else stop
            request = Request(self.seed, 0, np.zeros(0), until, np.zeros(0, np.int64), stop)
            self.collect(_NO_OUTPUTS, request, self.engine.limits(until)._replace(goes_on=True))

    def collect(self, batch: Batch, request: Request, limits: Limits) -> None:
        """Advance to `request.until`, and write the outputs that it asks for on the way."""
        compiled, state = self.engine.rates.compiled, self.copy().state
        scratch, board = Scratch.of(compiled), self.engine.new_board()
        outcome = advance_runs(compiled, board, limits, scratch, state, self.time, batch, request)
        if board is not None:
            board.require_settled(cast(Epidemic, self.engine.model))
        if outcome != FINISHED:
            raise self.engine.failure(outcome, scratch, request.until)
        if not request.stop[0]:
            self.state, self.time = state, request.until

    def copy(self, seed: int | None = None) -> "Process":
        """The same runs with the same future, or with an independent one under another `seed`."""
        state = State._make(map(np.copy, self.state))
        if seed is None:
            return replace(self, state=state)
        state = state._replace(streams=new_streams(len(state.counts), seed, 0))
        return replace(self, state=state, seed=seed, unused_stream=len(state.counts))

    def reorder(self, runs: ArrayLike) -> None:
        """Let run `k` become what run `runs[k]` is, with its parameters. Their number may change.

        Streams stay in their places, so two copies of one run go on independently.
        """
        picked, state = np.asarray(runs), self.state
        count = len(state.counts)
        valid = picked.ndim == 1 and picked.size and picked.dtype.kind in "iu"
        if not (valid and picked.min() >= 0 and picked.max() < count):
            raise InputError(f"found {quoted(runs)}, wanted numbers from 0 to {count - 1}", "runs")
        added = new_streams(max(picked.size - count, 0), self.seed, self.unused_stream)
        streams = np.concatenate([state.streams[: picked.size], added])
        constants = state.constants[picked] if len(state.constants) > 1 else state.constants
        counts, ended, windows = state.counts[picked], state.ended[picked], state.windows[picked]
        self.state = State(counts, streams, ended, windows, constants)
        self.values = {k: v[picked] if np.ndim(v) == 2 else v for k, v in self.values.items()}
        self.unused_stream += len(added)

    def set_parameters(self, changes: Mapping[str, ArrayLike]) -> None:
        """Use these values from now on: each a number, or one for each run. Nothing is compiled.

        Parameters that are defined by them follow. The counts stay, even if they started from one.
        """
        rates, changed = self.engine.rates, set(changes)
        values = {**self.values, **{k: at(k, self._checked, k, v) for k, v in changes.items()}}
        pinned = self.pinned | changed
        for name, (tree, uses) in rates.derived.items():
            if uses & changed and name not in pinned:
                values[name] = at(name, self._checked, name, evaluate(tree, values))
                changed.add(name)
        slots = {
            index: evaluate(slot, values)
            for index, (slot, uses) in enumerate(rates.slots)
            if uses & changed
        }
        constants = self.state.constants
        rows = max((len(v) for v in slots.values() if np.ndim(v) == 2), default=1)
        constants = constants.repeat(rows if len(constants) == 1 else 1, axis=0)
        for index, value in slots.items():
            constants[..., index] = value
        self.state = self.state._replace(constants=constants)
        self.values, self.pinned = values, pinned

    def _checked(self, name: str, value: Any) -> Any:
        """A float, or `[run, 1]`, whose second axis meets the periods of a schedule."""
        transitions, runs = self.engine.transitions, len(self.state.counts)
        if name not in transitions.parameters:
            raise InputError(
                f"not a constant parameter. {suggestion(name, transitions.parameters)}"
            )
        # Rates that are not checked as they run must be sound at any values.
        least = 0 if transitions.needs is None else -math.inf
        wanted = "a finite number" + ", 0 or more" * (least == 0)
        if np.ndim(value) == 0:
            return number(value, wanted, lambda x: math.isfinite(x) and x >= least)
        array = np.array(value)
        fits = array.dtype.kind in "iuf" and array.size == len(array) == runs
        if not (fits and np.isfinite(array).all() and array.min() >= least):
            raise InputError(
                f"found {quoted(value)}, wanted {wanted}, or one for each of {runs} runs"
            )
        return array.astype(float).reshape(runs, 1)


_NO_OUTPUTS = Batch.empty(0, Request(0, 0, np.zeros(0), 0, np.zeros(0, int), new_stop_flag()), 0, 0)


def new_streams(runs: int, seed: int, first: int) -> Stream:
    streams = np.zeros((runs, 4), np.uint64)
    _start_streams(streams, seed, first)
    return streams


@kernel
def _start_streams(streams: Stream, seed: int, first: int) -> None:
    for row in range(len(streams)):
        start_stream(streams[row], seed, first + row, 0)
