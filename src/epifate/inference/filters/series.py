"""A model's data, on the model's clock."""

import datetime
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.caveats import caveat
from epifate.deferred import pd
from epifate.errors import DataWarning, InputError, blaming, quoted
from epifate.laws.spec import increasing
from epifate.models.calendar import DAYS_IN, Clock, as_date, date_at, date_of, day_number
from epifate.models.model import Model
from epifate.models.observation import first_span
from epifate.tables.observations import Counted, read_counted

# A long wait before the first row is cut into at most so many rows without data.
_MOST_LEADING = 60


class Rows(NamedTuple):
    """The data as a kernel takes them, after at least one row that holds none."""

    times: Floats
    counts: Floats  # [row, report]
    laws: Ints
    shares: Floats  # [row, report]
    dispersions: Floats  # [row, report]


@dataclass(frozen=True, eq=False)
class Series:
    """`counts[row, report]` at rising `times`. The first row counts the events since `opening`.

    `origin` is the date of time 0, where there is one. `notes` say how the table was read.
    """

    times: Floats
    counts: Floats
    opening: float
    origin: datetime.date | None
    unit: str
    lines: list[str]
    notes: list[str]

    @classmethod
    def of(cls, model: Model, data: Any, free_start: bool = False) -> "Series":
        """With a `free_start`, time 0 is only where the search for the introduction begins."""
        if not model.reports:
            raise InputError(
                "this key is missing: it says how the data arise from the model. For a column "
                'named cases, add [reports.cases] with `events = "infection"`',
                "reports",
            )
        names = [(each.label, each.name) for each in model.observations]
        table = read_counted(_as_table(model, data), names, model.start_date is not None)
        times, origin, notes = _on_the_clock(model, table)
        span = first_span(times)
        if free_start and span == math.inf and times.size > 1:
            span = float(times[1] - times[0])
        series = cls(
            times, table.counts, times[0] - span, origin, model.time_unit, table.lines, notes
        )
        early = (times < 0) & (table.counts > 0).any(axis=1)
        if early.any() and not free_start:
            raise InputError(
                f"{series.place(int(early.argmax()))} has counts from before the model's time 0. "
                "Give an earlier `start_date`, or estimate it"
            )
        if any(each.counts_events for each in model.observations):
            notes += series._first_row_note(free_start)
        if table.unused:
            notes.append(
                f"No report names {', '.join(map(quoted, table.unused[:12]))}, so it is not used."
            )
        return series

    def _first_row_note(self, free_start: bool) -> list[str]:
        gap = float(np.median(np.diff(self.times))) if self.times.size > 1 else math.inf
        if self.opening > 1e-9 * gap or free_start:
            return [
                "The first row counts the events of one step, as the others do. Those before it "
                "are taken as unobserved: if there were none, add rows of 0."
            ]
        return ["The first row counts all events since time 0."] * bool(self.times[0] > 1.11 * gap)

    @property
    def observed(self) -> int:
        return int(np.isfinite(self.counts).sum())

    def when(self, time: float) -> str:
        if self.origin is None:
            return f"{self.unit} {time:.4g}"
        return date_at(self.origin, time, self.unit).isoformat()[:10]

    def place(self, row: int) -> str:
        return f"{self.lines[row]} ({self.when(self.times[row])})"

    def labels(self, times: Floats) -> dict[str, Any]:
        """The coordinates of a result at these times."""
        return Clock(self.origin, self.unit).labels(times)

    def later(self, times: Any) -> Floats:
        """Dates or numbers from the last row on, as times."""
        given = np.atleast_1d(np.asarray(times))
        if given.dtype.kind in "MOUS":
            if self.origin is None:
                raise InputError("found dates, wanted numbers: the data have no dates")
            given = np.array(Clock(self.origin, self.unit).times_of(list(map(as_date, given))))
        last = float(self.times[-1])
        if given.dtype.kind in "iuf" and given.size and given.min() < last - 1e-9:
            raise InputError(
                f"found {self.when(given.min())}, wanted times from the last row on, which is at "
                f"{last:g}" + f" ({self.when(last)})" * (self.origin is not None)
            )
        return np.maximum(increasing(given.tolist()), last)

    def extended(self, times: Floats) -> "Series":
        """With later rows, in which nothing was observed."""
        empty = np.full((times.size, self.counts.shape[1]), np.nan)
        return replace(self, times=np.r_[self.times, times], counts=np.vstack([self.counts, empty]))

    def from_time(self, start: float) -> tuple[Floats, Floats]:
        """The times and counts of `Rows`, for an introduction at `start`, on the data's clock."""
        if start == 0:
            return self._from_zero
        return self._from(start)

    @cached_property
    def _from_zero(self) -> tuple[Floats, Floats]:
        return self._from(0.0)

    def _from(self, start: float) -> tuple[Floats, Floats]:
        """Rows without data let a filter change its method on the way to the first row."""
        opening = min(max(self.opening, start), max(self.times[0], start))
        step = max(self.times[0] - opening, 1e-300)
        step *= math.ceil((opening - start) / step / _MOST_LEADING) or 1
        leading = opening - step * np.arange(max(math.ceil((opening - start) / step), 1))[::-1]
        counts = np.where(self.times[:, None] < start, np.nan, self.counts)
        empty = np.full((leading.size, counts.shape[1]), np.nan)
        return np.r_[leading, self.times].clip(start), np.vstack([empty, counts])


def _as_table(model: Model, data: Any) -> Any:
    if data is None:
        if not (model.observed and model.observed.series):
            raise InputError("found none, and the scenario has no `[observed]` counts", "data")
        return pd.DataFrame({"time": model.observed.time, **model.observed.series})
    if hasattr(data, "data_vars"):
        if data.sizes.get("run", 1) > 1:
            raise InputError("found many runs, wanted one, such as `runs.isel(run=0)`", "data")
        one = data.isel(run=0) if "run" in data.dims else data
        labels = [each.label for each in model.observations if each.label in one]
        return one[labels or [k for k in one if one[k].dims == ("time",)]].to_dataframe()
    return data


def _on_the_clock(model: Model, table: Counted) -> tuple[Floats, datetime.date | None, list[str]]:
    read, days = table.times, DAYS_IN[model.time_unit]
    notes = [read.note] * bool(read.note)
    if not read.dated:
        if table.unit in (None, model.time_unit):
            return read.values, model.start_date, notes
        scale = DAYS_IN[str(table.unit)] / days
        notes.append(
            f"The data count {table.unit}s and the model's `time_unit` is a {model.time_unit}, so "
            f"their times are multiplied by {scale:.4g}. If the rates are per {table.unit}, set "
            f'`time_unit = "{table.unit}"`.'
        )
        caveat(notes[-1], DataWarning)
        return read.values * scale, model.start_date, notes
    dates, origin = read.values + 6 * read.weeks, model.start_date
    notes += ["A week's row stands at its last day."] * read.weeks
    if origin is None:
        with blaming("start_date"):
            if dates.size < 2:
                raise InputError("this key is missing, and one dated row needs it")
        origin = date_of(dates[0] - (dates[1] - dates[0]))
        notes.append(
            f"With no `start_date`, the model starts on {origin}, one step before the first row."
        )
    return (dates - day_number(origin)) / days, origin, notes
