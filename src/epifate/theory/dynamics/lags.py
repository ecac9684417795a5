"""Laws of an age as weights on a grid of lags, so that a mean over ages is a dot product.

The weights are those of polynomial interpolation between grid points. The solutions are smooth
even where a law has jumps, so the order of accuracy is that of the polynomial for every law.
"""

import math
from dataclasses import dataclass

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.laws.counts import condensed
from epifate.laws.duration import Duration
from epifate.theory.branching.infectors import Channel, Infector, Measure, Shapes, likely_values

# A lag is left out if all from it on hold less than this share of the mass.
NEGLIGIBLE = 1e-14


@dataclass(frozen=True)
class Lags:
    """The lags `0, step, ..., (count - 1) step`, interpolated through `order` neighbours.

    An order of 2 has no negative weight. Ages past the last lag are left out, or `lumped` there.
    Given a rate of `growth`, the weights are exact for that exponential too, so that no error
    builds up over the long start of an outbreak.
    """

    step: float
    count: int
    order: int = 6
    lumped: bool = False
    growth: float = 0.0

    @property
    def cuts(self) -> Floats:
        """Where to cut a quadrature: at every few lags, and ever more widely past them."""
        near = self.step * np.arange(0, self.count + 8, 8 if self.order > 2 else 2)
        return np.asarray(np.r_[near, near[-1] * 1.5 ** np.arange(1, 60)])

    def weights(self, measure: Measure) -> Floats:
        """`w` with `∫ f(t - age) = Σ w[k] f(t - k step)`."""
        return np.asarray(self.table(np.zeros(measure[0].size, np.int64), *measure, 1)[0])

    def table(self, rows: Ints, ages: Floats, masses: Floats, height: int) -> Floats:
        """`[row, lag]`: `weights` for several measures at once."""
        positions, last = ages / self.step, self.count - self.order - 2
        kept = (masses != 0) & (self.lumped | (positions <= last))
        positions, masses = np.minimum(positions[kept], last), masses[kept]
        first = np.maximum(positions.astype(np.int64) - (self.order // 2 - 1), 0)
        gaps = positions - first - np.arange(self.order)[:, None]
        table = np.zeros((height, first.max(initial=0) + self.order + 1))
        for k in range(self.order):
            scale = math.prod(k - other for other in range(self.order) if other != k)
            basis = np.delete(gaps, k, axis=0).prod(axis=0) / scale
            cells = rows[kept] * table.shape[1] + first + k
            table += np.bincount(cells, masses * basis, table.size).reshape(table.shape)
        # Over a shorter step the error is below what rounding lets one measure.
        if (rise := self.growth * self.step) > 0.02:
            exact = np.bincount(rows[kept], masses * np.exp(-rise * positions), height)
            missing = exact - table @ np.exp(-rise * np.arange(table.shape[1]))
            # This difference is 0 for each polynomial that the weights are exact for.
            difference = np.poly(np.ones(self.order)) / (-math.expm1(-rise)) ** self.order
            table[:, : self.order + 1] += np.outer(missing, difference)
        return table if self.lumped else table[:, : trimmed(np.abs(table).sum(axis=0)).size]

    def of_law(self, law: Duration) -> Floats:
        ages, masses = law.quadrature_cut_at(self.cuts)
        return self.weights((ages, masses / masses.sum()))

    def by_shape(self, shapes: Shapes, channel: Channel) -> Floats:
        """`[shape, lag]`: the exposures along a channel."""
        table = self.table(*shapes.pieces(channel, self.cuts), shapes.chances.size)
        return table.cumsum(axis=0) if shapes.nested else table

    def of_exposures(self, infector: Infector, channel: Channel) -> Floats:
        """The law of the age at an exposure along a channel, counted from the infection."""
        weights = self._exposures(infector, channel)
        if (
            self.order == 2
            or weights.size > 200
            or not 0 < infector.latent.expectation < 3 * self.step
        ):
            return weights
        # Two one-sided stencils in a row would be unstable, so the two ages add on a finer grid.
        fine = Lags(self.step / 16, 16 * weights.size + 16)
        masses = fine._exposures(infector, channel)
        return self.weights((fine.step * np.arange(masses.size, dtype=float), masses))

    def _exposures(self, infector: Infector, channel: Channel) -> Floats:
        return self.after(infector.latent, self.weights(mean_ages(infector, channel, self.cuts)))

    def after(self, latent: Duration, weights: Floats) -> Floats:
        return trimmed(convolved(self.of_law(latent), weights)[: self.count])


def mean_ages(infector: Infector, channel: Channel, cuts: Floats) -> Measure:
    """The law of the age at an exposure along a channel, counted from the latent period's end."""
    shapes = Shapes.of(infector.course)
    owners, ages, masses = shapes.pieces(channel, cuts)
    chances = np.cumsum(shapes.chances[::-1])[::-1] if shapes.nested else shapes.chances
    masses = masses * chances[owners]
    return ages, masses / (masses.sum() or 1.0)


def few_periods(law: Duration, per_octave: int = 5) -> Measure:
    """About 80 periods that give the means of smooth functions to 8 digits."""
    values, weights = likely_values(law, 1e-13)
    if values.size == 1:
        return values, weights
    # The short periods, which hardly matter, become one.
    short = values < law.expectation * 2.0**-14
    nodes, masses = condensed(values[~short], weights[~short], per_octave)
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
