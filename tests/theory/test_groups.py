"""Groups and vaccination."""

import numpy as np
import pytest
from scipy import stats
from support.models import AGE_GROUPS, epidemic, flu
from support.statistics import LEVEL, p_of_counts, p_of_mean

import epifate as ef
from epifate.simulation.final_sizes import final_sizes

pytestmark = pytest.mark.filterwarnings("ignore::epifate.DataWarning")

OWN_PERIOD = {"children": {"infectious": ef.Exponential(mean=7)}}


def grouped(contacts, sizes=(10**6, 10**6), **keys):
    population = {"groups": dict(zip("abc", sizes, strict=False)), "contacts": contacts}
    return epidemic(population=population, infectious=ef.Exponential(mean=5), **keys)


def test_known_values():
    model = flu(population=AGE_GROUPS)
    assert list(ef.attack_rate_by_group(model)) == pytest.approx([0.85768622, 0.56959643], abs=1e-8)
    assert list(ef.p_major_by_group(model)) == pytest.approx([0.73107731, 0.46480993], abs=1e-8)
    assert ef.p_major(model.replace(introductions={"adults": 1})) == pytest.approx(0.46480993)
    assert ef.p_major(model) == pytest.approx(0.25 * 0.73107731 + 0.75 * 0.46480993)
    matrix = ef.next_generation(model)
    assert matrix.loc["children", "adults"] == pytest.approx(3 * matrix.loc["adults", "children"])


@pytest.mark.parametrize(
    ("action", "rate"), [("leaky", 0.72259212235), ("all-or-nothing", 0.60152973386)]
)
def test_known_values_with_a_vaccine(action, rate):
    model = flu(r0=3, vaccination={"coverage": 0.4, "efficacy": 0.7, "action": action})
    assert ef.attack_rate(model) == pytest.approx(rate, rel=1e-10)
    assert ef.attack_rate_by_vaccination(model).iloc[0] @ [0.6, 0.4] == pytest.approx(rate)
    assert ef.reproduction_number(model) == pytest.approx(3 * 0.72)
    assert ef.critical_coverage(model) == pytest.approx(2 / 3 / 0.7)
    with pytest.raises(ef.NoAnswer, match="No coverage is enough"):
        ef.critical_coverage(model.replace(disease=model.disease.replace(r0=4)))


def test_an_asymmetric_matrix_against_draws():
    vaccine = {"coverage": {"adults": 0.3}, "efficacy": 0.5, "action": "leaky"}
    model = flu(population=AGE_GROUPS, by_group=OWN_PERIOD, vaccination=vaccine)
    runs = final_sizes(model, 100_000, seed=1)
    cases = runs.final_size_by_group.values[runs.major.values]
    assert stats.binomtest(len(cases), 100_000, ef.p_major(model)).pvalue > LEVEL
    assert cases.mean(axis=0) / [250_000, 750_000] == pytest.approx(
        ef.attack_rate_by_group(model), rel=1e-4
    )
    assert np.cov(cases.T) == pytest.approx(ef.final_size_covariance(model).values, rel=0.05)
    assert p_of_counts(runs.final_size.values, ef.outbreak_size_pmf(model, 100)) > LEVEL
    lengths = np.where(runs.major, 99, runs.generations)
    assert p_of_counts(lengths, ef.outbreak_length_pmf(model, 30)) > LEVEL
    assert p_of_mean(runs.final_size[~runs.major], ef.minor_outbreak_mean(model)) > LEVEL


def test_the_stable_mix_is_that_of_the_linear_ode():
    model = epidemic(
        population=AGE_GROUPS, r0=2, infectious=ef.Exponential(mean=5), by_group=OWN_PERIOD
    )
    removal = np.array([1 / 7, 1 / 5])
    infecting = ef.next_generation(model).values.T * removal
    values, vectors = np.linalg.eig(infecting - np.diag(removal))
    new = infecting @ vectors[:, values.argmax()]
    assert ef.growth_rate(model) == pytest.approx(values.max(), rel=1e-10)
    assert list(ef.stable_mix(model)) == pytest.approx(new / new.sum())


def test_men_and_women():
    model = grouped([[0, 4], [1, 0]], introductions={"a": 1})
    assert ef.r0(model) == pytest.approx(2)
    assert ef.growth_rate(model) == pytest.approx(0.2)
    assert ef.p_major(model) == pytest.approx(3 / 5)


def test_groups_out_of_reach_or_empty_are_spared():
    model = grouped([[2, 0, 1], [1, 3, 1], [1, 1, 1]], (10**6, 10**6, 0), introductions={"a": 1})
    assert list(ef.attack_rate_by_group(model)) == pytest.approx([0.79681213, 0, 0])
    assert ef.growth_rate(model) == pytest.approx(0.2)
    alone = grouped([[2]], (10**6,))
    assert ef.peak_time(model).mean() == pytest.approx(ef.peak_time(alone).mean())


def test_several_distinct_outbreaks_have_no_one_size():
    model = grouped([[2, 0], [0, 3]])
    assert ef.p_major(model) == pytest.approx((1 / 2 + 2 / 3) / 2)
    for question in (ef.attack_rate, ef.final_size, ef.curve, ef.peak_time):
        with pytest.raises(ef.NoAnswer, match="several distinct"):
            question(model)


@pytest.mark.parametrize("objective", ["attack_rate", "reproduction_number"])
def test_no_split_on_a_grid_beats_the_best_one(objective):
    vaccine = ef.Vaccination(coverage=0, efficacy=0.8, action="leaky")
    model = flu(population=AGE_GROUPS, r0=2.5, vaccination=vaccine)

    def outcome(to_children):
        coverage = {"children": to_children / 250_000, "adults": (300_000 - to_children) / 750_000}
        return getattr(ef, objective)(model.replace(vaccination=vaccine.replace(coverage=coverage)))

    best = ef.allocate_doses(model, 300_000, objective)
    assert best.doses.sum() == pytest.approx(300_000)
    assert outcome(min(best.doses["children"], 250_000)) == pytest.approx(best.attrs[objective])
    assert best.attrs[objective] <= min(map(outcome, np.linspace(0, 250_000, 51))) + 1e-9


def test_scarce_doses_protect_one_of_two_towns_rather_than_half_of_each():
    model = grouped([[2, 0.01], [0.01, 2]])
    coverage = ef.allocate_doses(model, 500_000).coverage
    assert coverage.max() > 0.4 > 0.1 > coverage.min()
