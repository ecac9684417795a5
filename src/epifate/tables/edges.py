"""An edge list, with one row for each pair of people, or a GraphML file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifate.arrays import Floats
from epifate.caveats import caveat
from epifate.errors import DataWarning, InputError, blaming, quoted
from epifate.tables.cells import Cell, as_text, folded, words
from epifate.tables.dates import holds_dates
from epifate.tables.graphml import is_graphml, read_graphml
from epifate.tables.numbers import non_negative, parsed
from epifate.tables.reader import reading
from epifate.tables.source import Source, as_source
from epifate.tables.table import Table

ENDS = (("source", "target"), ("from", "to"), ("ego", "alter"), ("i", "j"), ("u", "v"))
CLOCK_WORDS = {"t", "time", "timestamp", "date", "datetime", "day", "start", "end", "second"}
# From this many rows on, two columns that share most of their labels do not do so by chance.
MANY_EDGES = 20


@dataclass(frozen=True)
class Edges:
    """Labels are all whole numbers, or all text. The `isolated` are on rows with one end only."""

    sources: NDArray[Any]
    targets: NDArray[Any]
    weights: Floats | None
    isolated: NDArray[Any]


def read_edges(source: Any, weight: str | None = None) -> Edges:
    """The ends are the columns with names such as `source` and `target`, or else the first two
    that hold no times.
    """
    chosen = as_source(source)
    if chosen.path is not None and is_graphml(chosen.path):
        return _from_graphml(chosen, weight)
    with reading(chosen) as table:
        if chosen.path is not None:
            table = _header_settled(table)
        weights_at = None if weight is None else table.find(weight, "weight")
        ends = _ends(table, weights_at, chosen.columns is not None)
        first, second = (table.columns[place] for place in ends)
        pairs = [i for i in range(len(table)) if first[i] != "" and second[i] != ""]
        alone = []
        if len(pairs) < len(table):
            for row, cells in enumerate(zip(first, second, strict=True)):
                if cells == ("", ""):
                    raise table.refusal(ends[0], row, "a person's label")
                if "" in cells:
                    alone.append(cells[0] if cells[1] == "" else cells[1])
            _require_no_pair_in_one_cell(table, ends, alone)
            table = table.rows(pairs)
        weights = None if weight is None else non_negative(table, table.find(weight))
        labels = _labels(table.columns[ends[0]] + table.columns[ends[1]] + alone)
    return _edges(labels, len(pairs), weights)


def _from_graphml(source: Source, weight: str | None) -> Edges:
    with blaming(file=source.path):
        if source != Source(source.file):
            raise InputError("found GraphML, which has no sheets, columns or rows. Give the path")
        people, pairs, weights = read_graphml(source.file, weight)
    linked = [pair[0] for pair in pairs] + [pair[1] for pair in pairs]
    return _edges(_labels([*linked, *people]), len(pairs), weights)


def _edges(labels: NDArray[Any], count: int, weights: Floats | None) -> Edges:
    return Edges(labels[:count], labels[count : 2 * count], weights, labels[2 * count :])


def _require_no_pair_in_one_cell(table: Table, ends: list[int], alone: list[Cell]) -> None:
    people = {*table.columns[ends[0]], *table.columns[ends[1]]}
    for person in alone:
        parts = re.split(r"[\s,;]+", as_text(person))
        if len(parts) == 2 and people.issuperset(parts) and person in table.columns[ends[0]]:
            row = table.columns[ends[0]].index(person)
            raise table.refusal(ends[0], row, "two people with the other lines' separator between")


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


def _ends(table: Table, weight: int | None, chosen: bool) -> list[int]:
    others = [i for i in range(len(table.columns)) if i != weight and not table.is_row_numbers(i)]
    if len(others) < 2:
        raise InputError(f"found only {table.listing()}, wanted two columns for the ends of edges")
    if chosen or len(others) == 2:
        return _named_ends(table) or others[:2]
    if named := _named_ends(table):
        return named
    clocks = [i for i in others if _holds_times(table, i)]
    if len(others) - len(clocks) >= 2:
        others = [i for i in others if i not in clocks]
    for pair in pairwise(others[1:4]):
        if _are_likelier_ends(table, others[:2], pair):
            first, likelier = ([table.numbers[i] for i in ends] for ends in (others[:2], pair))
            raise InputError(
                f"{table.listing(others[:1])} may hold times, and not people. Name the two ends "
                f'with `columns`, as in {{ file = "...", columns = {likelier} }}, or {first} if '
                "it does hold people"
            )
    return others[:2]


def _holds_times(table: Table, place: int) -> bool:
    name = words(table.names[place])
    return bool(name and name <= CLOCK_WORDS | {"contact", "of", "s"} and name & CLOCK_WORDS) or (
        holds_dates(table, place) and parsed(table.columns[place][0], ".") is None
    )


def _are_likelier_ends(table: Table, first: Sequence[int], other: Sequence[int]) -> bool:
    """The two ends of edges share their labels, and a log of contacts is in the order of time."""

    def shared(places: Sequence[int]) -> float:
        one, two = (set(table.columns[place]) for place in places)
        return len(one & two) / len(one | two)

    leading = table.columns[first[0]]
    if len(set(leading)) == 1 or len(set(table.columns[other[1]])) == 1:
        return False
    if shared(first) < 0.1:
        return shared(other) > 0.1 + 2 * shared(first)
    if len(table) < MANY_EDGES or other[0] != first[1] or shared(other) < max(shared(first), 0.5):
        return False
    times = np.array([parsed(cell, ".") for cell in leading], float)
    return bool(np.all(np.diff(times) >= 0))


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
