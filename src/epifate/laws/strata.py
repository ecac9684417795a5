"""Points that cover a cube more evenly than random ones."""

from functools import lru_cache

import numpy as np

from epifate.arrays import Floats


@lru_cache(maxsize=32)
def even_levels(count: int, sides: int) -> Floats:
    """`[point, side]`. Each side has the middles of `count` equal parts of (0, 1), once each.

    The sides are ordered by multiples of the powers of a generalised golden ratio.
    """
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / max(sides, 2))
    turns = np.outer(np.arange(count), ratio ** -np.arange(1, sides))
    ranks = np.column_stack([np.arange(count), ((turns + 0.5) % 1).argsort(0).argsort(0)])
    levels: Floats = (ranks + 0.5) / count
    levels.flags.writeable = False
    return levels
