"""A given contact graph, and the compact text in which a scenario holds it whole."""

import base64
import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epifate.arrays import Floats, Ints
from epifate.errors import InputError, quoted, suggestion
from epifate.laws.frozen import frozen, frozen_property
from epifate.laws.spec import whole

MOST_NODES = 10**8
LARGEST_WEIGHT = 1e12

Indices = NDArray[np.int32]
Labels = tuple[int | str, ...]


class Encoded(str):
    """Base64 text, which needs no escapes in a file."""


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """An undirected graph on the people `0 .. people - 1`, without loops or repeated edges.

    Edge `e` joins `sources[e] < targets[e]`, and the edges are sorted. `labels` are the user's
    names for the people, or None where those are their numbers.
    """

    people: int
    sources: Indices
    targets: Indices
    weights: Floats | None = None
    labels: Labels | None = None

    def __post_init__(self) -> None:
        frozen(self)

    @frozen_property
    def degrees(self) -> Ints:
        ends = np.concatenate([self.sources, self.targets])
        return np.asarray(np.bincount(ends, minlength=self.people), np.int64)

    def label(self, person: int) -> int | str | None:
        """The user's name for a person. Those whom only `size` adds have none."""
        if person >= self.people:
            return None
        return person if self.labels is None else self.labels[person]

    def person(self, label: int | str) -> int:
        """`label` undone. A whole number and its digits as text are the same label."""
        if self.labels is not None and str(label) in self._places:
            return self._places[str(label)]
        digits = str(label)
        if self.labels is None and digits.isdecimal() and int(digits[:20]) < self.people:
            return int(digits)
        known = [str(self.label(person)) for person in range(min(self.people, 5000))]
        raise InputError(f"{quoted(label)} is not in the graph. {suggestion(label, known)}")

    @cached_property
    def _places(self) -> dict[str, int]:
        return {str(label): person for person, label in enumerate(self.labels or ())}

    @frozen_property
    def packed(self) -> dict[str, Any]:
        """How many edges start at each person, and where they end, in as few bytes as fit."""
        counts = np.bincount(self.sources, minlength=self.people)
        table = {"people": self.people, "counts": _pack(counts), "partners": _pack(self.targets)}
        if self.weights is not None:
            table["weights"] = _encode(self.weights.astype("<f8").tobytes())
        if self.labels is not None:
            table["labels"] = _encode(json.dumps(self.labels, separators=(",", ":")).encode())
        return table

    @classmethod
    def unpacked(cls, table: Mapping[str, Any]) -> "Graph":
        try:
            return _unpacked(**table)
        except (TypeError, ValueError, RecursionError):
            raise InputError(
                "found a table that is not a graph as `epifate.save` packs it, wanted the path "
                "of an edge list or a list of pairs"
            ) from None

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Graph) and self.packed == other.packed)

    def __hash__(self) -> int:
        return hash((self.people, self.sources.size))

    def __reduce__(self) -> tuple[Any, ...]:
        return Graph, tuple(getattr(self, field.name) for field in fields(self))

    def __repr__(self) -> str:
        kind = "edges" if self.weights is None else "weighted edges"
        return f"<graph of {self.people:,} people and {self.sources.size:,} {kind}>"


def _encode(data: bytes) -> Encoded:
    return Encoded(base64.b64encode(data), "ascii")


def _pack(numbers: Ints | Indices) -> Encoded:
    width = max(1, (int(numbers.max(initial=0)).bit_length() + 7) // 8)
    digits = numbers.astype("<u4").view(np.uint8).reshape(-1, 4)
    return _encode(b"".join(digits[:, place].tobytes() for place in range(width)))


def _unpack(text: str, count: int) -> Ints:
    data = np.frombuffer(base64.b64decode(text, validate=True), np.uint8)
    if not count <= data.size <= 4 * count:
        raise ValueError
    numbers = np.zeros(count, np.int64)
    for place, digits in enumerate(data.reshape(-1, count) if count else ()):
        numbers |= digits.astype(np.int64) << 8 * place
    return numbers


def _unpacked(
    people: int, counts: str, partners: str, weights: str | None = None, labels: str | None = None
) -> Graph:
    people = whole(people, 1, MOST_NODES)
    starting = _unpack(counts, people)
    targets = _unpack(partners, int(starting.sum()))
    sources = np.repeat(np.arange(people), starting)
    sound = np.all((sources < targets) & (targets < people))
    sound &= np.all(np.diff(sources * people + targets) > 0)
    values, names = None, None
    if weights is not None:
        values = np.frombuffer(base64.b64decode(weights), "<f8").reshape(targets.shape).copy()
        sound &= np.all((values > 0) & (values <= LARGEST_WEIGHT))
    if labels is not None:
        names = tuple(json.loads(base64.b64decode(labels)))
        sound &= len(names) == people and set(map(type, names)) <= {int, str}
    if not sound:
        raise ValueError
    return Graph(people, sources.astype(np.int32), targets.astype(np.int32), values, names)
