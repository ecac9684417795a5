"""Runs with strata, against the master equation, closed forms and the model written out."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, linalg, sparse, stats

import epifate as ef
from epifate.simulation.engines.choice import full_engine, resumable_engine
from epifate.simulation.engines.engine import new_stop_flag
from epifate.simulation.running.experiment import Experiment

P = 1e-4


def model_of(compartments, transitions, strata=None, infected=("I",), reports=None, **parameters):
    """The first transition is the infection."""
    keys = {"strata": strata, "reports": reports}
    return ef.Compartmental(
        infected=list(infected),
        parameters=parameters,
        compartments=compartments,
        transitions=[
            {"change": change, "rate": rate, "new_infection": bool(infected) and not k}
            for k, (change, rate) in enumerate(transitions.items())
        ],
        **{key: value for key, value in keys.items() if value},
    )


def sir(towns, size, force, first=5, more=None, **keys):
    transitions = {"S[town] -> I[town]": force, "I[town] -> R[town]": "0.2 * I[town]"}
    counts = {"S[town]": size, "I[town]": {1: first}, "R[town]": 0}
    return model_of(counts, transitions | (more or {}), {"town": towns}, **keys)


def runs_of(model, runs, seed=1, **keys):
    return ef.simulate(model, runs=runs, seed=seed, workers=1, **keys)


def assert_follows(cells, chances):
    """Chi-square, with the rare cells taken together."""
    expected = chances / chances.sum() * cells.size
    seen, rare = np.bincount(cells, minlength=chances.size), expected < 10
    if rare.any():
        seen, expected = (np.r_[x[~rare], x[rare].sum() + 1e-9] for x in (seen, expected))
    assert stats.chisquare(seen, expected).pvalue > P


def assert_normal(values, mean, variance):
    scores = (np.ravel(values) - mean) / math.sqrt(variance)
    assert 2 * stats.norm.sf(abs(scores.sum()) / math.sqrt(scores.size)) > P
    assert P / 2 < stats.chi2.cdf((scores**2).sum(), scores.size) < 1 - P / 2


def test_single_events_and_arrivals_follow_the_master_equation():
    """With a season, a table, a switch, moves, totals that vary and empty, and a reservoir."""
    weights = [[1.0, 0.3], [0.1, 0.8]]
    model = model_of(
        {"S[town]": [2, 2], "I[town]": {1: 1}, "W": 0},
        {
            "S[town] -> I[town]": "S[town] * (season * force[town] + 0.3 * W)",
            "I[town] ->": "I[town] * (care + 0.5 * step(sum(I[town2]) - 3))",
            "I[town] -> I[town2]": "0.4 * C[town, town2] * I[town]",
            "-> W": "0.5 * (1 - W) * sqrt(sum(I[town2]))",
            "W ->": "W",
        },
        {"town": 2},
        infected=["I", "W"],
        C=weights,
        season="1 + 0.8 * sin(2 * t)",
        care={"time": [0, 1, 3], "values": [0.2, 0.9, 0.4], "interpolation": "linear"},
        **{"force[town]": "sum(C[town, town2] * I[town2] / (S[town2] + I[town2]))"},
    )
    # The last entry of a state is whether the second town has been reached.
    shape = 3, 3, 6, 6, 2, 2
    states = list(itertools.product(*map(range, shape)))
    parts = [sparse.lil_array((len(states),) * 2) for _ in range(3)]
    for k, state in enumerate(states):
        s, i, w, unit = state[:2], state[2:4], state[4], np.eye(6, dtype=int)
        events = [(0, 0.5 * (1 - w) * math.sqrt(sum(i)), unit[4]), (0, w, -unit[4])]
        for a in (0, 1):
            force = sum(weights[a][b] * i[b] / max(s[b] + i[b], 1) for b in (0, 1))
            events += [
                (1, s[a] * force, unit[2 + a] - unit[a]),
                (0, s[a] * 0.3 * w, unit[2 + a] - unit[a]),
                (2, i[a], -unit[2 + a]),
                (0, i[a] * 0.5 * (sum(i) >= 3), -unit[2 + a]),
                (0, 0.4 * weights[a][1 - a] * i[a], unit[3 - a] - unit[2 + a]),
            ]
        for part, rate, change in events if sum(s) + sum(i) <= 5 else ():
            if rate:
                after = state + change
                after[5] |= after[3] > 0
                parts[part][np.ravel_multi_index(after, shape), k] += rate
                parts[part][k, k] -= rate
    steady, seasonal, cared = (each.tocsr() for each in parts)

    def slope(t, p):
        care = np.interp(t, [0, 1, 3], [0.2, 0.9, 0.4])
        return steady @ p + (1 + 0.8 * math.sin(2 * t)) * (seasonal @ p) + care * (cared @ p)

    start, times = np.zeros(len(states)), np.linspace(0.25, 4, 16)
    start[np.ravel_multi_index((2, 2, 1, 0, 0, 0), shape)] = 1
    laws = integrate.solve_ivp(slope, (0, 4), start, t_eval=times, rtol=1e-9, atol=1e-13).y.clip(0)
    runs = runs_of(model, 150_000, times=[1, 4])
    arrival = runs.arrival_time.values
    for k, law in enumerate(laws.T[[3, 15]]):
        at = runs.isel(time=k)
        columns = *at.S.values.T, *at.I.values.T, at.W.values, arrival[:, 1] <= float(at.time)
        assert_follows(np.ravel_multi_index(columns, shape), law)
    laws = laws.reshape(*shape, -1)
    reached = laws[..., 1, :].sum(axis=(0, 1, 2, 3, 4))
    assert_follows(np.searchsorted(times, arrival[:, 1]), np.diff(np.r_[0, reached, 1]))
    assert (arrival[:, 0] == 0).all()
    over = laws[:, :, 0, 0, 0].sum(axis=(0, 1, 2))
    ends = np.searchsorted(times, np.where(runs.censored, 5, runs.duration))
    assert_follows(ends, np.diff(np.r_[0, over, 1]))
    assert (runs.final_size_by_stratum == [3, 2] - runs.S.isel(time=1)).all()


def test_leaps_follow_the_law_of_people_who_move_and_die_independently():
    moves = np.array([[0, 0.3, 0.1], [0.05, 0, 0.2], [0.4, 0, 0]])
    model = model_of(
        {"X[town]": {1: 200_000}},
        {
            "X[town] -> X[town2]": "M[town, town2] * X[town]",
            "X[town] ->": "0.1 * (1 + cos(t)) * X[town]",
        },
        {"town": 3},
        infected=(),
        M=moves,
    )
    runs = runs_of(model, 300, times=[0.01, 1, 1.001, 4])
    assert runs.censored.all()
    for time in (0.01, 1, 4):
        alive = math.exp(-0.1 * (time + math.sin(time)))
        chances = alive * linalg.expm((moves - np.diag(moves.sum(axis=1))) * time)[0]
        for counts, p in zip(runs.X.sel(time=time).values.T, chances, strict=True):
            assert_normal(counts, 200_000 * p, 200_000 * p * (1 - p))
    # Two looks within one leap see one and the same run.
    p = math.exp(-0.1 * (1 + math.sin(1))) - math.exp(-0.1 * (1.001 + math.sin(1.001)))
    assert_normal(-runs.X.sum("town").diff("time")[:, 1], 200_000 * p, 200_000 * p * (1 - p))


def test_moves_to_thousands_of_towns_are_shared_by_their_rates():
    """They go in one bundle, and then so many towns are busy that candidates are drawn ahead."""
    random, towns = np.random.default_rng(1), 2500
    out, deaths = random.exponential(1 / towns, towns), random.uniform(0.05, 0.6, towns)
    out[0] = deaths[0] = 0
    model = model_of(
        {"I[town]": {1: 8000}, "S": 0},
        {
            "S -> I[town]": "S",
            "I[town] -> I[town2]": "M[town, town2] * I[town]",
            "I[town] ->": "g[town] * I[town]",
        },
        {"town": towns},
        M={"pairs": [[1, k + 1, out[k]] for k in range(1, towns)]},
        g=deaths,
    )
    counts = runs_of(model, 60, times=[2]).I.sum(["run", "time"]).values
    chances = out * (np.exp(-2 * deaths) - math.exp(-2 * out.sum())) / (out.sum() - deaths)
    chances[0] = math.exp(-2 * out.sum())
    cells = np.arange(towns + 1).repeat(np.r_[counts, 60 * 8000 - counts.sum()])
    assert_follows(cells, np.r_[chances, 1 - chances.sum()])
    assert_follows(cells // towns, np.array([chances.sum(), 1 - chances.sum()]))


@pytest.mark.parametrize(
    ("towns", "size", "first", "runs", "force"),
    [
        (40, 5, 20, 5000, "sum(C[town, town2] * I[town2])"),
        (30, 2000, 3000, 60, "sum(C[town, town2] * I[town2])"),
        (200, 10, 100, 800, "sum(I[town2])"),
        (4, 50_000, 10_000, 80, "sum(C[town, town2] * (I[town2] + sum(I[town3]))) / 5"),
        (20, 1000, 1000, 100, "sum(2 * I[town2] - C[town, town2] * I[town2])"),
    ],
)
def test_towns_that_all_meet_alike_are_one_population(towns, size, first, runs, force):
    people = towns * size
    model = sir(towns, size, f"0.4 * S[town] * {force} / {people}", first, C=np.ones((towns,) * 2))
    plain = model_of(
        {"S": people, "I": first, "R": 0},
        {"S -> I": f"0.4 * S * I / {people}", "I -> R": "0.2 * I"},
    )
    keys = {"times": [12], "until": 1000, "fractions": [0.4]}
    ours, theirs = runs_of(model, runs, **keys), runs_of(plain, 5 * runs, 2, **keys)
    ours["I"] = ours.I.sum("town")
    for name in ("final_size", "duration", "time_to_reach", "infected", "I"):
        samples = (each[name].fillna(1e9).values.ravel() for each in (ours, theirs))
        assert stats.ks_2samp(*samples).pvalue > P, name


def test_a_city_and_a_village_with_births_are_the_model_written_out():
    rates = {
        "S[town] -> I[town]": "b * S[town] * (I[town] + 0.01 * sum(I[town2])) / (S[town] + "
        "I[town])",
        "I[town] -> S[town]": "0.2 * I[town] + 2e-5 * I[town]^2",
        "-> S[town]": "50 * max(0, 1 - S[town] / 500)",
        "I[town] ->": "0.02 * I[town]",
    }
    season = "0.5 * (1 + 0.3 * cos(t / 2)) * (1 - 0.5 * between(t, 6, 9))"
    model = model_of(
        {"S[town]": [40_000, 60], "I[town]": [3000, 0]},
        rates,
        {"town": 2},
        reports={"deaths": {"events": "I ->", "law": "exact"}},
        b=season,
    )

    def written(text, k):
        return text.replace("sum(I[town2])", "(I0 + I1)").replace("[town]", str(k))

    plain = model_of(
        {"S0": 40_000, "S1": 60, "I0": 3000, "I1": 0},
        {written(c, k): written(rate, k) for k in (0, 1) for c, rate in rates.items()},
        infected=["I0", "I1"],
        reports={f"d{k}": {"events": f"I{k} ->", "law": "exact"} for k in (0, 1)},
        b=season,
    )
    ours, theirs = (runs_of(x, 150, k, times=[4, 8, 12]) for k, x in enumerate((model, plain)))
    pairs = [(ours[x][..., k], theirs[f"{x}{k}"]) for x in "SI" for k in (0, 1)]
    for a, b in [*pairs, (ours.deaths, theirs.d0 + theirs.d1)]:
        assert stats.ks_2samp(a, b).pvalue.min() > P


@pytest.mark.parametrize("size", [40, 200_000])
def test_a_run_does_not_depend_on_what_is_asked_of_it(size):
    force = f"(0.4 + 0.1 * sin(t)) * S[town] * (I[town] + 0.01 * sum(I[town2])) / {size}"
    model = sir(14, size, force, 10, {"R[town] -> R[town2]": "1e-4 * R[town]"})
    whole = runs_of(model, 4, times=np.arange(1, 81) / 2, until=2000, fractions=[0.01, 0.03, 0.5])
    short = runs_of(model, 4, times=[7, 30], fractions=[0.03])
    for name in ("S", "I", "R", "infected", "infected_by_stratum"):
        assert short[name].equals(whole[name].sel(time=[7, 30]))
    assert (short.final_size_by_stratum == whole.infected_by_stratum.sel(time=30)).all()
    assert short.arrival_time.equals(whole.arrival_time.where(whole.arrival_time <= 30))
    reached = whole.time_to_reach.sel(fraction=[0.03])
    assert short.time_to_reach.equals(reached.where(reached <= 30))
    assert (whole.final_size == whole.final_size_by_stratum.sum("town")).all()

    # Nor on the runs that came before it, and a level is reached at the very time of an event.
    experiment = Experiment.of(model.replace(), 4, 1, fractions=[0.03])
    alone = experiment.batch(range(3, 4), new_stop_flag())
    assert (alone.duration[0], alone.final_size[0]) == (whole.duration[3], whole.final_size[3])
    time = alone.reached[0, 0]
    near = runs_of(model, 4, times=[time * (1 - 1e-14), time]).infected.values[3]
    assert near.tolist() == [experiment.levels[0] - 1, experiment.levels[0]]


def test_a_sum_over_empty_compartments_is_exactly_zero():
    """Any rounding that was left in the sum would keep the last transition going."""
    model = model_of(
        {"X[town]": 30, "Y": 0},
        {"X[town] ->": "X[town]", "-> Y": "1 - step(-sum(w[town2] * X[town2]))"},
        {"town": 50},
        infected=(),
        w=np.random.default_rng(1).lognormal(0, 4, 50),
    )
    runs = runs_of(model, 300, times=[40, 1e6])
    assert not runs.censored.any()
    assert (runs.Y.diff("time") == 0).all()
    assert stats.kstest(runs.duration, lambda t: (1 - np.exp(-t)) ** 1500).pvalue > P


@pytest.mark.parametrize(
    ("change", "rate", "until", "words"),
    [
        ("R[town] ->", "0.1 * R[town] * (3 - R[town])", 99, r"transitions.*rate.*R\["),
        ("R[town] ->", "0.1 * I[town]", 99, r"transitions.*rate.*R\["),
        ("-> R[town]", "1 - t / 10", 12, r"transitions.*rate.*-"),
        ("-> R[town]", "1 / (5 - t)^2", 99, "unbounded|explodes"),
        ("I[town] -> 1000000 I[town]", "I[town]", 99, "explodes"),
        ("-> I[town]", "0.1", None, "infection can arise"),
        ("I[town] -> I[town] + Z", "0", None, "never ends"),
    ],
)
def test_a_run_that_cannot_go_on_says_why(change, rate, until, words):
    recovery = "0.2 * I[town]" if "never" not in words else "I[town] * step(I[town] - 2)"
    model = model_of(
        {"S[town]": 100, "I[town]": {1: 20}, "R[town]": {1: 1}, "Z": 0},
        {"S[town] -> I[town]": "0.004 * S[town] * I[town]", "I[town] -> R[town]": recovery}
        | {change: rate},
        {"town": 3},
    )
    with pytest.raises(ef.InputError, match=words):
        runs_of(model, 20, until=until)


def test_a_fault_after_the_end_is_none_of_the_run():
    model = sir(2, 10**6, "4e-7 * S[town] * I[town]", 10**5, {"-> R[town]": "1 - 2 * step(t - 5)"})
    assert runs_of(model, 5, until=4.9999).censored.all()


def test_a_large_model_runs_on_the_code_of_a_small_one_and_cannot_be_paused():
    small, large = (sir(n, 50, "0.008 * S[town] * I[town]") for n in (2, 5000))
    assert runs_of(large, 2).arrival_time.notnull().sum() == 2
    assert full_engine(small, math.inf)._compiled[2] is full_engine(large, math.inf)._compiled[2]
    assert resumable_engine(small).start(1, 1).counts["infected"] == 5
    with pytest.raises(ef.NoAnswer, match="written out"):
        resumable_engine(large)


def test_runs_go_on_from_other_counts_at_a_later_time():
    model = sir(2, 100, "0.004 * S[town] * I[town] * (1 - step(t - 10))")
    experiment = Experiment.of(model, 4000, 1, times=[10, 15])
    batch, request = experiment.empty(4000), experiment.request(0, new_stop_flag())
    experiment.engine.fill_from(np.array([50, 60, 0, 40, 55, 0]), 10.0, 95, batch, request)
    assert (batch.counts[:, :, 0] == [95, 50, 60, 0, 40, 55, 0]).all()
    assert (batch.final_size == 95).all()
    np.testing.assert_array_equal(batch.arrival[0], [np.nan, 10])
    assert_follows(batch.counts[:, 4, 1], stats.binom.pmf(np.arange(41), 40, math.exp(-1)))
