"""What a series may follow besides its own course: its past seasons, or the total of all regions.

A level is the smoothed `log(1 + count)`.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage, signal

from epifate.arrays import Floats
from epifate.inference.surveillance.forecast import settings as priors
from epifate.inference.surveillance.renewal import Renewal
from epifate.tables.series import Counts
from epifate.tables.spans import WEEK

YEAR = 365.25


@dataclass(frozen=True)
class Guide:
    """Arrays `[draw or 1, step]` for the whole series and the steps to come. NaN says nothing."""

    following: priors.Following
    level: Floats
    log_r: Floats  # that gives its growth
    bump: Floats  # the log of a count over its level, as at a holiday
    shift: Floats | None = None  # of the level, by step: many regions share the arrays above

    def level_at(self, draws: slice, steps: Any) -> Floats:
        shift = 0 if self.shift is None else self.shift[steps]
        return np.maximum(self.level[draws, steps] + shift, 0)


def past_seasons(counts: Counts, renewal: Renewal, horizon: int) -> Guide | None:
    """For each step, the mean of the other years at the same date."""
    year, steps = YEAR / counts.days, np.arange(len(counts) + horizon)
    first = int(np.argmax(counts.spread > 0))
    if len(counts) - first < year:
        return None
    shape = _shape(counts.spread[None, first:], counts, priors.SEASONS)[:, 0]
    known, sums = np.arange(first, len(counts)), np.zeros((4, len(steps)))
    for years in range(-math.ceil(len(counts) / year), math.ceil(len(steps) / year) + 1):
        then = [np.interp(steps - years * year, known, part, np.nan, np.nan) for part in shape]
        counted = (years != 0) * ~np.isnan(then[1])
        sums += np.nan_to_num(counted * np.array([np.ones(len(steps)), *then]))
    level, growth, bump = sums[1:, None] / np.where(sums[0] > 0, sums[0], np.nan)
    if not _may_recur(shape[0], level[0, known], counts.days):
        return None
    return Guide(priors.SEASONS, level, renewal.log_r(growth / renewal.ticks), bump)


def _may_recur(own: Floats, other_years: Floats, days: float) -> bool:
    """Whether the years overlap for long enough to be compared, and have not been opposites."""
    both = ~np.isnan(own + other_years)
    if both.sum() * days < YEAR / 3 or not np.ptp(own[both]) * np.ptp(other_years[both]):
        return False
    return bool(np.corrcoef(own[both], other_years[both])[0, 1] > priors.LEAST_AGREEMENT)


def all_regions(total: Counts, future: Floats, renewal: Renewal) -> Guide:
    """The total of all regions, continued by each draw of its `future[draw, step]`."""
    following, draws = priors.REGIONS, len(future)
    recent = total.values[-math.ceil((4 * following.smoothing + WEEK) / total.days) - 1 :]
    typical = np.r_[total.values, np.median(future, axis=0)]
    past = _shape(typical[None], total, following)[:, :, : len(total)]
    ahead = _shape(np.hstack([np.tile(recent, (draws, 1)), future]), total, following)
    level, growth, bump = np.concatenate([past.repeat(draws, 1), ahead[:, :, len(recent) :]], 2)
    return Guide(following, level, renewal.log_r(growth / renewal.ticks), bump)


def scaled_to(guide: Guide, counts: Counts) -> Guide:
    """The guide, with its level raised or lowered by the usual gap between it and the counts."""
    gap = raw_levels(counts.spread[None], counts)[0] - guide.level[0, : len(counts)]
    usual = running_mean(gap, priors.LEVEL_MEMORY / counts.days)
    return replace(guide, shift=np.pad(usual, (0, guide.level.shape[1] - len(counts)), "edge"))


def raw_levels(counts: Floats, grid: Counts) -> Floats:
    """`log(1 + count)` for each row, after a week's mean if the counts are daily."""
    return np.log1p(_mean_about(counts, np.ones(WEEK)) if grid.daily else counts)


def running_mean(values: Floats, memory: float) -> Floats:
    """The mean of the values so far that are known, with weights that fade over `memory` steps."""
    known = ~np.isnan(values)
    sums, weights = signal.lfilter([1], [1, -math.exp(-1 / memory)], [np.nan_to_num(values), known])
    return np.asarray(sums / np.maximum(weights, 1e-300))


def _shape(counts: Floats, grid: Counts, following: priors.Following) -> Floats:
    """The level, its growth in a step, and the bumps, for each row of `counts`."""
    raw, width = raw_levels(counts, grid), following.smoothing / grid.days
    level = _mean_about(raw, signal.windows.gaussian(2 * math.ceil(3 * width) + 1, width))
    # Among few cases a bump is mostly chance, and will not come again.
    bump = np.nan_to_num((raw - level) / (1 + priors.BUMP_CASES * np.exp(-level)))
    return np.stack([level, np.gradient(level, axis=1), bump])


def _mean_about(values: Floats, window: Floats) -> Floats:
    sums, weights = (
        ndimage.convolve1d(part, window, axis=1, mode="constant")
        for part in (np.nan_to_num(values), (~np.isnan(values)).astype(float))
    )
    return np.asarray(sums / np.where(weights > 0, weights, np.nan))
