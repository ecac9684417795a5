import _thread
import math
import signal
import threading

import numpy as np
import pytest
import xarray as xr
from support.engines import DEGREES, LEAKY, SKEWED, TIMED, untimed_models
from support.models import AGE_GROUPS, epidemic, flu, markov_sir

import epifate as ef
from epifate.simulation.ensemble import run_seconds
from epifate.simulation.running.experiment import Experiment

DECAY = ef.Compartmental(compartments={"X": 50}, transitions=[{"change": "X ->", "rate": "X / 5"}])
MODELS = {
    "event queue": untimed_models()["groups"].replace(interventions=TIMED),
    "leaping": markov_sir(20_000),
    "generations": ef.ReedFrost(r0=2, population={"size": 10**9}),
    "network": epidemic(population=DEGREES, edge_rate=1, infectious=SKEWED, vaccination=LEAKY),
}
each_engine = pytest.mark.parametrize("engine", MODELS)


@each_engine
def test_a_run_depends_on_the_seed_and_its_number_alone(engine):
    options = {"times": [0, 3, 40], "fractions": [0.5, 0.1]}
    runs = ef.simulate(MODELS[engine], 300, 7, workers=1, **options)
    assert runs.attrs["engine"] == engine
    xr.testing.assert_identical(runs, ef.simulate(MODELS[engine], 300, 7, workers=5, **options))
    fewer = ef.simulate(MODELS[engine], 40, 7)
    xr.testing.assert_identical(runs[list(fewer)].isel(run=slice(40)), fewer)
    assert (ef.simulate(MODELS[engine], 40, 8).duration != fewer.duration).any()


@each_engine
def test_the_outputs_agree_with_one_another(engine):
    model, times = MODELS[engine], [0, 1, 2.5, 6, 30, 45, 1e4]
    runs = ef.simulate(model, 300, 1, times=times, fractions=[0.5, 0.25])
    assert (sum(runs[name] for name in model.variables[1:]) == model.size).all()
    assert all((runs[name] >= 0).all() for name in model.variables)
    assert (runs.infected[:, -1] == runs.final_size).all()
    assert (runs.removed[:, -1] == runs.final_size).all()
    assert (
        (runs.time_to_reach <= runs.time) == (runs.infected >= runs.fraction * model.size)
    ).all()
    assert (runs.major == (runs.final_size >= ef.major_threshold(model))).all()
    if "group" in runs.dims:
        assert (runs.infected_by_group.sum("group") == runs.infected).all()
        assert (runs.infected_by_group[:, -1] == runs.final_size_by_group).all()


@each_engine
def test_until_cuts_the_same_runs_short(engine):
    whole, cut = (ef.simulate(MODELS[engine], 500, 1, [5], until) for until in (None, 5))
    assert (cut.final_size == whole.infected[:, 0]).all()
    assert (cut.censored == (whole.duration > 5)).all()
    assert (cut.duration == np.minimum(whole.duration, 5)).all()
    assert 0 < cut.censored.mean() < 1


def test_a_fresh_seed_is_recorded():
    runs = ef.simulate(flu(50), 20)
    xr.testing.assert_identical(runs, ef.simulate(flu(50), 20, runs.attrs["seed"]))
    assert runs.attrs["seed"] != ef.simulate(flu(50), 1).attrs["seed"]


def test_a_model_without_infection_has_no_final_size():
    assert set(ef.simulate(DECAY, 3, 1, times=[0, 1])) == {"X", "duration", "censored"}
    with pytest.raises(ef.NoAnswer, match="no `infected`"):
        ef.sample_final_size(DECAY)


@pytest.mark.parametrize("keys", [{"introductions": 1}, {"r0": 0}, {"r0": 10_000}])
def test_the_smallest_populations(keys):
    for size in (1, 2):
        model = flu(size, infectious=SKEWED, **keys)
        for sizes in (ef.simulate(model, 50, 1).final_size, ef.sample_final_size(model, 50, 1)):
            assert set(np.asarray(sizes)) <= {1, size if keys.get("r0", 2) else 1}


def test_an_empty_group_stays_empty():
    groups = AGE_GROUPS | {"groups": {"children": 0, "adults": 50}}
    runs = ef.simulate(flu(population=groups, infectious=SKEWED), 200, 1)
    assert runs.final_size_by_group.max("run").values.tolist()[0] == 0 < runs.major.sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 0}, "runs: found 0"),
        ({"seed": -1}, "seed: found -1"),
        ({"seed": 1.5}, "seed: found 1.5"),
        ({"times": [2, 1]}, "times: found"),
        ({"times": [math.nan]}, r"times\[0\]"),
        ({"times": [5], "until": 4}, "none past `until`"),
        ({"until": math.nan}, "until: found nan"),
        ({"fractions": [0]}, r"fractions\[0\]"),
        ({"workers": 0}, "workers: found 0"),
        ({"runs": 10**7, "times": range(1000)}, "stream them to a file"),
        ({"model": flu(10**8, infectious=SKEWED), "runs": 10**7}, "days of work"),
        ({"model": flu(8 * 10**9, infectious=SKEWED)}, "one run needs about"),
        ({"model": "flu.toml"}, "epifate.load"),
        ({"model": DECAY, "times": [1], "fractions": [0.5]}, "no `infected`"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(ef.InputError, match=message):
        ef.simulate(**({"model": flu(100)} | options))


def test_the_cost_is_endless_only_where_a_run_is_refused():
    huge = flu(8 * 10**9, infectious=SKEWED)
    assert run_seconds(huge) == math.inf
    assert run_seconds(huge, until=30) < run_seconds(flu(10**6, infectious=SKEWED)) < 1
    assert run_seconds(flu(8 * 10**9, r0=0.8, infectious=SKEWED)) < 1e-4


@pytest.mark.parametrize(
    "model",
    [
        flu(10**8, infectious=SKEWED, introductions=50),
        flu(10**11, introductions=50),
        flu(population={"size": 10**8, "degrees": 5}, introductions=50),
    ],
    ids=["event queue", "leaping", "network"],
)
def test_ctrl_c_stops_a_run_midway(model, monkeypatch, request):
    # A shell's background job starts with this signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    Experiment.of(model, 1, 1).compile()
    batches, fill = [], Experiment.batch

    def interrupted(experiment, runs, stop):
        threading.Timer(0.05, _thread.interrupt_main).start()
        batches.append(fill(experiment, runs, stop))

    monkeypatch.setattr(Experiment, "batch", interrupted)
    with pytest.raises(KeyboardInterrupt):
        ef.simulate(model, 1, 1)
    assert batches[0].final_size[0] < model.size / 2
