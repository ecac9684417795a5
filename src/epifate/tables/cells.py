"""What one cell holds, and how names are compared."""

import datetime
import numbers
import re
import unicodedata
from decimal import Decimal

# Text is trimmed, and an empty cell is "". Workbooks and frames also hold numbers and dates.
Cell = str | int | float | datetime.date

_MISSING = frozenset(
    ("", "na", "n/a", "n.a.", "nan", "nat", "null", "none", "#n/a", "<na>", "missing", "?",
     "-", "--", "–", "—", ".", "..", "...", "…", ":", "\\n")
)  # fmt: skip
# Agencies write these for a count that they lack or withhold. Elsewhere they may be labels.
_WITHHELD = re.compile(
    r"\[?[xc]\]?|xx+|\*+|[†‡/]|n\.? ?[dr]\.?|k\.? ?a\.?|s/[di]|unk(nown)?|suppressed|withheld"
    r"|no data|not (available|reported|known)"
)
_INTERVAL = re.compile(r"[\[(\]]\s*\d+\s*[,;-]\s*(\d+|\+?inf|∞)\s*[)\]\[]", re.IGNORECASE)
_DIGITS_AND_MARKS = re.compile(r"[-+−(]?[.,]?\d[\d\s.,'’_/:+-]*([eE][-+]?\d+)?[%)]?")
_DATED = re.compile(r"(\D{0,22}\d{1,2}\D{1,14}\d{2,4}|\d{4}\D{1,6}\d\d?)(\D.{0,30})?")


def as_cell(value: object) -> Cell:
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value).strip()
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, numbers.Real | Decimal):
        if isinstance(value, numbers.Integral):
            return int(value) if abs(int(value)) < 10**300 else "too large a number"
        return "" if value != value else float(value)
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    return "" if value is None else str(value).strip()


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def is_unknown_count(cell: Cell) -> bool:
    return is_missing(cell) or (isinstance(cell, str) and bool(_WITHHELD.fullmatch(folded(cell))))


def is_value(cell: Cell) -> bool:
    """Whether the cell looks like a number or a date, and not like a name."""
    if not isinstance(cell, str):
        return True
    text = unicodedata.normalize("NFKC", cell[:60])
    if _INTERVAL.fullmatch(text):
        return False
    return len(cell) < 60 and bool(_DIGITS_AND_MARKS.fullmatch(text) or _DATED.fullmatch(text))


def as_text(cell: Cell) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def without_point(text: str) -> str:
    """A column with empty cells is often saved with its whole numbers as `7.0`."""
    return text.removesuffix(".0")


def folded(text: object) -> str:
    """`text` without regard to letter case, spacing or underscores."""
    plain = unicodedata.normalize("NFKC", str(text)).casefold()
    return " ".join(plain.replace("_", " ").split())


def words(name: str) -> set[str]:
    """The words of a column's name, be it `onset_date`, `OnsetDate` or `Onset date`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return set(re.findall(r"[^\W\d]+", folded(spaced)))
