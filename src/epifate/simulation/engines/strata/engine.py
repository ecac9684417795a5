"""The engine for a model with strata."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.errors import InputError
from epifate.models.strata.model import Stratified
from epifate.simulation.engines.compartmental import Failure, limits_of, require_an_end
from epifate.simulation.engines.effort import MOST_RUN_BYTES
from epifate.simulation.engines.engine import Batch, Engine, Request, new_stop_flag
from epifate.simulation.engines.leaping.native import Library
from epifate.simulation.engines.leaping.runs import FINISHED, STALLED
from epifate.simulation.engines.leaping.tables import Limits
from epifate.simulation.engines.strata import tables
from epifate.simulation.engines.strata.effort import EVENT_WORK, likely_seconds, run_bytes
from epifate.simulation.engines.strata.graph import graph_of, readout_of
from epifate.simulation.engines.strata.runs import fill_runs
from epifate.simulation.engines.strata.tables import Graph, Readout, Run

# A model with more transitions than this has its limit of work raised in proportion, so far.
_ORDINARY_TRANSITIONS, _MOST_RAISE = 2_000, 60
# Bounds that so many nodes rely on start wide, as those of clocks and of far sums do.
_MANY_USERS = 24


class _Origin(NamedTuple):
    """A run at its start, with all its bounds, and copies of it that no thread is using."""

    run: Run
    readout: Readout
    spare: list[Run]


class StrataEngine(Engine):
    name = "leaping"

    def __init__(self, model: Stratified) -> None:
        self.model = model
        self._costs: dict[float, float] = {}

    def cost(self, until: float) -> float:
        if until not in self._costs:
            most = 1e-9 * self.limits(until).work
            self._costs[until] = min(likely_seconds(self.model, until), 2 * most)
        return self._costs[until]

    def memory(self, until: float) -> float:
        return run_bytes(self.model)

    def check(self, until: float) -> None:
        require_an_end(self.model, until)
        if (memory := self.memory(until)) > MOST_RUN_BYTES:
            raise InputError(
                f"found a model of which one run needs about {memory / 2**30:,.0f} GB, wanted at "
                f"most {MOST_RUN_BYTES / 2**30:.0f}. Use fewer strata, or fewer pairs that meet",
                "strata",
            )

    def limits(self, until: float) -> Limits:
        """With the work in the kernel's own units."""
        limits = limits_of(self.model, until)
        size = min(max(self.model.source_of.size / _ORDINARY_TRANSITIONS, 1), _MOST_RAISE)
        return limits._replace(work=limits.work * EVENT_WORK * size)

    def fill(self, batch: Batch, request: Request) -> None:
        self._fill(self._first, batch, request)

    def fill_from(
        self, counts: Floats | Ints, time: float, infected: float, batch: Batch, request: Request
    ) -> None:
        """`fill`, for runs that have these counts at this time, and so many ever `infected`.

        No time of the `request` is earlier. The outputs by place and the tallies start afresh.
        """
        self._fill(self._origin(counts, time, infected), batch, request)

    @cached_property
    def _compiled(self) -> tuple[Graph, Readout, Library]:
        graph, code = graph_of(self.model)
        return graph, readout_of(self.model, graph.first_rate), code

    @cached_property
    def _first(self) -> _Origin:
        model = self.model
        return self._origin(model.start, 0.0, model.start[model.is_infected & model.is_host].sum())

    def _origin(self, counts: Floats | Ints, time: float, infected: float) -> _Origin:
        model, (graph, readout, _) = self.model, self._compiled
        run, links = Run.of(graph, model.places), graph.links[:-1]
        nodes, now = run.nodes, run.now[0]
        for name in ("count", "inner_low", "inner_high"):
            nodes[name][: counts.size] = counts
        is_wide = (links["kind"] == tables.CLOCK) | (links["tier"] != tables.NEAR)
        is_wide |= np.diff(graph.links["users"]) > _MANY_USERS
        nodes["slack"] = np.where(is_wide, 1.0, np.minimum(0.15, 2 / np.sqrt(nodes["count"] + 1)))
        bounded = np.flatnonzero(links["kind"] != tables.MEMBER)
        nodes["slot"], nodes["is_queued"][bounded], run.queue[: bounded.size] = -1, 1, bounded
        now["tail"], now["infected"] = bounded.size, infected
        now["time"] = now["read_time"] = now["ended"] = time

        offsets, places = readout.offsets.copy(), links["place"][: counts.size]
        offsets[0] = infected
        offsets[readout.first_place :] = np.bincount(places + 1, counts, model.places + 1)[1:]
        origin = _Origin(run, readout._replace(offsets=offsets), [])
        request = Request(0, 0, np.zeros(0), math.inf, np.zeros(0, np.int64), new_stop_flag())
        self._run(origin, run, Batch.empty(0, request, 0, 0), request)
        return origin

    def _fill(self, origin: _Origin, batch: Batch, request: Request) -> None:
        try:
            run = origin.spare.pop()
        except IndexError:
            run = origin.run.twin(self._compiled[0])
        self._run(origin, run, batch, request)
        origin.spare.append(run)
        if not self.model.infected:
            batch.final_size[:] = 0

    def _run(self, origin: _Origin, run: Run, batch: Batch, request: Request) -> None:
        graph, limits = self._compiled[0], self.limits(request.until)
        outcome = fill_runs(graph, origin.readout, limits, origin.run, run, batch, request)
        if outcome != FINISHED:
            raise self._error(outcome, run, request.until)

    def _error(self, outcome: int, run: Run, until: float) -> InputError:
        model, time = self.model, float(run.now[0]["time"])
        state = run.nodes["count"][: model.start.size]
        graph, node = self._compiled[0], int(run.now[0]["faulty"])
        j, rate = max(node - graph.first_rate, 0), run.nodes["seen_low"][node]
        if j >= model.source_of.size:
            first = graph.links["members"][node]
            j, rate = int(graph.members[first]) - graph.first_rate, rate * graph.shares[first]
        if outcome == STALLED:
            rates = model.rates_at(state, time)
            j, rate = int(rates.argmax()), rates.max()
        return Failure(outcome, time, state, j, int(model.source_of[j]), rate).error(model, until)
