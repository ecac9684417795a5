"""Runs that are paused, copied, reordered and given new values, against laws in closed form."""

import math

import numpy as np
import pytest
from scipy import stats
from support.compartmental import sir, sis, written
from support.models import AGE_GROUPS, flu, markov_sir
from support.references import sir_master_equation
from support.statistics import LEVEL, p_of_counts, p_of_mean, p_of_same_law

import epifate as ef
from epifate.simulation.engines.choice import resumable_engine
from epifate.simulation.engines.engine import new_stop_flag
from epifate.simulation.engines.leaping import native


def started(model, runs, seed=1, first=0):
    return resumable_engine(model).start(runs, seed, first)


def advanced(process, *times):
    for time in times:
        process.advance(time)
    return process.counts


def same(first, second):
    return all(np.array_equal(first[name], second[name]) for name in first)


def decay(count=1000, **parameters):
    return written("X -> : rate * X", {"X": count}, **(parameters or {"rate": 1}))


def p_of_decay(left, count, hazard):
    return p_of_counts(left, stats.binom.pmf(range(count + 1), count, math.exp(-hazard)))


@pytest.mark.parametrize("pieces", [1, 7, 40])
@pytest.mark.parametrize("kind", ["epidemic", "compartmental"])
@pytest.mark.parametrize(
    ("size", "first", "time", "shape"),
    [(40, 2, 3, (39, 41)), (12_000, 5000, 0.025, (230, 200))],
    ids=["single events", "blocks"],
)
def test_a_run_in_pieces_follows_the_master_equation(size, first, time, shape, kind, pieces):
    typed = sir(size, first, beta=2, gamma=1)
    model = markov_sir(size, 1, introductions=first) if kind == "epidemic" else typed
    counts = advanced(started(model, 50_000), *time * np.linspace(0, 1, pieces + 1) ** 2)
    law = sir_master_equation(size, first, 2, 1, time, shape)
    assert p_of_counts(counts["infected"] - first, law.sum(axis=1)) > LEVEL
    assert p_of_counts(counts["removed" if kind == "epidemic" else "R"], law.sum(axis=0)) > LEVEL


@pytest.mark.parametrize("rate", [4, 4000], ids=["single events", "blocks"])
def test_pieces_keep_the_clock_of_a_rate_that_uses_time(rate):
    model = written("-> X : rate * (1 + sin(t)) * step(t - 1)", {"X": 0}, rate=rate)
    arrivals = advanced(started(model, 20_000), 0.4, 1, 1.7, 2.2, 4)["X"]
    mean = rate * (3 + math.cos(1) - math.cos(4))
    assert p_of_counts(arrivals, stats.poisson.pmf(range(int(5 * mean)), mean)) > LEVEL


def test_pieces_meet_the_control_on_its_dates():
    model = flu(
        population=AGE_GROUPS | {"groups": {"children": 600, "adults": 1400}},
        introductions=20,
        vaccination={"coverage": 0.3, "efficacy": 0.5, "action": "leaky"},
        interventions=[{"start": 8, "end": 20, "transmission": 0.4, "isolation": 0.2}],
    )
    counts = advanced(started(model, 10_000), 3, 8, 11, 19.5, 26, 45)
    whole = ef.simulate(model, 10_000, 2, [45], 45).isel(time=0)
    for name in ("infected", "latent", "infectious", "removed"):
        assert p_of_same_law(counts[name], whole[name]) > LEVEL, name


def test_a_run_that_is_paused_ends_with_the_exact_size_and_keeps_its_end():
    process = started(sir(60, 2, beta=2, gamma=1), 50_000)
    advanced(process, 0.5, 2)
    ended = process.state.ended.copy()
    sizes = advanced(process, 3, math.inf)["infected"]
    assert p_of_counts(sizes, ef.final_size_pmf(markov_sir(60, introductions=2))) > LEVEL
    early = ~np.isnan(ended)
    np.testing.assert_array_equal(process.state.ended[early], ended[early])
    assert ended[early].max() <= 2 < process.state.ended[~early].min()
    whole = ef.simulate(sir(60, 2, beta=2, gamma=1), 50_000, 2)
    assert p_of_same_law(process.state.ended, whole.duration) > LEVEL


def test_the_other_compartments_go_on_once_infection_is_gone():
    model = written("I -> : 100 * I; X -> : X", {"I": 1, "X": 300}, "I")
    assert p_of_decay(advanced(started(model, 5000), 0.5, 1)["X"], 300, 1) > LEVEL


def test_one_advance_is_a_run_of_simulate_whatever_the_batch():
    model = sis(5000, 2, first=20)
    whole = ef.simulate(model, 30, 7, [4.0]).isel(time=0)
    assert advanced(started(model, 30, 7), 4)["I"].tolist() == whole["I"].values.tolist()
    assert advanced(started(model, 5, 7, 25), 4)["I"].tolist() == whole["I"].values[25:].tolist()


