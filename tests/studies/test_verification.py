"""`verify` passes right models, catches a planted error, and says when it cannot tell."""

import dataclasses
from functools import partial
from unittest import mock

import numpy as np
import planted
import pytest
import search
from planted import faster, simulated_as
from support.commands import EXAMPLES, run
from support.compartmental import sis, written
from support.models import markov_sir

import epifate as ef
from epifate.questions.evidence import Budget, Evidence
from epifate.questions.table import named
from epifate.studies.verify import verification
from epifate.studies.verify.gaps import Gap, Trial

QUICK = Budget(sizes=20_000, size_seconds=0.5, timed=400, timed_seconds=1, long_seconds=1)


def verdicts(model, budget=QUICK):
    return verification.verified(model.replace(), budget, 1, 1).table.verdict


def verdict_on(row, model, budget=QUICK):
    """Each row makes its own runs from the same seed, so leaving out the others changes nothing."""
    with mock.patch.object(verification, "questions", lambda *_: named(row, model)):
        return verdicts(model, budget)[row]


def test_a_right_model_agrees_with_its_limit_and_its_exact_law():
    outcome = run("verify", EXAMPLES / "eyam.toml", "--runs", 400, "--json")
    checks = {check["name"]: check for check in outcome.json["checks"]}
    assert (outcome.status, outcome.json["passed"], outcome.json["verdict"]) == (0, True, "agrees")
    for name in ("p_major", "attack_rate", "curve", "duration", "exact mean_final_size"):
        assert checks[name]["verdict"] == "agrees"
    assert outcome.json["judged"] == sum(check["verdict"] == "agrees" for check in checks.values())
    assert checks["attack_rate"]["smallest_error"] < 0.01
    assert checks["exact attack_rate"]["people"] == 261
    assert f"tested with {checks['attack_rate']['people']:,} people" in outcome.json["notes"][0]


@pytest.mark.parametrize(
    ("name", "rate", "row"),
    [
        ("SIR in two groups", "r0", "attack_rate"),
        ("SIR in two groups", "infectious", "curve"),
        ("Compartmental SEIR", "beta", "attack_rate"),
        ("Compartmental SEIR", "sigma", "linear_noise[mean][E]"),
        ("Compartmental SIS", "gamma", "endemic[mean][I]"),
        ("Compartmental SIS, seasonal", "beta", "linear_noise[mean][I]"),
    ],
)
def test_an_error_of_2_percent_in_a_rate_is_caught(name, rate, row):
    model, _ = planted.models()[name]
    assert verdict_on(row, model) == "agrees"
    with simulated_as(partial(faster, rate, 1.02)):
        assert verdict_on(row, model) == "disagrees"


@pytest.mark.parametrize(("rate", "row"), [("r0", "r0"), ("control", "reproduction_number")])
def test_an_error_under_timed_control_is_caught(rate, row):
    model, _ = planted.models()["SIR, with control until day 10"]
    budget = dataclasses.replace(QUICK, sizes=400_000, size_seconds=1.5)
    assert verdict_on(row, model, budget) == "agrees"
    with simulated_as(partial(faster, rate, 1.03)):
        assert verdict_on(row, model, budget) == "disagrees"


def test_control_that_ends_on_the_wrong_day_is_caught():
    def later(model):
        ends = [each.replace(end=12) if each.end == 10 else each for each in model.interventions]
        return model.replace(interventions=ends)

    model, _ = planted.models()["SIR, with control until day 10"]
    budget = dataclasses.replace(QUICK, size_seconds=3)
    assert verdict_on("p_major", model, budget) == "agrees"
    with simulated_as(later):
        assert verdict_on("p_major", model, budget) == "disagrees"


def test_runs_confirm_the_noise_and_the_time_to_extinction():
    found = verdicts(sis(40, 1.6), dataclasses.replace(QUICK, long_seconds=3))
    rows = ["linear_noise[mean][I]", "linear_noise[sd][I]", "endemic[mean][I]", "endemic[sd][I]"]
    assert set(found[[*rows, "extinction_time"]]) == {"agrees"}


