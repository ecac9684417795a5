import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support.engines import SKEWED
from support.models import flu, markov_sir
from support.statistics import LEVEL

import epifate as ef
from epifate.cli.main import main
from epifate.files import pieces
from epifate.report.page import html
from epifate.report.sweep import sweep_document
from epifate.studies.sweep import study
from epifate.studies.sweep.answers import Inquiry

GRID = {"disease.r0": [0.5, 2, 4], "vaccination.coverage": [0, 0.25]}
SIR = ef.Compartmental(
    infected=["I"],
    size="N",
    parameters={"N": 5000, "beta": 2},
    compartments={"S": "N - 1", "I": 1, "R": 0},
    transitions=[
        {"change": "S -> I", "rate": "beta * S * I / N", "new_infection": True},
        {"change": "I -> R", "rate": "I"},
    ],
)


def test_each_point_has_the_answer_of_its_own_scenario():
    result = ef.sweep(markov_sir(), GRID, runs=2000, seed=1)
    reproduction = result["disease.r0"] * (1 - result["vaccination.coverage"])
    chance = result.sel(question="p_major")
    assert chance.theory.values == pytest.approx(np.maximum(1 - 1 / reproduction, 0).values)
    assert (abs(chance.simulated - chance.theory) <= chance.high - chance.low).all()
    point = result.sel({"disease.r0": 4, "vaccination.coverage": 0.25, "question": "attack_rate"})
    model = markov_sir(r0=4, vaccination={"coverage": 0.25})
    sizes = ef.sample_final_size(model, 2000, point.point_seed.item())
    assert point.simulated.item() == pytest.approx(sizes[sizes > 10_000].mean() / 1e6, rel=1e-12)


def test_two_keys_of_one_table_both_vary():
    grid = {"disease.r0": [2, 3], "disease.infectious.mean": [1, 4, 5], "introductions": [1, 2]}
    result = ef.sweep(markov_sir(), grid, questions=["growth_rate"], runs=0)
    wanted = (result["disease.r0"] - 1) / result["disease.infectious.mean"]
    assert abs(result.theory - wanted).max() < 1e-9
    assert result.simulated.isnull().all()


@pytest.mark.parametrize(
    ("model", "key", "chance"),
    [
        (SIR, "parameters.beta", 0.5),
        (ef.ReedFrost(r0=1, population={"size": 5000}), "r0", 0.796812),
    ],
)
def test_every_kind_of_model_can_be_swept(model, key, chance):
    point = ef.sweep(model, {key: [2, 3]}, runs=1000, seed=1).isel({key: 0, "question": 0})
    assert point.theory.item() == pytest.approx(chance, abs=1e-6)
    assert abs(point.simulated - chance) < point.high - point.low


def test_timing_is_read_from_whole_runs():
    questions = ["peak_time", "duration"]
    result = ef.sweep(flu(10**5), {"disease.r0": [2]}, questions=questions, runs=150, seed=1)
    assert (abs(result.simulated - result.theory) < result.high - result.low).all()


def test_a_table_gives_one_scenario_a_row(tmp_path):
    (tmp_path / "rows.csv").write_text("name,disease.r0,introductions\n=a,4,\nb,,2\n")
    result = ef.sweep(markov_sir(), table=tmp_path / "rows.csv", runs=0, folder=tmp_path / "out")
    assert result.theory.sel(question="p_major").values == pytest.approx([0.75, 0.75])
    assert pd.read_csv(tmp_path / "out" / "sweep.csv").name.tolist() == ["'=a", "'=a", "b", "b"]


def test_uncertain_keys_are_drawn_independently_from_their_laws():
    laws = {"disease.r0": ef.Uniform(low=1, high=3), "vaccination.coverage": stats.beta(2, 5)}
    result = ef.sweep(
        markov_sir(), uncertain=laws, draws=400, questions="reproduction_number", seed=1
    )
    r0, coverage = (result[key].values for key in laws)
    assert stats.kstest(r0, stats.uniform(1, 2).cdf).pvalue > LEVEL
    assert stats.kstest(coverage, stats.beta(2, 5).cdf).pvalue > LEVEL
    assert stats.spearmanr(r0, coverage).pvalue > LEVEL
    assert result.theory.values.ravel() == pytest.approx(r0 * (1 - coverage))


