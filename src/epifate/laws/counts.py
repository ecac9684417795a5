"""The laws of a count, such as the number of neighbours that a person has in a network."""

import math
import numbers
from abc import abstractmethod
from collections.abc import Collection, Mapping
from typing import Annotated, ClassVar

import numpy as np
from pydantic import BeforeValidator, PlainValidator

from epifate.arrays import Floats
from epifate.errors import InputError, quoted
from epifate.laws.frozen import frozen_property
from epifate.laws.spec import (
    AS_WRITTEN,
    Named,
    NonNegative,
    Positive,
    named_law,
    number,
    probabilities,
    whole,
)

LARGEST_COUNT = 100_000

# An unbounded law ends where the rest holds this share of its second moment.
NEGLIGIBLE_TAIL = 1e-16


class CountLaw(Named):
    """A named law on 0, 1, 2, ..."""

    @abstractmethod
    def _log_weights(self, counts: Floats) -> Floats:
        """The logarithm of the pmf at `counts = 0, 1, 2, ...`, up to a constant."""

    def _check(self) -> None:
        if self.pmf.size > LARGEST_COUNT + 1:
            raise InputError(
                f"found a law whose tail reaches past {LARGEST_COUNT:,}, wanted a shorter one"
            )

    @frozen_property
    def pmf(self) -> Floats:
        """The probabilities from 0, as far as they matter in double precision."""
        for length in (256, 4096, 2 * LARGEST_COUNT):
            counts = np.arange(length, dtype=float)
            with np.errstate(divide="ignore", over="ignore"):
                logs = self._log_weights(counts)
            weights = np.exp(logs - logs.max())
            tail = np.cumsum((weights * counts * (counts - 1))[::-1])[::-1]
            kept = max(2, int(np.sum(tail > NEGLIGIBLE_TAIL * tail[0])))
            if kept <= length // 2:
                break
        return np.asarray(weights[:kept] / weights[:kept].sum())


class Poisson(CountLaw):
    """The Poisson law with the given `mean`: the degrees of an Erdős-Rényi graph."""

    law: ClassVar[str] = "poisson"
    mean: NonNegative

    def _log_weights(self, counts: Floats) -> Floats:
        return np.asarray(np.r_[0.0, np.cumsum(np.log(self.mean / counts[1:]))])


class NegativeBinomial(CountLaw):
    """The law with the given `mean`, and either `sd` or the variance `mean + mean²/dispersion`."""

    law: ClassVar[str] = "negative-binomial"
    mean: Positive
    dispersion: Positive | None = None
    sd: Positive | None = None

    def _check(self) -> None:
        if (self.dispersion is None) == (self.sd is None):
            found = "neither `dispersion` nor" if self.sd is None else "both `dispersion` and"
            raise InputError(f"found {found} `sd`, wanted exactly one beside `mean`")
        if self.sd is not None and self.sd * self.sd <= self.mean:
            raise InputError(
                f"found {self.sd:g}, wanted more than a Poisson law's, {math.sqrt(self.mean):.6g}",
                "sd",
            )
        if not self._shape > 1e-100:
            raise InputError(f"found a dispersion of {self._shape:g}, wanted a larger one")
        super()._check()

    @property
    def _shape(self) -> float:
        spread = (self.sd or 0.0) / self.mean
        return self.dispersion or 1 / max(spread * spread - 1 / self.mean, 1e-300)

    def _log_weights(self, counts: Floats) -> Floats:
        ratios = (counts[:-1] + self._shape) / (self.mean + self._shape) * self.mean / counts[1:]
        return np.asarray(np.r_[0.0, np.cumsum(np.log(ratios))])


def _exponent(value: object) -> float:
    return number(value, "a number from 0 to 100, such as 2.5", lambda x: 0 <= x <= 100)


class PowerLaw(CountLaw):
    """`P(k)` in proportion to `k^(-exponent) exp(-k/cutoff)`, for `k = 1, 2, ...`."""

    law: ClassVar[str] = "power-law"
    exponent: Annotated[float, BeforeValidator(_exponent)]
    cutoff: Positive

    def _log_weights(self, counts: Floats) -> Floats:
        return np.asarray(
            np.r_[-np.inf, -self.exponent * np.log(counts[1:]) - counts[:-1] / self.cutoff]
        )


NAMED_COUNTS: dict[str, type[CountLaw]] = {
    law.law: law for law in (Poisson, NegativeBinomial, PowerLaw)
}

Counts = CountLaw | int | tuple[float, ...]


def as_counts(value: object) -> Counts:
    """A law from itself, a whole number, a list of probabilities from 0, or a table with `law`."""
    if isinstance(value, CountLaw):
        return value
    if isinstance(value, numbers.Real):
        return whole(value, 0, LARGEST_COUNT)
    if isinstance(value, Mapping):
        return named_law(value, NAMED_COUNTS)
    if isinstance(value, Collection) and not isinstance(value, str):
        return probabilities(value)
    raise InputError(
        f"found {quoted(value)}, wanted a whole number, a list of probabilities from 0, or a law "
        'such as { law = "poisson", mean = 5 }'
    )


_Written = int | tuple[float, ...] | Poisson | NegativeBinomial | PowerLaw
AnyCounts = Annotated[Counts, PlainValidator(as_counts, _Written), AS_WRITTEN]


def pmf_of(law: Counts) -> Floats:
    """The probabilities of 0, 1, 2, ..."""
    if isinstance(law, CountLaw):
        return law.pmf
    return np.r_[np.zeros(law), 1.0] if isinstance(law, int) else np.divide(law, math.fsum(law))


def condensed(values: Floats, chances: Floats, order: int = 8) -> tuple[Floats, Floats]:
    """A law on few points that gives the same means of smooth functions, such as `exp(-s value)`.

    `values` are increasing, and 0 or more. Those within each power of 2 are replaced by the Gauss
    rule of their own law, which keeps their first `2 order - 1` moments.
    """
    octaves = np.where(values > 0, np.frexp(values)[1], -2000)
    cuts = np.flatnonzero(np.diff(octaves)) + 1
    parts = zip(np.split(values, cuts), np.split(chances, cuts), strict=True)
    nodes, weights = zip(*(_gauss_rule(*part, order) for part in parts), strict=True)
    return np.concatenate(nodes), np.concatenate(weights)


def _gauss_rule(values: Floats, chances: Floats, order: int) -> tuple[Floats, Floats]:
    """By Lanczos's iteration, which stops early where fewer points hold all the mass."""
    if values.size <= 2 * order:
        return values, chances
    scaled = values / (values[-1] or 1.0)
    basis = np.sqrt(chances / chances.sum())[None, :]
    while len(basis) < order:
        direction = scaled * basis[-1]
        for _ in range(2):
            direction -= basis.T @ (basis @ direction)
        if (length := np.linalg.norm(direction)) < 1e-10:
            break
        basis = np.vstack([basis, direction / length])
    nodes, vectors = np.linalg.eigh((basis * scaled) @ basis.T)
    return nodes * values[-1], vectors[0] ** 2 * chances.sum()
