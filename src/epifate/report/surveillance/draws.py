"""Draws, dates and chances in words."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from epifate.report.words import number, rounded

SHARES = (0.5, 0.05, 0.95)


def quantiles(values: Any, shares: tuple[float, ...] = SHARES) -> list[Any]:
    """Values that were drawn, so that counts stay whole and dates stay dates."""
    ordered = np.sort(values, axis=0)
    return [ordered[min(int(share * len(ordered)), len(ordered) - 1)] for share in shares]


def ranged(values: Any) -> dict[str, Any]:
    """For JSON: the median, with `low` and `high` at 5% and 95%."""
    return dict(zip(("median", "low", "high"), map(plain, quantiles(values)), strict=True))


def plain(values: Any) -> Any:
    return np.datetime_as_string(values, "D") if values.dtype.kind == "M" else values


def when(attributes: Mapping[Any, Any], time: Any) -> str:
    if time.dtype.kind == "M":
        date = time.astype("datetime64[D]").item()
        return f"{date.day} {date:%b %Y}"
    return f"{attributes['time_unit']} {number(float(time))}"


def cases(count: float) -> str:
    return rounded(float(count), 2)


def chance(share: float) -> str:
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"


def about(values: Any, show: Callable[[Any], str]) -> str:
    return "{} (90% range: {} to {})".format(*map(show, quantiles(values)))


def direction(growing: float) -> str:
    """From the chance that the reproduction number is above 1."""
    trend = ["falling", "probably falling", "not clearly growing or falling", "probably growing"]
    return [*trend, "growing"][int(np.searchsorted([0.05, 0.25, 0.75, 0.95], growing))]


def made_from(attributes: Mapping[Any, Any], draws: int) -> str:
    return (
        f"Made by epifate {attributes['version']} from {draws:,} draws, with the seed "
        f"{attributes['seed']}."
    )
