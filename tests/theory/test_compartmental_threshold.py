"""R0 and its formula, worked by hand for each example, and closed models against `Epidemic`."""

from math import sqrt
from types import SimpleNamespace

import numpy as np
import pytest
from support.compartmental import example, sir, staged_flu, written
from support.models import flu, markov_sir

import epifate as ef


def larger_root(a, b, c, d):
    return (a + d + sqrt((a - d) ** 2 + 4 * b * c)) / 2


def virus_to_virus(x):
    entry = x.k * vars(x)["lambda"] / x.delta
    return entry / (entry + x.c) * x.p / (x.mu + x.delta)


def greenhouse(x):
    stay, moved = 1 / (x.gamma + x.rho), x.rho / (x.gamma + x.rho)
    field, slips = x.alpha * x.N1 / x.mu, x.p * x.delta / x.mu
    return larger_root(field, slips, moved * field, x.beta * x.N2 * stay + moved * slips)


def bovine(x):
    ill = x.nu / (x.nu + x.mu) / (x.gamma + x.mu)
    calves = ill * x.gamma * x.p1 * x.alpha * x.p2 / (x.alpha + x.mu)
    return larger_root(ill * x.beta1, calves, x.beta2 / (x.mu + x.b), (x.mu - x.a) / (x.mu + x.b))


def two_latent(x):
    reach = x.p * x.nu1 / (x.nu1 + x.mu) + (1 - x.p) * x.nu2 / (x.nu2 + x.mu)
    return reach * x.beta / (x.alpha + x.mu)


BY_HAND = {
    "sis": lambda x: x.beta / x.gamma,
    "measles": lambda x: (1 - x.v) * x.beta / (x.alpha + x.mu),
    "malaria": lambda x: sqrt(x.m * x.a**2 * x.b1 * x.b2 / (x.gamma * x.mu)),
    "two-latent": two_latent,
    "two-sexes": lambda x: sqrt(x.beta_m / x.gamma_m * x.beta_w / x.gamma_w),
    "cells-and-virus": virus_to_virus,
    "greenhouse": greenhouse,
    "bovine-diarrhoea": bovine,
}


@pytest.mark.parametrize("name", BY_HAND)
def test_each_example_has_the_r0_and_the_formula_worked_by_hand(name):
    model, by_hand = example(name), BY_HAND[name]
    assert ef.r0(model) == pytest.approx(by_hand(SimpleNamespace(**model.values)), rel=1e-10)
    rng, formula = np.random.default_rng(1), ef.r0_formula(model)
    others = {key: (value or 0.3) * rng.uniform(0.7, 1) for key, value in model.values.items()}
    found = formula.subs({symbol: others[symbol.name] for symbol in formula.free_symbols})
    assert float(found) == pytest.approx(by_hand(SimpleNamespace(**others)), rel=1e-10)


def test_formulas_are_tidy():
    assert str(ef.r0_formula(sir())) == "beta/gamma"
    assert str(ef.r0_formula(staged_flu())) == "3*beta/g"
    assert str(ef.r0_formula(example("measles"))) == "beta*(1 - v)/(alpha + mu)"


@pytest.mark.parametrize("made", [25, 8, 4])
def test_the_three_readings_of_a_new_infection_share_threshold_growth_and_takeoff(made):
    model = example("cells-and-virus").with_parameters({"p": made})
    cycle = virus_to_virus(SimpleNamespace(**model.values))
    # A cell makes a geometric number of viruses, and each enters a cell with the chance 1/16.
    takeoff = max(1 - (1 - (1 - 1 / cycle) / 16) ** 10, 0)
    growth = (-3.7 + sqrt(2.7**2 + 0.8 * made)) / 2
    for flagged, r0 in (({2}, cycle), ({4}, cycle), ({2, 4}, sqrt(cycle))):
        flags = [t.replace(new_infection=j in flagged) for j, t in enumerate(model.transitions)]
        reading = model.replace(transitions=flags)
        assert ef.r0(reading) == pytest.approx(r0, rel=1e-10)
        assert ef.growth_rate(reading) == pytest.approx(growth, abs=1e-10)
        assert ef.p_major(reading) == pytest.approx(takeoff, abs=1e-10)


def test_malaria_takes_off_as_bartlett_found():
    to_mosquitoes, to_people = 2 * 0.25 * 0.4 / 0.02, 0.25 * 0.3 / 0.125
    model = example("malaria")
    dies = (to_people + 1) / (to_people * (to_mosquitoes + 1))
    assert ef.p_major(model) == pytest.approx(1 - dies, rel=1e-12)
    assert ef.next_generation(model).loc["Ih", "Im"] == pytest.approx(to_mosquitoes)


def test_the_disease_free_state_balances_vaccination_waning_and_a_conserved_total():
    lines = "S -> V : v * S; V -> S : w * V; S -> I : b * S * I / (S + V + I) !;"
    lines += "I -> S : I; S -> S + D : S"
    model = written(lines, {"S": 990, "V": 0, "I": 10, "D": 0}, "I", v=3e3, w=1e3, b=8)
    state = ef.disease_free_state(model)
    assert state.to_numpy() == pytest.approx([250, 750, 0, np.nan], nan_ok=True)
    assert ef.r0(model) == pytest.approx(2, rel=1e-10)
    assert str(ef.r0_formula(model)) == "b*w/(v + w)"
    assert ef.critical_coverage(model) == pytest.approx(0.5)


