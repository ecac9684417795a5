"""The theory of households, against known values, enumeration, the master equation and runs."""

import itertools
import math
from collections import defaultdict

import mpmath
import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support.statistics import LEVEL, p_of_counts, p_of_mean

import epifate as ef
from epifate.caveats import attempt
from epifate.theory.households import master

TOWN = {1: 30_000, 2: 35_000, 3: 15_000, 4: 14_000, 5: 6_000}
SMALL_TOWN = {size: count // 10 for size, count in TOWN.items()}
MARKOV = {"infectious": ef.Exponential(mean=5)}
SKEWED = {"latent": ef.Lognormal(mean=2, sd=1), "infectious": ef.Gamma(mean=4, sd=3)}
LEAKY = {"coverage": 0.3, "efficacy": 0.6, "action": "leaky"}


def homes(disease=MARKOV, households=TOWN, immune=0, **keys):
    return ef.Epidemic(
        disease={"household_transmission": 0.3, "community": 1.2} | disease,
        population={"households": households, "immune": immune},
        **keys,
    )


def test_known_values():
    calls = ef.household_reproduction_number, ef.r0, ef.growth_rate, ef.p_major, ef.attack_rate
    known = 2.10678466945, 1.68432989365, 0.15229309196, 0.45009330429, 0.70766660830
    assert [call(homes()) for call in calls] == pytest.approx(known, abs=1e-11)
    assert ef.final_size(homes(households=SMALL_TOWN)).std() == pytest.approx(190, abs=3)


@pytest.mark.parametrize("size, disease", [(1, {}), (3, {"household_transmission": 1e-13})])
def test_households_in_which_nothing_spreads_are_uniform_mixing(size, disease):
    """Those of one get the very answers of uniform mixing, and the others go by their own route."""
    course = SKEWED | {"dispersion": 1}
    control = {"vaccination": LEAKY, "interventions": [{"isolation": 0.1}], "introductions": 3}
    model = homes(course | disease | {"community": 2.5}, {size: 300_000 // size}, 0.1, **control)
    population = {"size": 300_000, "immune": 0.1}
    uniform = ef.Epidemic(disease=course | {"r0": 2.5}, population=population, **control)
    exact = [ef.r0, ef.reproduction_number, ef.p_major, ef.growth_rate, ef.critical_coverage]
    exact += [ef.attack_rate, ef.minor_outbreak_mean, ef.superspreading_share]
    exact += [lambda m: ef.attack_rate_by_vaccination(m).to_numpy().ravel()]
    exact += [lambda m: [ef.final_size(m).mean(), ef.final_size(m).std()]]
    exact += [lambda m, f=f: f(m, 12) for f in (ef.outbreak_size_pmf, ef.outbreak_length_pmf)]
    exact += [lambda m: ef.offspring_pmf(m, 12), lambda m: ef.peak_prevalence(m).share]
    for question in exact:
        assert question(model) == pytest.approx(question(uniform), rel=2e-6)
    for question in (ef.peak_time, ef.duration):
        found, wanted = (question(m).ppf([0.05, 0.5, 0.95]) for m in (model, uniform))
        assert found == pytest.approx(wanted, rel=4e-3 if size > 1 else 1e-12)
    assert ef.share_infected_at_home(model) == pytest.approx(0, abs=1e-6)


def test_households_of_one_have_the_exact_law_and_follow_changing_control():
    cut = {"start": 10, "transmission": 0.8}
    at_home = {"setting": "household", "transmission": 0.1}
    alone = homes({"infectious": 5, "community": 2}, {1: 50})
    uniform = ef.Epidemic(disease={"infectious": 5, "r0": 2}, population={"size": 50})
    assert ef.final_size_pmf(alone) == pytest.approx(ef.final_size_pmf(uniform))
    alone = alone.resized(100).replace(interventions=[at_home, cut | {"setting": "community"}])
    wanted = attempt(ef.attack_rate, uniform.resized(100).replace(interventions=[cut])).value
    assert attempt(ef.attack_rate_by_household_size, alone).value[1] == pytest.approx(wanted)


def test_the_law_within_a_household_of_80_against_high_precision():
    size, chance = 80, 0.03
    found = ef.household_outbreak_pmf(homes(MARKOV | {"household_transmission": chance}, {size: 9}))
    with mpmath.workdps(150):
        rate, others, pmf = mpmath.mpf(chance) / (1 - mpmath.mpf(chance)), size - 1, []
        for cases in range(size):
            escape, ways = 1 / (1 + rate * (others - cases)), mpmath.binomial
            known = sum(
                ways(others - k, cases - k) * p / escape ** (k + 1) for k, p in enumerate(pmf)
            )
            pmf.append((ways(others, cases) - known) * escape ** (cases + 1))
    assert found.loc[size].to_numpy() == pytest.approx([0, *map(float, pmf)], rel=1e-8)


def test_the_table_after_an_outbreak_is_the_one_that_is_fitted():
    model = homes({"infectious": 5})
    table = ef.household_final_size_pmf(model).mul(list(TOWN.values()), axis=0).round()
    rows = table.stack().rename_axis(["susceptibles", "infected"]).rename("households")
    fit = ef.fit_households(rows[rows > 0].reset_index())
    escapes = [fit.estimates.estimate[f"{name}_escape"] for name in ("household", "community")]
    assert escapes == pytest.approx([0.7, math.exp(-1.2 * ef.attack_rate(model))], abs=1e-4)


def master_equation(seeded, factors=lambda t: (1, 1)):
    """House and Keeling's equations for `homes()`, with factors at home and outside.

    At any times, they give the shares infected, infectious, and infected at home.
    """
    states = [(n, s, i) for n in TOWN for s in range(n + 1) for i in range(n - s + 1)]
    n, s, i = np.array(states).T
    infected, removed = (
        [states.index(to) if (to := (k, a + ds, b + di)) in states else 0 for k, a, b in states]
        for ds, di in ((-1, 1), (0, -1))
    )

    def change(t, y):
        at_home = factors(t)[0] * 0.3 / 0.7 / 5 * s * i * y[1:]
        outside = factors(t)[1] * 1.2 / 5 * s * (i @ y[1:]) * y[1:]
        flows = (infected, at_home + outside), (removed, i / 5 * y[1:])
        return np.r_[at_home.sum(), sum(np.bincount(to, f, s.size) - f for to, f in flows)]

    start = np.array([TOWN[k] for k in n]) / 231_000 * stats.binom.pmf(i, n, seeded) * (s + i == n)
    solved = integrate.solve_ivp(
        change, (0, 900), [0, *start], "DOP853", rtol=1e-9, atol=1e-22, dense_output=True
    )
    return lambda t: np.array([np.r_[0, n - s], np.r_[0, i], np.eye(s.size + 1)[0]]) @ solved.sol(t)


def test_the_curve_and_the_share_at_home_against_the_master_equation():
    u, model, exact = np.array([-3, -1, 0, 1, 3]), homes(), master_equation(1e-13)
    infected, infectious, _ = exact(100 + (u - math.log(exact(100)[0])) / 0.15229309196)
    found, at_home = ef.curve(model, u), exact(900)[2] / exact(900)[0]
    assert found.infected.values == pytest.approx(infected, rel=5e-4)
    assert found.infectious.values == pytest.approx(infectious, rel=1e-3)
    assert ef.share_infected_at_home(model) == pytest.approx(at_home, rel=5e-4)


def test_two_waves_about_a_lockdown_against_the_master_equation():
    """Between them the cases fall a hundredfold, and many of the next are in homes hit before."""
    cuts = [
        {"setting": "community", "transmission": 0.2},
        {"setting": "household", "transmission": 2},
    ]
    lockdown = [each | {"start": 30, "end": 100} for each in cuts]
    model = homes(introductions=100_000, interventions=lockdown).resized(1000)
    exact = master_equation(100_000 / model.people, lambda t: (2, 0.2) if 30 < t < 100 else (1, 1))
    infected, _, at_home = exact(np.array([20, 160, 900]))
    first, second = (attempt(ef.time_to_reach, model, share) for share in infected[:2])
    assert "good to about 1% in sizes and times" in first.caveats[0]
    assert first.value.median() == pytest.approx(20, rel=0.01)
    assert "off by half a generation" in second.caveats[1]
    assert second.value.median() == pytest.approx(160, abs=2.5)
    last = attempt(ef.trajectory, model, [900], [0.5]).value.infected.item()
    assert last == pytest.approx(infected[-1] * model.people, rel=0.01)
    share = attempt(ef.share_infected_at_home, model).value
    assert share == pytest.approx(at_home[-1] / infected[-1], rel=0.01)


def test_quarantine_with_a_campaign_against_runs():
    """The runs' own error is a tenth of the 1% that theory allows itself."""
    model = homes(
        SKEWED | {"community": 2.2},
        introductions=3000,
        quarantine={"lasts": 6, "chance": 0.7, "delay": 1, "transmission": 0.2, "start": 8},
        vaccination=LEAKY | {"allocation": "households", "start": 0, "end": 40},
    )
    seen = ef.simulate(model, 8, seed=1).mean("run")
    by_size = seen.final_size_by_household_size.values / [k * n for k, n in TOWN.items()]
    found = attempt(ef.attack_rate_by_household_size, model).value
    assert found.to_numpy() == pytest.approx(by_size, rel=0.01)


@pytest.mark.parametrize("community", [2, 0.5])
def test_the_sampled_growth_rate_against_the_markov_chain(community, monkeypatch):
    stages = {"latent": ef.Gamma(mean=2, shape=2), "infectious": ef.Exponential(mean=4)}
    control = {"vaccination": LEAKY, "interventions": [{"isolation": 0.2}], "immune": 0.1}
    exact = ef.growth_rate(homes(stages | {"community": community}, **control))
    monkeypatch.setattr(master, "MOST_STATES", 0)
    sampled = attempt(ef.growth_rate, homes(stages | {"community": community}, **control)).value
    assert 0 < abs(sampled / exact - 1) < 2e-3


def test_growth_among_couples_with_a_profile_against_integration():
    model = homes({"latent": 1, "infectious": 6, "profile": [0, 3, 1, 0]}, {2: 10**6})
    ages = np.linspace(0, 6, 60_001)
    height = np.interp(ages, [0, 2, 4, 6], [0, 3, 1, 0]) / 8
    first = -math.log(0.7) * height * 0.7 ** integrate.cumulative_trapezoid(height, ages, initial=0)

    def households(r):
        outside, partner = (
            np.trapezoid(f * np.exp(-r * (1 + ages)), ages) for f in (height, first)
        )
        return 1.2 * outside * (1 + partner)

    wanted = optimize.brentq(lambda r: households(r) - 1, 0, 1)
    assert ef.growth_rate(model) == pytest.approx(wanted, rel=1e-4)


def test_quarantine_of_couples_against_integration():
    """The first case is found 2 days in, and the partner 2 days after its own infection."""
    rule = {"delay": 2, "lasts": 1.5, "transmission": 0.2}
    model = homes({"infectious": 5, "community": 1.6}, {2: 10**6}, quarantine=rule)
    hazard, edges = -math.log(0.7) / 5, np.linspace(0, 10, 4001)
    times, partner = (edges[1:] + edges[:-1]) / 2, np.r_[np.arange(0.0025, 5, 0.005), 100][:, None]
    chances = np.r_[hazard * np.exp(-hazard * partner[:-1, 0]) * 0.005, 0.7]
    is_home = (np.abs(times - 2.75) < 0.75) | (np.abs(times - partner - 2.75) < 0.75)
    infectious = 1.0 * (times < 5) + (np.abs(times - partner - 2.5) < 2.5)
    contacts = 1.6 / 5 * 0.0025 * infectious * np.where(is_home, 0.2, 1)
    totals = contacts.sum(axis=1)
    rate = optimize.brentq(lambda r: chances @ contacts @ np.exp(-r * times) - 1, 0, 1)
    chance = optimize.brentq(lambda p: 1 - chances @ np.exp(-p * totals) - p, 0.01, 1)
    found = [call(model) for call in (ef.household_reproduction_number, ef.growth_rate, ef.p_major)]
    assert found == pytest.approx([chances @ totals, rate, chance], rel=1e-3)


def test_generations_against_every_graph_of_contacts():
    """With a constant period, the contacts in a household of 4 are independent."""
    pairs, means, depths = (
        list(itertools.permutations(range(4), 2)),
        np.zeros(4),
        defaultdict(float),
    )
    for made in itertools.product([0, 1], repeat=len(pairs)):
        edges, seen, ranks = list(itertools.compress(pairs, made)), {0}, [{0}]
        while new := {b for a, b in edges if a in ranks[-1]} - seen:
            seen, ranks = seen | new, [*ranks, new]
        chance = 0.3 ** len(edges) * 0.7 ** (len(pairs) - len(edges))
        means[: len(ranks)] += chance * np.array([len(rank) for rank in ranks])
        depths[tuple(map(len, ranks))] += chance
    model = homes({"infectious": 5, "community": 0.6}, {4: 1000})
    number = ef.r0(model)
    assert 0.6 * means @ number ** -np.arange(1.0, 5) == pytest.approx(1, rel=1e-12)
    assert ef.offspring_pmf(model, 40) @ np.arange(41) == pytest.approx(number, rel=1e-12)
    over = [0.0]
    for n in range(1, 7):
        short = {counts: p for counts, p in depths.items() if len(counts) <= n}
        lasting = {c: sum(k * (1 - over[n - g - 1]) for g, k in enumerate(c)) for c in short}
        over.append(sum(p * math.exp(-0.6 * lasting[counts]) for counts, p in short.items()))
    assert np.cumsum(ef.outbreak_length_pmf(model, 6)) == pytest.approx(over, rel=1e-12)


@pytest.mark.parametrize(
    "allocation, action", [("households", "leaky"), ("optimal", "all-or-nothing")]
)
def test_sizes_under_control_against_runs(allocation, action):
    vaccination = {"coverage": 0.3, "efficacy": 0.7, "action": action, "allocation": allocation}
    cuts = [{"setting": "household", "transmission": 2}, {"isolation": 0.1}]
    model = homes(
        {"infectious": ef.Gamma(mean=4, sd=3), "community": 2},
        {1: 20_000, 3: 10_000, 6: 10_000},
        0.2,
        vaccination=vaccination,
        interventions=cuts,
    )
    sizes = ef.sample_final_size(model, 3000, seed=1)
    assert p_of_counts(sizes, ef.outbreak_size_pmf(model, 60)) > LEVEL
    minor = sizes[sizes < ef.major_threshold(model)]
    assert p_of_mean(minor, ef.minor_outbreak_mean(model)) > LEVEL
    many = model.replace(introductions=400)
    law, sizes = ef.final_size(many), ef.sample_final_size(many, 3000, seed=2)
    assert p_of_mean(sizes, law.mean()) > LEVEL
    assert p_of_mean((sizes - sizes.mean()) ** 2, law.var()) > LEVEL


def test_timing_with_imports_against_runs():
    model = homes(
        SKEWED | {"community": 1.6},
        {1: 4000, 2: 4000, 6: 2000},
        introductions=0,
        importation={"rate": 0.2, "start": 3, "end": 15},
    )
    runs = ef.simulate(model, 400, seed=1, fractions=[0.2])
    major = runs.isel(run=runs.major.values)
    assert stats.binomtest(major.sizes["run"], 400, ef.p_major(model)).pvalue > LEVEL
    assert stats.kstest(major.time_to_reach[:, 0], ef.time_to_reach(model, 0.2).cdf).pvalue > LEVEL
    assert stats.kstest(major.duration, ef.duration(model).cdf).pvalue > LEVEL
    at_home = major.infected_at_home / major.final_size
    assert p_of_mean(at_home, ef.share_infected_at_home(model)) > LEVEL
    by_size = major.final_size_by_household_size / [4000, 8000, 12_000]
    for size, rate in ef.attack_rate_by_household_size(model).items():
        assert p_of_mean(by_size.sel(household_size=size), rate) > LEVEL


def test_outcomes_follow_the_curve():
    """An exponential delay and stay like the infectious period make two more stages of it."""
    ward = {"chance": 0.1, "stay": MARKOV["infectious"], "capacity": 1000}
    death = {"after": "ward", "chance": 0.5, "delay": MARKOV["infectious"]}
    model = homes(introductions=20, outcomes={"ward": ward, "death": death})
    median = ef.trajectory(model, [35, 50, 65, 300], [0.5]).isel(level=0)
    assert median.in_ward.values == pytest.approx(0.1 * median.infectious.values, rel=0.02, abs=1)
    assert median.death.values == pytest.approx(0.05 * median.removed.values, rel=0.02)
    asked = ["outcome_total[death]", "outcome_peak[ward]", "p_over_capacity[ward]"]
    found = ef.sweep(model, {"introductions": [20]}, questions=asked, runs=0).theory.values.ravel()
    wanted = 0.05 * ef.final_size(model).mean(), 0.1 * ef.peak_prevalence(model).people
    assert found == pytest.approx([*wanted, ef.p_major(model)], rel=1e-3)


def test_the_best_doses_against_a_search():
    """With a perfect vaccine and a constant period, the cases of small households are by hand."""
    model, escape = homes({"infectious": 5, "community": 2.5}, {1: 5000, 2: 5000}), 0.7

    def attack(alone, first):
        """Doses for so many who live alone, for one of so many couples, and then for partners."""
        both = 4000 - alone - first
        singles, couples = 5000 - alone + first - both, 5000 - first

        def excess(z):
            out = -math.expm1(-2.5 * z)
            return (singles * out + 2 * couples * out * (1 + (1 - out) * (1 - escape))) / 15_000 - z

        return optimize.brentq(excess, 0.01, 1)

    splits = [
        (a, f) for a in range(0, 4001, 500) for f in range(0, 4001 - a, 500) if a + 2 * f >= 4000
    ]
    best = ef.allocate_doses(model, 4000)
    assert best.attrs["attack_rate"] == pytest.approx(min(attack(*each) for each in splits))
    assert best.doses.sum() == pytest.approx(4000)
    lowest = ef.allocate_doses(model, 4000, "reproduction_number")
    planned = model.replace(vaccination={"coverage": 4 / 15, "allocation": "optimal"})
    assert lowest.attrs["household_reproduction_number"] == pytest.approx(2.5 * 11_600 / 15_000)
    assert lowest.attrs["attack_rate"] == pytest.approx(ef.attack_rate(planned))


def test_whole_households_need_the_coverage_of_one_less_the_inverse_of_their_number():
    model = homes(vaccination={"coverage": 0.1, "allocation": "households"})
    assert ef.critical_coverage(model) == pytest.approx(1 - 1 / 2.10678466945)


@pytest.mark.parametrize(
    "keys, call, words",
    [
        ({"interventions": [{"start": 9, "transmission": 0.5}]}, ef.attack_rate, "cases are few"),
        ({"quarantine": {"lasts": 5, "delay": 4}}, ef.duration, "quarantine"),
        ({"importation": {"rate": 1}}, ef.attack_rate, "never stop"),
        ({"importation": {"rate": 500, "end": 30}}, ef.peak_time, "change its course"),
        ({}, ef.final_size_pmf, "household_outbreak_pmf"),
    ],
)
def test_what_theory_cannot_follow_is_refused(keys, call, words):
    with pytest.raises(ef.NoAnswer, match=words):
        call(homes(**keys))


def test_the_limit_is_called_poor_where_the_households_are_few_and_large():
    with pytest.warns(ef.ApproximationWarning, match="few households"):
        ef.attack_rate(homes({"infectious": 5}, {100: 30}))


def test_a_rough_sample_is_named():
    model = homes({"infectious": 5, "household_transmission": 0.02, "community": 0.2}, {90: 10**4})
    with pytest.warns(ef.ApproximationWarning, match="standard error of about .* the growth rate"):
        ef.growth_rate(model)
