"""What is said about a fit: in words, as a table and as JSON."""

import math
from collections.abc import Sequence
from typing import Any

from epifate.inference.fits.fit import Fit
from epifate.report.document import Chart, Document, Notes, Section, TextTable
from epifate.report.words import number, percent

_TITLES = {
    "growth_rate": "Growth rate, a {unit}",
    "doubling_time": "Doubling time, in {unit}s",
    "halving_time": "Halving time, in {unit}s",
    "r0": "R0",
    "dispersion": "Dispersion k\n(smaller means more superspreading)",
    "community_escape": "Chance of escaping the community",
    "household_escape": "Chance of escaping an infected housemate",
}
_CAPTIONS = {
    "growth": "On this scale, exponential growth or decline is a straight line.",
    "offspring": "How many cases infected each number of others.",
    "clusters": "Clusters that are still growing are drawn at their size so far.",
    "final-size": "The chance of each final size under the fit. Its top may be cut off.",
    "households": "Each group of bars is one size of household.",
}


def document(fit: Fit, notes: Sequence[str] = ()) -> Document:
    """`notes` say how the data were read."""
    unit = fit.given.get("time_unit", "day")
    rows = [
        (_TITLES[name].format(unit=unit), _number(best), f"{_number(low)} to {_number(high)}")
        for name, best, low, high in fit.estimates.itertuples()
    ]

    def draw(ax: Any) -> None:
        from epifate.report.charts import fits

        fits.fit(fit, ax)

    table = TextTable(["", "Estimate", f"{percent(fit.level, 4)} interval"], rows)
    chart = Chart("The fit and the data", _CAPTIONS[fit.kind], draw, wide=True)
    return Document(
        fit.description,
        _summary(fit, unit),
        [
            Section("Estimates", [table, chart]),
            Section("Data and assumptions", [Notes([*notes, *fit.notes])]),
        ],
    )


def content(fit: Fit, notes: Sequence[str] = ()) -> dict[str, Any]:
    """For JSON, which has no infinity: such an end is null, and a note says so."""
    answers = {}
    for name, row in fit.estimates.iterrows():
        answers[name] = row.to_dict()
        unbounded = [f"{key} is {_number(v)}" for key, v in row.items() if math.isinf(v)]
        if unbounded:
            answers[name]["note"] = ", ".join(unbounded)
    result: dict[str, Any] = {"fit": fit.kind, "answers": answers, "level": fit.level}
    if fit.window is not None:
        ends = [str(end.date()) if hasattr(end, "date") else end for end in fit.window]
        result |= {"window": ends, "time_unit": fit.given["time_unit"]}
    return result | {"log_likelihood": fit.log_likelihood, "notes": [*notes, *fit.notes]}


def _number(value: float) -> str:
    return number(value).replace("infinite", "infinity")


def _summary(fit: Fit, unit: str) -> list[str]:
    rows = {name: values for name, *values in fit.estimates.itertuples()}

    def said(name: str) -> str:
        return "{} ({} to {})".format(*map(_number, rows[name]))

    sentences = []
    if "growth_rate" in rows:
        if rows["growth_rate"][1] > 0:
            sentences.append(f"Cases doubled every {said('doubling_time')} {unit}s.")
        elif rows["growth_rate"][2] < 0:
            sentences.append(f"Cases halved every {said('halving_time')} {unit}s.")
        else:
            sentences.append("These counts do not show whether cases were growing or falling.")
    if "r0" in rows:
        _, low, high = rows["r0"]
        verdict = (
            "That is enough for an outbreak to keep growing."
            if low > 1
            else "That is too few for transmission to keep itself going."
            if high < 1
            else "The data do not tell whether that is above 1, the threshold for an epidemic."
        )
        sentences.append(f"Each case infected {said('r0')} others on average. {verdict}")
    if "dispersion" in rows and rows["dispersion"][2] < 1:
        sentences.append("There is superspreading: a few cases cause much of the transmission.")
    if fit.kind == "households":
        community, housemate = (
            "{} ({} to {})".format(*(percent(1 - rows[name][i], 2) for i in (0, 2, 1)))
            for name in ("community_escape", "household_escape")
        )
        sentences.append(
            f"A person's chance of infection was {community} from the community, and "
            f"{housemate} from each infected housemate."
        )
    return sentences
