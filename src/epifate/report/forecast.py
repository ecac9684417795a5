"""What is said about a forecast: in words, as tables and as JSON."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from epifate.report.document import Chart, Document, Notes, Section, TextTable
from epifate.report.words import number, percent, rounded

SHARES = (0.5, 0.05, 0.95)
# The chance that it is over is worth a sentence from here on.
WORTH_SAYING = 0.01


def document(drawn: xr.Dataset, name: str) -> Document:
    periods = _periods(drawn)
    latest = _latest(drawn)
    columns = ["When", "Cases", "50% range", "90% range"]
    if latest is not None:
        columns.append(f"Chance of more than the latest {number(latest)}")
    rows = []
    for label, totals, complete in periods:
        median, low, high, lower, upper = map(_cases, _quantiles(totals, (*SHARES, 0.25, 0.75)))
        rows.append([label, median, f"{lower} to {upper}", f"{low} to {high}"])
        if latest is not None:
            rows[-1].append(_chance(np.mean(totals > latest)) if complete else "")
    return Document(
        f"Forecast from {name}",
        _summary(drawn, periods, latest),
        [
            Section("What to expect", [_chart(drawn), TextTable(columns, rows)]),
            Section("The data", [Notes(_data_notes(drawn))]),
            Section("What is assumed", [Notes(_assumptions(drawn))]),
        ],
        f"Made by epifate {drawn.attrs['version']} from {drawn.sizes['draw']:,} draws, with the "
        f"seed {drawn.attrs['seed']}.",
    )


def content(drawn: xr.Dataset) -> dict[str, Any]:
    """Medians, with `low` and `high` at 5% and 95%."""

    def ranged(values: Any) -> dict[str, Any]:
        return dict(zip(("median", "low", "high"), map(_plain, _quantiles(values)), strict=True))

    cases = drawn["cases"].to_numpy()
    answers = {
        "cases": {"time": _plain(drawn["time"].to_numpy()), **ranged(cases)},
        "total": ranged(cases.sum(axis=1)),
        "p_growing": {"estimate": float((drawn["reproduction_number"] > 1).mean())},
        "p_over": {"estimate": float(drawn["p_over"])},
    }
    for name in ("reproduction_number", "final_size", "peak_time"):
        answers[name] = (
            ranged(drawn[name].to_numpy())
            if name in drawn
            else dict.fromkeys(("median", "low", "high")) | {"note": "It needs the size."}
        )
    return {
        "answers": answers,
        "level": 0.9,
        **{key: drawn.attrs[key] for key in ("time_unit", "seed", "version")},
        "notes": _data_notes(drawn) + _assumptions(drawn),
    }


def _quantiles(values: Any, shares: tuple[float, ...] = SHARES) -> list[Any]:
    """Values that were drawn, so that counts stay whole and dates stay dates."""
    ordered = np.sort(values, axis=0)
    return [ordered[min(int(share * len(ordered)), len(ordered) - 1)] for share in shares]


def _plain(values: Any) -> Any:
    return np.datetime_as_string(values, "D") if values.dtype.kind == "M" else values


def _when(drawn: xr.Dataset, time: Any) -> str:
    if time.dtype.kind == "M":
        date = time.astype("datetime64[D]").item()
        return f"{date.day} {date:%b %Y}"
    return f"{drawn.attrs['time_unit']} {number(float(time))}"


def _steps_a_period(drawn: xr.Dataset) -> int:
    """Daily counts are added up by the week, which evens out the weekdays."""
    return 7 if drawn.attrs["period"] == "day" else 1


def _periods(drawn: xr.Dataset) -> list[tuple[str, Any, bool]]:
    """Each coming period's name, its total in each draw, and whether it is a whole one."""
    steps, times, periods = _steps_a_period(drawn), drawn["time"].to_numpy(), []
    for start in range(0, len(times), steps):
        part = times[start : start + steps]
        label = " to ".join(dict.fromkeys(_when(drawn, time) for time in part[[0, -1]]))
        if drawn.attrs["period"] == "week" and times.dtype.kind == "M":
            label = f"the week dated {label}"
        totals = drawn["cases"].to_numpy()[:, start : start + steps].sum(axis=1)
        periods.append((label, totals, len(part) == steps))
    return periods


def _latest(drawn: xr.Dataset) -> float | None:
    """The cases of the latest period, if all its counts are known."""
    steps = _steps_a_period(drawn)
    total = float(drawn["observed"].to_numpy()[-steps:].sum())
    return None if np.isnan(total) or drawn.sizes["past"] < steps else total


def _cases(count: float) -> str:
    return rounded(float(count), 2)


def _chance(share: float) -> str:
    return "under 1%" if share < 0.01 else "over 99%" if share > 0.99 else f"{share:.0%}"


