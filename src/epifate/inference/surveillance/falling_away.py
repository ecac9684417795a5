"""Whether the last counts fall away as incomplete ones do."""

import numpy as np

from epifate.arrays import Floats
from epifate.tables.series import Counts
from epifate.tables.spans import WEEK

# The last counts are suspect when they are at most this share of what was due, and have fallen.
SHORTFALL, FALL = 0.7, 0.85
# They must also be further below it than this many standard deviations of earlier surprises.
SURPRISE = 3.0
FEWEST_DUE = 12


def with_fall_noted(counts: Counts) -> Counts:
    """Warn where the end of the series drops below its own trend as it seldom did before."""
    values, period = counts.spread, WEEK if counts.daily else 1
    for recent in (3, 2, 1) if counts.daily else (1,):
        found, before, due = _against_trend(values, len(values), period, recent)
        if not (due >= FEWEST_DUE and found <= min(SHORTFALL * due, FALL * before)):
            continue
        scatter = max(_usual(values, period, recent), due**-0.5)
        if np.log((due + 1) / (found + 1)) >= SURPRISE * scatter:
            last = f"{recent} counts add up to" if recent > 1 else "count is"
            return counts.noting(
                f"The last {last} {found:,.0f}, where earlier ones suggest {due:,.0f}. If the "
                "latest counts are incomplete because of reporting delays, the results are too "
                "low. Give the reports with their dates for a nowcast (read_reports, --reports), "
                "or leave those counts out (--until)."
            )
    return counts


def _usual(values: Floats, period: int, recent: int) -> float:
    """The sd of the logarithm of earlier surprises."""
    ends = range(len(values) - period - recent, max(len(values) - 4 * period - 30, 0), -1)
    found, _, due = np.reshape(
        [_against_trend(values, end, period, recent) for end in ends], (-1, 3)
    ).T
    errors = np.abs(np.log((found + 1) / (due + 1)))[(due >= FEWEST_DUE) & (found >= 0)]
    return 1.5 * float(np.median(errors)) if len(errors) > 2 else 0.15


def _against_trend(
    values: Floats, end: int, period: int, recent: int
) -> tuple[float, float, float]:
    """The sum of the `recent` counts before `end`, that of a period earlier, and what was due."""
    if end < recent + period:
        return np.nan, np.nan, np.nan
    found = values[end - recent : end].sum()
    before = values[end - recent - period : end - period].sum()
    # Daily counts that are incomplete bend the trend of the last days too, so those are left out.
    last = end - max(recent, period // 2)
    older, trend = values[max(last - 2 * period, 0) : last], 1.0
    if len(older) == 2 * period and not np.isnan(older).any():
        trend = (older[period:].sum() + 1) / (older[:period].sum() + 1)
    return float(found), float(before), float(before * trend ** (0.7 if period > 1 else 1))
