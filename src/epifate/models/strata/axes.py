"""The strata of a model: their labels, and the indices that run over them."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifate.arrays import Ints
from epifate.errors import InputError, quoted, suggestion
from epifate.laws.frozen import frozen_property
from epifate.laws.spec import whole
from epifate.models.compartmental.keys import table_of
from epifate.models.compartmental.parser import NAME
from epifate.models.observation import RESERVED_NAMES
from epifate.tables.source import is_table

MOST_STRATA = 4
MOST_LABELS = 200_000
# Of one table, of the terms of one sum, and of the events of all the transitions.
MOST_ENTRIES = 10_000_000

# An index is the name of one that runs, or the position of one label.
Index = str | int
# The value of each running index, in each of some instances.
Instances = Mapping[str, Ints]

_INDEXED = re.compile(rf"\s*({NAME})\s*(?:\[([^\[\]]*)\])?\s*")
_ITEM = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([^,]*?))\s*(?:,|$)""")


def given_strata(value: object) -> dict[str, int | tuple[str, ...]]:
    """The key `strata`: for each a count, or labels from a list or a file."""
    strata = table_of(_labels, MOST_STRATA, value)
    for name in strata:
        if name in RESERVED_NAMES - {"group"} or name[-1].isdigit():
            why = "ends in a digit, as a second index does" if name[-1].isdigit() else "results use"
            raise InputError(f"found a name that {why}, wanted another", name)
    if not strata:
        raise InputError('found none, wanted labels such as town = ["north", "south"]')
    return strata


def _labels(value: Any) -> int | tuple[str, ...]:
    if is_table(value):
        from epifate.tables.by_label import read_labels

        value = read_labels(value)
    if isinstance(value, Mapping | bytes) or not isinstance(value, Iterable):
        return whole(value, 1, MOST_LABELS)
    labels = tuple(map(as_label, itertools.islice(value, MOST_LABELS + 1)))
    if not 0 < len(labels) <= MOST_LABELS:
        found = f"more than {MOST_LABELS:,}" if labels else "no"
        raise InputError(f"found {found} labels, wanted 1 to {MOST_LABELS:,}")
    seen: set[str] = set()
    for label in labels:
        if label in seen or not label or not label.isprintable():
            raise InputError(
                f"found {quoted(label)}{' twice' * (label in seen)}, wanted each label once, in "
                "printable characters"
            )
        seen.add(label)
    return labels


def as_label(value: object) -> str:
    """A whole number and its digits as text are the same label."""
    if isinstance(value, str):
        return value
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    raise InputError(f"found {quoted(value)}, wanted a label in quotes")


def split(text: str) -> tuple[str, tuple[str, ...]]:
    """`S[age, town]` as its name, and what stands in its brackets."""
    if not (found := _INDEXED.fullmatch(text)):
        raise InputError(f"found {quoted(text)}, wanted a name such as S or S[town]")
    if found[2] is None:
        return found[1], ()
    items = [item for item in _ITEM.finditer(found[2]) if item[0]]
    # Quotes are kept, as they make a label of what could be an index.
    return found[1], tuple(
        item[3] if item[3] is not None else f'"{item[1] or item[2]}"' for item in items
    )


def require_few(count: float, things: str) -> None:
    if count > MOST_ENTRIES:
        raise InputError(
            f"found {count:,.0f} {things}, wanted at most {MOST_ENTRIES:,}. Where each place meets "
            "only some others, give the matrix as a list of pairs, and multiply by it"
        )


