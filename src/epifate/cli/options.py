"""Options of the commands that simulate at length."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any

import typer

from epifate.errors import InputError, quoted
from epifate.files.assignments import parse_value

MOST_VALUES = 100_000

Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask scheduler at this address.")
]
Until = Annotated[float | None, typer.Option(metavar="T", help="Cut every run short at this time.")]


def parse_time(text: str | None) -> Any:
    """A number, or else the text, which the model's clock reads as a date."""
    with suppress(ValueError, TypeError):
        return float(text)  # type: ignore[arg-type]
    return text


def parse_values(text: str) -> list[Any]:
    """`FIRST:LAST:COUNT` for evenly spaced numbers, or values between commas."""
    if ":" in text and not set(text) & set(",{[\"'"):
        return _spaced(text)
    values = parse_value(f"[{text}]")
    if not isinstance(values, list):
        values = [parse_value(part) for part in text.split(",")]
    if not values or "" in values:
        raise InputError(f"found {quoted(text)}, wanted values such as 0,0.3 or 1.2:3:10")
    return values


def _spaced(text: str) -> list[float]:
    parts = [parse_value(part) for part in text.split(":")]
    numbers = len(parts) == 3 and all(type(x) in (int, float) and abs(x) < 1e300 for x in parts)
    if not numbers or type(parts[2]) is not int or not 2 <= parts[2] <= MOST_VALUES:
        raise InputError(
            f"found {quoted(text)}, wanted FIRST:LAST:COUNT, such as 1.2:3:10, with a count from "
            f"2 to {MOST_VALUES:,}"
        )
    first, last, count = parts
    # Rounding makes 1.4 of 1.4000000000000001, so that a result can be looked up by it.
    return [float(f"{first + (last - first) * k / (count - 1):.14g}") for k in range(count)]


@contextmanager
def client_of(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    """A Dask client, or None for threads."""
    if scheduler is None:
        yield None
        return
    if workers is not None:
        raise InputError("found beside --scheduler, whose cluster has its own", "--workers")
    from epifate.simulation.running.executors import cluster

    with cluster().connected(scheduler) as client:
        yield client
