"""The one reader under every table: a text file, a workbook or a pandas object."""

import os
import stat
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from epifate.deferred import pd
from epifate.errors import InputError, blaming, quoted, suggestion
from epifate.tables import text, workbook
from epifate.tables.cells import Cell, as_cell, as_text, folded
from epifate.tables.layout import Row, layout
from epifate.tables.limits import LARGEST_FILE, MOST_CELLS, require_at_most


@dataclass(frozen=True)
class Table:
    """Cells by column. Columns are known by their place, since names may repeat or be empty."""

    names: list[str]
    columns: list[list[Cell]]
    lines: Sequence[int]
    has_header: bool = True
    separator: str | None = None  # None where the source is not text
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def labels(self) -> list[str]:
        """The names as messages give them and options take them."""
        return [name or f"column {place + 1}" for place, name in enumerate(self.names)]

    def find(self, name: object, option: str = "") -> int:
        """The place of the column `name`, in any letter case."""
        exact = [i for i, label in enumerate(self.labels) if label == str(name)]
        places = exact or self.named([folded(name)])
        if len(places) == 1:
            return places[0]
        problem = (
            f"found {len(places)} columns named {quoted(name)}, wanted one. Rename the others"
            if places
            else f"found no column {quoted(name)}. {suggestion(name, self.labels)}"
        )
        raise InputError(problem, option or ())

    def named(self, names: Collection[str]) -> list[int]:
        """The places of the columns whose folded name is among `names`."""
        return [i for i, label in enumerate(self.labels) if folded(label) in names]

    def listing(self, places: Sequence[int] | None = None) -> str:
        labels = self.labels if places is None else [self.labels[i] for i in places]
        return ", ".join(map(quoted, labels[:25])) + (", ..." if labels[25:] else "")

    def rows(self, chosen: Sequence[int]) -> "Table":
        columns = [[column[i] for i in chosen] for column in self.columns]
        return replace(self, columns=columns, lines=[self.lines[i] for i in chosen])

    def refusal(self, place: int, row: int, wanted: str) -> InputError:
        """The error for one cell."""
        cell = self.columns[place][row]
        found = "an empty cell" if cell == "" else quoted(as_text(cell))
        where = f"{'line' if self.separator else 'row'} {self.lines[row]}"
        column = f"column {quoted(self.names[place]) if self.names[place] else place + 1}"
        return InputError(f"{where}, {column}: found {found}, wanted {wanted}")

    def is_row_numbers(self, place: int) -> bool:
        """Whether the column is the unnamed index that pandas and R write beside a table."""
        unnamed = self.names[place] in ("", "Unnamed: 0")
        return place == 0 and self.has_header and unnamed and counts_rows(self.columns[0])


@contextmanager
def reading(source: Any, sheet: str | int | None = None) -> Iterator[Table]:
    """Yield the table in `source`. What the block refuses is blamed on the file."""
    is_path = isinstance(source, str | os.PathLike)
    with blaming(file=source if is_path else None):
        table = _from_file(Path(source), sheet) if is_path else _from_pandas(source)
        if not len(table):
            raise InputError(f"found no rows under the names {table.listing()}, wanted a table")
        yield table


def _from_file(path: Path, sheet: str | int | None) -> Table:
    data = _bytes(path)
    if workbook.is_workbook(data):
        lines, rows, note = workbook.sheet_rows(data, sheet)
        return _from_rows(lines, rows, None, [note] if note else [])
    if sheet is not None:
        raise InputError("found a text file, which has no sheets. Leave it out", "sheet")
    return _from_rows(*text.split(text.decoded(data)), [])


def _bytes(path: Path) -> bytes:
    try:
        status = path.stat()
        if not (stat.S_ISREG(status.st_mode) or stat.S_ISFIFO(status.st_mode)):
            raise InputError("found a folder or a device, wanted a CSV, TSV or xlsx file")
        require_at_most(status.st_size, LARGEST_FILE, "bytes")
        with path.open("rb") as file:
            data = file.read((status.st_size or LARGEST_FILE) + 1)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read ({getattr(error, 'strerror', None) or error})") from None
    require_at_most(len(data), LARGEST_FILE, "bytes")
    return data


def _from_rows(lines: list[int], rows: list[Any], separator: str | None, notes: list[str]) -> Table:
    found = layout(lines, rows)
    body: list[Row] = [rows[i] for i in found.body]
    lines = [lines[i] for i in found.body]
    width = max(map(len, body), default=0)
    names = []
    if found.header is not None:
        names = [" ".join(as_text(cell).split()) for cell in rows[found.header]]
        if separator == text.SPACES and not names[-1]:
            names.pop()
        first = [row[0] for row in body]
        if width == len(names) + 1 and (first == names or counts_rows(first)) and body[0][-1]:
            names.insert(0, "")  # R leaves out the corner above its row names.
        elif separator and width > len(names):
            _require_no_overflow(body, lines, len(names))
    width = max(width, len(names))
    require_at_most(width * len(body), MOST_CELLS, "cells")
    names += [""] * (width - len(names))
    columns = [[row[i] if i < len(row) else "" for row in body] for i in range(width)]
    used = [i for i in range(width) if names[i] or columns[i].count("") < len(body)]
    names, columns = [names[i] for i in used], [columns[i] for i in used]
    return Table(names, columns, lines, found.header is not None, separator, notes + found.notes)


def _require_no_overflow(body: list[Row], lines: list[int], width: int) -> None:
    for line, row in zip(lines, body, strict=True):
        if any(row[width:]):
            raise InputError(
                f"line {line}: found {len(row)} cells under {width} names. If a number or a text "
                "holds the separator, put it in quotation marks"
            )


def counts_rows(cells: list[Cell]) -> bool:
    """Whether the cells just number their rows, from 0 or from 1."""
    first = as_text(cells[0]) if cells else ""
    return first in ("0", "1") and all(
        as_text(c) == str(i) for i, c in enumerate(cells, int(first))
    )


def _from_pandas(source: Any) -> Table:
    if isinstance(source, pd.Series):
        source = source.to_frame("cases" if source.name is None else source.name)
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"found {quoted(source)}, wanted the path of a table or a pandas object")
    index = source.index
    parts = [(name, source.iloc[:, i]) for i, name in enumerate(source.columns)]
    if any(name is not None for name in index.names) or index.dtype.kind not in "iu":
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        parts = [(level.name, level) for level in levels] + parts
    if not parts:
        raise InputError("found no columns, wanted a table")
    names = ["" if name is None else str(name).strip() for name, _ in parts]
    return Table(names, [_cells(values) for _, values in parts], range(1, len(source) + 1))


def _cells(values: Any) -> list[Cell]:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = pd.PeriodIndex(values).start_time
    missing = pd.isna(values).tolist()
    return ["" if gap else as_cell(v) for v, gap in zip(values.tolist(), missing, strict=True)]
