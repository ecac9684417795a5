"""The named laws of a duration."""

import math
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator
from scipy import special

from epifate.arrays import Floats
from epifate.deferred import optimize
from epifate.errors import InputError
from epifate.laws.duration import Duration, gauss_panels, log_mean_exp
from epifate.laws.frozen import frozen_property
from epifate.laws.spec import Increasing, Named, NonNegative, Positive, Weights, number

# Past these, a law is a constant or a spike at 0 for all purposes, and its quantiles underflow.
SMALLEST_SPREAD, LARGEST_SPREAD = 1e-6, 30.0


def _span(value: object) -> float:
    return number(value, "a time, 0 or more", lambda x: x >= 0)


def _elapsed(t: ArrayLike) -> Floats:
    return np.asarray(np.maximum(np.asarray(t, float), 0.0))


class Constant(Duration):
    """Always `value`. A scenario writes it as a bare number; `inf` never ends."""

    value: Annotated[float, BeforeValidator(_span)]

    def as_scenario(self) -> Any:
        return self.value

    @property
    def expectation(self) -> float:
        return self.value

    @property
    def variance(self) -> float:
        return 0.0

    @property
    def breakpoints(self) -> tuple[float, ...]:
        return (self.value,) if 0 < self.value < math.inf else ()

    @property
    def stages(self) -> int | None:
        return 0 if self.value == 0 else None

    @frozen_property
    def quadrature(self) -> tuple[Floats, Floats]:
        return np.array([self.value]), np.ones(1)

    def cdf(self, t: ArrayLike) -> Floats:
        return np.asarray(np.asarray(t, float) >= self.value, float)

    def pdf(self, t: ArrayLike) -> Floats:
        return np.zeros(np.shape(t))

    def ppf(self, p: ArrayLike) -> Floats:
        return np.full(np.shape(p), self.value)

    def log_laplace(self, s: ArrayLike) -> Floats:
        s = np.asarray(s, float)
        return np.asarray(np.multiply(-s, self.value, out=np.zeros(s.shape), where=s != 0))


class NamedLaw(Named, Duration):
    """A duration that a scenario can name."""


class _GivenByMean(NamedLaw):
    mean: Positive

    @property
    def expectation(self) -> float:
        return self.mean

    @property
    def variance(self) -> float:
        return self.mean * self.mean * self.relative_variance

    def _check(self) -> None:
        spread = math.sqrt(self.relative_variance)
        if not SMALLEST_SPREAD <= spread <= LARGEST_SPREAD:
            raise InputError(
                f"found an sd of {spread:.3g} times the mean, wanted {SMALLEST_SPREAD:g} to "
                f"{LARGEST_SPREAD:g} times. For a constant time, write a bare number"
            )


class _GivenBySd(_GivenByMean):
    sd: Positive

    @property
    def relative_variance(self) -> float:
        return (self.sd / self.mean) * (self.sd / self.mean)


class GammaFamily(_GivenByMean):
    """What the exponential and the gamma law share."""

    @property
    def alpha(self) -> float:
        """The shape."""
        return 1 / self.relative_variance

    @property
    def tail_rate(self) -> float:
        return self.alpha / self.mean

    @property
    def stages(self) -> int | None:
        nearest = round(self.alpha)
        return nearest if math.isclose(nearest, self.alpha, rel_tol=1e-13) else None

    def cdf(self, t: ArrayLike) -> Floats:
        return np.asarray(special.gammainc(self.alpha, self.tail_rate * _elapsed(t)))

    def sf(self, t: ArrayLike) -> Floats:
        return np.asarray(special.gammaincc(self.alpha, self.tail_rate * _elapsed(t)))

    def pdf(self, t: ArrayLike) -> Floats:
        x = self.tail_rate * _elapsed(t)
        log_density = special.xlogy(self.alpha - 1, x) - x - special.gammaln(self.alpha)
        return np.where(np.asarray(t, float) < 0, 0.0, self.tail_rate * np.exp(log_density))

    def ppf(self, p: ArrayLike) -> Floats:
        return np.asarray(special.gammaincinv(self.alpha, p) / self.tail_rate)

    def isf(self, p: ArrayLike) -> Floats:
        return np.asarray(special.gammainccinv(self.alpha, p) / self.tail_rate)

    def log_laplace(self, s: ArrayLike) -> Floats:
        scaled = np.maximum(np.asarray(s, float) / self.tail_rate, -1.0)
        with np.errstate(divide="ignore"):
            return np.asarray(-self.alpha * np.log1p(scaled))


