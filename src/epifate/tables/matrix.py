"""A contact matrix, with or without labels and a column of group sizes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epifate.arrays import Floats
from epifate.errors import InputError
from epifate.tables.cells import as_text, folded
from epifate.tables.numbers import is_number, non_negative
from epifate.tables.reader import reading
from epifate.tables.table import Table

POPULATION = ("population", "pop", "size", "people", "population size", "group size")


@dataclass(frozen=True)
class Matrix:
    """`rows` and `columns` are both empty where the table has no labels."""

    values: Floats
    rows: tuple[str, ...]
    columns: tuple[str, ...]
    population: tuple[int, ...] | None


def read_matrix(source: Any) -> Matrix:
    """A square matrix. Labels on one side only stand for both sides, in the same order."""
    with reading(source, sheet_required=True) as table:
        table = _with_header(table)
        places = list(range(len(table.columns)))
        population = None
        if sizes := table.named(POPULATION):
            places.remove(sizes[0])
            population = tuple(map(int, non_negative(table, sizes[0], whole=True)))
        if len(places) == len(table) + 2 and table.is_row_numbers(0):
            places.pop(0)
        rows: tuple[str, ...] = ()
        if texts := [i for i in places if not any(map(is_number, table.columns[i]))]:
            # Of several columns of text, such as labels and remarks, one repeats the header.
            header = {folded(name) for name in table.names}
            labels = max(texts, key=lambda i: len(header & {*map(folded, table.columns[i])}))
            places = [place for place in places if place not in texts]
            rows = tuple(map(as_text, table.columns[labels])) if any(table.columns[labels]) else ()
        elif places and _has_numbers_as_labels(table, places):
            rows = tuple(map(as_text, table.columns[places.pop(0)]))
        if len(places) != len(table):
            raise InputError(
                f"found {len(table)} rows and {len(places)} columns of contacts, wanted as many "
                "of each, beside at most a column of labels and one named population. Choose "
                'among them with { file = "...", columns = [...], where = {...} }'
            )
        values = np.column_stack([non_negative(table, place) for place in places])
        columns = tuple(table.names[place] for place in places)
    if not all(columns) or (_are_defaults(columns) and columns != rows):
        columns = rows
    if not rows or (_are_defaults(rows) and columns != rows):
        rows = columns
    if _are_defaults(rows) and _are_defaults(columns) and population is None:
        rows = columns = ()
    spelling = {folded(label): label for label in rows}
    if len(spelling) == len(rows):
        columns = tuple(spelling.get(folded(label), label) for label in columns)
    return Matrix(values, rows, columns, population)


def _with_header(table: Table) -> Table:
    """Labels such as `0-4` or `15` look like values, so a header of them is known by the shape."""
    first = [column[0] for column in table.columns]
    labels_on_top = first[0] == "" or not any(map(is_number, first))
    if table.has_header or len(table) < 2 or not labels_on_top:
        return table
    return table.under_its_first_row()


def _has_numbers_as_labels(table: Table, places: list[int]) -> bool:
    first = table.columns[places[0]]
    names = [table.names[place] for place in places[1:]]
    labelled = not table.names[places[0]] or sorted(map(as_text, first)) == sorted(names)
    return len(places) == len(table) + 1 and table.has_header and labelled


def _are_defaults(labels: tuple[str, ...]) -> bool:
    """The names that pandas and R give to rows and columns that have none."""
    return any(
        labels == tuple(f"{prefix}{i + start}" for i in range(len(labels)))
        for prefix, start in (("", 0), ("", 1), ("V", 1), ("X", 1))
    )
