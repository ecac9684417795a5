"""Between dates and a model's own clock."""

import datetime
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, PlainValidator

from epifate.errors import InputError, quoted
from epifate.laws.spec import Spec, at, number

DAYS_IN = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}

_EPOCH = datetime.datetime(1970, 1, 1)
_DAY = datetime.timedelta(days=1)


def as_date(value: object) -> datetime.date:
    """A date, which keeps a time of day only if it has one."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[s]").item()
    if isinstance(value, str):
        with suppress(ValueError):
            value = datetime.datetime.fromisoformat(value)
    if not isinstance(value, datetime.date) or value != value:
        raise InputError(f"found {quoted(value)}, wanted a date such as 2026-01-05")
    moment = datetime.datetime(*value.timetuple()[:6])
    return moment.date() if moment.time() == datetime.time() else moment


def day_number(date: datetime.date) -> float:
    """Days since 1970, as tables give them."""
    return (datetime.datetime(*date.timetuple()[:6]) - _EPOCH) / _DAY


def date_of(day: float) -> datetime.date:
    """`day_number` undone, to the minute."""
    try:
        return as_date(_EPOCH + datetime.timedelta(minutes=round(day * 1440)))
    except OverflowError:
        raise InputError("found a time outside the years 1 to 9999", "start_date") from None


def date_at(start: datetime.date, time: float, unit: str) -> datetime.date:
    return date_of(day_number(start) + time * DAYS_IN[unit])


def is_date(value: object) -> bool:
    """Whether it is meant as one. Text is if it starts as an ISO date does."""
    if isinstance(value, str):
        return value[:4].isdigit() and value[4:5] == "-"
    return isinstance(value, datetime.date | np.datetime64)


def as_moment(value: object) -> Any:
    """A date stays one, until a model puts it on its own clock."""
    return as_date(value) if is_date(value) else number(value, "a finite time, or a date")


def as_start(value: object) -> Any:
    wanted = "a finite time, 0 or more, or a date"
    return as_date(value) if is_date(value) else number(value, wanted, lambda x: 0 <= x < math.inf)


def as_end(value: object) -> Any:
    if value is None or is_date(value):
        return math.inf if value is None else as_date(value)
    return number(value, "a time above 0, or a date", lambda x: x > 0)


# A JSON schema has no infinity to give as a default.
NO_DEFAULT = Field(json_schema_extra=lambda schema: schema.update(default=None))
Moment = Annotated[Any, PlainValidator(as_moment, float | datetime.date)]
Start = Annotated[Any, PlainValidator(as_start, float | datetime.date)]
End = Annotated[Any, PlainValidator(as_end, float | datetime.date | None), NO_DEFAULT]


def require_order(start: object, end: object) -> None:
    """Refuse an `end` that is not after the `start`, where both are times or both are dates."""
    if isinstance(start, float) and isinstance(end, float) and end <= start:
        raise InputError(f"found {end:g}, wanted a time after {start:g}", "end")
    is_dated = isinstance(start, datetime.date) and isinstance(end, datetime.date)
    if is_dated and day_number(as_date(end)) <= day_number(as_date(start)):
        raise InputError(f"found {end}, wanted a date after {start}", "end")


class Clock(NamedTuple):
    """The date of a model's time 0, if it has one, and its unit of time."""

    origin: datetime.date | None
    unit: str

    @classmethod
    def among(cls, keys: Mapping[str, Any]) -> "Clock":
        """That of a scenario whose keys are not yet checked."""
        date, unit = keys.get("start_date"), str(keys.get("time_unit"))
        origin = None if date is None else at("start_date", as_date, date)
        return cls(origin, unit if unit in DAYS_IN else "day")

    def time_of(self, value: Any) -> Any:
        """A date as a time. Anything else stays as it is."""
        if not is_date(value):
            return value
        if self.origin is None:
            raise InputError(
                f"found the date {as_date(value)}, but the scenario has no `start_date` from which "
                "to count. Give one, or give a time"
            )
        return (day_number(as_date(value)) - day_number(self.origin)) / DAYS_IN[self.unit]

    def times_of(self, values: Any) -> Any:
        """`time_of` for each entry of a list or an array."""
        values = values.to_numpy() if hasattr(values, "to_numpy") else values
        if not isinstance(values, list | tuple | np.ndarray) or not getattr(values, "ndim", 1):
            return self.time_of(values)
        if isinstance(values, np.ndarray) and values.dtype.kind in "iuf":
            return values
        return [at(index, self.time_of, each) for index, each in enumerate(values)]

    def timed(self, span: Any, is_cut_at_zero: bool = True) -> Any:
        """Keys with a `start` and an `end`, whose dates become times."""
        keys = span.given() if isinstance(span, Spec) else span
        if not isinstance(keys, Mapping):
            return span
        dated = [key for key in ("start", "end") if is_date(keys.get(key))]
        times = {key: at(key, self.time_of, keys[key]) for key in dated}
        if len(dated) == 2:
            require_order(as_date(keys["start"]), as_date(keys["end"]))
        if is_cut_at_zero and times.get("end", 1) <= 0:
            problem = (
                f"found {as_date(keys['end'])}, wanted a date after `start_date`, {self.origin}"
            )
            raise InputError(problem, "end")
        if is_cut_at_zero and "start" in times:
            times["start"] = max(times["start"], 0.0)
        return {**keys, **times} if times else span

    def labels(self, times: Any) -> dict[str, Any]:
        """The coordinates of a result at these times."""
        if self.origin is None:
            return {"time": times}
        minutes = (day_number(self.origin) + np.asarray(times) * DAYS_IN[self.unit]) * 1440
        dates = minutes.round().clip(-1e14, 1e14).astype(np.int64).astype("datetime64[m]")
        return {"time": times, "date": ("time", dates.astype("datetime64[s]"))}
