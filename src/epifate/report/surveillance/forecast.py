"""What is said about a forecast, of one series or of several regions."""

from typing import Any

import numpy as np
import xarray as xr

from epifate.report.document import Chart, Document, Notes, Section, TextTable
from epifate.report.surveillance.draws import (
    SHARES,
    about,
    cases,
    chance,
    direction,
    made_from,
    plain,
    quantiles,
    ranged,
    when,
)
from epifate.report.words import joined, number, percent, rounded

MOST_CHARTS, MOST_NAMED = 24, 8
# The chance that it is over is worth a sentence from here on.
WORTH_SAYING = 0.01


def document(drawn: xr.Dataset, name: str) -> Document:
    summary, blocks = _of_regions(drawn) if "region" in drawn.dims else _of_one(drawn)
    return Document(
        f"Forecast from {name}",
        summary,
        [
            Section("What to expect", blocks),
            Section("The data", [Notes(_data_notes(drawn))]),
            Section("What is assumed", [Notes(_assumptions(drawn))]),
        ],
        made_from(drawn.attrs, drawn.sizes["draw"]),
    )


def _of_one(drawn: xr.Dataset) -> tuple[list[str], list[Any]]:
    periods = _periods(drawn)
    latest = _latest(drawn)
    columns = ["When", "Cases", "50% range", "90% range"]
    if latest is not None:
        columns.append(f"Chance of more than the latest {number(latest)}")
    rows = []
    for label, totals, complete in periods:
        median, low, high, lower, upper = map(cases, quantiles(totals, (*SHARES, 0.25, 0.75)))
        rows.append([label, median, f"{lower} to {upper}", f"{low} to {high}"])
        if latest is not None:
            rows[-1].append(chance(np.mean(totals > latest)) if complete else "")
    chart = _chart(drawn, "Reported cases, and those to come", True)
    return _summary(drawn, periods, latest), [chart, TextTable(columns, rows)]


def _of_regions(drawn: xr.Dataset) -> tuple[list[str], list[Any]]:
    regions, rows = _regions(drawn), []
    growing = {
        name: float((one["reproduction_number"] > 1).mean()) for name, one in regions.items()
    }
    for name, one in regions.items():
        periods, latest = _periods(one), _latest(one)
        ends = periods[:1] + periods[1:][-1:]
        ranges = ["{}\n({} to {})".format(*map(cases, quantiles(totals))) for _, totals, _ in ends]
        rows.append(
            [name, "" if latest is None else number(latest), *ranges, chance(growing[name])]
        )
    columns = ["Region", "Latest", *(label for label, *_ in ends), "Chance of growth"]
    columns = [title[0].upper() + title[1:] for title in columns]
    summary = []
    for verb, names in (
        ("growing", [name for name in regions if growing[name] > 0.75]),
        ("falling", [name for name in regions if growing[name] <= 0.25]),
    ):
        named = f": {joined(names)}" if 0 < len(names) <= MOST_NAMED else ""
        summary.append(
            f"probably {verb} in {len(names) or 'none'} of {len(regions)} regions{named}"
        )
    last = when(drawn.attrs, drawn["past"].to_numpy()[-1])
    largest = sorted(regions, key=lambda name: -float(regions[name]["cases"].median()))
    charts = [_chart(regions[name], name, False) for name in largest[:MOST_CHARTS]]
    return [
        f"As of {last}, the outbreak is {summary[0]}. It is {summary[1]}.",
        "The table gives each region's cases, with a 90% range. The top of a range is a level to "
        "plan for.",
    ], [TextTable(columns, rows), *charts]


def _regions(drawn: xr.Dataset) -> dict[str, xr.Dataset]:
    names = drawn["region"].to_numpy()
    return {str(name): drawn.isel(region=place) for place, name in enumerate(names)}


def content(drawn: xr.Dataset) -> dict[str, Any]:
    """Medians, with `low` and `high` at 5% and 95%. Each of several regions has its `answers`."""
    if "region" in drawn.dims:
        found = {
            "regions": {name: {"answers": _answers(one)} for name, one in _regions(drawn).items()}
        }
    else:
        found = {"answers": _answers(drawn)}
    kept = ("time_unit", "seed", "version", "effective_sample_size", "likelihood_power")
    return {
        **found,
        "level": 0.9,
        **{key: drawn.attrs[key] for key in kept},
        "notes": _data_notes(drawn) + _assumptions(drawn),
    }


def _answers(drawn: xr.Dataset) -> dict[str, Any]:
    counts = drawn["cases"].to_numpy()
    answers = {
        "cases": {"time": plain(drawn["time"].to_numpy()), **ranged(counts)},
        "total": ranged(counts.sum(axis=1)),
        "p_growing": {"estimate": float((drawn["reproduction_number"] > 1).mean())},
        "p_over": {"estimate": float(drawn["p_over"])},
    }
    for name in ("reproduction_number", "final_size", "peak_time"):
        answers[name] = (
            ranged(drawn[name].to_numpy())
            if name in drawn
            else dict.fromkeys(("median", "low", "high")) | {"note": "It needs the size."}
        )
    return answers


def _steps_a_period(drawn: xr.Dataset) -> int:
    """Daily counts are added up by the week, which evens out the weekdays."""
    return 7 if drawn.attrs["period"] == "day" else 1


def _periods(drawn: xr.Dataset) -> list[tuple[str, Any, bool]]:
    """Each coming period's name, its total in each draw, and whether it is a whole one."""
    steps, times, periods = _steps_a_period(drawn), drawn["time"].to_numpy(), []
    for start in range(0, len(times), steps):
        part = times[start : start + steps]
        label = " to ".join(dict.fromkeys(when(drawn.attrs, time) for time in part[[0, -1]]))
        if drawn.attrs["period"] == "week" and times.dtype.kind == "M":
            label = f"the week dated {label}"
        totals = drawn["cases"].to_numpy()[:, start : start + steps].sum(axis=1)
        periods.append((label, totals, len(part) == steps))
    return periods


