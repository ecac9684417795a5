"""The report on several plans: one chart, one table, and then what they rest on."""

import math
from functools import partial
from typing import Any, cast

from epifate.models.epidemic import Epidemic
from epifate.models.provenance import provenance, scenario_text
from epifate.questions.answers import Figure
from epifate.questions.estimates import CONFIDENCE, QUANTILES, Estimate
from epifate.report.control_words import plan_in_words
from epifate.report.document import Chart, Document, Notes, Section, TextTable
from epifate.report.phrases import amount, day_of, range_of, share_of_runs
from epifate.report.words import counted, joined, percent, rounded
from epifate.studies.compare.figures import Figures, figures_of
from epifate.studies.compare.measures import Measure
from epifate.studies.compare.study import Comparison
from epifate.version import __version__

NONE = "-"


def document(comparison: Comparison) -> Document:
    figures = figures_of(comparison)
    leading, *others = _charts(comparison)
    sections = [
        Section("The plans side by side", [leading, _table(comparison, figures)]),
        Section("How to read this", [Notes(_notes(comparison, figures))]),
        Section("More charts", others, page_only=True),
        Section("What the plans do", [Notes(each)] if (each := _plans(comparison)) else []),
    ]
    plans = counted(len(comparison.plans), "plan")
    title = f"{comparison.first.name or 'An outbreak'}: {plans} compared"
    footer = f"Made by epifate {__version__} with the seed {comparison.seed}."
    return Document(title, [" ".join(_summary(comparison, figures))], sections, footer)


def _title(measure: Measure, unit: str) -> str:
    units = f"{unit.capitalize()}s"
    peak = (
        "Most infectious at once" if measure.about == "infectious" else f"Most new cases a {unit}"
    )
    return {
        "cases": "Cases",
        "peak": peak,
        "total": f"In all: {measure.about}",
        "occupancy": f"Most at once: {measure.about}",
        "over capacity": f"{units} over capacity: {measure.about}",
        "restricted": f"{units} under restriction",
    }[measure.kind]


def _cell(estimate: Estimate | None) -> str:
    if estimate is None:
        return NONE
    text = ("-" if estimate.value <= -0.05 else "") + amount(abs(estimate.value))
    if estimate.quantiles is None or estimate.quantiles[2] - estimate.quantiles[0] < 0.5:
        return text
    is_small = max(map(abs, estimate.quantiles)) < 1000
    return f"{text}\n({range_of(Figure(estimate.value, estimate.quantiles), 0 if is_small else 3)})"


def _share(share: float) -> str:
    return NONE if math.isnan(share) else percent(share, 2)


def _shown(figures: dict[str, Figures]) -> list[Figures]:
    return [f for f in figures.values() if f.measure.kind != "restricted" or f.chance_of_any.any()]


def _table(comparison: Comparison, figures: dict[str, Figures]) -> TextTable:
    names, unit, rows = list(comparison.plans), comparison.first.time_unit, []
    if comparison.majors.min() < 0.995 and comparison.start is None:
        rows.append(["Chance of a large outbreak", *map(_share, comparison.majors)])
    for index, each in enumerate(_shown(figures)):
        if each.measure.kind == "over capacity":
            chances = [
                NONE if v is None else _share(c)
                for v, c in zip(each.values, each.chance_of_any, strict=True)
            ]
            rows.append([f"Chance of passing capacity: {each.measure.about}", *chances])
        rows.append([_title(each.measure, unit), *map(_cell, each.values)])
        if each.measure.kind != "restricted" and len(names) > 1:
            rows.append(["\u2003averted", NONE, *map(_cell, each.averted[1:])])
        for k, other in enumerate(names if not index and len(names) > 1 else ()):
            shares = [
                NONE if plan == k else _share(share) for plan, share in enumerate(each.better[:, k])
            ]
            rows.append([f"\u2003chance of fewer than {other}", *shares])
    return TextTable(["", *names], rows)


def _summary(comparison: Comparison, figures: dict[str, Figures]) -> list[str]:
    names, model, sentences = list(comparison.plans), comparison.first, []
    if comparison.start is not None:
        sentences.append(f"Every plan goes on from the fit, on {day_of(model, comparison.start)}.")
    if (cases := figures.get("final_size")) and len(names) > 1:
        sentences.append(_on_cases(comparison, cases))
    for each in figures.values():
        if each.measure.kind == "over capacity":
            pairs = zip(names, each.values, each.chance_of_any, strict=True)
            runs = partial(share_of_runs, runs=comparison.runs)
            chances = joined([f"{runs(c)} under {name}" for name, value, c in pairs if value])
            sentences.append(f"The capacity of {each.measure.about} is passed in {chances}.")
    return sentences or ["The table has each plan's figures."]


