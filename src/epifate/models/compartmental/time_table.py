"""A parameter that follows a table of values over time."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator

from epifate.arrays import Floats
from epifate.errors import InputError, quoted, suggestion
from epifate.laws.frozen import frozen_property
from epifate.laws.spec import Increasing, Positive, Spec, at, listed, number
from epifate.models.calendar import DAYS_IN, Clock, day_number, is_date
from epifate.tables.source import file_among


def _values(value: object) -> tuple[float, ...]:
    return listed(value, lambda each: number(each, "a finite number"))


class TimeTable(Spec):
    """`values` at each `time`, by default at 0, 1, 2 and so on.

    By `"step"`, a value holds until the next time. Before the first time and after the last, the
    nearest value holds, unless the table repeats with a `period`. `offset` is the table's own time
    at the model's time 0.
    """

    time: Increasing | None = None
    values: Annotated[tuple[float, ...], BeforeValidator(_values)]
    interpolation: Literal["step", "linear"] = "step"
    period: Positive | None = None
    offset: Annotated[float, BeforeValidator(number)] = 0.0

    def _check(self) -> None:
        if self.time is not None and len(self.time) != len(self.values):
            raise InputError(
                f"found {len(self.values):,} values for {len(self.time):,} times, wanted one each",
                "values",
            )
        if self.period is not None and self.period <= self._times[-1]:
            raise InputError(
                f"found {self.period:g}, wanted more than the last time, {self._times[-1]:g}",
                "period",
            )

    @property
    def _times(self) -> Floats:
        return np.array(self.time or range(len(self.values)), float)

    @frozen_property
    def knots(self) -> Floats:
        """`[time or value, knot]`. A table that repeats gets a knot from each neighbouring turn."""
        times, values = self._times, np.array(self.values)
        if self.period is None:
            return np.array([times, values])
        around = np.r_[times[-1] - self.period, times, times[0] + self.period]
        return np.array([around, np.r_[values[-1], values, values[0]]])

    def at(self, time: Any) -> Any:
        """The value at times within one turn of the table."""
        times, values = self.knots
        if self.interpolation == "linear":
            return np.interp(time, times, values)
        return values[np.maximum(np.searchsorted(times, time, "right") - 1, 0)]

    def times_within(self, first: float, last: float) -> Floats:
        """The times of the knots between these two, over all turns."""
        times, first, last = self._times, first + self.offset, last + self.offset
        if self.period is not None:
            turns = np.arange(math.floor(first / self.period), math.ceil(last / self.period))
            times = np.add.outer(self.period * turns, times).ravel()
        return times[(times > first) & (times < last)] - self.offset


def on_the_clock(keys: Mapping[str, Any], clock: Clock) -> dict[str, Any]:
    """The keys of a table, with its `file` read and its dates as times."""
    if "file" in keys:
        return _with_file_read(keys, clock)
    given = keys.get("time")
    if not (isinstance(given, list | tuple) and given and all(map(is_date, given))):
        return dict(keys)
    times = at("time", clock.times_of, given)
    return {"offset": -times[0], **keys, "time": [time - times[0] for time in times]}


def _with_file_read(keys: Mapping[str, Any], clock: Clock) -> dict[str, Any]:
    from epifate.tables.observations import read_observations

    rest = dict(keys)
    file, column = file_among(rest), rest.pop("column", None)
    if beside := sorted(rest.keys() & {"time", "values"}):
        raise InputError("found beside `file`, wanted only one of the two", beside[0])
    days, start = DAYS_IN[clock.unit], clock.origin
    columns, first_day = at("file", read_observations, file, days)
    times = columns.pop("time")
    if start is not None and first_day is not None:
        rest.setdefault("offset", (day_number(start) - first_day) / days)
    if not columns:
        raise InputError("found no column of numbers beside the times, wanted one", "file")
    if column is None and len(columns) == 1:
        (column,) = columns
    if not isinstance(column, str) or column not in columns:
        found = "this key is missing" if column is None else f"unknown column {quoted(column)}"
        raise InputError(f"{found}. {suggestion(column or '', columns)}", "column")
    if gaps := [time for time, value in zip(times, columns[column], strict=True) if value != value]:
        raise InputError(
            f"found no value of {quoted(column)} at time {gaps[0]:g}, wanted one in every row. "
            "Fill that row in, or leave it out",
            "file",
        )
    return rest | {"time": times, "values": columns[column]}
