"""Checks of the arguments that several fits take."""

from typing import Any

import numpy as np

from epifate.arrays import Ints
from epifate.caveats import caveat
from epifate.errors import DataWarning, InputError, quoted
from epifate.laws.duration import Duration
from epifate.laws.parsing import as_duration
from epifate.laws.spec import at, number
from epifate.tables.limits import LARGEST_COUNT
from epifate.tables.series import Counts

# A generation of so many weeks is more likely one of so many days.
SUSPECT_WEEKS = 4


def whole_numbers(values: Any, name: str, least: int = 0, most: int = LARGEST_COUNT) -> Ints:
    """A number or a list of numbers, as a flat array."""
    wanted = f"whole numbers from {least} to {most:,}"
    try:
        array = np.atleast_1d(np.asarray(values, float))
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"found {quoted(values)}, wanted {wanted}", name) from None
    if array.ndim > 1 or not array.size:
        raise InputError(f"found the shape {array.shape}, wanted a list of {wanted}", name)
    bad = ~((array >= least) & (array <= most) & (array == np.round(array)))
    if bad.any():
        place = (name, int(bad.argmax())) if np.ndim(values) else name
        raise InputError(f"found {array[bad][0]:g}, wanted {wanted}", place)
    return array.astype(np.int64)


def alongside(values: Ints, others: Ints, name: str) -> Ints:
    """One value for all, or one for each of `others`."""
    if len(values) not in (1, len(others)):
        raise InputError(f"found {len(values)} entries, wanted 1 or {len(others)}", name)
    return np.broadcast_to(values, others.shape)


def share_above_zero(value: object, name: str) -> float:
    return at(name, number, value, "a share from 1e-06 to 1", lambda x: 1e-6 <= x <= 1)


def positive_duration(value: object, name: str) -> Duration:
    law = at(name, as_duration, value)
    if not 0 < law.expectation < np.inf:
        raise InputError(f"found a mean of {law.expectation:g}, wanted a finite one above 0", name)
    return law


def generation_time_for(counts: Counts, value: object) -> Duration:
    """The law of the generation time, which is in the unit of the counts' times."""
    law = positive_duration(value, "generation_time")
    if counts.unit == "week" and law.expectation >= SUSPECT_WEEKS:
        caveat(
            f"The counts are numbered by week, so the generation time is taken as "
            f"{law.expectation:g} weeks. If days were meant, divide its mean and sd by 7.",
            DataWarning,
        )
    return law
