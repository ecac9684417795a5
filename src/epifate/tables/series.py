"""Counts on an even grid of times, with NaN for each that is not known."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epifate.arrays import Floats, Ints
from epifate.caveats import caveat
from epifate.errors import DataWarning, InputError, blaming, quoted
from epifate.tables import spans as spanning
from epifate.tables.cells import words
from epifate.tables.dates import WEEK_WORDS
from epifate.tables.limits import LARGEST_COUNT, MOST_STEPS

LONGEST_STEP, WEEK = 28, spanning.WEEK


@dataclass(frozen=True)
class Counts:
    """`values[i]` is the count at `start + i × step`: in days since 1970 where it is `dated`.

    `covering` maps the time of each count that covers several steps to their number. The earlier
    steps of such a span hold NaN, or the zero that was published.
    """

    values: Floats
    start: float
    step: float
    dated: bool
    unit: str = "day"
    notes: list[str] = field(default_factory=list)
    covering: Mapping[float, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def period(self) -> str:
        """What one count covers."""
        if self.step == 1:
            return self.unit
        return "week" if (self.step, self.unit) == (7, "day") else f"{self.step:g}-{self.unit} step"

    @property
    def daily(self) -> bool:
        return self.step == 1 and self.unit == "day"

    @property
    def days(self) -> float:
        """In one step."""
        return self.step * (WEEK if self.unit == "week" else 1)

    @property
    def awaited(self) -> int:
        """How many of the last counts are zeros only because no report has come yet."""
        return spanning.awaited(self.values, self.daily)

    @property
    def spans(self) -> Ints:
        """The steps that each count covers. The first span may begin before the series does."""
        spans = np.ones(len(self), np.int64)
        for time, steps in self.covering.items():
            place = round((time - self.start) / self.step)
            if 0 <= place < len(self) and self.values[place] >= 0:
                inside = self.values[max(place - steps + 1, 0) : place]
                spans[place] = 1 if np.any(inside > 0) else steps
        return spans

    @property
    def reported(self) -> Floats:
        """The values, with NaN for a zero that only says "no report", and for a first total."""
        silent = spanning.covered(spans := self.spans) | (spans == 0)
        silent[len(self) - self.awaited :] = True
        return np.where(silent, np.nan, self.values)

    @property
    def spread(self) -> Floats:
        """Each count shared evenly over its span, for charts and first guesses."""
        spread, spans = self.reported, self.spans
        for place in np.flatnonzero(spans > 1):
            spread[max(place - spans[place] + 1, 0) : place + 1] = spread[place] / spans[place]
        return spread

    @property
    def accounted(self) -> Floats:
        """The values with every case once: NaN only where cases are in no count."""
        values = np.where(spanning.covered(self.spans), 0, self.values)
        values[len(self) - self.awaited :] = np.nan
        return values

    def with_spans(self, spans: Ints) -> "Counts":
        """The same counts, of which each covers so many steps."""
        places = np.flatnonzero(spans != 1)
        times = self.start + self.step * places
        return replace(
            self, covering=dict(zip(times.tolist(), spans[places].tolist(), strict=True))
        )

    def times(self, places: ArrayLike) -> pd.Index:
        """The dates or the numbers at `places`, which may lie past the counts or between them."""
        times = self.start + self.step * np.asarray(places, float)
        if self.dated:
            return pd.DatetimeIndex(np.round(times * 86400).astype("datetime64[s]"))
        return pd.Index(times.astype(np.int64) if np.all(times % 1 == 0) else times.round(9))

    def label(self, place: float) -> str:
        return time_label(self.start + self.step * place, self.dated, self.unit)

    def labels(self, places: Iterable[int], most: int = 6) -> str:
        places = list(places)
        more = f" and {len(places) - most:,} more" if len(places) > most else ""
        return ", ".join(map(self.label, places[:most])) + more

    def place(self, time: Any) -> float:
        """Where `time` lies, in steps from the first count."""
        try:
            if not self.dated:
                value = float(time)
            elif isinstance(time, int | float):
                raise ValueError
            else:
                moment = pd.to_datetime(time, format="ISO8601").tz_localize(None)
                value = (moment - pd.Timestamp(0)) / pd.Timedelta(days=1)
            if np.isfinite(value):
                return (value - self.start) / self.step
        except (ValueError, TypeError, OverflowError, AttributeError):
            pass
        wanted = f"a date such as {self.label(0)}" if self.dated else "a number, as the counts have"
        raise InputError(f"found {quoted(time)}, wanted {wanted}")

    def part(self, first: int, end: int) -> "Counts":
        return replace(self, values=self.values[first:end], start=self.start + first * self.step)

    def noting(self, note: str) -> "Counts":
        """Warn of something that was done to the data, and keep it for the report."""
        caveat(note, DataWarning)
        return replace(self, notes=[*self.notes, note])

    def series(self, name: str = "cases", time_name: str | None = None) -> pd.Series:
        index = self.times(np.arange(len(self)))
        index.name = time_name or ("date" if self.dated else self.unit)
        series = pd.Series(self.values, index, name=name)
        series.attrs = {"notes": list(self.notes), "time_unit": self.unit}
        if (places := np.flatnonzero((spans := self.spans) != 1)).size:
            keys = index[places].strftime("%Y-%m-%d") if self.dated else index[places]
            series.attrs["spans"] = dict(zip(keys.tolist(), spans[places].tolist(), strict=True))
        return series


def time_label(time: float, dated: bool, unit: str) -> str:
    return str(np.datetime64(int(np.floor(time)), "D")) if dated else f"{unit} {time:.6g}"


def on_grid(
    times: Floats, values: Floats, dated: bool, unit: str, step: float = 0, exact: bool = False
) -> Counts:
    """Counts at distinct `times`, in any order. The step is found unless it is given.

    Weekly dates that are a few days out are moved into line, unless the times are `exact`.
    """
    start = float(times.min())
    if dated and not (step or exact) and (moved := _on_weekly_grid(times)) is not None:
        counts, odd = on_grid(moved, values, dated, unit, WEEK), np.flatnonzero(moved != times)
        was, now = (time_label(t[odd[0]], dated, unit) for t in (times, moved))
        more = f", and likewise {len(odd) - 1:,} more" if odd[1:].size else ""
        return counts.noting(f"The counts are weekly, so that of {was} is dated {now}{more}.")
    step = step or _step(np.sort(times), dated, unit)
    places = np.round((times - start) / step)
    if places.max() >= MOST_STEPS:
        first, last = (time_label(time, dated, unit) for time in (start, times.max()))
        raise InputError(f"runs from {first} to {last}, wanted at most {MOST_STEPS:,} steps")
    grid = np.full(int(places.max()) + 1, np.nan)
    grid[places.astype(int)] = values
    return Counts(grid, start, step, dated, unit)


def _on_weekly_grid(times: Floats) -> Floats | None:
    """Weekly dates of which some are a few days out, each moved to a free week. Else None."""
    gaps, weekdays = np.diff(np.sort(times)), times % WEEK
    usual = float(np.bincount(weekdays.astype(int)).argmax())
    if np.all(weekdays == usual) or np.mean(gaps == WEEK) < 0.5 or np.mean(gaps < 3) > 0.05:
        return None
    moved, taken = times.copy(), set(times[weekdays == usual].tolist())
    for place in np.flatnonzero(weekdays != usual):
        before = times[place] - (weekdays[place] - usual) % WEEK
        free = [day for day in (before, before + WEEK) if day not in taken]
        if not free:
            return None
        moved[place] = min(free, key=lambda day: abs(day - times[place]))
        taken.add(moved[place])
    return moved if np.all(np.diff(moved[np.argsort(times)]) > 0) else None


def _step(times: Floats, dated: bool, unit: str) -> float:
    gaps = np.diff(times)
    if not gaps.size:
        return 1.0
    whole = np.all(gaps % 1 == 0) and gaps.max() < 2**53
    step = float(np.gcd.reduce(gaps.astype(np.int64)) if whole else gaps.min().round(12))
    usual = float(np.median(gaps))
    if (dated and usual >= LONGEST_STEP and usual != step) or (dated and step > LONGEST_STEP):
        raise InputError(
            f"found dates about {usual:g} days apart, wanted daily or weekly counts. Are day and "
            "month the wrong way round?"
        )
    if not step or (uneven := np.abs(gaps / step - np.round(gaps / step)) > 1e-6).any():
        odd = int(uneven.argmax()) if step else 0
        one, other = (time_label(time, dated, unit) for time in times[odd : odd + 2])
        raise InputError(f"found {other} after {one}, wanted times a multiple of {step:g} apart")
    return step


def without_corrections(counts: Counts) -> Counts:
    """A negative count corrects earlier ones, and hides how many cases its own day had."""
    negative = np.flatnonzero(counts.values < 0)
    if not negative.size:
        return counts
    falls = ", ".join(f"{counts.label(i)} (by {-counts.values[i]:,.0f})" for i in negative[:20])
    more = f" and {len(negative) - 20} more" if len(negative) > 20 else ""
    return replace(counts, values=np.where(counts.values < 0, np.nan, counts.values)).noting(
        f"The count is negative on {falls}{more}. The new cases there are taken as unknown, and "
        "earlier counts stay as they were published."
    )


def with_found_spans(counts: Counts) -> Counts:
    """Add the spans that the counts show, and say so."""
    declared = counts.spans
    spans = spanning.found_spans(counts.values, declared, counts.daily)
    if not (found := np.flatnonzero(spans != declared)).size:
        return counts
    subject = "The counts of {} follow" if found[1:].size else "The count of {} follows"
    return counts.with_spans(spans).noting(
        f"{subject.format(counts.labels(found, 3))} {counts.period}s with no report, whose cases "
        "are taken to be counted there."
    )


def as_counts(cases: Any) -> Counts:
    """New cases from a Series indexed by dates or numbers, or from a list with one a day."""
    with blaming("cases"):
        return with_found_spans(as_given(cases))


def as_given(cases: Any) -> Counts:
    """`as_counts`, with only the spans that are declared."""
    if isinstance(cases, Mapping | list | tuple) or getattr(cases, "ndim", 0) == 1:
        cases = pd.Series(cases) if not isinstance(cases, pd.Series) else cases
    if not isinstance(cases, pd.Series) or cases.empty:
        raise InputError(
            f"found {'no counts' if isinstance(cases, pd.Series) else type(cases).__name__}, "
            "wanted a Series of new cases, such as `read_cases` gives"
        )
    values = pd.to_numeric(cases, errors="coerce").to_numpy(float, na_value=np.nan)
    whole = (np.abs(values) <= LARGEST_COUNT) & (values == np.round(values))
    if (bad := ~whole & cases.notna().to_numpy()).any() or cases.dtype.kind in "mM":
        found, time = quoted(cases.iloc[bad.argmax()]), cases.index[bad.argmax()]
        raise InputError(f"found {found} at {time}, wanted a whole number of cases, or NaN")
    times, dated = index_times(cases.index)
    in_weeks = words(str(cases.index.name)) & WEEK_WORDS or cases.attrs.get("time_unit") == "week"
    unit = "week" if in_weeks and not dated else "day"
    if (repeated := pd.Index(times).duplicated()).any():
        label = time_label(times[repeated.argmax()], dated, unit)
        raise InputError(f"found {label} more than once, wanted one count for each time")
    counts = on_grid(times, values, dated, unit)
    counts = replace(counts, notes=[*cases.attrs.get("notes", []), *counts.notes])
    counts = replace(counts, covering=_declared_spans(counts, cases.attrs.get("spans", {})))
    return without_corrections(counts)


def _declared_spans(counts: Counts, spans: object) -> dict[float, int]:
    with blaming("attrs", "spans"):
        if not isinstance(spans, Mapping) or not all(
            isinstance(steps, int | np.integer) and 0 <= steps <= MOST_STEPS
            for steps in spans.values()
        ):
            raise InputError(f"found {quoted(spans)}, wanted a number of steps for each time")
        places = map(counts.place, spans)
        return {
            counts.start + counts.step * place: int(steps)
            for place, steps in zip(places, spans.values(), strict=True)
        }


def index_times(index: pd.Index) -> tuple[Floats, bool]:
    if isinstance(index, pd.PeriodIndex):
        index = index.start_time
    if index.dtype.kind in "iuf" and np.isfinite(index.to_numpy(float, na_value=np.nan)).all():
        return index.to_numpy(float), False
    try:
        dates = pd.to_datetime(index, format="ISO8601").tz_localize(None)
        if not dates.hasnans and index.dtype.kind in "MO":
            return dates.to_numpy().astype("datetime64[D]").astype(float), True
    except (ValueError, TypeError):
        pass
    raise InputError("wanted an index of dates or of numbers. `read_cases` reads other spellings")
