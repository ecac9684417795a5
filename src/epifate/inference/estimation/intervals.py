"""Intervals from the profile likelihood, and which numbers the data cannot tell apart."""

import math
from functools import cache

import numpy as np
from scipy.special import ndtri

from epifate import progress
from epifate.arrays import Floats
from epifate.inference.estimation.climbing import Terrain, Top
from epifate.inference.estimation.unknowns import Unknown
from epifate.inference.fits.profile import ParameterEstimate, Scale, allowed_drop, interval
from epifate.models.structures.mixing import reachability

# A number is tied to the others if knowing them would cut its variance by this factor.
_TIED = 8.0


def profiles(
    terrain: Terrain, top: Top, spread: Floats, unknowns: list[Unknown], level: float
) -> tuple[Floats, Top]:
    """`[unknown, low or high]`, and the highest place that was met on the way."""
    met, ends = [top], []
    with progress.task("Finding the intervals", len(unknowns)) as advance:
        for k, unknown in enumerate(unknowns):
            ends.append(_profile(terrain, top, spread, k, unknown, allowed_drop(level), met)[1:])
            advance(1)
    return np.array(ends), max(met, key=lambda each: each.height)


def _profile(
    terrain: Terrain,
    top: Top,
    spread: Floats,
    k: int,
    unknown: Unknown,
    drop: float,
    met: list[Top],
) -> ParameterEstimate:
    path = [top]

    @cache
    def curve(x: float) -> float:
        if x == top.place[k]:
            return top.height
        nearest = min(path, key=lambda each: abs(each.place[k] - x))
        along = nearest.place + (tilt := nearest.covariance[k]) / tilt[k] * (x - nearest.place[k])
        across = np.where(np.arange(along.size) == k, x, nearest.place)
        found = terrain.climb(along, nearest.curvature, held=k, tolerance=0.01)
        if found.height == -math.inf:
            found = terrain.climb(across, nearest.curvature, held=k, tolerance=0.01)
        path.extend([found] * (found.height > -math.inf))
        return max(found.height, top.height - 1e3)

    step = min(1.2 * math.sqrt(2 * drop * spread[k, k]), 1.0)
    found = interval(curve, unknown.line, float(top.place[k]), drop, step, digits=2)
    met += path
    return found


def edges(
    terrain: Terrain, top: Top, places: Floats, answers: Floats, level: float
) -> list[Floats]:
    """Where the likelihood falls to an interval's end, on the line that moves an answer most.

    `answers` are its values at the likely `places`. Its profile interval reaches at least so far.
    """
    ranks = answers.argsort().argsort()
    direction = (places - places.mean(axis=0)).T @ ndtri((ranks + 0.5) / ranks.size) / ranks.size

    @cache
    def curve(x: float) -> float:
        return max(
            terrain.height(np.clip(top.place + x * direction, *terrain.box))[0], top.height - 1e3
        )

    drop = allowed_drop(level)
    reach = math.sqrt(2 * drop)
    ends = interval(curve, Scale(-2 * reach, 2 * reach, float), 0.0, drop, reach, digits=2)[1:]
    return [np.clip(top.place + x * direction, *terrain.box) for x in ends if math.isfinite(x)]


def tangles(unknowns: list[Unknown], places: Floats, ends: Floats) -> list[list[int]]:
    """The sets of unknowns on a ridge: each is loose alone, and far less so given the rest."""
    if len(unknowns) < 2 or not places.std(axis=0).all():
        return []
    correlations = np.atleast_2d(np.corrcoef(places.T))
    precision = np.linalg.pinv(correlations)
    at_limit = np.array([is_open(each, *pair) for each, pair in zip(unknowns, ends, strict=True)])
    widths = np.diff(np.quantile(places, [0.025, 0.975], axis=0), axis=0)[0]
    is_tied = precision.diagonal() > _TIED / 3
    loose = np.flatnonzero(is_tied & (at_limit | (widths > math.log(1.5))))
    is_linked = np.abs(correlations[np.ix_(loose, loose)]) > 0.5
    sets = (
        [loose[each] for each in np.unique(reachability(is_linked), axis=0)] if loose.size else []
    )
    return [
        each.tolist()
        for each in sets
        if precision.diagonal()[each].max() > _TIED
        and each.size > 1
        and (at_limit[each].any() or widths[each].max() > math.log(10))
    ]


def is_open(unknown: Unknown, low: float, high: float) -> bool:
    """Whether an interval runs to a limit. One introduction is a value like any other."""
    return (low <= unknown.low and not unknown.is_whole) or high >= unknown.high
