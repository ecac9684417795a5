"""From the bytes of a text file to rows of cells, whatever its encoding and separator."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from epifate.caveats import caveat
from epifate.errors import DataWarning, InputError
from epifate.tables.cells import is_value
from epifate.tables.limits import MOST_CELLS, MOST_COLUMNS, MOST_LINES, require_at_most

# In order of preference: a comma may also be a decimal mark, and the others may not.
SEPARATORS = ("\t", ";", "|", ",")
SPACES, ONE_COLUMN = " ", "\0"
SAMPLE_LINES, SAMPLE_CHARACTERS = 200, 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949"]
_INVISIBLE = "\ufeff\u200b\u200e\u200f\x1a"


def decoded(data: bytes) -> str:
    """The text, with plain line ends and no invisible marks."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(
                f"starts as {encoding.upper()} text and is not. Save it as CSV UTF-8"
            ) from None
        text = _legacy_text(data)
    # Exports of fixed width pad their cells with NUL.
    if "\0" in text and "\0" in (text := re.sub(r'(?<!\0)\0+(?=[,;\t\r\n"]|$)', "", text)):
        raise InputError("found binary data, wanted a table saved as CSV, TSV or xlsx")
    for mark in _INVISIBLE:
        text = text.replace(mark, "")
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))


def _legacy_text(data: bytes) -> str:
    sample = data[:SAMPLE_CHARACTERS].decode("utf-8", errors="replace")
    broken = sample.count("\ufffd")
    if len(re.findall(r"[^\0-\x7f]", sample)) >= 2 * broken:
        _warn_of_guess("mostly UTF-8, with a few letters in cp1252")
        pieces = re.split(
            "([\udc80-\udcff]+)", data.decode("utf-8", "surrogateescape"), maxsplit=9999
        )
        for place in range(1, len(pieces), 2):
            stray = pieces[place].encode("utf-8", "surrogateescape")
            pieces[place] = stray.decode("cp1252", errors="replace")
        return "".join(pieces).encode("utf-8", "replace").decode()
    if (page := _code_page(data)) != "cp1252":
        _warn_of_guess(page)
    return data.decode(page, errors="replace")


def _warn_of_guess(encoding: str) -> None:
    caveat(
        f"The table's encoding is guessed to be {encoding}. If names look wrong, save it as CSV "
        "UTF-8. Numbers are not affected.",
        DataWarning,
    )


def _code_page(data: bytes) -> str:
    """Western text has its accented letters one or two at a time. Other scripts have runs."""
    lines = [line for line in data[:SAMPLE_CHARACTERS].splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:SAMPLE_LINES])
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    import charset_normalizer

    best = charset_normalizer.from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return str(best.encoding) if best else "cp1252"


def split(text: str) -> tuple[list[int], list[list[str]], str]:
    """The rows that hold something, the line on which each starts, and the separator."""
    line_count = text.count("\n") + 1
    require_at_most(line_count, MOST_LINES, "lines")
    if declared := re.match(r'"?sep=(.)"?[,;]*(?=\n)', text, re.IGNORECASE):
        text, separator = text[declared.end() :], declared[1]
        if separator == '"':
            raise InputError("line 1: found a quotation mark as the separator, wanted , or ;")
    else:
        separator = _separator(text)
    if separator != SPACES:
        require_at_most(text.count(separator) + line_count, MOST_CELLS, "cells")
    rows: list[list[str]] = []
    lines, cells = [], 0
    for line, row in _rows(text, separator):
        if separator == "\t" and len(row) == 1 and rows:
            row = _split_at_spaces(row[0], len(rows[-1]))
        cells += len(row)
        if len(row) > MOST_COLUMNS or cells > MOST_CELLS:
            require_at_most(len(row), MOST_COLUMNS, "columns")
            require_at_most(cells, MOST_CELLS, "cells")
        lines.append(line)
        rows.append(row)
    return lines, rows, separator


def _split_at_spaces(line: str, width: int) -> list[str]:
    """A line among tabs on which someone typed spaces."""
    parts = line.split()
    return parts if len(parts) == width and all(map(is_value, parts)) else [line]


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    source: Iterator[str] = (_uncommented(line, separator) for line in io.StringIO(text))
    # `csv` cannot leave a line whole, so it is given a separator that no text holds.
    delimiter = "\x1f" if separator == ONE_COLUMN else separator
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line:
                _require_closed_quote(row, line, delimiter)
            row = [cell.strip() for cell in row]
            if any(row):
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: {error}. Is a quotation mark left open?") from None


def _uncommented(line: str, separator: str) -> str:
    """A comment is one cell, whatever it holds. `#` before a letter may start a header."""
    if line[0] in "#%/`" and line.startswith(("# ", "#\t", "##", "#\n", "% ", "// ", "```")):
        return '"# {}"\n'.format(line[2:100].strip().replace('"', ""))
    if len(line) > MOST_COLUMNS and separator != SPACES:
        require_at_most(line.count(separator), 4 * MOST_COLUMNS, "separators on a line")
    return line.replace("\t", " ") if separator == SPACES else line


def _require_closed_quote(row: list[str], line: int, separator: str) -> None:
    """An open quotation mark would swallow the rows below it into one cell."""
    for cell in row:
        later = [part for part in cell.split("\n")[1:] if part]
        like_rows = [part.count(separator) >= max(len(row) - 1, 1) for part in later]
        if later and all(like_rows[:-1] or like_rows) and any(map(str.isdigit, later[0])):
            raise InputError(f"line {line}: a quotation mark is left open. Close it, or remove it")


def _separator(text: str) -> str:
    """The one that splits most of the first lines into the same number of cells."""
    lines = (line for line in text[:SAMPLE_CHARACTERS].split("\n") if line.strip())
    sample = list(islice((line for line in lines if line[0] not in "#%`"), SAMPLE_LINES))
    if not sample or _is_one_column_with_commas(sample):
        return ONE_COLUMN
    widths = {separator: _widths(sample, separator) for separator in SEPARATORS}
    agreeing = {
        separator: max(Counter(w for w in found if w > 1).values(), default=0)
        for separator, found in widths.items()
    }
    spaced = _widths([" ".join(line.split()) for line in sample], SPACES)
    if len({*spaced}) == 1 and {*widths["\t"]} == {1, spaced[0]} != {1}:
        return SPACES  # Tabs on some lines, and spaces on others.
    for separator in SEPARATORS:
        split_lines = sum(width > 1 for width in widths[separator])
        if split_lines >= max(0.7 * max(agreeing.values()), 0.3 * len(sample)):
            return separator
    if spaced[0] > 1 and spaced.count(spaced[0]) > 0.8 * len(spaced):
        return SPACES
    return ONE_COLUMN


def _widths(lines: list[str], separator: str) -> list[int]:
    widths = []
    for line in lines:
        with suppress(csv.Error):
            widths.append(len(next(csv.reader([line], delimiter=separator, skipinitialspace=True))))
    return widths or [1]


def _is_one_column_with_commas(lines: list[str]) -> bool:
    """One name above numbers such as `0,5`, or above dates such as `March 3, 2020`."""
    value = re.compile(r"-?\d+(,\d+)*|[^\W\d]+\.? \d\d?, \d{4}")
    one_word = re.fullmatch(r"[^\W\d]\S*", lines[0].strip()) and not {*lines[0]} & {*SEPARATORS}
    return bool(one_word) and all(value.fullmatch(line.strip()) for line in lines[1:])