@pytest.mark.parametrize(
    ("order", "gap", "passes"),
    [
        (1, 0.01, True),
        (1, 0.04, False),
        (1, 0.16, False),
        (1 / 2, 0.04, True),
        (1 / 2, 0.08, False),
    ],
)
def test_a_gap_must_shrink_at_the_order_of_the_limit(order, gap, passes):
    smaller, larger = Gap(1000, 1, 1.16, 1e-4), Gap(16_000, 1, 1 + gap, 1e-4)
    assert (larger.size <= larger.allowed(smaller, order)) == passes


def test_a_disagreement_exits_1(tmp_path):
    ef.save(markov_sir(10**5), tmp_path / "sir.toml")
    with simulated_as(partial(faster, "r0", 1.03)):
        outcome = run("verify", tmp_path / "sir.toml", "--runs", 200)
    assert outcome.status == 1
    assert "DISAGREE" in outcome.text


def test_a_skewed_mean_from_few_runs_raises_no_false_alarm():
    model, random = markov_sir(10**6), np.random.default_rng(1)
    (question,), trial = named("minor_outbreak_mean"), Trial(model, "sizes", QUICK, 1, 1)
    # A minor outbreak at R0 = 2 is the branching process at R0 = 1/2, of mean size 2.
    sizes = generation = np.ones((1000, 60), int)
    while generation.any():
        generation = random.poisson(random.gamma(generation, 0.5))
        sizes = sizes + generation
    for sample in sizes:
        runs = {"final_size": sample, "major": sample < 0, "censored": sample < 0}
        trial.evidence = Evidence(model, 1, 1, runs)
        gap = trial.gap(question)
        assert gap.size <= gap.allowed(None, 1)


def test_too_few_runs_are_inconclusive():
    outcome = ef.verify(markov_sir(10**5), runs=10)
    assert (outcome.verdict, outcome.judged) == ("inconclusive", 0)
    assert not (outcome or outcome.passed)
    shown = run("verify", EXAMPLES / "flu.toml", "--runs", 10)
    assert shown.status == 4
    assert "INCONCLUSIVE" in shown.text
    assert "Judged: 0 of 22 answers" in shown.text


def test_agreement_on_neither_takeoff_nor_size_is_inconclusive():
    outcome = ef.verify(markov_sir(10**5), runs=200)
    others = tuple(check for check in outcome.checks if not check.decides)
    outcome = dataclasses.replace(outcome, checks=others)
    assert (outcome.verdict, outcome.passed) == ("inconclusive", False)
    assert outcome.judged > 5


def test_a_verdict_on_takeoff_alone_says_that_the_size_was_not_judged():
    with mock.patch.object(verification, "questions", lambda model, _: named("p_major", model)):
        shown = run("verify", EXAMPLES / "eyam.toml", "--runs", 400)
    assert "Judged: 2 of 2 answers. The size of an outbreak is not among them." in shown.text


def test_a_chance_of_takeoff_that_no_run_could_contradict_is_not_judged():
    # Its control ends and leaves R0 = 1, so that no outbreak counts as major.
    outcome = verification.verified(search.random_model(556), search.BUDGET, 1, 1)
    assert outcome.table.loc["p_major", ["theory", "simulated"]].tolist() == [0, 0]
    assert outcome.verdict == "inconclusive"


HARD_MODELS = {
    507: "control ends near the threshold",
    662: "control ends near the threshold",
    960: "all runs peak in one generation",
    1704: "minor outbreaks spill into other groups",
    2347: "control ends within the first generation",
    3230: "timed control among so few people that the humps merge",
}


@pytest.mark.parametrize("seed", [*range(6), *HARD_MODELS], ids=HARD_MODELS.get)
def test_random_models_have_answers_that_are_judged_and_agree(seed):
    faults, found = search.faults_of(seed)
    assert faults == []
    assert found["agrees"] > 0


def test_noise_that_is_lost_long_before_the_first_time_looked_at_is_no_disagreement():
    lines = "S -> E : 0.12 * S * I / N !; I -> R : 0.12 * I; E -> I : 0.906 * E"
    model = written(lines, {"S": "N - 1", "E": 1, "I": 0, "R": 0}, "E I", "N", N=1_670_000)
    faults, found = search.faults_in(model, seed=2671)
    assert faults == []
    assert found["agrees"] > 0
