"""Cases by their own date and the date of their report: a line list, versions or a triangle."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epifate.arrays import Floats
from epifate.caveats import caveat
from epifate.errors import DataWarning, InputError, quoted
from epifate.tables import case_columns, wide
from epifate.tables.cases import Reading
from epifate.tables.cells import folded, words
from epifate.tables.dates import holds_dates, is_time_column, read_times
from epifate.tables.numbers import numbers
from epifate.tables.reader import reading
from epifate.tables.selection import chosen_rows
from epifate.tables.series import Counts, index_times
from epifate.tables.table import Table

COLUMNS = ("date", "reported", "count")
_VERSION = re.compile(r"as ?of|version|issue|vintage|release|snapshot|datenstand")
_DELAY = re.compile(r"(?:delay|lag|value|dev|d|x|\+)? ?(>)?(\d{1,3}) ?(?:d|w|days?|weeks?)?\+?")
_DELAY_NAMES = ("delay", "lag", "reporting delay", "report delay")


def read_reports(
    path: Any,
    date: str | None = None,
    reported: str | None = None,
    count: str | None = None,
    *,
    where: Mapping[str, object] | None = None,
    cumulative: bool | None = None,
    sheet: str | int | None = None,
    day_first: bool | None = None,
    weeks: str | None = None,
    add_up: bool = False,
    far_dates: str | None = None,
) -> pd.DataFrame:
    """A row for each `date` and day on which it was `reported`, with the `count` newly reported.

    `path` holds a line list with both dates, a table of versions with each date's count as it
    stood, or a reporting triangle with a column for each delay. `date`, `reported` and `count` name
    columns where there is a choice. `cumulative` says whether a count is the date's total so far or
    what that report added. A count that was revised down gives a negative row.

    The other options are those of `read_cases`. `attrs["notes"]` says what was taken.
    """
    options = Reading(date, count, where or {}, cumulative, day_first, weeks, add_up, far_dates)
    with reading(path, sheet) as table:
        return _reports(table, reported, options)


def is_reports(value: object) -> bool:
    return isinstance(value, pd.DataFrame) and {"date", "reported"} <= set(value.columns)


def as_they_stood(reports: pd.DataFrame, today: object) -> pd.DataFrame:
    """The reports up to `today`, which is then the last `reported` even if it brought none."""
    days, dated = index_times(pd.Index(reports["reported"]))
    grid = Counts(np.zeros(1), days.min(), 1, dated, reports.attrs.get("time_unit", "day"))
    place = min(math.floor(grid.place(today)), days.max() - grid.start)
    if place < 0:
        raise InputError(f"lies before the first report, on {grid.label(0)}")
    last = grid.times([place])[0]
    none = pd.DataFrame([(reports["date"].min(), last, 0)], columns=COLUMNS)
    kept = pd.concat([reports[days <= grid.start + place], none], ignore_index=True)
    note = f"No reports after {grid.label(place)} are used."
    kept.attrs = reports.attrs | {"notes": [*reports.attrs.get("notes", []), note]}
    return kept


def _reports(table: Table, reported: str | None, options: Reading) -> pd.DataFrame:
    table, versions = wide.date_columns(table)
    if (
        not table.has_header
        and len(table) > 1
        and _delay_columns(headed := table.under_its_first_row())
    ):
        table = headed
    table = chosen_rows(table, options.where)
    if reported is None and versions:
        table, reported = wide.lengthened(table, versions), wide.DATES
        options = replace(options, count=wide.COUNTS, cumulative=options.cumulative is not False)
    elif reported is None and (delays := _delay_columns(table)):
        table, reported = wide.lengthened(table, list(delays), list(delays.values())), wide.DATES
        options = replace(options, count=wide.COUNTS)
    column = options.count_column(table)
    own, late = _two_clocks(table, options, reported, column)
    table, times = options.times(table, own)
    if _holds_delays(table, late):
        step = 7 if times.dated and _is_weekly(times.values) else 1
        delay = numbers(table, late, whole=True, gaps=True)
        # Weekly rows count their delays in weeks, unless those come in sevens.
        arrivals = times.values + delay * (1 if _is_weekly(np.r_[0, delay]) else step)
    else:
        table, arrived = options.times(table, late)
        times = read_times(table, own, options.day_first, weeks=options.weeks)
        if arrived.dated != times.dated:
            wanted = "a date" if times.dated else "a number"
            raise table.refusal(late, 0, f"{wanted}, as under {table.listing([own])}")
        arrivals = arrived.values
    if options.count is None:
        used = [own, late, *(table.find(name) for name in options.where)]
        pairs = times.values + 1e6 * (arrivals - times.values)
        column = case_columns.count_column(table, used, pairs)
    counts = (
        np.ones(len(table)) if column is None else numbers(table, column, whole=True, gaps=True)
    )
    rows = pd.DataFrame(dict(zip(COLUMNS, (times.values, arrivals, counts), strict=True)))
    rows, notes = _usable(rows, table, late)
    if column is None:
        taken = "one case a row"
    else:
        if rows.duplicated(["date", "reported"]).any() and not options.add_up:
            pairs = (rows["date"] + 1e6 * rows["reported"]).to_numpy()
            raise case_columns.repeats_refusal(table.rows(list(rows.index)), own, column, pairs)
        rows, taken = _newly_reported(rows, table, late, column, options)
    rows = rows.groupby(["date", "reported"], as_index=False).sum()
    unit = "week" if times.weeks and not times.dated else "day"
    for name in COLUMNS:
        whole = np.floor(rows[name]).astype(np.int64)
        rows[name] = pd.to_datetime(whole, unit="D") if times.dated and name != "count" else whole
    first, last = (str(time)[:10] for time in rows["date"].iloc[[0, -1]])
    today = str(rows["reported"].max())[:10]
    source = "its columns" if table.names[late] == wide.DATES else quoted(table.labels[late])
    summary = (
        f"Read {taken}, with dates from {quoted(table.labels[own])} and reports from "
        f"{source}{options.filters}: {rows['count'].sum():,} cases from "
        f"{first} to {last}, as reported by {today}."
    )
    notes = [summary, *table.notes, *filter(None, [times.note]), *notes]
    rows.attrs = {"notes": notes, "time_unit": unit}
    return rows


def _delay_columns(table: Table) -> dict[int, int]:
    """The delay of each column of a triangle, such as `delay_0`, `d1`, `value_2d` or `3`."""
    found = {i: _DELAY.fullmatch(folded(name)) for i, name in enumerate(table.names)}
    delays = {i: int(match[2]) + bool(match[1]) for i, match in found.items() if match}
    return delays if len(set(delays.values())) == len(delays) > 1 else {}


def _holds_delays(table: Table, place: int) -> bool:
    turned = table.names[place] == wide.DATES and isinstance(table.columns[place][0], int)
    return turned or folded(table.names[place]) in _DELAY_NAMES


def _is_weekly(days: Floats) -> bool:
    distinct = np.unique(days[~np.isnan(days)])
    return len(distinct) > 1 and bool(np.all(np.diff(distinct) % 7 == 0))


def _two_clocks(
    table: Table, options: Reading, reported: str | None, count: int | None
) -> tuple[int, int]:
    """The columns of the cases' own dates and of their reports. Of two, the later is the second."""
    places = [i for i in range(len(table.columns)) if i != count]
    named = [
        None if name is None else table.find(name, option)
        for name, option in ((options.date, "date"), (reported, "reported"))
    ]
    spare = [i for i in places if i not in named]
    clocks = [i for i in spare if None in named and holds_dates(table, i)]
    if len(clocks) < named.count(None):
        timed = {"reported", "report"}
        clocks = [i for i in spare if is_time_column(table, i) or words(table.names[i]) & timed]
        clocks = [i for i in clocks if not words(table.names[i]) & {"cases", "count"}]
    if len(clocks) < named.count(None) and named[1] is None:
        named[1] = next(iter(table.named(_DELAY_NAMES)), None)
    if len(clocks) != named.count(None) or named[0] == named[1] is not None:
        raise InputError(
            f"found {'dates under ' + table.listing(clocks) if clocks else 'no other dates'}, "
            "wanted the date of each case and that of its report. Name them with date= and "
            "reported= (--date, --reported). A triangle has the columns delay_0, delay_1 and so on"
        )
    if len(clocks) == 2:
        first, second = (
            read_times(table, i, options.day_first, weeks=options.weeks) for i in clocks
        )
        if np.sum(first.values > second.values) > np.sum(first.values < second.values):
            clocks.reverse()
    own, late = (clocks.pop(0) if place is None else place for place in named)
    return own, late


