"""The files that the manual lists for a new structure or question are all that one needs."""

import re
from pathlib import Path

import pytest
from support.models import markov_sir

import epifate as ef
from epifate.models import major
from epifate.questions import table
from epifate.questions.estimates import mean_of
from epifate.questions.question import Question
from epifate.report import assumptions, page, scenario
from epifate.simulation.engines import choice
from epifate.studies.findings import Findings
from epifate.theory import structures

ROOT, PACKAGE = Path(__file__).parent.parent, Path(ef.__file__).parent
MANUAL = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")


def files_holding(pattern):
    sources = {path: path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}
    return {p.relative_to(PACKAGE).as_posix() for p in sources if re.search(pattern, sources[p])}


def assert_answered_everywhere(model, key, words):
    findings = Findings.of(model, 200)
    answer = findings.as_json()["answers"][key]
    assert answer["simulated"] == pytest.approx(answer["theory"], rel=0.02)
    assert words in page.html(scenario.document(findings, "", with_charts=True))
    swept = ef.sweep(model, {"disease.r0": [2]}, questions=[key], runs=200, seed=1)
    assert swept.theory.item() == answer["theory"]
    assert swept.simulated.item() == pytest.approx(answer["theory"], rel=0.02)
    assert ef.verify(model, runs=200).table.verdict[key] == "agrees"


def test_every_path_in_the_manual_exists():
    paths = set(re.findall(r"`(\w+/[\w/.]*\w|\w+\.pyi?)`", MANUAL))
    assert len(paths) > 30
    assert [path for path in paths if not any((p / path).exists() for p in (ROOT, PACKAGE))] == []


def test_the_manual_lists_every_file_that_tells_structures_apart():
    section = MANUAL.split("## Adding a structure")[1].split("\n## ")[0]
    found = files_holding(r"by_structure\(_|\.structure (==|!=|in) |\bmodel\.network\b")
    own = {"theory/branching/network.py", "simulation/engines/network.py"}
    assert len(found) > 5
    assert [name for name in found - own if f"`{name}`" not in section] == []


def test_no_code_asks_what_class_a_model_is():
    assert files_holding(r"isinstance\([^()]*\b(Epidemic|ReedFrost|Compartmental)\b") == set()


class Homes(ef.Epidemic):
    """Households of one. They have no `mixing`, so any code that takes them for that fails."""

    structure = property(lambda _: "homes")

    def _check(self):
        pass


def as_if_mixing(function):
    return lambda model, *rest: function(ef.Epidemic(**model.given()), *rest)


@pytest.mark.parametrize("call", [ef.p_major, ef.major_threshold, ef.simulate, ef.line_list])
def test_a_structure_that_a_table_lacks_is_refused(call):
    with pytest.raises(ef.NoAnswer, match="structure 'homes'"):
        call(Homes(**markov_sir().given()))


def test_a_structure_needs_only_its_entry_in_each_table(monkeypatch):
    mixing = structures._SOLVERS["mixing"]
    solvers = mixing._replace(branching=as_if_mixing(mixing.branching), exact_size=None)
    engines = choice.Engines(as_if_mixing(choice._ENGINES["mixing"].whole))
    monkeypatch.setitem(structures._SOLVERS, "homes", solvers)
    monkeypatch.setitem(choice._ENGINES, "homes", engines)
    monkeypatch.setitem(major._POOLS, "homes", as_if_mixing(major._POOLS["mixing"]))
    monkeypatch.setitem(assumptions._STRUCTURES, "homes", lambda _: ["All live alone."])
    model = Homes(**markov_sir(20_000, vaccination={"coverage": 0.1}).given())
    assert_answered_everywhere(model, "attack_rate", "All live alone.")


def test_a_question_needs_only_its_entry_in_the_table(monkeypatch):
    def escaping(evidence):
        sizes = evidence.sizes["final_size"][evidence.sizes["major"]]
        return mean_of(1 - sizes / evidence.model.people)

    words = "Share of everyone spared"
    question = Question(
        "spared", words, "share", lambda model: 1 - ef.attack_rate(model), escaping, about="major"
    )
    monkeypatch.setattr(table, "QUESTIONS", (*table.QUESTIONS, question))
    assert_answered_everywhere(markov_sir(200_000), "spared", words)
