"""The axes of answers: groups, in labelled pandas objects, and times. pandas loads on demand."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from epifate.arrays import Floats
from epifate.deferred import pd
from epifate.errors import InputError, quoted


def by_group(values: Floats, groups: Sequence[str], name: str) -> "pd.Series":
    return pd.Series(values, pd.Index(groups, name="group"), name=name, copy=True)


def table(
    values: Floats, rows: Sequence[str], columns: Sequence[str], axes: tuple[str, str | None]
) -> "pd.DataFrame":
    index, header = pd.Index(rows, name=axes[0]), pd.Index(columns, name=axes[1])
    return pd.DataFrame(values, index, header, copy=True)


def checked_times(times: ArrayLike) -> Floats:
    try:
        moments = np.atleast_1d(np.asarray(times, float))
    except (TypeError, ValueError):
        moments = np.array([np.nan])
    usable = moments.ndim == 1 and moments.size and np.isfinite(moments).all()
    if not (usable and moments[0] >= 0 and (np.diff(moments) >= 0).all()):
        raise InputError(
            f"found {quoted(times)}, wanted finite times from 0 on, none below the one before",
            "times",
        )
    return moments
