"""What a sweep found, as a document."""

from collections import Counter
from functools import partial

import numpy as np

from epifate.deferred import xr
from epifate.files.scenario import parse
from epifate.questions.table import named
from epifate.report.charts import sweeps as charts
from epifate.report.document import Block, Chart, Code, Document, Notes, Section, TextTable
from epifate.report.words import counted, joined, number, percent

MOST_ROWS, MOST_NOTES, MOST_SCATTERS = 30, 10, 4
_LONGEST_SCENARIO = 20_000


def sweep_document(result: "xr.Dataset") -> Document:
    keys, questions = charts.varied_keys(result), result["question"].values.tolist()
    points, runs = result["theory"].size // len(questions), result.attrs["runs"]
    how = f"by theory and by {counted(runs, 'run')} each" if runs else "by theory"
    summary = [f"{counted(points, 'scenario')} that differ in {joined(keys)}, {how}."]
    summary += [_range(result.sel(question=name)) for name in questions]
    scenario = result.attrs["scenario"]
    cut = "\n# The rest is in sweep.nc." * (len(scenario) > _LONGEST_SCENARIO)
    sections = [
        Section("Charts", [chart for name in questions for chart in _charts(result, name)]),
        Section("Answers", [_table(result, keys)] if points <= MOST_ROWS else []),
        Section("Notes", _notes(result)),
        Section("The scenario that is varied", [Code(scenario[:_LONGEST_SCENARIO] + cut)], True),
    ]
    name = parse(scenario).get("name") if result.attrs["reloadable"] and not cut else None
    return Document(
        f"Sweep: {name}" if name else "Sweep",
        summary,
        [section for section in sections if section.blocks],
        f"Seed {result.attrs['seed']}. Simulated answers have 95% intervals. Theory is the limit "
        "of a large population, so in a small one the two differ.",
    )


def _title(name: str) -> str:
    question = named(name)[0]
    words = question.words.replace("{}", "some")
    return f"{words}, in a major outbreak" if question.given_major else words


def _shown(answers: "xr.Dataset", value: float, with_unit: bool = False) -> str:
    unit = charts.unit_of(answers)
    if np.isnan(value):
        return "none"
    return percent(value) if unit == "share" else f"{number(value)} {unit * with_unit}".strip()


def _range(answers: "xr.Dataset") -> str:
    title, kind = _title(answers["question"].item()), charts.mapped_kind(answers)
    values = answers[kind].values[~np.isnan(answers[kind].values)]
    if not values.size:
        return f"{title}: no answer at any point. The notes say why."
    low, high = _shown(answers, values.min()), _shown(answers, values.max(), with_unit=True)
    missing = answers[kind].size - values.size
    gaps = f", with no answer at {counted(missing, 'point')}" if missing else ""
    return f"{title}: from {low} to {high} {'in theory' if kind == 'theory' else 'in runs'}{gaps}."


def _charts(result: "xr.Dataset", question: str) -> list[Block]:
    keys, title = charts.varied_keys(result), _title(question)
    answers = result.sel(question=question)
    if not (answers["theory"].count() or answers["simulated"].count()):
        return []
    dots = ", and dots are simulated, with 95% intervals" * bool(answers["simulated"].count())
    if charts.is_scattered(result):
        draw, marks = partial(charts.sweep, result, question), f"Crosses are theory{dots}."
        words = {key: f"Each scenario against its {key}. {marks}" for key in keys[:MOST_SCATTERS]}
        return [Chart(title, text, partial(draw, key)) for key, text in words.items()]
    shown = result.isel(dict.fromkeys(keys[2:], 0))
    held = [f"{key} = {charts.value_text(shown[key].item())}" for key in keys[2:]]
    description = f"Against {joined(keys[:2])}" + (f", at {joined(held)}" if held else "")
    if len(keys) > 1 and result.sizes[keys[1]] > charts.MOST_LINES:
        kind = charts.mapped_kind(shown.sel(question=question))
        description += f". Colours are {kind}, and a blank cell has no answer."
    else:
        description += f". Lines are theory{dots}."
    return [Chart(title, description, partial(charts.sweep, shown, question))]


def _table(result: "xr.Dataset", keys: list[str]) -> TextTable:
    questions = result["question"].values.tolist()
    points = result.stack(point=result["theory"].dims[:-1], create_index=False)
    rows = []
    for index in range(points.sizes["point"]):
        point = points.isel(point=index)
        cells = [_cell(point.sel(question=name)) for name in questions]
        rows.append([charts.value_text(point[key].item()) for key in keys] + cells)
    return TextTable(keys + [_title(name) for name in questions], rows)


def _cell(answer: "xr.Dataset") -> str:
    theory = _shown(answer, answer["theory"].item(), with_unit=True)
    if np.isnan(answer["simulated"].item()):
        return theory
    middle, low, high = (_shown(answer, answer[k].item()) for k in ("simulated", "low", "high"))
    return f"theory {theory},\nsimulated {middle} ({low} to {high})"


def _notes(result: "xr.Dataset") -> list[Block]:
    counts = Counter(
        (name, note)
        for name in result["question"].values.tolist()
        for note in result["note"].sel(question=name).values.ravel().tolist()
        if note
    )
    items = [
        f"{name}, at {counted(count, 'point')}. {note}"
        for (name, note), count in counts.most_common(MOST_NOTES)
    ]
    if len(counts) > MOST_NOTES:
        items.append(f"sweep.csv has {counted(len(counts) - MOST_NOTES, 'other note')}.")
    return [Notes(items)] if items else []
