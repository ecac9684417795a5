"""Which columns of a table hold the times and the cases."""

from collections.abc import Sequence

import numpy as np

from epifate.arrays import Floats
from epifate.errors import InputError, quoted
from epifate.tables.cells import Cell, as_text, is_missing, is_unknown_count, words
from epifate.tables.dates import DATE_WORDS, WEEK_WORDS, holds_dates, is_time_column, joined
from epifate.tables.labels import COUNT_WORDS, is_label
from epifate.tables.numbers import is_number, is_whole
from epifate.tables.table import Table, counts_rows

# As the name of the count column, it says that each row is one case.
ROWS = "rows"
AS_REPORTS = ". For cases with their reporting delays, use read_reports (--reports)"

YEAR_NAMES = {"year", "iso year", "isoyear", "jahr", "meldejahr", "année", "annee", "año", "ano"}
YEAR_NAMES |= {"mmwr year", "mmwryear", "current mmwr year", "epi year", "epiyear"}
MONTH_NAMES = ("month", "monat", "mois", "mes")


def time_column(table: Table, name: str | None, count: int | None) -> tuple[Table, int]:
    """The place of the times, in a table whose weeks or days have been joined to their years."""
    places = [i for i in range(len(table.columns)) if i != count]
    if name is not None:
        choices = [table.find(name, "date")]
    else:
        choices = [i for i in places if holds_dates(table, i)]
        choices = choices or [i for i in places if is_time_column(table, i)]
        choices = choices or [i for i in places if words(table.names[i]) & DATE_WORDS]
        if not choices and not table.has_header and len(table.columns) == 2:
            choices = places[:1]
    if len(choices) != 1:
        found = "several columns" if choices else "no column"
        raise InputError(
            f"found {found} of dates among {table.listing(choices or None)}. "
            f"Name the one to use with date= (--date){AS_REPORTS * (len(choices) > 1)}"
        )
    place, years = choices[0], table.named(YEAR_NAMES)
    if years and not holds_dates(table, place):
        if words(table.names[place]) & WEEK_WORDS:
            table = joined(table, "{}-W{}", [years[0], place])
        elif months := table.named(MONTH_NAMES):
            table = joined(table, "{} {} {}", [years[0], months[0], place])
    return table, place


def count_column(table: Table, clocks: Sequence[int], times: Floats) -> int | None:
    """The one column that could hold counts, or None where each row is a case.

    `clocks` are the columns that are spoken for, as times or by `where`.
    """
    repeated = len(np.unique(times, equal_nan=False)) < len(times)
    spare = [place for place in range(len(table.columns)) if place not in clocks]
    choices = [place for place in spare if _could_be_counts(table, place, repeated)]
    named = [place for place in choices if words(table.names[place]) & COUNT_WORDS]
    line_list = repeated and _is_line_list(table, times)
    # A code has the same value on every date.
    constant = len(choices) == 1 and len(table) > 2 and len({*table.columns[choices[0]]}) == 1
    if len(choices) > 1 or (choices and not named and (line_list or constant)):
        raise InputError(
            f"found numbers under {table.listing(choices)}. Name the column of cases with "
            f"count= (--count), or give count={quoted(ROWS)} if each row is one case"
            + AS_REPORTS
            * any(words(table.names[place]) & {"delay", "lag"} for place in choices)
        )
    if choices:
        return choices[0]
    if not line_list:
        _require_no_other_numbers(table, spare, times)
    return None


def _require_no_other_numbers(table: Table, spare: list[int], times: Floats) -> None:
    """A series of shares, or of counts under an odd name, must not pass for one case a row."""
    by_rows = f"Give count={quoted(ROWS)} (--count {ROWS}) if each row is one case"
    for place in spare:
        cells = table.columns[place]
        row = next((i for i, c in enumerate(cells) if not (is_whole(c) or is_missing(c))), None)
        if row is not None and _is_measure(table, place):
            wanted = f"whole numbers of cases: no column holds counts. {by_rows}"
            raise table.refusal(place, row, wanted)
    gaps = np.diff(np.unique(times[~np.isnan(times)]))
    coded = [i for i in spare if _known(table.columns[i]) and not counts_rows(table.columns[i])]
    coded = [i for i in coded if all(map(is_whole, _known(table.columns[i])))]
    if coded and len(gaps) > 2 and np.all(gaps == gaps[0]):
        raise InputError(
            f"no column holds counts: {table.listing(coded)} seems to hold codes, labels or "
            f"times. {by_rows}, or name the column of cases with count= (--count)"
        )


def _is_line_list(table: Table, times: Floats) -> bool:
    """Regions repeat every date about equally often, and cases do not."""
    _, repeats = np.unique(times, return_counts=True)
    return bool(np.mean(repeats == np.median(repeats)) < 0.8)


def _known(cells: list[Cell]) -> list[Cell]:
    return [cell for cell in cells[:: len(cells) // 300 + 1] if not is_unknown_count(cell)]


def _is_measure(table: Table, place: int) -> bool:
    cells = _known(table.columns[place])
    other = words(table.names[place]) & {"age", "population", *YEAR_NAMES, *MONTH_NAMES}
    if other or is_label(table, place) or is_time_column(table, place):
        return False
    return not cells or 2 * sum(map(is_number, cells)) > len(cells)


def _could_be_counts(table: Table, place: int, repeated: bool) -> bool:
    cells, name = _known(table.columns[place]), words(table.names[place])
    numbering = counts_rows(table.columns[place]) or (repeated and len(set(cells)) == len(cells))
    if name and name <= {"case", "no", "number", "nr"} and numbering:
        return False  # It numbers the cases of a line list.
    if name & COUNT_WORDS and (name <= COUNT_WORDS or not (cells or repeated)):
        return True
    numeric = [cell for cell in cells if is_number(cell)]
    return bool(numeric) and _is_measure(table, place) and all(map(is_whole, numeric))


def repeats_refusal(table: Table, time: int, count: int, times: Floats) -> InputError:
    """The error for dates that repeat, with the columns that tell their rows apart."""
    distinct, repeats = np.unique(times, return_counts=True)
    rows = np.flatnonzero(times == distinct[np.argmax(repeats > 1)]).tolist()
    hints = []
    for place, cells in enumerate(table.columns):
        values = list(dict.fromkeys(as_text(cells[row]) for row in rows))
        groups = len(set(cells)) <= 2 * repeats.max() and not table.is_row_numbers(place)
        if place not in (time, count) and len(values) > 1 and groups:
            listed = ", ".join(map(quoted, values[:8])) + (", ..." if values[8:] else "")
            hints.append((all(map(is_number, values)), f"{quoted(table.labels[place])} ({listed})"))
    wanted = f"each date once, but it is on line {table.lines[rows[0]]} too. "
    add_up = "the rows up with add_up=True (--add-up)"
    if hints:
        choices = " and ".join(hint for numeric, hint in hints if numeric == min(hints)[0])
        wanted += f"Choose among {choices} with where= (--where COLUMN=VALUE), or add {add_up}"
    else:
        wanted += f"Remove one, or add {add_up}"
    return table.refusal(time, rows[1], wanted)
