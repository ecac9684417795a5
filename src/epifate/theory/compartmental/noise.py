"""The limit of large counts, and the Gaussian noise about it."""

import numpy as np
from numpy.typing import ArrayLike

from epifate.arrays import Bools, Floats
from epifate.caveats import caveat
from epifate.deferred import xr
from epifate.errors import NoAnswer, quoted
from epifate.models.compartmental.calculus import derivative, folded
from epifate.models.compartmental.expressions import (
    TIME,
    is_jump,
    names,
    parts,
)
from epifate.models.compartmental.flow import (
    DEEPEST_TROUGH,
    Slope,
    flow_of,
    on_the_calendar,
    require_bounded,
    require_sound,
)
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.traits import may_return
from epifate.models.model import Model
from epifate.models.provenance import provenance
from epifate.theory.compartmental.equilibria import compartment_axes, require_compartmental
from epifate.theory.labels import checked_times

MOST_COMPARTMENTS = 60
MOST_ENTRIES = 50_000_000
_GONE = 1e20 * DEEPEST_TROUGH


def linear_noise(model: Model, times: ArrayLike) -> "xr.Dataset":
    """The `mean` and `covariance` of the counts at `times`, from the model's start at time 0.

    The mean solves `x' = Σ_j ν_j a_j`, and the covariance `V' = AV + VAᵀ + Σ_j ν_j ν_jᵀ a_j`,
    with `A` the Jacobian along it. Both are exact if every rate is linear in the counts.
    Otherwise they are the limit of large counts, and it warns where the noise outgrows the mean,
    as it does after a start from a few cases.
    """
    model = require_compartmental(model)
    moments = checked_times(times)
    mean, covariance = noise_path(model, moments)
    variables = {
        "mean": (("time", "compartment"), mean),
        "covariance": (("time", "compartment", "compartment2"), covariance),
    }
    return xr.Dataset(variables, {"time": moments} | compartment_axes(model), provenance(model))


def mean_path(model: Compartmental, times: Floats, precision: float = 1e-9) -> Floats:
    """`[time, compartment]`: the solution of the differential equations."""
    flow = flow_of(model)
    start, layout = model.start.astype(float), (model.is_infected, model.is_infected)
    return _solved(model, lambda t, x: flow.drift(x, t), start, layout, times, precision)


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
    infected = model.is_infected
    deep = np.r_[infected, infected[upper[0]] & (upper[0] == upper[1])]
    of_infection = np.r_[infected, infected[upper[0]] | infected[upper[1]]]
    path = _solved(model, slope, start, (deep, of_infection), times, precision)
    path[:, place.diagonal()] = np.maximum(path[:, place.diagonal()], 0)
    return path[:, :count], path[:, place]


def curved_counts(model: Compartmental) -> Bools:
    """By compartment: whether some rate is not linear in its count."""
    curved = set()
    for rate in (folded(rate, model.values) for rate in model.rates):
        curved |= {name for name in names(rate) if names(derivative(rate, name)) - {TIME}}
        curved |= {name for part in parts(rate) if is_jump(part) for name in names(part)}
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
    slope: Slope,
    state: Floats,
    layout: tuple[Bools, Bools],
    times: Floats,
    precision: float,
) -> Floats:
    """`layout` marks the entries that keep their digits, and those that end with the infection."""
    path, count, end = np.tile(state, (times.size, 1)), len(model.labels), float(times[-1])
    done, (deep, of_infection) = int(np.searchsorted(times, 0, "right")), layout
    require_sound(model, state[:count], 0.0)
    start, kept, gone = 0.0, np.ones(state.size, bool), False

    def living(time: float, y: Floats) -> Floats:
        return kept * slope(time, kept * y) if gone else slope(time, y)

    while start < end:
        solving = on_the_calendar(model, living, state, (start, end), 1e-10, precision, deep)
        for k, solver in enumerate(solving):
            start, state = solver.t, solver.y
            require_bounded(state[:count], start)
            if (passed := int(np.searchsorted(times, start, "right"))) > done:
                path[done:passed], done = solver.dense_output()(times[done:passed]).T, passed
            if k % 16 == 15 or solver.status == "finished":
                require_sound(model, state[:count], start * (1 - 1e-12))
            if not gone and _is_gone(model, state[:count]):
                kept, gone, state = ~of_infection, True, state * ~of_infection
                break
    path[:, :count] = np.maximum(path[:, :count], 0)
    return path


def _is_gone(model: Compartmental, state: Floats) -> bool:
    """Whether the infected are too few for the solver, whose rounding would start a wave."""
    return bool(model.seeds and not may_return(model) and state[model.is_infected].max() < _GONE)
