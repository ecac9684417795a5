"""A model that is Markov in its counts, as a filter sees it."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.inference.filters.linear_noise import Followed, Space, filter_rows
from epifate.inference.filters.system import Readout, System, Trace
from epifate.laws.spec import remembered
from epifate.models.compartmental.expressions import TIME, is_jump, names, parts
from epifate.models.model import Model
from epifate.simulation.engines.choice import resumable_engine
from epifate.simulation.engines.leaping.lanes import Mover
from epifate.simulation.engines.leaping.process import ResumableEngine
from epifate.simulation.engines.leaping.tables import ACTIVE


class Chain:
    """The transitions of a model: all that stays when its constants change."""

    def __init__(self, engine: ResumableEngine) -> None:
        self.engine, self.compiled = engine, engine.rates.compiled
        self.used = np.array(engine.rates.source.plan.counts_used, np.int64)
        transitions, model = engine.transitions, engine.model
        counted = [each.counts_events for each in model.observations]
        tallied = iter(range(len(transitions.readout) - sum(counted), len(transitions.readout)))
        picks = np.eye(len(transitions.readout))
        variables = picks[: len(model.variables)]
        reports = [
            picks[next(tallied)] if each.counts_events else each.variables @ variables
            for each in model.observations
        ]
        outputs, end = np.vstack([*reports, variables]), len(transitions.labels)
        self.readout = Readout(
            outputs @ transitions.readout,
            outputs @ transitions.offsets,
            np.arange(end - sum(counted), end),
        )

    @cached_property
    def whole(self) -> Followed:
        return Followed.of(
            self.compiled, np.arange(self.compiled.changes.shape[1]), self.used, self.is_smooth
        )

    @cached_property
    def read(self) -> tuple[Followed, Readout]:
        """The entries that a rate or a report reads, and the reports in terms of those."""
        weights, offsets, tallies = self.readout
        weights = weights[: len(self.engine.model.reports)]
        entries = np.union1d(self.used, np.flatnonzero(weights.any(axis=0)))
        readout = Readout(
            np.ascontiguousarray(weights[:, entries]), offsets, entries.searchsorted(tallies)
        )
        return Followed.of(self.compiled, entries, self.used, self.is_smooth), readout

    @cached_property
    def mover(self) -> Mover:
        return Mover(self.engine)

    @cached_property
    def is_smooth(self) -> bool:
        """Whether no rate jumps as a count passes a level."""
        transitions = self.engine.transitions
        jumps = [part for rate in transitions.rates for part in parts(rate) if is_jump(part)]
        return all(names(jump) <= {TIME, *transitions.values} for jump in jumps)

    @cached_property
    def lattice(self) -> tuple[Floats, Floats]:
        """The changes of the entries that are no tallies, and what turns a change into events."""
        changes = self.compiled.changes.copy()
        changes[:, self.readout.tallies] = 0
        return changes, np.asarray(np.linalg.pinv(changes), float)


@remembered
def chain_of(model: Model) -> Chain:
    return Chain(resumable_engine(model))


@dataclass(eq=False)
class MarkovSystem(System):
    """`start` is the state at time 0 if it is certain. `smooth_start` is its mean, unrounded."""

    slices: ClassVar[int] = 12

    chain: Chain
    constants: Floats  # [period, slot]
    breaks: Floats
    start: Floats | None
    smooth_start: Floats
    start_covariance: Floats

    @property
    def is_smooth(self) -> bool:
        return self.chain.is_smooth

    @property
    def slowness(self) -> float:
        return self.chain.mover.slowness

    def first_states(self, count: int, seed: int) -> Floats:
        if self.start is None:
            return self.chain.engine.first_counts(count, seed, 0)
        return np.tile(self.start, (count, 1))

    def first_moments(self) -> tuple[Floats, Floats]:
        return self.smooth_start.copy(), self.start_covariance.copy()

    def advance(self, states: Floats, start: float, end: float, seed: int, stop: Ints) -> None:
        self.chain.mover.advance(states, self.constants, self.breaks, start, end, seed, stop)

    def kalman(self, mean: Floats, covariance: Floats, first: int, end: int, trace: Trace) -> None:
        self._filter(self.chain.whole, self.readout, mean, covariance, first, end, trace)

    def trace(self) -> Trace:
        """It follows only the entries that a rate or a report reads."""
        (followed, readout), trace = self.chain.read, Trace.empty(self.rows)
        entries = followed.entries
        moments = self.smooth_start[entries], self.start_covariance[entries][:, entries]
        self._filter(followed, readout, *moments, 0, self.rows.times.size, trace)
        return trace

    def _filter(
        self,
        followed: Followed,
        readout: Readout,
        mean: Floats,
        covariance: Floats,
        first: int,
        end: int,
        trace: Trace,
    ) -> None:
        space = Space.of(followed, self.smooth_start.size)
        solution = space.moments[0]
        solution[:-1], solution[-1] = covariance, mean
        filter_rows(
            followed, self.constants, self.breaks, self.rows, readout, space, first, end, trace
        )
        covariance[:], mean[:] = solution[:-1], solution[-1]

    @property
    def activity(self) -> Floats:
        is_active = np.zeros(self.smooth_start.size)
        is_active[ACTIVE if self.chain.compiled.changes[:, ACTIVE].any() else self.chain.used] = 1
        return is_active

    def made_whole(self, states: Floats) -> Floats:
        """The numbers of events are rounded, and not the counts, so that totals are kept."""
        changes, inverse = self.chain.lattice
        events = (states - self.smooth_start.round()) @ inverse
        return np.asarray((states + (events.round() - events) @ changes).round().clip(0))
