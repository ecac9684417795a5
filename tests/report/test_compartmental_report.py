import pytest
from matplotlib.figure import Figure
from support.compartmental import example, sir, sir_with_births, sis, written

import epifate as ef
from epifate.questions.horizon import chosen_end
from epifate.report.compartmental import compartmental_part
from epifate.report.document import Chart
from epifate.report.summary import summary
from epifate.studies.findings import Findings

SEASONAL = written(
    "S -> I : 2 * (1 + cos(2 * pi * t / 50) / 5) * S * I / 500 !; I -> S : I",
    {"S": 480, "I": 20},
    "I",
)


def drawn(chart):
    ax = Figure().subplots()
    chart.draw(ax=ax)
    return ax


def charts_of(part):
    return [b for section in part.sections for b in section.blocks if isinstance(b, Chart)]


def test_an_endemic_model_has_every_section():
    findings = Findings.of(
        example("sis").replace(observed={"time": [1, 2], "I": [3, 4]}), 300, 1, 1
    )
    part, answers = compartmental_part(findings), findings.as_json()["answers"]
    assert answers["r0_formula"]["theory"] == "beta/gamma"
    assert answers["critical_size"]["theory"] == pytest.approx(54)
    assert answers["endemic"]["theory"]["mean"]["I"] == pytest.approx(100 / 3)
    assert "lasts 2,400 weeks" in " ".join(part.summary)
    assert f"follows them for {chosen_end(example('sis')):.0f} weeks" in part.summary[-1]
    flows, infected, _, _ = map(drawn, charts_of(part))
    assert {text.get_text() for text in flows.texts} == {"S", "I", "1", "2"}
    assert {"Observed", "95% noise band"} <= set(infected.get_legend_handles_labels()[1])


@pytest.mark.parametrize(
    "model",
    [
        sir(2),
        sis(1000, 0.5),
        SEASONAL,
        written("-> I : 3 !; I -> : I", {"I": 0}, "I"),
        written("S -> I : S * I / 50 !", {"S": 49, "I": 1}, "I"),
        written("X -> 2 X : X", {"X": 10}),
        written("X -> : 0", {"X": 0}),
    ],
    ids=["two people", "dying", "seasonal", "imports", "no recovery", "growing", "still"],
)
def test_any_model_gets_a_part_that_explains_its_gaps(model):
    findings = Findings.of(model, 20, 1, 1, chosen_end(model))
    part, answers = compartmental_part(findings), findings.as_json()["answers"]
    assert summary(findings, part.summary)
    assert "Each compartment" in [section.title for section in part.sections]
    assert all(a["theory"] is not None or a["note"] for a in answers.values())
    assert all(drawn(chart).has_data() for chart in charts_of(part)[:2])


def test_an_end_is_chosen_only_where_runs_have_none():
    assert chosen_end(sir()) is None
    assert chosen_end(sis(1000, 0.5)) is None
    assert chosen_end(SEASONAL) == 250
    assert chosen_end(example("measles")) > 10


def test_the_middle_fate_shrinks_as_the_population_grows():
    small, large = (ef.fates(sir_with_births(size), runs=400, seed=1) for size in (2000, 200_000))
    for table in (small, large):
        assert table.simulated.sum() == pytest.approx(1)
        assert table.theory.iloc[0] == pytest.approx(0.2)
        assert table.simulated.iloc[0] == pytest.approx(0.2, abs=0.08)
    assert small.simulated["fades after the first wave"] > 0.6
    assert large.simulated["becomes endemic"] > 0.7


def test_runs_can_be_drawn_from_python():
    model = sis(1000, 2, first=300)
    runs = ef.simulate(model, runs=3, seed=1, times=[0, 1, 2])
    assert len(ef.plot.runs_under_limit(model, runs, "I", ax=Figure().subplots()).lines) == 4
    with pytest.raises(ef.InputError, match="unknown compartment"):
        ef.plot.runs_under_limit(model, runs, "J")
