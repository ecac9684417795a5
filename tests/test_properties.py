"""What must hold for every model."""

import tomllib

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from random_models import random_model
from support.models import epidemic

import epifate as ef
from epifate.caveats import attempt
from epifate.files.scenario import build
from epifate.models.provenance import scenario_text
from epifate.studies.verify.sizes import resized

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

models = st.integers(0, 10**6).map(random_model)
epidemics = models.filter(lambda model: isinstance(model, ef.Epidemic))
untimed = epidemics.filter(lambda model: not model.schedule.timed)
matrices = st.lists(st.floats(0.1, 9), min_size=4, max_size=4).map(lambda v: np.reshape(v, (2, 2)))
SCALARS = (ef.r0, ef.p_major, ef.growth_rate, ef.attack_rate, ef.minor_outbreak_mean)


def with_people(model, people):
    small = resized(model, people / model.size)
    assume(small is not None)
    return small


@given(untimed.filter(lambda model: not model.network))
def test_an_exact_law_sums_to_one(model):
    pmf = attempt(ef.final_size_pmf, with_people(model, 9)).value
    assume(pmf is not None)
    assert pmf.min() >= 0
    assert pmf.sum() == pytest.approx(1, abs=1e-9)


@given(untimed)
def test_branching_laws_sum_to_at_most_the_chance_of_dying_out(model):
    for law in (ef.outbreak_size_pmf, ef.outbreak_length_pmf):
        pmf = law(model, 20)
        assert pmf.min() >= 0
        assert pmf.sum() <= 1 - ef.p_major(model) + 1e-9


@given(epidemics)
def test_a_closed_population_is_conserved(model):
    model = with_people(model, 200)
    runs = ef.simulate(model, 20, seed=1, times=[0, 3, 10, 40], workers=1)
    assert (runs.infected + runs.susceptible == model.size).all()
    assert (runs.infected.diff("time") >= 0).all()
    if "removed" in runs:
        assert (runs.latent + runs.infectious + runs.removed == runs.infected).all()


@given(untimed, st.floats(0, 1), st.floats(0, 1), st.sampled_from(["leaky", "all-or-nothing"]))
def test_more_vaccination_never_raises_the_attack_rate(model, first, second, action):
    plans = [
        ef.Vaccination(coverage=c, efficacy=0.8, action=action) for c in sorted([first, second])
    ]
    fewer, more = (attempt(ef.attack_rate, model.replace(vaccination=plan)).value for plan in plans)
    assume(None not in (fewer, more))
    assert more <= fewer + 1e-9


def grouped(contacts, groups):
    population = {"groups": groups, "contacts": contacts, "susceptibility": {"b": 0.6}}
    by_group = {"b": {"infectious": ef.Exponential(mean=2)}}
    return epidemic(population=population, r0=2, infectious=5, by_group=by_group)


@settings(max_examples=4)
@given(matrices)
def test_splitting_a_group_changes_nothing(contacts):
    whole = grouped(contacts, {"a": 400_000, "b": 600_000})
    parts = contacts[np.ix_([0, 0, 1], [0, 0, 1])] * [0.25, 0.75, 1]
    split = grouped(parts, {"a1": 100_000, "a2": 300_000, "b": 600_000})
    for question in (*SCALARS, lambda m: ef.final_size(m).std(), lambda m: ef.peak_time(m).mean()):
        assert question(split) == pytest.approx(question(whole), rel=1e-6)
    assert ef.outbreak_size_pmf(split, 9) == pytest.approx(ef.outbreak_size_pmf(whole, 9))


@given(matrices)
def test_relabelling_groups_permutes_the_answers(contacts):
    forth = grouped(contacts, {"a": 400_000, "b": 600_000})
    back = grouped(contacts[::-1, ::-1], {"b": 600_000, "a": 400_000})
    for question in (ef.attack_rate_by_group, ef.p_major_by_group, ef.stable_mix):
        assert dict(question(back)) == pytest.approx(dict(question(forth)))


@settings(max_examples=4)
@given(st.floats(1.2, 8), st.sampled_from([1e-6, 1 / 7, 365, 1e6]))
def test_a_change_of_time_unit_only_rescales_times(r0, scale):
    days, other = (
        epidemic(r0=r0, latent=2 * unit, infectious=ef.Weibull(mean=5 * unit, sd=2 * unit))
        for unit in (1, scale)
    )
    assert ef.p_major(other) == pytest.approx(ef.p_major(days), rel=1e-9)
    assert ef.growth_rate(other) * scale == pytest.approx(ef.growth_rate(days), rel=1e-9)
    assert ef.peak_time(other).ppf(0.9) == pytest.approx(
        scale * ef.peak_time(days).ppf(0.9), rel=1e-6
    )
    assert ef.duration(other).ppf(0.9) == pytest.approx(
        scale * ef.duration(days).ppf(0.9), rel=1e-3
    )


@settings(max_examples=100)
@given(models)
def test_a_scenario_survives_being_written_and_read(model):
    assert build(tomllib.loads(scenario_text(model))) == model