def _usable(rows: pd.DataFrame, table: Table, late: int) -> tuple[pd.DataFrame, list[str]]:
    """The rows with both dates and a count, none of them reported before its date."""
    known, notes = rows["count"].notna(), []
    # An empty cell is a report to come, unless its date has had a later one.
    latest = rows["reported"].where(known).groupby(rows["date"]).transform("max")
    if (holes := ~known & (rows["reported"] >= rows["date"]) & (rows["reported"] < latest)).any():
        notes.append(
            f"{holes.sum():,} of the reports have no count, the first on "
            f"{table.line(holes.idxmax())}. They are taken to have added no cases."
        )
    rows = rows[known]
    undated = rows[["date", "reported"]].isna().any(axis=1)
    if rows["count"][undated].any():
        notes.append(
            f"Left out {rows['count'][undated].sum():,.0f} cases that lack one of the two dates, "
            f"the first on {table.line(undated.idxmax())}."
        )
    rows = rows[~undated]
    early = (rows["reported"] < rows["date"]) & (rows["count"] != 0)
    if rows.empty or early.mean() > 0.5:
        wanted = "a report on or after the case's date. Check date= and reported="
        raise table.refusal(late, 0 if rows.empty else early.idxmax(), wanted)
    if early.any():
        notes.append(
            f"{early.sum():,} of the rows are reported before their own date, the first on "
            f"{table.line(early.idxmax())}. They are taken as reported on it."
        )
    for note in notes:
        caveat(note, DataWarning)
    rows = rows[(rows["reported"] >= rows["date"]) | early]
    return rows.assign(reported=np.maximum(rows["reported"], rows["date"])), notes


