import itertools

import numpy as np
import pytest
import xarray as xr
from support.engines import (
    GROUPS,
    LEAKY,
    TIMED,
    assert_like_the_reference,
    assert_same_laws,
    by_queue,
    on_engine,
    untimed_models,
)
from support.models import epidemic, flu, markov_sir
from support.references import master_equation, summaries_of
from support.statistics import LEVEL, p_of_counts, p_of_mean

import epifate as ef
from epifate.simulation.engines.leaping.epidemic import leaping_engine
from epifate.simulation.engines.queue import QueueEngine

MODELS = untimed_models()


def test_flu_has_the_exact_final_size():
    sizes = by_queue(flu(100), 40_000).final_size.values
    assert p_of_counts(sizes, ef.final_size_pmf(flu(100))) > LEVEL
    assert p_of_mean(sizes, 51.750188982736) > LEVEL


def test_the_state_in_time_solves_the_master_equation():
    size, cut = 12, {"start": 2, "end": 5, "transmission": 0.4}
    model = markov_sir(size, period=3, r0=2.5, introductions=2, interventions=[cut])
    runs = by_queue(model, 200_000, times=[1.5, 6])
    states = list(itertools.product(range(size + 1), repeat=2))

    def moves(state, factor):
        susceptible, infectious = state
        if susceptible + infectious <= size:
            yield (
                (susceptible - 1, infectious + 1),
                factor * 2.5 / 3 * susceptible * infectious / size,
            )
            yield (susceptible, infectious - 1), infectious / 3

    for at, periods in enumerate([[(1.5, 1)], [(2, 1), (3, 0.4), (1, 1)]]):
        law = master_equation(states, moves, {(size - 2, 2): 1}, periods)
        now = runs.isel(time=at)
        assert p_of_counts((now.susceptible * (size + 1) + now.infectious).values, law) > LEVEL
        over = sum(law[index] for index, state in enumerate(states) if state[1] == 0)
        assert p_of_mean(runs.duration <= now.time, over) > LEVEL


@pytest.mark.parametrize("name", MODELS)
def test_every_course_under_timed_control_is_like_the_reference(name):
    timed = [each | {"transmission": 0.9} for each in TIMED[1:]] + TIMED[:1]
    model = MODELS[name].replace(interventions=timed if name == "offspring" else TIMED)
    assert_like_the_reference(by_queue(model, 30_000, times=[4.5]), model)


def test_leaping_and_the_queue_agree_on_groups_under_control():
    groups = GROUPS | {"groups": {"a": 400, "b": 700}}
    model = flu(population=groups, r0=4, introductions=5, vaccination=LEAKY, interventions=TIMED)
    leapt = on_engine(leaping_engine, model, 4000, 2, times=[30])
    assert leapt.attrs["engine"] == "leaping"
    assert_same_laws(summaries_of(leapt), summaries_of(by_queue(model, 4000, times=[30])))


def test_a_contact_cut_acts_once():
    cut = epidemic(40, r0=2.5, generation_time=3, interventions=[{"transmission": 0.8}])
    pmf = ef.final_size_pmf(epidemic(40, r0=2, generation_time=3))
    assert p_of_counts(by_queue(cut, 50_000).final_size.values, pmf) > LEVEL


def test_a_calendar_that_overflows_changes_no_run(monkeypatch):
    model, options = flu(30_000, r0=4), {"times": [10, 30], "fractions": [0.1]}
    roomy = by_queue(model, 6, **options)
    monkeypatch.setattr(QueueEngine, "waiting", lambda *_: 1)
    xr.testing.assert_identical(by_queue(model, 6, **options), roomy)


def test_eight_billion_people_can_be_followed_for_a_while():
    model = epidemic(8 * 10**9, r0=2, generation_time=ef.Exponential(mean=1))
    runs = ef.simulate(model, 20_000, 1, times=[3], until=3)
    # The mean births of this branching process by t are 2 exp(t) - 1.
    assert p_of_mean(runs.infected[:, 0], 2 * np.exp(3) - 1) > LEVEL
