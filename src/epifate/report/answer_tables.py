"""The answers as tables of questions in plain words, with the notes that go with them."""

import math

from epifate.questions.answers import Answer, Figure
from epifate.questions.plans import is_given_major
from epifate.report import households
from epifate.report.document import Block, Notes, Section, TextTable
from epifate.report.phrases import day_of
from epifate.report.words import counted, joined, number, percent
from epifate.studies.findings import Findings

NONE = "-"
# A sum over people and mosquitoes answers none of these.
_OF_PEOPLE = ("attack_rate", "time_to_reach", "peak_prevalence", "peak_prevalence_time")
_MOMENTS = ("time_to_reach", "peak_time", "peak_prevalence_time", "duration", "trigger_time")


def answer_sections(findings: Findings) -> list[Section]:
    shown = [answer for answer in findings.answers if _is_shown(answer, findings)]
    notes = _Notes()
    major = [answer for answer in shown if answer.question.given_major]
    first = "Does it take off?" if findings.can_be_major else "What happens"
    second = (
        "The first wave of a major outbreak" if findings.has_wave else "If it is a major outbreak"
    )
    kinds = ["triggers"] * bool(findings.model.triggered) + ["outcomes"] * bool(
        findings.model.outcome_tree
    )
    third = (joined(kinds) or "the cases").capitalize()
    third += ", in a major outbreak" * is_given_major(findings.model)
    parts = {
        first: [answer for answer in shown if answer.question.about in ("start", "outbreak")],
        second: [answer for answer in major if not answer.question.label],
        "Who a major outbreak infects": [answer for answer in major if answer.question.label],
        third: [answer for answer in shown if answer.question.about == "plan"],
    }
    tables = {title: _table(each, findings, notes) for title, each in parts.items() if each}
    remarks = Notes([*_how_to_read(findings, shown), *notes.listed(), *findings.evidence.left_out])
    blocks: dict[str, Block] = {**tables, "How to read this": remarks} if shown else {}
    return [Section(title, [block]) for title, block in blocks.items()]


def _is_shown(answer: Answer, findings: Findings) -> bool:
    key = answer.question.key
    if answer.question.about in ("counts", "doses") or households.is_left_out(answer, findings):
        return False
    if answer.best is None:
        return key == "critical_coverage" and (answer.theory.reason or "").startswith("No coverage")
    if key in _OF_PEOPLE and not findings.model.cases_are_people:
        return False
    if key == "attack_rate" and not findings.premises.infects_once:
        return False
    if key == "reproduction_number":
        return (
            findings.model.all_susceptible() is not findings.model or findings.starts_away_from_r0
        )
    if key == "critical_coverage" and not findings.premises.r0_decides:
        return False
    if answer.question.about == "plan":
        return key != "cases_by_the_end" or not findings.has_wave
    if findings.can_be_major:
        return key != "mean_duration"
    trivial = key == "critical_coverage" and not answer.best.mean
    return not (answer.question.given_major or trivial or key in ("p_major", "minor_outbreak_mean"))


class _Notes:
    """Numbered notes, each kept once."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def mark(self, *texts: str | None) -> str:
        numbers = [self._numbers.setdefault(text, len(self._numbers) + 1) for text in texts if text]
        return f" [{', '.join(map(str, sorted(numbers)))}]" if numbers else ""

    def listed(self) -> list[str]:
        return [f"[{index}] {text}" for text, index in self._numbers.items()]


_OFF = (
    "This differs from the exact law, or from the runs by more than their Monte Carlo error. That "
    "gap is the error of the large-population limit: more runs would not close it."
)


def _table(answers: list[Answer], findings: Findings, notes: _Notes) -> TextTable:
    has_exact = any(answer.exact.value is not None for answer in answers)
    rows, unit = [], findings.model.time_unit
    for answer in answers:
        question, runs = answer.question, answer.simulated.value
        figures = [Figure.of(by.value) for by in (answer.exact, answer.theory, answer.simulated)]
        digits = _digits(answer)
        cells = [NONE if f is None else _shown(f.mean, question.unit, digits) for f in figures]
        off = _OFF if answer.limit_is_off and not answer.theory.caveats else None
        reason = answer.theory.reason if question.theory else None
        cells[1] += notes.mark(reason, *answer.theory.caveats, off)
        if runs:
            low, high = (_shown(end, question.unit, digits) for end in (runs.low, runs.high))
            cells[2] += f"\n({low} to {high})" * (not low.startswith("over"))
        suffix = {"time": f", in {unit}s", "rate": f", per {unit}"}.get(question.unit, "")
        rows.append([question.words + suffix, *cells])
        if any(figure and figure.quantiles for figure in figures):
            spans = [_span(figure, question.unit, digits) for figure in figures]
            rows.append(["\u2003in 9 outbreaks out of 10", *spans])
        if findings.model.start_date and question.key in _MOMENTS:
            dates = [day_of(findings.model, f.mean) if f else NONE for f in figures]
            rows.append(["\u2003as a date", *dates])
    columns = ["Question", "Exact law", "Theory", "Simulation (95% interval)"]
    kept = [0, 1, 2, 3] if has_exact else [0, 2, 3]
    return TextTable([columns[k] for k in kept], [[row[k] for k in kept] for row in rows])


def _digits(answer: Answer) -> int:
    """Enough to show the width of the simulation's interval, within reason."""
    runs = answer.simulated.value
    if runs is None or not 0 < runs.high - runs.low < abs(runs.value):
        return 3
    return min(max(math.ceil(math.log10(abs(runs.value) / (runs.high - runs.low))) + 1, 3), 4)


def _shown(value: float, unit: str, digits: int) -> str:
    return percent(value, digits) if unit == "share" else number(value, digits)


def _span(figure: Figure | None, unit: str, digits: int) -> str:
    if figure is None or figure.quantiles is None:
        return NONE
    low, _, high = (_shown(point, unit, min(digits, 3)) for point in figure.quantiles)
    return low if low == high else f"{low} to {high}"


def _how_to_read(findings: Findings, shown: list[Answer]) -> list[str]:
    remarks, evidence = [], findings.evidence
    if any(answer.question.key == "p_major" for answer in shown):
        least, pool = f"infects at least {findings.threshold:,.0f} people", "the people"
        if not findings.model.cases_are_people:
            least, pool = f"has at least {findings.threshold:,.0f} cases", "all those"
        remarks.append(
            f"An outbreak counts as major when it {least}. The line lies at the introductions plus "
            f"n^(2/3), with n {pool} whom it could infect."
        )
    if findings.humps_merge:
        remarks.append(
            "The minor and the major outbreaks merge here, so figures for either kind depend "
            "on that line."
        )
    has_exact = any(answer.exact.value is not None for answer in shown)
    exact = " The exact law is that of this very population." * has_exact
    remarks.append(
        f"Theory is the limit for a large population.{exact} A size or a time is a mean, "
        "unless a range is given."
    )
    counts = [
        f"{counted(runs.sizes['run'], 'run')} {what}"
        for runs, what in ((evidence.size_draws, "for sizes"), (evidence.timed_runs, "for times"))
        if runs is not None
    ]
    if counts and evidence.size_draws is evidence.timed_runs:
        counts = [counted(evidence.sizes.sizes["run"], "run")]
    if counts:
        remarks.append(
            f"Simulation is exact in law: {' and '.join(counts)}. Its interval is only the Monte "
            "Carlo error of those runs, not how much outbreaks vary."
        )
    return remarks
