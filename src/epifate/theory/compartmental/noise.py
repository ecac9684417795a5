"""The limit of large counts, and the Gaussian noise about it."""

import itertools
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from epifate.arrays import Bools, Floats
from epifate.caveats import caveat
from epifate.deferred import xr
from epifate.errors import InputError, NoAnswer, quoted
from epifate.models.compartmental.calculus import derivative, folded
from epifate.models.compartmental.expressions import (
    TIME,
    Call,
    Expression,
    Number,
    evaluate,
    names,
    parts,
)
from epifate.models.compartmental.flow import flow_of, require_bounded, steps
from epifate.models.compartmental.model import Compartmental
from epifate.models.model import Model
from epifate.models.provenance import provenance
from epifate.theory.compartmental.equilibria import compartment_axes, require_compartmental

MOST_COMPARTMENTS = 60
MOST_ENTRIES = 50_000_000


def linear_noise(model: Model, times: ArrayLike) -> "xr.Dataset":
    """The `mean` and `covariance` of the counts at `times`, from the model's start at time 0.

    The mean solves `x' = Σ_j ν_j a_j`, and the covariance `V' = AV + VAᵀ + Σ_j ν_j ν_jᵀ a_j`,
    with `A` the Jacobian along it. Both are exact if every rate is linear in the counts.
    Otherwise they are the limit of large counts, and it warns where the noise outgrows the mean,
    as it does after a start from a few cases.
    """
    model = require_compartmental(model)
    moments = _checked_times(times)
    mean, covariance = noise_path(model, moments)
    variables = {
        "mean": (("time", "compartment"), mean),
        "covariance": (("time", "compartment", "compartment2"), covariance),
    }
    return xr.Dataset(variables, {"time": moments} | compartment_axes(model), provenance(model))


def _checked_times(times: ArrayLike) -> Floats:
    try:
        moments = np.atleast_1d(np.asarray(times, float))
    except (TypeError, ValueError):
        moments = np.array([np.nan])
    usable = moments.ndim == 1 and moments.size and np.isfinite(moments).all()
    if not (usable and moments[0] >= 0 and (np.diff(moments) >= 0).all()):
        raise InputError(
            f"found {quoted(times)}, wanted finite times from 0 on, none below the one before",
            "times",
        )
    return moments


def mean_path(model: Compartmental, times: Floats, precision: float = 1e-9) -> Floats:
    """`[time, compartment]`: the solution of the differential equations."""
    flow = flow_of(model)
    start = model.start.astype(float)
    return _solved(model, lambda t, x: flow.drift(x, t), start, model.is_infected, times, precision)


def noise_path(
    model: Compartmental, times: Floats, precision: float = 1e-9
) -> tuple[Floats, Floats]:
    """A path that was once lost in its noise stays wrong, so times between are looked at too."""
    between = times[-1] * np.r_[np.geomspace(1e-9, 1, 150)[:-1], np.arange(1, 100) / 100]
    scanned = np.union1d(times, between)
    asked = np.searchsorted(scanned, times)
    mean, covariance = _moments(model, scanned, precision)
    # The last few cases of any wave are noisy too, and leave no mark on later times.
    lost = lost_in_noise(model, mean, covariance, least_variance=100)
    lost[asked] = lost_in_noise(model, mean[asked], covariance[asked])
    if lost.any():
        at, compartment = np.argwhere(lost)[0]
        caveat(
            f"By time {scanned[at]:.4g} the noise in {quoted(model.labels[compartment])} is over "
            "half of its mean, so the limit of large counts is poor. `simulate` is exact."
        )
    return mean[asked], covariance[asked]


def _moments(model: Compartmental, times: Floats, precision: float) -> tuple[Floats, Floats]:
    flow, count = flow_of(model), len(model.labels)
    if count > MOST_COMPARTMENTS or times.size * count**2 > MOST_ENTRIES:
        raise NoAnswer(
            f"The covariance is followed for up to {MOST_COMPARTMENTS} compartments and "
            f"{MOST_ENTRIES:,} entries in all. `simulate` gives the spread of the runs."
        )
    upper, place = np.triu_indices(count), np.zeros((count, count), int)
    place[upper] = place.T[upper] = count + np.arange(upper[0].size)

    def slope(time: float, packed: Floats) -> Floats:
        rates, pull = flow.rates(packed[:count], time), flow.jacobian(packed[:count], time)
        # A root of a count that is 0 has no slope, and no noise to pass on either.
        pushed = np.where(np.isfinite(pull), pull, 0.0) @ packed[place]
        return np.concatenate(
            [rates @ flow.changes, (pushed + pushed.T + flow.noise(rates))[upper]]
        )

    start = np.r_[model.start, np.zeros(upper[0].size)]
    deep = np.r_[model.is_infected, model.is_infected[upper[0]] & (upper[0] == upper[1])]
    path = _solved(model, slope, start, deep, times, precision)
    path[:, place.diagonal()] = np.maximum(path[:, place.diagonal()], 0)
    return path[:, :count], path[:, place]


