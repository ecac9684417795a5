"""Which rows and columns of a table hold the cases."""

from collections.abc import Mapping, Sequence

import numpy as np

from epifate.arrays import Floats
from epifate.errors import InputError, quoted, suggestion
from epifate.tables.cells import Cell, as_cell, as_text, folded, is_missing, words
from epifate.tables.dates import DATE_WORDS, WEEK_WORDS, holds_dates, is_time_column, joined
from epifate.tables.numbers import is_number, is_whole, parsed
from epifate.tables.table import Table, counts_rows

# As the name of the count column, it says that each row is one case.
ROWS = "rows"

YEAR_NAMES = ("year", "iso year", "isoyear", "jahr", "meldejahr", "année", "annee", "año", "ano")
MONTH_NAMES = ("month", "monat", "mois", "mes")
_COUNT_WORDS = {"cases", "count", "counts", "incidence", "confirmed", "n", "new"}
_OTHER_WORDS = {"id", "age", "zip", "postcode", "fips", "code", "population"}


def selected(table: Table, where: Mapping[str, object]) -> Table:
    """The rows in which each named column has the given value, in any letter case."""
    if not isinstance(where, Mapping):
        raise InputError(
            f"found {quoted(where)}, wanted a dict such as {{'region': 'North'}}", "where"
        )
    for name, value in where.items():
        cells = table.columns[table.find(name, "where")]
        distinct, wanted = dict.fromkeys(cells), as_text(as_cell(value))
        matching = {cell for cell in distinct if folded(as_text(cell)) == folded(wanted)}
        if not matching and (number := parsed(wanted, ".")) is not None:
            matching = {cell for cell in distinct if parsed(cell, ".") == number}
        if not matching:
            hint = suggestion(wanted, map(as_text, list(distinct)[:2000]))
            raise InputError(f"no row has {quoted(wanted)} under {quoted(name)}. {hint}", "where")
        table = table.rows([row for row, cell in enumerate(cells) if cell in matching])
    return table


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
            "Name the one to use with date= (--date)"
        )
    place, years = choices[0], table.named(YEAR_NAMES)
    if years and not holds_dates(table, place):
        if words(table.names[place]) & WEEK_WORDS:
            table = joined(table, "{}-W{}", [years[0], place])
        elif months := table.named(MONTH_NAMES):
            table = joined(table, "{} {} {}", [years[0], months[0], place])
    return table, place


def count_column(table: Table, time: int, times: Floats, filters: Sequence[int]) -> int | None:
    """The one column that could hold counts, or None where each row is a case."""
    repeated = len(np.unique(times, equal_nan=False)) < len(times)
    choices = [
        place
        for place in range(len(table.columns))
        if place != time and place not in filters and _could_be_counts(table, place, repeated)
    ]
    named = [place for place in choices if words(table.names[place]) & _COUNT_WORDS]
    if len(choices) > 1 or (choices and repeated and not named and _is_line_list(table, times)):
        raise InputError(
            f"found numbers under {table.listing(choices)}. Name the column of cases with "
            f"count= (--count), or give count={quoted(ROWS)} if each row is one case"
        )
    if choices:
        return choices[0]
    for place, cells in enumerate(table.columns):
        row = next((i for i, cell in enumerate(cells) if not is_whole(cell)), None)
        if row is not None and place != time and not repeated and _is_measure(table, place):
            wanted = f"whole numbers of cases. Give count={quoted(ROWS)} if each row is one case"
            raise table.refusal(place, row, wanted)
    return None


def _is_line_list(table: Table, times: Floats) -> bool:
    """Regions repeat every date about equally often, and cases do not."""
    _, repeats = np.unique(times, return_counts=True)
    return bool(np.mean(repeats == np.median(repeats)) < 0.8)


def _known(cells: list[Cell]) -> list[Cell]:
    return [cell for cell in cells[:: len(cells) // 300 + 1] if not is_missing(cell)]


def _is_measure(table: Table, place: int) -> bool:
    cells = _known(table.columns[place])
    other_words = {*_OTHER_WORDS, *YEAR_NAMES, *MONTH_NAMES}
    other = words(table.names[place]) & other_words or table.is_row_numbers(place)
    if other or is_time_column(table, place):
        return False
    return not cells or 2 * sum(map(is_number, cells)) > len(cells)


def _could_be_counts(table: Table, place: int, repeated: bool) -> bool:
    cells, name = _known(table.columns[place]), words(table.names[place])
    numbering = counts_rows(table.columns[place]) or (repeated and len(set(cells)) == len(cells))
    if name and name <= {"case", "no", "number", "nr"} and numbering:
        return False  # It numbers the cases of a line list.
    if name and name <= _COUNT_WORDS:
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
    if hints:
        choices = " and ".join(hint for numeric, hint in hints if numeric == min(hints)[0])
        wanted += f"Choose among {choices} with where= (--where COLUMN=VALUE)"
    else:
        wanted += f"Remove one, or give count={quoted(ROWS)} (--count {ROWS}) if each row is a case"
    return table.refusal(time, rows[1], wanted)
