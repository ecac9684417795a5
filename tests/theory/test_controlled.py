"""An `Epidemic` with immunity and imports, and on the calendar under control that changes."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support.commands import EXAMPLES
from support.models import AGE_GROUPS, epidemic, flu, markov_sir
from support.statistics import LEVEL, p_of_counts, p_of_mean

import epifate as ef
from epifate.theory.structures import epidemic_calendar

LEVELS = [0.05, 0.5, 0.95]
LEAKY = {"coverage": 0.4, "efficacy": 0.7, "action": "leaky"}


def test_the_lockdown_values():
    """The references are the limit without its noise, which widens the ranges a little."""
    model = ef.load(EXAMPLES / "lockdown.toml")
    size = ef.final_size(model)
    assert size.ppf(LEVELS) == pytest.approx([390_594, 405_294, 417_256], rel=0.002)
    assert size.mean() == pytest.approx(404_778, rel=5e-4)
    assert ef.attack_rate(model) == pytest.approx(404_778 / 500_000, rel=5e-4)
    peaks = ef.peak_prevalence(model).height.ppf(LEVELS)
    assert peaks == pytest.approx([35_137, 48_739, 62_839], rel=0.008)


def test_the_immunity_value():
    model = flu(population={"size": 10**6, "immune": 0.4}, r0=3)
    assert ef.attack_rate(model) == pytest.approx(0.43945797998, abs=1e-10)
    assert (ef.r0(model), ef.reproduction_number(model)) == pytest.approx((3, 1.8))
    assert ef.critical_coverage(model) == pytest.approx(1 - 1 / 1.8)


def test_the_immune_are_as_if_contacts_missed_a_smaller_population():
    people = AGE_GROUPS | {"immune": {"children": 0.2, "adults": 0.5}}
    model = epidemic(
        population=people | {"contacts": [[3, 1.5], [0.5, 3]]},
        infectious=4,
        vaccination=LEAKY,
        introductions=50,
    )
    smaller = {
        "groups": {"children": 200_000, "adults": 375_000},
        "contacts": [[2.4, 0.75], [0.4, 1.5]],
    }
    same = model.replace(population=smaller)
    for ask in (ef.p_major, ef.growth_rate, ef.major_threshold):
        assert ask(model) == pytest.approx(ask(same), rel=1e-9)
    for ask in (ef.final_size, ef.duration):
        assert ask(model).ppf(LEVELS) == pytest.approx(ask(same).ppf(LEVELS), rel=1e-3)
    shares = ef.attack_rate_by_group(same).values * [0.8, 0.5]
    assert ef.attack_rate_by_group(model).values == pytest.approx(shares)


@pytest.mark.parametrize(
    "people",
    [
        {"size": 30, "immune": 0.3},
        {"groups": {"a": 6, "b": 8}, "contacts": [[2, 1], [1, 3]], "immune": {"a": 0.5}},
    ],
)
def test_the_exact_law_with_immunity(people):
    model = flu(population=people, r0=3, vaccination=LEAKY, introductions=2)
    pmf = ef.final_size_pmf(model)
    assert p_of_counts(ef.sample_final_size(model, 100_000, 1), pmf) > LEVEL
    assert p_of_counts(ef.paired_final_sizes([model], 50_000, 1)[0], pmf) > LEVEL


def test_immunity_on_a_network():
    model = flu(population={"size": 20_000, "degrees": 6, "immune": 0.25}, r0=3.5, introductions=10)
    law, sizes = ef.final_size(model), ef.sample_final_size(model, 400, 1)
    assert p_of_mean(sizes, law.mean()) > LEVEL
    assert LEVEL < stats.chi2(399).cdf(399 * sizes.var() / law.var()) < 1 - LEVEL


def test_named_introductions_have_their_own_degrees():
    edges = [(0, k) for k in range(1, 30)] + [(k, k + 1) for k in range(1, 40)]
    model = epidemic(
        population={"edges": edges}, edge_rate=0.3, infectious=1, introductions=[0, 40]
    )
    with pytest.warns(ef.ApproximationWarning, match="same degrees"):
        assert ef.outbreak_size_pmf(model, 2)[2] == pytest.approx(math.exp(-0.3 * 30))


def test_imports_are_a_poisson_number_of_introductions():
    imports = {"introductions": 0, "importation": {"rate": 0.1, "start": 5, "end": 25}}
    assert ef.p_major(markov_sir(**imports)) == pytest.approx(1 - math.exp(-2 * 0.5))
    model = flu(10**7, r0=0.7, **imports)
    assert ef.minor_outbreak_mean(model) == pytest.approx(2 / 0.3)
    assert (
        p_of_counts(ef.sample_final_size(model, 40_000, 1), ef.outbreak_size_pmf(model, 150))
        > LEVEL
    )
    for ask in (ef.curve, ef.time_shift, ef.final_size_pmf):
        with pytest.raises(ef.NoAnswer, match="importation"):
            ask(markov_sir(100, **imports))


def medians(model, times):
    return ef.trajectory(model, times, [0.5]).isel(level=0)


def test_the_limit_is_the_differential_equation():
    """Immunity, imports, a leaky campaign, a trigger with a delay and a ward, all at once."""
    size, first, times = 10**10, 10**7, np.array([8.0, 20, 35, 70])
    model = markov_sir(
        population={"size": size, "immune": 0.1},
        r0=3,
        introductions=first,
        importation={"rate": 10**6, "end": 10},
        vaccination=LEAKY | {"start": 5, "end": 45},
        interventions=[
            {"start": {"infectious": 3e8, "delay": 2}, "lasts": 15, "transmission": 0.4}
        ],
        outcomes={"ward": {"chance": 0.05, "stay": ef.Exponential(mean=8)}},
    )

    def solved(start):
        def slopes(t, y):
            plain, waiting, dosed, ill, ward, _ = y
            force = 0.6 * (0.4 if start <= t < start + 15 else 1) * ill + 1e-4 * (t < 10)
            doses, new = (
                waiting * (5 <= t < 45) / max(45 - t, 1e-3),
                force * (plain + waiting + 0.3 * dosed),
            )
            rest = [new - ill / 5, 0.05 * new - ward / 8, new]
            return [-force * plain, -force * waiting - doses, doses - 0.3 * force * dosed, *rest]

        y = [0.539, 0.36, 0, 1e-3, 5e-5, 1e-3]
        return integrate.solve_ivp(slopes, (0, 70), y, rtol=1e-8, atol=1e-12, dense_output=True).sol

    free = solved(math.inf)
    start = optimize.brentq(lambda t: free(t)[3] - 0.03, 0, 14) + 2
    found, expected = medians(model, times), solved(start)(times) * size
    for name, row in (("infectious", 3), ("in_ward", 4), ("infected", 5)):
        assert found[name].values == pytest.approx(expected[row], rel=0.004)
    assert np.median(epidemic_calendar(model).trigger_times(0)) == pytest.approx(start, rel=0.002)


def test_a_network_follows_the_edge_based_equation():
    """Miller's, for Poisson degrees of mean 5 and a share `seed` infected at the start."""
    seed, times = 1e-3, np.array([6.0, 14, 40])
    model = epidemic(
        population={"size": 10**9, "degrees": ef.Poisson(mean=5)},
        edge_rate=0.15,
        infectious=ef.Exponential(mean=5),
        introductions=10**6,
        interventions=[{"start": 8, "end": 20, "transmission": 0.4}],
    )

    def spared(theta):
        return (1 - seed) * np.exp(5 * (theta - 1))

    def slopes(t, y):
        ill = y[0] - spared(y[0]) - y[1]
        return [-0.15 * (0.4 if 8 <= t < 20 else 1) * ill, ill / 5]

    theta = integrate.solve_ivp(slopes, (0, 40), [1, 0], t_eval=times, rtol=1e-9, atol=1e-12).y[0]
    assert medians(model, times).infected.values == pytest.approx(
        1e9 * (1 - spared(theta)), rel=0.004
    )


