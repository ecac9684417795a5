import numpy as np
import pytest
from scipy import stats
from support.engines import (
    GROUPS,
    LEAKY,
    TIMED,
    assert_same_laws,
    by_queue,
    untimed_models,
)
from support.models import epidemic, flu
from support.references import summaries_of
from support.statistics import LEVEL, p_of_counts, p_of_mean

import epifate as ef
from epifate.simulation.ensemble import run_seconds
from epifate.simulation.final_sizes import final_sizes
from epifate.simulation.random.occupancy import occupied
from epifate.simulation.random.streams import new_stream, start_stream

MODELS = untimed_models()


def occupancies(balls, boxes, draws):
    stream = new_stream()
    start_stream(stream, 1, 0, 0)
    return np.array([occupied(stream, balls, boxes) for _ in range(draws)])


@pytest.mark.parametrize(("balls", "boxes"), [(30, 20), (60, 1000), (400, 300), (900, 150)])
def test_occupancy_has_its_exact_law(balls, boxes):
    pmf, held = np.eye(boxes + 1)[0], np.arange(boxes + 1) / boxes
    for _ in range(balls):
        pmf = pmf * held + np.roll(pmf * (1 - held), 1)
    assert p_of_counts(occupancies(balls, boxes, 50_000), pmf) > LEVEL


def test_occupancy_of_billions_has_its_mean_and_variance():
    boxes = 8 * 10**9
    mean = -boxes * np.expm1(boxes * np.log1p(-1 / boxes))
    scores = (occupancies(boxes, boxes, 20_000) - mean) / np.sqrt(boxes * (1 - 2 / np.e) / np.e)
    assert stats.kstest(scores, "norm").pvalue > LEVEL


@pytest.mark.parametrize(
    "model",
    [
        flu(100),
        flu(60, infectious=ef.Weibull(mean=5, sd=4), introductions=3),
        epidemic(300, offspring=[0.1, 0.2, 0.3, 0.4], generation_time=2),
        ef.ReedFrost(p=0.2, population={"size": 10}),
    ],
    ids=["gamma", "case by case", "offspring", "reed-frost"],
)
def test_sizes_follow_the_exact_pmf(model):
    assert p_of_counts(ef.sample_final_size(model, 100_000, 1), ef.final_size_pmf(model)) > LEVEL


@pytest.mark.parametrize("name", MODELS)
def test_sizes_are_those_of_the_event_queue(name):
    drawn, whole = final_sizes(MODELS[name], 60_000, 2), by_queue(MODELS[name], 60_000)
    assert drawn.attrs["engine"] == "generations"
    sizes = [key for key in drawn if key.startswith("final_size")]
    first, second = (
        {k: r[k].values.reshape(60_000, -1)[:, 0] for k in sizes} for r in (drawn, whole)
    )
    assert_same_laws(first, second)


def test_a_constant_generation_time_gives_whole_runs_under_timed_control():
    model = epidemic(
        population=GROUPS, r0=4, generation_time=1.5, vaccination=LEAKY, interventions=TIMED
    )
    runs = ef.simulate(model, 60_000, 2, times=[4.5])
    assert runs.attrs["engine"] == "generations"
    assert_same_laws(summaries_of(runs), summaries_of(by_queue(model, 60_000, times=[4.5])))


def test_reed_frost_cases_are_infectious_for_one_step():
    certain = ef.ReedFrost(p=1, population={"size": 50}, introductions=2)
    runs = ef.simulate(certain, 1, 1, times=[0, 0.5, 1, 2]).isel(run=0)
    assert runs.infectious.values.tolist() == [2, 2, 48, 0]
    assert runs.removed.values.tolist() == [0, 0, 2, 50]
    assert runs.duration == 1


def test_the_second_generation_of_reed_frost_is_binomial():
    runs = final_sizes(ef.ReedFrost(p=0.1, population={"size": 13}, introductions=3), 100_000, 1)
    pmf = stats.binom(10, 1 - 0.9**3).pmf(range(11))
    assert p_of_counts(runs.second_generation.values, pmf) > LEVEL
    assert ((runs.generations == 1) == (runs.second_generation == 0)).all()
    assert (runs.generations <= runs.final_size - 2).all()


def test_eight_billion_people_follow_the_normal_limit():
    runs = final_sizes(flu(8 * 10**9), 20_000, 1)
    scores = (runs.final_size[runs.major] - 8e9 * 0.79681213002002) / (764.14 * np.sqrt(8000))
    assert stats.kstest(scores, "norm").pvalue > LEVEL
    assert p_of_mean(runs.major, 0.6694672712193567) > LEVEL
    assert run_seconds(flu(8 * 10**9), sizes_only=True) < 10 * run_seconds(
        flu(1000), sizes_only=True
    )


def test_timed_control_takes_whole_runs():
    model = flu(200, interventions=TIMED)
    assert (ef.sample_final_size(model, 50, 1) == ef.simulate(model, 50, 1).final_size).all()
    assert "generations" not in final_sizes(model, 5, 1)
