"""The limit of large counts, `x' = Σ_j ν_j a_j(x, t)`, and the solver that follows it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from epifate.arrays import Floats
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
        self.tolerances = np.where(model.is_infected, DEEPEST_TROUGH, 1e-10)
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
        return self.changes.T @ self.slopes(state, time)

    def noise(self, rates: Floats) -> Floats:
        """`Σ_j ν_j ν_jᵀ a_j`."""
        return (self.changes.T * rates) @ self.changes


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
) -> Iterator[Any]:
    """Yield the solver after each step. It is LSODA, which turns implicit where a model is stiff."""
    from scipy.integrate import LSODA

    with np.errstate(all="ignore"):
        pace = np.max(np.abs(slope(span[0], state))) / max(np.max(np.abs(state)), 1e-300)
    length = abs(span[1] - span[0])
    first = min(longest, 1e-8 * min(length, 1 / pace if 1 < pace < np.inf else 1))
    first = min(max(first, 1e-13 * abs(span[0])), length)
    solver = LSODA(
        slope, span[0], state, span[1], first, max_step=longest, rtol=precision, atol=tolerances
    )
    for _ in range(MOST_STEPS):
        with np.errstate(all="ignore"):
            solver.step()
        if solver.status == "failed" or not np.isfinite(solver.y).all():
            break
        yield solver
        if solver.status == "finished":
            return
    raise NoAnswer(
        f"The model's differential equations cannot be followed past time {solver.t:.6g}: counts "
        "explode there, a rate is undefined, or it changes too often. `simulate` may say which."
    )


def require_bounded(state: Floats, time: float) -> None:
    if state.max() > 1e3 * LARGEST_COUNT:
        raise NoAnswer(f"The model explodes: a count passes 1e18 by time {time:.6g}.")
