"""A table of records, such as the points of a sweep."""

from typing import Any

import numpy as np
import pandas as pd

from epifate.errors import InputError
from epifate.tables.cells import Cell, as_text, is_missing
from epifate.tables.numbers import is_number, numbers
from epifate.tables.reader import reading
from epifate.tables.table import Table

_SAMPLERS_INDEX = ("chain", "draw", "iteration")


def read_records(source: Any) -> pd.DataFrame:
    """One row a record. Each cell is an int, a float, a bool, text, or None where it is empty.

    The columns have the dtype `object`, so that a whole number stays one beside an empty cell.
    """
    with reading(source) as table:
        places = [i for i in range(len(table.columns)) if not table.is_row_numbers(i)]
        if not all(table.names[place] for place in places):
            raise InputError("found a column with no name, wanted a name above each")
        columns = {table.names[i]: _typed(table, table.find(table.names[i])) for i in places}
    return pd.DataFrame(columns, dtype=object)


def read_numbers(source: Any) -> dict[str, list[float]]:
    """Each column of a table that has a number in every cell, but for a sampler's index."""
    with reading(source) as table:
        places = [i for i in range(len(table.columns)) if not table.is_row_numbers(i)]
        places = [i for i in places if table.labels[i].lstrip(".") not in _SAMPLERS_INDEX]
        return {
            table.labels[i]: numbers(table, table.find(table.labels[i])).tolist() for i in places
        }


def _typed(table: Table, place: int) -> list[object]:
    cells = table.columns[place]
    numeric = [row for row, cell in enumerate(cells) if is_number(cell)]
    values = numbers(table.rows(numeric), place) if numeric else np.empty(0)
    whole = bool(np.all(values % 1 == 0) and np.all(np.abs(values) <= 2**53))
    typed = [_word(cell) for cell in cells]
    for row, value in zip(numeric, values.tolist(), strict=True):
        typed[row] = int(value) if whole else value
    return typed


def _word(cell: Cell) -> object:
    text = as_text(cell)
    if is_missing(text) and text.casefold() != "none":
        return None
    if text.startswith(("'=", "'+", "'-", "'@")):
        return text[1:]  # `write_csv` guards such text.
    return {"true": True, "false": False, "inf": np.inf}.get(text.casefold(), text)