def test_a_point_without_an_answer_keeps_its_reason():
    model = flu(infectious=SKEWED, interventions=[{"start": 30, "transmission": 0.9}])
    sizes = {"population.size": [8 * 10**9, 500]}
    result = ef.sweep(model, sizes, questions=["minor_outbreak_mean"], runs=50, seed=1).squeeze()
    assert result.theory.isnull().all()
    assert result.simulated.notnull().values.tolist() == [False, True]
    assert all(note.startswith("Theory: ") for note in result.note.values)
    assert "Simulation: population: found a model of which one run" in result.note.values[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": {"disease.r0": [2, -1]}}, r"point disease.r0 = -1: disease.r0: found -1"),
        ({"vary": {"disease.ro": [2]}}, "Did you mean 'r0'"),
        ({"vary": {"disease.r0": [2, 2.0]}}, "a value twice"),
        ({"vary": {"disease.r0": 2}}, "wanted a list"),
        ({"vary": {"name": ["a\0"]}}, "null character"),
        ({}, "nothing to vary"),
        ({"vary": GRID, "uncertain": {"disease.r0": 2}}, "'disease.r0' twice"),
        ({"vary": GRID, "questions": ["attack"]}, "Did you mean 'attack_rate'"),
        ({"vary": dict.fromkeys(GRID, range(2000))}, "4,000,000 points"),
    ],
)
def test_bad_sweeps_are_refused_before_any_work(options, message, tmp_path):
    with pytest.raises(ef.InputError, match=message):
        ef.sweep(flu(), folder=tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())


def test_an_interrupted_sweep_goes_on_to_the_same_result(tmp_path, monkeypatch):
    options = {"vary": GRID, "uncertain": {"disease.latent": ef.Uniform(low=1, high=2)}, "draws": 3}
    monkeypatch.setattr(study, "task_seconds", lambda *_: 0)
    asked, answers, add = [], Inquiry.answers, pieces.Pieces.add

    def interrupted(self, arrays):
        if len(self._waiting) + self.done == 5:
            raise KeyboardInterrupt
        add(self, arrays)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(pieces.Pieces, "add", interrupted)
        ef.sweep(flu(500), folder=tmp_path, workers=3, **options)
    monkeypatch.setattr(
        Inquiry, "answers", lambda *call: (asked.extend(call[1]), answers(*call))[1]
    )
    result = ef.sweep(flu(500), folder=tmp_path, workers=8, **options)
    assert asked == list(range(5, 18))
    whole = ef.sweep(flu(500), seed=result.attrs["seed"], workers=1, **options)
    with ef.open_results(tmp_path / "sweep.nc") as stored:
        xr.testing.assert_identical(stored, whole)
    with pytest.raises(ef.InputError, match="differs in its varied keys"):
        ef.sweep(flu(500), GRID, folder=tmp_path)


@pytest.mark.parametrize(
    "vary",
    [
        {"population.size": [10, 100, 10_000]},
        {"disease.r0": np.linspace(1, 3, 8), "vaccination.coverage": np.linspace(0, 1, 7)},
        {"disease.infectious": [5, SKEWED], "name": ["<b>$x", "_y"], "disease.r0": [2]},
        {"interventions.0.end": [30, np.inf], "disease.r0": [2]},
    ],
    ids=["lines", "heat map", "text", "endless"],
)
def test_the_page_has_a_chart_for_each_question(vary):
    page = html(sweep_document(ef.sweep(flu(300), vary, runs=30, seed=1)))
    assert page.count("<svg") == 2
    assert "<b>$x" not in page


def test_the_command_writes_a_dataset_a_table_and_a_page(tmp_path, capsys):
    ef.save(markov_sir(1000), tmp_path / "m.toml")
    arguments = [
        "--vary",
        "disease.r0=1.2:2:5",
        "--vary",
        "vaccination.action=leaky,all-or-nothing",
    ]
    arguments += ["--uncertain", "vaccination.coverage=uniform:low=0,high=0.1", "--draws", "2"]
    with pytest.raises(SystemExit) as ended:
        main(["sweep", str(tmp_path / "m.toml"), *arguments, "-o", str(tmp_path / "out")])
    assert ended.value.code == 0
    assert "20 scenarios" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "out" / "sweep.csv")
    assert len(table) == 40
    assert table["disease.r0"].unique().tolist() == [1.2, 1.4, 1.6, 1.8, 2]
    assert "<svg" in (tmp_path / "out" / "sweep.html").read_text(encoding="utf-8")
