"""Advancing many runs by single events, eight at once. Particle filters spend their time here.

Only the counts are followed, and neighbouring runs share their streams. So `simulate`, whose runs
each have their own, never uses it.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from epifate.arrays import Floats, Ints
from epifate.jit import inlined, kernel
from epifate.models.compartmental.calculus import ZERO, derivative
from epifate.models.compartmental.expressions import TIME, Expression, is_jump, names, parts
from epifate.simulation.engines.engine import stopped
from epifate.simulation.engines.leaping.lanes_text import LANES, lanes_text
from epifate.simulation.engines.leaping.native import Library, call_at, library
from epifate.simulation.engines.leaping.process import Process, ResumableEngine, new_streams
from epifate.simulation.engines.leaping.program import Plan
from epifate.simulation.engines.leaping.tables import ACTIVE, State

_MOST_TRANSITIONS = 200
_RANKS = 320


class Mover:
    """Advances many runs of one engine that share their constants, whatever those are."""

    def __init__(self, engine: ResumableEngine) -> None:
        compiled, plan = engine.rates.compiled, engine.rates.source.plan
        self.engine, self.switches = engine, compiled.switches
        is_scalar = plan.tables or {step.operation for step in plan.steps} & {"tan", "tanh"}
        is_stepwise = not compiled.timed or all(
            _is_stepwise(rate, set(plan.positions)) for rate in engine.transitions.rates
        )
        is_fit = is_stepwise and not is_scalar and len(compiled.changes) <= _MOST_TRANSITIONS
        # The cost of an event, against that of one in lanes. Thinning over time costs the most.
        self.slowness = 1 if is_fit else 50 if compiled.timed else 6
        self._code = _compiled(plan, compiled.changes.tobytes()) if is_fit else None
        self._address = self._code.address("lanes") if self._code else 0

    def advance(
        self,
        counts: Floats,
        constants: Floats,
        breaks: Floats,
        start: float,
        until: float,
        seed: int,
        stop: Ints,
    ) -> None:
        """Take `counts[run, entry]` from `start` to `until`, under `constants[period, slot]`.

        Rates jump in time only at `breaks`, which end with `inf`.
        """
        if not self._address:
            return self._leap(counts, constants, start, until, seed, stop)
        times, work = np.empty(len(counts)), np.empty((counts.shape[1] + 1, LANES))
        order = np.empty(len(counts) + _RANKS, np.int64)
        streams = np.ascontiguousarray(new_streams(LANES, seed, 0).T).view(np.uint32)
        for span, switch in enumerate(breaks[: breaks.searchsorted(until) + 1].tolist()):
            if start < (end := min(switch, until)):
                period = self.switches.searchsorted(start, "right")
                wide = np.append(constants[period], (start + end) / 2).repeat(LANES)
                if _in_lanes(
                    self._address, counts, order, times, work, wide, streams, start, end, stop
                ):
                    for k, time in enumerate(np.unique(times[times < end])):
                        own = int(np.random.SeedSequence([seed, span, k]).generate_state(1)[0])
                        late = counts[times == time]
                        self._leap(late, constants, time, end, own, stop)
                        counts[times == time] = late
                start = end
        return None

    def _leap(
        self, counts: Floats, constants: Floats, start: float, until: float, seed: int, stop: Ints
    ) -> None:
        runs = len(counts)
        state = State(
            counts, new_streams(runs, seed, 0), np.zeros(runs), np.zeros(runs), constants[None]
        )
        process = Process(self.engine, state, {}, seed, runs, float(start))
        process.advance(until, stop)
        counts[:] = process.state.counts


def _is_stepwise(rate: Expression, counts: set[str]) -> bool:
    """Whether time moves the rate only by jumps, at times that no count has a part in."""
    timed = [part for part in parts(rate) if is_jump(part) and TIME in names(part)]
    return derivative(rate, TIME) == ZERO and not any(names(jump) & counts for jump in timed)


@kernel
def _in_lanes(
    address: int,
    counts: Floats,
    order: Ints,
    times: Floats,
    work: Floats,
    constants: Floats,
    streams: NDArray[np.uint32],
    start: float,
    until: float,
    stop: Ints,
) -> int:
    """Returns how many runs stopped short, for too many events or for a rate not allowed."""
    short, size = 0, counts.shape[1]
    _by_activity(counts, order)
    for first in range(0, len(counts), LANES):
        used = min(LANES, len(counts) - first)
        for lane in range(LANES):
            run = order[first + min(lane, used - 1)]
            for i in range(size):
                work[i, lane] = counts[run, i]
            work[size, lane] = start
        call_at(address, (work, constants, streams, until))
        for lane in range(used):
            run = order[first + lane]
            for i in range(size):
                counts[run, i] = work[i, lane]
            times[run] = work[size, lane]
            short += work[size, lane] < until
        if stopped(stop):
            return 0
        if short >= LANES:
            # Those that are left are busier still, and would only lose time here.
            for k in range(first + used, len(counts)):
                times[order[k]] = start
            break
    return short


@kernel
def _by_activity(counts: Floats, order: Ints) -> None:
    """Sort the runs roughly by their number infected, so that the lanes finish together.

    `order` has room at its end for a counter of each rank.
    """
    starts = order[len(counts) :]
    starts[:] = 0
    for run in range(len(counts)):
        starts[_rank(counts[run, ACTIVE]) + 1] += 1
    for rank in range(1, _RANKS):
        starts[rank] += starts[rank - 1]
    for run in range(len(counts)):
        rank = _rank(counts[run, ACTIVE])
        order[starts[rank]] = run
        starts[rank] += 1


@inlined
def _rank(count: float) -> int:
    """Sixteen for each doubling, from the leading bits of the number."""
    return min(int(np.float64(max(count, 0.0) + 1).view(np.int64) >> 48) - (1023 << 4), _RANKS - 2)


@lru_cache(maxsize=64)
def _compiled(plan: Plan, changes: bytes) -> Library:
    return library(lanes_text(plan, np.frombuffer(changes).reshape(len(plan.results), -1)))
