"""Counts that were observed over time, to be drawn over a model's runs."""

from typing import Any

import numpy as np

from epifate.caveats import caveat
from epifate.errors import DataWarning, InputError
from epifate.tables.dates import is_time_column, read_times
from epifate.tables.numbers import is_number, non_negative
from epifate.tables.reader import reading


def read_observations(source: Any, days_in_unit: float = 1.0) -> dict[str, list[float]]:
    """`time`, in order, and each other column under its name, with NaN for an empty cell.

    Dates become time units since the first of them.
    """
    with reading(source) as table:
        places = [i for i in range(len(table.columns)) if not table.is_row_numbers(i)]
        clocks = table.named(["time", "t"]) or [i for i in places if is_time_column(table, i)]
        if len(clocks) != 1 or len(places) < 2 or not table.has_header:
            raise InputError(
                f"found the columns {table.listing()}, wanted one named time, and one for each "
                "series of values"
            )
        times = read_times(table, clocks[0], gaps=False)
        time = (times.values - times.values.min()) / days_in_unit if times.dated else times.values
        order = np.argsort(time, kind="stable")
        if (repeats := order[1:][np.diff(time[order]) == 0]).size:
            raise table.refusal(clocks[0], int(repeats[0]), "each time only once")
        columns = {"time": time}
        for place in places:
            if not any(map(is_number, table.columns[place])) and place != clocks[0]:
                message = f"The column {table.listing([place])} holds no numbers, and is left out."
                caveat(message, DataWarning)
            elif place != clocks[0]:
                name = table.labels[table.find(table.labels[place])]
                columns[name] = non_negative(table, place, gaps=True)
    return {name: values[order].tolist() for name, values in columns.items()}
