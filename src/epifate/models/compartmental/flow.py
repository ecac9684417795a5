"""The limit of large counts, `x' = Σ_j ν_j a_j(x, t)`, and the solver that follows it."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from epifate.arrays import Bools, Floats
from epifate.errors import NoAnswer
from epifate.laws.spec import remembered
from epifate.models.compartmental.calculus import as_function, derivative, folded
from epifate.models.compartmental.clock import last_change, longest_cycle, smooth_spans
from epifate.models.compartmental.expressions import TIME
from epifate.models.compartmental.keys import LARGEST_COUNT
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.switches import softened
from epifate.models.compartmental.traits import uses

MOST_STEPS = 200_000
# Between two waves the infected can fall to 1e-50, and the next wave's time depends on how far.
DEEPEST_TROUGH = 1e-120
END_OF_TIME = 1e30
# A solver that meets a steep ramp at full stride may give up, and gets past it from a fresh start.
_MOST_RESTARTS = 1_000

Slope = Callable[[float, Floats], Floats]


class Flow:
    """A model's rates and their derivatives, at real counts `state[compartment, ...]`."""

    def __init__(self, model: Compartmental) -> None:
        positions = {name: i for i, name in enumerate([*model.labels, TIME])}
        rates = [softened(folded(rate, model.values), set(model.labels)) for rate in model.rates]
        self.changes = model.changes.astype(float)
        self.infected = model.is_infected
        self._rates = [as_function(rate, positions) for rate in rates]
        self._entries = np.nonzero(uses(model))
        self._slopes = [
            as_function(derivative(rates[j], model.labels[i]), positions)
            for j, i in zip(*self._entries, strict=True)
        ]
        self._by_infected = np.flatnonzero(self.infected[self._entries[1]])

    def rates(self, state: Floats, time: Any = 0.0) -> Floats:
        return _values(self._rates, state, time)

    def slopes(self, state: Floats, time: Any = 0.0, only_infected: bool = False) -> Floats:
        """`[transition, compartment, ...]`: the derivative of the rate in the count."""
        slopes, (rows, columns) = np.zeros(self.changes.shape + state.shape[1:]), self._entries
        if not only_infected:
            slopes[rows, columns] = _values(self._slopes, state, time)
            return slopes
        chosen = self._by_infected
        slopes[rows[chosen], columns[chosen]] = _values(
            [self._slopes[k] for k in chosen], state, time
        )
        return slopes[:, self.infected]

    def drift(self, state: Floats, time: Any = 0.0) -> Floats:
        return np.dot(self.changes.T, self.rates(state, time))  # type: ignore[no-any-return]

    def jacobian(self, state: Floats, time: float = 0.0) -> Floats:
        return np.asarray(self.changes.T @ self.slopes(state, time))

    def noise(self, rates: Floats) -> Floats:
        """`Σ_j ν_j ν_jᵀ a_j`."""
        return np.asarray((self.changes.T * rates) @ self.changes)


def _values(functions: list[Callable[[Any], Any]], state: Floats, time: Any) -> Floats:
    # A solver may overshoot 0 by its tolerance, where a root or a power would be undefined.
    values = [*np.maximum(state, 0.0), np.float64(time)]
    with np.errstate(all="ignore"):
        if state.ndim == 1:
            return np.array([function(values) for function in functions], float)
        found = np.empty((len(functions), *state.shape[1:]))
        for row, function in zip(found, functions, strict=True):
            row[...] = function(values)
        return found


@remembered
def flow_of(model: Compartmental) -> Flow:
    return Flow(model)


