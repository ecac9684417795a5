"""How many households there are of each size."""

from typing import Any

import numpy as np

from epifate.arrays import Ints
from epifate.errors import InputError, quoted
from epifate.laws.spec import at, non_negative, whole
from epifate.tables.census import by_size, read_census
from epifate.tables.source import is_table

LARGEST_HOUSEHOLD = 100


def household_table(value: Any, is_scaled: bool) -> dict[int, float]:
    """By rising size. The entries are whole numbers, unless a `size` scales them."""
    if is_table(value):
        table, is_shares = read_census(value)
    elif hasattr(value, "items"):
        entries = [at(str(label), non_negative, entry) for label, entry in value.items()]
        table, is_shares = by_size([label for label, _ in value.items()], entries), False
    else:
        raise InputError(
            f"found {quoted(value)}, wanted the number of households of each size, such as "
            "{ 1 = 300, 2 = 350, 3 = 150 }, or the file of a census table"
        )
    if not any(table.values()):
        raise InputError("found no households with people in them, wanted at least one")
    if max(table) > LARGEST_HOUSEHOLD:
        raise InputError(
            f"found households of {max(table)}, wanted sizes from 1 to {LARGEST_HOUSEHOLD}. "
            "Larger units are better described as `groups`"
        )
    if is_scaled:
        return {size: float(entry) for size, entry in table.items()}
    if is_shares or any(entry % 1 for entry in table.values()):
        raise InputError(
            "found shares or fractions, wanted whole numbers of households. To use them as "
            "proportions, give the number of people as `size` too"
        )
    return {size: at(str(size), whole, entry) for size, entry in table.items()}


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
