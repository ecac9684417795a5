"""Answers by group, as labelled pandas objects. pandas loads on the first of them."""

from collections.abc import Sequence

from epifate.arrays import Floats
from epifate.deferred import pd


def by_group(values: Floats, groups: Sequence[str], name: str) -> "pd.Series":
    return pd.Series(values, pd.Index(groups, name="group"), name=name, copy=True)


def table(
    values: Floats, rows: Sequence[str], columns: Sequence[str], axes: tuple[str, str | None]
) -> "pd.DataFrame":
    index, header = pd.Index(rows, name=axes[0]), pd.Index(columns, name=axes[1])
    return pd.DataFrame(values, index, header, copy=True)
