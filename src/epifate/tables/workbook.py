"""The rows of one sheet of an xlsx workbook."""

import io
import warnings
import zipfile
from typing import Any

from epifate.errors import InputError, quoted, suggestion
from epifate.tables import limits
from epifate.tables.cells import Cell, as_cell
from epifate.tables.limits import require_at_most


def is_workbook(data: bytes) -> bool:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "found an old or a password-protected Excel file, wanted one saved as xlsx or CSV"
        )
    return data.startswith(b"PK\x03\x04")


def sheet_rows(data: bytes, sheet: str | int | None) -> tuple[list[int], list[list[Cell]], str]:
    """The numbers of the rows that hold something, those rows, and a note on the sheet taken.

    With no `sheet` it is the first visible one with two rows of two cells, or else the first.
    """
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
            title = _first_table(sheets) if sheet is None else _named(sheet, list(sheets))
            lines, rows = _filled_rows(sheets[title])
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged archive fails in zipfile, zlib, expat or openpyxl.
        raise InputError(
            f"cannot be read as a workbook ({quoted(str(error))}). Save it as xlsx or CSV"
        ) from None
    chosen = sheet is None and len(sheets) > 1
    return lines, rows, f"Took the sheet {quoted(title)}, of {len(sheets)}." if chosen else ""


def _require_small(data: bytes) -> None:
    """zipfile never unpacks more than a part declares, so the declared sizes are a true bound."""
    require_at_most(data.count(b"PK\x01\x02"), limits.MOST_WORKBOOK_PARTS, "parts")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(part.file_size for part in archive.infolist())
    require_at_most(unpacked, limits.LARGEST_UNPACKED_WORKBOOK, "bytes once unpacked")


def _first_table(sheets: dict[str, Any]) -> str:
    visible = [title for title, page in sheets.items() if page.sheet_state == "visible"]
    for title in visible:
        sheets[title].reset_dimensions()
        top = sheets[title].iter_rows(max_row=60, max_col=60, values_only=True)
        if sum(sum(cell is not None for cell in row) > 1 for row in top) > 1:
            return title
    return (visible or list(sheets))[0]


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
