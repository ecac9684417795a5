"""The part of a report on where a compartmental model settles, and whether infection stays."""

import math
from typing import Any

from epifate.models.compartmental.model import Compartmental
from epifate.questions.fates import FATES
from epifate.report.compartmental_part import MOST_ROWS, CompartmentalPart, drawing
from epifate.report.document import Block, Chart, Notes, Paragraph, Section, TextTable
from epifate.report.phrases import amount, chance
from epifate.report.words import counted, joined, number, percent, rounded
from epifate.studies.findings import CRITICAL_RATIO, Findings


def add_equilibrium(part: CompartmentalPart, model: Compartmental, findings: Findings) -> None:
    def said(*path: str) -> Any:
        return findings.theory("endemic" + "".join(f"[{each}]" for each in path)).value

    if (stable := said("stable")) is None:
        if not model.infected:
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
        fading = counted(rounded(damping_time), unit)
        motion = f"A disturbance loses two thirds of its size in {fading}"
        motion += f", in {cycle}." if period < 10 * damping_time else "."
    blocks: list[Block] = [TextTable(("Compartment", "Mean", "Standard deviation"), rows)]
    blocks += [Paragraph(motion), *_other_states(model, findings)]
    title = "The endemic state" if model.infected else "The equilibrium"
    part.sections.append(Section(title, blocks))
    several = " ".join(findings.theory("endemic[stable]").caveats) * stable
    if model.infected and stable:
        mean, sd = said("infected_mean"), said("infected_sd")
        who = "" if model.cases_are_people else " over all its populations"
        level = f"about {amount(mean)} are infected at any time{who}, give or take {rounded(sd, 2)}"
        part.summary.append(f"If the infection settles, {level}. {several}".strip())
    elif not model.infected and stable:
        levels = [f"{row[0]} = {row[1]}" for row in rows[:8] if row[2]]
        part.summary.append(
            f"The counts settle about {', '.join(levels)}. {motion} {several}".strip()
        )
    else:
        part.summary.append(motion)


def _other_states(model: Compartmental, findings: Findings) -> list[Block]:
    if len(states := findings.stable_states[:6]) < 2:
        return []
    columns = ("Compartment", *(f"Stable state {k + 1}" for k in range(len(states))))
    rows = [
        (name, *("keeps changing" if math.isnan(x) else number(x, 4) for x in counts))
        for name, counts in zip(model.labels[:MOST_ROWS], states.T, strict=False)
    ]
    return [TextTable(columns, rows)]


def add_persistence(part: CompartmentalPart, model: Compartmental, findings: Findings) -> None:
    mean, sd = (findings.theory(f"endemic[infected_{each}]").value for each in ("mean", "sd"))
    split = findings.answer("extinction_time_simulated")
    exact, size = findings.theory("extinction_time"), findings.theory("critical_size")
    seen, unit = split and split.simulated.value, model.time_unit
    if mean is None and not seen:
        return
    if findings.premises.has_imports:
        part.summary.append(
            "If infection dies out, an import brings it back, so it never ends for good."
        )
        return
    gaussian, ratio = findings.theory("extinction_time_gaussian"), mean / sd if sd else math.inf
    rows = [("Mean number infected, in standard deviations", number(ratio, 2))] if sd else []
    question, lasts = "Mean time to extinction, once settled\n", ""
    if exact.value is not None:
        rows.append((f"{question}(exact)", counted(rounded(exact.value), unit)))
        lasts = f"{counted(rounded(exact.value, 2), unit)} on average"
    elif seen:
        ends = f"{rounded(seen.low, 2)} to {rounded(seen.high, 2)}"
        rows.append(
            (
                f"{question}(simulated, with its 95% interval)",
                f"{counted(rounded(seen.value), unit)}\n({ends})",
            )
        )
        lasts = f"about {counted(rounded(seen.value, 2), unit)} on average (by simulation: {ends})"
    if gaussian.value is not None:
        rows.append((f"{question}(Gaussian: a trend only)", counted(rounded(gaussian.value), unit)))
    if size.value is not None:
        rows.append(
            ("Critical size\n(a convention, and an order of magnitude)", rounded(size.value))
        )
    tried = [exact, *([split.simulated] if split else []), gaussian, size]
    notes = [text for each in tried for text in (each.reason, *each.caveats) if text]
    blocks: list[Block] = [TextTable(("Question", "Answer"), rows)]
    blocks += [Notes(list(dict.fromkeys(notes)))] * bool(notes)
    part.sections.append(Section("Does it stay?", blocks))
    verdict = f"Once settled, it lasts {lasts} before chance ends it."
    if not lasts:
        outlook = "chance is likely to end it"
        if ratio >= CRITICAL_RATIO:
            outlook = "it persists" if ratio >= 2 * CRITICAL_RATIO else "it can last"
        verdict = (
            f"That is {number(ratio, 2)} standard deviations from none, so {outlook} at this size."
        )
    least = f" The critical size is of the order of {rounded(size.value, 1)}." if size.value else ""
    part.summary.append(verdict + least)


def add_fates(part: CompartmentalPart, model: Compartmental, findings: Findings) -> None:
    answers = [answer for answer in findings.answers if answer.question.runs == "fates"]
    if not (shares := [answer.simulated.value for answer in answers if answer.simulated.value]):
        return
    found, rows = findings.fates, []
    for fate, answer, share in zip(FATES, answers, shares, strict=True):
        theory = findings.theory(answer.question.name).value
        seen = f"{percent(share.value)}\n({percent(share.low, 2)} to {percent(share.high, 2)})"
        rows.append((fate.capitalize(), "-" if theory is None else percent(theory), seen))
    end = counted(found.until, model.time_unit)
    elsewhere = (
        "" if findings.premises.starts_disease_free else " That is not where this model starts."
    )
    basis = (
        f"From one case in {found.first}, brought into the disease-free state, in "
        f"{counted(found.kinds.size, 'run')} with 95% intervals.{elsewhere} Infection that is "
        f"still there after {end}, when the first wave is past, counts as endemic."
    )
    chart = Chart(
        "The time to extinction from one case",
        f"The share of runs by the time at which infection was gone. The last bar holds those "
        f"that lasted {end}.",
        drawing("draw_fates", found, model.time_unit),
    )
    table = TextTable(("Fate", "Theory", "Simulated"), rows)
    part.sections.append(Section("The three fates of one case", [table, Paragraph(basis), chart]))
    if findings.premises.starts_disease_free:
        text = f"For a single case, the chance that it never takes off is {chance(answers[0])}."
        if took_off := int((found.kinds > 0).sum()):
            stays = int((found.kinds == 2).sum())
            outcomes = [(took_off - stays, "faded after the first wave"), (stays, "became endemic")]
            counts = [
                f"{'all' if n == took_off > 1 else f'{n:,}'} {fate}" for n, fate in outcomes if n
            ]
            text += f" Of the {counted(took_off, 'run')} that did take off, {joined(counts)}."
        part.summary.append(text)
