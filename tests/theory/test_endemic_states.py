"""Totals that only the drift conserves, several stable states, and extinction by splitting."""

import numpy as np
import pytest
from support.cases import CASES
from support.compartmental import sir_with_births, sis, written

import epifate as ef
from epifate.questions.extinction import by_splitting


@pytest.mark.parametrize(
    ("case", "state"),
    [
        ("births follow the population", [10_005.5, 49.42, 89_945]),
        ("the total as a sum", [2040, 156.08, 7803.9]),
    ],
)
def test_births_that_follow_the_population_keep_its_size(case, state):
    model = CASES[case]()
    found = ef.endemic(model)
    assert found["mean"].values == pytest.approx(state, rel=5e-5)
    assert found.stable
    assert str(ef.r0_formula(model)) == "beta/(gamma + mu)"
    steady = [
        t.replace(rate=f"mu * {model.people}") if t.change == "-> S" else t
        for t in model.transitions
    ]
    fixed = model.replace(transitions=steady)
    assert found.period.item() == pytest.approx(ef.endemic(fixed).period.item())
    assert found.covariance.values[1, 1] == pytest.approx(
        ef.endemic(fixed).covariance.values[1, 1], rel=0.02
    )
    if model.size:
        assert found.period.item() == pytest.approx(3.44, abs=0.005)
        assert ef.critical_size(model) == pytest.approx(
            ef.critical_size(sir_with_births(1e5, 260 / (26 + 1 / 70), 26, 1 / 70)), rel=0.02
        )


def test_waves_damp_faster_than_the_population_turns_over():
    assert ef.endemic(CASES["endemic with imports"]()).damping_time == pytest.approx(1844, abs=1)


def test_counts_that_are_typed_as_numbers_follow_the_size():
    assert ef.critical_size(CASES["counts as numbers"]()) == pytest.approx(54)


@pytest.mark.parametrize(("first", "chosen"), [(1, 0), (250, 0), (350, 1), (999, 1)])
def test_every_stable_state_is_listed_and_the_start_picks_one(first, chosen):
    # The drift is `-x (x - 0.1)(x - 0.3)(x - 0.7)` in the share infected.
    lines = "S -> I : I * (0.021 + 1.1 * x^2) * step(S - 1) !; I -> S : I * (0.31 * x + x^3)"
    model = written(lines, {"S": 1000 - first, "I": first}, "I", x="I / 1000")
    with pytest.warns(ef.ApproximationWarning, match="lists all 2"):
        found = ef.endemic(model)
    assert found.stable_states.values == pytest.approx(np.array([[900, 100], [300, 700]]))
    assert found["mean"].values == pytest.approx(found.stable_states.values[chosen])


def test_a_backward_bifurcation_has_a_state_that_one_case_never_reaches():
    lines = "S -> I : 2 * S * I / 1e4 !; I -> S : I + 2 * min(I, 100)"
    model = written(lines, {"S": 9999, "I": 1}, "I")
    with pytest.warns(ef.ApproximationWarning, match="not where the model's start leads"):
        found = ef.endemic(model)
    assert ef.r0(model) < 1
    assert found["mean"].values[1] == pytest.approx(2500 + (2500**2 - 1e6) ** 0.5)


def test_either_of_two_strains_can_hold_the_population():
    lines = "S -> A : 2 * S * A / 1000 !; S -> B : 2 * S * B / 1000 !"
    lines += "; A -> S : A * (1 + B / 500); B -> S : B * (1 + A / 500)"
    with pytest.warns(ef.ApproximationWarning, match="more than one state"):
        found = ef.endemic(written(lines, {"S": 970, "A": 10, "B": 20}, "A B"))
    assert sorted(found.stable_states.values.round(6).tolist()) == [[500, 0, 500], [500, 500, 0]]
    assert found["mean"].values == pytest.approx([500, 0, 500])


def test_an_endemic_state_can_rest_on_a_switch():
    model = sis(10_000, "2 - 1.5 * step(I - 300)")
    assert ef.endemic(model)["mean"].values[1] == pytest.approx(300, abs=0.5)


def test_the_exact_time_reaches_a_town_of_three_thousand():
    assert ef.extinction_time(sir_with_births(3000)) == pytest.approx(433.93, abs=0.01)


@pytest.mark.parametrize(
    ("model", "seconds", "widest"),
    [
        (sis(100, 1.5), 2, 1.2),
        (sis(150, 2), 4, 1.4),
        (sir_with_births(), 2, 1.1),
        (sis(200, 0.8), 0.5, 1.1),
    ],
    ids=["sis", "rare", "waves", "below the threshold"],
)
def test_splitting_finds_the_exact_time_within_its_error(model, seconds, widest):
    found = by_splitting(model, 1, 1, seconds)
    assert not found.excludes(ef.extinction_time(model))
    assert found.high < widest * found.value


def test_splitting_gives_one_answer_for_a_seed_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr("epifate.questions.extinction.SECONDS", 0.3)
    times = [
        ef.extinction_time(sis(40, 1.5), "simulated", seed, workers)
        for seed, workers in ((1, 1), (1, 2), (2, 1))
    ]
    assert times[0] == times[1] != times[2]
    with pytest.raises(ef.InputError, match="method"):
        ef.extinction_time(sis(40, 1.5), "split")
