import numpy as np
import pytest
from scipy import stats
from support.engines import CURVES, LEAKY, SKEWED, by_queue, untimed_models
from support.models import epidemic, flu
from support.statistics import LEVEL, p_of_counts, p_of_mean

import epifate as ef
from epifate.simulation.engines.cases import GHOST
from epifate.simulation.engines.engine import Request, new_stop_flag
from epifate.simulation.engines.queue import QueueEngine


def coupled_runs(model, runs, births):
    """Records alone: a table for each of thousands of runs would be slow."""
    engine, none = QueueEngine(model, with_ghosts=True), np.zeros(0, np.int64)
    for run in range(runs):
        yield engine.cases(Request(1, run, np.zeros(0), np.inf, none, new_stop_flag()), births)


def test_a_line_list_is_a_tree_of_infections_within_infectious_periods():
    groups = {"groups": {"a": 400, "b": 700}, "contacts": [[5, 3.5], [2, 1]]}
    model = untimed_models()["groups"].replace(population=groups, introductions=100)
    cases = ef.line_list(model, seed=1)
    later = cases.dropna(subset="infector")
    infectors = cases.loc[later.infector].set_index(later.index)
    assert len(later) == len(cases) - 100 > 200
    assert cases.time.is_monotonic_increasing
    assert later.time.between(infectors.onset, infectors.removal).all()
    assert (later.generation == infectors.generation + 1).all()
    assert cases.isolated.any()
    assert not infectors.isolated.any()
    run = by_queue(model, 1).isel(run=0)
    assert cases.groupby("group").size().tolist() == run.final_size_by_group.values.tolist()
    assert (cases.vaccinated.sum(), cases.removal.max()) == (
        run.final_size_vaccinated,
        run.duration,
    )
    assert ef.line_list(model, seed=1, until=5).equals(cases[cases.time <= 5])


def test_on_a_graph_infections_follow_edges_between_the_users_labels():
    ring = [(f"p{person}", f"p{(person + 1) % 30}") for person in range(30)]
    cases = ef.line_list(epidemic(population={"edges": ring}, edge_rate=50, infectious=9), seed=1)
    pairs = zip(cases.person[1:], cases.person[cases.infector[1:]], strict=True)
    assert set(map(frozenset, pairs)) <= set(map(frozenset, ring))
    assert (cases.person.nunique(), set(cases.degree)) == (30, {2})


def test_a_reed_frost_line_list_moves_in_generations():
    model = ef.ReedFrost(p=0.3, population={"size": 3000}, introductions=1)
    cases = ef.line_list(model, seed=1)
    assert (cases.time == cases.generation).all()
    assert stats.binomtest(int((cases.generation == 1).sum()), 2999, 0.3).pvalue > LEVEL


def test_contacts_follow_the_profile():
    model = epidemic(10**9, r0=1, infectious=4, profile=[0, 1, 0], introductions=50_000)
    cases = ef.line_list(model, seed=1, until=4)
    ages = cases.time[cases.generation == 1]
    assert stats.kstest(ages, stats.triang(0.5, scale=4).cdf).pvalue > LEVEL


def test_the_first_ghost_follows_the_birthday_law():
    model = epidemic(200, offspring=[0, 0, 1], generation_time=SKEWED, introductions=3)
    contacts = [records[:, GHOST].argmax() - 3 for records in coupled_runs(model, 20_000, 100)]
    shares = np.arange(3, 100) / 200
    assert p_of_counts(np.array(contacts), np.r_[1, np.cumprod(1 - shares)[:-1]] * shares) > LEVEL


def test_all_births_are_the_branching_process_and_the_others_the_epidemic():
    model = epidemic(12, r0=1.1, curves=CURVES, vaccination=LEAKY | {"coverage": 0.5})
    runs = list(coupled_runs(model, 20_000, 10_000))
    assert p_of_mean([len(records) for records in runs], 1 / (1 - 1.1 * 0.7)) > LEVEL
    real = [np.sum(records[:, GHOST] == 0) for records in runs]
    assert (
        stats.ttest_ind(real, ef.sample_final_size(model, 10**6, 2), equal_var=False).pvalue > LEVEL
    )


def test_ghosts_beget_ghosts():
    births = ef.couple(flu(50, introductions=5), 500, seed=1)
    later = births.dropna(subset="infector")
    assert len(births) == 500
    assert later.ghost[births.ghost[later.infector].to_numpy()].all()
    assert 5 < (~births.ghost).sum() <= 50


def test_what_has_no_line_list_says_why():
    counts = ef.Compartmental(compartments={"X": 5}, transitions=[{"change": "X ->", "rate": "X"}])
    with pytest.raises(ef.NoAnswer, match="who infects whom"):
        ef.line_list(counts)
    with pytest.raises(ef.NoAnswer, match="has a network"):
        ef.couple(flu(population={"size": 50, "degrees": 5}), 10)
    with pytest.raises(ef.InputError, match="or give `until`"):
        ef.line_list(flu(10**9))
