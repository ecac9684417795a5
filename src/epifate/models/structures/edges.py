"""From the ways in which a user may give a contact graph to a `Graph`.

An edge has no direction. A loop is dropped, and so is an edge of weight 0; their people stay.
A pair that is listed several times is one edge, and its weights add up. A list that gives every
edge once in each direction, with equal weights, gives each edge once.
"""

import numbers
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.caveats import caveat
from epifate.deferred import pd
from epifate.errors import DataWarning, InputError, quoted
from epifate.laws.spec import at, non_negative
from epifate.models.structures.graph import LARGEST_WEIGHT, MOST_NODES, Graph, Labels
from epifate.tables.source import is_table


def as_graph(edges: Any, weight: str | None = None) -> Graph:
    """`edges` is a path, a DataFrame, a NetworkX graph, a sparse matrix or a list of pairs."""
    if is_table(edges):
        from epifate.tables.edges import read_edges

        table = read_edges(edges, weight)
        return _from_labels(table.sources, table.targets, table.weights, table.isolated)
    if hasattr(edges, "is_directed") and hasattr(edges, "nodes"):
        return _from_networkx(edges, weight)
    if weight is not None:
        raise InputError(
            f"found no columns or attributes, among which `weight` could name {quoted(weight)}. "
            "Leave `weight` out: a matrix's entries and a triple's third entry are weights"
        )
    if isinstance(edges, Graph):
        return edges
    if hasattr(edges, "tocoo"):
        return _from_matrix(edges)
    return Graph.unpacked(edges) if isinstance(edges, dict) else _from_rows(edges)


def _from_networkx(graph: Any, weight: str | None) -> Graph:
    if graph.is_directed():
        raise InputError("found a directed graph, wanted an undirected one: use `to_undirected()`")
    position = {node: index for index, node in enumerate(graph.nodes)}
    rows = list(graph.edges(data=weight or False))
    weights = None
    if weight:
        if bare := next((row[:2] for row in rows if row[2] is None), None):
            raise InputError(f"found no {quoted(weight)} on the edge {quoted(bare)}")
        weights = np.array([at(weight, non_negative, row[2]) for row in rows])
    sources, targets = (np.array([position[row[end]] for row in rows], np.int64) for end in (0, 1))
    return _simple(len(position), sources, targets, weights, _names(list(position)))


def _from_matrix(matrix: Any) -> Graph:
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind == "c":
        raise InputError(f"found a matrix of shape {matrix.shape}, wanted a real, square one")
    entries = matrix.tocoo(copy=True).astype(float)
    _require_weights(entries.data)
    entries.eliminate_zeros()
    rows, columns = entries.row.astype(np.int64), entries.col.astype(np.int64)
    if (rows < columns).any() and (rows > columns).any():
        if abs(entries - entries.T).max() > 1e-12 * entries.data.max():
            raise InputError(
                "found a matrix that is neither symmetric nor triangular, wanted edges without "
                "direction, such as those of `matrix + matrix.T`"
            )
        entries.data[rows > columns] = 0
    kept = entries.data > 0
    return _simple(matrix.shape[0], rows[kept], columns[kept], entries.data[kept], None)


def _from_rows(rows: Any) -> Graph:
    wanted = "a pair such as [1, 2], or a pair and a weight"
    if isinstance(rows, np.ndarray) and rows.dtype.kind in "iu" and rows.shape[1:] == (2,):
        return _from_labels(rows[:, 0], rows[:, 1], None, ())
    if not _is_list(rows):
        raise InputError(
            f"found {quoted(rows)}, wanted the path of an edge list, a DataFrame, a list of pairs, "
            "a NetworkX graph or a sparse matrix"
        )
    rows = list(rows)
    for index, row in enumerate(rows):
        if not _is_list(row) or len(row) not in (2, 3):
            raise InputError(f"found {quoted(row)}, wanted {wanted}", (index,))
        if len(row) != len(rows[0]):
            raise InputError("wanted a weight on every edge or on none", (index,))
    sources, targets, *rest = zip(*rows, strict=True) if rows else ((), ())
    weights = [at(index, non_negative, w) for index, w in enumerate(rest[0])] if rest else None
    return _from_labels(sources, targets, weights, ())


