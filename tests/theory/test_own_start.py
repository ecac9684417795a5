"""Answers from a model's own start. Values with ranges come from plain runs, with their noise."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, optimize, stats
from support.cases import CASES
from support.compartmental import sir, sis, written
from support.models import flu, markov_sir

import epifate as ef
from epifate.caveats import attempt

ENDS = [0.05, 0.95]
pytestmark = pytest.mark.filterwarnings("error::epifate.ApproximationWarning")


@pytest.mark.parametrize(
    ("case", "chance", "mean", "ends"),
    [
        ("limited treatment", 1, 79_210, (78_570, 79_710)),
        ("trigger on prevalence", 0.6, 65_690, (64_600, 66_740)),
        ("trigger on cases", 0.6, 2684, (2684 - 347, 2684 + 347)),
        ("vaccination during", 0.58, 64_400, (58_300, 68_900)),
        ("lockdown", 0.595, 80_760, (68_740, 88_520)),
        ("slow births", 0.6, 89_300, (89_010, 89_590)),
    ],
)
def test_the_first_wave(case, chance, mean, ends):
    model = CASES[case]()
    assert ef.p_major(model) == pytest.approx(chance, abs=0.02)
    assert ef.final_size(model).mean() == pytest.approx(mean, rel=0.01)
    assert ef.final_size(model).ppf(ENDS) == pytest.approx(ends, rel=0.01)
    assert ef.attack_rate(model) == pytest.approx(mean / 1e5, rel=0.01)
    if case == "trigger on cases":
        assert ef.final_size(model).std() == pytest.approx(211, rel=0.05)
    if case == "trigger on prevalence":
        with pytest.warns(ef.ApproximationWarning, match="rests on a switch"):
            assert ef.peak_prevalence(model).people == pytest.approx(500, abs=0.5)


@pytest.mark.parametrize("case", ["vaccination during", "lockdown", "limited treatment"])
def test_the_laws_of_a_wave_are_those_of_the_runs(case):
    model, times = CASES[case](), [10, 25, 40, 70]
    runs = ef.simulate(model, 3000, 1, times, math.inf, fractions=[0.2])
    assert stats.binomtest(int(runs.major.sum()), 3000, ef.p_major(model)).pvalue > 1e-4
    runs = runs.isel(run=runs.major.values)
    for seen, law in [
        (runs.final_size, ef.final_size(model)),
        (runs.duration, ef.duration(model)),
        (runs.time_to_reach[:, 0], ef.time_to_reach(model, 0.2)),
    ]:
        assert stats.kstest(seen, law.cdf).pvalue > 1e-4
    bands = ef.trajectory(model, times[1:], [0.1, 0.5, 0.9])
    for name in ("infected", "I"):
        for level, lines in zip(bands.level.values, bands[name].values, strict=True):
            for below in (runs[name].values[:, 1:] < lines).sum(axis=0):
                assert stats.binomtest(int(below), runs.sizes["run"], level).pvalue > 1e-4


def test_outbreaks_that_end_in_the_trough_of_a_hard_lockdown_are_counted():
    model = CASES["lockdown"]().with_parameters({"beta": "0.5 - 0.45 * between(t, 30, 90)"})
    runs, chance = ef.simulate(model, 4000, 1), attempt(ef.p_major, model).value
    assert chance < 0.57
    assert stats.binomtest(int(runs.major.sum()), 4000, chance).pvalue > 1e-4
    assert attempt(ef.duration, model).caveats


def test_a_population_that_dies_out_has_no_contacts():
    lines = "S -> I : 2 * S * I / (S + I) * (2 + sin(t)) !; I -> : I; S -> : S"
    for text in (lines, lines.replace("sin(t)", "0")):
        assert not ef.simulate(written(text, {"S": 5, "I": 1}, "I"), 50, 1, [99]).S.any()


def test_takeoff_under_changing_rates_is_kendalls():
    def log_mean(t):
        return 100 * (1 - math.exp(-t / 200)) - 0.2 * t

    lost = integrate.quad(lambda t: 0.2 * math.exp(-log_mean(t)), 0, 150)[0]
    assert ef.p_major(CASES["vaccination during"]()) == pytest.approx(1 / (1 + lost), rel=1e-3)


def test_vaccination_during_the_outbreak_leaves_r0_at_the_start():
    with pytest.warns(ef.ApproximationWarning, match="taken at the starting counts"):
        assert ef.r0(CASES["vaccination during"]()) == pytest.approx(2.5)


def test_those_immune_at_the_start_count():
    model = CASES["immune with waning"]()
    assert (ef.r0(model), ef.reproduction_number(model)) == pytest.approx((2.5, 0.75))
    assert ef.growth_rate(model) == pytest.approx(-0.05)
    assert ef.p_major(model) < 1e-6
    assert ef.attack_rate(model) == 0
    with pytest.warns(ef.ApproximationWarning, match="one case brought into the disease-free"):
        assert ef.p_major_by_group(model)["I"] == pytest.approx(0.6)


def test_treatment_that_runs_out_is_a_barrier():
    model = CASES["limited treatment"]()
    assert ef.reproduction_number(model) == pytest.approx(0.3 * 0.995 / (0.15 + 0.2 * 50 / 500))
    assert ef.simulate(model, 20, 1).major.all()
    fewer = model.with_parameters({"N": 1e7}).replace(compartments={"S": "N - 60", "I": 60, "R": 0})
    took_off = ef.simulate(fewer, 4000, 1).major
    assert 0.1 < ef.p_major(fewer) < 0.9
    assert stats.binomtest(int(took_off.sum()), 4000, ef.p_major(fewer)).pvalue > 1e-4


def test_many_cases_can_make_the_susceptibles_that_keep_them_going():
    lines = "S -> I : 1.4 * S * I / N !; V -> I : 0.028 * V * I / N !; I -> S : I / 10"
    start = {"S": 0, "V": "0.6 * N", "I": "0.4 * N"}
    model = written(f"{lines}; S -> V : S / 5; V -> S : V / 100", start, "I", "N", N=20_000)
    assert max(ef.r0(model), ef.reproduction_number(model)) < 1
    assert ef.p_major(model) == 1
    runs = ef.simulate(model, 5, 1, until=500)
    assert (runs.major & runs.censored).all()


def test_a_trigger_that_stops_it_early_leaves_no_major_outbreak():
    model = CASES["trigger on cases"]().with_parameters({"beta": "0.5 - 0.45 * step(C - 300)"})
    assert ef.p_major(model) < 1e-3
    assert not ef.simulate(model, 300, 1).major.any()


def test_water_is_not_people():
    model = CASES["cholera"]()
    assert ef.peak_prevalence(model).people == pytest.approx(658, abs=1)
    tainted = model.replace(compartments={"S": "N", "I": 0, "R": 0, "W": 300}, size=None)
    assert (tainted.people, tainted.introduced) == (10_000, 0)
    runs = ef.simulate(tainted, 400, 1, [20])
    assert (runs.infected + runs.S == 10_000).all()
    quiet = int((ef.simulate(tainted.with_parameters({"N": 500}), 4000, 1).final_size == 0).sum())
    assert stats.binomtest(quiet, 4000, ef.outbreak_size_pmf(tainted, 0)[0]).pvalue > 1e-4


def test_mosquitoes_are_not_people():
    model = CASES["dengue"]()
    with pytest.raises(ef.NoAnswer, match="`hosts`"):
        ef.attack_rate(model)
    with pytest.warns(ef.ApproximationWarning, match="several populations"):
        assert ef.final_size(model).mean() > 2 * 7391
    with pytest.raises(ef.NoAnswer, match="never replaced"):
        ef.endemic(model)
    people = model.replace(hosts=["Sh", "Eh", "Ih", "Rh"])
    assert ef.final_size(people).mean() == pytest.approx(5738, rel=0.002)
    runs = ef.simulate(people.with_parameters({"N": 500}), 50, 1, [100])
    assert (runs.infected + runs.Sh == 500).all()
    # A case infects nobody with the chance 1/2: its 2 mosquitoes on average infect 1 each.
    assert ef.outbreak_size_pmf(people, 1)[1] == pytest.approx(1 / (1 + 2 * (1 / 2) * (2 / 3)))


@pytest.mark.parametrize(
    ("hosts", "message"),
    [
        (["S", "I", "W"], "nobody is infected into"),
        (["S", "R"], "infected ones"),
        (["Z"], "unknown"),
    ],
)
def test_hosts_that_cannot_be_are_refused(hosts, message):
    with pytest.raises(ef.InputError, match=f"hosts.*{message}"):
        CASES["cholera"]().replace(hosts=hosts)


def test_imports_below_the_threshold_add_up():
    model = CASES["imports below the threshold"]()
    assert ef.p_major(model) == 0
    with pytest.warns(ef.ApproximationWarning, match="poor"):
        cases = ef.trajectory(model, [120], ENDS)["infected"].values.ravel()
    assert cases == pytest.approx([26, 158], rel=0.08)


def test_a_rare_import_makes_a_long_wait():
    lines = "S -> I : (0.5 * I + 1 / 30) * S / N !; I -> R : I / 5"
    model = written(lines, {"S": "N", "I": 0, "R": 0}, "I", "N", N=1e6)
    runs = ef.simulate(model, 1500, 1, until=900, fractions=[0.1])
    assert ef.p_major(model) == 1
    assert stats.kstest(runs.time_to_reach[:, 0], ef.time_to_reach(model, 0.1).cdf).pvalue > 1e-4


def test_the_noise_takes_the_jump_at_a_switch_and_slides_along_it():
    start = {"S": "N - 2000", "I": 2000, "R": 0, "C": 0}
    for beta in ("0.5 - 0.35 * step(C - 5000)", "0.5 - 0.35 * step(I - 5000)"):
        model = CASES["trigger on cases"]().replace(compartments=start)
        model = model.with_parameters({"beta": beta, "N": 1e6})
        noise, seen = ef.linear_noise(model, [12]).isel(time=0), ef.simulate(model, 2000, 1, [12]).C
        scores = (seen.values.ravel() - noise["mean"].values[3]) / noise.covariance.values[
            3, 3
        ] ** 0.5
        assert stats.kstest(scores, "norm").pvalue > 1e-4


def test_a_switch_below_one_case_is_off_when_nobody_is_infected():
    lines = "S -> I : 2 * S * I / 1000 !; I -> R : I; S -> R : S * step(I - 0.05)"
    assert ef.disease_free_state(written(lines, {"S": 999, "I": 1, "R": 0}, "I"))["S"] == 1000


def test_a_trough_too_deep_for_any_run_starts_no_second_wave():
    with pytest.warns(ef.ApproximationWarning):
        found = ef.linear_noise(CASES["slow births"](), [30_000])
    assert found["mean"].values[0, 1] == 0
    assert found["mean"].values[0, 0] == pytest.approx(
        1e5 - 89_200 * math.exp(-30 / 29.2), rel=0.002
    )


def test_one_curve_has_one_trajectory_however_it_is_written():
    times = [0, 40, 60, 80, 200]
    ours, theirs = ef.trajectory(sir(), times), ef.trajectory(markov_sir(), times)
    assert list(theirs) == ["infected", "susceptible", "latent", "infectious", "removed"]
    for name, other in (("infected", "infected"), ("S", "susceptible"), ("I", "infectious")):
        assert ours[name].values == pytest.approx(theirs[other].values, rel=0.03, abs=3)
    assert ef.trajectory(flu(), [0]).latent.values.ravel().tolist() == [1, 1, 1]
    reached = ef.trajectory(flu(), [60.0, 71.3, 91.0]).infected.values[::-1].diagonal()
    assert reached == pytest.approx(10_000, rel=0.05)


@pytest.mark.parametrize(("times", "levels"), [([2, 1], [0.5]), ([1], [0]), ([1], []), ([], [0.5])])
def test_a_trajectory_refuses_bad_input(times, levels):
    with pytest.raises(ef.InputError, match=r"times|levels"):
        ef.trajectory(sir(), times, levels)


def test_periodic_r0_is_the_mean_without_a_latent_period():
    model = sis(1000, "2 * (1 + 0.8 * cos(2 * pi * t / 7)) + between(mod(t, 14), 0, 3.5)")
    assert ef.r0(model) == pytest.approx(2.25, rel=1e-6)
    assert ef.reproduction_number(model) == pytest.approx(4.6)


def test_periodic_r0_with_a_latent_period_and_seasonal_births():
    lines = "-> S : 100 * (1 + 0.9 * cos(t)); S -> : S / 10; S -> E : S * I / 400 * (1 + sin(t)) !"
    model = written(f"{lines}; E -> I : E; I -> : I", {"S": 10, "E": 0, "I": 1}, "E I")

    def growth(number):
        def slope(t, x):
            susceptible = 1000 + 90 * (0.1 * math.cos(t) + math.sin(t)) / 1.01
            rate = susceptible / 400 * (1 + math.sin(t)) / number
            return (np.array([[-1, rate], [1, -1]]) @ x.reshape(2, 2)).ravel()

        cycle = integrate.solve_ivp(slope, (0, math.tau), np.eye(2).ravel(), rtol=1e-10, atol=1e-12)
        return np.abs(linalg.eigvals(cycle.y[:, -1].reshape(2, 2))).max() - 1

    assert ef.r0(model) == pytest.approx(optimize.brentq(growth, 1, 4), rel=1e-5)


@pytest.mark.parametrize("total", ["N", "(S + I + R)"])
def test_the_master_equation_gives_the_exact_law_of_the_same_epidemic(total):
    lines = f"S -> I + C : 0.4 * S * I / {total} !; I -> R : I / 5"
    model = written(lines, {"S": 57, "I": 3, "R": 0, "C": 0}, "I", "N", N=60)
    expected = ef.final_size_pmf(markov_sir(60, introductions=3))
    assert ef.final_size_pmf(model) == pytest.approx(expected, rel=1e-9, abs=1e-300)


def test_the_master_equation_takes_loops_switches_and_vaccination():
    lines = "S -> E : S * I * (0.2 - 0.1 * step(I - 3)) !; E -> I : E; I -> E : I / 2; I -> : I"
    model = written(f"{lines}; S -> : S / 9", {"S": 19, "E": 0, "I": 1}, "E I")
    pmf, sizes = ef.final_size_pmf(model), ef.sample_final_size(model, 200_000, 1)
    assert stats.chisquare(np.bincount(sizes, minlength=21)[1:], 200_000 * pmf[1:]).pvalue > 1e-4


@pytest.mark.parametrize(
    ("model", "message"),
    [(sis(20, 2), "replaced"), (sir(100_000), "too long"), (CASES["cholera"](), "no upper limit")],
)
def test_the_master_equation_declines(model, message):
    with pytest.raises(ef.NoAnswer, match=message):
        ef.final_size_pmf(model)


def test_a_heavy_tail_ends_with_its_longest_case():
    found = ef.duration(CASES["heavy tail"]()).ppf([0.05, 0.5, 0.95])
    assert found == pytest.approx([1485, 2531, 6403], rel=0.015)


def test_groups_that_hardly_meet_are_named():
    model = CASES["city and island"]()
    for question in (ef.final_size, ef.attack_rate, ef.peak_time):
        with pytest.warns(ef.ApproximationWarning, match="may or may not take off in 'island'"):
            question(model)
    sizes = ef.sample_final_size(model, 20_000, 1)
    # The city's 44,632 cases each reach the island with a small chance, and 3 in 5 of those last.
    island = 1 - math.exp(-44_632 * 2.5e-6 * 0.6)
    assert (
        stats.binomtest(int((sizes > 47_000).sum()), int((sizes > 5000).sum()), island).pvalue
        > 1e-4
    )
    assert sizes[sizes > 5000].mean() == pytest.approx(44_990, rel=0.003)
    linked = model.replace(
        population=model.population.replace(contacts=[[2.5, 0.002], [0.02, 2.5]])
    )
    assert ef.final_size(linked).mean() == pytest.approx(49_100, rel=0.005)
    assert "time of its own" in attempt(ef.peak_time, linked).caveats[0]


def test_towns_that_hardly_meet_are_named_when_written_as_transitions():
    lines = "S -> I : S * I / 2e4 !; U -> J : U * (J + I / 1e5) / 2e4 !; I -> : I; J -> : J"
    for extra in ("", "; S -> : S / 1000"):
        model = written(lines + extra, {"S": 49_999, "I": 1, "U": 50_000, "J": 0}, "I J")
        found = attempt(ef.final_size, model.replace(hosts=model.labels))
        assert found.reason or found.caveats
