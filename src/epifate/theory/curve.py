"""The one curve that every major outbreak follows, up to a random shift in time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq, minimize_scalar

from epifate.arrays import Floats
from epifate.caveats import caveat
from epifate.deferred import xr
from epifate.errors import InputError, NoAnswer, quoted
from epifate.laws.spec import remembered
from epifate.models.model import Model
from epifate.models.provenance import provenance
from epifate.theory.branching.islands import slow_to_mix
from epifate.theory.branching.solutions import drivers, reached_radius, require_major
from epifate.theory.dynamics.interface import Dynamics, Path
from epifate.theory.limits import warn_if_poor, warn_of
from epifate.theory.structures import branching, reduced, require_no_imports, solvers

MOST_POINTS = 10**6
# A curve needs far more than `1/(R - 1)³` people.
LEAST_EXCESS = 1e-5


def dynamics(model: Model, sized: bool = True) -> Dynamics:
    """The dynamics of `model`. If the answer is `sized`, it warns where the limit is poor."""
    if model.imports_until and not branching(model).delay_counts_imports:
        require_no_imports(model)
    require_major(structure := branching(model))
    found = solved(model)
    caveat(structure.growth_caveat)
    if sized and not warn_if_poor(model) and (cause := found.caveat or slow_to_mix(reduced(model))):
        warn_of(cause)
    return found


@remembered
def solved(model: Model) -> Dynamics:
    structure = reduced(model)
    if len(drivers(structure)) > 1:
        raise NoAnswer(
            "Several sets of groups each sustain an outbreak at a pace of their own, so there is "
            "no one curve. `simulate` runs the model."
        )
    if reached_radius(structure) < 1 + LEAST_EXCESS:
        raise NoAnswer(
            "So near the threshold, chance outweighs growth in any real population, and outbreaks "
            "follow no one curve. `simulate` runs the model."
        )
    return solvers(model).dynamics(structure)


def curve(model: Model, u: ArrayLike | None = None) -> "xr.Dataset":
    """The limit of a major outbreak: `infected` (share ever infected) and `incidence`, over `u`.

    It solves `-log s(u) = ∫ β(a) (1 - s(u - ra)) da` with `1 - s(u) ~ exp(u)` for low `u`. A run
    is at `u` at the time `(log N - log W + u)/r`. The Dataset also has the shares in each stage,
    and `infected_by_group` or `infected_by_degree`, where the model has them. In whole
    generations, `u` steps by `log R`, and `incidence` is that of the generation that ends at `u`.
    """
    found = dynamics(model, sized=False)
    points = _default_points(found) if u is None else _checked(u)
    path = _path_to(found, points.max())
    infected = _spline(path, path.infected)
    variables: dict[str, Any] = {
        "infected": ("u", infected(points)),
        "incidence": ("u", _incidence(found, path)(points)),
    }
    variables |= {
        name: ("u", _spline(path, shares)(points)) for name, shares in path.shares.items()
    }
    if found.generation and "infectious" in model.variables:
        variables["infectious"] = variables["incidence"]
    coordinates: dict[str, Any] = {"u": points}
    for name, (labels, shares) in path.parts.items():
        if name != "group" or model.group_sizes:
            variables[f"infected_by_{name}"] = (("u", name), _spline(path, shares)(points))
            coordinates[name] = list(labels)
    return xr.Dataset(variables, coordinates, provenance(model) | {"growth_rate": found.rate})


def _checked(u: ArrayLike) -> Floats:
    try:
        points = np.atleast_1d(np.asarray(u, float))
    except (TypeError, ValueError):
        points = np.array([np.nan])
    if points.ndim > 1 or not 0 < points.size <= MOST_POINTS or not np.isfinite(points).all():
        raise InputError(
            f"found {quoted(u)}, wanted a list of 1 to {MOST_POINTS:,} finite numbers", "u"
        )
    return points


def _default_points(found: Dynamics) -> Floats:
    path = found.path(-math.inf)
    share = path.infected / path.infected[-1]
    low, high = path.u[np.argmax(share > 1e-4)], path.u[np.argmax(share > 1 - 1e-4)]
    step = 0.05 * 2 ** max(0, math.ceil(math.log2((high - low) / 100)))
    if found.generation:
        length = found.rate * found.generation
        step = length * math.ceil((high - low) / length / 10_000)
        high = high + step if path.settled else high
    return np.asarray(step * np.arange(math.floor(low / step), math.floor(high / step) + 1))


def _path_to(found: Dynamics, u: float) -> Path:
    path = found.path(u)
    if u > path.u[-1] and not path.settled:
        raise NoAnswer(
            f"A long tail of the periods keeps the curve rising past u = {path.u[-1]:.0f}, which "
            "is as far as it is solved. `attack_rate` gives its limit."
        )
    return path


def _spline(path: Path, values: Floats, derivative: int = 0) -> Callable[[Any], Any]:
    """A function of any `u`: exponential before the path, and constant after it."""
    spline = make_interp_spline(path.u, values, k=5)

    def evaluate(u: Any) -> Any:
        inside = np.maximum(spline(np.clip(u, path.u[0], path.u[-1]), derivative), 0)
        if np.ndim(values) == 1 and values[0] > 100 * path.infected[0]:
            return inside  # A share that does not start from 0, such as the susceptibles.
        scale = np.exp(np.minimum(u - path.u[0], 0)) * (derivative == 0 or u <= path.u[-1])
        return (inside.T * scale).T

    return evaluate


def _incidence(found: Dynamics, path: Path) -> Callable[[Any], Any]:
    infected = _spline(path, path.infected)
    if found.generation is None:
        slope = _spline(path, path.infected, 1)
        return lambda u: found.rate * np.where(u < path.u[3], infected(u), slope(u))
    time = found.generation
    return lambda u: np.maximum(infected(u) - infected(u - found.rate * time), 0) / time


def _highest(function: Callable[[Any], Any], grid: Floats) -> float:
    top = int(np.clip(np.argmax(function(grid)), 1, grid.size - 2))
    bounds = grid[top - 1], grid[top + 1]
    return float(minimize_scalar(lambda u: -function(u), bounds=bounds, options={"xatol": 1e-9}).x)


def peak_point(found: Dynamics) -> tuple[float, float]:
    """The `u` at which incidence peaks, and the share ever infected there.

    In whole generations, it is the `u` after which the next generation is the largest.
    """
    path = found.path(-math.inf)
    incidence = _incidence(found, path)
    u = _highest(incidence, path.u)
    if found.generation and (length := found.rate * found.generation) > 1e-3:
        u = brentq(lambda at: incidence(at + length) - incidence(at), u - length, u)
    return u, float(_spline(path, path.infected)(u))


def point_of_share(found: Dynamics, fraction: float, attack: float) -> float:
    """The `u` at which the share ever infected is `fraction`."""
    path = found.path(-math.inf)
    if fraction <= path.infected[0]:
        return math.log(fraction)
    if fraction >= path.infected[-1] and fraction < attack:
        path = found.path(math.inf)
    if fraction >= min(path.infected[-1], attack):
        raise NoAnswer(
            f"A major outbreak infects a share of {attack:.6g}, so theory gives no time at which "
            f"it reaches {fraction:g}. Ask for a smaller share."
        )
    after, infected = int(np.argmax(path.infected > fraction)), _spline(path, path.infected)
    low, high = path.u[max(after - 2, 0)], path.u[min(after + 1, path.u.size - 1)]
    return float(brentq(lambda u: infected(u) - fraction, low, high, xtol=1e-13))


def prevalence_point(found: Dynamics) -> tuple[float, float]:
    """The `u` at which most people are infectious at once, and their share."""
    path = found.path(-math.inf)
    if "infectious" not in path.shares:
        raise NoAnswer(
            "Prevalence needs an infectious period, and this model has only the times between "
            "infections. `peak_time` and `curve` give the peak of new cases."
        )
    prevalence = _spline(path, path.shares["infectious"])
    if path.shares["infectious"][-1] > (1 - 1e-6) * path.shares["infectious"].max():
        raise NoAnswer(
            "Nobody recovers in the time that the curve covers, so prevalence has no peak."
        )
    u = _highest(prevalence, path.u)
    return u, float(prevalence(u))