def steps(
    slope: Slope,
    state: Floats,
    span: tuple[float, float],
    tolerances: Floats | float,
    precision: float = 1e-10,
    longest: float = np.inf,
    deep: Bools | None = None,
    block: int | None = None,
    first: float = 0.0,
) -> Iterator[Any]:
    """Yield the solver after each step. It is LSODA, which copes with stiff models.

    Entries that are `deep` keep their digits as they fall: the solver restarts with a finer
    tolerance. One so fine from the start would stall on the entries that are still 0. With `block`,
    each run of so many entries is a system of its own.
    """
    from scipy.integrate import LSODA

    time, end = span
    tolerances = np.broadcast_to(tolerances, state.shape)
    deep = np.zeros(state.size, bool) if deep is None else deep
    bands = {"lband": block - 1, "uband": block - 1} if block and block < state.size else {}
    solver: Any = None
    restarts, moved = 0, False
    for _ in range(MOST_STEPS):
        with np.errstate(all="ignore"):
            if solver is None:
                finer = np.clip(1e-14 * state, DEEPEST_TROUGH, tolerances)
                tolerances = np.where(deep & (state > 0), finer, tolerances)
                pace = np.max(np.abs(slope(time, state))) / max(np.max(np.abs(state)), 1e-300)
                first = first or 1e-8 * min(abs(end - time), 1 / pace if 1 < pace < np.inf else 1)
                first = min(max(first, 1e-13 * abs(time)), abs(end - time), longest)
                solver = LSODA(
                    slope, time, state, end, first, 0.0, longest, precision, tolerances, **bands
                )
                coarse = np.where(deep & (tolerances > DEEPEST_TROUGH), 1e6 * tolerances, -np.inf)
            solver.step()
        if solver.status == "failed" or not np.isfinite(solver.y).all():
            if not (moved or first > 1e-7) or (restarts := restarts + 1) > _MOST_RESTARTS:
                break
            solver, first, moved = None, 0.0, False
            continue
        yield solver
        if solver.status == "finished":
            return
        falls, moved = ((solver.y < coarse) & (state >= coarse)).any(), solver.t != time
        time, state = solver.t, solver.y
        if falls:
            solver, first = None, 1e-3 * solver.step_size
    raise NoAnswer(
        f"The model's differential equations cannot be followed past time {time:.6g}: counts "
        "explode there, a rate is undefined, or it changes too often. `simulate` may say which."
    )


def on_the_calendar(
    model: Compartmental,
    slope: Slope,
    state: Floats,
    span: tuple[float, float],
    tolerances: Floats | float,
    precision: float,
    deep: Bools | None = None,
    block: int | None = None,
) -> Iterator[Any]:
    """`steps` through every change of the model's rates in time, forward or back."""
    stride = 0.0
    for (start, end), longest in _pieces(model, *span):
        # A rate takes the side of a jump that lies within the piece.
        early, late = sorted((start, end))
        low, high = early + 1e-12 * late * (early > 0), late * (1 - 1e-12)

        def inside(time: float, y: Floats, low: float = low, high: float = high) -> Floats:
            return slope(min(max(time, low), high), y)

        within = inside if model.depends_on_time else slope
        piece, first = (start, end), 1e-3 * stride
        for solver in steps(
            within, state, piece, tolerances, precision, longest, deep, block, first
        ):
            stride = solver.step_size if solver.status != "finished" else stride
            yield solver
        state = solver.y


def _pieces(
    model: Compartmental, start: float, end: float
) -> Iterator[tuple[tuple[float, float], float]]:
    """Spans without a jump, each with the longest step that cannot miss a smooth change."""
    if not model.depends_on_time:
        yield from [((start, end), math.inf)] * (start != end)
        return
    cycle = longest_cycle(model) or math.inf
    if end < start:
        longest = min(start / 100, cycle / 8)
        yield from ((p, longest) for p in itertools.pairwise(smooth_spans(model, end, start)[::-1]))
        return
    while start < end:
        reach = end
        if end == END_OF_TIME:
            reach = min(max(2 * start, last_change(model), longest_cycle(model), 1e-3), end)
        longest = min(reach / (20 if end == END_OF_TIME else 500), cycle / 8)
        yield from ((p, longest) for p in itertools.pairwise(smooth_spans(model, start, reach)))
        start = reach


def require_bounded(state: Floats, time: float) -> None:
    if state.max() > 1e3 * LARGEST_COUNT:
        raise NoAnswer(f"The model explodes: a count passes 1e18 by time {time:.6g}.")


def require_sound(model: Compartmental, state: Floats, time: float) -> None:
    """Refuse a path on which a rate is negative or undefined, or drains an empty compartment."""
    rates = flow_of(model).rates(state, time)
    empty = state < -1e-6 * (1 + np.abs(state).max() * 1e-3)
    bad = ~np.isfinite(rates) | (rates > 0) & (model.changes[:, empty] < 0).any(axis=1)
    if (rates < -1e-6 * np.abs(rates).max()).any():
        # A rate such as `I * (I - 1)` dips below 0 between whole counts, and is sound.
        bad |= (rates < 0) & (flow_of(model).rates(np.rint(state), time) < 0)
    if bad.any():
        raise model.bad_rate(int(bad.argmax()), rates[bad.argmax()], np.maximum(state, 0), time)
