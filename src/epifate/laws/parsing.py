"""From the ways in which a user may write a duration to its law."""

import numbers
from collections.abc import Mapping
from typing import Annotated

from pydantic import PlainValidator

from epifate.errors import InputError, quoted
from epifate.laws.duration import Duration
from epifate.laws.families import (
    Constant,
    Exponential,
    Gamma,
    Histogram,
    Lognormal,
    NamedLaw,
    Uniform,
    Weibull,
)
from epifate.laws.scipy_law import from_scipy, is_scipy_law
from epifate.laws.spec import AS_WRITTEN, named_law, number

NAMED_LAWS: dict[str, type[NamedLaw]] = {
    law.law: law for law in (Exponential, Gamma, Lognormal, Weibull, Uniform, Histogram)
}

# Squares and ratios of times must stay far inside the range of a double.
SHORTEST, LONGEST = 1e-12, 1e12


def as_duration(value: object) -> Duration:
    """A law from itself, a number, a table with the key `law`, or a frozen SciPy distribution."""
    law = _law(value)
    if law.expectation not in (0, float("inf")) and not SHORTEST <= law.expectation <= LONGEST:
        raise InputError(
            f"found a mean of {law.expectation:g}, wanted {SHORTEST:g} to {LONGEST:g} time units"
        )
    return law


def _law(value: object) -> Duration:
    if isinstance(value, Duration):
        return value
    if isinstance(value, numbers.Real):
        return Constant(value=number(value, "a time, 0 or more", lambda x: x >= 0))
    if isinstance(value, Mapping):
        return named_law(value, NAMED_LAWS)
    if is_scipy_law(value):
        return from_scipy(value)
    raise InputError(
        f'found {quoted(value)}, wanted a number or a law such as {{ law = "gamma", mean = 5, '
        "sd = 2 }"
    )


WrittenDuration = float | Exponential | Gamma | Lognormal | Weibull | Uniform | Histogram
AnyDuration = Annotated[Duration, PlainValidator(as_duration, WrittenDuration), AS_WRITTEN]
