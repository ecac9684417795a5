"""The part of a report that only a compartmental model has."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from epifate.arrays import Floats
from epifate.errors import NoAnswer
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.traits import burns_out
from epifate.report.document import Block, Chart, Code, Notes, Paragraph, Section, Table
from epifate.report.words import counted, number, percent, rounded
from epifate.simulation.ensemble import simulate
from epifate.studies.attempts import Attempt, attempt
from epifate.studies.estimates import Estimate
from epifate.studies.fates import FATES, Fates, fates_of
from epifate.studies.horizon import affordable_runs, chosen_end, natural_span
from epifate.theory.compartmental.equilibria import Equilibrium, disease_free_state, equilibrium
from epifate.theory.compartmental.noise import mean_path, noise_path
from epifate.theory.compartmental.persistence import (
    CRITICAL_RATIO,
    critical_size,
    extinction_time,
    infected_moments,
)
from epifate.theory.reproduction import r0

MOST_BOXES = 24
MOST_ROWS = 40
MOST_CHARTS = 6
# For more compartments, a report leaves the noise to `linear_noise`.
MOST_FOLLOWED = 20


@dataclass
class CompartmentalPart:
    """`answers` are keyed by the Python names, each with theory, simulated, low, high and note."""

    summary: list[str] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    answers: dict[str, dict[str, Any]] = field(default_factory=dict)

    def answer(
        self, name: str, theory: Any, note: str | None = None, estimate: Estimate | None = None
    ) -> None:
        seen = (estimate.value, estimate.low, estimate.high) if estimate else (None,) * 3
        keys = "theory", "simulated", "low", "high", "note"
        self.answers[name] = dict(zip(keys, (theory, *seen, note), strict=True))

    def record(self, name: str, tried: Attempt[Any]) -> None:
        self.answer(name, tried.value, tried.reason or " ".join(tried.caveats) or None)


def compartmental_part(
    model: Compartmental, runs: int | None, seed: int, workers: int | None, until: float | None
) -> CompartmentalPart:
    part = CompartmentalPart()
    _add_flows(part, model)
    if model.infected:
        _add_threshold(part, model)
    _add_runs(part, model, runs, seed, workers, until)
    found = attempt(equilibrium, model)
    _add_equilibrium(part, model, found)
    if model.infected:
        _add_persistence(part, model, found.value)
        _add_fates(part, model, attempt(fates_of, model, runs, seed, workers))
    if model.infected and burns_out(model):
        part.summary.append("Susceptibles are never replaced, so the infection cannot stay.")
    if until is None and (end := chosen_end(model)) is not None:
        part.summary.append(
            f"Runs need not end by themselves, so this report follows them for "
            f"{counted(end, model.time_unit)}. `--until` sets another end."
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
    blocks: list[Block] = [Table(("Transition", f"Events a {model.time_unit}"), rows)]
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


def _add_threshold(part: CompartmentalPart, model: Compartmental) -> None:
    from epifate.theory.compartmental.formula import r0_formula

    formula, state = attempt(r0_formula, model), attempt(disease_free_state, model)
    text = None if formula.value is None else str(formula.value)
    counts = None if state.value is None else state.value.to_dict()
    part.answer("r0_formula", text, formula.reason)
    part.answer("disease_free_state", counts, state.reason)
    if (value := attempt(r0, model).value) is None or counts is None:
        return
    blocks: list[Block] = [
        Code(f"R0 = {text.replace('**', '^')}\n   = {number(value, 5)}")
        if text
        else Paragraph(f"R0 = {number(value, 5)}. {formula.reason}")
    ]
    people = [f"{name} = {number(count, 4)}" for name, count in counts.items() if count > 0]
    where = f", where {', '.join(people)}" if 0 < len(people) <= 8 else ""
    blocks.append(
        Paragraph(
            f"It is taken at the disease-free state{where}. Its value depends on which transitions "
            "are flagged as new infections. Whether it is above 1 does not."
        )
    )
    part.sections.append(Section("R0 as a formula", blocks))


def _add_runs(
    part: CompartmentalPart,
    model: Compartmental,
    runs: int | None,
    seed: int,
    workers: int | None,
    until: float | None,
) -> None:
    end = until or natural_span(model)
    times = np.linspace(0, end, 301)
    count = min(runs or 20, affordable_runs(model, end, 2.0, 20))
    result = simulate(model, runs=count, seed=seed, times=times, workers=workers)
    limit, notes = _limit(model, times)
    seen = list(model.observed.matched(model.variables)) if model.observed else []
    shown = list(dict.fromkeys([*seen, *model.infected, *model.labels]))
    if len(shown) > MOST_CHARTS:
        notes.append(
            f"Only {MOST_CHARTS} of the {len(shown)} counts are drawn. `simulate` has all."
        )
    span = counted(end, model.time_unit)
    blocks: list[Block] = [
        Chart(
            "Ever infected" if name == "infected" else f"Count in {name}",
            f"{name} over {span} in {counted(count, 'exact run')}"
            + (", under the limit of large counts." if limit and name in model.labels else "."),
            partial(_draw, "draw_runs", model, result, name, limit),
        )
        for name in shown[:MOST_CHARTS]
    ]
    blocks += [Notes(notes)] if notes else []
    part.sections.append(Section("Runs, and their limit", blocks, page_only=True))


def _limit(
    model: Compartmental, times: Floats
) -> tuple[tuple[Floats, Floats | None] | None, list[str]]:
    try:
        if len(model.labels) > MOST_FOLLOWED:
            note = "The noise band is left out for so many compartments. `linear_noise` has it."
            return (mean_path(model, times, 1e-7), None), [note]
        mean, covariance, _, caveat = noise_path(model, times, 1e-7)
    except NoAnswer as refusal:
        return None, [str(refusal)]
    gaps = "The band has gaps where that is so, and runs that die out leave it."
    return (mean, covariance), [f"{caveat} {gaps}"] if caveat else []


def _add_equilibrium(
    part: CompartmentalPart, model: Compartmental, tried: Attempt[Equilibrium]
) -> None:
    if (found := tried.value) is None:
        part.answer("endemic", None, tried.reason)
        if model.depends_on_time:
            part.summary.append("Rates change with time, so only runs say what becomes of it.")
        elif not (model.infected and burns_out(model)):
            part.summary.append(tried.reason or "")
        return
    sds, unit = np.sqrt(found.covariance.diagonal()), model.time_unit
    numbers = {
        "mean": dict(zip(model.labels, found.mean.tolist(), strict=True)),
        "sd": dict(zip(model.labels, sds.tolist(), strict=True)),
        "stable": found.stable,
        "period": found.period,
        "damping_time": found.damping_time,
    }
    part.answer("endemic", numbers)
    rows = [
        (name, *(("keeps changing", "") if math.isnan(mean) else (number(mean, 4), number(sd))))
        for name, mean, sd in zip(model.labels, found.mean, sds, strict=True)
    ]
    cycle = f"waves about {counted(rounded(found.period, 2), unit)} apart"
    if not found.stable:
        motion = "The equilibrium does not attract: the counts " + (
            "leave it." if math.isnan(found.period) else f"move about it, at first in {cycle}."
        )
    else:
        fading = counted(rounded(found.damping_time, 2), unit)
        motion = f"A disturbance loses two thirds of its size in {fading}"
        motion += f", in {cycle}." if found.period < 10 * found.damping_time else "."
    table = Table(("Compartment", "Mean", "Standard deviation"), rows[:MOST_ROWS])
    title = "The endemic state" if model.infected else "The equilibrium"
    part.sections.append(Section(title, [table, Paragraph(motion)]))
    if model.infected and found.stable:
        mean, sd = infected_moments(model, found)
        part.summary.append(
            f"If the infection settles, about {rounded(mean)} are infected at any time, give or "
            f"take {rounded(sd, 2)}."
        )
    elif not model.infected and found.stable:
        levels = [f"{row[0]} = {row[1]}" for row in rows[:8] if row[2]]
        part.summary.append(f"The counts settle about {', '.join(levels)}. {motion}")
    else:
        part.summary.append(motion)


def _add_persistence(
    part: CompartmentalPart, model: Compartmental, found: Equilibrium | None
) -> None:
    exact = attempt(extinction_time, model)
    gaussian, size = attempt(extinction_time, model, "gaussian"), attempt(critical_size, model)
    part.record("extinction_time", exact)
    part.record("extinction_time_gaussian", gaussian)
    part.record("critical_size", size)
    if found is None or not found.stable:
        return
    unit, (mean, sd) = model.time_unit, infected_moments(model, found)
    answers = [
        ("Mean time to extinction, once settled\n(exact)", exact, unit),
        (
            "Mean time to extinction, once settled\n(Gaussian: a trend only)",
            gaussian,
            unit,
        ),
        ("Critical size\n(a convention, and an order of magnitude)", size, ""),
    ]
    rows = [
        (question, counted(rounded(tried.value), word) if word else rounded(tried.value))
        for question, tried, word in answers
        if tried.value is not None
    ]
    ratio = mean / sd if sd else math.inf
    rows.insert(0, ("Mean number infected, in standard deviations", number(ratio, 2)))
    blocks: list[Block] = [Table(("Question", "Answer"), rows)]
    if reasons := list(dict.fromkeys(tried.reason for _, tried, _ in answers if tried.reason)):
        blocks.append(Notes(reasons))
    part.sections.append(Section("Does it stay?", blocks))
    verdict = "Chance is likely to end it at this size"
    if ratio >= CRITICAL_RATIO:
        verdict = (
            "It can last at this size"
            if ratio < 2 * CRITICAL_RATIO
            else "It then persists at this size"
        )
    if exact.value is not None:
        verdict += f": once settled, it lasts {counted(rounded(exact.value, 2), unit)} on average"
    least = f" The critical size is of the order of {rounded(size.value, 1)}." if size.value else ""
    part.summary.append(f"{verdict}.{least}")


def _add_fates(part: CompartmentalPart, model: Compartmental, tried: Attempt[Fates]) -> None:
    keys = "p_never_takes_off", "p_fades_after_first_wave", "p_becomes_endemic"
    if (found := tried.value) is None:
        for key in keys:
            part.answer(key, None, tried.reason)
        return
    theories, shares, rows = (found.never_by_theory, None, None), found.shares, []
    for key, fate, theory, share in zip(keys, FATES, theories, shares, strict=True):
        part.answer(key, theory, "Only simulation answers this." if theory is None else None, share)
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
    blocks: list[Block] = [Table(("Fate", "Theory", "Simulated"), rows), Paragraph(basis), chart]
    part.sections.append(Section("The three fates of one case", blocks))
    never, fades, stays = (percent(share.value, 2) for share in shares)
    part.summary.append(
        f"From a single case, it never takes off in {never} of runs, fades after the first wave in "
        f"{fades}, and becomes endemic in {stays}."
    )
