"""The gap between the real log likelihood and its guide, as a smooth function of the place.

It is a Gaussian process: a multiple of the guide, a plane, and a rest that levels off far from
where it was measured. How large and how smooth that rest is, the measurements decide.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from epifate.arrays import Floats

_HEIGHTS, _WIDTHS, _NOISES = (0.15, 0.6, 2.5, 10.0), (1.5, 3.0, 7.0), (1.0, 3.0)
# The sd of the plane's slope for each sd of the unknowns, and of the multiple of the guide.
_SLOPE, _MULTIPLE = 1.0, 0.3
# Far below the top, the guide's multiple stops growing, and the guide itself decides.
_DEEPEST = 15.0
# Beside a steep fall it would overshoot, so it stays within this of the highest gap that was seen.
_HEADROOM = 1.5


@dataclass(frozen=True)
class Correction:
    centre: Floats
    whitening: Floats
    top: float
    ceiling: float
    points: Floats
    height: float
    width: float
    level: float
    weights: Floats
    factor: Floats

    @classmethod
    def of(
        cls, places: Floats, guides: Floats, gaps: Floats, noises: Floats, spread: Floats
    ) -> "Correction":
        """`noises` are the variances of the `gaps`, and `spread` that of the likely places."""
        centre, whitening = places.mean(axis=0), np.linalg.inv(np.linalg.cholesky(spread)).T
        top, level = float(guides.max()), float(np.median(gaps))
        points = _points(places, guides, centre, whitening, top)
        distances, plane = _parts(points, points)
        best = None
        for width in _WIDTHS:
            shape = np.exp(-distances / (2 * width * width))
            for height, noise in itertools.product(_HEIGHTS, _NOISES):
                covariance = (
                    plane + height * height * shape + np.diag(noise * noise * noises + 1e-6)
                )
                factor = linalg.cholesky(covariance, lower=True, check_finite=False)
                weights = linalg.cho_solve((factor, True), gaps - level, check_finite=False)
                misfit = (gaps - level) @ weights / 2 + np.log(factor.diagonal()).sum()
                if best is None or misfit < best[0]:
                    best = misfit, height, width, level, weights, factor
        assert best
        return cls(centre, whitening, top, float(gaps.max()) + _HEADROOM, points, *best[1:])

    def _covariances(self, points: Floats, others: Floats) -> Floats:
        distances, plane = _parts(points, others)
        return np.asarray(plane + self.height**2 * np.exp(-distances / (2 * self.width**2)))

    def at(self, places: Floats, guides: Floats) -> Floats:
        points = _points(places, guides, self.centre, self.whitening, self.top)
        return np.minimum(
            self.level + self._covariances(points, self.points) @ self.weights, self.ceiling
        )

    def doubt(self, places: Floats, guides: Floats) -> float:
        """The root mean square error of its differences among these places."""
        points = _points(places, guides, self.centre, self.whitening, self.top)
        known = linalg.solve_triangular(
            self.factor, self._covariances(self.points, points), lower=True
        )
        covariance = self._covariances(points, points) - known.T @ known
        return float(np.sqrt(max(covariance.diagonal().mean() - covariance.mean(), 0)))


def _points(
    places: Floats, guides: Floats, centre: Floats, whitening: Floats, top: float
) -> Floats:
    depth = _DEEPEST * np.tanh((guides - top) / _DEEPEST)
    return np.concatenate([(places - centre) @ whitening, depth[:, None]], axis=1)


def _parts(points: Floats, others: Floats) -> tuple[Floats, Floats]:
    """The squared distances, and the covariance of all but the rest."""
    x, y = points[:, :-1], others[:, :-1]
    inner = x @ y.T
    distances = (x * x).sum(axis=1)[:, None] + (y * y).sum(axis=1) - 2 * inner
    # The plane levels off too, or along a ridge it would rise without end.
    flat = np.tanh(x / 5) @ np.tanh(y / 5).T * (5 * _SLOPE) ** 2
    return distances, 25 + flat + _MULTIPLE**2 * points[:, -1:] * others[:, -1]
