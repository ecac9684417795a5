"""The distributions that theory returns. Their methods are those of a frozen SciPy one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from epifate.arrays import Floats
from epifate.errors import InputError, quoted
from epifate.laws.duration import gauss_panels

# A number for a number, and an array for an array.
Values = Any


class Distribution(ABC):
    """The law of a real number `X`. A subclass gives the moments and the private methods."""

    @abstractmethod
    def mean(self) -> float:
        """`E X`."""

    @abstractmethod
    def var(self) -> float:
        """`Var X`."""

    @abstractmethod
    def _cdf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _pdf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def _ppf(self, p: Floats) -> Floats: ...

    def _sf(self, x: Floats) -> Floats:
        return 1 - self._cdf(x)

    def std(self) -> float:
        """The standard deviation."""
        return math.sqrt(self.var())

    def median(self) -> float:
        """The quantile of 1/2."""
        return float(self.ppf(0.5))

    def cdf(self, x: ArrayLike) -> Values:
        """`P(X ≤ x)`."""
        return self._cdf(_numbers(x, "x"))[()]

    def sf(self, x: ArrayLike) -> Values:
        """`P(X > x)`."""
        return self._sf(_numbers(x, "x"))[()]

    def pdf(self, x: ArrayLike) -> Values:
        """The density at `x`."""
        return self._pdf(_numbers(x, "x"))[()]

    def ppf(self, q: ArrayLike) -> Values:
        """The least `x` with `P(X ≤ x) ≥ q`."""
        return self._ppf(_chances(q, "q"))[()]

    def interval(self, confidence: ArrayLike = 0.95) -> tuple[Values, Values]:
        """The range that holds `confidence` of the law, with equal chances on its two sides."""
        tail = (1 - _chances(confidence, "confidence")) / 2
        return self.ppf(tail), self.ppf(1 - tail)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Values:
        """Random draws. `random_state` is a seed or a NumPy generator."""
        try:
            uniform = np.random.default_rng(random_state).random(size)
        except (TypeError, ValueError):
            raise InputError(
                f"found size {quoted(size)} and random_state {quoted(random_state)}, wanted "
                "whole numbers, 0 or more, or a shape and a NumPy generator"
            ) from None
        return self.ppf(np.maximum(uniform, 2.0**-54))

    def __repr__(self) -> str:
        low, high = self.interval(0.9)
        return (
            f"<distribution: mean {self.mean():.6g}, sd {self.std():.4g}, "
            f"median {self.median():.6g}, 90% from {low:.6g} to {high:.6g}>"
        )


def _numbers(value: ArrayLike, place: str) -> Floats:
    try:
        numbers = np.asarray(value, float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if np.isnan(numbers).any():
        raise InputError(f"found {quoted(value)}, wanted numbers, and no NaN among them", place)
    return numbers


def _chances(value: ArrayLike, place: str) -> Floats:
    chances = _numbers(value, place)
    if ((chances < 0) | (chances > 1)).any():
        raise InputError(f"found {quoted(value)}, wanted probabilities from 0 to 1", place)
    return chances


@dataclass(frozen=True, repr=False)
class Normal(Distribution):
    """The normal law with mean `center` and sd `spread`. With a spread of 0 it is a constant.

    What it would put beyond the `limits` of a count lies at them. Its moments leave that out.
    """

    center: float
    spread: float
    limits: tuple[float, float] = (-math.inf, math.inf)

    def mean(self) -> float:
        return float(self.center)

    def var(self) -> float:
        return float(self.spread**2)

    def _score(self, x: Floats) -> Floats:
        if self.spread == 0:
            return np.where(x >= self.center, np.inf, -np.inf)
        scores = np.where(x < self.limits[0], -np.inf, (x - self.center) / self.spread)
        return np.where(x >= self.limits[1], np.inf, scores)

    def _cdf(self, x: Floats) -> Floats:
        return np.asarray(special.ndtr(self._score(x)))

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(special.ndtr(-self._score(x)))

    def _pdf(self, x: Floats) -> Floats:
        scale = (self.spread or 1.0) * math.sqrt(2 * math.pi)
        return np.asarray(np.exp(-(np.minimum(np.abs(self._score(x)), 40) ** 2) / 2) / scale)

    def _ppf(self, p: Floats) -> Floats:
        if self.spread == 0:
            return np.full(p.shape, float(self.center))
        return np.asarray(np.clip(self.center + self.spread * special.ndtri(p), *self.limits))


@dataclass(frozen=True, repr=False, eq=False)
class Tabulated(Distribution):
    """A continuous law with the cdf `below` at the rising `points`, and no mass outside them.

    Between points, the normal score of the cdf is a monotone cubic. That score is nearly
    straight in the body and in both tails, so few points give many digits.
    """

    points: Floats
    below: Floats

    def not_below_zero(self) -> "Tabulated":
        """The law of `max(X, 0)`, which may have an atom at its first point."""
        if self.points[0] >= 0:
            return self
        kept = self.points > 1e-3 * np.diff(self.points).min()
        return Tabulated(np.r_[0.0, self.points[kept]], np.r_[self.cdf(0.0), self.below[kept]])

    @cached_property
    def _score(self) -> Any:
        from scipy.interpolate import CubicHermiteSpline, CubicSpline

        below = np.maximum.accumulate(np.clip(self.below, 1e-300, 1 - 2.0**-53))
        scores = special.ndtri(below)
        rising = np.diff(scores) > 0
        kept = np.r_[False, rising]
        kept[rising.argmax()] = True
        points, scores = self.points[kept], scores[kept]
        chords = np.diff(scores) / np.diff(points)
        # Fritsch and Carlson: a cubic is monotone if its end slopes are within three chords.
        steepest = 3 * np.minimum(np.r_[chords[0], chords], np.r_[chords, chords[-1]])
        slopes = np.clip(CubicSpline(points, scores)(points, 1), 0, steepest)
        return CubicHermiteSpline(points, scores, slopes)

    def _score_at(self, x: Floats) -> Floats:
        first, last = self._score.x[[0, -1]]
        inside = self._score(np.clip(x, first, last))
        return np.where(x < first, -np.inf, np.where(x >= last, np.inf, inside))

    def _cdf(self, x: Floats) -> Floats:
        return np.asarray(special.ndtr(self._score_at(x)))

    def _sf(self, x: Floats) -> Floats:
        return np.asarray(special.ndtr(-self._score_at(x)))

    def _pdf(self, x: Floats) -> Floats:
        slope = np.maximum(self._score(np.clip(x, *self._score.x[[0, -1]]), 1), 0)
        return np.asarray(slope * np.exp(-(self._score_at(x) ** 2) / 2) / math.sqrt(2 * math.pi))

    def _ppf(self, p: Floats) -> Floats:
        knots = self._score.x
        scores = self._score(knots)
        wanted = np.clip(special.ndtri(p), scores[0], scores[-1])
        piece = np.clip(np.searchsorted(scores, wanted) - 1, 0, knots.size - 2)
        cubic, square, linear, constant = self._score.c[:, piece]
        offset, step = np.zeros(p.shape), np.diff(knots)[piece]
        for _ in range(48):
            step = step / 2
            trial = offset + step
            reached = ((cubic * trial + square) * trial + linear) * trial + constant
            offset = np.where(reached < wanted, trial, offset)
        return np.asarray(knots[piece] + offset)

    @cached_property
    def _quadrature(self) -> tuple[Floats, Floats]:
        nodes, weights = (part.ravel() for part in gauss_panels(self._score.x, 6))
        first = self._score.x[:1]
        return np.r_[first, nodes], np.r_[self._cdf(first), weights * self._pdf(nodes)]

    def mean_of(self, function: Callable[[Floats], Floats]) -> float:
        """`E function(X)`."""
        nodes, weights = self._quadrature
        return float(np.average(function(nodes), weights=weights))

    def mean(self) -> float:
        return self.mean_of(lambda x: x)

    def var(self) -> float:
        return self.mean_of(lambda x: (x - self.mean()) ** 2)


@dataclass(frozen=True, repr=False, eq=False)
class Lattice(Distribution):
    """A law with `masses` on the rising `points`. Its `pdf` is the mass at a point."""

    points: Floats
    masses: Floats

    @cached_property
    def _below(self) -> Floats:
        running = np.r_[0.0, np.cumsum(self.masses)]
        return np.asarray(running / running[-1])

    def mean(self) -> float:
        return float(np.average(self.points, weights=self.masses))

    def var(self) -> float:
        return float(np.average((self.points - self.mean()) ** 2, weights=self.masses))

    def pmf(self, x: ArrayLike) -> Values:
        """`P(X = x)`."""
        return self.pdf(x)

    def _count(self, x: Floats, slack: float) -> Any:
        """How many points lie up to `x`. Multiples of a step such as 0.1 need the slack."""
        return np.searchsorted(self.points + slack * (np.abs(self.points) + 1e-290), x, "right")

    def _cdf(self, x: Floats) -> Floats:
        return np.asarray(self._below[self._count(x, -1e-12)])

    def _pdf(self, x: Floats) -> Floats:
        return np.asarray(self._cdf(x) - self._below[self._count(x, 1e-12)])

    def _ppf(self, p: Floats) -> Floats:
        index = np.searchsorted(self._below, np.maximum(p, 1e-300)) - 1
        return np.asarray(self.points[index])


@dataclass(frozen=True, repr=False, eq=False)
class Mixed(Distribution):
    """One of the `parts`, picked by `weights` that sum to 1."""

    parts: Sequence[Distribution]
    weights: Floats

    def _weighted(self, of: Callable[[Distribution], Any]) -> Any:
        return np.asarray(
            sum(w * of(part) for w, part in zip(self.weights, self.parts, strict=True))
        )

    def mean(self) -> float:
        return float(self._weighted(lambda part: part.mean()))

    def var(self) -> float:
        mean = self.mean()
        return float(self._weighted(lambda part: part.var() + (part.mean() - mean) ** 2))

    def _cdf(self, x: Floats) -> Floats:
        return np.asarray(self._weighted(lambda part: part._cdf(x)).clip(0, 1))

    def _pdf(self, x: Floats) -> Floats:
        return np.asarray(self._weighted(lambda part: part._pdf(x)))

    def _ppf(self, p: Floats) -> Floats:
        """It lies among the parts' own. A few are found by finer grids, and many by halving."""
        ends = np.array([part._ppf(p) for part in self.parts])
        low, high = ends.min(axis=0), ends.max(axis=0)
        is_inner, cuts = (p > 0) & (p < 1), 64 if p.size <= 16 else 2
        below, above = np.where(is_inner, low, 0), np.where(is_inner, high, 0)
        for _ in range(round(36 / math.log2(cuts))):
            step = (above - below) / cuts
            short = (self._cdf(below + np.multiply.outer(np.arange(1, cuts), step)) < p).sum(axis=0)
            below, above = below + short * step, below + (short + 1) * step
        return np.where(is_inner, above, np.where(p > 0, high, low))

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Values:
        random = np.random.default_rng(random_state)
        picked = np.asarray(random.choice(len(self.parts), size, p=self.weights))
        draws = np.empty(picked.shape)
        for k in np.unique(picked):
            draws[picked == k] = self.parts[k].rvs(int((picked == k).sum()), random)
        return draws[()]
