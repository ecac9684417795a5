"""R0 under rates that repeat with a period (Bacaër and Guernaoui 2006)."""

import math

import numpy as np

from epifate.arrays import Floats
from epifate.deferred import optimize
from epifate.errors import NoAnswer
from epifate.laws.spec import remembered
from epifate.models.compartmental.balance import Balance
from epifate.models.compartmental.clock import period, smooth_spans
from epifate.models.compartmental.flow import flow_of, on_the_calendar
from epifate.models.compartmental.linear import early_rates, linearised, reference_state
from epifate.models.compartmental.model import Compartmental
from epifate.models.structures.mixing import spectral_radius

_CELLS = 2_000


@remembered
def periodic_r0(model: Compartmental) -> float:
    """The number by which new infections must be divided, for a cycle to leave as many infected.

    It is the spectral radius of the operator from one generation to the next (Wang and Zhao 2008).
    """
    from scipy.linalg import expm

    length, linear = period(model) or 0.0, linearised(model)
    edges = np.union1d(np.linspace(0, length, _CELLS + 1), smooth_spans(model, 0, length))
    middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)[:, None, None]
    rates = early_rates(model, _disease_free_cycle(model, length, middles), middles)
    born, moved = rates @ linear.births * widths, rates @ (linear.changes - linear.births) * widths
    with np.errstate(all="ignore"):
        average = spectral_radius(np.linalg.lstsq(-moved.sum(axis=0), born.sum(axis=0))[0])
    if not average > 0:
        return 0.0

    def growth(log_number: float) -> float:
        return _log_radius(expm(born * math.exp(-log_number) + moved))

    for reach in (0.01, 0.1, 1, 4):
        low, high = math.log(average) - reach, math.log(average) + reach
        if growth(low) > 0 > growth(high):
            return math.exp(optimize.brentq(growth, low, high, xtol=1e-11))
    raise NoAnswer("No factor on new infections makes them hold steady over a cycle of the rates.")


def _log_radius(factors: Floats) -> float:
    """That of the product of the matrices, which may be far too large or small for a float."""
    logs = 0.0
    while len(factors) > 1:
        scales = np.abs(factors).max(axis=(1, 2), keepdims=True).clip(1e-300)
        factors, logs, even = factors / scales, logs + np.log(scales).sum(), len(factors) // 2 * 2
        factors = np.concatenate([factors[:even:2] @ factors[1:even:2], factors[even:]])
    return logs + math.log(max(spectral_radius(np.abs(factors[0])), 1e-300))


def _disease_free_cycle(model: Compartmental, length: float, times: Floats) -> Floats:
    """`[compartment, time]`: the uninfected, once they too repeat, as under seasonal births."""
    flow, state = flow_of(model), reference_state(model)[0].copy()
    balance = Balance(model, state, without_infection=True)
    still = state[:, None] + 0 * times
    rates = flow.rates(still, times)
    if (np.abs(balance.changes.T @ rates) <= 1e-10 * np.abs(balance.changes.T) @ rates).all():
        return still
    span, size, nudge = balance.span, state.size, 1e-5 * (1 + state.sum())

    def slope(time: float, packed: Floats) -> Floats:
        return np.asarray(
            (flow.rates(packed.reshape(-1, size).T, time).T @ balance.changes).ravel()
        )

    # Newton's method on the map over one cycle, since births alone may take centuries to settle.
    for _ in range(20):
        starts, path, done = np.vstack([state, state + nudge * span]), still.copy(), 0
        for solver in on_the_calendar(model, slope, starts.ravel(), (0, length), 1e-9, 1e-11):
            passed = int(np.searchsorted(times, solver.t, "right"))
            path[:, done:passed], done = solver.dense_output()(times[done:passed])[:size], passed
        gaps = (solver.y.reshape(starts.shape) - starts) @ span.T
        if np.abs(gaps[0]).max(initial=0) < 1e-9 * (1 + state.sum()):
            if state.min() > -1e-6 * state.max():
                return path
            break
        state = state - np.linalg.lstsq((gaps[1:] - gaps[0]).T / nudge, gaps[0])[0] @ span
    raise NoAnswer(
        "Without infection the population settles into no cycle, so it has no R0. "
        "`reproduction_number` is that of its start."
    )
