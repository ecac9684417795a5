"""The rows of one sheet of an xlsx workbook."""

import io
import warnings
import zipfile
from dataclasses import dataclass
from typing import Any

from epifate.errors import InputError, quoted, suggestion
from epifate.tables import limits
from epifate.tables.cells import Cell, as_cell
from epifate.tables.limits import require_at_most

COMPARED_SHEETS = 12


@dataclass(frozen=True)
class Sheet:
    """The rows that hold something. `alike` are the sheets that could as well have been taken."""

    title: str
    lines: list[int]
    rows: list[list[Cell]]
    sheets: int
    alike: list[str]


def is_workbook(data: bytes) -> bool:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "found an old or a password-protected Excel file, wanted one saved as xlsx or CSV"
        )
    return data.startswith(b"PK\x03\x04")


def read_sheet(data: bytes, sheet: str | int | None) -> Sheet:
    """With no `sheet` it is the first visible one with two rows of two cells, or else the first."""
    import openpyxl

    try:
        _require_small(data)
        with warnings.catch_warnings():
            # They concern styles and extensions, which hold no values.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(
                io.BytesIO(data), read_only=True, data_only=True, keep_links=False
            )
            sheets = {page.title: page for page in book.worksheets}
            title, *alike = _first_tables(sheets) if sheet is None else [_named(sheet, [*sheets])]
            lines, rows = _filled_rows(sheets[title])
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged archive fails in zipfile, zlib, expat or openpyxl.
        raise InputError(
            f"cannot be read as a workbook ({quoted(str(error))}). Save it as xlsx or CSV"
        ) from None
    return Sheet(title, lines, rows, len(sheets), alike)


def _require_small(data: bytes) -> None:
    """zipfile never unpacks more than a part declares, so the declared sizes are a true bound."""
    require_at_most(data.count(b"PK\x01\x02"), limits.MOST_WORKBOOK_PARTS, "parts")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(part.file_size for part in archive.infolist())
    require_at_most(unpacked, limits.LARGEST_UNPACKED_WORKBOOK, "bytes once unpacked")


def _first_tables(sheets: dict[str, Any]) -> list[str]:
    """The first sheet with a table, and some of the later ones whose tables are as wide."""
    visible = [title for title, page in sheets.items() if page.sheet_state == "visible"]
    widths = {}
    for title in visible:
        sheets[title].reset_dimensions()
        top = sheets[title].iter_rows(max_row=60, max_col=200, values_only=True)
        filled = [count for row in top if (count := len(row) - row.count(None)) > 1]
        if len(filled) > 1:
            widths[title] = max(filled)
        if len(widths) == COMPARED_SHEETS:
            break
    first = next(iter(widths.values()), None)
    return [title for title in widths if widths[title] == first] or (visible or [*sheets])[:1]


def _named(sheet: str | int, titles: list[str]) -> str:
    """A sheet by its name, or by its place, counted from 1."""
    for title in titles:
        if title.strip().casefold() == str(sheet).strip().casefold():
            return title
    if str(sheet) in map(str, range(1, len(titles) + 1)):
        return titles[int(sheet) - 1]
    raise InputError(
        f"found no sheet {quoted(sheet)}, wanted a name or a place from 1 to {len(titles)}. "
        + suggestion(sheet, titles),
        "sheet",
    )


def _filled_rows(page: Any) -> tuple[list[int], list[list[Cell]]]:
    # The size that a sheet declares is often wrong, and would cut it short or pad it.
    page.reset_dimensions()
    lines, rows, cells = [], [], 0
    for line, values in enumerate(page.iter_rows(values_only=True), 1):
        cells += len(values)
        require_at_most(line, limits.MOST_SHEET_ROWS, "rows")
        require_at_most(len(values), limits.MOST_COLUMNS, "columns")
        require_at_most(cells, limits.MOST_CELLS, "cells")
        if values.count(None) < len(values):
            row = ["" if value is None else as_cell(value) for value in values]
            if row.count("") < len(row):
                lines.append(line)
                rows.append(row)
    return lines, rows
