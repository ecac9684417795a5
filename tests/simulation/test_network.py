import itertools
import math

import numpy as np
import pytest
import xarray as xr
from support.engines import (
    ALL_OR_NOTHING,
    CURVES,
    DEGREES,
    LEAKY,
    SKEWED,
    TIMED,
    assert_like_the_reference,
)
from support.models import epidemic
from support.references import master_equation
from support.statistics import LEVEL, p_of_counts, p_of_mean

import epifate as ef
from epifate.simulation.engines.network import NetworkEngine

EDGES = [(0, 1, 1.0), (1, 2, 2.0), (0, 2, 0.5), (2, 3, 1.0), (3, 4, 3.0)]
GRAPH = {"edges": [*EDGES, (4, 5, 1.0), (5, 0, 2.0), (5, 6, 1.0), (6, 2, 0.7)], "size": 8}
DISEASES = {
    "profile": {
        "edge_rate": 0.8,
        "latent": ef.Uniform(low=0, high=2),
        "infectious": SKEWED,
        "profile": [0, 1, 0.2],
        "vaccination": LEAKY,
    },
    "curves": {"edge_rate": 0.7, "curves": CURVES, "vaccination": ALL_OR_NOTHING},
    "by degree": {
        "edge_rate": lambda own, other: 0.2 * own / other,
        "infectious": lambda degree: ef.Gamma(mean=8 / degree, shape=2),
        "introductions": 2,
    },
    "endless": {"edge_rate": 0.3, "latent": 0.5, "infectious": math.inf},
}


def poisson_network(size, **keys):
    population = {"size": size, "degrees": ef.Poisson(mean=5)}
    return epidemic(
        population=population, edge_rate=0.15, infectious=ef.Exponential(mean=5), **keys
    )


def test_a_weighted_graph_solves_the_master_equation():
    model = epidemic(
        population={"edges": EDGES},
        edge_rate=0.4,
        infectious=ef.Exponential(mean=3),
        interventions=[{"start": 1, "end": 2, "transmission": 0.3}],
    )
    states = ["".join(state) for state in itertools.product("SIR", repeat=5)]

    def moves(state, factor):
        for one, other, weight in EDGES:
            for source, target in ((one, other), (other, one)):
                if state[source] + state[target] == "IS":
                    yield state[:target] + "I" + state[target + 1 :], 0.4 * weight * factor
        for person in range(5):
            yield state[:person] + "R" + state[person + 1 :], (state[person] == "I") / 3

    start = {"S" * person + "I" + "S" * (4 - person): 0.2 for person in range(5)}
    law = master_equation(states, moves, start, [(1, 1), (1, 0.3), (1, 1)])
    pmf = np.bincount([6 * state.count("S") + state.count("I") for state in states], law)
    runs = ef.simulate(model, 400_000, 1, times=[3]).isel(time=0)
    assert p_of_counts((6 * runs.susceptible + runs.infectious).values, pmf) > LEVEL


@pytest.mark.parametrize("population", [GRAPH, DEGREES], ids=["given", "drawn"])
@pytest.mark.parametrize("name", DISEASES)
def test_every_course_under_timed_control_is_like_the_reference(name, population):
    model = epidemic(population=population, interventions=TIMED, **DISEASES[name])
    runs = ef.simulate(model, 30_000, 1, times=[4.5])
    assert_like_the_reference(runs, model, 600 if name == "endless" else 2000)


def test_a_configuration_graph_has_the_limits_of_theory():
    runs = ef.simulate(poisson_network(10_000), 400, 1)
    assert p_of_mean(runs.major, 0.65097895904) > LEVEL
    assert p_of_mean(runs.final_size[runs.major] / 10_000, 0.83175450387) > LEVEL


def test_a_minor_outbreak_among_a_hundred_million_is_a_branching_process():
    model = poisson_network(10**8, interventions=[{"transmission": 0.2}])
    assert p_of_mean(ef.sample_final_size(model, 30_000, 1), 1 / (1 - 5 * 0.03 / 0.23)) > LEVEL


def test_exactly_the_covered_share_is_vaccinated():
    complete = {"edges": list(itertools.combinations(range(10), 2))}
    model = epidemic(population=complete, edge_rate=1, infectious=math.inf, vaccination=LEAKY)
    assert (ef.simulate(model, 200, 1).final_size_vaccinated == 5).all()


def test_an_endless_period_ends_when_transmission_does():
    stopped = [{"start": 2, "transmission": 0}]
    model = epidemic(population=DEGREES, edge_rate=1, infectious=math.inf, interventions=stopped)
    runs = ef.simulate(model, 2000, 1)
    assert 1.9 < runs.duration.max() < 2
    assert not runs.censored.any()


def test_a_calendar_that_overflows_changes_no_run(monkeypatch):
    model = poisson_network(40_000, vaccination=LEAKY)
    roomy = ef.simulate(model, 6, 1, times=[10, 30])
    monkeypatch.setattr(NetworkEngine, "waiting", lambda *_: 1)
    xr.testing.assert_identical(ef.simulate(model, 6, 1, times=[10, 30]), roomy)