def _about(values: Any, show: Callable[[Any], str]) -> str:
    return "{} (90% range: {} to {})".format(*map(show, _quantiles(values)))


def _summary(
    drawn: xr.Dataset, periods: list[tuple[str, Any, bool]], latest: float | None
) -> list[str]:
    r = drawn["reproduction_number"].to_numpy()
    growing, over = float(np.mean(r > 1)), float(drawn["p_over"])
    trend = ["falling", "probably falling", "not clearly growing or falling", "probably growing"]
    verdict = [*trend, "growing"][int(np.searchsorted([0.05, 0.25, 0.75, 0.95], growing))]
    last = _when(drawn, drawn["past"].to_numpy()[-1])
    sentences = [
        f"As of {last}, the outbreak is {verdict}. Each case infects about "
        f"{_about(r, lambda x: number(x, 2))} others, and the chance that this is above 1 is "
        f"{_chance(growing)}."
    ]
    if over >= 0.5:
        sentences = []
    if over >= WORTH_SAYING:
        sentences.append(
            f"The chance that it was over by {last}, with no one infecting anyone else, is "
            f"{_chance(over)}. Cases from outside could still start it again."
        )
    label, totals, complete = periods[0]
    period = "week" if _steps_a_period(drawn) == 7 else drawn.attrs["period"]
    expected = f"For {label}, expect about {_about(totals, _cases)} cases"
    if latest is not None and complete:
        expected += f", after {number(latest)} in the latest {period}"
    if len(periods) > 1:
        label, totals, _ = periods[-1]
        expected += f". For {label}, expect about {_about(totals, _cases)}"
    sentences.append(f"{expected}. The top of a range is a level to plan for.")
    if "final_size" in drawn:
        sentences.append(_ending(drawn))
    return sentences


def _ending(drawn: xr.Dataset) -> str:
    sizes, peaks = drawn["final_size"].to_numpy(), drawn["peak_time"].to_numpy()
    passed = float(np.mean(peaks <= drawn["past"].to_numpy()[-1]))
    return (
        f"With no new measures, about {_about(sizes, lambda n: rounded(float(n)))} people are "
        f"infected in all, which is {percent(np.median(sizes) / drawn.attrs['size'], 2)} of "
        f"everyone. The peak {'was' if passed > 0.5 else 'comes'} around "
        f"{_about(peaks, lambda time: _when(drawn, time))}, and the chance that it has passed is "
        f"{_chance(passed)}."
    )


def _chart(drawn: xr.Dataset) -> Chart:
    highest = np.quantile(drawn["cases"], 0.95, axis=0).max()
    # A range that reaches far above the counts would flatten them on a linear scale.
    log = bool(highest > 6 * np.nanmax(drawn["observed"][-84:], initial=10))

    def draw(ax: Any) -> None:
        from epifate.report.charts.forecasts import forecast

        forecast(drawn, ax, log)

    caption = "Each count should fall in the lighter band 9 times in 10."
    scale = " The scale is logarithmic." if log else ""
    return Chart("Reported cases, and those to come", caption + scale, draw, wide=True)


def _data_notes(drawn: xr.Dataset) -> list[str]:
    notes = drawn.attrs["notes"].splitlines()
    counts = drawn["observed"].to_numpy()
    before = counts[-1 - _steps_a_period(drawn) : -1]
    if before.min() >= 20 and counts[-1] < 0.6 * before.min():
        notes.append(
            f"The last count, {counts[-1]:,.0f}, is far below what came before. If it is still "
            "incomplete, the forecast is too low: leave it out with --until."
        )
    return notes or [f"{np.nansum(counts):,.0f} cases in {len(counts):,} counts."]


def _assumptions(drawn: xr.Dataset) -> list[str]:
    given = drawn.attrs
    weekdays = ", and follow a pattern by weekday" if "weekday" in given else ""
    return [
        f"One infection leads to the next after {number(given['generation_time_mean'])} "
        f"{given['time_unit']}s on average, with an sd of {number(given['generation_time_sd'])}.",
        f"The reproduction number keeps drifting, by about {percent(given['drift'], 1)} a "
        "generation as it has so far. New measures, variants and holidays are not foreseen.",
        f"No one among the {given['size']:,} people was immune at the first count, they mix "
        "uniformly, and no one is infected twice. Ranges months ahead rest on this, and real "
        "outbreaks often end smaller."
        if "size" in given
        else "Waves may slow as they grow, or level off without warning. Give the size of the "
        "population for the peak and the final size.",
        f"{percent(given['reporting'])} of infections are reported, and that does not change. "
        f"Reports scatter by about {percent(given['noise'], 1)} beyond chance{weekdays}.",
        "The latest counts are complete. Dates are those of the reports, not of the infections.",
    ]
