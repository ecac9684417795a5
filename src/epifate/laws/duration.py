"""What every law of a duration offers to theory and to simulation."""

import math
from abc import abstractmethod
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from epifate.arrays import Bools, Floats
from epifate.laws.frozen import frozen_property
from epifate.laws.spec import Spec


class Duration(Spec):
    """The law of a time `T ≥ 0`. Methods take a number or an array, and return an array."""

    @property
    @abstractmethod
    def expectation(self) -> float:
        """`E T`."""

    @property
    @abstractmethod
    def variance(self) -> float:
        """`Var T`."""

    @abstractmethod
    def cdf(self, t: ArrayLike) -> Floats:
        """`P(T ≤ t)`."""

    @abstractmethod
    def pdf(self, t: ArrayLike) -> Floats:
        """The density. A constant has none, and gives 0."""

    @abstractmethod
    def ppf(self, p: ArrayLike) -> Floats:
        """The `t` with `P(T ≤ t) = p`."""

    def sf(self, t: ArrayLike) -> Floats:
        """`P(T > t)`, which keeps its digits far in an unbounded tail."""
        return 1 - self.cdf(t)

    def isf(self, p: ArrayLike) -> Floats:
        """The `t` with `P(T > t) = p`."""
        return self.ppf(1 - np.asarray(p, float))

    @property
    def relative_variance(self) -> float:
        """`Var T / (E T)²`."""
        return self.variance / self.expectation**2 if self.variance else 0.0

    @property
    def tail_rate(self) -> float:
        """`E exp(-sT)` is finite for `s > -tail_rate`. It is 0 for a heavy tail."""
        return math.inf

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """The times above 0 at which the cdf has a jump or a kink."""
        return ()

    @property
    def stages(self) -> int | None:
        """How many equal exponential stages add up to this law, if some number does."""
        return None

    @frozen_property
    def quadrature(self) -> tuple[Floats, Floats]:
        """Nodes and weights with `E f(T) = Σ weight f(node)`, to rounding for a smooth `f`."""
        tail, weights = tail_quadrature()
        return np.concatenate([self.ppf(tail[::-1]), self.isf(tail)]), np.r_[weights[::-1], weights]

    def quadrature_cut_at(self, cuts: Floats, order: int = 6) -> tuple[Floats, Floats]:
        """`quadrature` for a function that is smooth only between neighbouring `cuts`."""
        if self.variance == 0:
            return self.quadrature
        times = np.r_[cuts, self.expectation * 0.25 ** np.arange(28), self.breakpoints]
        last = max(-math.log(self.quadrature[1].min()) - 3, 35.0)
        halves = []
        for tail, quantile in ((self.cdf, self.ppf), (self.sf, self.isf)):
            depths = -np.log(np.clip(tail(times), 1e-300, 0.5))
            edges = np.union1d(np.geomspace(math.log(2), last, 25), depths[depths < last])
            depth, weights = gauss_panels(edges, order)
            chances = np.exp(-depth.ravel())
            halves.append((quantile(chances), weights.ravel() * chances))
        values, weights = np.concatenate(halves, axis=1)
        return values[np.isfinite(values)], weights[np.isfinite(values)]

    def log_laplace(self, s: ArrayLike) -> Floats:
        """`log E exp(-sT)`, `s` real. It keeps its digits near 0, and is `inf` past the tail."""
        s = np.asarray(s, float)
        nodes, weights = self.quadrature
        return np.where(self._diverges(s), np.inf, log_mean_exp(-s[..., None] * nodes, weights))

    def _diverges(self, s: Floats) -> Bools:
        return (s < 0) & (s <= -self.tail_rate)


def log_mean_exp(exponents: Floats, weights: Floats) -> Floats:
    """`log Σ weight exp(exponent)` over the last axis, for weights that sum to 1."""
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        excess = np.expm1(exponents) @ weights
        if np.all(np.abs(excess) < 0.5):
            return np.asarray(np.log1p(excess))
        top = exponents.max(axis=-1)
        far = top + np.log(np.exp(exponents - top[..., None]) @ weights)
        return np.where(np.abs(excess) < 0.5, np.log1p(excess), np.where(np.isinf(top), top, far))


def gauss_panels(edges: ArrayLike, order: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights on each interval between `edges`, a row an interval."""
    edges = np.asarray(edges, float)
    nodes, weights = _legendre(order)
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + nodes), half * weights


@cache
def _legendre(order: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(order)


@cache
def tail_quadrature() -> tuple[Floats, Floats]:
    """Falling tail probabilities from 1/2 to 1e-130, with weights that sum to 1/2.

    Quantile functions are singular at the ends, and smooth in the logarithm of the tail.
    """
    depth, weights = gauss_panels(np.geomspace(math.log(2), 300, 25), 14)
    tail = np.exp(-depth.ravel())
    weights = weights.ravel() * tail
    return tail, weights / (2 * weights.sum())
