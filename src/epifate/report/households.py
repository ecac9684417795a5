"""What a report says of households: its sentences, tables, charts and assumptions."""

from functools import partial
from typing import Any

from epifate.questions.answers import Answer
from epifate.questions.households import ALLOCATIONS, has_housemates
from epifate.report.document import Chart, Notes, Section, TextTable
from epifate.report.words import counted, number, percent, rounded
from epifate.studies.findings import Findings
from epifate.studies.households import some_of

MOST_SIZES = 12
_WAYS = {"random": "At random", "households": "By whole households", "optimal": "In the best way"}
_COLUMNS = {
    "household_reproduction_number_by_allocation": "R*",
    "attack_rate_by_allocation": "Share infected, if major",
    "critical_coverage_by_allocation": "Coverage that rules out a major outbreak",
}


def is_left_out(answer: Answer, findings: Findings) -> bool:
    """Of many sizes, a table shows only some."""
    if answer.question.key != "attack_rate_by_household_size":
        return False
    model: Any = findings.model
    return int(answer.question.label[0]) not in some_of(model.households.sizes, MOST_SIZES)


def sentences(findings: Findings) -> list[str]:
    if not has_housemates(findings.model):
        return []
    return [each for each in (" ".join(_spread(findings)), _doses(findings)) if each]


def _spread(findings: Findings) -> list[str]:
    model: Any = findings.model
    said = []
    if households := findings.best("household_reproduction_number"):
        others = counted(rounded(households.mean), "other")
        said.append(f"At the start, each infected household infects {others} on average (R*).")
    if home := findings.best("share_infected_at_home"):
        said.append(
            f"In a major outbreak, {percent(home.mean, 2)} of the cases are infected at home."
        )
    ends = model.households.sizes[[0, -1]].tolist()
    small, large = (findings.best(f"attack_rate_by_household_size[{size}]") for size in ends)
    if small and large and large.mean and percent(small.mean, 2) != percent(large.mean, 2):
        first = "alone" if ends[0] == 1 else f"in households of {ends[0]}"
        subject = "It" if home else "A major outbreak"
        said.append(
            f"{subject} infects {percent(small.mean, 2)} of those who live {first}, and "
            f"{percent(large.mean, 2)} of those in households of {ends[1]}."
        )
    return said


def _doses(findings: Findings) -> str:
    needed = [findings.best(f"critical_coverage_by_allocation[{way}]") for way in ALLOCATIONS]
    if findings.doubt or not all(each and each.mean > 0.0005 for each in needed):
        return ""
    random, whole, best = (percent(each.mean, 2) for each in needed if each)
    return (
        f"The coverage that rules out a major outbreak is {random} with doses given at random, "
        f"{whole} by whole households, and {best} with doses shared out in the best way."
    )


def sections(findings: Findings) -> list[Section]:
    if not has_housemates(findings.model):
        return []
    return [*_within(findings), *_allocations(findings)]


def _within(findings: Findings) -> list[Section]:
    if (law := findings.within_households) is None:
        return []
    shown, rows = some_of(law.sizes[law.sizes > 1], MOST_SIZES), []
    for size, pmf, mean, rate in zip(
        law.sizes, law.pmf, law.means, law.secondary_attack_rates, strict=True
    ):
        if size in shown:
            rows.append(
                [str(size), number(mean), percent(rate), percent(pmf[1]), percent(pmf[size])]
            )
    columns = ["People in it", "Mean cases", "Housemates infected", "Nobody else", "Everyone"]
    note = (
        "This is the exact law from one case, as things stand at the start, if nobody else is "
        "infected from outside. The last two columns are chances. --json has the whole law."
    )
    return [Section("The outbreak within one household", [TextTable(columns, rows), Notes([note])])]


def _allocations(findings: Findings) -> list[Section]:
    model: Any = findings.model
    answers = {key: [findings.answer(f"{key}[{way}]") for way in ALLOCATIONS] for key in _COLUMNS}
    keys = [key for key in answers if any(a and a.best and a.best.mean for a in answers[key])]
    if not keys:
        return []
    rows = [
        [_WAYS[way] + " (this scenario)" * (model.is_vaccinated and way == model.dose_allocation)]
        + [_cell(answers[key][place]) for key in keys]
        for place, way in enumerate(ALLOCATIONS)
    ]
    notes = [
        "Each row has the scenario's vaccine and doses. R* is that once all are given."
        if model.is_vaccinated
        else "This is for a perfect vaccine, given before the outbreak.",
        "The best way is the one that brings R* lowest"
        + ", were there no quarantine" * model.is_quarantined
        + ". It gives each dose where it does most, which is usually in the households with the "
        "most people still unprotected.",
    ]
    every = [answer for key in keys for answer in answers[key] if answer]
    notes += dict.fromkeys(text for answer in every for text in answer.theory.caveats)
    lacking = [answer.theory.reason for answer in every if answer.best is None]
    notes += dict.fromkeys(text for text in lacking if text and not text.startswith("No coverage"))
    table = TextTable(["Doses are given", *(_COLUMNS[key] for key in keys)], rows)
    return [Section("Three ways to share out a vaccine", [table, Notes(notes)])]


def _cell(answer: Answer | None) -> str:
    if answer is None or answer.best is None:
        reason = (answer and answer.theory.reason) or ""
        return "none is enough" if reason.startswith("No coverage") else "-"
    if answer.question.unit == "number":
        return number(answer.best.mean)
    if answer.question.measure and not answer.best.mean:
        return "no major outbreak"
    return percent(answer.best.mean) + "\n(from runs)" * answer.is_from_runs


def charts(findings: Findings) -> list[Chart]:
    from epifate.report.charts import households

    model, made = findings.model, []
    if not has_housemates(model):
        return []
    answers = [a for a in findings.answers if a.question.key == "attack_rate_by_household_size"]
    if len(answers) > 1 and any(answer.best and answer.best.mean for answer in answers):
        words = "The share of people infected in a major outbreak, by the size of their household."
        draw = partial(households.household_sizes, model, findings.evidence.size_draws)
        made.append(Chart("Who is infected, by household size", words, draw))
    if findings.within_households:
        words = "The exact chance of each number of cases, when one case comes into a household."
        draw = partial(households.household_outbreaks, model)
        made.append(Chart("Cases within one household", words, draw))
    return made


def contacts_in_words(model: Any) -> str:
    households, chance = model.households, model.disease.household_transmission
    count, (low, high) = int(households.counts.sum()), households.sizes[[0, -1]].tolist()
    span = counted(low, "person", "people")
    if low < high:
        span = f"{low} to {high} people, {number(model.people / count)} on average"
    text = f"People live in {counted(count, 'household')} of {span}. "
    outside = counted(households.community, "infectious contact")
    if high == 1:
        return f"{text}A case makes {outside} on average, each with anyone at all."
    return (
        f"{text}A case infects a given housemate with the chance {percent(chance)}, whatever the "
        f"size of the household, unless someone else does first. It also makes {outside} on "
        "average in the community, each with anyone at all."
    )
