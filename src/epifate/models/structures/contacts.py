"""Contact matrices: matched to their groups by label, and checked for balance."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from epifate.arrays import Floats
from epifate.errors import InputError, quoted, suggestion
from epifate.laws.spec import at, listed, non_negative, whole
from epifate.models.per_group import labelled
from epifate.tables.source import is_table

Rows = tuple[tuple[float, ...], ...]

# Survey matrices are noisy. Past this ratio, two counts of the same contacts deserve a look.
WIDE_RATIO = 1.5
MOST_SETTINGS = 20


def group_sizes(groups: Any) -> dict[str, int]:
    """The size of each group, from a table by label or from a file of labels and sizes."""
    if is_table(groups):
        from epifate.tables.groups import read_groups

        groups = read_groups(groups)
    return labelled(groups, whole)


def aligned(contacts: Any, groups: dict[str, int] | None) -> tuple[Rows, dict[str, int]]:
    """The rows of `contacts` in the order of the groups, which a table may itself supply."""
    if is_table(contacts):
        from epifate.tables.matrix import read_matrix

        table = read_matrix(contacts)
        if groups is None and table.rows and table.population is not None:
            groups = labelled(dict(zip(table.rows, table.population, strict=True)), whole)
        contacts = table.values
        if groups is not None and table.rows:
            order = [_positions(labels, list(groups)) for labels in (table.rows, table.columns)]
            contacts = table.values[np.ix_(*order)]
    if groups is None:
        raise InputError(
            "found no sizes for its groups, wanted `groups` or a table with a population column"
        )
    if hasattr(contacts, "items"):
        contacts = _rows_of_tables(contacts, list(groups))
    rows = listed(contacts, lambda row: listed(row, non_negative))
    if {len(rows), *map(len, rows)} != {len(groups)}:
        raise InputError(
            f"found {len(rows)} rows of length {', '.join(map(str, sorted({*map(len, rows)})))}, "
            f"wanted {len(groups)} of length {len(groups)}: a row and a column for each group"
        )
    return rows, groups


def aligned_settings(
    settings: Any, groups: dict[str, int] | None
) -> tuple[dict[str, Rows], dict[str, int] | None]:
    """`aligned` for each setting. Where there are no groups, a setting is one number."""
    if not (hasattr(settings, "items") and 0 < len(settings) <= MOST_SETTINGS):
        raise InputError(
            f"found {quoted(settings)}, wanted a table of 1 to {MOST_SETTINGS} contact matrices, "
            'such as { home = "home.csv", school = "school.csv" }'
        )
    found = {}
    for name, contacts in labelled(settings, lambda each: each).items():
        if isinstance(contacts, Real):
            contacts = [[at(name, non_negative, contacts)]]
        if groups is None and isinstance(contacts, list | tuple) and len(contacts) == 1:
            found[name] = at(name, aligned, contacts, {"": 1})[0]
        else:
            found[name], groups = at(name, aligned, contacts, groups)
    if groups is not None:
        found = {name: at(name, aligned, rows, groups)[0] for name, rows in found.items()}
    return found, groups


def _rows_of_tables(contacts: Any, groups: list[str]) -> list[list[object]]:
    table = labelled(contacts, lambda row: labelled(row, non_negative))
    _positions(list(table), groups)
    for label, row in table.items():
        at(label, _positions, list(row), groups)
    return [[table[source][target] for target in groups] for source in groups]


def _positions(labels: Sequence[str], groups: list[str]) -> list[int]:
    for label in labels:
        if label not in groups:
            raise InputError(f"{quoted(label)} is not in `groups`. {suggestion(label, groups)}")
    for group in groups:
        if labels.count(group) != 1:
            raise InputError(
                f"found the group {quoted(group)} {labels.count(group)} times, "
                "wanted it once among the rows and once among the columns"
            )
    return [labels.index(group) for group in groups]


def made_reciprocal(contacts: Floats, sizes: Floats) -> Floats:
    """The matrix whose total contacts between two groups are the mean of the two counts."""
    flows = sizes[:, None] * contacts
    balanced = (flows + flows.T) / 2
    return np.asarray(
        np.divide(balanced, sizes[:, None], where=sizes[:, None] > 0, out=contacts.copy())
    )


def imbalance_note(contacts: Floats, sizes: Floats, labels: Sequence[str]) -> str | None:
    """Words for a matrix in which `i` meets `j` far more often than `j` meets `i`."""
    present = np.outer(sizes > 0, sizes > 0)
    flows = sizes[:, None] * contacts * present
    excess = np.where(flows > WIDE_RATIO * flows.T, flows - flows.T, 0.0)
    if not excess.any():
        return None
    i, j = divmod(int(excess.argmax()), len(labels))
    note = (
        f"The contact matrix is not reciprocal: it counts {flows[i, j]:,.0f} contacts from "
        f"{quoted(labels[i])} to {quoted(labels[j])}, and {flows[j, i]:,.0f} the other way. "
        "It is used as given; `reciprocal = true` averages the two."
    )
    if _imbalance(sizes[:, None] * contacts.T * present) < _imbalance(flows) / 3:
        note += (
            " Its transpose balances far better: check that each row holds the contacts that "
            "one person of that row's group has."
        )
    return note


def _imbalance(flows: Floats) -> float:
    between = flows.sum() - flows.trace()
    return float(np.abs(flows - flows.T).sum() / between) if between else 0.0
