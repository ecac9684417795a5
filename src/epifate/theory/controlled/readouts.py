"""What is read off each path: a total, a peak, and when a level is passed."""

import math

import numpy as np

from epifate.arrays import Floats
from epifate.theory.controlled.fan import at_times
from epifate.theory.controlled.paths import RATE, RECENT, Paths


def last(row: int, until: float, paths: Paths) -> Floats:
    return at_times(paths, row, np.array([until]))[:, 0]


def _top(row: int, until: float, paths: Paths) -> tuple[Floats, Floats]:
    """The height and the time of the highest point, by a parabola through its neighbours."""
    times = paths.times
    values = paths.rows[:, row, : max(np.searchsorted(times, until) + 1, 3)]
    top = values.argmax(axis=1)
    middle, each = top.clip(1, values.shape[1] - 2), np.arange(len(values))
    before, height, after = (values[each, middle + k] for k in (-1, 0, 1))
    bend = np.minimum(before + after - 2 * height, -1e-300)
    offset = np.where(top == middle, (before - after) / 2 / bend, 0).clip(-0.5, 0.5)
    height = values[each, top] + (after - before) * offset / 4
    if row != RATE and values.shape[1] > 8:
        # Where control turns a count at once, the top is a corner between two straight lines.
        near = np.log(
            values[each[:, None], (top[:, None] + np.arange(-3, 4)).clip(0, values.shape[1] - 1)]
            + 1e-9
        )
        rise, fall, bends = near[:, 2] - near[:, 1], near[:, 5] - near[:, 4], np.diff(near, 2)
        is_corner = (rise - fall > 0.02 + 8 * np.abs(bends[:, [0, -1]]).max(axis=1)) & (top > 2)
        corner = ((near[:, 4] - fall - near[:, 2] - rise) / (rise - fall).clip(1e-9)).clip(-1, 1)
        offset = np.where(is_corner, corner, offset)
        height = np.where(
            is_corner,
            np.maximum(np.exp(near[:, 2] + rise * (corner + 1)), values[each, top]),
            height,
        )
    when = np.interp(top + offset, np.arange(times.size), times)
    # A rate is that of the step that ends at its time.
    early = (times[2] - times[1]) / 2 * (row == RATE)
    return height, np.maximum(when - early, 0)


def peak(row: int, until: float, paths: Paths) -> Floats:
    return _top(row, until, paths)[0]


def peak_time(row: int, until: float, paths: Paths) -> Floats:
    return _top(row, until, paths)[1]


def _crossing(values: Floats, times: Floats, level: Floats | float, after: Floats) -> Floats:
    """When each row passes the level, between the column `after` and the one before."""
    later, each = after.astype(int).clip(1), np.arange(len(values))
    low, high = (np.log1p(values[each, later + k]) for k in (-1, 0))
    share = np.divide(np.log1p(level) - low, high - low, out=0 * low, where=high != low).clip(0, 1)
    return np.asarray(times[later - 1] + share * (times[later] - times[later - 1]))


def reaching(cases: float, until: float, paths: Paths) -> Floats:
    infected = paths.rows[:, 0]
    times = _crossing(infected, paths.times, cases, (infected >= cases).argmax(axis=1))
    return np.where((infected[:, -1] >= cases) & (times <= until), times, math.inf)


def waning(level: float, paths: Paths) -> Floats:
    """When the recent cases last fall below the level, or below half of their peak if that is
    less.
    """
    recent = paths.rows[:, RECENT]
    levels = np.minimum(level, recent.max(axis=1) / 2)
    after = recent.shape[1] - (recent >= levels[:, None])[:, ::-1].argmax(axis=1)
    return _crossing(recent, paths.times, levels, after.clip(max=recent.shape[1] - 1))


def time_over(row: int, level: float, until: float, paths: Paths) -> Floats:
    """Counts are whole, so one is over the level from half past the last that is not."""
    end = np.searchsorted(paths.times, until) + 1
    excess = paths.rows[:, row, :end] - math.floor(level) - 0.5
    low, high = np.minimum(excess[:, 1:], excess[:, :-1]), np.maximum(excess[:, 1:], excess[:, :-1])
    return np.asarray(
        (high / np.maximum(high - low, 1e-12)).clip(0, 1) @ np.diff(paths.times[:end])
    )


def trough(paths: Paths) -> Floats:
    """The fewest recent cases between two waves, each at least three times as high, or `inf`."""
    recent = paths.rows[:, RECENT]
    before = np.maximum.accumulate(recent, axis=1)
    after = np.maximum.accumulate(recent[:, ::-1], axis=1)[:, ::-1]
    is_trough = np.minimum(before, after) > np.maximum(3 * recent, 10)
    return np.asarray(np.where(is_trough, recent, math.inf).min(axis=1))
