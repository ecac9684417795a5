"""`verify` passes right models, and catches a planted error."""

import numpy as np
import pytest
import search
from epifate.studies.allowances import unseen
from epifate.studies.questions import questions
from planted import simulated_as
from support.commands import EXAMPLES, run
from support.models import markov_sir

import epifate as ef
from epifate.questions.estimates import mean_of
from epifate.questions.evidence import Budget, gather
from epifate.studies.verify.verification import judged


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


def test_a_skewed_mean_from_few_runs_raises_no_false_alarm():
    model = markov_sir(1000)
    question = next(q for q in questions(model) if q.key == "minor_outbreak_mean")
    evidence, random = gather(model, Budget.for_runs(10)), np.random.default_rng(1)
    # A minor outbreak at R0 = 2 is the branching process at R0 = 1/2, of mean size 2.
    sizes = generation = np.ones((4000, 60), int)
    while generation.any():
        generation = random.poisson(random.gamma(generation, 0.5))
        sizes = sizes + generation
    for runs in map(mean_of, sizes):
        assert judged("", "", 2, runs, unseen(question, 2, runs, evidence)).verdict == "agrees"


def test_too_few_runs_judge_nothing():
    assert set(ef.verify(markov_sir(10**5), runs=10).table.verdict) == {"cannot be judged"}


HARD_MODELS = {
    507: "control ends near the threshold",
    556: "control ends near the threshold",
    662: "control ends near the threshold",
    960: "all runs peak in one generation",
    1704: "minor outbreaks spill into other groups",
    2347: "control ends within the first generation",
    2671: "the noise is lost long before the first time looked at",
    3230: "timed control among so few people that the humps merge",
}


@pytest.mark.parametrize("seed", [*range(6), *HARD_MODELS], ids=HARD_MODELS.get)
def test_random_models_end_in_checked_answers_or_reasons(seed):
    faults, verdicts = search.faults_of(seed)
    assert faults == []
    assert verdicts.total() > 0
