"""Values over time: counts to draw over a model's runs or to fit it to, or a parameter."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.caveats import caveat
from epifate.errors import DataWarning, InputError
from epifate.tables.cells import words
from epifate.tables.dates import Times, holds_dates, is_time_column, read_times
from epifate.tables.numbers import is_number, non_negative
from epifate.tables.reader import reading
from epifate.tables.table import Table


def read_observations(
    source: Any, days_in_unit: float = 1.0
) -> tuple[dict[str, list[float]], float | None]:
    """`time`, in order, and each other column under its name, with NaN for an empty cell.

    Dates become time units since the first of them, whose day is returned too.
    """
    with reading(source) as table:
        places = [i for i in range(len(table.columns)) if not table.is_row_numbers(i)]
        clock, times, order = _clock(table, places)
        time = (times.values - times.values.min()) / days_in_unit if times.dated else times.values
        columns = {"time": time}
        for place in places:
            if not any(map(is_number, table.columns[place])) and place != clock:
                message = f"The column {table.listing([place])} holds no numbers, and is left out."
                caveat(message, DataWarning)
            elif place != clock:
                name = table.labels[table.find(table.labels[place])]
                columns[name] = non_negative(table, place, gaps=True)
    first_day = float(times.values.min()) if times.dated else None
    return {name: values[order].tolist() for name, values in columns.items()}, first_day


class Counted(NamedTuple):
    """Some columns of a table, in order of time. `unit` is the one that the times' column names."""

    times: Times
    unit: str | None
    counts: Floats  # [row, column], with NaN where nothing was observed
    lines: list[str]
    unused: list[str]


def read_counted(source: Any, columns: Sequence[Sequence[str]], by_date: bool) -> Counted:
    """The counts in `columns`, each of which goes by the first of its names that the table has.

    With `by_date`, dates come before a column named time.
    """
    with reading(source) as table:
        wanted = [table.find(next((n for n in c if n in table.labels), c[-1])) for c in columns]
        others = [i for i in range(len(table.columns)) if not table.is_row_numbers(i)]
        others = [i for i in others if i not in wanted]
        clock, times, order = _clock(table, others, by_date)
        counts = np.column_stack([non_negative(table, i, whole=True, gaps=True) for i in wanted])
        for place, column in zip(wanted, counts.T, strict=True):
            if np.isnan(column).all():
                raise table.refusal(place, 0, "a count in at least one row")
    named = {word.removesuffix("s") for word in words(table.names[clock])}
    unit = next((unit for unit in ("day", "week", "month", "year") if unit in named), None)
    return Counted(
        replace(times, values=times.values[order]),
        None if times.dated else "week" if times.weeks else unit,
        counts[order],
        [table.line(row) for row in order],
        [table.labels[i] for i in others if i != clock],
    )


def _clock(table: Table, places: list[int], by_date: bool = False) -> tuple[int, Times, Ints]:
    """The column of times among `places`, what it holds, and the rows in its order."""
    named = table.named(["time", "t"])
    dated = [i for i in places if (by_date or not named) and holds_dates(table, i)]
    clocks = dated or named or [i for i in places if is_time_column(table, i)]
    if len(clocks) != 1 or len(table.columns) < 2 or not table.has_header:
        raise InputError(
            f"found the columns {table.listing()}, wanted one named time or date, and one for "
            "each series of values"
        )
    times = read_times(table, clocks[0], gaps=False)
    order = np.argsort(times.values, kind="stable")
    if (repeats := order[1:][np.diff(times.values[order]) == 0]).size:
        raise table.refusal(clocks[0], int(repeats[0]), "each time only once")
    return clocks[0], times, order
