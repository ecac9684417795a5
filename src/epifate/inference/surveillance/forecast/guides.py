"""What a series may follow besides its own course: its past seasons, or the total of all regions.

A level is the smoothed `log(1 + count)`.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from epifate.arrays import Floats
from epifate.inference.surveillance.renewal import Renewal
from epifate.tables.series import Counts
from epifate.tables.spans import WEEK

YEAR = 365.25


class Following(NamedTuple):
    """How a series that follows a guide differs from one that does not."""

    smoothing: float  # the sd, in days, of the window over which the guide is smoothed
    load: float  # the typical share of its growth that is followed
    calm: float  # factor on the drift
    bend: float  # factor on the trend
    reversion: float
    pull: float  # factor on the pull, which is then towards the guide's level
    burnout: float = 0.1
    breaks: float = 0.1
    swell: float = 1.0
    ahead: float = 1.0
    surprise: float = 0.2
    fut: float = 1.0
    fine: float = 0.6
    lasting: float = 0.06
    offset: float = 1.0


SEASONS = Following(smoothing=21.0, load=0.5, calm=0.3, bend=1.0, reversion=1.0, pull=3.0)
REGIONS = Following(smoothing=5.0, load=1.0, calm=0.2, bend=0.5, reversion=1.0, pull=2.0)
TOTAL = SEASONS
BUMPY = 300.0
# The weight of a season, relative to the one after it.
SEASON_MEMORY = 0.8
# A region's share of the total is averaged with a memory of so many days.
SHARE_MEMORY = 180.0
STEEPEST = 0.3
POWER = 0.2
OFFSET = 1.0


@dataclass(frozen=True)
class Guide:
    """Arrays `[draw or 1, step]`, which are NaN where the guide says nothing."""

    following: Following
    level: Floats
    log_r: Floats  # that gives its growth
    bump: Floats


def past_seasons(counts: Counts, renewal: Renewal, horizon: int, total: bool = False) -> Guide | None:
    """For each step and those to come, the mean of the other years at the same date."""
    year, steps = YEAR / counts.days, np.arange(len(counts) + horizon)
    first = int(np.argmax(counts.spread > 0))
    if len(counts) - first < year:
        return None
    following = TOTAL if total else SEASONS
    level = levels(counts.spread[None, first:], counts, following.smoothing)[0]
    bump = _bumps(counts.spread[None, first:], counts, level)[0]
    known, sums = np.arange(first, len(counts)), np.zeros((4, len(steps)))
    for years in range(-math.ceil(len(counts) / year), math.ceil(len(steps) / year) + 1):
        then = [
            np.interp(steps - years * year, known, values, np.nan, np.nan)
            for values in (level, np.gradient(level), bump)
        ]
        weight = SEASON_MEMORY ** abs(years) * (years != 0) * ~np.isnan(then[1])
        weight = weight * np.exp(POWER * np.nan_to_num(then[0]))
        sums += weight * np.nan_to_num([np.ones(len(steps)), *then])
    level, growth, bump = sums[1:] / np.where(sums[0] > 0, sums[0], np.nan)
    return Guide(following, level[None] + math.log(following.offset), np.clip(renewal.log_r(growth / renewal.ticks), -STEEPEST, STEEPEST)[None], bump[None])


def all_regions(counts: Counts, total: Floats, future: Floats, renewal: Renewal) -> Guide:
    """For each step and each draw of the total's `future`, the total's level and growth."""
    reach = math.ceil((4 * REGIONS.smoothing + WEEK) / counts.days) + 1
    recent = np.tile(total[-reach:], (len(future), 1))
    ahead = levels(np.hstack([recent, future]), counts, REGIONS.smoothing)
    typical = levels(np.r_[total, np.median(future, axis=0)][None], counts, REGIONS.smoothing)
    bumps = _bumps(np.r_[total, np.median(future, axis=0)][None], counts, typical), _bumps(np.hstack([recent, future]), counts, ahead)
    level, growth, bump = (
        np.hstack([np.tile(past[:, : len(total)], (len(future), 1)), to_come[:, recent.shape[1] :]])
        for past, to_come in ((typical, ahead), (np.gradient(typical, axis=1), np.gradient(ahead, axis=1)), bumps)
    )
    return Guide(REGIONS, level, renewal.log_r(growth / renewal.ticks), bump)


def for_region(guide: Guide, counts: Counts) -> Guide:
    """The total's level, scaled by the region's recent share of it."""
    total = np.expm1(guide.level[:1, : len(counts)])
    gap = np.log1p(counts.spread) - np.log1p(total[0])
    if counts.daily:
        gap = levels(counts.spread[None], counts, 1.0)[0] - np.log1p(total[0])
    share = running_mean(gap, SHARE_MEMORY / counts.days)
    share = np.pad(share, (0, guide.level.shape[1] - len(counts)), "edge")
    return replace(guide, level=np.maximum(guide.level + share, 0))


def levels(counts: Floats, grid: Counts, days: float) -> Floats:
    """The level of each row of `counts`, which is NaN far from any count."""
    if grid.daily:
        counts = _mean_about(counts, np.ones(WEEK))
    width = days / grid.days
    window = signal.windows.gaussian(2 * math.ceil(3 * width) + 1, width)
    return _mean_about(np.log1p(counts), window)


def _bumps(counts: Floats, grid: Counts, level: Floats) -> Floats:
    return np.nan_to_num((levels(counts, grid, 0.1) - level) / (1 + BUMPY * np.exp(-level)))


def running_mean(values: Floats, memory: float) -> Floats:
    """The mean of the values so far that are known, with weights that fade over `memory` steps."""
    known = ~np.isnan(values)
    sums, weights = signal.lfilter([1], [1, -math.exp(-1 / memory)], [np.nan_to_num(values), known])
    return np.asarray(sums / np.maximum(weights, 1e-300))


def _mean_about(values: Floats, window: Floats) -> Floats:
    sums, weights = (
        ndimage.convolve1d(part, window, axis=1, mode="constant")
        for part in (np.nan_to_num(values), (~np.isnan(values)).astype(float))
    )
    return np.asarray(sums / np.where(weights > 0, weights, np.nan))
