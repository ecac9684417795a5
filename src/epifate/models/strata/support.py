"""The combinations of indices at which an expression can be other than 0.

A matrix that is mostly zeros then costs only its entries, in a sum and in a move alike.
"""

from collections.abc import Sequence

import numpy as np

from epifate.arrays import Ints
from epifate.models.compartmental.expressions import Call, Expression, Number
from epifate.models.strata.axes import Axes, plain, require_few
from epifate.models.strata.language import Entry, Sum

# The value of each of some indices, in each of some combinations. With no indices, it is all.
Combinations = dict[str, Ints]


def combinations(axes: Axes, factors: Sequence[Expression], indices: Sequence[str]) -> Combinations:
    """Those of `indices` at which no factor is surely 0, with the last index running fastest."""
    found: Combinations = {}
    for factor in factors:
        found = _joined(axes, found, _support(axes, factor))
    if missing := [index for index in indices if index not in found]:
        require_few(count_of(found) * axes.size(missing), _things(indices))
        found = _joined(axes, found, axes.every(missing))
    order = np.argsort(keys_of(axes, found, indices))
    return {index: found[index][order] for index in indices}


def count_of(found: Combinations) -> int:
    return next(iter(found.values())).size if found else 1


def keys_of(axes: Axes, found: Combinations, indices: Sequence[str]) -> Ints:
    """One number for each combination, that tells it apart by these indices."""
    return axes.flat(indices, indices, found, count_of(found))


def _things(indices: Sequence[str]) -> str:
    return f"combinations of {' and '.join(plain(indices))}"


def _support(axes: Axes, tree: Expression) -> Combinations:
    if isinstance(tree, Entry):
        return _of_entry(axes, tree)
    if not isinstance(tree, Call) or isinstance(tree, Sum):
        return {}
    x, y = tree.arguments[0], tree.arguments[-1]
    if tree.operation == "*":
        return _joined(axes, _support(axes, x), _support(axes, y))
    if tree.operation in ("+", "-"):
        return _united(axes, _support(axes, x), _support(axes, y))
    is_power = tree.operation == "^" and isinstance(y, Number) and y.value > 0
    return _support(axes, x) if is_power or tree.operation in ("/", "neg", "sqrt", "abs") else {}


def _of_entry(axes: Axes, entry: Entry) -> Combinations:
    if entry.table is None or not entry.table.is_sparse:
        return {}
    places = entry.table.places[entry.table.numbers != 0]
    found: Combinations = {}
    kept = np.ones(places.size, bool)
    columns = np.unravel_index(places, axes.shape(entry.table.strata))
    for index, column in zip(entry.indices, columns, strict=True):
        kept &= column == (found.setdefault(index, column) if isinstance(index, str) else index)
    return {index: column[kept] for index, column in found.items()}


def _joined(axes: Axes, left: Combinations, right: Combinations) -> Combinations:
    """Every pair of one from each that agrees in the indices that they share."""
    if not (left and right):
        return left or right
    shared = [index for index in left if index in right]
    keys, wanted = keys_of(axes, right, shared), keys_of(axes, left, shared)
    order = np.argsort(keys, kind="stable")
    first, end = (keys[order].searchsorted(wanted, side) for side in ("left", "right"))
    require_few((counts := end - first).sum(), _things(list(left | right)))
    rows = np.arange(wanted.size).repeat(counts)
    partners = order[np.arange(rows.size) + (first - (counts.cumsum() - counts))[rows]]
    return {k: v[rows] for k, v in left.items()} | {k: v[partners] for k, v in right.items()}


def _united(axes: Axes, left: Combinations, right: Combinations) -> Combinations:
    """All that is in either, by the indices that they share."""
    shared = [index for index in left if index in right]
    both = {index: np.r_[left[index], right[index]] for index in shared}
    firsts = np.unique(keys_of(axes, both, shared), return_index=True)[1]
    return {index: column[firsts] for index, column in both.items()}
