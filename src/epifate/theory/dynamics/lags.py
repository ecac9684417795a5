"""Laws of an age as weights on a grid of lags, so that a mean over ages is a dot product.

The weights are those of polynomial interpolation between grid points. The solutions are smooth
even where a law has jumps, so the order of accuracy is that of the polynomial for every law.
"""

import math
from dataclasses import dataclass

import numpy as np

from epifate.arrays import Floats
from epifate.laws.counts import condensed
from epifate.laws.duration import Duration
from epifate.theory.structure.lives import Channel, Life, Measure, Shapes, likely_values

# A lag is left out if all from it on hold less than this share of the mass.
NEGLIGIBLE = 1e-14


@dataclass(frozen=True)
class Lags:
    """The lags `0, step, ..., (count - 1) step`, interpolated through `order` neighbours.

    An order of 2 has no negative weight. Ages past the last lag are left out, or `lumped` there.
    """

    step: float
    count: int
    order: int = 6
    lumped: bool = False

    @property
    def cuts(self) -> Floats:
        """Where to cut a quadrature: at every few lags, and ever more widely past them."""
        near = self.step * np.arange(0, self.count + 8, 8 if self.order > 2 else 2)
        return np.r_[near, near[-1] * 1.5 ** np.arange(1, 60)]

    def weights(self, measure: Measure) -> Floats:
        """`w` with `∫ f(t - age) = Σ w[k] f(t - k step)`."""
        positions, masses = measure[0] / self.step, measure[1]
        if self.lumped:
            positions = np.minimum(positions, self.count - self.order - 1)
        kept = (positions < self.count - self.order) & (masses != 0)
        positions, masses = positions[kept], masses[kept]
        first = np.maximum(positions.astype(np.int64) - (self.order // 2 - 1), 0)
        gaps = positions - first - np.arange(self.order)[:, None]
        weights = np.zeros(first.max(initial=0) + self.order)
        for k in range(self.order):
            scale = (
                math.factorial(k)
                * math.factorial(self.order - 1 - k)
                * (-1) ** (self.order - 1 - k)
            )
            basis = np.delete(gaps, k, axis=0).prod(axis=0) / scale
            weights += np.bincount(first + k, masses * basis, weights.size)
        return weights if self.lumped else trimmed(weights)

    def of_law(self, law: Duration) -> Floats:
        ages, masses = law.quadrature_cut_at(self.cuts)
        return self.weights((ages, masses / masses.sum()))

    def by_shape(self, shapes: Shapes, channel: Channel) -> Floats:
        """`[shape, lag]`: the exposures along a channel."""
        cuts = self.cuts
        rows = [self.weights(shapes.measure(n, channel, cuts)) for n in range(shapes.chances.size)]
        table = np.zeros((len(rows), max(row.size for row in rows)))
        for target, row in zip(table, rows, strict=True):
            target[: row.size] = row
        return table

    def of_exposures(self, life: Life, channel: Channel) -> Floats:
        """The law of the age at an exposure along a channel, counted from the infection."""
        return self.after(life.latent, self.weights(mean_ages(life, channel, self.cuts)))

    def after(self, latent: Duration, weights: Floats) -> Floats:
        return trimmed(convolved(self.of_law(latent), weights)[: self.count])


def mean_ages(life: Life, channel: Channel, cuts: Floats) -> Measure:
    """The law of the age at an exposure along a channel, counted from the latent period's end."""
    shapes = Shapes.of(life.course)
    parts = [shapes.measure(n, channel, cuts) for n in range(shapes.chances.size)]
    ages = np.concatenate([ages for ages, _ in parts])
    masses = np.concatenate(
        [c * masses for c, (_, masses) in zip(shapes.chances, parts, strict=True)]
    )
    return ages, masses / (masses.sum() or 1.0)


def few_periods(law: Duration) -> Measure:
    """About 80 periods that give the means of smooth functions to 8 digits."""
    values, weights = likely_values(law, 1e-13)
    if values.size == 1:
        return values, weights
    # The short periods, which hardly matter, become one.
    short = values < law.expectation * 2.0**-14
    nodes, masses = condensed(values[~short], weights[~short], 5)
    if not short.any():
        return nodes, masses
    return np.r_[np.average(values[short], weights=weights[short]), nodes], np.r_[
        weights[short].sum(), masses
    ]


def trimmed(weights: Floats) -> Floats:
    tails = np.cumsum(np.abs(weights[::-1]))[::-1]
    return weights[: max(1, np.count_nonzero(tails > NEGLIGIBLE * tails[0]))]


def convolved(weights: Floats, values: Floats) -> Floats:
    """Along the first axis. A direct sum keeps the digits of the smallest entries."""
    if values.ndim == 1:
        return np.convolve(weights, values)
    return np.stack([np.convolve(weights, column) for column in values.T], axis=1)
