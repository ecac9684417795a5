"""Whether the last counts fall away as incomplete ones do."""

import numpy as np

from epifate.arrays import Floats
from epifate.tables.series import Counts
from epifate.tables.spans import WEEK

# The last counts are suspect when they are this share of what was due, or less.
SHORTFALL = 0.72
# They must also be further below it than this many standard deviations of earlier surprises.
SURPRISE = 2.2
FEWEST_DUE = 15


def with_fall_noted(counts: Counts) -> Counts:
    """Warn where the end of the series drops below its own trend as it seldom did before."""
    values = counts.spread
    period, recent = (WEEK, 3) if counts.daily else (1, 1)
    found, due = _against_trend(values, len(values), period, recent)
    if not (due >= FEWEST_DUE and found <= SHORTFALL * due):
        return counts
    ends = range(len(values) - period - recent, max(len(values) - 12 * period - 30, 0), -1)
    earlier = np.array([_against_trend(values, end, period, recent) for end in ends]).reshape(-1, 2)
    errors = np.abs(np.log((earlier[:, 0] + 1) / (earlier[:, 1] + 1)))[earlier[:, 1] >= FEWEST_DUE]
    usual = 1.5 * np.median(errors) if len(errors) > 2 else 0.2
    if np.log((due + 1) / (found + 1)) < SURPRISE * max(usual, due**-0.5):
        return counts
    last = f"{recent} counts add up to" if recent > 1 else "count is"
    return counts.noting(
        f"The last {last} {found:,.0f}, where those before led to expect {due:,.0f}. If the latest "
        "counts are incomplete because of reporting delays, the results are too low. Give the "
        "reports with their dates for a nowcast (read_reports, --reported), or leave those counts "
        "out (--until)."
    )


def _against_trend(values: Floats, end: int, period: int, recent: int) -> tuple[float, float]:
    """The sum of the `recent` counts before `end`, and what those a period earlier foretold.

    Only a decline is carried on, since growth that stops is no sign of missing reports.
    """
    if end < recent + period:
        return np.nan, np.nan
    found, before = values[end - recent : end].sum(), values[end - recent - period : end - period]
    older = values[max(end - 3 * period - 1, 0) : end - period]
    half = len(older) // 2
    trend = (np.nansum(older[-half:]) + 1) / (np.nansum(older[:half]) + 1) if half else 1
    if len(older) < 2 * period:
        trend = 1
    # Counts that are incomplete for weeks bend the earlier trend too, so half of it is allowed.
    return float(found), float(before.sum() * min(trend, 1) ** (0.5 if period > 1 else 1))
