"""When a case makes its contacts, as functions of even points."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from epifate.arrays import Floats, Ints
from epifate.laws.duration import Duration
from epifate.models.course import Course, Curves, Generations

# A depth `d` stands for the point of a law that is passed with the chance `exp(-d)`.
_LOG_DEPTHS = np.linspace(-16, 4, 4001)


def at_depths(law: Duration, depths: Floats) -> Floats:
    if law.variance == 0:
        return np.full(depths.shape, law.expectation)
    if law.breakpoints:
        return law.ppf(-np.expm1(-depths))
    return _looked_up(_quantiles(law), depths)


def factors_at(variance: float, depths: Floats) -> Floats:
    """The gamma factor of mean 1 on a case's infectivity."""
    return np.exp(_looked_up(_log_factors(variance), depths)) if variance else np.ones(depths.shape)


@lru_cache(maxsize=16)
def _quantiles(law: Duration) -> Floats:
    values = law.isf(np.exp(-np.exp(_LOG_DEPTHS)))
    return np.asarray(np.minimum(values, values[np.isfinite(values)].max()))


@lru_cache(maxsize=4)
def _log_factors(variance: float) -> Floats:
    factors = special.gammainccinv(1 / variance, np.exp(-np.exp(_LOG_DEPTHS))) * variance
    return np.asarray(np.log(np.maximum(factors, 1e-300)))


def _looked_up(table: Floats, depths: Floats) -> Floats:
    """A table is a hundred times quicker than a quantile function, and good to 1e-5."""
    places = (np.log(np.maximum(depths, 1e-300)) - _LOG_DEPTHS[0]) / (
        _LOG_DEPTHS[1] - _LOG_DEPTHS[0]
    )
    places = places.clip(0, table.size - 1.000001)
    low = places.astype(np.int64)
    return np.asarray(table[low] + (places - low) * (table[low + 1] - table[low]))


class ContactAges:
    """A case's *shape* is its infectious period, or the row of its curve.

    Its ages are counted from the end of any latent period.
    """

    def __init__(self, course: Course) -> None:
        self.course = course
        self._knots, heights = np.array([0.0, 1.0]), np.ones((1, 2))
        if isinstance(course, Curves):
            self._knots, heights = course.ages, course.rates + (course.totals == 0)[:, None]
        elif not isinstance(course, Generations) and course.profile:
            self._knots, heights = (
                np.linspace(0, 1, len(course.profile)),
                np.array([course.profile]),
            )
        self._is_flat = heights.shape == (1, 2) and np.ptp(heights) == 0
        self._is_flat &= not isinstance(course, Curves)
        areas = np.diff(self._knots) * (heights[:, 1:] + heights[:, :-1]) / 2
        self._heights = heights / areas.sum(axis=1, keepdims=True)
        so_far = np.cumsum(areas, axis=1)
        self._before = (so_far - areas) / so_far[:, -1:]

    def shapes(self, depths: Floats) -> tuple[Floats, Floats]:
        """The shape at each depth, and its total infectivity."""
        course = self.course
        if isinstance(course, Generations):
            return np.zeros(depths.shape), np.ones(depths.shape)
        if isinstance(course, Curves):
            rising = np.argsort(course.totals)
            places = np.searchsorted(np.cumsum(course.chances[rising]), -np.expm1(-depths))
            rows = rising[places.clip(max=rising.size - 1)]
            return rows.astype(float), course.totals[rows]
        periods = at_depths(course.infectious, depths)
        return periods, periods / course.infectious.expectation

    def spans(self, shapes: Floats) -> tuple[Floats, Floats]:
        """The ages at onset and at removal. With a generation time, both are the infection."""
        if isinstance(self.course, Curves):
            onsets, ends = self.course.spans
            return onsets[shapes.astype(np.int64)], ends[shapes.astype(np.int64)]
        return np.zeros(shapes.shape), shapes

    def age(self, shapes: Floats, shares: Floats) -> Floats:
        """The age by which that share of the infectivity is spent."""
        if isinstance(self.course, Generations):
            return at_depths(self.course.delays[0], -np.log1p(-shares.clip(max=1 - 1e-16)))
        if self._is_flat:
            return shapes * shares
        rows, scales = self._rows_and_scales(shapes)
        every = (self._before + 2 * np.arange(len(self._before))[:, None]).ravel()
        places = np.searchsorted(every, shares.clip(max=1 - 1e-12) + 2 * rows, "right") - 1
        piece = places % self._before.shape[1]
        height, slope, width = self._piece(rows, piece)
        area = np.maximum(shares - self._before[rows, piece], 0)
        end = np.sqrt(np.maximum(height**2 + 2 * slope * area, 0))
        into = np.minimum(2 * area / np.maximum(height + end, 1e-300), width)
        return np.asarray(scales * (self._knots[piece] + into))

    def spent(self, shapes: Floats, ages: Floats) -> Floats:
        """The share of the infectivity before that age."""
        if isinstance(self.course, Generations):
            delay = self.course.delays[0]
            if delay.variance == 0:
                return np.asarray(ages > delay.expectation * (1 + 1e-12), float)
            if delay.breakpoints:
                return delay.cdf(ages)
            return np.asarray(-np.expm1(-np.interp(ages, _quantiles(delay), np.exp(_LOG_DEPTHS))))
        rows, scales = self._rows_and_scales(shapes)
        ages = (ages / np.maximum(scales, 1e-300)).clip(self._knots[0], self._knots[-1])
        if self._is_flat:
            return np.asarray(ages)
        piece = (np.searchsorted(self._knots, ages, "right") - 1).clip(max=self._knots.size - 2)
        (height, slope, _), into = self._piece(rows, piece), ages - self._knots[piece]
        return np.asarray(self._before[rows, piece] + into * (height + slope * into / 2))

    def _rows_and_scales(self, shapes: Floats) -> tuple[Ints, Floats]:
        if isinstance(self.course, Curves):
            return shapes.astype(np.int64), np.ones(shapes.shape)
        return np.zeros(shapes.shape, np.int64), shapes

    def _piece(self, rows: Ints, piece: Ints) -> tuple[Floats, Floats, Floats]:
        """Its first height, its slope and its width."""
        height, width = self._heights[rows, piece], np.diff(self._knots)[piece]
        slope = (self._heights[rows, piece + 1] - height) / np.where(width > 0, width, math.inf)
        return height, slope, width
