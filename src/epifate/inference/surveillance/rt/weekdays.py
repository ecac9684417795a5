"""The pattern of daily counts by weekday, which may change over the months."""

import numpy as np
from scipy import ndimage

from epifate.arrays import Floats
from epifate.tables.spans import WEEK

# The sd, in weeks, of the window from which each day's factor is taken.
MEMORY = 8.0


def weekday_factors(counts: Floats) -> Floats:
    """Each day's count over the mean of its week, shrunk towards 1 as far as chance explains it."""
    factors = np.ones(len(counts))
    known = ~np.isnan(counts)
    if known.sum() < 2 * WEEK:
        return factors
    days = np.arange(len(counts))
    for _ in range(3):
        level = _weekly_level(np.interp(days, days[known], (counts / factors)[known]))
        ratios = np.where(known, counts / level, 1)
        # Errors are Poisson's in small counts and relative in large ones.
        weights = known / (1 / level + 0.02)
        factors = np.maximum(_shrunk(ratios, weights), 0.02)
        factors /= factors[: len(factors) // WEEK * WEEK].mean()
    return factors


def _weekly_level(counts: Floats) -> Floats:
    """The mean of the seven days about each day. The first and last three follow its trend."""
    inner = np.log(np.convolve(counts, np.full(WEEK, 1 / WEEK), "valid") + 0.05)
    reach, outer = min(WEEK, len(inner) - 1), np.arange(1, WEEK // 2 + 1)
    before = inner[0] - (inner[reach] - inner[0]) / reach * outer[::-1]
    after = inner[-1] + (inner[-1] - inner[-1 - reach]) / reach * outer
    return np.asarray(np.exp(np.concatenate([before, inner, after])))


def _shrunk(ratios: Floats, weights: Floats) -> Floats:
    padding = (0, -len(ratios) % WEEK)
    by_week, weight = (np.pad(values, padding).reshape(-1, WEEK) for values in (ratios, weights))

    def near(values: Floats) -> Floats:
        return np.asarray(ndimage.gaussian_filter1d(values, MEMORY, axis=0, mode="constant"))

    mass = near(weight) + 1e-12
    means = near(weight * by_week) / mass
    means = np.where(mass > 1e-9, means / np.average(means, 1, mass, keepdims=True), 1)
    scatter = np.sum(weight * (by_week - means) ** 2) / max(int(np.count_nonzero(weight)) - WEEK, 1)
    # The window's peak is 1 / (√(2π) MEMORY), and its square has 1 / √2 of its area.
    chance = scatter / (mass * np.sqrt(2 * np.pi) * MEMORY * 1.2)
    pattern = max(np.average((means - 1) ** 2 - chance, weights=mass), 0)
    return np.asarray(1 + (means - 1) * pattern / (pattern + chance + 1e-12)).ravel()[: len(ratios)]
