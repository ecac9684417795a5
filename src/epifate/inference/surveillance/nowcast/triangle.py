"""Reports as a triangle: a row for each date, and a column for each delay."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epifate.arrays import Bools, Floats, Ints
from epifate.errors import InputError, blaming, quoted
from epifate.tables.limits import LARGEST_COUNT
from epifate.tables.reports import COLUMNS, is_reports
from epifate.tables.series import Counts, index_times, on_grid
from epifate.tables.spans import IMPOSSIBLE_ZERO, WEEK, runs

FEWEST_DATES = 3
# Later reports are put with the last delay that is followed.
MOST_DAYS, MOST_WEEKS, RARE = 120, 17, 0.002
# Days without a report had no release if chance would so seldom put all the next day's on that day.
HELD_BACK = 1e-4
LONG_PAUSE = 8 * WEEK


@dataclass(frozen=True)
class Triangle:
    """`added[date, delay]` and `removed` are zero for reports yet to come."""

    published: Counts
    added: Floats
    removed: Floats
    released: Bools  # for each day of report, from the first date to today

    @property
    def delays(self) -> int:
        return int(self.added.shape[1])


def triangle(reports: Any) -> Triangle:
    with blaming("reports"):
        dates, arrivals, counts, dated = _columns(reports)
        unit = "week" if reports.attrs.get("time_unit") == "week" and not dated else "day"
        gaps = np.diff(np.unique(dates))
        step = WEEK if unit == "day" and len(gaps) > 1 and not np.any(gaps % WEEK) else 1
        start, today = dates.min(), arrivals.max()
        last = int((today - start) // step)
        if last < FEWEST_DATES - 1:
            raise InputError(f"found {last + 1} dates up to today, wanted at least {FEWEST_DATES}")
        rows = ((dates - start) // step).astype(np.int64)
        # Weeks of report are counted back from today, so that the last one is whole too.
        days = last - ((today - arrivals) // step).astype(np.int64)
        grid = on_grid(np.array([start, start + last * step]), np.zeros(2), dated, unit, step)
        totals = np.asarray(np.bincount(rows, counts, last + 1), float)
        if not np.any(totals > 0):
            raise InputError("found no cases, so there is nothing to complete")
        if np.any(totals < 0):
            raise InputError(
                f"found a total below 0 for {grid.label(int(totals.argmin()))}, wanted in `count` "
                "the cases that each report added or took away"
            )
        released = _releases(np.bincount(days, np.abs(counts), last + 1).astype(float), grid.daily)
        # A report after days without a release may hold cases of any of them.
        earliest = np.r_[0, np.maximum.accumulate(np.arange(1, last + 2) * released)][days]
        # What a long pause changes in the dates before it is a revision, and tells of no delay.
        usual = ((days - earliest) * step < LONG_PAUSE) | (rows >= earliest)
        longest = _longest_delay(days - rows, np.maximum(earliest - rows, 0), counts * usual)
        longest = min(longest, most_delay(grid))
        if not np.any((days > rows) & (counts != 0)) or len(np.unique(days)) < 2:
            raise InputError(
                "found no report that came later than another for the same date, so no delays can "
                "be learnt. Give earlier versions too, or give the counts as cases"
            )
        net = np.zeros((last + 1, longest + 1))
        np.add.at(net, (rows, np.minimum(days - rows, longest)), counts * usual)
        published = Counts(
            totals, grid.start, step, dated, unit, list(reports.attrs.get("notes", []))
        )
        if _stops_short(net, end := int(rows.max()) + 1):
            net = net[:end]
            published = published.part(0, end).noting(
                f"The dates stop on {grid.label(end - 1)}, though the reports go on. Later dates "
                "are taken as missing, and not as having no cases."
            )
        return Triangle(published, np.maximum(net, 0), np.maximum(-net, 0), released)


def most_delay(counts: Counts) -> int:
    return MOST_DAYS if counts.daily else MOST_WEEKS


def _columns(reports: Any) -> tuple[Floats, Floats, Floats, bool]:
    """Each row's date, day of report and count, and whether those are dates or numbers."""
    if not is_reports(reports) or reports.empty:
        raise InputError(
            f"found {'no rows' if is_reports(reports) else type(reports).__name__}, wanted a "
            "DataFrame with the columns date, reported and count, such as `read_reports` gives"
        )
    times = []
    for name in COLUMNS[:2]:
        try:
            times.append(index_times(pd.Index(reports[name])))
        except InputError:
            wanted = "wanted a date or a number in every row. `read_reports` reads other spellings"
            raise InputError(wanted, name) from None
    (dates, dated), (arrivals, also_dated) = times
    if dated != also_dated:
        raise InputError("wanted dates in both `date` and `reported`, or numbers in both")
    if "count" not in reports and len(others := reports.columns.difference(COLUMNS)):
        raise InputError(
            f"found {quoted(others[0])} and no column `count`. Add one, or use `read_reports`"
        )
    cells = reports["count"] if "count" in reports else pd.Series(np.ones(len(reports)))
    counts = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    if (bad := ~((np.abs(counts) <= LARGEST_COUNT) & (counts == np.round(counts)))).any():
        raise InputError(f"found {quoted(cells.iloc[bad.argmax()])}, wanted whole numbers", "count")
    if (early := np.floor(arrivals) < np.floor(dates)).any():
        raise InputError(
            f"found a report before its date, in the row {quoted(reports.index[early.argmax()])}. "
            "`read_reports` takes such rows as reported on their date"
        )
    return np.floor(dates), np.floor(arrivals), counts, dated


def _stops_short(net: Floats, end: int) -> bool:
    """Whether the dates from `end` on would have had reports by now, like those before them."""
    by_age = np.cumsum(net[max(end - WEEK, 0) : end], axis=1).mean(axis=0)
    ages = np.minimum(np.arange(min(len(net) - end, WEEK)), len(by_age) - 1)
    return bool(by_age[ages].sum() >= 3 * IMPOSSIBLE_ZERO)


def _releases(arrived: Floats, daily: bool) -> Bools:
    """The days whose reports were published on that day, and not held for a later one."""
    released = np.ones(len(arrived), bool)
    weekday = np.arange(len(arrived)) % WEEK
    closed = (np.bincount(weekday, arrived) == 0)[weekday] & daily
    for first, end in runs(arrived == 0):
        many = end < len(arrived) and arrived[end] * np.log(end - first + 1) > -np.log(HELD_BACK)
        released[first:end] = False if many or not first else ~closed[first:end]
    released[-1] = True
    return released


def _longest_delay(delays: Ints, at_least: Ints, counts: Floats) -> int:
    """The longest delay but for rare ones. A first version hides the delays of its old dates."""
    known = np.where(delays - at_least < WEEK, delays, at_least)
    later = np.cumsum(np.bincount(known, np.abs(counts))[::-1])[::-1]
    common, longest = int(np.sum(later > RARE * later[0])) - 1, int(np.sum(later > 0)) - 1
    return max(min(longest, 2 * common + 2), 1)
