"""Tables with a column for each date, turned into a row for each."""

import re
from collections.abc import Sequence
from dataclasses import replace

from epifate.tables.cells import Cell, as_text
from epifate.tables.dates import is_day_or_week
from epifate.tables.limits import MOST_CELLS, require_at_most
from epifate.tables.table import Table

FEWEST_DATES = 2
DATES, COUNTS = "the header", "the cells below it"


def date_columns(table: Table) -> tuple[Table, list[int]]:
    """The table under its true header, and the places of the columns that dates head."""
    if not table.has_header and len(table) > 1:
        headed = table.under_its_first_row()
        # A row of a list of cases has dates too, but so has the row below it.
        places = [i for i in _dated(headed) if not is_day_or_week(headed.columns[i][0])]
        return (headed, places) if len(places) >= FEWEST_DATES else (table, [])
    places = _dated(table)
    return table, places if len(places) >= FEWEST_DATES else []


def lengthened(table: Table, places: Sequence[int], heads: Sequence[Cell] = ()) -> Table:
    """The other columns, then one of the `heads` or names of `places`, and one of their cells."""
    others = [i for i in range(len(table.columns)) if i not in places]
    require_at_most((len(others) + 2) * len(places) * len(table), MOST_CELLS, "cells")
    heads = heads or [_without_prefix(table.names[place]) for place in places]
    return replace(
        table,
        names=[*(table.labels[i] for i in others), DATES, COUNTS],
        columns=[
            *(table.columns[i] * len(places) for i in others),
            [head for head in heads for _ in table.lines],
            [cell for place in places for cell in table.columns[place]],
        ],
        lines=list(table.lines) * len(places),
        origins=(),
    )


def _dated(table: Table) -> list[int]:
    return [i for i, name in enumerate(table.names) if is_day_or_week(_without_prefix(name))]


def _without_prefix(name: Cell) -> str:
    """R turns the name `3/10/24` into `X3.10.24`."""
    text = as_text(name)
    return text[1:].replace(".", "/") if re.fullmatch(r"X\d+\.\d+\.\d+", text) else text
