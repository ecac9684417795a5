"""The limit of large counts, `x' = Σ_j ν_j a_j(x, t)`, and the solver that follows it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from epifate.arrays import Bools, Floats
from epifate.errors import NoAnswer
from epifate.laws.spec import remembered
from epifate.models.compartmental.calculus import as_function, derivative, folded
from epifate.models.compartmental.expressions import TIME
from epifate.models.compartmental.model import LARGEST_COUNT, Compartmental
from epifate.models.compartmental.traits import uses

MOST_STEPS = 200_000
# Between two waves the infected can fall to 1e-50, and the next wave's time depends on how far.
DEEPEST_TROUGH = 1e-120


class Flow:
    """A model's rates and their derivatives, at one state of real counts."""

    def __init__(self, model: Compartmental) -> None:
        positions = {name: i for i, name in enumerate([*model.labels, TIME])}
        rates = [folded(rate, model.values) for rate in model.rates]
        self.changes = model.changes.astype(float)
        self.infected = model.is_infected
        self._rates = [as_function(rate, positions) for rate in rates]
        self._entries = np.nonzero(uses(model))
        self._slopes = [
            as_function(derivative(rates[j], model.labels[i]), positions)
            for j, i in zip(*self._entries, strict=True)
        ]

    def rates(self, state: Floats, time: float = 0.0) -> Floats:
        return _values(self._rates, state, time)

    def slopes(self, state: Floats, time: float = 0.0) -> Floats:
        """`[transition, compartment]`: the derivative of the rate in the count."""
        slopes = np.zeros(self.changes.shape)
        slopes[self._entries] = _values(self._slopes, state, time)
        return slopes

    def drift(self, state: Floats, time: float = 0.0) -> Floats:
        return np.dot(self.rates(state, time), self.changes)  # type: ignore[no-any-return]

    def jacobian(self, state: Floats, time: float = 0.0) -> Floats:
        return np.asarray(self.changes.T @ self.slopes(state, time))

    def noise(self, rates: Floats) -> Floats:
        """`Σ_j ν_j ν_jᵀ a_j`."""
        return np.asarray((self.changes.T * rates) @ self.changes)


def _values(functions: list[Callable[[Any], Any]], state: Floats, time: float) -> Floats:
    # A solver may overshoot 0 by its tolerance, where a root or a power would be undefined.
    values = [*np.maximum(state, 0.0), np.float64(time)]
    with np.errstate(all="ignore"):
        return np.array([function(values) for function in functions], float)


@remembered
def flow_of(model: Compartmental) -> Flow:
    return Flow(model)


def steps(
    slope: Callable[[float, Floats], Floats],
    state: Floats,
    span: tuple[float, float],
    tolerances: Floats | float,
    precision: float = 1e-10,
    longest: float = np.inf,
    deep: Bools | None = None,
) -> Iterator[Any]:
    """Yield the solver after each step. It is LSODA, which copes with stiff models.

    Entries that are `deep` keep their digits as they fall: the solver restarts with a finer
    tolerance. One so fine from the start would stall on the entries that are still 0.
    """
    from scipy.integrate import LSODA

    time, end = span
    tolerances = np.broadcast_to(tolerances, state.shape)
    deep, first = np.zeros(state.size, bool) if deep is None else deep, 0.0
    solver: Any = None
    for _ in range(MOST_STEPS):
        with np.errstate(all="ignore"):
            if solver is None:
                finer = np.clip(1e-14 * state, DEEPEST_TROUGH, tolerances)
                tolerances = np.where(deep & (state > 0), finer, tolerances)
                pace = np.max(np.abs(slope(time, state))) / max(np.max(np.abs(state)), 1e-300)
                first = first or 1e-8 * min(abs(end - time), 1 / pace if 1 < pace < np.inf else 1)
                first = min(max(first, 1e-13 * abs(time)), abs(end - time), longest)
                solver = LSODA(slope, time, state, end, first, 0.0, longest, precision, tolerances)
                coarse = np.where(deep & (tolerances > DEEPEST_TROUGH), 1e6 * tolerances, -np.inf)
            solver.step()
        if solver.status == "failed" or not np.isfinite(solver.y).all():
            break
        yield solver
        if solver.status == "finished":
            return
        falls = ((solver.y < coarse) & (state >= coarse)).any()
        time, state = solver.t, solver.y
        if falls:
            solver, first = None, 1e-3 * solver.step_size
    raise NoAnswer(
        f"The model's differential equations cannot be followed past time {time:.6g}: counts "
        "explode there, a rate is undefined, or it changes too often. `simulate` may say which."
    )


def require_bounded(state: Floats, time: float) -> None:
    if state.max() > 1e3 * LARGEST_COUNT:
        raise NoAnswer(f"The model explodes: a count passes 1e18 by time {time:.6g}.")
