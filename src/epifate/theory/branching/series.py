"""The coefficients of generating functions."""

import math
from collections.abc import Callable

import numpy as np

from epifate.arrays import Floats, Numbers


class Trials:
    """A number of trials with the law `pmf`, each of which succeeds with the chance `x`."""

    def __init__(self, pmf: Floats) -> None:
        self.pmf = np.r_[pmf, 0.0]
        self._tails = np.cumsum(self.pmf[:0:-1])[::-1]

    def none(self, x: Numbers) -> Numbers:
        """`G(1 - x)`, the chance of no success."""
        return polynomial(self.pmf, 1 - x)

    def some(self, x: Numbers) -> Numbers:
        """`1 - G(1 - x) = x Σ P(trials > k) (1 - x)^k`, which keeps its digits near 0."""
        return np.asarray(x * polynomial(self._tails, 1 - x))

    def log_none(self, x: Numbers) -> Numbers:
        some = self.some(x)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(np.abs(some) < 0.5, log1p(-some), np.log(self.none(x)))

    def slope(self, x: Numbers) -> Numbers:
        """The derivative of `some`."""
        return polynomial(self.pmf[1:] * np.arange(1, self.pmf.size), 1 - x)


def polynomial(coefficients: Floats, x: Numbers) -> Numbers:
    """`Σ coefficients[k] x^k`, in blocks of about `√k` powers, which make it a matrix product."""
    width = math.isqrt(coefficients.size) + 1
    blocks = np.zeros(width * width)
    blocks[: coefficients.size] = coefficients
    powers = np.vander(np.ravel(x), width + 1, increasing=True)
    sums = powers[:, :width] @ blocks.reshape(width, width).T
    strides = np.vander(powers[:, width], width, increasing=True)
    return np.asarray((sums * strides).sum(axis=1).reshape(np.shape(x)))


def pmf_on_circle(pgf: Callable[[Numbers], Numbers], upto: int) -> Floats:
    """`[..., n]`: the coefficients of `pgf(z)[z, ...]`, to about 1e-14 absolute.

    On a circle of radius `ρ`, `M` points fold the coefficient `n + M` onto `n` with the weight
    `ρ^M`, which is set below rounding. Rounding itself grows by `ρ^-n`, which stays below 100.
    """
    points = 8 * max(upto, 8)
    log_radius = math.log(1e-16) / points
    values = pgf(np.exp(log_radius - 2j * np.pi * np.arange(points // 2 + 1) / points))
    coefficients = np.moveaxis(np.fft.irfft(values, points, axis=0)[: upto + 1], 0, -1)
    noise = 2e-16 * np.abs(values).max()
    scale = np.exp(-log_radius * np.arange(upto + 1))
    return np.asarray(np.where(coefficients > noise, coefficients, 0) * scale)


def pmf_by_inversion(log_pgf: Callable[[Numbers], Numbers], types: int, upto: int) -> Floats:
    """`[i, n]`: the law of the offspring of all types together."""
    return pmf_on_circle(lambda z: np.exp(log_pgf(np.repeat(1 - z[:, None], types, 1))), upto)


def product(first: Floats, second: Floats, length: int) -> Floats:
    """The first `length` coefficients of a product. A direct sum keeps the digits of tiny ones."""
    spans = [np.flatnonzero(part[:length] > 1e-300) for part in (first, second)]
    result = np.zeros(length)
    if all(span.size for span in spans) and (shift := spans[0][0] + spans[1][0]) < length:
        full = np.convolve(
            first[spans[0][0] : spans[0][-1] + 1], second[spans[1][0] : spans[1][-1] + 1]
        )
        result[shift : shift + full.size] = full[: length - shift]
    return result


def power(series: Floats, exponent: int, length: int) -> Floats:
    """The first `length` coefficients of a power."""
    result = np.eye(1, length)[0]
    for bit in bin(exponent)[2:]:
        result = product(result, result, length)
        if bit == "1":
            result = product(result, series, length)
    return np.asarray(result)


def log1p(x: Numbers) -> Numbers:
    """`log(1 + x)`. NumPy's loses the digits of a small complex `x`."""
    if not np.iscomplexobj(x):
        return np.asarray(np.log1p(x))
    a, b = x.real, x.imag
    with np.errstate(over="ignore"):
        excess = a * (2 + a) + b * b
    modulus = np.log1p(np.maximum(excess, -0.75)) / 2
    if (far := (excess < -0.75) | (excess == np.inf)).any():
        modulus = np.where(far, np.log(np.hypot(1 + a, b)), modulus)
    return np.asarray(modulus + 1j * np.arctan2(b, 1 + a))
