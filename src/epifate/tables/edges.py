"""An edge list: one row for each pair of people."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifate.arrays import Floats
from epifate.caveats import caveat
from epifate.errors import DataWarning, InputError, quoted
from epifate.tables.cells import Cell, as_text, folded
from epifate.tables.numbers import non_negative
from epifate.tables.table import Table, reading

ENDS = (("source", "target"), ("from", "to"), ("ego", "alter"), ("i", "j"), ("u", "v"))


@dataclass(frozen=True)
class Edges:
    """Labels are all whole numbers, or all text. The `isolated` are on rows with one end only."""

    sources: NDArray[Any]
    targets: NDArray[Any]
    weights: Floats | None
    isolated: NDArray[Any]


def read_edges(source: Any, weight: str | None = None) -> Edges:
    """The ends are the columns with names such as `source` and `target`, or else the first two."""
    with reading(source) as table:
        if not hasattr(source, "columns"):
            table = _header_settled(table)
        ends = _ends(table, None if weight is None else table.find(weight, "weight"))
        first, second = (table.columns[place] for place in ends)
        pairs = [i for i in range(len(table)) if first[i] != "" and second[i] != ""]
        alone = []
        if len(pairs) < len(table):
            for row, cells in enumerate(zip(first, second, strict=True)):
                if cells == ("", ""):
                    raise table.refusal(ends[0], row, "a person's label")
                if "" in cells:
                    alone.append(cells[0] if cells[1] == "" else cells[1])
            table = table.rows(pairs)
        weights = None if weight is None else non_negative(table, table.find(weight))
        labels = _labels(table.columns[ends[0]] + table.columns[ends[1]] + alone)
    count = len(pairs)
    return Edges(labels[:count], labels[count : 2 * count], weights, labels[2 * count :])


def _header_settled(table: Table) -> Table:
    """Among people with names, a first row that names one of them is an edge, not a header."""
    if not table.has_header or _named_ends(table) or len(table.columns) < 2:
        return table
    people = {*table.columns[0], *table.columns[1]}
    if not people & ({*table.names[:2]} - {""}):
        numbered = all(as_text(person).isdigit() for person in people - {""})
        if not numbered and table.names[0][:-1] != table.names[1][:-1]:
            caveat(
                f"The first row of the edge list, {table.listing()}, is taken as its header. "
                "Name the ends `source` and `target` to leave no doubt.",
                DataWarning,
            )
        return table
    columns = [[name, *cells] for name, cells in zip(table.names, table.columns, strict=True)]
    lines = [table.lines[0] - 1, *table.lines]
    return replace(table, names=[""] * len(columns), columns=columns, lines=lines, has_header=False)


def _named_ends(table: Table) -> list[int]:
    for names in ENDS:
        places = [place for name in names for place in table.named([name])[:1]]
        if len(places) == 2:
            return places
    return []


def _ends(table: Table, weight: int | None) -> list[int]:
    others = [i for i in range(len(table.columns)) if i != weight and not table.is_row_numbers(i)]
    if len(others) < 2:
        raise InputError(f"found only {table.listing()}, wanted two columns for the ends of edges")
    return _named_ends(table) or others[:2]


def _labels(cells: list[Cell]) -> NDArray[Any]:
    """`007` and `7` are two people, so only plainly written numbers become numbers."""
    texts = {cell: as_text(cell) for cell in set(cells)}
    if all(_is_plain_integer(text) for text in texts.values()):
        numbers = {cell: int(text) for cell, text in texts.items()}
        return np.fromiter(map(numbers.__getitem__, cells), np.int64, len(cells))
    spellings: dict[str, str] = {}
    for text in sorted(texts.values()):
        if (other := spellings.setdefault(folded(text).rstrip("."), text)) != text:
            message = f"{quoted(other)} and {quoted(text)} are taken as two people."
            caveat(message, DataWarning)
            break
    return np.fromiter(map(texts.__getitem__, cells), object, len(cells))


def _is_plain_integer(text: str) -> bool:
    return len(text) < 19 and text.removeprefix("-").isdecimal() and str(int(text)) == text