class Exponential(GammaFamily):
    """The memoryless law with the given `mean`."""

    law: ClassVar[str] = "exponential"

    @property
    def relative_variance(self) -> float:
        return 1.0


class Gamma(GammaFamily):
    """The gamma law with the given `mean`, and either `shape` or `sd`."""

    law: ClassVar[str] = "gamma"
    shape: Positive | None = None
    sd: Positive | None = None

    def _check(self) -> None:
        if (self.shape is None) == (self.sd is None):
            found = "neither `shape` nor `sd`" if self.sd is None else "both `shape` and `sd`"
            raise InputError(f"found {found}, wanted exactly one beside `mean`")
        super()._check()

    @property
    def alpha(self) -> float:
        return self.shape or super().alpha

    @property
    def relative_variance(self) -> float:
        spread = (self.sd or 0.0) / self.mean
        return 1 / self.shape if self.shape else spread * spread


class Lognormal(_GivenBySd):
    """The lognormal law with the given `mean` and `sd`: those of the time, not of its log."""

    law: ClassVar[str] = "lognormal"

    @property
    def log_sd(self) -> float:
        return math.sqrt(math.log1p(self.relative_variance))

    @property
    def log_mean(self) -> float:
        return math.log(self.mean) - self.log_sd**2 / 2

    @property
    def tail_rate(self) -> float:
        return 0.0

    def _score(self, t: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray((np.log(_elapsed(t)) - self.log_mean) / self.log_sd)

    def cdf(self, t: ArrayLike) -> Floats:
        return np.asarray(special.ndtr(self._score(t)))

    def sf(self, t: ArrayLike) -> Floats:
        return np.asarray(special.ndtr(-self._score(t)))

    def pdf(self, t: ArrayLike) -> Floats:
        scale = np.maximum(_elapsed(t), 1e-300) * self.log_sd * math.sqrt(2 * math.pi)
        return np.asarray(np.exp(-(self._score(t) ** 2) / 2) / scale)

    def ppf(self, p: ArrayLike) -> Floats:
        return np.asarray(np.exp(self.log_mean + self.log_sd * special.ndtri(p)))

    def isf(self, p: ArrayLike) -> Floats:
        return np.asarray(np.exp(self.log_mean - self.log_sd * special.ndtri(p)))


class Weibull(_GivenBySd):
    """The Weibull law with the given `mean` and `sd`."""

    law: ClassVar[str] = "weibull"

    @frozen_property
    def power(self) -> float:
        """The shape `k` of `P(T > t) = exp(-(t/scale)^k)`."""

        def excess(inverse: float) -> float:
            second_moment = special.gammaln(1 + 2 * inverse) - 2 * special.gammaln(1 + inverse)
            return float(second_moment - math.log1p(self.relative_variance))

        if self.sd == self.mean:
            return 1.0
        return 1 / float(optimize.brentq(excess, 1e-7, 10, xtol=1e-18))

    @property
    def scale(self) -> float:
        return self.mean / math.gamma(1 + 1 / self.power)

    @property
    def tail_rate(self) -> float:
        if self.power == 1:
            return 1 / self.mean
        return math.inf if self.power > 1 else 0.0

    def _hazard(self, t: ArrayLike) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray((_elapsed(t) / self.scale) ** self.power)

    def cdf(self, t: ArrayLike) -> Floats:
        return np.asarray(-np.expm1(-self._hazard(t)))

    def sf(self, t: ArrayLike) -> Floats:
        return np.asarray(np.exp(-self._hazard(t)))

    def pdf(self, t: ArrayLike) -> Floats:
        log_density = special.xlogy(self.power - 1, _elapsed(t) / self.scale) - self._hazard(t)
        return np.where(np.asarray(t, float) < 0, 0, self.power / self.scale * np.exp(log_density))

    def ppf(self, p: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(self.scale * (-np.log1p(-np.asarray(p, float))) ** (1 / self.power))

    def isf(self, p: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return np.asarray(self.scale * (-np.log(np.asarray(p, float))) ** (1 / self.power))

    def log_laplace(self, s: ArrayLike) -> Floats:
        if self.power == 1:
            return Exponential(mean=self.mean).log_laplace(s)
        return super().log_laplace(s)


class Binned(NamedLaw):
    """A law that is uniform within each of some bins."""

    @frozen_property
    def bins(self) -> tuple[Floats, Floats]:
        """The edges, and the probability between each pair of them."""
        raise NotImplementedError

    @frozen_property
    def _cumulative(self) -> Floats:
        running = np.r_[0.0, np.cumsum(self.bins[1])]
        return np.asarray(running / running[-1])

    @property
    def expectation(self) -> float:
        edges, masses = self.bins
        return float(masses @ (edges[:-1] + edges[1:]) / 2)

    @property
    def variance(self) -> float:
        edges, masses = self.bins
        offsets = (edges[:-1] + edges[1:]) / 2 - self.expectation
        return float(masses @ (offsets**2 + np.diff(edges) ** 2 / 12))

    @property
    def breakpoints(self) -> tuple[float, ...]:
        return tuple(float(edge) for edge in self.bins[0] if edge > 0)

    @frozen_property
    def quadrature(self) -> tuple[Floats, Floats]:
        edges, masses = self.bins
        # Functions of a duration, such as exp(-sT) for a large s, change fastest near 0.
        grid = np.union1d(
            edges, np.r_[edges[-1] * 0.5 ** np.arange(24), np.linspace(0, edges[-1], 9)]
        )
        nodes, weights = gauss_panels(grid[grid >= edges[0]], 12 if masses.size < 100 else 6)
        weights = weights * self.pdf(nodes)
        return nodes[weights > 0], weights[weights > 0]

    def cdf(self, t: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(t, float), self.bins[0], self._cumulative))

    def pdf(self, t: ArrayLike) -> Floats:
        edges, masses = self.bins
        heights = np.r_[0.0, masses / np.diff(edges), 0.0]
        return np.asarray(heights[np.searchsorted(edges, np.asarray(t, float), side="right")])

    def ppf(self, p: ArrayLike) -> Floats:
        edges, masses = self.bins
        filled = np.flatnonzero(masses)
        below = self._cumulative[filled]
        p = np.asarray(p, float)
        index = filled[np.maximum(np.searchsorted(below, p) - 1, 0)]
        within = np.clip((p - self._cumulative[index]) / masses[index], 0, 1)
        return np.asarray(edges[index] + within * np.diff(edges)[index])

    def log_laplace(self, s: ArrayLike) -> Floats:
        edges, masses = self.bins
        s = np.asarray(s, float)[..., None]
        # Within a bin, E exp(-sT) = exp(-s middle) sinh(x)/x, with x half the width times s.
        x = np.abs(s) * np.diff(edges) / 2
        large = np.maximum(x, 0.03)
        series = np.polyval([-1 / 37800, 1 / 2835, -1 / 180, 1 / 6, 0], np.minimum(x, 0.03) ** 2)
        log_sinhc = np.where(x < 0.03, series, large + np.log(-np.expm1(-2 * large) / (2 * large)))
        exponents = log_sinhc - s * (edges[:-1] + edges[1:]) / 2
        return log_mean_exp(exponents[..., masses > 0], masses[masses > 0])


class Uniform(Binned):
    """Uniform between `low` and `high`."""

    law: ClassVar[str] = "uniform"
    low: NonNegative
    high: Positive

    def _check(self) -> None:
        if self.high <= self.low:
            raise InputError(f"found {self.high:g}, wanted more than `low`, {self.low:g}", "high")

    @frozen_property
    def bins(self) -> tuple[Floats, Floats]:
        return np.array([self.low, self.high]), np.ones(1)


class Histogram(Binned):
    """Uniform within each bin between `edges`; a bin's chance is in proportion to its weight."""

    law: ClassVar[str] = "histogram"
    edges: Increasing
    weights: Weights

    def _check(self) -> None:
        if len(self.weights) != len(self.edges) - 1:
            raise InputError(
                f"found {len(self.weights)} weights for {len(self.edges)} edges, "
                "wanted one weight fewer than edges",
                "weights",
            )

    @frozen_property
    def bins(self) -> tuple[Floats, Floats]:
        return np.array(self.edges), np.array(self.weights) / math.fsum(self.weights)
