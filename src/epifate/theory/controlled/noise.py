"""The numbers that perturb a path.

They are one fixed table, so an answer is the same every time.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from epifate.arrays import Floats, Ints
from epifate.jit import apart, inner

_SIZE = 2**16
# From this mean on, a count is taken as normal.
_NORMAL_FROM = 20


class Noise(NamedTuple):
    """Even quantiles of the uniform and the normal law, which each path reads in its own order."""

    uniforms: Floats
    normals: Floats
    place: Ints


@cache
def _tables() -> tuple[Floats, Floats]:
    uniforms = (np.arange(_SIZE) + 0.5) / _SIZE
    return uniforms, special.ndtri(uniforms)


def new_noise() -> Noise:
    return Noise(*_tables(), np.zeros(1, np.int64))


@inner
def start_path(noise: Noise, path: int) -> None:
    noise.place[0] = (path + 1) * 0x2545F4914F6CDD1D


@inner
def _next(noise: Noise) -> int:
    """The top bits of Knuth's congruential sequence, mixed once more."""
    word = noise.place[0] = noise.place[0] * 6364136223846793005 + 1442695040888963407
    return int(((word ^ (word >> 29)) * 0x2545F4914F6CDD1D >> 48) & (_SIZE - 1))


@inner
def uniform(noise: Noise) -> float:
    return float(noise.uniforms[_next(noise)])


@inner
def normal(noise: Noise) -> float:
    return float(noise.normals[_next(noise)])


@inner
def count(noise: Noise, trials: float, chance: float, spread: float) -> float:
    """Binomial, but that `trials` need not be whole.

    A large one has `spread` times the variance.
    """
    mean = trials * chance
    if not mean > 0 or chance >= 1:
        return max(mean, 0.0)
    if min(mean, trials - mean) >= _NORMAL_FROM:
        return math.floor(mean + math.sqrt(mean * (1 - chance) * spread) * normal(noise) + 0.5)
    if chance > 0.5:
        return trials - _few(uniform(noise), trials, 1 - chance)
    return _few(uniform(noise), trials, chance)


@apart
def _few(share: float, trials: float, chance: float) -> float:
    if share < 1 - max(trials, 1) * chance:
        return 0.0
    term, found = math.exp(trials * math.log1p(-chance)), 0.0
    while share > term > 0 and found < trials:
        share -= term
        term *= (trials - found) / (found + 1) * chance / (1 - chance)
        found += 1
    return min(found, trials)


@inner
def mean_factor(noise: Noise, cases: float, variance: float) -> float:
    """The mean of so many gamma factors of mean 1, by Wilson and Hilferty's cube."""
    if not (variance > 0 and cases > 0):
        return 1.0
    shape, scale = cases / variance, 1.0
    for _ in range(2 * (shape < 2)):
        scale *= uniform(noise) ** (1 / shape) * (shape + 1) / shape
        shape += 1
    return float(scale * max(1 - 1 / (9 * shape) + normal(noise) / (3 * math.sqrt(shape)), 0) ** 3)


@inner
def index(noise: Noise, weights: Floats) -> int:
    """By weights that sum to 1."""
    share, found = uniform(noise) - weights[0], 0
    while share > 0 and found + 1 < weights.size:
        found += 1
        share -= weights[found]
    return found
