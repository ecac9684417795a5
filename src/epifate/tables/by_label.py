"""The labels of a stratum, and numbers that are matched to such labels."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.caveats import caveat
from epifate.errors import DataWarning, InputError, quoted, suggestion
from epifate.tables.cells import Cell, as_text, folded, without_point
from epifate.tables.matrix import POPULATION
from epifate.tables.numbers import is_number, numbers
from epifate.tables.reader import reading
from epifate.tables.table import Table

_TOTALS = ("total", "all", "sum", "overall")
_SOURCES, _TARGETS = ("from", "source", "origin"), ("to", "target", "destination")


def read_labels(source: Any) -> list[str]:
    """The first column of text, or else the first column. A label that comes again counts once."""
    with reading(source, sheet_required=True) as table:
        places = [k for k in range(len(table.columns)) if not table.is_row_numbers(k)] or [0]
        texts = [k for k in places if not all(map(is_number, table.columns[k]))]
        # A column that is the same in every row, such as the country, tells nothing apart.
        varied = [k for k in texts if len({*table.columns[k]}) > 1]
        place = (varied or places)[0]
        labels = [as_text(cell) for cell in table.columns[place]]
        if "" in labels:
            raise table.refusal(place, labels.index(""), "a label")
        if len(labels) > 2 and folded(labels[-1]) in _TOTALS:
            caveat(f"The last row, {quoted(labels.pop())}, is left out as a total.", DataWarning)
        if len(table.columns) == 1 and table.has_header and table.separator:
            _require_a_title(table.names[0], labels)
        return list(dict.fromkeys(labels))


def _require_a_title(name: str, labels: list[str]) -> None:
    """Over a lone column of text, nothing shows whether the first line is its name."""
    if not all(map(is_number, labels)):
        caveat(
            f"The first line, {quoted(name)}, is taken for the name of the column. If it is a "
            "label, put a name above it.",
            DataWarning,
        )


class _Stratum:
    """Labels are matched as they are, and then in any letter case, and as numbers."""

    def __init__(self, name: str, labels: Sequence[str]) -> None:
        self.name, self.labels = name, labels
        self._exact = {label: k for k, label in enumerate(labels)}
        self._loose: dict[str, int] | None = None

    def position(self, cell: Cell) -> int:
        if (found := self._exact.get(text := as_text(cell))) is not None:
            return found
        if self._loose is None:
            self._loose = {}
            for k, label in enumerate(self.labels):
                self._loose[_loosely(label)] = -1 if _loosely(label) in self._loose else k
        return self._loose.get(_loosely(text), -1)

    def positions(self, cells: Sequence[Cell]) -> Ints:
        known = {cell: self.position(cell) for cell in dict.fromkeys(cells)}
        return np.fromiter(map(known.__getitem__, cells), np.int64, len(cells))

    def share_of(self, cells: Sequence[Cell]) -> float:
        return float(np.mean(self.positions(cells[:500]) >= 0))


def _loosely(label: str) -> str:
    text = without_point(folded(label))
    return text.lstrip("0") if text.isdecimal() else text


def read_by_label(
    source: Any, strata: Sequence[tuple[str, Sequence[str]]], name: str, column: object = None
) -> tuple[list[Ints], Floats]:
    """The position in each stratum, and the value, of each number in a table.

    It has a column of labels for each stratum and one of values, which is `column`, or is called
    `name`, or is the only one. Or the labels of the last stratum run across its header.
    """
    known = [_Stratum(*each) for each in strata]
    with reading(source, sheet_required=True) as table:
        if column is None and (across := _across(table, known)) is not None:
            return across
        if column is None and (bare := _unlabelled(table, known)) is not None:
            return bare
        table = _with_every_row(table, known)
        value = None if column is None else table.find(column, "column")
        places = _label_columns(table, known, [] if value is None else [value])
        table, positions = _positions(table, known, places)
        value = _value_column(table, places, name, len(known) > 1) if value is None else value
        return positions, np.ones(len(table)) if value is None else _values(table, value, name)


def _values(table: Table, place: int, name: str) -> Floats:
    """People come in whole numbers, which settles what `5,000` means."""
    if name == "N" or place in table.named(POPULATION):
        with suppress(InputError):
            return numbers(table, place, whole=True)
    return numbers(table, place)


def _across(table: Table, strata: list[_Stratum]) -> tuple[list[Ints], Floats] | None:
    *down, last = strata
    if not table.has_header and len(table) > 1:
        first = [column[0] for column in table.columns]
        is_header = len(first) == len(last.labels) + len(down) and not (
            down and first[0] != "" and down[0].position(first[0]) >= 0
        )
        table = table.under_its_first_row() if is_header else table
    heads = last.positions(table.names) if table.has_header else np.zeros(0, np.int64)
    if (heads >= 0).sum() < max(min(len(last.labels), 2), 0.5 * (heads.size - len(down))):
        return None
    if not down and len(table) != 1:
        return None
    filled = np.flatnonzero(heads >= 0).tolist()
    if lacking := sorted(set(range(len(last.labels))) - set(heads.tolist())):
        raise InputError(
            f"found no column for {quoted(last.labels[lacking[0]])}, wanted one for each "
            f"{last.name}"
        )
    if len(down) == 1 and len(filled) == len(table.columns) and len(table) == len(down[0].labels):
        # With no labels at the side, the rows of a square matrix follow its columns.
        rows = [heads[filled] if down[0].name == last.name else np.arange(len(table))]
    else:
        table, rows = _positions(table, down, _label_columns(table, down, filled))
    if len(down) == 1 and (absent := np.setdiff1d(np.arange(len(down[0].labels)), rows[0])).size:
        raise InputError(
            f"found no row for {quoted(down[0].labels[absent[0]])}, wanted one for each "
            f"{down[0].name}"
        )
    values = np.column_stack([numbers(table, place) for place in filled])
    positions = [*(row.repeat(len(filled)) for row in rows), np.tile(heads[filled], len(table))]
    return positions, values.ravel()


def _unlabelled(table: Table, strata: list[_Stratum]) -> tuple[list[Ints], Floats] | None:
    """Bare numbers of just the right shape follow the order of the labels."""
    shape = [len(each.labels) for each in strata]
    if [len(table), len(table.columns)] != [*shape, 1][:2] or len(shape) > 2:
        return None
    if not all(is_number(cell) for column in table.columns for cell in column[:50]):
        return None
    if len(shape) == 2 and table.has_header and table.named((*_SOURCES, *_TARGETS)):
        return None
    values = np.column_stack([numbers(table, place) for place in range(len(table.columns))])
    return list(np.indices(shape).reshape(len(shape), -1)), values.ravel()


def _with_every_row(table: Table, strata: list[_Stratum]) -> Table:
    """A first row of labels alone looks like a header."""
    if not (table.has_header and len(strata) == len(table.columns)):
        return table
    if any(each.position(name) < 0 for each, name in zip(strata, table.names, strict=True)):
        return table
    columns = [[name, *cells] for name, cells in zip(table.names, table.columns, strict=True)]
    lines = [table.lines[0] - 1, *table.lines]
    return Table([""] * len(columns), columns, lines, False, table.separator)


def _label_columns(table: Table, strata: list[_Stratum], taken: list[int]) -> list[int]:
    """For each stratum, the column of its name, or else the first that holds its labels."""
    places: list[int] = []
    for k, each in enumerate(strata):
        again = sum(other.name == each.name for other in strata[:k])
        names = [folded(each.name + (str(again + 1) if again else ""))]
        if sum(other.name == each.name for other in strata) == 2:
            names += _TARGETS if again else _SOURCES
        free = [i for i in range(len(table.columns)) if i not in (*places, *taken)]
        shares = {i: each.share_of(table.columns[i]) for i in free}
        named = [i for i in table.named(names) if shares.get(i, 0) > 0]
        likely = sorted(free, key=lambda i: (table.is_row_numbers(i), -round(shares[i], 1)))
        likely = [i for i in likely if shares[i] >= 0.4]
        if not (named or likely):
            raise InputError(
                f"found no column that holds the labels of {each.name}, such as "
                f"{quoted(each.labels[0])}, among {table.listing()}. Choose the rows with `where`"
            )
        places.append((named or likely)[0])
    return places


def _positions(table: Table, strata: list[_Stratum], places: list[int]) -> tuple[Table, list[Ints]]:
    """The table without a last row of totals, and the position of each label in it."""
    last = [(each, table.columns[k][-1]) for each, k in zip(strata, places, strict=True)]
    if any(folded(cell) in _TOTALS and each.position(cell) < 0 for each, cell in last):
        table = table.rows(range(len(table) - 1))
    found = [each.positions(table.columns[k]) for each, k in zip(strata, places, strict=True)]
    for each, place, positions in zip(strata, places, found, strict=True):
        if (positions < 0).any():
            row = int(positions.argmin())
            hint = suggestion(as_text(table.columns[place][row]), each.labels[:5000])
            raise table.refusal(
                place, row, f"a label of {each.name}. {hint} To leave rows out, use `where`"
            )
    return table, found


def _value_column(table: Table, labels: list[int], name: str, may_lack: bool) -> int | None:
    others = [k for k in range(len(table.columns)) if k not in labels]
    others = [k for k in others if not table.is_row_numbers(k)]
    exact = [k for k in others if table.names[k] == name]
    numeric = [k for k in others if any(map(is_number, table.columns[k][:50]))]
    sizes = table.named(POPULATION) if name == "N" else []
    for chosen in (exact, table.named([folded(name)]), numeric, sizes):
        if len(chosen := [k for k in chosen if k in others]) == 1:
            return chosen[0]
    if not others and may_lack:
        return None
    raise InputError(
        f"found the columns {table.listing()}, wanted one of numbers beside the labels. Name it, "
        "as "
        f'in {{ file = "...", column = "population" }}'
    )
