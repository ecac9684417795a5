"""Exact leaping against the master equation and closed forms, at counts large enough for blocks."""

import numpy as np
import pytest
from scipy import stats
from support.models import FLU, epidemic, flu, markov_sir
from support.references import sir_master_equation
from support.statistics import LEVEL, p_of_counts, p_of_mean, p_of_same_law

import epifate as ef
from epifate.simulation.engines.choice import resumable_engine
from epifate.simulation.engines.engine import Batch, Request, new_stop_flag
from epifate.simulation.engines.leaping.epidemic import leaping_engine


def leap(model, runs, times=(), until=np.inf, levels=(), first=0):
    request = Request(
        1, first, np.array(times, float), float(until), np.array(levels, np.int64), new_stop_flag()
    )
    groups = len(model.population.groups or ())
    batch = Batch.empty(runs, request, len(model.variables), groups)
    leaping_engine(model).fill(batch, request)
    return batch


def p_of_joint_law(batch, column, first, law):
    infected, _, _, infectious, removed = batch.counts[:, :, column].T
    rows, columns = np.indices(law.shape)
    prevalence = np.bincount(np.maximum(first + rows - columns, 0).ravel(), law.ravel())
    return min(
        p_of_counts(infected - first, law.sum(axis=1)),
        p_of_counts(removed, law.sum(axis=0)),
        p_of_counts(infectious, prevalence),
    )


@pytest.mark.parametrize(
    ("size", "first", "times", "shape"),
    [(40, 2, (1, 3, 8), (39, 41)), (12_000, 5000, (0.001, 0.009, 0.025), (230, 200))],
    ids=["single events", "blocks"],
)
def test_counts_in_time_follow_the_master_equation(size, first, times, shape):
    batch = leap(markov_sir(size, 1, introductions=first), 100_000, times, until=times[-1])
    for column, time in enumerate(times):
        law = sir_master_equation(size, first, 2, 1, time, shape)
        assert p_of_joint_law(batch, column, first, law) > LEVEL


def test_blocks_that_change_the_rates_greatly_follow_the_master_equation():
    # Two thirds of the susceptibles go, so rates vary in a block and caps are passed.
    model = markov_sir(21_000, 1e9, r0=1e3, introductions=20_000)
    time = 1.2e6
    law = sir_master_equation(21_000, 20_000, 1e-6, 1e-9, time, (820, 60))
    assert p_of_joint_law(leap(model, 30_000, [time], time), 0, 20_000, law) > LEVEL


@pytest.mark.parametrize(("size", "first", "switch"), [(40, 2, 1.0), (12_000, 5000, 0.008)])
def test_an_intervention_switches_at_its_time(size, first, switch):
    lockdown = ef.Intervention(start=switch, transmission=0.3)
    model = markov_sir(size, 1, introductions=first, interventions=[lockdown])
    shape = (min(160, size - first + 1), 150)
    before = sir_master_equation(size, first, 2, 1, switch, shape)
    after = sir_master_equation(size, first, 0.6, 1, switch, shape, before)
    assert p_of_joint_law(leap(model, 50_000, [2 * switch], 2 * switch), 0, first, after) > LEVEL


def test_cases_pass_through_their_stages_independently():
    cases, time = 5000, 4.0
    model = epidemic(
        10**6,
        r0=0,
        introductions=cases,
        latent=FLU["latent"],
        infectious=ef.Gamma(mean=4.5, shape=3),
    )
    batch = leap(model, 3000, [time])
    whole = stats.gamma(5, scale=1.5)
    chances = {2: stats.gamma(2, scale=1.5).sf(time), 4: whole.cdf(time)}
    for variable, chance in chances.items():
        pmf = stats.binom(cases, chance).pmf(np.arange(cases + 1))
        assert p_of_counts(batch.counts[:, variable, 0], pmf) > LEVEL
    assert stats.kstest(whole.cdf(batch.duration) ** cases, "uniform").pvalue > LEVEL


