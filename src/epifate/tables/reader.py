"""The one reader under every table: a text file, a workbook or a pandas object."""

import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from epifate.caveats import caveat
from epifate.deferred import pd
from epifate.errors import DataWarning, InputError, blaming, quoted
from epifate.tables import text, workbook
from epifate.tables.cells import Cell, as_cell, as_text
from epifate.tables.layout import Row, layout
from epifate.tables.limits import LARGEST_FILE, MOST_CELLS, require_at_most
from epifate.tables.selection import chosen_columns, chosen_rows
from epifate.tables.source import as_source
from epifate.tables.table import Table, counts_rows


@contextmanager
def reading(
    source: Any, sheet: str | int | None = None, *, sheet_required: bool = False
) -> Iterator[Table]:
    """Yield the table in `source`. What the block refuses is blamed on the file.

    Where a workbook has several sheets of one layout and none is named, the first is taken with a
    warning, unless a sheet is required.
    """
    chosen = as_source(source)
    sheet = chosen.sheet if sheet is None else sheet
    with blaming(file=chosen.path):
        if chosen.path is None:
            table = _from_pandas(chosen.file)
        else:
            table = _from_file(file_bytes(Path(chosen.path)), sheet, sheet_required)
        if not len(table):
            raise InputError(f"found no rows under the names {table.listing()}, wanted a table")
        table = chosen_rows(table, chosen.where)
        yield table if chosen.columns is None else chosen_columns(table, chosen.columns)


def _from_file(data: bytes, sheet: str | int | None, sheet_required: bool) -> Table:
    if not workbook.is_workbook(data):
        if sheet is not None:
            raise InputError("found a text file, which has no sheets. Leave it out", "sheet")
        return _from_rows(*text.split(text.decoded(data)), [])
    page = workbook.read_sheet(data, sheet)
    if page.alike:
        titles = ", ".join(map(quoted, [page.title, *page.alike][:6]))
        found = f"the sheets {titles}{', ...' if page.alike[5:] else ''} have the same layout"
        if sheet_required:
            raise InputError(
                f"{found}. Name one with `sheet`, as in "
                f'{{ file = "...", sheet = {quoted(page.title)} }}'
            )
        caveat(f"The first is taken, but {found}. Choose with `sheet` (--sheet).", DataWarning)
    unnamed = sheet is None and page.sheets > 1
    notes = [f"Took the sheet {quoted(page.title)}, of {page.sheets}."] if unnamed else []
    return _from_rows(page.lines, page.rows, None, notes)


def file_bytes(path: Path) -> bytes:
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
    table = Table(names, columns, lines, found.header is not None, separator, notes + found.notes)
    return table.only(used)


def _require_no_overflow(body: list[Row], lines: list[int], width: int) -> None:
    for line, row in zip(lines, body, strict=True):
        if any(row[width:]):
            raise InputError(
                f"line {line}: found {len(row)} cells under {width} names. If a number or a text "
                "holds the separator, put it in quotation marks"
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