def curved_counts(model: Compartmental) -> Bools:
    """By compartment: whether some rate is not linear in its count."""
    curved = set()
    for rate in (folded(rate, model.values) for rate in model.rates):
        curved |= {name for name in names(rate) if names(derivative(rate, name)) - {TIME}}
        curved |= {name for part in parts(rate) if _jumps(part) for name in names(part)}
    return np.array([label in curved for label in model.labels])


def lost_in_noise(
    model: Compartmental, mean: Floats, covariance: Floats, least_variance: float = 10
) -> Bools:
    """`[time, compartment]`: whether a count's sd is half of its mean, where some rate is curved.

    Near the threshold a few cases linger, and their noise shows only in the counts that they fill.
    """
    variances, curved = covariance.diagonal(axis1=1, axis2=2), curved_counts(model)
    least = np.where(curved, least_variance, 100 if curved.any() else np.inf)
    return np.asarray(variances > np.maximum(mean**2 / 4, least))


def _solved(
    model: Compartmental,
    slope: Callable[[float, Floats], Floats],
    state: Floats,
    deep: Bools,
    times: Floats,
    precision: float,
) -> Floats:
    path, count, end = np.tile(state, (times.size, 1)), len(model.labels), float(times[-1])
    done = int(np.searchsorted(times, 0, "right"))
    longest = end / 500 if model.depends_on_time else np.inf
    _require_sound(model, state[:count], 0.0)
    for first, last in itertools.pairwise(_smooth_spans(model, end)):
        # A rate takes the side of a jump that lies within the span.
        low, high = first + 1e-12 * last * (first > 0), last * (1 - 1e-12)

        def inside(time: float, y: Floats, low: float = low, high: float = high) -> Floats:
            return slope(min(max(time, low), high), y)

        for k, solver in enumerate(
            steps(inside, state, (first, last), 1e-10, precision, longest, deep)
        ):
            require_bounded(solver.y[:count], solver.t)
            if (passed := int(np.searchsorted(times, solver.t, "right"))) > done:
                path[done:passed], done = solver.dense_output()(times[done:passed]).T, passed
            if k % 16 == 15 or solver.t == last:
                _require_sound(model, solver.y[:count], min(solver.t, high))
        state = solver.y
    path[:, :count] = np.maximum(path[:, :count], 0)
    return path


def _require_sound(model: Compartmental, state: Floats, time: float) -> None:
    """Refuse a path on which a rate is negative or undefined, or drains an empty compartment."""
    rates = flow_of(model).rates(state, time)
    empty = state < -1e-6 * (1 + np.abs(state).max() * 1e-3)
    bad = ~np.isfinite(rates) | (rates > 0) & (model.changes[:, empty] < 0).any(axis=1)
    if (rates < -1e-6 * np.abs(rates).max()).any():
        # A rate such as `I * (I - 1)` dips below 0 between whole counts, and is sound.
        bad |= (rates < 0) & (flow_of(model).rates(np.rint(state), time) < 0)
    if bad.any():
        raise model.bad_rate(int(bad.argmax()), rates[bad.argmax()], np.maximum(state, 0), time)


def _jumps(part: Expression) -> bool:
    return isinstance(part, Call) and part.operation in ("step", "between", "floor", "ceil")


def _smooth_spans(model: Compartmental, end: float) -> list[float]:
    """0, the times at which a rate jumps, and `end`. A solver could step over a short pulse."""
    switches = {
        part
        for rate in model.rates
        for part in parts(folded(rate, model.values))
        if isinstance(part, Call) and _jumps(part) and names(part) == {TIME}
    }
    jumps = []
    for switch in switches:
        stated = [a.value for a in switch.arguments if isinstance(a, Number) and 0 < a.value < end]
        grid = np.union1d(np.linspace(0, end, 2**16), stated)
        values = evaluate(switch, {TIME: grid})
        changed = np.flatnonzero(values[1:] != values[:-1])
        before, after = grid[changed], grid[changed + 1]
        for _ in range(60):
            middle = (before + after) / 2
            same = evaluate(switch, {TIME: middle}) == values[changed]
            before, after = np.where(same, middle, before), np.where(same, after, middle)
        jumps += after.tolist()
    marks = np.unique([end, *jumps])
    marks = marks[(marks > 1e-11 * end) & np.r_[np.diff(marks) > 1e-11 * end, True]]
    return [0.0, *marks.tolist()]
