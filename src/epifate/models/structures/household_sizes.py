"""How many households there are of each size."""

from typing import Any

import numpy as np

from epifate.arrays import Ints
from epifate.errors import InputError, quoted
from epifate.laws.spec import at, non_negative, whole

LARGEST_HOUSEHOLD = 100


def household_table(value: Any, is_scaled: bool) -> dict[int, float]:
    """By rising size. The entries are whole numbers, unless a `size` scales them."""
    if not hasattr(value, "items"):
        raise InputError(
            f"found {quoted(value)}, wanted the number of households of each size, such as "
            "{ 1 = 300, 2 = 350, 3 = 150 }, or the file of a census table"
        )
    table: dict[int, float] = {}
    for label, entry in value.items():
        size = _size(label)
        if size in table:
            raise InputError(f"found the size {size} twice, wanted each once")
        table[size] = at(str(label), non_negative if is_scaled else _count, entry)
    if not any(table.values()):
        raise InputError("found no households, wanted at least one")
    return dict(sorted(table.items()))


def _size(label: object) -> int:
    text = str(label).strip()
    if not (text.isdecimal() and len(text) < 10 and 1 <= int(text) <= LARGEST_HOUSEHOLD):
        raise InputError(
            f"found the size {quoted(label)}, wanted a whole number from 1 to {LARGEST_HOUSEHOLD}. "
            "Larger units are better described as `groups`"
        )
    return int(text)


def _count(value: object) -> int:
    if non_negative(value) % 1:
        raise InputError(
            f"found {quoted(value)}, wanted a whole number of households. For shares, give the "
            "number of people as `size` too"
        )
    return whole(value)


def whole_households(table: dict[int, float], people: int | None) -> tuple[Ints, Ints]:
    """The sizes that occur, and the number of each, in the table's proportions for `people`.

    Numbers are rounded down, and then up by the largest remainder while there is room. Those who
    are left live in the smallest households, or are dropped if they are too few to fill one.
    """
    sizes = np.array([size for size, entry in table.items() if entry], np.int64)
    wanted = np.array([table[size] for size in sizes.tolist()], float)
    if people is not None:
        wanted /= wanted.max()
        wanted *= people / (wanted @ sizes)
    counts = np.floor(wanted * (1 + 1e-14)).astype(np.int64)
    left = 0 if people is None else people - int(counts @ sizes)
    for k in np.argsort(counts - wanted, kind="stable"):
        if sizes[k] <= left:
            counts[k] += 1
            left -= int(sizes[k])
    counts[0] += max(left, 0) // sizes[0]
    return sizes[counts > 0], counts[counts > 0]
