"""A report says what happens, and each sentence of its summary follows from its answers."""

import dataclasses
import math
import re

import pytest
from random_models import random_spellings
from support.cases import CASES
from support.compartmental import sir, written
from support.models import markov_sir

from epifate.questions.answers import by_theory
from epifate.questions.possible import FAULT
from epifate.questions.table import named
from epifate.report.document import TextTable
from epifate.report.scenario import document
from epifate.studies.findings import Findings

NUMBER = r"([\d,.]*\d(?:e[-+]\d+)?(?: million| billion| trillion)?)"
SIR = "S -> I : S * I / 500 !; I -> R : I"
OTHERS = {
    "nobody recovers": lambda: written("S -> I : S * I / 500 !", {"S": 999, "I": 1}, "I"),
    "nothing flagged": lambda: written(SIR.replace("!", ""), {"S": 999, "I": 1, "R": 0}, "I"),
    "nobody infected": lambda: written(SIR, {"S": 999, "I": 0, "R": 0}, "I"),
    "a power of the cases": lambda: written(
        SIR.replace("* I", "* I^0.9"), {"S": 1999, "I": 1, "R": 0}, "I"
    ),
    "few people": lambda: sir(60),
    "near the threshold": lambda: markov_sir(20_000, r0=1.05),
}
MODELS = (
    CASES
    | OTHERS
    | {f"random {seed}": lambda seed=seed: random_spellings(seed)[0] for seed in range(4)}
)
# Those with most events get so few runs that a careless sentence would call a thing certain.
RUNS = {"tuberculosis": 20, "dengue": 100, "cholera": 40, "heavy tail": 20, "hospital": 300}
RUNS |= {"imports below the threshold": 3000, "slow births": 300}


def reported(name):
    findings = Findings.of(MODELS[name](), RUNS.get(name, 20 if "random" in name else 60), 1, 1)
    made = document(findings, name, with_charts=False)
    return findings, " ".join(made.summary), made


def value(text):
    number, _, word = text.partition(" ")
    return (
        float(number.replace(",", ""))
        * {"": 1, "million": 1e6, "billion": 1e9, "trillion": 1e12}[word]
    )


def claims(findings):
    """Each kind of sentence with a number, and the answer that it must quote."""

    def middle(key):
        return (findings.best(key).quantiles or [0, findings.best(key).mean])[1]

    return {
        f"chance of a major outbreak is {NUMBER}%": lambda: 100 * findings.best("p_major").mean,
        f"outbreak (?:infects|has) about {NUMBER} (?:people|cases[ .](?!in))": lambda: (
            findings.best("final_size").mean
        ),
        f"people, {NUMBER}% of everyone": lambda: (
            100 * findings.best("final_size").mean / findings.model.people
        ),
        f"double every {NUMBER}": lambda: math.log(2) / findings.best("growth_rate").mean,
        f"cases peak after about {NUMBER}": lambda: middle("peak_time"),
        f"over after about {NUMBER}": lambda: middle("duration"),
        f"height, about {NUMBER} people": lambda: findings.best("peak_prevalence").mean,
        f"expect {NUMBER} cases? in all": lambda: findings.best("mean_final_size").mean,
        f"has had about {NUMBER} cases[ .](?!in)": lambda: (
            findings.course("last_value[infected]").mean
        ),
        f"reproduction number is {NUMBER}": lambda: findings.best("reproduction_number").mean,
        f"settles, about {NUMBER} are": lambda: findings.best("endemic[infected_mean]").mean,
        f"never takes off is {NUMBER}%": lambda: 100 * findings.best("p_never_takes_off").mean,
    }


