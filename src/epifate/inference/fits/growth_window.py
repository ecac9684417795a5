"""Which counts make up the early exponential phase."""

import math

import numpy as np
from scipy import ndimage, signal

from epifate.arrays import Floats, Ints
from epifate.tables.series import Counts

FEWEST_COUNTS, FEWEST_CASES = 5, 20
# A wave rises to this many times the trough before it, and falls as far or is still going on.
WAVE_RATIO = 3.0
# Counts bend away from a straight line in their logarithm at this many standard errors.
BEND = 2.33


def early_phase(series: Counts) -> tuple[int, int]:
    """The first place and the end of the window.

    It starts where the first wave leaves its trough. It ends where the wave reaches a fifth of its
    peak, or half if that leaves few cases, and is then shortened until the logarithm of the counts
    shows no bend. With no wave it is the decline from the highest count, or else everything.
    """
    counts, reported = series.spread, series.reported
    per_week = round(7 / series.step) if series.unit == "day" and series.step >= 1 else 1
    known = np.flatnonzero(~np.isnan(counts))
    # Sparse reports are smoothed over several of their spans.
    width = max(per_week, 3, 3 * int(np.median(series.spans[~np.isnan(reported)])))
    width = width if len(known) >= 3 * width else 1
    smooth = ndimage.uniform_filter1d(
        np.interp(np.arange(len(counts)), known, counts[known]), width
    )
    # Ten cases are added to each sum, so that a handful of them do not make a wave.
    height = np.log(np.maximum(smooth, 0) * width + 10)
    peaks, _ = signal.find_peaks(np.r_[height, 0], prominence=math.log(WAVE_RATIO))
    first_case = int(np.argmax(counts > 0))
    if not peaks.size:
        top = int(height.argmax())
        return (top if top > width and height[top] > height[-1] + 0.5 else first_case), len(counts)
    # A burst between a few sparse reports is too little seen to be taken for the first wave.
    rises = (slice(_takeoff(counts, height[: peak + 1]), peak + 1) for peak in peaks)
    seen = (rise for rise in rises if _is_well_seen(counts[rise], reported[rise]))
    top = int(next(seen, slice(peaks[0] + 1)).stop - 1)
    start = _takeoff(counts, height[: top + 1])
    end = len(counts)
    if len(counts) - top > width and height[top:].min() < height[top] - 0.5:
        early, half = (start + int(np.argmax(smooth[start:] >= smooth[top] / n)) for n in (5, 2))
        if np.nansum(counts[start:early]) >= 10 * FEWEST_CASES and early - start >= 2 * width:
            half = early
        end = next(
            (i for i in range(half + 1, top + 1) if _is_enough(reported[start:i], per_week)),
            top + 1,
        )
    # A burst between two sparse reports has too few counts of its own.
    while end < len(counts) and np.sum(~np.isnan(reported[start:end])) < FEWEST_COUNTS - 1:
        end += 1
    return _straightened(reported, series.spans, start, end, per_week)


def _is_well_seen(spread: Floats, reported: Floats) -> bool:
    return bool(np.sum(~np.isnan(reported)) >= min(FEWEST_COUNTS, np.sum(~np.isnan(spread))))


def _takeoff(counts: Floats, rise: Floats) -> int:
    """The first case after the trough. Sporadic cases before a long silence are passed over."""
    trough = len(rise) - 1 - int(np.argmax(rise[::-1] <= rise.min() + 1e-9))
    silent = rise[trough] < math.log(10) + 1e-6
    start = trough if silent or rise[:trough].max(initial=0) > rise[trough] + 0.7 else 0
    return start + int(np.argmax(counts[start:] > 0))


def _is_enough(counts: Floats, per_week: int) -> bool:
    enough_counts = np.sum(~np.isnan(counts)) >= FEWEST_COUNTS and len(counts) >= per_week
    return bool(enough_counts and np.nansum(counts) >= FEWEST_CASES and np.sum(counts > 0) >= 3)


def _straightened(
    counts: Floats, spans: Ints, start: int, end: int, per_week: int
) -> tuple[int, int]:
    """Growth that slows loses its last counts, and growth that quickens its first."""
    while abs(bend := _bend(counts[start:end], spans[start:end])) > BEND:
        cut = max(1, (end - start) // 20)
        shorter = (start, end - cut) if bend < 0 else (start + cut, end)
        if not _is_enough(counts[slice(*shorter)], per_week):
            break
        start, end = shorter
    return start, end


def _bend(counts: Floats, spans: Ints) -> float:
    """The quadratic term of `log E count` in standard errors, by reweighted least squares."""
    known = ~np.isnan(counts)
    middles = (np.arange(len(counts)) - (spans - 1) / 2)[known]
    y, design = counts[known], np.vander(2 * middles / max(len(counts) - 1, 1) - 1, 3)
    if len(y) < FEWEST_COUNTS:
        return 0.0
    mean, excess = y + 0.5, 0.1
    for _ in range(15):
        weighted = design.T * (mean / (1 + excess * mean))
        covariance = np.linalg.pinv(weighted @ design)
        terms = covariance @ weighted @ (np.log(mean / spans[known]) + np.minimum(y / mean - 1, 3))
        mean = spans[known] * np.exp(np.clip(design @ terms, -20, 30))
        pearson = np.sum((y - mean) ** 2 / (mean + excess * mean**2)) / (len(y) - 3)
        excess = min(max(excess * pearson, 1e-6), 10)
    return float(terms[0] / math.sqrt(covariance[0, 0] + 1e-300))