def test_levels_are_reached_at_the_times_of_a_birth_process():
    # Hardly anyone recovers, and susceptibles abound, so the count is negative binomial.
    model, first = markov_sir(10**10, 1e9, r0=1e3, introductions=20_000), 20_000
    batch = leap(model, 30_000, until=3e4, levels=[first + 7, first + 300])
    for times, births in zip(batch.reached.T, (7, 300), strict=True):
        chances = stats.nbinom.sf(births - 1, first, np.exp(-1e-6 * times))
        assert stats.kstest(chances, "uniform").pvalue > LEVEL


CONTROLLED = {
    "population": {"groups": {"a": 6000, "b": 9000}, "contacts": [[8, 3], [2, 5]]},
    "introductions": 30,
    "r0": 3.5,
    "by_group": {"a": {"infectious": ef.Exponential(mean=7)}},
    "interventions": [
        {"isolation": 0.15},
        {"start": 20, "end": 40, "transmission": 0.6, "isolation": 0.2},
    ],
}


@pytest.mark.parametrize("action", ["leaky", "all-or-nothing"])
def test_groups_and_control_agree_with_the_event_queue(action):
    vaccination = {"coverage": {"a": 0.2, "b": 0.5}, "efficacy": 0.6, "action": action}
    model = flu(vaccination=vaccination, **CONTROLLED)
    # A shape that is not quite whole changes nothing but the engine.
    queued = model.replace(disease=model.disease.replace(latent=ef.Gamma(mean=3, shape=2 + 1e-9)))
    assert leaping_engine(queued) is None
    ours, theirs = (
        leap(model, 400, [30]),
        ef.simulate(queued, runs=400, seed=2, times=[30], workers=1),
    )
    pairs = [
        (ours.duration, theirs.duration),
        (ours.final_size_vaccinated, theirs.final_size_vaccinated),
        (ours.final_size_by_group[:, 0], theirs.final_size_by_group[:, 0]),
        (ours.infected_by_group[:, 0, 1], theirs.infected_by_group[:, 0, 1]),
        *((ours.counts[:, k, 0], theirs[name][:, 0]) for k, name in enumerate(model.variables)),
    ]
    assert min(p_of_same_law(*pair) for pair in pairs) > LEVEL


def test_a_huge_outbreak_has_the_size_and_spread_of_the_limit():
    sizes = leap(markov_sir(10**8, introductions=40), 60).final_size
    assert p_of_mean(sizes, 0.79681213002002 * 10**8) > LEVEL
    assert 0.6 < sizes.std() / 9126 < 1.4


@pytest.mark.parametrize("size", [300, 300_000])
def test_looking_at_a_run_never_changes_it(size):
    model = flu(size, introductions=5, interventions=[{"start": 30, "transmission": 0.8}])
    times, levels = np.linspace(0, 90, 181), [size // 100, size // 10]
    plain, watched = leap(model, 6), leap(model, 6, times, levels=levels)
    assert (plain.duration == watched.duration).all()
    assert (plain.final_size == watched.final_size).all()

    cut = leap(model, 4, times[:150:7], until=times[150], first=2)
    assert (cut.counts == watched.counts[2:, :, :150:7]).all()
    assert (cut.final_size == watched.counts[2:, 0, 150]).all()
    assert (cut.censored == (plain.duration[2:] > times[150])).all()

    infected = watched.counts[:, 0]
    assert (np.diff(infected) >= 0).all()
    assert (watched.counts[:, 1:].sum(axis=1) == size).all()
    for level, reached in zip(levels, watched.reached.T, strict=True):
        assert ((infected >= level) == (times >= reached[:, None])).all()


@pytest.mark.parametrize(
    "keys",
    [
        {"infectious": ef.Gamma(mean=5, shape=2.5)},
        {"latent": 2},
        {"profile": [0, 1, 0]},
        {"dispersion": 0.5},
        {"infectious": ef.Gamma(mean=5, shape=5000)},
        {"population": {"size": 1000, "degrees": 4}},
    ],
)
def test_it_declines_what_is_not_markov_in_a_few_stages(keys):
    with pytest.raises(ef.NoAnswer, match="Markov"):
        resumable_engine(flu(**keys))
