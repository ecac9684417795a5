"""A date far from all the others, which is most often a mistyped year."""

import numpy as np

from epifate.arrays import Floats
from epifate.caveats import caveat
from epifate.errors import DataWarning, quoted, require_among
from epifate.tables.cells import as_text
from epifate.tables.dates import Times
from epifate.tables.table import Table

CHOICES = ("keep", "drop")
# Days from the rest at which a date is worth a warning, and at which reading stops.
ODD, SUSPECT = 60, 300


def without_far_dates(table: Table, place: int, times: Times, choice: str | None) -> list[int]:
    """The rows to keep. With no `choice`, a date most of a year from the rest is refused."""
    if choice is not None:
        require_among(choice, CHOICES, "far_dates")
    kept = np.ones(len(table), bool)
    for sign in (1, -1) if times.dated and choice != "keep" else ():
        rows, gap = _last_apart(np.where(kept, sign * times.values, np.nan))
        if not rows:
            continue
        apart = f"{gap:,.0f} days {'after' if sign > 0 else 'before'} the rest"
        if choice is None and gap >= SUSPECT:
            raise table.refusal(
                place,
                rows[0],
                f"a date near the others, but it lies {apart}. Correct it, or give "
                "far_dates='drop' or 'keep' (--far-dates drop or keep)",
            )
        kept[rows] = choice is None
        date = quoted(as_text(table.columns[place][rows[0]]))
        more = f", as do {len(rows) - 1} more" if rows[1:] else ""
        fate = "It is kept: check it" if choice is None else "Such rows are left out"
        caveat(f"On {table.line(rows[0])}, {date} lies {apart}{more}. {fate}.", DataWarning)
    return [int(row) for row in np.flatnonzero(kept)]


def _last_apart(days: Floats) -> tuple[list[int], float]:
    """The few latest rows beyond a gap far longer than any among the bulk, and that gap."""
    ordered = np.sort(days[~np.isnan(days)])
    few = min(max(2, len(ordered) // 100), len(ordered) // 5)
    gaps = np.diff(ordered)
    if not few:
        return [], 0
    wide = np.flatnonzero(gaps[-few:] > max(ODD, 8 * gaps[few:-few].max(initial=0)))
    if not wide.size:
        return [], 0
    edge = len(gaps) - few + wide[0]
    return np.flatnonzero(days > ordered[edge]).tolist(), float(gaps[edge])
