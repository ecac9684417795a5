"""CSV that a spreadsheet opens without running any of it."""

import os
from typing import IO

from epifate.deferred import pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "＝", "＋", "－", "＠")


def write_csv(
    frame: "pd.DataFrame", target: str | os.PathLike[str] | IO[str], header: bool = True
) -> None:
    """Write the columns, without the index. Text that could be a formula gets an apostrophe.

    A path is overwritten. To add chunks, pass an open file, and `header=False` after the first.
    """
    guarded = frame.copy(deep=False)
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufcmM":
            guarded.isetitem(place, frame.iloc[:, place].astype(object).map(_guarded))
    guarded.columns = [_guarded(name) for name in frame.columns]
    guarded.to_csv(target, header=header, index=False, lineterminator="\n", encoding="utf-8")


def _guarded(value: object) -> object:
    if not isinstance(value, str):
        return value
    # A bare carriage return is written unquoted, and would start a row of its own.
    text = value.replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if value.lstrip(" \n").startswith(_FORMULA_STARTS) else text
