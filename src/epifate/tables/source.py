"""Where a table comes from: a path, a pandas object, or `{file, sheet, columns, where}`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from epifate.errors import InputError, quoted, suggestion

CHOICES = ("sheet", "columns", "where")


@dataclass(frozen=True)
class Source:
    """`columns` are names, or places from 1. `where` keeps the rows with the given values."""

    file: Any
    sheet: str | int | None = None
    columns: Sequence[str | int] | None = None
    where: Mapping[str, object] = field(default_factory=dict)

    @property
    def path(self) -> str | os.PathLike[str] | None:
        return self.file if isinstance(self.file, str | os.PathLike) else None


def is_table(value: object) -> bool:
    """Whether `value` names a table. A group may be called "file", but its entry is no path."""
    inner = value.get("file") if isinstance(value, Mapping) else value
    return isinstance(inner, str | os.PathLike) or hasattr(inner, "columns")


def file_among(keys: dict[str, Any]) -> Any:
    """Take `file` out of `keys`, with the choices of its sheet, columns and rows beside it."""
    file = keys.pop("file")
    if not is_table(file):
        raise InputError(f"found {quoted(file)}, wanted the path of a table", "file")
    beside = {key: keys.pop(key) for key in CHOICES if key in keys}
    return {**(file if isinstance(file, Mapping) else {"file": file}), **beside}


def as_source(value: Any) -> Source:
    if isinstance(value, Source):
        return value
    if not (isinstance(value, Mapping) and is_table(value)):
        return Source(value)
    for key in value.keys() - {"file", *CHOICES}:
        raise InputError(f"unknown key beside `file`. {suggestion(key, CHOICES)}", str(key))
    source = Source(**value)
    if not (source.sheet is None or _is_name_or_place(source.sheet)):
        raise InputError(f"found {quoted(source.sheet)}, wanted a name or a place from 1", "sheet")
    columns = source.columns
    listed = isinstance(columns, list | tuple) and columns and all(map(_is_name_or_place, columns))
    if not (columns is None or listed):
        raise InputError(
            f"found {quoted(columns)}, wanted a list of names, or of places from 1, such as [2, 3]",
            "columns",
        )
    return source


def _is_name_or_place(value: object) -> bool:
    return isinstance(value, str | int) and not isinstance(value, bool)
