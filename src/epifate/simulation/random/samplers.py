"""Exact draws from the standard laws, each in a time that does not grow with its parameters.

A rejection step needs a ratio of probabilities. As a difference of log-factorials it loses
`n log n` roundings, which is 0.05% at 1e11. Here it is computed from the distance to the mode
and loses about `√n`.
"""

import math
from collections.abc import Callable

import numpy as np

from epifate.arrays import Floats
from epifate.jit import inlined, kernel
from epifate.simulation.random.streams import Stream, below, bits, uniform, unit_of

_LAYERS = 256
_LAST_LAYER = np.uint64(_LAYERS - 1)


def _ziggurat(
    density: Callable[[float], float], inverse: Callable[[float], float], edge: float, tail: float
) -> tuple[Floats, Floats]:
    """The widths and the floors of layers of equal area that cover a falling density.

    The lowest layer is the strip up to `edge`, and the `tail` beyond it (Marsaglia and Tsang).
    """
    area = edge * density(edge) + tail
    widths = [area / density(edge), edge]
    while len(widths) < _LAYERS:
        widths.append(inverse(density(widths[-1]) + area / widths[-1]))
    widths.append(0.0)
    return np.array(widths), np.array([density(width) for width in widths])


# These edges make the top layer end at the density's peak.
_EXP_EDGE = 7.69711747013104972
_NORMAL_EDGE = 3.6541528853610088
_EXP_WIDTHS, _EXP_FLOORS = _ziggurat(
    lambda x: math.exp(-x), lambda y: -math.log(y), _EXP_EDGE, math.exp(-_EXP_EDGE)
)
_NORMAL_WIDTHS, _NORMAL_FLOORS = _ziggurat(
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
    _NORMAL_EDGE,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_EDGE / math.sqrt(2)),
)

_TABULATED = 1024
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(_TABULATED)])

# Hörmann's hats cover the Poisson and binomial laws from this mean on.
_LEAST_MEAN_TO_REJECT = 10.0


@inlined
def exponential(stream: Stream) -> float:
    """Exponential of mean 1."""
    passed = 0.0
    while True:
        word = bits(stream)
        layer = np.int64(word & _LAST_LAYER)
        x = unit_of(word) * _EXP_WIDTHS[layer]
        if x < _EXP_WIDTHS[layer + 1]:
            break
        if layer == 0:
            passed += _EXP_EDGE
        elif _between(stream, _EXP_FLOORS[layer], _EXP_FLOORS[layer + 1]) < math.exp(-x):
            break
    return float(passed + x)


@inlined
def normal(stream: Stream) -> float:
    """Normal of mean 0 and variance 1."""
    while True:
        word = bits(stream)
        layer = np.int64(word & _LAST_LAYER)
        x = (2 * unit_of(word) - 1) * _NORMAL_WIDTHS[layer]
        if abs(x) < _NORMAL_WIDTHS[layer + 1]:
            break
        if layer == 0:
            beyond = -math.log(uniform(stream)) / _NORMAL_EDGE
            while -2 * math.log(uniform(stream)) < beyond * beyond:
                beyond = -math.log(uniform(stream)) / _NORMAL_EDGE
            x = math.copysign(_NORMAL_EDGE + beyond, x)
            break
        height = _between(stream, _NORMAL_FLOORS[layer], _NORMAL_FLOORS[layer + 1])
        if height < math.exp(-x * x / 2):
            break
    return float(x)


@kernel
def gamma(stream: Stream, shape: float) -> float:
    """Gamma of scale 1, by Marsaglia and Tsang's cubed normal. A shape of 0 gives 0."""
    if not shape > 0:
        return 0.0
    shrink = math.exp(math.log(uniform(stream)) / shape) if shape < 1 else 1.0
    d = shape + (2 / 3 if shape < 1 else -1 / 3)
    c = 1 / math.sqrt(9 * d)
    while True:
        x = normal(stream)
        y = c * x
        if y > -1:
            u, excess = uniform(stream), y * (3 + y * (3 + y))
            if u < 1 - 0.0331 * x**4 or math.log(u) < x * x / 2 + d * (3 * math.log1p(y) - excess):
                return shrink * d * (1 + y) ** 3


@kernel
def poisson(stream: Stream, mean: float) -> int:
    """Poisson, for a mean up to 1e15: by inversion, or by Hörmann's PTRS."""
    if not mean >= _LEAST_MEAN_TO_REJECT:
        return _poisson_by_inversion(stream, mean)
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    whole = int(mean)
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        edge = 0.5 - abs(u)
        slope = a / edge
        k = whole + math.floor((2 * slope + b) * u + (mean - whole + 0.43))
        if edge >= 0.07 and (0.9277 - v) * (b - 2) >= 3.6224:
            return k
        if k >= 0 and (edge >= 0.013 or v <= edge):
            height = v * (1.1239 + 1.1328 / (b - 3.4)) / (slope / edge + b)
            if math.log(height) <= _log_poisson(k, mean):
                return k