def test_the_delay_against_the_birth_and_death_process():
    """By Kendall, the number ill in an outbreak that is still alive is geometric."""
    model = markov_sir(
        10**11, r0=2.5, interventions=[{"start": 90, "transmission": 0.2}], introductions=1
    )
    mean = math.exp(0.3 * 55) / 0.6
    ill = ef.trajectory(model, [55]).infectious.values[:, 0]
    assert ill == pytest.approx(stats.expon(scale=mean).ppf(LEVELS), rel=0.015)


def test_the_end_of_a_decline_is_kendalls():
    model = markov_sir(
        10**8, r0=1.5, introductions=300_000, interventions=[{"start": 1e-6, "transmission": 0.5}]
    )
    ends = epidemic_calendar(model).duration().ppf(LEVELS)
    alone, birth = np.array(LEVELS) ** (1 / 300_000), 0.15 * (1 - ef.attack_rate(model))
    assert ends == pytest.approx(
        np.log((0.2 - birth * alone) / (0.2 * (1 - alone))) / (0.2 - birth), rel=0.008
    )


def test_p_major_under_a_late_lasting_lockdown():
    model = markov_sir(100_000, r0=2.5, interventions=[{"start": 26, "transmission": 0.3}])
    runs = ef.simulate(model, 6000, 1)
    assert 0.4 < ef.p_major(model) < 0.55
    assert stats.binomtest(int(runs.major.sum()), 6000, ef.p_major(model)).pvalue > LEVEL


