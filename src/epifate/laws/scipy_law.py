"""Frozen SciPy distributions as durations."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epifate.arrays import Floats
from epifate.errors import InputError
from epifate.laws.duration import Duration, tail_quadrature
from epifate.laws.families import Exponential, Gamma, Histogram, Lognormal, Uniform, Weibull
from epifate.laws.frozen import frozen_property


class ScipyLaw(Duration):
    """A continuous SciPy distribution that is none of the named laws."""

    frozen: Any

    def as_scenario(self) -> Any:
        return self.frozen

    @frozen_property
    def expectation(self) -> float:
        return float(self.frozen.mean())

    @frozen_property
    def variance(self) -> float:
        variance = float(self.frozen.var())
        return math.inf if math.isnan(variance) else variance

    @property
    def breakpoints(self) -> tuple[float, ...]:
        return tuple(float(end) for end in self.frozen.support() if 0 < end < math.inf)

    @frozen_property
    def tail_rate(self) -> float:
        """Read off the far tail: whether the hazard there falls, settles or keeps rising."""
        if math.isfinite(self.frozen.support()[1]):
            return math.inf
        times = float(self.isf(1e-10)) * np.array([2.0, 4.0, 8.0])
        with np.errstate(all="ignore"):
            near, far = -np.diff(self.frozen.logpdf(times)) / np.diff(times)
        if not far < 1.05 * near:
            return math.inf
        return float(2 * far - near) if far > 0.95 * near else 0.0

    @frozen_property
    def quadrature(self) -> tuple[Floats, Floats]:
        tail, weights = tail_quadrature()
        # Many of SciPy's quantile functions work through 1 - p, and fail past its digits.
        tail, weights = tail[tail > 1e-15], weights[tail > 1e-15]
        weights = np.r_[weights[::-1], weights]
        return np.r_[self.ppf(tail[::-1]), self.isf(tail)], weights / weights.sum()

    def cdf(self, t: ArrayLike) -> Floats:
        return self._call("cdf", t)

    def sf(self, t: ArrayLike) -> Floats:
        return self._call("sf", t)

    def pdf(self, t: ArrayLike) -> Floats:
        return self._call("pdf", t)

    def ppf(self, p: ArrayLike) -> Floats:
        return self._call("ppf", p)

    def isf(self, p: ArrayLike) -> Floats:
        return self._call("isf", p)

    def _call(self, method: str, argument: ArrayLike) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(getattr(self.frozen, method)(argument), float)


def is_scipy_law(value: object) -> bool:
    return all(hasattr(value, method) for method in ("support", "ppf", "rvs"))


def from_scipy(frozen: Any) -> Duration:
    """The named law that `frozen` equals, which is faster and can be stored; else a wrapper."""
    if not hasattr(frozen, "pdf"):
        raise InputError("found a discrete distribution, wanted a continuous one or a histogram")
    try:
        low, high = (float(end) for end in frozen.support())
        mean, sd = float(frozen.mean()), float(frozen.std())
    except TypeError:
        raise InputError(
            "found a family of distributions, wanted a single one, such as gamma(2, scale=3)"
        ) from None
    if not (low >= 0 and math.isfinite(mean)):
        raise InputError(
            f"found a distribution that starts at {low:g} with mean {mean:g}, "
            "wanted one of times 0 or more with a finite mean"
        )
    family = getattr(frozen, "dist", frozen)
    if hasattr(family, "_hbins"):
        edges = np.interp(family._hbins, family._hbins[[0, -1]], [low, high])
        return Histogram(edges=edges, weights=np.maximum(np.diff(frozen.cdf(edges)), 0))
    match family.name, low:
        case "uniform", _:
            return Uniform(low=low, high=high)
        case "expon", 0:
            return Exponential(mean=mean)
        case "gamma" | "erlang", 0:
            return Gamma(mean=mean, sd=sd)
        case "lognorm", 0:
            return Lognormal(mean=mean, sd=sd)
        case "weibull_min", 0:
            return Weibull(mean=mean, sd=sd)
    return ScipyLaw(frozen=frozen)