@kernel
def binomial(stream: Stream, n: int, p: float) -> int:
    """The successes in `n` trials of chance `p`: by inversion, or by Hörmann's BTRS."""
    rare = min(p, 1 - p)
    if n <= 0 or not rare > 0:
        count = 0
    elif n * rare < _LEAST_MEAN_TO_REJECT:
        count = _binomial_by_inversion(stream, n, rare)
    else:
        count = _binomial_by_rejection(stream, n, rare)
    return n - count if p > 0.5 else count


@kernel
def hypergeometric(stream: Stream, good: int, bad: int, draws: int) -> int:
    """The good ones among `draws ≤ good + bad` taken without replacement."""
    total = good + bad
    marked, taken = min(good, bad), min(draws, total - draws)
    few, many = min(marked, taken), max(marked, taken)
    if few <= 16:
        count = 0
        for drawn in range(few):
            count += below(stream, total - drawn) < many - count
    else:
        count = _hypergeometric_by_rejection(stream, few, many, total)
    if good > bad:
        count = taken - count
    return good - count if taken < draws else count


@inlined
def _between(stream: Stream, low: float, high: float) -> float:
    return low + (high - low) * uniform(stream)


@inlined
def _poisson_by_inversion(stream: Stream, mean: float) -> int:
    left = uniform(stream)
    if not left > 1 - mean:
        return 0
    k, mass = 0, math.exp(-mean)
    # Rounding can leave the masses short of the uniform by 1e-16: the search then ends there.
    while left > mass > 1e-18:
        left -= mass
        k += 1
        mass *= mean / k
    return k


@inlined
def _binomial_by_inversion(stream: Stream, n: int, p: float) -> int:
    left, odds = uniform(stream), p / (1 - p)
    k, mass = 0, math.exp(n * math.log1p(-p))
    while left > mass > 1e-18 and k < n:
        left -= mass
        mass *= odds * (n - k) / (k + 1)
        k += 1
    return k


@inlined
def _binomial_by_rejection(stream: Stream, n: int, p: float) -> int:
    sd = math.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * sd
    a = -0.0873 + 0.0248 * b + 0.01 * p
    mode = int((n + 1) * p)
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        edge = 0.5 - abs(u)
        slope = a / edge
        step = math.floor((2 * slope + b) * u + (n * p - mode + 0.5))
        if not 0 <= mode + step <= n:
            continue
        if edge >= 0.07 and (0.92 - v) * b >= 4.2:
            return mode + step
        height = v * (2.83 + 5.1 / b) * sd / (slope / edge + b)
        tilt = math.log((n - mode + 1) * p / ((mode + 1) * (1 - p)))
        if math.log(height) <= step * tilt - _bend(mode, step) - _bend(n - mode, -step):
            return mode + step


@inlined
def _hypergeometric_by_rejection(stream: Stream, few: int, many: int, total: int) -> int:
    """The overlap of two random sets, each at most half of `total`: Stadlober's HRUA."""
    mean = few * (many / total)
    variance = mean * (1 - many / total) * (total - few) / (total - 1)
    width = 2 * math.sqrt(2 / math.e * (variance + 0.5)) + 3 - 2 * math.sqrt(3 / math.e)
    mode = int((few + 1.0) * (many + 1.0) / (total + 2.0))
    neither = total - few - many + mode
    tilt = math.log((few - mode + 1.0) * (many - mode + 1.0) / ((mode + 1.0) * (neither + 1.0)))
    while True:
        u = uniform(stream)
        offset = mean - mode + 0.5 + width * (uniform(stream) - 0.5) / u
        if -mode <= offset < few - mode + 1:
            step = math.floor(offset)
            bends = _bend(mode, step) + _bend(neither, step)
            bends += _bend(few - mode, -step) + _bend(many - mode, -step)
            if 2 * math.log(u) <= step * tilt - bends:
                return mode + step


@inlined
def _log_poisson(k: int, mean: float) -> float:
    """`log(mean^k exp(-mean) / k!)`."""
    if k < _TABULATED:
        return float(k * math.log(mean) - mean - _LOG_FACTORIALS[k])
    excess = k - mean
    return excess - k * math.log1p(excess / mean) - math.log(2 * math.pi * k) / 2 - _stirling(k)


@kernel
def _bend(n: int, step: int) -> float:
    """`log((n + step)! / n!) - step log(n + 1)`, which is near `step² / 2n`."""
    if max(n, n + step) < _TABULATED:
        return float(_LOG_FACTORIALS[n + step] - _LOG_FACTORIALS[n] - step * math.log(n + 1))
    leading = (n + step + 0.5) * math.log1p(step / (n + 1)) - step
    return leading + _stirling(n + step + 1) - _stirling(n + 1)


@inlined
def _stirling(k: int) -> float:
    """`log k!` less Stirling's `log(√(2πk) (k/e)^k)`, for `k ≥ 1`."""
    if k < 64:
        return float(_LOG_FACTORIALS[k] - (k + 0.5) * math.log(k) + k - math.log(2 * math.pi) / 2)
    inverse = 1 / k
    return inverse * (1 / 12 - inverse**2 * (1 / 360 - inverse**2 / 1260))
