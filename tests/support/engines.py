"""Running a model on a named engine, and the models on which engines are compared."""

from functools import partial
from unittest import mock

import epifate as ef
from epifate.simulation.engines.queue import QueueEngine
from epifate.simulation.running import experiment
from support.models import epidemic
from support.references import PlainSimulation, summaries_of
from support.statistics import LEVEL, p_of_same_law

GROUPS = {"groups": {"a": 8, "b": 14}, "contacts": [[5, 3.5], [2, 1]], "infectivity": {"b": 2}}
DEGREES = {"size": 11, "degrees": [0.1, 0.2, 0.2, 0.3, 0, 0.2]}
LEAKY = {"coverage": 0.5, "efficacy": 0.6, "action": "leaky"}
ALL_OR_NOTHING = LEAKY | {"action": "all-or-nothing"}
ALWAYS = [{"transmission": 0.8, "isolation": 0.15}]
TIMED = [
    {"start": 1, "end": 4, "transmission": 0.3},
    {"start": 3, "end": 6, "transmission": 1.8, "isolation": 0.4},
    {"end": 0.5, "isolation": 0.2},
]
CURVES = ef.InfectivityCurves(
    ages=[0, 1, 2, 2, 5], rates=[[0, 0, 3, 1, 0], [2, 1, 0, 0, 0]], weights=[2, 1]
)
SKEWED = ef.Lognormal(mean=3, sd=2)


def untimed_models(size=20):
    return {
        "profile": epidemic(size, r0=2.5, latent=1, infectious=SKEWED, profile=[0, 1, 0.2]),
        "dispersion": epidemic(
            size, r0=3, infectious=ef.Gamma(mean=3, shape=2.5), dispersion=0.7, introductions=2
        ),
        "curves": epidemic(size, r0=3, curves=CURVES, dispersion=2, vaccination=ALL_OR_NOTHING),
        "offspring": epidemic(
            size,
            offspring=[0.2, 0, 0.1, 0, 0, 0.7],
            generation_time=SKEWED,
            vaccination=LEAKY,
            interventions=ALWAYS,
        ),
        "groups": epidemic(
            population=GROUPS,
            r0=3.5,
            infectious=ef.Gamma(mean=2, shape=1.5),
            by_group={"b": {"infectious": 4, "latent": SKEWED}},
            vaccination=LEAKY | {"coverage": {"a": 1, "b": 0.3}},
            interventions=ALWAYS,
            introductions=2,
        ),
        "pairs": epidemic(
            population=GROUPS,
            r0=2,
            generation_time=1,
            by_pair={("a", "b"): SKEWED},
            dispersion=1.5,
            introductions={"a": 1, "b": 1},
        ),
    }


def on_engine(engine, model, runs, seed=1, **options):
    """`simulate`, on `engine(model)` even where another is cheaper."""
    with mock.patch.object(experiment, "full_engine", lambda model, _: engine(model)):
        return ef.simulate(model, runs, seed, **options)


by_queue = partial(on_engine, QueueEngine)


def assert_same_laws(first, second):
    for name in first.keys() & second.keys():
        if first[name].any() or second[name].any():
            assert p_of_same_law(first[name], second[name]) > LEVEL, name


def assert_like_the_reference(runs, model, plain_runs=2000):
    plain = PlainSimulation(model, seed=2).summaries(plain_runs, runs.time.item())
    assert_same_laws(summaries_of(runs), plain)