def _latest(drawn: xr.Dataset) -> float | None:
    """The cases of the latest period, if all its counts are known, or else their nowcast."""
    steps = _steps_a_period(drawn)
    if "nowcast" in drawn:
        return float(quantiles(drawn["nowcast"].to_numpy()[:, -steps:].sum(axis=1))[0])
    total = float(drawn["observed"].to_numpy()[-steps:].sum())
    return None if np.isnan(total) or drawn.sizes["past"] < steps else total


def _summary(
    drawn: xr.Dataset, periods: list[tuple[str, Any, bool]], latest: float | None
) -> list[str]:
    r = drawn["reproduction_number"].to_numpy()
    growing, over = float(np.mean(r > 1)), float(drawn["p_over"])
    last = when(drawn.attrs, drawn["past"].to_numpy()[-1])
    sentences = [
        f"As of {last}, the outbreak is {direction(growing)}. Each case infects about "
        f"{about(r, lambda x: number(x, 2))} others, and the chance that this is above 1 is "
        f"{chance(growing)}."
    ]
    if over >= 0.5:
        sentences = []
    if over >= WORTH_SAYING:
        sentences.append(
            f"The chance that it was over by {last}, with no one infecting anyone else, is "
            f"{chance(over)}. Cases from outside could still start it again."
        )
    label, totals, complete = periods[0]
    period = "week" if _steps_a_period(drawn) == 7 else drawn.attrs["period"]
    expected = f"For {label}, expect about {about(totals, cases)} cases"
    if latest is not None and complete:
        nowcast = "a nowcast of " * ("nowcast" in drawn)
        expected += f", after {nowcast}{number(latest)} in the latest {period}"
    if len(periods) > 1:
        label, totals, _ = periods[-1]
        expected += f". For {label}, expect about {about(totals, cases)}"
    sentences.append(f"{expected}. The top of a range is a level to plan for.")
    if "final_size" in drawn:
        sentences.append(_ending(drawn))
    return sentences


def _ending(drawn: xr.Dataset) -> str:
    sizes, peaks = drawn["final_size"].to_numpy(), drawn["peak_time"].to_numpy()
    passed = float(np.mean(peaks <= drawn["past"].to_numpy()[-1]))
    return (
        f"With no new measures, about {about(sizes, lambda n: rounded(float(n)))} people are "
        f"infected in all, which is {percent(np.median(sizes) / drawn.attrs['size'], 2)} of "
        f"everyone. The peak {'was' if passed > 0.5 else 'comes'} around "
        f"{about(peaks, lambda time: when(drawn.attrs, time))}, and the chance that it has "
        f"passed is {chance(passed)}."
    )


def _chart(drawn: xr.Dataset, title: str, wide: bool) -> Chart:
    highest = np.quantile(drawn["cases"], 0.95, axis=0).max()
    # A range that reaches far above the counts would flatten them on a linear scale.
    log = bool(highest > 6 * np.nanmax(drawn["observed"][-84:], initial=10))

    def draw(ax: Any) -> None:
        from epifate.report.charts.surveillance import forecast

        forecast(drawn, ax, log)

    caption = "Each count should fall in the lighter band 9 times in 10."
    scale = " The scale is logarithmic." if log else ""
    return Chart(title, caption + scale, draw, wide=wide)


def _data_notes(drawn: xr.Dataset) -> list[str]:
    notes = drawn.attrs["notes"].splitlines()
    counts = drawn["observed"].to_numpy()
    return notes or [f"{np.nansum(counts):,.0f} cases in {len(counts):,} counts."]


def _assumptions(drawn: xr.Dataset) -> list[str]:
    given, several = drawn.attrs, "region" in drawn.dims
    least = "at least " * several
    sized = " Give the size of the population for the peak and the final size." * (not several)
    weekdays = ", and follow a pattern by weekday" if "weekday" in given else ""
    return [
        *given["interval_notes"].splitlines(),
        *_guide(drawn),
        f"The reproduction number keeps drifting, by about {percent(given['drift'], 1)} a "
        "generation as it has so far. New measures, variants and holidays are not foreseen.",
        f"No one among the {given['size']:,} people was immune at the first count, they mix "
        "uniformly, and no one is infected twice. Ranges months ahead rest on this, and real "
        "outbreaks often end smaller."
        if "size" in given
        else "Waves may slow as they grow, or level off without warning." + sized,
        f"{percent(given['reporting'])} of infections are reported, and that does not change. "
        f"Reports scatter by about {percent(given['noise'], 1)} beyond chance{weekdays}.",
        "The forecast is of the counts as they will stand when all reports are in."
        if "nowcast" in drawn
        else "The latest counts are complete. Dates are those of the counts, not of infections.",
        f"Candidates for the drift and noise are weighed by their likelihood to the power "
        f"{given['likelihood_power']:g}, since no real series follows the model. Their effective "
        f"sample size is {least}{given['effective_sample_size']:.0f}.",
    ]


def _guide(drawn: xr.Dataset) -> list[str]:
    if "p_guided" not in drawn.attrs:
        return []
    guide = (
        "Each region follows the total of all regions"
        if "region" in drawn.dims
        else "The series follows its past seasons"
    )
    followed = chance(drawn.attrs["p_guided"])
    return [f"{guide} in part, with a chance of {followed} as judged from the counts."]
