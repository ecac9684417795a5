"""Where in its rows a table lies: titles above, a header, the body, and footnotes below."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import median_low

from epifate.errors import InputError, quoted
from epifate.tables.cells import Cell, as_text, folded, is_missing, is_value

Row = list[Cell]

SAMPLE_ROWS = 200
_TOTAL = re.compile(r"(grand )?(totals?|totale|totalt|totaal|sum|summe|gesamt|insgesamt)\W*")
_REMARK = re.compile(r"[*†#(©]|\S+:(\s|$)|(sources?|notes?|quelle)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    header: int | None
    body: list[int]
    notes: list[str]


def layout(lines: list[int], rows: list[Row]) -> Layout:
    """Places among `rows`. Only what cannot be data is left out of the body."""
    kept = [i for i, row in enumerate(rows) if not _is_comment(row)]
    if not kept:
        raise InputError("found nothing, wanted a table")
    sample = [rows[i] for i in kept[:SAMPLE_ROWS]]
    filled = sorted(map(_filled, sample))
    narrowest = min(filled[-1], max(2, median_low(filled) // 2)) if _is_wide(filled) else 1
    valued = _value_columns([row for row in sample if _filled(row) >= narrowest])
    header, start = _top(sample, narrowest, valued)
    end = len(kept)
    while end > start + 1 and (
        _is_footnote(last := rows[kept[end - 1]], narrowest, valued)
        or _is_total(last, (rows[kept[i]] for i in range(start, end - 1)))
    ):
        end -= 1
    if header is not None and end > start + 1 and _is_units(rows[kept[start]]):
        start += 1
    body = kept[start:end]
    if header is not None:
        # Files that were joined end to end repeat their header.
        body = [i for i in body if rows[i] != sample[header]]
    notes = [
        f"Passed over {where} the table: line {lines[part[0]]}, "
        f"{quoted(' '.join(as_text(cell) for cell in rows[part[0]] if cell != ''), 40)}"
        + (f", and {len(part) - 1} more." if part[1:] else ".")
        for where, part in (
            ("what is above", kept[: start if header is None else header]),
            ("what is below", kept[end:]),
        )
        if part
    ]
    return Layout(None if header is None else kept[header], body, notes)


def _is_wide(filled: list[int]) -> bool:
    return sum(count > 1 for count in filled) >= 0.3 * len(filled)


def _is_comment(row: Row) -> bool:
    return isinstance(row[0], str) and row[0][:2] in ("# ", "#") and not any(row[1:])


def _filled(row: Row) -> int:
    return len(row) - row.count("")


def _value_columns(rows: list[Row]) -> list[int]:
    """The columns that mostly hold numbers or dates."""
    rows = rows[1:] or rows
    valued = []
    for place in range(max(map(len, rows))):
        cells = [row[place] for row in rows if place < len(row) and not is_missing(row[place])]
        if cells and 2 * sum(map(is_value, cells)) >= len(cells):
            valued.append(place)
    return valued


def _kinds(row: Row, valued: list[int]) -> set[bool]:
    """Whether the row has values (True) or text (False) where values belong."""
    return {is_value(row[i]) for i in valued if i < len(row) and not is_missing(row[i])}


def _top(rows: list[Row], narrowest: int, valued: list[int]) -> tuple[int | None, int]:
    """The header, if there is one, and the first row of the body."""
    wide = [i for i, row in enumerate(rows) if _filled(row) >= narrowest]
    first = next((i for i in wide if _kinds(rows[i], valued) == {True}), None)
    if first is None:
        return wide[0], wide[0] + 1
    above = [i for i in wide if i < first]
    if above and {row[0] for row in rows[above[0] + 1 :]} <= set(rows[above[0]][1:]):
        return above[0], above[0] + 1  # A matrix, with the same labels above and beside it.
    names = [i for i in above if _kinds(rows[i], valued) == {False}]
    # Names may be numbers too, as ages are, but then the first cell is still no value.
    names = names or [i for i in above if not is_value(rows[i][0])]
    if names:
        header = max(names, key=lambda i: (_filled(rows[i]), not _is_spoilt(rows[i], valued), i))
        return header, header + 1
    start = (above or [first])[0]
    if start and rows[start - 1][0] == "":
        return start - 1, start  # A frame of one column, saved with its unnamed index.
    while start and _kinds(rows[start - 1], valued) == {True} and not _is_prose(rows[start - 1]):
        start -= 1
    return None, start


def _is_spoilt(row: Row, valued: list[int]) -> bool:
    """Whether the row may be data with a bad cell, or units, and so is the worse header."""
    cells = [str(row[place]) for place in valued if place < len(row)]
    return _is_units(row) or any(re.search(r"\d|^#|^-?inf$", cell, re.IGNORECASE) for cell in cells)


def _is_prose(row: Row) -> bool:
    first = next(cell for cell in row if cell != "")
    return isinstance(first, str) and (len(first.split()) > 3 or bool(_REMARK.match(first)))


def _is_units(row: Row) -> bool:
    """A row under the header, such as `(days), (people)`."""
    return all(is_missing(cell) or re.fullmatch(r"[(\[]\D*[)\]]", str(cell)) for cell in row)


def _is_total(row: Row, others: Iterable[Row]) -> bool:
    """A region named Total has other rows too, and a sum of the table has none."""
    place, first = next((i, cell) for i, cell in enumerate(row) if cell != "")
    if not _TOTAL.fullmatch(folded(first)):
        return False
    return not any(other[place : place + 1] == [first] for other in others)


def _is_footnote(row: Row, narrowest: int, valued: list[int]) -> bool:
    first = next(cell for cell in row if cell != "")
    if not isinstance(first, str):
        return False
    misplaced = row.index(first) in valued and not is_value(first)
    if (_filled(row) < narrowest or misplaced) and _is_prose(row):
        return True
    return _kinds(row, valued) == {False} and (" " in first or _is_prose(row))
