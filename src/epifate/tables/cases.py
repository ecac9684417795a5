"""New cases over time, from a table as an agency publishes it."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from epifate.errors import InputError, quoted
from epifate.tables import case_columns
from epifate.tables.cells import folded
from epifate.tables.dates import Times, is_time_column, read_times
from epifate.tables.numbers import numbers
from epifate.tables.series import Counts, on_grid, without_corrections
from epifate.tables.table import Table, reading

# Counts that hardly ever fall may be a running total: from this many on it is worth a warning,
# and from this many on, no outbreak's new cases would look so.
SUSPECT_RISE, CERTAIN_RISE = 10, 60


def read_cases(
    path: Any,
    *,
    date: str | None = None,
    count: str | None = None,
    where: Mapping[str, object] | None = None,
    cumulative: bool | None = None,
    sheet: str | int | None = None,
    day_first: bool | None = None,
) -> pd.Series:
    """New cases by date or by number, evenly spaced, with NaN where a count is not known.

    `path` is a CSV, TSV or xlsx file, or a pandas object. `date` and `count` name columns, and
    are needed only where there is a choice; `count="rows"` says that each row is one case.
    `where` keeps the rows with the given values. `cumulative` says whether counts are running
    totals, and `day_first` how to read `01/02/2024`. `sheet` is a name, or a place from 1.

    `attrs["notes"]` says what was taken and what was done. Each change is also a `DataWarning`.
    """
    if isinstance(path, pd.Series) and path.dtype.kind in "iuf" and path.index.dtype.kind in "iuf":
        path = path.rename_axis(path.index.name or "day")
        date = date or str(path.index.name)
    with reading(path, sheet) as table:
        table = case_columns.selected(table, where or {})
        by_rows = count == case_columns.ROWS and not table.named([case_columns.ROWS])
        column = None if count is None or by_rows else table.find(count, "count")
        table, clock = case_columns.time_column(table, date, column)
        if clock == column:
            raise InputError("names the column of dates, wanted that of cases", "count")
        times = read_times(table, clock, day_first)
        if count is None:
            filters = [table.find(name) for name in where or {}]
            column = case_columns.count_column(table, clock, times.values, filters)
        if column is None:
            if cumulative:
                raise InputError("found one row for each case, and no totals", "cumulative")
            counts, taken = _tallied(times), "one case a row"
        else:
            counts = _counted(table, clock, column, times)
            if cumulative is None:
                cumulative = _is_cumulative(counts, table.labels[column])
                counts = counts if cumulative else _doubted(counts, table.labels[column])
            counts = _differenced(counts) if cumulative else _with_gaps_noted(counts)
            what = "The total falls" if cumulative else "The count is negative"
            counts = without_corrections(counts, what)
            kind = "running totals" if cumulative else "new cases"
            taken = f"{kind} from {quoted(table.labels[column])}"
    filtered = "".join(f", where {name} is {quoted(v)}" for name, v in (where or {}).items())
    summary = (
        f"Read {taken} and times from {quoted(table.labels[clock])}{filtered}: "
        f"{np.nansum(counts.values):,.0f} cases in {len(counts):,} {counts.period}"
        f"{'s' * (len(counts) > 1)}, from {counts.label(0)} to {counts.label(len(counts) - 1)}."
    )
    notes = [summary, *table.notes, *filter(None, [times.note]), *counts.notes]
    name = "cases" if column is None else table.names[column] or "cases"
    time_name = table.names[clock] if is_time_column(table, clock) else None
    return replace(counts, notes=notes).series(name, time_name)


def _unit(times: Times) -> str:
    return "week" if times.weeks and not times.dated else "day"


def _tallied(times: Times) -> Counts:
    """A list of cases is complete, so a day without a row had none."""
    known = times.values[~np.isnan(times.values)]
    distinct, tally = np.unique(np.floor(known), return_counts=True)
    weekly = times.dated and times.weeks and np.all(np.diff(distinct) % 7 == 0)
    counts = on_grid(distinct, tally.astype(float), times.dated, _unit(times), 7 if weekly else 1)
    counts = replace(counts, values=np.nan_to_num(counts.values))
    if undated := len(times.values) - len(known):
        return counts.noting(f"Left out {undated:,} of {len(times.values):,} cases, with no date.")
    return counts


def _counted(table: Table, clock: int, column: int, times: Times) -> Counts:
    values = numbers(table, column, whole=True, gaps=True)
    dated = ~np.isnan(times.values)
    if len(np.unique(times.values[dated])) < dated.sum():
        raise case_columns.repeats_refusal(table, clock, column, times.values)
    if np.isnan(values[dated]).all():
        raise table.refusal(column, int(dated.argmax()), "counts of cases")
    counts = on_grid(times.values[dated], values[dated], times.dated, _unit(times))
    if times.dated and times.weeks and len(counts) == 1:
        counts = replace(counts, step=7.0)
    if (lost := np.flatnonzero(~dated & ~np.isnan(values))).size:
        counts = counts.noting(
            f"Left out {values[lost].sum():,.0f} cases with no date, on line "
            f"{table.lines[lost[0]]}{f' and {len(lost) - 1} more' if len(lost) > 1 else ''}."
        )
    known = np.flatnonzero(~np.isnan(counts.values))
    if known[0]:
        counts = counts.noting(f"The counts start on {counts.label(known[0])}, after empty rows.")
    if known[-1] < len(counts) - 1:
        counts = counts.noting(
            f"The counts stop on {counts.label(known[-1])}, though the rows go on to "
            f"{counts.label(len(counts) - 1)}. The series ends there."
        )
    return counts.part(known[0], known[-1] + 1)


def _rising_counts(counts: Counts) -> int:
    """How many counts there are, if they keep rising and hardly ever fall. Else 0."""
    changes = np.diff(counts.values[~np.isnan(counts.values)])
    rises, falls = np.sum(changes > 0), np.sum(changes < 0)
    return len(changes) + 1 if rises >= SUSPECT_RISE - 1 and falls <= 0.02 * rises else 0


def _is_cumulative(counts: Counts, name: str) -> bool:
    if any(part in folded(name) for part in ("cumul", "kumul")) or folded(name)[:4] == "cum ":
        return True
    if _rising_counts(counts) >= CERTAIN_RISE:
        raise InputError(
            f"the counts under {quoted(name)} hardly ever fall, like a running total. Give "
            "cumulative=True (--cumulative), or cumulative=False (--new) if they are new cases"
        )
    return False


def _doubted(counts: Counts, name: str) -> Counts:
    if not _rising_counts(counts):
        return counts
    return counts.noting(
        f"The counts under {quoted(name)} are read as new cases, but they never fall. If they are "
        "a running total, give cumulative=True (--cumulative)."
    )


def _with_gaps_noted(counts: Counts) -> Counts:
    gaps = np.flatnonzero(np.isnan(counts.values))
    if not gaps.size:
        return counts
    return counts.noting(f"No count for {counts.labels(gaps)}: taken as unknown, not as zero.")


def _differenced(counts: Counts) -> Counts:
    """New cases from totals. A rise across a gap cannot be placed, so it is not spread out."""
    totals = counts.values
    new = np.diff(totals, prepend=0)
    known = np.flatnonzero(~np.isnan(totals))
    unplaced = 0.0
    for before, after in pairwise(known):
        if after > before + 1:
            rise = totals[after] - totals[before]
            new[before + 1 : after + 1] = np.nan if rise else 0
            unplaced += max(rise, 0)
            if rise < 0:
                new[after] = rise
    counts = replace(counts, values=new)
    if (gaps := np.flatnonzero(np.isnan(new))).size:
        counts = counts.noting(
            f"Totals are missing, so the new cases of {counts.labels(gaps)} are taken as unknown. "
            f"Together they are {unplaced:,.0f}."
        )
    if len(new) > 1 and totals[0] > 10 + 3 * np.nanmax(new[1:8], initial=1):
        new[0] = np.nan
        counts = counts.noting(
            f"The first total, {totals[0]:,.0f} on {counts.label(0)}, holds earlier cases too, so "
            "the new cases there are taken as unknown."
        )
    return counts
