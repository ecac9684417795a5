"""What was seen of a real outbreak. It is drawn over the runs, and never changes the model."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from pydantic import ConfigDict, Field, SkipValidation

from epifate.errors import InputError, quoted, suggestion
from epifate.laws.spec import Count, Increasing, Spec, at, listed, number
from epifate.models.calendar import DAYS_IN, Clock, day_number
from epifate.tables.source import file_among


def _counts(value: object) -> tuple[float, ...]:
    counts = listed(
        value, lambda v: number(v, "a count, 0 or more", lambda x: not (x < 0 or x == math.inf))
    )
    # NaN equals nothing, but a tuple takes one and the same object as equal to itself.
    return tuple(math.nan if math.isnan(count) else count for count in counts)


class Observed(Spec):
    """A `final_size`, and counts at each `time`, under the name of any variable of `simulate`.

    `file` names a table with those columns instead. `nan`, or an empty cell, was not observed.
    """

    model_config = ConfigDict(json_schema_extra={"additionalProperties": True})

    final_size: Count | None = None
    time: Increasing | None = None
    series: Annotated[dict[str, tuple[float, ...]], SkipValidation] = Field(default={})

    @classmethod
    def _prepared(cls, keys: dict[str, Any]) -> dict[str, Any]:
        keys = on_the_clock(keys, Clock(None, "day"))
        series = keys.pop("series") if isinstance(keys.get("series"), dict) else {}
        for name in [name for name in keys if name not in ("final_size", "time")]:
            if isinstance(keys[name], int | float | str):
                known = suggestion(name, ["final_size", "time", "file"])
                raise InputError(
                    f"found {quoted(keys[name])}, wanted a list of counts. {known}", name
                )
            series = series | {name: keys.pop(name)}
        return keys | {"series": {name: at(name, _counts, v) for name, v in series.items()}}

    def _check(self) -> None:
        for name, counts in self.series.items():
            if self.time is None:
                raise InputError(f"this key is missing: {quoted(name)} needs its times", "time")
            if len(counts) != len(self.time):
                raise InputError(f"found {len(counts)} counts for {len(self.time)} times", name)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        # Unpickling makes each NaN a new object.
        keys = state["__dict__"]
        series = {name: _counts(counts) for name, counts in keys["series"].items()}
        super().__setstate__(state | {"__dict__": keys | {"series": series}})

    def as_scenario(self) -> Any:
        return {key: value for key, value in self.given().items() if key != "series"} | self.series

    def matched(self, variables: Sequence[str]) -> dict[str, tuple[float, ...]]:
        """The series under the model's own names, whatever their letter case."""
        spelling = {name.casefold(): name for name in variables}
        for name in self.series:
            if name.casefold() not in spelling:
                raise InputError(
                    f"not a variable of this model. {suggestion(name, variables)}", name
                )
        return {
            name if name in variables else spelling[name.casefold()]: counts
            for name, counts in self.series.items()
        }

    def check_against(self, variables: Sequence[str], people: float) -> None:
        """Refuse what the model could not show."""
        largest = {
            name: max(c for c in (0, *counts) if c == c)
            for name, counts in self.matched(variables).items()
        }
        for name, count in (largest | {"final_size": self.final_size or 0}).items():
            if count > people:
                raise InputError(f"found {count:,.0f}, wanted at most the {people:,} people", name)


def on_the_clock(given: Mapping[str, Any], clock: Clock) -> dict[str, Any]:
    """The keys with their file read, and with dates as times.

    Without a `start_date`, a file's dates count from the first of them.
    """
    keys = dict(given)
    if keys.get("file") is not None:
        if "time" in keys:
            raise InputError("found beside `file`, wanted only one of the two", "time")
        file = file_among(keys)
        keys |= at("file", _columns, file, clock)
    elif keys.get("time") is not None:
        keys["time"] = at("time", clock.times_of, keys["time"])
    keys.pop("file", None)
    return keys


def _columns(file: object, clock: Clock) -> dict[str, Any]:
    from epifate.tables.observations import read_observations

    days = DAYS_IN[clock.unit]
    columns, first_day = read_observations(file, days)
    if first_day is None or clock.origin is None:
        return columns
    if (late := (first_day - day_number(clock.origin)) / days) < 0:
        raise InputError(f"found dates before `start_date`, {clock.origin}, wanted none")
    return columns | {"time": [time + late for time in columns["time"]]}
