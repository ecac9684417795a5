"""Checks of the arguments that several fits take."""

import math
import secrets
from typing import Any

import numpy as np

from epifate.arrays import Ints
from epifate.caveats import caveat
from epifate.errors import DataWarning, InputError, quoted
from epifate.laws.duration import Duration
from epifate.laws.families import Histogram
from epifate.laws.parsing import as_duration
from epifate.laws.spec import at, listed, non_negative, number, whole
from epifate.tables.limits import LARGEST_COUNT
from epifate.tables.series import Counts

# A generation of so many weeks is more likely one of so many days.
SUSPECT_WEEKS = 4
MOMENT = 1e-3
SERIAL_INTERVAL = (
    "The serial interval stands in for the generation time. That assumes that no case has symptoms "
    "before its infector. The two share their mean, but the serial interval usually varies more, "
    "which puts R too low while cases grow or fall fast."
)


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


def checked_level(level: object) -> float:
    wanted = "a share from 0.01 to 0.9999, such as 0.95"
    return at("level", number, level, wanted, lambda x: 0.01 <= x <= 0.9999)


def checked_seed(seed: int | None) -> int:
    """The seed, or a fresh one that a result can record."""
    if seed is None:
        return secrets.randbits(32)
    at("seed", whole, seed, 0, 2**63)
    return int(seed)


def duration_for(counts: Counts, value: object, name: str) -> Duration:
    """A law in the unit of the counts' times, or one from daily probabilities."""
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1:
        return at(name, _from_daily_chances, value, 1 / 7 if counts.unit == "week" else 1)
    law = positive_duration(value, name)
    if counts.unit == "week" and law.expectation >= SUSPECT_WEEKS:
        caveat(
            f"The counts are numbered by week, so the {name.replace('_', ' ')} is taken as "
            f"{law.expectation:g} weeks. If days were meant, divide its mean and sd by 7.",
            DataWarning,
        )
    return law


def interval_for(
    counts: Counts, generation_time: object, serial_interval: object
) -> tuple[Duration, list[str]]:
    """The law of the time from one infection to the next, and notes on what it assumes."""
    if (generation_time is None) == (serial_interval is None):
        raise InputError("wanted either this or `serial_interval`, and not both", "generation_time")
    name = "generation_time" if serial_interval is None else "serial_interval"
    law = duration_for(
        counts, serial_interval if generation_time is None else generation_time, name
    )
    note = (
        f"The {name.replace('_', ' ')} has a mean of {law.expectation:.3g} {counts.unit}s and an "
        f"sd of {math.sqrt(law.variance):.3g}, and is taken as known."
    )
    return law, [note] if serial_interval is None else [note, SERIAL_INTERVAL]


def _from_daily_chances(chances: Any, day: float) -> Duration:
    """A law with all its weight within moments of whole days."""
    weights = np.array(listed(list(chances), non_negative))
    if abs(weights.sum() - 1) > 0.02 or not weights[1:].any():
        raise InputError(
            f"found probabilities that add up to {weights.sum():.4g}, wanted those of day 0, day 1 "
            "and so on, which add up to 1 and are not all on day 0"
        )
    days = np.arange(np.flatnonzero(weights)[-1] + 1)
    edges = np.maximum(np.add.outer(days, [-MOMENT, MOMENT]).ravel(), 0) * day
    between = np.column_stack([weights[days], np.zeros(len(days))]).ravel()[:-1]
    return Histogram(edges=tuple(edges.tolist()), weights=tuple(between.tolist()))