@pytest.mark.parametrize("name", MODELS)
def test_the_summary_follows_from_the_answers(name):
    findings, text, made = reported(name)
    model = findings.model
    assert not [answer.question.name for answer in findings.answers if FAULT in (answer.note or "")]
    assert not re.search(r"\bnan\b|\binf\b|None|unknown|(?<![\w.])-\d|\b100%|(?<![\d.])0%", text)
    for pattern, answer in claims(findings).items():
        for quoted in re.findall(pattern, text):
            assert value(quoted) == pytest.approx(answer(), rel=0.05, abs=0.06), pattern
    for low, high in re.findall(rf"\({NUMBER} to {NUMBER} in 9", text):
        assert value(low) < value(high)
    if "so the outbreak dies out by itself" in text:
        assert findings.best("reproduction_number").mean <= 1
        assert not findings.evidence.size_draws.major.any()
    if "would rule out" in text or "cannot stay" in text:
        assert findings.closed
    if not model.cases_are_people:
        assert not re.search(rf"{NUMBER} people", text)

    # Its size, its peak and its end, or the time by which it has not ended.
    if name == "nobody infected":
        assert "there are no cases" in text
    elif model.counts_cases:
        assert re.search(
            r"infects (about )?[\d,.]+( \w+)? people|[\d,.]+( \w+)? cases? ?(in|on|or|\(|\.)", text
        )
        assert re.search("peak|most infected", text) or model.always_ends
        assert re.search("is over|are over|has passed|is then (gone|still)", text)
    if not model.always_ends:
        rows = rows_of(made, "Each compartment")
        assert all("-" not in rows[label] for label in model.labels)
    check_row(name, findings, text, made)


def rows_of(made, title):
    (section,) = [section for section in made.sections if section.title == title]
    table = next(block for block in section.blocks if isinstance(block, TextTable))
    return {row[0]: row[1:] for row in table.rows}


def spread(cell):
    return [value(number) for number in re.findall(NUMBER, cell)]


def check_row(name, findings, text, made):
    """What plain ODE, Gillespie and branching code give for the everyday cases."""
    match name:
        case "limited treatment":
            assert "dies out" not in text
            assert findings.best("final_size").mean == pytest.approx(79_210, rel=0.003)
        case "dengue":
            people = re.search(f"about {NUMBER} cases in the population of Sh", text)[1]
            assert value(people) == pytest.approx(5738, rel=0.02)
        case "trigger on prevalence":
            assert findings.best("peak_prevalence").mean == pytest.approx(521, rel=0.02)
        case "trigger on cases":
            assert "do not split" not in text
        case "immune with waning":
            assert "reproduction number is 0.75" in text
            assert "does not take off" in text
            assert "fade" not in text
        case "imports below the threshold":
            assert "By day 120" in text
            assert spread(rows_of(made, "Each compartment")["Cases so far"][1]) == pytest.approx(
                [73, 26, 158], rel=0.12
            )
        case "hospital":
            rows = rows_of(made, "Each compartment")
            assert spread(rows["H"][0]) == pytest.approx([607, 569, 643], rel=0.02)
            assert spread(rows["D"][1]) == pytest.approx([731, 687, 778], rel=0.02)
        case "slow births":
            assert "first wave of a major outbreak infects about 89,300" in text
            assert [
                not share.excludes(x)
                for share, x in zip(findings.fates.shares, (0.4, 0.6, 0), strict=True)
            ] == [True] * 3
        case "tuberculosis":
            assert findings.best("p_never_takes_off").mean == pytest.approx(0.855, abs=1e-3)
        case "endemic with imports":
            assert "an import brings it back" in text
            assert "likely to end" not in text
            assert findings.best("endemic[damping_time]").mean == pytest.approx(1844, abs=1)
        case "city and island":
            assert findings.answer("final_size").is_from_runs
        case "lasting lockdown" | "few people" | "near the threshold":
            cause = {"lasting lockdown": "The control catches"}.get(name, name)
            assert cause in text
            assert len(re.findall("control catches|few people|near the threshold", text)) == 1


def test_a_report_quotes_the_best_time_to_extinction_that_it_can_afford():
    findings = Findings.of(CASES["the total as a sum"]().with_parameters({"mu": 0.005}), 600, 1, 1)
    split = findings.answer("extinction_time_simulated").simulated.value
    text = " ".join(document(findings, "", with_charts=False).summary)
    quoted = re.search(
        rf"lasts about {NUMBER} days on average \(by simulation: {NUMBER} to {NUMBER}", text
    )
    assert list(map(value, quoted.groups())) == pytest.approx(
        [split.value, split.low, split.high], rel=0.05
    )


@pytest.mark.parametrize(
    ("key", "wrong"),
    [("p_major", 1.2), ("final_size", -5.0), ("final_size", 2e6), ("duration", math.nan)],
)
def test_an_impossible_value_is_a_fault_and_no_answer(key, wrong):
    question = dataclasses.replace(named(key)[0], theory=lambda _: wrong)
    found = by_theory(question, markov_sir())
    assert found.value is None
    assert found.reason.endswith(FAULT)
