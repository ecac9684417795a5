"""What a report says of a scenario's `[uncertain]`: which part of each range is chance."""

from functools import partial
from typing import Any

from epifate.questions.answers import Figure
from epifate.report.document import Chart, Notes, Section, TextTable
from epifate.report.words import joined, number, percent
from epifate.studies.doubt import Doubt, Split

_MOST_CHARTS = 6


def sentences(doubt: Doubt) -> list[str]:
    names = doubt.model.uncertain.names if doubt.model.uncertain else []
    about = joined(names) if len(names) <= 4 else f"{len(names)} of the scenario's numbers"
    text = f"These figures take in both chance and the doubt about {about}."
    unit, parts = doubt.model.time_unit, []
    for split in [each for each in doubt.splits if each.share is not None and each.chance][:2]:
        subject = (
            "number of cases"
            if split.key == "final_size"
            else split.words[0].lower() + split.words[1:]
        )
        alone = _span(split.chance, split) + f" {unit}s" * (split.unit == "time")
        parts.append(f"{_share(split)} of the variance in the {subject} (chance alone: {alone})")
    if parts:
        text += f" Among {_runs(doubt)}, doubt makes {joined(parts)}."
    return [text]


def _runs(doubt: Doubt) -> str:
    until = f" up to {doubt.model.time_unit} {number(doubt.times[-1])}" * (
        not doubt.model.always_ends
    )
    return ("major outbreaks" if doubt.are_major else "all runs") + until


def sections(doubt: Doubt) -> list[Section]:
    unit, rows = doubt.model.time_unit, []
    for split in doubt.splits:
        spans = [_span(each, split) for each in (split.both, split.chance, split.doubt)]
        rows.append([split.words + f", in {unit}s" * (split.unit == "time"), *spans, _share(split)])
    columns = ["In 9 out of 10", "Both", "Chance alone", "Doubt alone", "Doubt's share"]
    notes = [
        "Chance alone has each uncertain number at its median. Doubt alone is how the mean moves "
        "with those numbers. Its share is that of the variance. More data can remove doubt, "
        "and never chance."
    ]
    if doubt.times.size:
        count = len(doubt.both["duration"])
        notes.append(
            f"The parts are from {count:,} runs of their own, and are about {_runs(doubt)}."
        )
    else:
        notes.append("Sizes and times are not split, as the runs for that would take too long.")
    table = [TextTable(columns, rows)] * bool(rows)
    return [Section("Chance and doubt", [*table, Notes(notes)])]


def charts(doubt: Doubt) -> list[Chart]:
    if not (doubt.times.size and len(doubt.both["duration"])):
        return []
    from epifate.report.charts.courses import variable_label
    from epifate.report.charts.doubt import over_time, sizes

    model = doubt.model
    usual = [name for name in ("infectious", "infected") if name in model.variables]
    names = (
        usual
        if model.always_ends
        else sorted(model.outline.variables, key=lambda n: n not in getattr(model, "infected", ()))
    )
    words = "Each band holds 9 in 10 of the " + ("major outbreaks." if doubt.are_major else "runs.")
    found = [
        Chart(f"{variable_label(n)}, over time", words, partial(over_time, doubt, n))
        for n in names[:_MOST_CHARTS]
    ]
    if model.counts_cases:
        words = "The share of those runs with no more than each number of cases."
        found.append(Chart("How many cases there are", words, partial(sizes, doubt)))
    return found


def _span(figure: Figure | None, split: Split) -> str:
    if figure is None or figure.quantiles is None:
        return "-"
    ends: Any = figure.quantiles[::2]
    if split.unit == "people":
        return " to ".join(dict.fromkeys(number(round(end)) for end in ends))
    return " to ".join(
        dict.fromkeys(percent(x, 2) if split.unit == "share" else number(x) for x in ends)
    )


def _share(split: Split) -> str:
    if split.share is None:
        return "-"
    return (
        "over 99%"
        if split.share > 0.99
        else "under 5%"
        if split.share < 0.05
        else f"{split.share:.0%}"
    )
