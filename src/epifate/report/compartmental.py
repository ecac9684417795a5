"""The part of a report that only a compartmental model has."""

from typing import Any, cast

from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.traits import burns_out
from epifate.report.compartmental_part import MOST_ROWS, CompartmentalPart, drawing
from epifate.report.document import Block, Chart, Code, Notes, Paragraph, Section, TextTable
from epifate.report.persistence import add_equilibrium, add_fates, add_persistence
from epifate.report.phrases import count_cell
from epifate.report.strata import add_strata
from epifate.report.words import counted, number, rounded
from epifate.studies.findings import Findings
from epifate.studies.illustrations import RunsAndLimit

MOST_BOXES = 24
MOST_CHARTS = 6


def compartmental_part(findings: Findings) -> CompartmentalPart:
    """It is empty for any other model."""
    part, model = CompartmentalPart(), cast(Compartmental, findings.model)
    if findings.strata:
        add_strata(part, findings.strata)
        _add_flows(part, model)
    elif findings.courses:
        _add_compartments(part, model, findings, findings.courses)
    else:
        return part
    if model.infected and burns_out(model) and findings.closed:
        part.summary.append("Susceptibles are never replaced, so the infection cannot stay.")
    if findings.chosen_end is not None:
        part.summary.append(
            f"Runs need not end by themselves, so this report follows them for "
            f"{counted(findings.chosen_end, model.time_unit)}. `--until` sets another end."
        )
    return part


def _add_compartments(
    part: CompartmentalPart, model: Compartmental, findings: Findings, runs: RunsAndLimit
) -> None:
    _add_courses(part, model, findings)
    _add_flows(part, model)
    _add_threshold(part, model, findings)
    _add_runs(part, model, runs)
    add_equilibrium(part, model, findings)
    if model.infected:
        add_persistence(part, model, findings)
        add_fates(part, model, findings)


def _add_flows(part: CompartmentalPart, model: Compartmental) -> None:
    rows = [
        (f"{j}. {each.change}" + "\n(new infection)" * each.new_infection, str(each.rate))
        for j, each in enumerate(model.transitions[:MOST_ROWS], 1)
    ]
    blocks: list[Block] = [TextTable(("Transition", f"Events a {model.time_unit}"), rows)]
    if len(model.transitions) > MOST_ROWS:
        blocks.append(Paragraph(f"The scenario has all {len(model.transitions):,} transitions."))
    elif len(model.kinds) <= MOST_BOXES:
        description = (
            "Compartments are boxes, and transitions are arrows with their numbers in the table. "
            "Infected compartments and new infections are orange."
        )
        inches = (5.0, min(2.2 + 0.25 * max(len(model.kinds) - 2, 0), 6.0))
        blocks.insert(0, Chart("Flows", description, drawing("flow_diagram", model), inches))
    part.sections.append(Section("The model", blocks, page_only=True))


def _add_threshold(part: CompartmentalPart, model: Compartmental, findings: Findings) -> None:
    formula, value = findings.theory("r0_formula"), findings.theory("r0").value
    counts: Any = {x: findings.theory(f"disease_free_state[{x}]").value for x in model.labels}
    if value is None or None in counts.values() or formula.caveats:
        return
    people = [f"{name} = {number(count, 4)}" for name, count in counts.items() if count > 0]
    where = f", where {', '.join(people)}" if 0 < len(people) <= 8 else ""
    shown: Block = Paragraph(f"R0 = {number(value, 5)}. {formula.reason}")
    if formula.value:
        shown = Code(f"R0 = {formula.value.replace('**', '^')}\n   = {number(value, 5)}")
    basis = (
        f"It is taken at the disease-free state{where}. Its value depends on which transitions "
        "are flagged as new infections. Whether it is above 1 does not."
    )
    part.sections.append(Section("R0 as a formula", [shown, Paragraph(basis)]))


def _add_runs(part: CompartmentalPart, model: Compartmental, found: RunsAndLimit) -> None:
    notes, count, limit = list(found.notes), found.runs.sizes["run"], found.mean is not None
    seen = list(model.observed.matched(model.variables)) if model.observed else []
    shown = list(dict.fromkeys([*seen, *model.infected, *model.labels]))
    if len(shown) > MOST_CHARTS:
        notes.append(
            f"Only {MOST_CHARTS} of the {len(shown)} counts are drawn. `simulate` has all."
        )
    span = counted(float(found.runs.time[-1]), model.time_unit)
    blocks: list[Block] = [
        Chart(
            "Ever infected" if name == "infected" else f"Count in {name}",
            f"{name} over {span} in {counted(count, 'exact run')}"
            + (", under the limit of large counts." if limit and name in model.labels else "."),
            drawing("draw_runs", model, found, name),
        )
        for name in shown[:MOST_CHARTS]
    ]
    blocks += [Notes(notes)] if notes else []
    part.sections.append(Section("Runs, and their limit", blocks, page_only=True))


def _add_courses(part: CompartmentalPart, model: Compartmental, findings: Findings) -> None:
    def cell(name: str) -> str:
        if (figure := findings.course(name)) is None:
            return "-"
        return count_cell(figure.mean, figure)

    rows = [(name, cell(f"peak[{name}]"), cell(f"last_value[{name}]")) for name in model.labels]
    apart = [
        each.question for each in findings.answers if each.question.key == "cases_by_population"
    ]
    totals = [(question.words, "", cell(question.name)) for question in apart]
    if model.counts_cases and model.cases_are_people:
        totals.append(("Cases so far", "", cell("last_value[infected]")))
    if all(row[1] == "-" for row in rows):
        return
    seen, end = findings.seen_courses, f"{model.time_unit} {rounded(findings.course_end, 4)}"
    kind = findings.course_kind
    source = "by theory" + ", given a major outbreak" * findings.courses_are_major
    if seen and findings.is_course_from_runs(f"peak[{model.labels[0]}]"):
        source = f"in {counted(seen.lasting.size, f'simulated {kind}')}"
    basis = f"Means {source}, up to {end}. A range holds 9 in 10 of them."
    if len(rows) > MOST_ROWS:
        basis += f" `--json` has all {len(rows):,} compartments."
    table = TextTable(("Compartment", "Peak", f"At {end}"), rows[:MOST_ROWS] + totals[:MOST_ROWS])
    part.sections.append(Section("Each compartment", [table, Paragraph(basis)]))