def _is_list(value: object) -> bool:
    sized = isinstance(value, Collection) and getattr(value, "ndim", 1) > 0
    return sized and (hasattr(value, "isdisjoint") or not isinstance(value, str | bytes | Mapping))


def _from_labels(sources: Any, targets: Any, weights: Any, isolated: Any) -> Graph:
    """Whole-number labels are sorted, and others keep the order in which they first come."""
    columns = [
        column if isinstance(column, np.ndarray) else np.fromiter(column, object, len(column))
        for column in (sources, targets, isolated)
        if len(column)
    ]
    if not columns:
        raise InputError("found no edges, wanted at least one. For none, give `degrees = 0`")
    try:
        codes, distinct = pd.factorize(np.concatenate(columns))
    except TypeError:
        raise InputError("found a list as a person's label, wanted a number or text") from None
    if codes.min() < 0:
        raise InputError("found an edge with an empty end, wanted two labels")
    names = _names(distinct.tolist())
    if names and isinstance(names[0], int):
        order = np.argsort(np.array(names))
        codes, names = np.argsort(order)[codes], _names(sorted(names))
    count = len(sources)
    values = None if weights is None else np.asarray(weights, float)
    return _simple(len(distinct), codes[:count], codes[count : 2 * count], values, names)


def _names(labels: Sequence[Any]) -> Labels | None:
    """All whole numbers, or else all text, so that a file can hold them."""
    if set(map(type, labels)) != {int}:
        if not all(isinstance(label, numbers.Real) and label % 1 == 0 for label in labels):
            return tuple(map(str, labels))
        labels = [int(label) for label in labels]
    return None if labels == list(range(len(labels))) else tuple(labels)


def _require_weights(weights: Floats) -> None:
    wrong = weights[~((weights >= 0) & (weights <= LARGEST_WEIGHT))]
    if wrong.size:
        raise InputError(f"found the weight {wrong[0]:g}, wanted 0 to {LARGEST_WEIGHT:g}")


def _simple(
    people: int, sources: Ints, targets: Ints, weights: Floats | None, labels: Labels | None
) -> Graph:
    if not 0 < people <= MOST_NODES:
        raise InputError(f"found {people:,} people, wanted 1 to {MOST_NODES:,}")
    values = np.ones(sources.size) if weights is None else weights
    _require_weights(values)
    loops = np.count_nonzero(sources == targets)
    kept = (sources != targets) & (values > 0)
    sources, targets, values = sources[kept], targets[kept], values[kept]
    keys = np.minimum(sources, targets) * people + np.maximum(sources, targets)
    pairs, edge = np.unique(keys, return_inverse=True)
    forth = np.bincount(edge, values * (sources < targets), pairs.size)
    back = np.bincount(edge, values * (sources > targets), pairs.size)
    mirrored = pairs.size > 0 and np.allclose(forth, back, rtol=1e-12, atol=0)
    repeats = keys.size // (2 if mirrored else 1) - pairs.size
    _note_adjustments(int(loops), repeats, weights is not None)
    totals = np.asarray(forth if mirrored else forth + back, float)
    _require_weights(totals)
    weighted = weights is not None and np.any(totals != 1)
    low, high = (end.astype(np.int32) for end in np.divmod(pairs, people))
    return Graph(people, low, high, totals if weighted else None, labels)


def _note_adjustments(loops: int, repeats: int, weighted: bool) -> None:
    notes = []
    if loops:
        notes.append(f"Edges from a person to the same person are left out: found {loops:,}.")
    if repeats:
        meaning = "with the sum of its weights" if weighted else "however often it is listed"
        notes.append(f"A pair of people is one edge, {meaning}: found {repeats:,} listed again.")
    if notes:
        caveat(" ".join(notes), DataWarning)
