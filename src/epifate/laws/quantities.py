"""Laws of a number that is in doubt: those of a duration, and some that no duration has."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator
from scipy import special

from epifate.arrays import Floats
from epifate.errors import InputError, quoted
from epifate.laws.parsing import NAMED_LAWS
from epifate.laws.spec import Named, Positive, named_law, number

Finite = Annotated[float, BeforeValidator(number)]


class Quantity(Protocol):
    """What is asked of such a law. A frozen SciPy distribution has it too."""

    def ppf(self, p: ArrayLike, /) -> Floats: ...

    def pdf(self, x: ArrayLike, /) -> Floats: ...


class Normal(Named):
    law: ClassVar[str] = "normal"
    mean: Finite
    sd: Positive

    def ppf(self, p: ArrayLike) -> Floats:
        return np.asarray(self.mean + self.sd * special.ndtri(p))

    def pdf(self, x: ArrayLike) -> Floats:
        score = (np.asarray(x, float) - self.mean) / self.sd
        return np.asarray(np.exp(-score * score / 2) / (self.sd * math.sqrt(2 * math.pi)))


class Beta(Named):
    """The law of a share, by its `mean` and `sd`."""

    law: ClassVar[str] = "beta"
    mean: Positive
    sd: Positive

    def _check(self) -> None:
        if self.mean >= 1:
            raise InputError(f"found {self.mean:g}, wanted a share below 1", "mean")
        if self.sd >= (most := math.sqrt(self.mean * (1 - self.mean))):
            raise InputError(f"found {self.sd:g}, wanted less than {most:.3g} at this mean", "sd")

    @property
    def shapes(self) -> tuple[float, float]:
        total = self.mean * (1 - self.mean) / self.sd**2 - 1
        return self.mean * total, (1 - self.mean) * total

    def ppf(self, p: ArrayLike) -> Floats:
        return np.asarray(special.betaincinv(*self.shapes, p))

    def pdf(self, x: ArrayLike) -> Floats:
        (a, b), share = self.shapes, np.clip(np.asarray(x, float), 0, 1)
        logs = special.xlogy(a - 1, share) + special.xlog1py(b - 1, -share) - special.betaln(a, b)
        return np.where(share == x, np.exp(logs), 0.0)


class Between(Named):
    """Uniform between `low` and `high`, which may be below 0."""

    law: ClassVar[str] = "uniform"
    low: Finite
    high: Finite

    def _check(self) -> None:
        if self.high <= self.low:
            raise InputError(f"found {self.high:g}, wanted more than `low`, {self.low:g}", "high")

    def ppf(self, p: ArrayLike) -> Floats:
        return np.asarray(self.low + (self.high - self.low) * np.asarray(p, float))

    def pdf(self, x: ArrayLike) -> Floats:
        inside = np.clip(np.asarray(x, float), self.low, self.high) == x
        return np.asarray(inside / (self.high - self.low))


_LAWS: dict[str, type[Named]] = {**NAMED_LAWS, **{law.law: law for law in (Normal, Beta, Between)}}


def as_quantity(value: Any) -> Quantity:
    """A law from itself, from a table with the key `law`, or from a frozen SciPy distribution."""
    if isinstance(value, Mapping):
        return cast(Quantity, named_law(value, _LAWS))
    if hasattr(value, "ppf") and hasattr(value, "pdf"):
        return cast(Quantity, value)
    raise InputError(
        f'found {quoted(value)}, wanted a law such as {{ law = "lognormal", mean = 2, sd = 0.3 }}'
    )