def _newly_reported(
    rows: pd.DataFrame, table: Table, late: int, column: int, options: Reading
) -> tuple[pd.DataFrame, str]:
    """What each report added, and words for what the table held."""
    rows = rows.groupby(["date", "reported"], as_index=False).sum()
    ahead = rows["reported"] > rows["date"].max()
    if _holds_delays(table, late) and ahead.any() and not rows["count"][ahead].any():
        rows = rows[~ahead]  # A triangle whose future is filled with zeros.
    changes = rows.groupby("date")["count"].diff()
    cumulative = options.cumulative
    if cumulative is None:
        cumulative = _are_versions(changes, table.names[late], table.names[column])
    if not cumulative:
        return rows, "the cases that each report added"
    return rows.assign(count=changes.fillna(rows["count"])), "each date's count as it stood"


def _are_versions(changes: pd.Series, late: str, name: str) -> bool:
    """A date's count grows from version to version, and what is added to it dwindles."""
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    if "new" in words(name) and 4 * falls >= rises:
        return False
    if _VERSION.search(folded(late)) or (rises >= 3 and rises > 6 * falls):
        return True
    if 2 * falls >= rises:
        return False
    raise InputError(
        f"the counts under {quoted(name)} could be each date's total so far, or what each report "
        "added. Give cumulative=True (--cumulative) for totals, or cumulative=False (--new)"
    )
