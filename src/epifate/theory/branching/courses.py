"""The Laplace transform of a course's mean infectivity, scaled to be 1 at `s = 0`."""

import math

import numpy as np

from epifate.arrays import Floats
from epifate.laws.duration import gauss_panels
from epifate.laws.families import GammaFamily
from epifate.models.course import Course, Curves, Generations, Stages


def transform(course: Course, s: float) -> Floats | float:
    """`E exp(-s age)` for the age at which a contact is made; by target group, if that matters."""
    if s == 0:
        return 1.0
    with np.errstate(over="ignore", invalid="ignore"):
        if isinstance(course, Generations):
            delays = {id(delay): delay for delay in course.delays}
            logs = {key: delay.log_laplace(s) for key, delay in delays.items()}
            return np.exp([logs[id(delay)] for delay in course.delays])
        if isinstance(course, Curves):
            return float(_polyline(course.ages, course.chances @ course.rates, np.array(s)))
        if s < 0 and s <= abscissa(course):
            return math.inf
        return float(np.exp(course.latent.log_laplace(s)) * _since_onset(course, s))


def abscissa(course: Course) -> Floats | float:
    """`transform(course, s)` is finite for `s` above this."""
    if isinstance(course, Generations):
        return -np.array([delay.tail_rate for delay in course.delays])
    if isinstance(course, Curves):
        return -math.inf
    return -min(course.latent.tail_rate, course.infectious.tail_rate / _active_share(course))


def _active_share(course: Stages) -> float:
    """The share of the infectious period after which the profile stays at 0."""
    if course.profile is None:
        return 1.0
    return min(1.0, (int(np.flatnonzero(course.profile)[-1]) + 1) / (len(course.profile) - 1))


def _since_onset(course: Stages, s: float) -> float:
    """`E ∫ profile(t/I) exp(-st) dt / E I`, over `t` from 0 to the infectious period `I`."""
    period = course.infectious
    if course.profile is None:
        return float(-np.expm1(period.log_laplace(s)) / (s * period.expectation))
    knots, heights = np.linspace(0, 1, len(course.profile)), np.array(course.profile)
    if isinstance(period, GammaFamily):
        # E I exp(-syI) is known, so the far tail of I counts in full right up to the abscissa.
        end, halves = _active_share(course), 0.5 ** np.arange(48)
        y, weights = gauss_panels(
            np.union1d(knots[knots < end], end * np.r_[halves, 1 - halves]), 16
        )
        tilted = np.exp(-(period.alpha + 1) * np.log1p(s * y / period.tail_rate))
        return float(np.sum(weights * np.interp(y, knots, heights) * tilted))
    lengths, weights = period.quadrature
    return float((weights * lengths) @ _polyline(knots, heights, s * lengths) / (weights @ lengths))


def _polyline(ages: Floats, heights: Floats, s: Floats) -> Floats:
    """`∫ f(a) exp(-sa) da` for the piecewise linear `f`, at each `s`."""
    live = (np.diff(ages) > 0) & (heights[:-1] + heights[1:] > 0)
    start, end = ages[:-1][live], ages[1:][live]
    left, right = heights[:-1][live], heights[1:][live]
    s = s[..., None]
    # Each piece is integrated from its heavier end, so that no exponential in it exceeds 1.
    near, far = np.where(s >= 0, left, right), np.where(s >= 0, right, left)
    x = np.abs(s) * (end - start)
    wide = np.maximum(x, 0.5)
    series = [(-1) ** n / (math.factorial(n) * (n + 2)) for n in range(16)]
    near_zero = np.polynomial.polynomial.polyval(np.minimum(x, 0.5), series)
    rising = np.where(x < 0.5, near_zero, (-np.expm1(-wide) / wide - np.exp(-wide)) / wide)
    flat = np.divide(-np.expm1(-x), x, out=np.ones_like(x), where=x > 0)
    pieces = (end - start) * (near * (flat - rising) + far * rising)
    return np.asarray((pieces * np.exp(-s * np.where(s >= 0, start, end))).sum(axis=-1))
