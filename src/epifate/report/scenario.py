"""The report on a scenario: answers first, then charts, then what they rest on."""

from functools import partial

from epifate.models.provenance import scenario_text
from epifate.report.answer_tables import answer_sections
from epifate.report.assumptions import assumptions
from epifate.report.compartmental import compartmental_part
from epifate.report.document import Chart, Code, Document, Notes, Section
from epifate.report.summary import summary
from epifate.studies.findings import Findings
from epifate.version import __version__

LONGEST_LISTING = 20_000


def document(findings: Findings, title: str, with_charts: bool) -> Document:
    model, text = findings.model, scenario_text(findings.model)
    if len(text) > LONGEST_LISTING:
        text = (
            text[:LONGEST_LISTING]
            + "\n# ... Its tables are too long to print. --json has the whole scenario."
        )
    charts = _charts(findings) if with_charts and findings.closed else []
    own = compartmental_part(findings)
    sections = [
        *answer_sections(findings),
        *own.sections,
        Section("Charts", charts, page_only=True),
        Section("Assumptions", [Notes(assumptions(model))], page_only=True),
        Section("The scenario", [Code(text)], page_only=True),
    ]
    footer = f"Made by epifate {__version__} with the seed {findings.evidence.seed}."
    return Document(model.name or title, summary(findings, own.summary), sections, footer)


def _charts(findings: Findings) -> list[Chart]:
    return [
        *_size_charts(findings),
        *_run_charts(findings),
        *_timing_charts(findings),
        *_who_charts(findings),
    ]


def _has_theory(findings: Findings, key: str) -> bool:
    return findings.theory(key).value is not None


def _size_charts(findings: Findings) -> list[Chart]:
    from epifate.report.charts import sizes

    model, draws, charts = findings.model, findings.evidence.size_draws, []
    if draws is None or draws.censored.any():
        return []
    law = "the exact law" if findings.has_exact_law else "the large-population limit"
    line = (
        f" The line is {law}."
        if findings.has_exact_law or _has_theory(findings, "final_size")
        else ""
    )
    if findings.can_be_major:
        words = (
            f"How often the {draws.sizes['run']:,} simulated outbreaks ended at each size.{line}"
        )
        charts.append(
            Chart("How many are infected in all", words, partial(sizes.final_size, model, draws))
        )
    if not draws.major.all():
        line = (
            f" The line is {law}."
            if findings.has_exact_law or _has_theory(findings, "p_no_spread")
            else ""
        )
        words = (
            "The chance of each size among outbreaks that die out by themselves. Points are "
            f"simulated.{line}"
        )
        charts.append(Chart("Minor outbreaks", words, partial(sizes.minor_outbreaks, model, draws)))
    return charts


def _run_charts(findings: Findings) -> list[Chart]:
    from epifate.report.charts import courses

    model, runs = findings.model, findings.evidence.timed_runs
    if runs is None or runs.sizes.get("time", 0) < 2:
        return []
    seen = model.observed.matched(model.variables) if model.observed else {}
    usual = (
        [] if findings.courses else [v for v in ("infectious", "infected") if v in model.variables]
    )
    charts = []
    for name in list(dict.fromkeys([*seen, *usual]))[: max(len(seen), 2)]:
        which = "major outbreaks" if courses.shows_major(model, runs) else "runs"
        words = (
            f"The line is the median of the simulated {which}, and the bands hold 5 and 9 in 10 "
            "of them."
        )
        words += " Dots are the observed counts." * (name in seen)
        title = f"{courses.variable_label(name)}, over time"
        charts.append(Chart(title, words, partial(courses.runs, model, runs, name)))
    return charts


def _timing_charts(findings: Findings) -> list[Chart]:
    from epifate.report.charts import courses, timing

    model, runs = findings.model, findings.evidence.timed_runs
    has_curve = findings.can_be_major and _has_theory(findings, "peak_time")
    if runs is None or runs.sizes.get("time", 0) < 3 or not runs.major.any():
        words = "New cases in a major outbreak, by theory, placed at its median timing."
        return [Chart("The epidemic curve", words, partial(timing.curve, model))] * has_curve
    charts = []
    if has_curve:
        charts += [
            Chart(
                "Runs as they happened",
                "Major outbreaks have one shape, but their first few cases make each early "
                "or late.",
                partial(timing.shifted_runs, model, runs, False),
            ),
            Chart(
                "The same runs, shifted",
                "Each run is moved in time to meet the others at the peak. They fall on the "
                "one curve of theory.",
                partial(timing.shifted_runs, model, runs, True),
            ),
        ]
    peak = findings.answer("peak_time")
    if peak and peak.simulated.value and peak.simulated.value.quantiles:
        words = (
            "Bars are the simulated major outbreaks."
            + " The line is the law from theory." * has_curve
        )
        charts.append(Chart("When new cases peak", words, partial(timing.peak_time, model, runs)))
    if "infected_by_group" in runs:
        words = "The share of each group infected so far, as the median of the major outbreaks."
        charts.append(Chart("The groups over time", words, partial(courses.groups, model, runs)))
    return charts


def _who_charts(findings: Findings) -> list[Chart]:
    from epifate.report.charts import control

    model, charts = findings.model, []
    if model.is_timed:
        return []
    if (
        model.structure == "network"
        and findings.can_be_major
        and _has_theory(findings, "attack_rate")
    ):
        words = "The share infected in a major outbreak, by number of neighbours, from theory."
        charts.append(
            Chart("Who is infected on the network", words, partial(control.degrees, model))
        )
    if model.is_vaccinated:
        words = (
            "Theory, with the same coverage of this vaccine in every group. The dotted line is "
            "the scenario's overall coverage."
        )
        charts.append(
            Chart("What more or less vaccination would do", words, partial(control.coverage, model))
        )
    return charts
