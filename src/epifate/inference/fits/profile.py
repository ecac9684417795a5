"""Maximum likelihood in one or two parameters, with intervals from the profile likelihood."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from epifate.arrays import Floats

# A log likelihood takes arrays that broadcast, so that a whole grid costs one call.
Surface = Callable[[Floats, Floats], Floats]
Curve = Callable[[float], float]

# Log likelihoods closer than this are the same but for rounding.
FLAT = 1e-6
_GRID = np.linspace(0, 1, 17)


class ParameterEstimate(NamedTuple):
    estimate: float
    low: float
    high: float


@dataclass(frozen=True)
class Scale:
    """The line on which a parameter is searched. Its ends stand for the parameter's limits."""

    low: float
    high: float
    inverse: Callable[[float], float] = math.exp

    def value(self, x: float) -> float:
        return float(self.inverse(-np.inf if x <= self.low else np.inf if x >= self.high else x))


REPRODUCTION = Scale(math.log(1e-6), math.log(1e4))
DISPERSION = Scale(math.log(1e-4), math.log(1e8))
CHANCE = Scale(-18, 18, special.expit)


def allowed_drop(level: float) -> float:
    """How far the log likelihood falls at an interval's ends, by Wilks's theorem."""
    return float(special.chdtri(1, 1 - level) / 2)


def highest(heights: Callable[[Floats], Floats], low: float, high: float) -> tuple[float, float]:
    """The place and height of the maximum, by ever finer grids and a parabola on the last."""
    while True:
        grid = low + (high - low) * _GRID
        values = heights(grid)
        best = int(values.argmax())
        inner = min(max(best, 1), len(grid) - 2)
        before, middle, after = values[inner - 1 : inner + 2].tolist()
        bend = 2 * middle - before - after
        if high - low < 1e-7 or (high - low < 0.5 and bend < 0.5):
            break
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    if best != inner or not 0 < bend < math.inf:
        return float(grid[best]), float(values[best])
    shift = (after - before) / (2 * bend)
    return float(grid[best] + shift * (grid[1] - grid[0])), middle + bend * shift**2 / 2


def peak(curve: Curve, scale: Scale, start: float, step: float = 0.1) -> float:
    """The maximum that lies uphill from `start`, or an end of the scale where that is as high."""
    here = min(max(start, scale.low), scale.high)
    left, right = max(here - step, scale.low), min(here + step, scale.high)
    while curve(right) > curve(here) and right < scale.high:
        left, here, right = here, right, min(right + 2 * (right - here), scale.high)
    while curve(left) > curve(here) and left > scale.low:
        left, here, right = max(left - 2 * (here - left), scale.low), left, here
    found = optimize.minimize_scalar(
        lambda x: -curve(x), bounds=(left, right), method="bounded", options={"xatol": 1e-5 * step}
    )
    best = max(float(found.x), here, key=curve)
    for side, end in ((right, scale.high), (left, scale.low)):
        if curve(side) > curve(best) - 1e-3 and curve(end) > curve(best) - FLAT:
            return end
    return best


def interval(
    curve: Curve, scale: Scale, best: float, drop: float, step: float = 0.1, digits: int = 5
) -> ParameterEstimate:
    """The values around `best` at which the curve has fallen by `drop`, or the scale's limits."""
    top = curve(best)

    def excess(x: float) -> float:
        # The root of the fall is nearly straight, so few steps find the crossing.
        return math.sqrt(max(top - curve(x), 0)) - math.sqrt(drop)

    def crossing(end: float) -> float:
        inside, reach = best, step
        while inside != end:
            outside = min(best + reach, end) if end > best else max(best - reach, end)
            if excess(outside) > 0:
                return float(optimize.brentq(excess, inside, outside, xtol=step / 10**digits))
            inside, reach = outside, 3 * reach
        return end

    return ParameterEstimate(*map(scale.value, (best, crossing(scale.low), crossing(scale.high))))


def profile(surface: Surface, other: Scale) -> Curve:
    """The log likelihood of the first parameter, with the second at its best."""
    return cache(lambda x: highest(lambda y: surface(np.array(x), y), other.low, other.high)[1])


def fit_pair(
    surface: Surface, scales: tuple[Scale, Scale], start: float, level: float
) -> tuple[ParameterEstimate, ParameterEstimate, tuple[float, float], float]:
    """Both estimates, their places on the scales, and the greatest log likelihood."""
    first, second = profile(surface, scales[1]), profile(lambda y, x: surface(x, y), scales[0])
    x = peak(first, scales[0], start)
    y = highest(lambda y: surface(np.array(x), y), scales[1].low, scales[1].high)[0]
    y = peak(second, scales[1], y, 0.02)
    drop = allowed_drop(level)
    estimates = interval(first, scales[0], x, drop), interval(second, scales[1], y, drop, 0.3)
    return *estimates, (x, y), first(x)