@dataclass(frozen=True, eq=False)
class Axes:
    """The labels of each stratum. A stratum that is only a count has those from 1 up."""

    labels: Mapping[str, tuple[str, ...]]

    @classmethod
    def of(cls, strata: Mapping[str, int | tuple[str, ...]]) -> "Axes":
        return cls(
            {
                name: tuple(map(str, range(1, each + 1))) if isinstance(each, int) else each
                for name, each in strata.items()
            }
        )

    @frozen_property
    def positions(self) -> dict[str, dict[str, int]]:
        return {name: {x: k for k, x in enumerate(each)} for name, each in self.labels.items()}

    def stratum_of(self, index: str) -> str | None:
        """`town` for `town`, `town2` and so on. A mark after `'` sets a sum's own index apart."""
        name = index.partition("'")[0].rstrip("0123456789")
        return name if name in self.labels else None

    def strata_of(self, indices: Iterable[str]) -> tuple[str, ...]:
        return tuple(self.stratum_of(index) or index for index in indices)

    def shape(self, indices: Iterable[str]) -> tuple[int, ...]:
        return tuple(len(self.labels[name]) for name in self.strata_of(indices))

    def size(self, indices: Iterable[str]) -> int:
        return math.prod(self.shape(indices))

    def position(self, stratum: str, label: object) -> int:
        if (found := self.positions[stratum].get(as_label(label))) is None:
            known = self.labels[stratum]
            is_count = known[0] == "1" and known[-1] == str(len(known))
            hint = f"Those run from 1 to {len(known)}." if is_count else None
            raise InputError(
                f"{quoted(label)} is not a label of {stratum}. "
                f"{hint or suggestion(label, known[:5000])}"
            )
        return found

    def declared(self, key: str) -> tuple[str, tuple[str, ...]]:
        """The name and the indices in a key such as `C[town, town2]`."""
        name, indices = split(key)
        for k, index in enumerate(indices):
            if "'" in index or self.stratum_of(index) is None:
                raise InputError(
                    f"found {quoted(index)} in the brackets, wanted a stratum. "
                    f"{suggestion(index, self.labels)} Give one label's value in a table, as in "
                    "{ north = 5 }"
                )
            if index in indices[:k]:
                raise InputError(f"found {index} twice, wanted {index} and {index}2")
        return name, indices

    def indices(
        self, name: str, written: Sequence[str], strata: Sequence[str]
    ) -> tuple[Index, ...]:
        """What is `written` in the brackets of something that has these `strata`."""
        wanted = f"{name}[{', '.join(running(strata))}]" if strata else name
        found = f"{name}[{', '.join(written)}]" if written else name
        own = [None if "'" in item else self.stratum_of(item) for item in written]
        if len(written) != len(strata) or any(
            a not in (None, b) and item not in self.positions[b]
            for a, b, item in zip(own, strata, written, strict=True)
        ):
            hint = ". A total is a sum over a second index" * (not written)
            raise InputError(f"found {quoted(found)}, wanted {wanted}{hint}")
        return tuple(
            item
            if a == b and (item == b or item not in self.positions[b])
            else _at_label(self, b, item)
            for a, b, item in zip(own, strata, written, strict=True)
        )

    def every(self, indices: Sequence[str]) -> dict[str, Ints]:
        """All the combinations of these indices, with the last running fastest."""
        require_few(self.size(indices), f"combinations of {' and '.join(plain(indices))}")
        grid = np.indices(self.shape(indices)).reshape(len(indices), self.size(indices))
        return dict(zip(indices, grid, strict=True))

    def flat(
        self, strata: Sequence[str], indices: Sequence[Index], instances: Instances, count: int
    ) -> Ints:
        """The place of each instance in a flattened array over `strata`."""
        places = np.zeros(count, np.int64)
        for length, index in zip(self.shape(strata), indices, strict=True):
            places = places * length + (instances[index] if isinstance(index, str) else index)
        return places

    def labels_at(self, strata: Sequence[str], place: int) -> list[str]:
        positions = np.unravel_index(place, self.shape(strata)) if strata else ()
        return [self.labels[name][k] for name, k in zip(strata, positions, strict=True)]

    def combined(self, indices: Sequence[str]) -> Iterator[tuple[str, ...]]:
        """The labels of each combination, in the order of `every`."""
        return itertools.product(*(self.labels[name] for name in self.strata_of(indices)))


def _at_label(axes: Axes, stratum: str, item: str) -> int:
    if re.fullmatch(rf"{re.escape(stratum)}\d*\s*[-+]\s*\d+", item):
        raise InputError(
            f"found {quoted(item)}, wanted an index or a label. For a step to the next "
            f"{stratum}, use {stratum}2, and multiply the rate by a matrix of such pairs"
        )
    return axes.position(stratum, item.strip('"'))


def running(strata: Sequence[str]) -> tuple[str, ...]:
    """The usual indices over these strata: `town`, and `town2` where it comes again."""
    return tuple(
        name + (str(again + 1) if (again := strata[:k].count(name)) else "")
        for k, name in enumerate(strata)
    )


def plain(indices: Iterable[str]) -> list[str]:
    """The indices as the user wrote them."""
    return [index.partition("'")[0] for index in indices]