@pytest.mark.parametrize(
    "keys",
    [
        {
            "interventions": [
                {"start": {"infected": 3000, "delay": 4}, "lasts": 20, "transmission": 0.4}
            ]
        },
        {"interventions": [{"end": 20, "transmission": 0.35}]},
        {"introductions": 0, "importation": {"rate": 0.05, "end": 150}},
    ],
    ids=["a trigger", "control while cases are few", "rare imports"],
)
def test_the_laws_against_runs(keys):
    model = markov_sir(200_000, 4, **({"r0": 2.5, "introductions": 5} | keys))
    runs = ef.simulate(model, 1200, 1, fractions=[0.1])
    major = runs.isel(run=runs.major.values)
    assert stats.binomtest(major.sizes["run"], 1200, ef.p_major(model)).pvalue > LEVEL
    assert stats.kstest(major.time_to_reach[:, 0], ef.time_to_reach(model, 0.1).cdf).pvalue > LEVEL
    assert stats.kstest(major.duration, ef.duration(model).cdf).pvalue > LEVEL
    assert ef.final_size(model).ppf(LEVELS) == pytest.approx(
        np.quantile(major.final_size, LEVELS), rel=0.003
    )


@pytest.mark.parametrize(
    ("control", "cause"),
    [
        ({"start": {"infected": 10}, "isolation": 0.3}, "while cases are few"),
        (
            {"start": {"infected": 9000}, "end": {"infectious": 5}, "transmission": 0.1},
            "between two waves",
        ),
        (
            {
                "start": {"infectious": 2000},
                "end": {"infectious": 1999},
                "repeat": True,
                "transmission": 0.2,
            },
            "flips faster",
        ),
    ],
)
def test_theory_says_where_it_is_rough(control, cause):
    with pytest.warns(ef.ApproximationWarning, match=cause):
        ef.final_size(markov_sir(100_000, r0=3, introductions=5, interventions=[control]))


def test_a_trigger_that_acts_soon_after_many_introductions():
    """Most of the chance in `W` is then still to come, and the control cuts it off."""
    model = ef.Epidemic(
        introductions=30,
        disease={"r0": 1.6, "generation_time": ef.Gamma(mean=2.5, sd=1.3), "dispersion": 0.23},
        population={"size": 30_000},
        interventions=[{"start": {"infected": 3, "delay": 7}, "transmission": 0.17}],
    )
    runs = ef.simulate(model, 4000, 1, [20])
    with pytest.warns(ef.ApproximationWarning, match="rough"):
        levels = ef.trajectory(model, [20], LEVELS).infected.values[:, 0]
    assert levels == pytest.approx(np.quantile(runs.infected, LEVELS), rel=0.1)


def test_imports_that_never_stop_have_a_first_wave_and_no_end():
    model = flu(100_000, introductions=0, importation={"rate": 1})
    assert ef.p_major(model) == 1
    assert ef.attack_rate(model) == pytest.approx(0.7968, abs=0.005)
    with pytest.raises(ef.NoAnswer, match="never stop"):
        ef.duration(model)
