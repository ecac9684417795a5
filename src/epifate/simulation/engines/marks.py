"""A long row of bits that can be wiped at the cost of only the words that were set."""

from typing import NamedTuple

import numpy as np

from epifate.arrays import Ints
from epifate.jit import inlined


class Marks(NamedTuple):
    words: Ints
    log: Ints  # how many words are not 0, and then which

    @classmethod
    def empty(cls, bits: int) -> "Marks":
        words = bits // 64 + 1
        return cls(np.zeros(words, np.int64), np.zeros(words + 2, np.int64))


@inlined
def is_marked(marks: Marks, bit: int) -> bool:
    return bool((marks.words[bit >> 6] >> (bit & 63)) & 1)


@inlined
def mark(marks: Marks, bit: int) -> None:
    word, logged = marks.words[bit >> 6], marks.log[0]
    marks.log[logged + 1] = bit >> 6
    marks.log[0] = logged + (word == 0)
    marks.words[bit >> 6] = word | (1 << (bit & 63))


@inlined
def wipe(marks: Marks) -> None:
    for entry in range(marks.log[0]):
        marks.words[marks.log[entry + 1]] = 0
    marks.log[0] = 0
