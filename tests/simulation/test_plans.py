"""Each key of a plan, in each engine, against the same thing written as a compartmental model."""

import dataclasses
import itertools

import numpy as np
import pytest
from scipy import stats
from support.models import epidemic, flu, markov_sir
from support.statistics import LEVEL, p_of_mean, p_of_same_law

import epifate as ef
from epifate.simulation.engines.choice import PAIRED, POOLED
from epifate.simulation.ensemble import variables_of
from epifate.simulation.running.experiment import Experiment

N, FIRST, RUNS, TIMES = 100, 10, 12_000, [2.0, 5.0, 60.0]
FORCE = f"2 * I / {N}"
COMPLETE = {"edges": list(itertools.combinations(range(N), 2))}
CAMPAIGN = {"coverage": 0.5, "efficacy": 0.6, "start": 0.5, "end": 3}
DOSES = "W * between(t, 0.5, 3) / max(3 - t, 1e-9)"


def written(steps, **start):
    transitions = [
        {
            "change": change,
            "rate": rate,
            "new_infection": change.startswith(("S -> I", "W -> I", "V -> I")),
        }
        for change, rate in [*steps, ("I ->", "I")]
    ]
    counts = {"S": N - FIRST, "I": FIRST} | start
    return ef.Compartmental(infected=["I"], compartments=counts, transitions=transitions)


def infections(force=FORCE, **risks):
    return [
        (f"{pool} -> I", f"{risk} * ({force}) * {pool}")
        for pool, risk in ({"S": 1} | risks).items()
    ]


CASES = {
    "immunity": ({"immune": 0.3}, written(infections(), S=60)),
    "importation": (
        {"introductions": 0, "importation": {"rate": 4, "start": 0.5, "end": 3}},
        written(infections(f"{FORCE} + 4 / {N} * between(t, 0.5, 3)"), S=N, I=0),
    ),
    "a leaky campaign": (
        {"vaccination": CAMPAIGN | {"action": "leaky"}},
        written([*infections(W=1, V=0.4), ("W -> V", DOSES)], S=40, W=50, V=0),
    ),
    "a campaign that protects fully or not at all": (
        {"vaccination": CAMPAIGN | {"action": "all-or-nothing"}},
        written(
            [*infections(W=1, V=1), ("W -> V", f"0.4 * {DOSES}"), ("W ->", f"0.6 * {DOSES}")],
            S=40,
            W=50,
            V=0,
        ),
    ),
    "a trigger on the cases so far": (
        {"interventions": [{"start": {"infected": 25}, "end": 2, "transmission": 0}]},
        written(infections(f"{FORCE} * (1 - step({N} - S - 25) * (1 - step(t - 2)))")),
    ),
    "a trigger that repeats": (
        {
            "interventions": [
                {
                    "start": {"infectious": 15},
                    "end": {"infectious": 14},
                    "repeat": True,
                    "transmission": 0.3,
                }
            ]
        },
        written(infections(f"{FORCE} * (1 - 0.7 * step(I - 15))")),
    ),
}


def runs_on(model, pairing, runs=RUNS, times=TIMES):
    experiment = dataclasses.replace(Experiment.of(model, runs, 1, times), pairing=pairing)
    found = variables_of(experiment, experiment.gathered(1))
    return experiment.engine.name, {name: values for name, (_, values) in found.items()}


@pytest.mark.parametrize("name", CASES)
def test_each_engine_is_like_the_compartmental_model(name):
    keys, reference = CASES[name]
    keys = {"introductions": FIRST} | keys
    immune = {"immune": keys.pop("immune", 0)}
    mixing = markov_sir(population={"size": N} | immune, period=1, **keys)
    graph = epidemic(
        population=COMPLETE | immune, edge_rate=2 / N, infectious=ef.Exponential(mean=1), **keys
    )
    expected = ef.simulate(reference, RUNS, 2, TIMES)
    ways = [(mixing, POOLED, "leaping"), (mixing, PAIRED, "event queue"), (graph, None, "network")]
    for model, pairing, engine in ways:
        used, runs = runs_on(model, pairing)
        assert used == engine
        assert p_of_same_law(runs["final_size"], expected.final_size) > LEVEL
        assert p_of_same_law(runs["infectious"][:, 0], expected["I"][:, 0]) > LEVEL
        assert p_of_same_law(runs["duration"], expected.duration) > LEVEL
        assert (runs["susceptible"] + runs["infected"] == N - round(N * immune["immune"])).all()


