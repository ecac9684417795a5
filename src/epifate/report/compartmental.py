"""The part of a report that only a compartmental model has."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any, cast

from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.traits import burns_out
from epifate.questions.fates import FATES
from epifate.report.document import Block, Chart, Code, Notes, Paragraph, Section, TextTable
from epifate.report.words import counted, number, percent, rounded
from epifate.studies.findings import CRITICAL_RATIO, Findings
from epifate.studies.illustrations import RunsAndLimit

MOST_BOXES = 24
MOST_ROWS = 40
MOST_CHARTS = 6


@dataclass
class CompartmentalPart:
    summary: list[str] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)


def compartmental_part(findings: Findings) -> CompartmentalPart:
    """It is empty for any other model."""
    part, model = CompartmentalPart(), cast(Compartmental, findings.model)
    if findings.courses is None:
        return part
    _add_flows(part, model)
    _add_threshold(part, model, findings)
    _add_runs(part, model, findings.courses)
    _add_equilibrium(part, model, findings)
    if model.infected:
        _add_persistence(part, model, findings)
        _add_fates(part, model, findings)
    if model.infected and burns_out(model):
        part.summary.append("Susceptibles are never replaced, so the infection cannot stay.")
    if findings.chosen_end is not None:
        part.summary.append(
            f"Runs need not end by themselves, so this report follows them for "
            f"{counted(findings.chosen_end, model.time_unit)}. `--until` sets another end."
        )
    return part


def _draw(name: str, *arguments: Any, ax: Any) -> Any:
    """Matplotlib loads only if the report is drawn as a page."""
    from epifate.report.charts import compartmental

    return getattr(compartmental, name)(*arguments, ax=ax)


def _add_flows(part: CompartmentalPart, model: Compartmental) -> None:
    rows = [
        (f"{j}. {each.change}" + "\n(new infection)" * each.new_infection, str(each.rate))
        for j, each in enumerate(model.transitions[:MOST_ROWS], 1)
    ]
    blocks: list[Block] = [TextTable(("Transition", f"Events a {model.time_unit}"), rows)]
    if len(model.transitions) > MOST_ROWS:
        blocks.append(Paragraph(f"The scenario has all {len(model.transitions):,} transitions."))
    elif len(model.labels) <= MOST_BOXES:
        description = (
            "Compartments are boxes, and transitions are arrows with their numbers in the table. "
            "Infected compartments and new infections are orange."
        )
        inches = (5.0, min(2.2 + 0.25 * max(len(model.labels) - 2, 0), 6.0))
        blocks.insert(0, Chart("Flows", description, partial(_draw, "flow_diagram", model), inches))
    part.sections.append(Section("The model", blocks, page_only=True))


def _add_threshold(part: CompartmentalPart, model: Compartmental, findings: Findings) -> None:
    formula, value = findings.theory("r0_formula"), findings.theory("r0").value
    counts: Any = {x: findings.theory(f"disease_free_state[{x}]").value for x in model.labels}
    if value is None or None in counts.values():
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
            partial(_draw, "draw_runs", model, found, name),
        )
        for name in shown[:MOST_CHARTS]
    ]
    blocks += [Notes(notes)] if notes else []
    part.sections.append(Section("Runs, and their limit", blocks, page_only=True))


def _add_equilibrium(part: CompartmentalPart, model: Compartmental, findings: Findings) -> None:
    def said(*path: str) -> Any:
        return findings.theory("endemic" + "".join(f"[{each}]" for each in path)).value

    if (stable := said("stable")) is None:
        if model.depends_on_time:
            part.summary.append("Rates change with time, so only runs say what becomes of it.")
        elif not (model.infected and burns_out(model)):
            part.summary.append(findings.theory("endemic[stable]").reason or "")
        return
    unit, period, damping_time = model.time_unit, said("period"), said("damping_time")
    rows = [
        (name, *(("keeps changing", "") if math.isnan(mean) else (number(mean, 4), number(sd))))
        for name in model.labels[:MOST_ROWS]
        for mean, sd in [(said("mean", name), said("sd", name))]
    ]
    cycle = f"waves about {counted(rounded(period, 2), unit)} apart"
    if not stable:
        motion = "The equilibrium does not attract: the counts " + (
            "leave it." if math.isnan(period) else f"move about it, at first in {cycle}."
        )
    else:
        fading = counted(rounded(damping_time, 2), unit)
        motion = f"A disturbance loses two thirds of its size in {fading}"
        motion += f", in {cycle}." if period < 10 * damping_time else "."
    table = TextTable(("Compartment", "Mean", "Standard deviation"), rows)
    title = "The endemic state" if model.infected else "The equilibrium"
    part.sections.append(Section(title, [table, Paragraph(motion)]))
    if model.infected and stable:
        mean, sd = said("infected_mean"), said("infected_sd")
        part.summary.append(
            f"If the infection settles, about {rounded(mean)} are infected at any time, give or "
            f"take {rounded(sd, 2)}."
        )
    elif not model.infected and stable:
        levels = [f"{row[0]} = {row[1]}" for row in rows[:8] if row[2]]
        part.summary.append(f"The counts settle about {', '.join(levels)}. {motion}")
    else:
        part.summary.append(motion)


def _add_persistence(part: CompartmentalPart, model: Compartmental, findings: Findings) -> None:
    mean, sd = (findings.theory(f"endemic[infected_{each}]").value for each in ("mean", "sd"))
    if mean is None or sd is None:
        return
    exact, size = findings.theory("extinction_time"), findings.theory("critical_size")
    gaussian, unit = findings.theory("extinction_time_gaussian"), model.time_unit
    answers = [
        ("Mean time to extinction, once settled\n(exact)", exact, unit),
        ("Mean time to extinction, once settled\n(Gaussian: a trend only)", gaussian, unit),
        ("Critical size\n(a convention, and an order of magnitude)", size, ""),
    ]
    rows = [
        (question, counted(rounded(tried.value), word) if word else rounded(tried.value))
        for question, tried, word in answers
        if tried.value is not None
    ]
    ratio = mean / sd if sd else math.inf
    rows.insert(0, ("Mean number infected, in standard deviations", number(ratio, 2)))
    blocks: list[Block] = [TextTable(("Question", "Answer"), rows)]
    if reasons := list(dict.fromkeys(tried.reason for _, tried, _ in answers if tried.reason)):
        blocks.append(Notes(reasons))
    part.sections.append(Section("Does it stay?", blocks))
    verdict = "Chance is likely to end it at this size"
    if ratio >= CRITICAL_RATIO:
        is_sure = ratio >= 2 * CRITICAL_RATIO
        verdict = "It then persists at this size" if is_sure else "It can last at this size"
    if exact.value is not None:
        verdict += f": once settled, it lasts {counted(rounded(exact.value, 2), unit)} on average"
    least = f" The critical size is of the order of {rounded(size.value, 1)}." if size.value else ""
    part.summary.append(f"{verdict}.{least}")


def _add_fates(part: CompartmentalPart, model: Compartmental, findings: Findings) -> None:
    answers = [answer for answer in findings.answers if answer.question.runs == "fates"]
    if not (shares := [answer.simulated.value for answer in answers if answer.simulated.value]):
        return
    found, rows = findings.fates, []
    for fate, answer, share in zip(FATES, answers, shares, strict=True):
        theory = findings.theory(answer.question.name).value
        seen = f"{percent(share.value)}\n({percent(share.low, 2)} to {percent(share.high, 2)})"
        rows.append((fate.capitalize(), "-" if theory is None else percent(theory), seen))
    end = counted(found.until, model.time_unit)
    basis = (
        f"From one case in {found.first}, brought into the disease-free state, in "
        f"{counted(found.kinds.size, 'run')} with 95% intervals. Infection that is still there "
        f"after {end}, when the first wave is past, counts as endemic."
    )
    chart = Chart(
        "The time to extinction from one case",
        f"The share of runs by the time at which infection was gone. The last bar holds those "
        f"that lasted {end}.",
        partial(_draw, "draw_fates", found, model.time_unit),
    )
    table = TextTable(("Fate", "Theory", "Simulated"), rows)
    part.sections.append(Section("The three fates of one case", [table, Paragraph(basis), chart]))
    never, fades, stays = (percent(share.value, 2) for share in shares)
    part.summary.append(
        f"From a single case, it never takes off in {never} of runs, fades after the first wave in "
        f"{fades}, and becomes endemic in {stays}."
    )
