"""New cases over time, from a table as an agency publishes it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from epifate.caveats import caveat
from epifate.errors import DataWarning, InputError, blaming, quoted
from epifate.tables import case_columns, totals, wide
from epifate.tables.cells import as_text
from epifate.tables.dates import Times, is_time_column, read_times
from epifate.tables.far_dates import without_far_dates
from epifate.tables.numbers import numbers, parsed
from epifate.tables.reader import reading
from epifate.tables.selection import chosen_rows
from epifate.tables.series import Counts, on_grid, with_found_spans, without_corrections
from epifate.tables.spans import covered
from epifate.tables.table import Table

MOST_REGIONS = 500


class _NoCounts(InputError):
    """Every count is empty or withheld."""


@dataclass(frozen=True)
class Reading:
    """The options of `read_cases`."""

    date: str | None = None
    count: str | None = None
    where: Mapping[str, object] = field(default_factory=dict)
    cumulative: bool | None = None
    day_first: bool | None = None
    weeks: str | None = None
    add_up: bool = False
    far_dates: str | None = None

    def times(self, table: Table, place: int) -> tuple[Table, Times]:
        """The times in a column, and the table without the rows of far dates that are dropped."""
        times = read_times(table, place, self.day_first, weeks=self.weeks)
        kept = without_far_dates(table, place, times, self.far_dates)
        if len(kept) == len(table):
            return table, times
        note = f"Left out {len(table) - len(kept):,} of the rows, with dates far from the rest."
        table = replace(table.rows(kept), notes=[*table.notes, note])
        return table, replace(times, values=times.values[kept])

    def count_column(self, table: Table) -> int | None:
        """The column that `count` names. None where it names none, or says that rows are cases."""
        by_rows = self.count == case_columns.ROWS and not table.named([case_columns.ROWS])
        return None if self.count is None or by_rows else table.find(self.count, "count")

    @property
    def filters(self) -> str:
        return "".join(f", where {name} is {quoted(value)}" for name, value in self.where.items())


def read_cases(
    path: Any,
    *,
    date: str | None = None,
    count: str | None = None,
    where: Mapping[str, object] | None = None,
    cumulative: bool | None = None,
    sheet: str | int | None = None,
    day_first: bool | None = None,
    weeks: str | None = None,
    add_up: bool = False,
    far_dates: str | None = None,
) -> pd.Series:
    """New cases by date or by number, evenly spaced, with NaN where there is no count.

    `path` is a CSV, TSV or xlsx file, or a pandas object. `date` and `count` name columns, and
    are needed only where there is a choice; `count="rows"` says that each row is one case.
    `where` keeps the rows with the given values, and `add_up` sums those that share a date.
    `cumulative` says whether counts are running totals, `day_first` how to read `01/02/2024`, and
    `weeks` whether weeks are `"iso"` or `"mmwr"`. `far_dates` is `"keep"` or `"drop"`, for a date
    far from the rest. `sheet` is a name, or a place from 1.

    `attrs["spans"]` gives the number of steps for each count that covers more than its own.
    `attrs["notes"]` says what was taken and what was done. Each change is also a `DataWarning`.
    """
    if isinstance(path, pd.Series) and path.dtype.kind in "iuf" and path.index.dtype.kind in "iuf":
        path = path.rename_axis(path.index.name or "day")
        date = date or str(path.index.name)
    options = Reading(date, count, where or {}, cumulative, day_first, weeks, add_up, far_dates)
    with reading(path, sheet) as table:
        return _cases(table, options)


def read_regions(
    path: Any, by: str, options: Reading, sheet: str | int | None = None
) -> dict[str, pd.Series]:
    """The cases for each value of the column `by`."""
    with reading(path, sheet) as table:
        table = wide.date_columns(table)[0]
        cells = chosen_rows(table, options.where).columns[table.find(by, "--by")]
        names = list(dict.fromkeys(map(as_text, cells)))
        if len(names) > MOST_REGIONS:
            raise InputError(f"found {len(names):,} regions, wanted at most {MOST_REGIONS}", "--by")
        regions = {}
        for name in names:
            with blaming(name):
                own = replace(options, where={**options.where, by: name})
                try:
                    regions[name] = _cases(table, own)
                except _NoCounts:
                    caveat(f"{quoted(name)} has no counts, and is left out.", DataWarning)
        return regions


def _cases(table: Table, options: Reading) -> pd.Series:
    table, dated = wide.date_columns(table)
    if dated and options.date is None:
        if options.cumulative is None and _all_rows_are_totals(table, dated):
            options = replace(options, cumulative=True)
        table = wide.lengthened(chosen_rows(table, options.where), dated)
        options = replace(options, date=wide.DATES, count=wide.COUNTS)
    else:
        table = chosen_rows(table, options.where)
    column = options.count_column(table)
    table, clock = case_columns.time_column(table, options.date, column)
    if clock == column:
        raise InputError("names the column of dates, wanted that of cases", "count")
    table, times = options.times(table, clock)
    if options.count is None:
        used = [clock, *(table.find(name) for name in options.where)]
        column = case_columns.count_column(table, used, times.values)
    if column is None:
        if options.cumulative:
            raise InputError("found one row for each case, and no totals", "cumulative")
        counts, taken = _tallied(times), "one case a row"
    else:
        counts, kind = _new_cases(table, clock, column, times, options)
        taken = f"{kind} from {quoted(table.labels[column])}"
    source = f"{taken} and times from {quoted(table.labels[clock])}"
    if options.date == wide.DATES:
        source = f"{kind} from a column for each date"
    summary = (
        f"Read {source}{options.filters}: "
        f"{np.nansum(counts.values):,.0f} cases in {len(counts):,} {counts.period}"
        f"{'s' * (len(counts) > 1)}, from {counts.label(0)} to {counts.label(len(counts) - 1)}."
    )
    notes = [summary, *table.notes, *filter(None, [times.note]), *counts.notes]
    if options.date == wide.DATES:
        return replace(counts, notes=notes).series()
    name = "cases" if column is None else table.names[column] or "cases"
    time_name = table.names[clock] if is_time_column(table, clock) else None
    return replace(counts, notes=notes).series(name, time_name)


def _all_rows_are_totals(table: Table, dated: list[int]) -> bool:
    """One short row that never falls could be new cases, but a table of such rows could not."""
    cells = np.array([[parsed(c, ".") for c in table.columns[i][:500]] for i in dated], float)
    changes = np.diff(cells, axis=0)
    rising = np.sum(changes > 0, axis=0)
    return bool(np.sum(rising >= 2) > 1 and 50 * np.sum(changes < 0) < rising.sum() > 6)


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


def _new_cases(
    table: Table, clock: int, column: int, times: Times, options: Reading
) -> tuple[Counts, str]:
    """The counts, and what the column held."""
    values, dated = numbers(table, column, whole=True, gaps=True), ~np.isnan(times.values)
    days, rows = np.unique(times.values[dated], return_inverse=True)
    if len(days) < dated.sum() and not options.add_up:
        raise case_columns.repeats_refusal(table, clock, column, times.values)
    # A sum is unknown where any of its parts is.
    sums = np.asarray(np.bincount(rows, values[dated]), float)
    if np.isnan(sums).all():
        row = int(np.argmax(dated & np.isnan(values)))
        raise _NoCounts(table.refusal(column, row, "a count in at least one row").problem)
    name, cumulative = table.labels[column], options.cumulative
    if cumulative is None:
        cumulative = totals.are_totals(sums, name)
    # A total is that of its own date, and so is never moved to a week's.
    counts = on_grid(days, sums, times.dated, _unit(times), exact=cumulative)
    if times.dated and times.weeks and len(counts) == 1:
        counts = replace(counts, step=7.0)
    if (lost := np.flatnonzero(~dated & ~np.isnan(values))).size:
        counts = counts.noting(
            f"Left out {values[lost].sum():,.0f} cases with no date, on line "
            f"{table.lines[lost[0]]}{f' and {len(lost) - 1} more' if len(lost) > 1 else ''}."
        )
    if cumulative:
        return with_found_spans(totals.new_cases(_trimmed(counts))), "running totals"
    corrected = without_corrections(counts)
    return _with_gaps_noted(_trimmed(with_found_spans(corrected), counts), counts), "new cases"


def _trimmed(counts: Counts, published: Counts | None = None) -> Counts:
    """Without the empty rows at either end."""
    known = np.flatnonzero(~np.isnan((published or counts).values) | covered(counts.spans))
    if known[0]:
        counts = counts.noting(f"The counts start on {counts.label(known[0])}, after empty rows.")
    if known[-1] < len(counts) - 1:
        counts = counts.noting(
            f"The counts stop on {counts.label(known[-1])}, though the rows go on to "
            f"{counts.label(len(counts) - 1)}. The series ends there."
        )
    return counts.part(known[0], known[-1] + 1)


def _with_gaps_noted(counts: Counts, published: Counts) -> Counts:
    first = round((counts.start - published.start) / counts.step)
    empty = np.isnan(published.values[first : first + len(counts)])
    if not (gaps := np.flatnonzero(empty & ~covered(counts.spans))).size:
        return counts
    return counts.noting(f"No count for {counts.labels(gaps)}: taken as unknown, not as zero.")