def test_settings_with_isolation_on_a_trigger():
    people = {
        "groups": {"a": 40, "b": 60},
        "settings": {"home": [[1, 0.75], [0.5, 1]], "school": [[2, 0], [0, 0]]},
    }
    control = [
        {"start": 0.5, "end": 2, "setting": "home", "transmission": 0.5},
        {"start": {"infected": 20}, "setting": "school", "transmission": 0.2},
        {"start": {"infected": 30}, "isolation": 0.4},
    ]
    model = epidemic(
        population=people,
        infectious=ef.Exponential(mean=1),
        introductions={"a": 8},
        interventions=control,
    )
    home, school = "(1 - 0.5 * between(t, 0.5, 2))", "(1 - 0.8 * step(80 - A - B))"
    free = "(1 - 0.4 * step(70 - A - B))"
    forces = {
        "A": f"({home} * (I + 0.5 * J) + 2 * {school} * I) * A / 40",
        "B": f"{home} * (0.75 * I + J) * B / 60",
    }
    steps = [(f"{s} -> {i}", f"{free} * {forces[s]}", True) for s, i in ("AI", "BJ")]
    steps += [(f"{s} -> Q", f"(1 - {free}) * {forces[s]}", True) for s in "AB"]
    reference = ef.Compartmental(
        infected=["I", "J", "Q"],
        compartments={"A": 32, "B": 60, "I": 8, "J": 0, "Q": 0},
        transitions=[
            {"change": change, "rate": rate, "new_infection": infects}
            for change, rate, infects in [*steps, *((f"{x} ->", x, False) for x in "IJQ")]
        ],
    )
    expected = ef.simulate(reference, RUNS, 2, TIMES)
    for pairing in (POOLED, PAIRED):
        runs = runs_on(model, pairing)[1]
        assert p_of_same_law(runs["final_size_by_group"][:, 1], 60 - expected["B"][:, -1]) > LEVEL
        assert p_of_same_law(runs["infected"][:, 0], expected.infected[:, 0]) > LEVEL


def test_outcomes_and_a_trigger_on_a_ward():
    wait = ef.Exponential(mean=0.5)
    outcomes = {
        "death": {"after": "ward", "chance": 0.3, "delay": wait},
        "ward": {"chance": 0.4, "delay": wait, "stay": ef.Exponential(mean=2), "capacity": 8},
    }
    control = {"start": {"in_ward": 6}, "end": {"in_ward": 5}, "repeat": True, "transmission": 0.4}
    model = markov_sir(N, 1, introductions=FIRST, outcomes=outcomes, interventions=[control])
    steps = [
        ("S -> I + P", f"{FORCE} * (1 - 0.6 * step(H - 6)) * S"),
        ("P ->", "1.2 * P"),
        ("H ->", "H / 2"),
    ]
    steps += [("P -> H + Q", "0.8 * P"), ("Q -> D", "0.6 * Q"), ("Q ->", "1.4 * Q")]
    expected = ef.simulate(written(steps, P=FIRST, H=0, Q=0, D=0), RUNS, 2, TIMES)
    runs = ef.simulate(model, RUNS, 1, TIMES)
    assert p_of_same_law(runs.final_size, expected.final_size) > LEVEL
    assert p_of_same_law(runs.in_ward[:, 0], expected["H"][:, 0]) > LEVEL
    assert p_of_same_law(runs.total_death, expected["D"][:, -1]) > LEVEL


