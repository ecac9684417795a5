"""`verify` passes right models, and catches a planted error."""

import pytest
import search
from planted import simulated_as
from support.commands import EXAMPLES, run
from support.models import markov_sir

import epifate as ef


def test_a_right_model_agrees_with_its_limit_and_its_exact_law():
    outcome = run("verify", EXAMPLES / "eyam.toml", "--runs", 400, "--json")
    checks = {check["name"]: check for check in outcome.json["checks"]}
    assert (outcome.status, outcome.json["passed"]) == (0, True)
    for name in ("p_major", "attack_rate", "curve", "duration", "exact mean_final_size"):
        assert checks[name]["verdict"] == "agrees"
    assert checks["attack_rate"]["smallest_error"] < 0.01
    assert "tested with 100,000 people" in outcome.json["notes"][0]


@pytest.mark.parametrize(
    ("wrong", "row"), [({"r0": 2.06}, "attack_rate"), ({"period": 5.15}, "curve")]
)
def test_an_error_of_3_percent_in_a_rate_is_caught(wrong, row):
    with simulated_as(markov_sir(10**5, **wrong).disease):
        outcome = ef.verify(markov_sir(10**5), runs=400)
    assert not outcome
    assert outcome.table.verdict[row] == "disagrees"


def test_a_disagreement_exits_1(tmp_path):
    ef.save(markov_sir(10**5), tmp_path / "sir.toml")
    with simulated_as(markov_sir(r0=2.06).disease):
        outcome = run("verify", tmp_path / "sir.toml", "--runs", 200)
    assert outcome.status == 1
    assert "DISAGREE" in outcome.text


def test_too_few_runs_judge_nothing():
    assert set(ef.verify(markov_sir(10**5), runs=10).table.verdict) == {"cannot be judged"}


# The last have control that ends near the threshold, or on it.
@pytest.mark.parametrize("seed", [*range(6), 507, 556, 662])
def test_random_models_end_in_checked_answers_or_reasons(seed):
    faults, verdicts = search.faults_of(seed)
    assert faults == []
    assert verdicts.total() > 0
