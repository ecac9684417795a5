"""The report on a scenario: answers first, then charts, then what they rest on."""

from dataclasses import replace
from functools import partial

from epifate.models.provenance import scenario_text
from epifate.questions.households import has_households
from epifate.report import doubt as doubts
from epifate.report import households
from epifate.report.answer_tables import answer_sections
from epifate.report.assumptions import assumptions
from epifate.report.compartmental import compartmental_part
from epifate.report.compartmental_part import CompartmentalPart
from epifate.report.document import Chart, Code, Document, Notes, Section
from epifate.report.summary import summary
from epifate.studies.findings import Findings
from epifate.version import __version__

LONGEST_LISTING = 20_000


def document(findings: Findings, title: str, with_charts: bool) -> Document:
    model, doubt = findings.evidence.model, findings.doubt
    makers = _size_charts, _run_charts, _timing_charts, households.charts, _who_charts
    drawn = (
        with_charts
        and (findings.closed or findings.has_wave or model.always_ends)
        and model.cases_are_people
    )
    charts = [chart for make in makers if drawn and not doubt for chart in make(findings)]
    own = compartmental_part(findings.central or findings)
    if doubt:
        charts = doubts.charts(doubt) if with_charts else []
        at_medians = [
            replace(each, title=f"{each.title} (at the medians)") for each in own.sections
        ]
        said = [f"With each uncertain number at its median: {' '.join(own.summary)}"] * bool(
            own.summary
        )
        own = CompartmentalPart(
            [*doubts.sentences(doubt), *said], [*doubts.sections(doubt), *at_medians]
        )
    sections = [
        *answer_sections(findings),
        *households.sections(findings),
        *own.sections,
        Section("Charts", charts, page_only=True),
        Section("Assumptions", [Notes(assumptions(model))], page_only=True),
        Section("The scenario", [Code(listing(scenario_text(model)))], page_only=True),
    ]
    footer = f"Made by epifate {__version__} with the seed {findings.evidence.seed}."
    said = summary(findings, [*households.sentences(findings), *own.summary])
    return Document(model.name or title, said, sections, footer)


def listing(text: str) -> str:
    cut = "\n# ... Its tables are too long to print. --json has the whole scenario."
    return text[:LONGEST_LISTING] + cut * (len(text) > LONGEST_LISTING)


def _has_theory(findings: Findings, key: str) -> bool:
    return findings.theory(key).value is not None


def _size_charts(findings: Findings) -> list[Chart]:
    from epifate.report.charts import sizes

    model, draws, charts = findings.model, findings.evidence.size_draws, []
    if draws is None or draws.censored.any():
        return []
    exact = findings.has_exact_law
    line = f" The line is the {'exact law' if exact else 'large-population limit'}."
    if findings.can_be_major:
        words = f"How often the {draws.sizes['run']:,} simulated outbreaks ended at each size."
        words += line * (exact or _has_theory(findings, "final_size"))
        draw = partial(sizes.final_size, model, draws)
        charts.append(Chart("How many are infected in all", words, draw))
    if not draws.major.all():
        words = "The chance of each size among outbreaks that die out by themselves."
        words += " Points are simulated." + line * (exact or _has_theory(findings, "p_no_spread"))
        charts.append(Chart("Minor outbreaks", words, partial(sizes.minor_outbreaks, model, draws)))
    return charts


def _run_charts(findings: Findings) -> list[Chart]:
    from epifate.report.charts import courses

    model, runs = findings.model, findings.evidence.timed_runs
    if runs is None or runs.sizes.get("time", 0) < 2:
        return []
    seen = model.observed.matched(model.variables) if model.observed else {}
    seen = {name: counts for name, counts in seen.items() if name in runs}
    usual = [v for v in ("infectious", "infected") if v in model.variables and not findings.courses]
    charts = []
    names = list(dict.fromkeys([*seen, *usual]))[: max(len(seen), 2)]
    stays = [each.occupancy for each in model.outcome_tree if each.stay is not None]
    for name in dict.fromkeys([*names, *stays[:4]]):
        which = "major outbreaks" if courses.shows_major(model, runs) else "runs"
        words = f"The line is the median of the simulated {which}, and the bands hold 5 and 9 in 10"
        words += " of them." + " Dots are the observed counts." * (name in seen)
        title = f"{courses.variable_label(name)}, over time"
        charts.append(Chart(title, words, partial(courses.runs, model, runs, name)))
    return charts


def _timing_charts(findings: Findings) -> list[Chart]:
    from epifate.report.charts import courses, timing

    model, runs = findings.model, findings.evidence.timed_runs
    has_curve = findings.can_be_major and findings.has_one_curve
    if runs is None or runs.sizes.get("time", 0) < 3 or not runs.major.any():
        words = "New cases in a major outbreak, by theory, placed at its median timing."
        return [Chart("The epidemic curve", words, partial(timing.curve, model))] * has_curve
    draw = partial(timing.shifted_runs, model, runs)
    late = "Major outbreaks have one shape, but their first few cases make each early or late."
    moved = "Each run is moved in time to meet the others at the peak."
    charts = has_curve * [
        Chart("Runs as they happened", late, partial(draw, False)),
        Chart("The same runs, shifted", f"{moved} They fall on the one curve of theory.", draw),
    ]
    peak = findings.answer("peak_time")
    if peak and peak.simulated.value and peak.simulated.value.quantiles:
        words = "Bars are the simulated major outbreaks."
        words += " The line is the law from theory." * _has_theory(findings, "peak_time")
        charts.append(Chart("When new cases peak", words, partial(timing.peak_time, model, runs)))
    if "infected_by_group" in runs:
        words = "The share of each group infected so far, as the median of the major outbreaks."
        charts.append(Chart("The groups over time", words, partial(courses.groups, model, runs)))
    return charts


def _who_charts(findings: Findings) -> list[Chart]:
    from epifate.report.charts import control

    model, charts = findings.model, []
    if model.is_timed or model.imports_until or getattr(model, "is_quarantined", False):
        return []
    has_attack_rate = findings.can_be_major and _has_theory(findings, "attack_rate")
    if model.structure == "network" and has_attack_rate:
        words = "The share infected in a major outbreak, by number of neighbours, from theory."
        draw = partial(control.degrees, model)
        charts.append(Chart("Who is infected on the network", words, draw))
    if model.is_vaccinated:
        way = "the same coverage of this vaccine in every group"
        way = "this vaccine shared out as in the scenario" if has_households(model) else way
        words = f"Theory, with {way}. The dotted line is the scenario's overall coverage."
        draw = partial(control.coverage, model)
        charts.append(Chart("What more or less vaccination would do", words, draw))
    return charts