def test_logistic_hosts_settle_at_their_capacity_and_not_at_zero():
    lines = "S -> 2 S : 2 * S; S -> : S * (1 + S / K); S -> I : b * S * I !; I -> : I"
    model = written(lines, {"S": 3, "I": 1}, "I", K=1e6, b=3e-6)
    assert ef.r0(model) == pytest.approx(3, rel=1e-9)
    assert str(ef.r0_formula(model)) == "K*b"


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [(sir(), markov_sir()), (staged_flu(), flu()), (sir(beta=4), markov_sir(r0=20))],
    ids=["sir", "flu", "fast"],
)
@pytest.mark.filterwarnings("ignore::epifate.ApproximationWarning")
def test_a_closed_model_agrees_with_the_same_epidemic(ours, theirs):
    for question in (ef.r0, ef.growth_rate, ef.p_major, ef.attack_rate, ef.major_threshold):
        assert question(ours) == pytest.approx(question(theirs), rel=1e-9)
    assert ef.outbreak_size_pmf(ours, 10) == pytest.approx(
        ef.outbreak_size_pmf(theirs, 10), abs=1e-11
    )
    assert ef.final_size(ours).std() == pytest.approx(ef.final_size(theirs).std(), rel=1e-4)
    u = [-2, 0, 2]
    assert ef.curve(ours, u).infected.values == pytest.approx(
        ef.curve(theirs, u).infected.values, rel=1e-6
    )
    points = [0.05, 0.5, 0.95]
    assert ef.peak_time(ours).ppf(points) == pytest.approx(
        ef.peak_time(theirs).ppf(points), rel=1e-4
    )
    assert ef.duration(ours).ppf(points) == pytest.approx(ef.duration(theirs).ppf(points), rel=2e-3)


def test_many_introductions_count_in_the_final_size():
    ours, theirs = ef.final_size(sir(first=50_000)), ef.final_size(markov_sir(introductions=50_000))
    assert (ours.mean(), ours.std()) == pytest.approx((theirs.mean(), theirs.std()), rel=1e-6)


def test_below_and_next_to_the_threshold():
    assert ef.growth_rate(staged_flu(r0=0.8)) == pytest.approx(-0.03409541714831, rel=1e-9)
    assert ef.attack_rate(staged_flu(r0=0.8)) == ef.p_major(staged_flu(r0=0.8)) == 0
    assert ef.p_major(sir(beta=1 + 1e-8, gamma=1)) == pytest.approx(1e-8, rel=1e-6)


@pytest.mark.parametrize(
    ("lines", "infected", "message"),
    [
        ("S -> I : S * I !; I -> : I", "", "who is infected"),
        ("S -> I : S * I; I -> : I", "I", "new_infection"),
        ("S -> I : S * I !", "I", "never empties"),
        ("S -> I : S * sqrt(I) !; I -> : I", "I", "not in proportion"),
        ("S -> I : S * step(I - 1) !; I -> : I", "I", "not in proportion"),
    ],
)
def test_theory_declines_what_it_does_not_cover(lines, infected, message):
    with pytest.raises(ef.NoAnswer, match=message):
        ef.r0(written(lines, {"S": 100, "I": 1}, infected))


@pytest.mark.parametrize(
    ("lines", "r0_says", "no_state"),
    [
        ("S -> I : S * I / 500 !; I -> : I; S -> : S / 50", "no susceptibles left", None),
        ("S -> I : S * I / 500 !; I -> : I; S -> 2 S : S", "never settles", "never settles"),
        ("S -> I : S * I / 500 * (1 + step(t - 1)) !; I -> : I", "at time 0", "depends on `t`"),
    ],
)
def test_r0_says_where_it_is_taken_if_not_at_a_disease_free_state(lines, r0_says, no_state):
    model = written(lines, {"S": 999, "I": 1}, "I")
    assert ef.major_threshold(model) == 101
    with pytest.warns(ef.ApproximationWarning, match=r0_says):
        assert ef.r0(model) == pytest.approx(2)
    if no_state:
        with pytest.raises(ef.NoAnswer, match=no_state):
            ef.disease_free_state(model)


def test_imports_leave_r0_alone_and_leave_no_disease_free_state():
    model = written("S -> I : S * (I + 1) / 500 !; I -> : I", {"S": 999, "I": 1}, "I")
    assert ef.r0(model) == pytest.approx(2)
    assert str(ef.r0_formula(model)) == "2"
    with pytest.raises(ef.NoAnswer, match="when nobody is infected"):
        ef.disease_free_state(model)


def test_an_endemic_start_has_no_first_wave():
    with pytest.raises(ef.NoAnswer, match="`endemic`"):
        ef.attack_rate(example("measles"))
