"""Going uphill within a box, and the search for the highest of several hills."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epifate import progress
from epifate.arrays import Bools, Floats
from epifate.inference.estimation.unknowns import VAGUE
from epifate.laws.strata import even_levels

# A height, and where a Kalman filter gave it, the mean and variance of each count's forecast.
Height = Callable[[Floats], tuple[float, Floats | None]]

_LONGEST_STEP = 1.0
_MOST_STEPS = 80
# Starts are tried within each of these factors of the user's own.
_SPREADS = np.log([2.5, 8, 60])
_CLIMBS = 3


class Top(NamedTuple):
    """`curvature` is near that of the log likelihood. `is_level` if the climb ended by itself."""

    place: Floats
    height: float
    curvature: Floats
    is_level: bool = True

    def holds(self, z: Floats) -> bool:
        """Whether a place is on this very hill."""
        return bool((z - self.place) @ self.curvature @ (z - self.place) < 9)

    @property
    def covariance(self) -> Floats:
        return np.asarray(np.linalg.inv(self.curvature + np.eye(self.place.size) / VAGUE**2), float)


class Terrain(NamedTuple):
    """`grain` is the least step in each unknown that the height is sure to feel."""

    height: Height
    box: Floats
    grain: Callable[[Floats], Floats]

    def climb(
        self,
        z: Floats,
        curvature: Floats | None = None,
        held: int | None = None,
        tolerance: float = 1e-3,
        known: Top | None = None,
    ) -> Top:
        """Fisher's scoring while the way is long, and then BFGS. It gives up on meeting `known`."""
        z = np.clip(z, *self.box)
        height, forecasts = self.height(z)
        is_far, moving = curvature is None, np.arange(z.size) != held
        curvature, last = np.eye(z.size) if curvature is None else curvature, None
        for _ in range(_MOST_STEPS if height > -math.inf else 0):
            if is_far:
                slope, curvature = self._scored(z, height, forecasts)
            else:
                slope = self._slope(z, height, curvature, moving)
                curvature = _updated(curvature, z - last[0], last[1] - slope) if last else curvature
            last = None if is_far else (z, slope)
            is_pinned = np.where(slope > 0, z >= self.box[1], z <= self.box[0])
            for step in _steps(slope, curvature, moving & ~is_pinned):
                trial = np.clip(z + step, *self.box)
                if slope @ step < tolerance or (found := self.height(trial))[0] > height:
                    break
            if slope @ step < tolerance or not found[0] > height:
                if not is_far:
                    return Top(z, height, curvature)
                is_far = False
                continue
            is_far &= found[0] - height > 0.5
            z, (height, forecasts) = trial, found
            if known and height <= known.height and known.holds(z):
                return known
        return Top(z, height, curvature, is_level=False)

    def information(self, z: Floats) -> Floats:
        return self._scored(z, *self.height(z))[1]

    def _scored(self, z: Floats, height: float, forecasts: Floats | None) -> tuple[Floats, Floats]:
        """The slope, and Fisher's information from how the forecasts move."""
        slope, steps = np.zeros(z.size), np.maximum(self.grain(z), 1e-4)
        if forecasts is None:
            return slope, np.eye(z.size)
        variances = forecasts[..., 1].ravel().clip(1e-3)
        moves = np.zeros((z.size, 2, variances.size))
        for k, step in enumerate(np.where(z + steps > self.box[1], -steps, steps)):
            there, moved = self.height(z + step * (np.arange(z.size) == k))
            if moved is not None:
                slope[k], moves[k] = (
                    (there - height) / step,
                    (moved - forecasts).reshape(-1, 2).T / step,
                )
        moves = (moves / [np.sqrt(variances), math.sqrt(2) * variances]).reshape(z.size, -1)
        return slope, moves @ moves.T

    def _slope(self, z: Floats, height: float, curvature: Floats, moving: Bools) -> Floats:
        steps = np.maximum(
            np.minimum(0.1 / np.sqrt(curvature.diagonal() + 1e-9), 0.01), self.grain(z)
        )
        slope = np.zeros(z.size)
        for k in np.flatnonzero(moving):
            sides = np.clip(z + np.outer([-steps[k], steps[k]], np.arange(z.size) == k), *self.box)
            heights = np.array([self.height(side)[0] for side in sides])
            places = np.where(heights > -math.inf, sides[:, k], z[k])
            heights = np.where(heights > -math.inf, heights, height)
            slope[k] = (heights[1] - heights[0]) / max(places[1] - places[0], 1e-300)
        return slope

    def tops(self, start: Floats) -> list[Top]:
        """The hills above the start and above the best of some places around it, highest first."""
        levels = even_levels(6 * start.size + 4, start.size)
        boxes = [np.clip([start - spread, start + spread], *self.box) for spread in _SPREADS]
        tried = np.vstack([low + levels * (high - low) for low, high in boxes])
        heights = np.array([self.height(z)[0] for z in tried])
        found: list[Top] = []
        starts = [start, *tried[np.argsort(-heights, kind="stable")[: _CLIMBS + 4 * start.size]]]
        with progress.task("Searching", len(starts)) as advance:
            for z in starts:
                found.append(self.climb(z, known=found[0] if found else None))
                found.sort(key=lambda top: -top.height)
                advance(1)
                # Where climbs end at different heights, a higher hill may still be unseen.
                if len(found) > _CLIMBS and found[0].height - found[-1].height < 1:
                    break
        distinct = found[:1]
        for top in found[1:]:
            if not any(each.holds(top.place) for each in distinct):
                distinct.append(top)
        return distinct


def _steps(slope: Floats, curvature: Floats, free: Bools) -> list[Floats]:
    """Newton's step, damped until it is short enough, and then ever shorter ones."""
    step = np.zeros(slope.size)
    if not free.any():
        return [step]
    bends, axes = np.linalg.eigh(curvature[np.ix_(free, free)])
    along, damping = axes.T @ slope[free], 1e-3
    while np.abs(move := axes @ (along / (np.abs(bends) + damping))).max() > _LONGEST_STEP:
        damping *= 2
    step[free] = move
    return [step * 0.35**k for k in range(12)]


def _updated(curvature: Floats, step: Floats, fall: Floats) -> Floats:
    """BFGS, with Powell's damping to keep it positive."""
    expected = curvature @ step
    if (bend := step @ expected) <= 1e-12:
        return curvature
    if step @ fall < 0.2 * bend:
        share = 0.8 * bend / (bend - step @ fall)
        fall = share * fall + (1 - share) * expected
    return np.asarray(
        curvature + np.outer(fall, fall) / (step @ fall) - np.outer(expected, expected) / bend
    )