def _on_cases(comparison: Comparison, cases: Figures) -> str:
    names, best = list(comparison.plans), cases.best
    value, averted = cases.values[best], cases.averted[best]
    if value is None or averted is None or not cases.better.any():
        return "The plans have the same cases in every run."
    until = (
        f" by {day_of(comparison.first, comparison.until)}" if comparison.until < math.inf else ""
    )
    text = f"The fewest cases{until} come under {names[best]}: {rounded(value.value)} on average"
    if best:
        text += f", which is {rounded(averted.value)} fewer than under {names[0]}"
        text += ", though chance alone could explain that gap" * (averted.low <= 0)
    others = [k for k in range(len(names)) if k != best]
    rival = min(others, key=lambda k: (cases.better[best, k], -cases.better[k].sum()))
    ties = 1 - cases.better[best, rival] - cases.better[rival, best]
    wins = share_of_runs(cases.better[best, rival], comparison.runs)
    text += f". It has fewer than {names[rival]} in {wins}"
    return text + (f", and as many in {_share(ties)}." if ties > 0.02 else ".")


def _notes(comparison: Comparison, figures: dict[str, Figures]) -> list[str]:
    model, names = comparison.first, list(comparison.plans)
    notes = [
        f"Each figure is the mean of {counted(comparison.runs, 'exact run')}, with the range of 9 "
        f"in 10. Outbreaks that die out early count too. What is averted is against {names[0]}, "
        "run by run, and a negative number is an excess.",
        comparison.coupling,
    ]
    if comparison.start is not None:
        notes.append(
            "A run has the same draw of the fitted numbers, and the same state at the last row, in "
            "every plan. Cases and outcomes in all include those so far. Peaks and times count "
            "from the last row."
        )
    if any(plan.uncertain for plan in comparison.plans.values()):
        notes.append("A run has the same draw of each number in `[uncertain]` in every plan.")
    if comparison.until < math.inf:
        notes.append(
            f"The runs stop on {day_of(model, comparison.until)}. `--until` sets another end."
        )
    if "time_restricted" in figures and figures["time_restricted"].chance_of_any.any():
        notes.append(
            "A restriction is an intervention that cuts contacts. One that is never lifted counts "
            "until the outbreak ends."
        )
    return [*notes, *comparison.notes]


def _plans(comparison: Comparison) -> list[str]:
    if not all(model.kind == "epidemic" for model in comparison.plans.values()):
        return []
    said = {n: plan_in_words(cast(Epidemic, m.central)) for n, m in comparison.plans.items()}
    common = [
        line for line in next(iter(said.values())) if all(line in own for own in said.values())
    ]
    own = {name: [line for line in lines if line not in common] for name, lines in said.items()}
    lines = [f"{name}: {' '.join(each)}" for name, each in own.items() if each]
    return lines + [f"In every plan: {' '.join(common)}"] * bool(common)


def _charts(comparison: Comparison) -> list[Chart]:
    def draw(name: str, label: str, lines: list[float], ax: Any) -> Any:
        from epifate.report.charts.plans import plans_over_time

        return plans_over_time(comparison.dataset, name, label, lines, ax)

    model, known = comparison.first, comparison.dataset["variable"].values.tolist()
    models = [each.central for each in comparison.plans.values()]
    stays = [b for m in models for b in m.outcome_tree if b.stay is not None]
    stays.sort(key=lambda branch: branch.capacity is None)
    shown = [b.occupancy for b in stays] + ["infectious", "new_cases", "infected"]
    shown += [each[0].about for each in comparison.measures.values() if each[0].kind == "occupancy"]
    charts = []
    for index, name in enumerate([n for n in dict.fromkeys(shown) if n in known][:5] or known[:3]):
        lines = sorted(
            {b.capacity for b in stays if b.occupancy == name and b.capacity is not None}
        )
        label = _LABELS.get(name, name).format(unit=model.time_unit)
        label = f"People in {name[3:]}" if any(b.occupancy == name for b in stays) else label
        words = "Each line is a plan's median, and its band holds 9 runs in 10."
        words += " The dashed line is the capacity." * bool(lines)
        charts.append(
            Chart(
                f"{label}, under each plan",
                words,
                partial(draw, name, label, lines),
                wide=not index,
            )
        )
    return charts


_LABELS = {
    "infectious": "People infectious",
    "new_cases": "New cases a {unit}",
    "infected": "Cases so far",
}


def as_json(comparison: Comparison) -> dict[str, Any]:
    names, record = list(comparison.plans), provenance(comparison.first, comparison.seed)

    def entry(estimate: Estimate | None) -> dict[str, Any] | None:
        if estimate is None:
            return None
        return {
            "mean": estimate.value,
            "low": estimate.low,
            "high": estimate.high,
            "quantiles": estimate.quantiles,
        }

    figures = figures_of(comparison)
    plans = {
        name: {
            key: {
                **(entry(each.values[k]) or {}),
                "averted": entry(each.averted[k]),
                "better_than": {
                    o: p for o, p in zip(names, each.better[k].tolist(), strict=True) if o != name
                },
                **(
                    {"chance": float(each.chance_of_any[k])}
                    if each.measure.kind == "over capacity"
                    else {}
                ),
            }
            for key, each in figures.items()
            if each.values[k]
        }
        for k, name in enumerate(names)
    }
    return {
        **{key: record[key] for key in ("version", "seed", "time_unit")},
        "runs": comparison.runs,
        "confidence": CONFIDENCE,
        "quantile_levels": QUANTILES,
        "from": comparison.start,
        "until": comparison.until,
        "coupling": comparison.coupling,
        "notes": comparison.notes,
        "plans": plans,
        "scenarios": {name: scenario_text(model) for name, model in comparison.plans.items()},
    }
