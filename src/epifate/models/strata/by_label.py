"""A parameter or a starting count that differs between strata."""

import base64
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.laws.frozen import frozen
from epifate.models.compartmental.time_table import TimeTable
from epifate.models.strata.axes import Axes
from epifate.models.structures.graph import Encoded

# A larger table is saved as one packed text, and its entries have no names of their own.
MOST_NAMED = 20_000
# Each different expression in a table adds to the rates of every stratum.
MOST_EXPRESSIONS = 20
DEFAULT, PACKED, PAIRS = "default", "packed", "pairs"

Value = float | str | TimeTable


@dataclass(frozen=True, eq=False, repr=False)
class ByLabel:
    """`numbers` stand at the rising `places` of a flattened array over `strata`.

    `written` has the places that hold an expression or a table over time. The rest have `default`.
    """

    axes: Axes
    strata: tuple[str, ...]
    places: Ints
    numbers: Floats
    written: Mapping[int, str | TimeTable] = field(default_factory=dict)
    default: Value = 0.0

    def __post_init__(self) -> None:
        frozen(self)

    @property
    def is_sparse(self) -> bool:
        """Whether it is a matrix whose zeros leave out the terms and the events that it scales."""
        return len(self.strata) > 1 and self.default == 0 and not self.written

    @property
    def has_names(self) -> bool:
        return self.places.size <= MOST_NAMED

    def at(self, places: Ints) -> Floats:
        """The numbers, with 0 in place of what is `written`."""
        default = self.default if isinstance(self.default, float) else 0.0
        found = np.minimum(self.places.searchsorted(places), self.places.size - 1)
        if not self.places.size:
            values = np.full(places.shape, default)
        else:
            values = np.where(self.places[found] == places, self.numbers[found], default)
        return (
            np.where(np.isin(places, list(self.written)), 0.0, values) if self.written else values
        )

    def entries(self) -> Iterator[tuple[list[str], float]]:
        """The labels and the value of each number."""
        columns = np.unravel_index(self.places, self.axes.shape(self.strata))
        labels = [
            [self.axes.labels[name][k] for k in column.tolist()]
            for name, column in zip(self.strata, columns, strict=True)
        ]
        return zip(map(list, zip(*labels, strict=True)), self.numbers.tolist(), strict=True)

    def rewritten(self, change: Callable[[Any], Any]) -> "ByLabel":
        """With each expression and each table over time changed."""
        written = {place: change(each) for place, each in self.written.items()}
        return replace(self, written=written, default=change(self.default))

    def as_scenario(self) -> dict[str, Any]:
        """Tables by label, one inside the other."""
        table: dict[str, Any] = {} if self.has_names else {PACKED: self._packed}
        texts = ((self.axes.labels_at(self.strata, k), each) for k, each in self.written.items())
        for (*outer, last), value in [*(self.entries() if self.has_names else ()), *texts]:
            inner = table
            for label in outer:
                inner = inner.setdefault(label, {})
            inner[last] = value
        is_whole = self.places.size + len(self.written) == self.axes.size(self.strata)
        is_implied = is_whole or (self.default == 0 and len(self.strata) > 1 and table)
        return table if is_implied else table | {default_key(self.axes, self.strata): self.default}

    @cached_property
    def _packed(self) -> Encoded:
        gaps = np.diff(self.places, prepend=0).astype("<i8")
        data = gaps.tobytes() + self.numbers.astype("<f8").tobytes()
        head = np.array(
            [*self.axes.shape(self.strata), checksum(self.axes, self.strata)], "<i8"
        ).tobytes()
        return Encoded(base64.b64encode(zlib.compress(head + data, 1)), "ascii")

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, ByLabel)
            and (self.strata, self.written, self.default)
            == (other.strata, other.written, other.default)
            and np.array_equal(self.places, other.places)
            and np.array_equal(self.numbers, other.numbers)
        )

    def __hash__(self) -> int:
        return hash((self.strata, self.places.size))

    def __repr__(self) -> str:
        if self.places.size <= 20:
            return repr(self.as_scenario())
        return f"<{self.places.size:,} values by {' and '.join(self.strata)}>"


def default_key(axes: Axes, strata: Sequence[str]) -> str:
    """A label may be called `default` too."""
    key = DEFAULT
    while key in axes.positions[strata[0]]:
        key += "_"
    return key


def checksum(axes: Axes, strata: Sequence[str]) -> int:
    return zlib.crc32(repr([axes.labels[name] for name in strata]).encode())