@pytest.mark.parametrize("population", [{"size": 3000}, {"size": 3000, "degrees": 8}])
def test_a_run_follows_its_own_line_list(population):
    """With any periods: a delay, a length and the books of a ward, replayed from the cases."""
    ward = {"chance": 0.2, "delay": ef.Lognormal(mean=4, sd=2), "stay": 6, "capacity": 40}
    closure = {"start": {"infected": 200, "delay": 3}, "lasts": 4, "transmission": 0}
    fixed = {"start": 1, "lasts": 200, "transmission": 0.95}
    model = epidemic(
        population=population,
        r0=3,
        latent=2,
        infectious=ef.Weibull(mean=5, sd=2),
        introductions=20,
        outcomes={"ward": ward},
        interventions=[closure, fixed],
    )
    times = np.arange(0, 80.0)
    cases, run = ef.line_list(model, 1), ef.simulate(model, 1, 1, times).isel(run=0)
    start = cases.time[199] + 3
    assert run.triggered_at.item() == pytest.approx(start)
    assert not cases.time.between(start, start + 4).any()
    assert cases.time.between(start + 4, start + 5).any()
    assert (run.in_force.values[:, 0] == ((start <= times) & (times < start + 4))).all()
    assert run.time_restricted == pytest.approx(200)
    fine, admitted = np.arange(0, 150, 0.002), np.sort(cases.ward.dropna())
    occupied = admitted.searchsorted(fine, "right") - (admitted + 6).searchsorted(fine, "right")
    assert (run.in_ward == occupied[::500][:80]).all()
    assert (run.total_ward, run.peak_in_ward) == (admitted.size, occupied.max())
    assert run.ward_over_capacity == pytest.approx(0.002 * (occupied > 40).sum(), abs=0.05)


def test_blocks_stop_at_a_level_and_a_large_model_still_leaps():
    keys = {
        "importation": {"rate": 5, "end": 40},
        "vaccination": CAMPAIGN | {"action": "leaky", "start": 10, "end": 300},
        "interventions": [{"start": {"infected": 10**6}, "setting": "all", "transmission": 0}],
    }
    model = markov_sir(population={"size": 10**8, "immune": 0.1, "settings": {"all": 1}}, **keys)
    runs = ef.simulate(model, 3, 1)
    assert runs.engine == "leaping"
    assert (runs.final_size == 10**6).all()


def test_whole_generations_take_a_trigger():
    control = [{"start": {"infected": 30}, "transmission": 0}]
    cases = ef.line_list(
        epidemic(500, r0=3, generation_time=2, introductions=5, interventions=control), 1
    )
    assert cases.time.max() == cases.time[29]


def test_named_people_are_the_introductions():
    graph = {"edges": [["a", "b"], ["b", "c"], ["x", "y"]]}
    model = epidemic(population=graph, edge_rate=1, infectious=1, introductions=["c", "x"])
    assert set(ef.line_list(model, 1).query("generation == 0").person) == {"c", "x"}
    passes = 1 - np.exp(-1)
    assert p_of_mean(ef.simulate(model, 20_000, 1).final_size, 2 + 2 * passes + passes**2) > LEVEL


def test_imports_that_never_stop_need_an_end():
    model = flu(1000, r0=0, introductions=0, importation={"rate": 2})
    with pytest.raises(ef.InputError, match=r"until: .*never stops"):
        ef.simulate(model, 1)
    runs = ef.simulate(model, 4000, 1, times=[50])
    assert runs.censored.all()
    assert stats.binomtest(int(runs.final_size.sum()), 4_000_000, 1 - np.exp(-0.1)).pvalue > LEVEL


@pytest.mark.parametrize("pairing", [POOLED, PAIRED])
def test_a_trigger_that_flips_without_end_stops(pairing):
    control = {"start": {"infectious": 5}, "end": {"latent": 1000}, "repeat": True}
    with pytest.raises(ef.InputError, match=r"interventions\[1\]: the trigger flips without end"):
        runs_on(flu(500, introductions=20, interventions=[{}, control]), pairing, 2)


def test_until_only_cuts_a_run_short():
    control = [{"start": {"infected": 20}, "lasts": 5, "transmission": 0.2}]
    model = epidemic(
        200, r0=2, generation_time=ef.Gamma(mean=3, sd=1), introductions=3, interventions=control
    )
    whole, cut = ef.simulate(model, 300, 1, [12]), ef.simulate(model, 300, 1, until=12)
    assert (cut.final_size == whole.infected[:, 0]).all()
    assert (cut.censored == (whole.duration > 12)).all()
