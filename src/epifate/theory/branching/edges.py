"""The Laplace transform of the age at which an edge of a network transmits."""

import math
from functools import lru_cache

import numpy as np

from epifate.arrays import Floats
from epifate.models.course import Curves, Stages
from epifate.theory.branching.infectors import Shapes, edge_areas


def edge_transform(course: Stages | Curves, rates: Floats, s: float) -> Floats:
    """`E[exp(-s age); the edge transmits]` at each rate.

    With a flat profile it is `E exp(-sL) × rate/(rate + s) × (1 - E exp(-(rate + s) I))`.
    """
    distinct, position = np.unique(rates, return_inverse=True)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        if isinstance(course, Stages) and course.profile is None:
            total, period = distinct + s, course.infectious
            spans = -np.expm1(period.log_laplace(total)) / total
            values = distinct * np.where(total == 0, period.expectation, spans)
        else:
            values = np.array([_by_quadrature(course, rate, s) for rate in distinct.tolist()])
        if isinstance(course, Stages):
            values = values * np.exp(course.latent.log_laplace(s))
    values = np.where((s < 0) & (s <= edge_abscissa(course, distinct)), math.inf, values)
    return np.asarray(np.where(distinct > 0, values, 0.0)[position].reshape(rates.shape))


def edge_abscissa(course: Stages | Curves, rates: Floats) -> Floats:
    """`edge_transform` is finite for `s` above this.

    A late transmission at the share `y` of a long period needs both that period and an edge that
    has held so far, so its chance decays at the least of `(tail rate + rate × area(y)) / y`.
    """
    if isinstance(course, Curves):
        return np.full(rates.shape, -math.inf)
    profile, shares = course.profile or (1.0, 1.0), np.linspace(0, 1, 401)
    heights = np.interp(shares, np.linspace(0, 1, len(profile)), profile)
    steps = (heights[:-1] + heights[1:]) / 800
    tail = 0.0 if course.infectious.expectation == math.inf else course.infectious.tail_rate
    decays = (tail + rates[..., None] * np.cumsum(steps)) / shares[1:]
    return np.asarray(-np.minimum(decays[..., steps > 0].min(axis=-1), course.latent.tail_rate))


def _by_quadrature(course: Stages | Curves, rate: float, s: float) -> float:
    ages, masses, before = _grid(course, math.frexp(rate)[1])
    return rate * float(masses @ np.exp(-rate * before - s * ages))


@lru_cache(maxsize=64)
def _grid(course: Stages | Curves, octave: int) -> Floats:
    """`edge_areas` over all the course's shapes, shared by the rates in one power of 2."""
    shapes, parts, rates = Shapes.of(course), [], np.ldexp([0.5, 1.0], octave)
    cuts = np.union1d(np.linspace(0, 1, 9), 0.5 ** np.arange(12))
    for chance, knots, heights in zip(shapes.chances, shapes.ages, shapes.heights, strict=True):
        ages, masses, before = edge_areas(knots, heights, cuts * knots[-1], rates)
        parts.append(np.array([ages, chance * masses, before])[:, chance * masses > 0])
    return np.concatenate(parts, axis=1)
