"""Streams of random bits: one for each seed, run and lane, with no global state.

The generator is xoshiro256++ (Blackman and Vigna), of period 2^256 - 1. A stream is its four
words of state, in an array that the caller owns.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from epifate.jit import inlined

Stream = NDArray[np.uint64]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def new_stream() -> Stream:
    """Room for a stream. `start_stream` must fill it before the first draw."""
    return np.zeros(4, np.uint64)


@inlined
def start_stream(stream: Stream, seed: int, run: int, lane: int) -> None:
    """Go to the start of the stream `(seed, run, lane)`. Lane 0 drives a run.

    Every step can be undone, so different keys give different states, none of them all zero.
    After two rounds every word depends on every bit of the key.
    """
    a = _scrambled(np.uint64(seed) + _GOLDEN)
    b = _scrambled(np.uint64(run) + a)
    c = _scrambled(np.uint64(lane) + b)
    d = _scrambled(_GOLDEN + c)
    stream[0] = a = _scrambled(a + d)
    stream[1] = b = _scrambled(b + a)
    stream[2] = c = _scrambled(c + b)
    stream[3] = _scrambled(d + c)


@inlined
def bits(stream: Stream) -> np.uint64:
    """The next 64 random bits."""
    a, b, c, d = stream[0], stream[1], stream[2], stream[3]
    drawn = _rotated(a + d, 23) + a
    c ^= a
    d ^= b
    stream[0] = a ^ d
    stream[1] = b ^ c
    stream[2] = c ^ (b << np.uint64(17))
    stream[3] = _rotated(d, 45)
    return np.uint64(drawn)


@inlined
def uniform(stream: Stream) -> float:
    """Uniform between 0 and 1, and never either."""
    return unit_of(bits(stream))


@inlined
def unit_of(word: np.uint64) -> float:
    """The top 52 bits of `word`, as the middle of one of 2^52 equal parts of (0, 1)."""
    return float(np.int64(word >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def below(stream: Stream, n: int) -> int:
    """Uniform on `0 .. n - 1` for `n ≥ 1`, without bias (Lemire's multiply and reject)."""
    span = np.uint64(n)
    while True:
        word = bits(stream)
        low = word * span
        if low >= span or low >= (np.uint64(0) - span) % span:
            return int(_high_product(word, span))


@inlined
def _rotated(word: np.uint64, by: int) -> np.uint64:
    return (word << np.uint64(by)) | (word >> np.uint64(64 - by))


@inlined
def _scrambled(word: np.uint64) -> np.uint64:
    """The one-to-one output function of SplitMix64."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


def _typed_high_product(_: Any, left: Any, right: Any) -> Any:
    """The upper half of a 128-bit product, for which numba has no operator."""

    def emit(_: Any, builder: Any, __: Any, words: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(word, wide) for word in words))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.int64(types.uint64, types.uint64), emit


_high_product = intrinsic(_typed_high_product)
