import numpy as np
import pytest
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply
from support.compartmental import sir, sir_with_births, sis, written
from support.models import markov_sir
from support.statistics import LEVEL, p_of_counts, p_of_same_law

import epifate as ef
from epifate.simulation.engines import compartmental


def run(model, runs=1, **keys):
    return ef.simulate(model, runs=runs, seed=1, workers=1, **keys)


@pytest.mark.parametrize(("size", "first", "time"), [(30, 3, 2.0), (6000, 2000, 0.25)])
def test_a_nonlinear_model_follows_its_master_equation(size, first, time):
    lines = "I -> 2 I : 3 * I * (1 - I / N)^2; I -> : I; 2 I -> : I * (I - 1) / N"
    counts = np.arange(size + 1.0)
    birth, death, pair = 3 * counts * (1 - counts / size) ** 2, counts, counts * (counts - 1) / size
    bands = [-birth - death - pair, birth[:-1], death[1:], pair[2:]]
    generator = sparse.diags_array(bands, offsets=[0, -1, 1, 2]).tocsr()
    result = run(written(lines, {"I": first}, N=size), 20_000, times=[time / 7, time])
    for moment in result.time.values:
        law = expm_multiply(generator * moment, 1.0 * (counts == first))
        assert p_of_counts(result.I.sel(time=moment).values, np.maximum(law, 0)) > LEVEL


@pytest.mark.parametrize("scale", [3, 3000])
@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("1 + cos(2 * pi * t)", lambda t: t + np.sin(2 * np.pi * t) / (2 * np.pi)),
        ("step(t - 2)", lambda t: max(t - 2, 0)),
        ("1000 * between(t, 1, 1.001)", lambda t: float(t > 1)),
        ("between(mod(t, 1), 0.5, 0.75)", lambda t: np.clip(t - np.arange(3) - 0.5, 0, 0.25).sum()),
        ("t^2 * exp(0)", lambda t: t**3 / 3),
    ],
)
def test_arrivals_at_a_changing_rate_are_poisson(rate, integral, scale):
    model = written(f"-> X : k * ({rate})", {"X": 0}, k=scale)
    result = run(model, 12_000 if scale < 10 else 1500, times=[0.7, 2.6])
    for time in result.time.values:
        counts, mean = result.X.sel(time=time).values, scale * integral(time)
        if mean == 0:
            assert not counts.any()
        else:
            assert p_of_counts(counts, stats.poisson(mean).pmf(np.arange(10 * scale + 50))) > LEVEL


def test_seasonal_deaths_are_binomial():
    result = run(written("X -> : X * (1 + sin(5 * t))", {"X": 5000}), 3000, times=[1.1])
    alive = np.exp(-1.1 - (1 - np.cos(5.5)) / 5)
    assert p_of_counts(result.X.values[:, 0], stats.binom(5000, alive).pmf(range(5001))) > LEVEL


@pytest.mark.parametrize("size", [200, 200_000])
def test_a_run_does_not_depend_on_its_times_or_its_end(size):
    lines = "S -> I : 2 * (1 + sin(t) / 2) * S * I / N !; I -> S : I"
    model = written(lines, {"S": "N - 20", "I": 20}, "I", N=size)
    coarse, fine = run(model, 5, times=[3, 9]), run(model, 5, times=np.arange(0, 12, 0.25))
    assert (fine.I.sel(time=[3, 9]) == coarse.I).all()
    assert (coarse.final_size == fine.infected.sel(time=9)).all()


def test_sir_from_text_has_the_law_of_the_built_in_one():
    ours = run(sir(300, first=2), 20_000)
    built_in = ef.simulate(markov_sir(300, introductions=2), runs=20_000, seed=2, workers=1)
    assert (
        p_of_counts(ours.final_size.values, ef.final_size_pmf(markov_sir(300, introductions=2)))
        > LEVEL
    )
    assert p_of_same_law(ours.duration, built_in.duration) > LEVEL
    assert ours.attrs["major_threshold"] == built_in.attrs["major_threshold"]


def test_births_go_on_after_the_infection_has_gone():
    result = run(sir_with_births(r0=0.1, start={"S": 0, "I": 1}), 200, times=[0, 50])
    assert not result.censored.any()
    assert result.duration.max() < 20
    assert result.S.sel(time=50).mean() == pytest.approx(1000 * (1 - np.exp(-1)), rel=0.02)


def test_runs_cut_short_are_marked():
    result = run(sis(100, 2), 200, times=[30])
    assert (result.censored == (result.I[:, 0] > 0)).all()
    assert ((result.duration == 30) == result.censored).all()
    assert 50 < result.censored.sum() < 150


def test_a_model_without_infection_ends_when_nothing_can_happen():
    result = run(written("X -> : X", {"X": 3000}), 1000, until=1e6)
    assert stats.kstest((1 - np.exp(-result.duration.values)) ** 3000, "uniform").pvalue > LEVEL


@pytest.mark.parametrize(
    ("lines", "start", "message"),
    [
        (
            "X -> : 5",
            3,
            r"transitions\[0\].rate: found the rate 5 for 'X ->' at X = 0.*more from X",
        ),
        ("X -> : 1e6", 10**6, r"at X = 0.*more from X"),
        ("2 X -> : X", 10**5 + 1, r"at X = 1,.*more from X"),
        ("-> X : 1; X -> : X * (2 - X)", 0, r"transitions\[1\].rate: found the rate -3 .* X = 3"),
        ("-> X : 1e5; -> X : 50000.5 - X", 0, r"found the rate -0.5 .* X = 50001"),
        ("-> X : sqrt(2.5 - X)", 0, "found the rate nan"),
        ("-> X : 1 / X", 0, "found the rate inf"),
        ("-> X : 20 * (1 - t)", 0, r"found the rate -.* t = 1\."),
        ("-> X : 1 / (2 - t)", 0, "just after t = 2|the rate inf"),
        ("X -> 2 X : X^2", 5, "explodes"),
        ("X -> 2 X : 10 * X", 100, "explodes: found 1e\\+12 in 'X'"),
        ("X -> Y : 1e30 * X * step(t - 1); Y -> X : 1e30 * Y", 1, "explodes: .*no time passing"),
    ],
)
def test_a_model_that_goes_wrong_says_where(lines, start, message):
    with pytest.raises(ef.InputError, match=message):
        run(written(lines, {"X": start, "Y": 0}), until=50)


def test_a_rate_may_go_wrong_after_the_end():
    assert run(written("-> X : 1000 * (1 - t)", {"X": 0}), 50, times=[1]).X.mean() == pytest.approx(
        500, rel=0.03
    )


@pytest.mark.parametrize(
    "model",
    [
        sis(1000, 3, first=100),
        written("S -> I : S * I !", {"S": 5, "I": 1}, "I"),
        written("-> I : 1 !; I -> : I", {"I": 0}, "I"),
        written("X -> : X", {"X": 5}),
    ],
    ids=["endemic", "no recovery", "imports", "no infection"],
)
def test_a_run_with_no_end_asks_for_one(model, monkeypatch):
    monkeypatch.setattr(compartmental, "MOST_WORK_WITHOUT_END", 1e6)
    with pytest.raises(ef.InputError, match=r"until: .*Give an end time"):
        run(model)
