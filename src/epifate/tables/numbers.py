"""Numbers as people write them: `1234.5`, `1,234.5`, `1.234,5`, `1 234,5` and `1'234.5`."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from epifate.arrays import Floats
from epifate.caveats import caveat
from epifate.errors import DataWarning, quoted
from epifate.tables.cells import Cell, is_unknown_count
from epifate.tables.limits import LARGEST_COUNT
from epifate.tables.table import Table

_OTHER = {".": ",", ",": "."}
# By decimal mark. Groups of two digits are India's. A number with an exponent has no groups.
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(\d*|(?!.*[eE])([1-9]\d{{0,2}}([ '{other}]\d{{3}})+"
        rf"|[1-9]\d?({re.escape(other)}\d\d)+{re.escape(other)}\d{{3}}))"
        rf"({re.escape(mark)}\d*)?([eE][-+]?\d{{1,3}})?",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}
LONGEST_NUMBER = 60


def parsed(cell: Cell, decimal: str) -> float | None:
    """The finite number in `cell` if `decimal` is the decimal mark, or else None."""
    if isinstance(cell, str):
        if len(cell) > LONGEST_NUMBER:
            return None
        if not cell.isascii():
            cell = unicodedata.normalize("NFKC", cell.replace("²", "?").replace("¹", "?"))
            cell = cell.replace("−", "-").replace("’", "'")
        cell = cell.removeprefix("'")
        if not _NUMBER[decimal].fullmatch(cell):
            return None
        cell = re.sub(f"[ '{_OTHER[decimal]}]", "", cell).replace(decimal, ".")
    try:
        value = float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None
    return value if math.isfinite(value) else None


def is_number(cell: Cell) -> bool:
    return parsed(cell, ".") is not None or parsed(cell, ",") is not None


def is_whole(cell: Cell) -> bool:
    return any(v is not None and v.is_integer() for v in (parsed(cell, "."), parsed(cell, ",")))


def numbers(table: Table, place: int, *, whole: bool = False, gaps: bool = False) -> Floats:
    """A column of numbers. With `gaps`, a missing one is NaN and not an error."""
    cells = table.columns[place]
    distinct = dict.fromkeys(cells)
    decimal = _decimal_mark(table, place, distinct, whole)
    values = {}
    for cell in distinct:
        value = math.nan if gaps and is_unknown_count(cell) else parsed(cell, decimal)
        if value is None or (whole and (value % 1 > 0 or abs(value) > LARGEST_COUNT)):
            wanted = "a whole number" if whole else "a number"
            if value is not None and abs(value) > LARGEST_COUNT:
                wanted += f" of at most {LARGEST_COUNT:,}"
            elif value is None and is_number(cell):
                wanted += f" with the decimal mark {quoted(decimal)}, as in the rest of the column"
            elif gaps:
                wanted += ", or an empty cell where it is not known"
            raise table.refusal(place, cells.index(cell), wanted)
        values[cell] = value
    return np.fromiter(map(values.__getitem__, cells), float, len(cells))


def non_negative(table: Table, place: int, *, whole: bool = False, gaps: bool = False) -> Floats:
    values = numbers(table, place, whole=whole, gaps=gaps)
    if (values < 0).any():
        raise table.refusal(place, int(np.argmax(values < 0)), "0 or more")
    return values


def _marked(cells: Iterable[Cell]) -> list[str]:
    return [cell for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell)]


def _evident_mark(cells: list[str]) -> str | None:
    """The decimal mark of the first cell that is a number under only one."""
    for cell in cells:
        marks = [mark for mark in _OTHER if parsed(cell, mark) is not None]
        if len(marks) == 1:
            return marks[0]
    return None


def _decimal_mark(table: Table, place: int, distinct: Iterable[Cell], whole: bool) -> str:
    """`1,234` is settled by its column, by being a count, or by the rest of the table."""
    marked = _marked(distinct)
    if evident := _evident_mark(marked):
        return evident
    doubtful = [cell for cell in marked if is_number(cell)]
    if not doubtful:
        return "."
    mark = "," if "," in doubtful[0] else "."
    elsewhere = _evident_mark(_marked(c for column in table.columns for c in column[:500]))
    if whole:
        if elsewhere or mark == ",":
            return elsewhere or "."
        padded = all(is_unknown_count(cell) or str(cell).endswith(".000") for cell in distinct)
        guess = "." if padded and table.separator != ";" else ","
        _warn_of_guess(table, place, doubtful[0], guess)
        return guess
    if elsewhere or (mark == "." and table.separator != ";"):
        return elsewhere or mark
    if table.separator == ";":
        _warn_of_guess(table, place, doubtful[0], mark)
        return mark
    plain = doubtful[0].replace(",", "")
    raise table.refusal(
        place,
        table.columns[place].index(doubtful[0]),
        f"{plain} or {doubtful[0].replace(',', '.')}, since it could be either",
    )


def _warn_of_guess(table: Table, place: int, cell: str, decimal: str) -> None:
    caveat(
        f"In the column {quoted(table.labels[place])}, {quoted(cell)} is read as "
        f"{parsed(cell, decimal):g}, and others likewise.",
        DataWarning,
    )