def test_a_copy_has_the_same_future_or_an_independent_one():
    process = started(decay(), 20_000)
    before = advanced(process, 0.2)
    twin, other = process.copy(), process.copy(seed=2)
    after = advanced(process, 1)
    assert same(twin.counts, before)
    assert same(advanced(twin, 1), after)
    expected = before["X"] * math.exp(-0.8)
    one, two = after["X"] - expected, advanced(other, 1)["X"] - expected
    assert p_of_mean(two, 0) > LEVEL
    assert stats.pearsonr(one, two).pvalue > LEVEL


def test_runs_that_are_repeated_by_reordering_part_ways():
    process = started(decay(), 100)
    before = advanced(process, 0.2)["X"]
    process.reorder([5, 5, 99, 0])
    assert process.counts["X"].tolist() == before[[5, 5, 99, 0]].tolist()
    process.reorder(np.zeros(20_000, int))
    left = advanced(process, 1)["X"]
    assert p_of_decay(left, before[5], 0.8) > LEVEL
    assert len(np.unique(process.state.streams, axis=0)) == 20_000


def test_new_values_hold_from_now_on_and_compile_nothing(monkeypatch):
    process = started(decay(life=2, rate="1 / life"), 20_000)
    process.advance(1)
    monkeypatch.setattr(native, "_compiled", None)
    native.library.cache_clear()
    untouched = process.copy()
    process.set_parameters({"life": 0.5})
    assert p_of_decay(advanced(process, 1.5)["X"], 1000, 0.5 + 1) > LEVEL
    assert p_of_decay(advanced(untouched, 1.5)["X"], 1000, 0.75) > LEVEL
    process.set_parameters({"rate": 0.2})
    process.set_parameters({"life": 0.01})
    assert p_of_decay(advanced(process, 2)["X"], 1000, 1.5 + 0.1) > LEVEL


def test_each_run_keeps_its_own_value_through_reordering():
    process = started(decay(life=1, rate="1 / life"), 20_000)
    process.set_parameters({"life": np.tile([1, 4], 10_000)})
    process.advance(1)
    process.reorder(np.argsort(np.tile([0, 1], 10_000), kind="stable"))
    quick, slow = advanced(process, 2)["X"].reshape(2, -1)
    assert min(p_of_decay(quick, 1000, 2), p_of_decay(slow, 1000, 0.5)) > LEVEL


@pytest.mark.parametrize(
    ("values", "keys"),
    [
        ({"r0": 3}, {"r0": 3}),
        ({"latent": 1.5}, {"latent": ef.Gamma(mean=1.5, shape=2)}),
        ({"infectious": 3}, {"infectious": ef.Gamma(mean=3, shape=3)}),
        ({"adults.latent": 4}, {"by_group": {"adults": {"latent": ef.Exponential(mean=4)}}}),
    ],
)
def test_an_epidemic_with_new_values_is_the_epidemic_built_with_them(values, keys):
    shared = {
        "population": AGE_GROUPS,
        "introductions": 200,
        "interventions": [{"start": 5, "transmission": 0.6}],
        "by_group": {"adults": {"latent": ef.Exponential(mean=1)}},
    }
    process = started(flu(**shared), 3000)
    process.set_parameters(values)
    built = ef.simulate(flu(**shared | keys), 3000, 2, [15], 15).isel(time=0)
    for name, counts in advanced(process, 15).items():
        assert p_of_same_law(counts, built[name]) > LEVEL, name


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda process: process.advance(0.5), "until: found 0.5, wanted a time from 1 on"),
        (lambda process: process.advance(math.nan), "until: found nan"),
        (lambda process: process.advance(math.inf), "a run has no end"),
        (lambda process: process.reorder([0, 3]), "wanted numbers from 0 to 2"),
        (lambda process: process.reorder([-1]), "wanted numbers from 0 to 2"),
        (lambda process: process.reorder([]), "wanted numbers from 0 to 2"),
        (lambda process: process.set_parameters({"rat": 1}), "rat: not a constant.*rate"),
        (lambda process: process.set_parameters({"rate": [1, 2]}), "one for each of 3 runs"),
        (lambda process: process.set_parameters({"rate": math.inf}), "a finite number"),
    ],
)
def test_a_bad_request_is_refused_and_changes_nothing(act, message):
    process = started(decay(), 3)
    process.advance(1)
    twin = process.copy()
    with pytest.raises(ef.InputError, match=message):
        act(process)
    assert same(advanced(process, 2), advanced(twin, 2))


def test_a_failed_or_stopped_advance_leaves_the_runs_as_they_were():
    process, stop = started(decay(), 3), new_stop_flag()
    before, stop[0] = advanced(process, 1), 1
    process.advance(2, stop)
    process.set_parameters({"rate": [1, 1, -1]})
    with pytest.raises(ef.InputError, match=r"transitions\[0\]"):
        process.advance(2)
    assert process.time == 1
    assert same(process.counts, before)
