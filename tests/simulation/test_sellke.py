import numpy as np
import pytest
from support.engines import ALL_OR_NOTHING, LEAKY, TIMED, untimed_models
from support.models import epidemic, flu
from support.statistics import LEVEL, p_of_counts, p_of_same_law

import epifate as ef
from epifate.simulation.sellke import sellke_thresholds

MODELS = untimed_models()


def test_each_row_follows_its_exact_pmf():
    models = [flu(40), flu(40, r0=1.2), ef.ReedFrost(p=0.08, population={"size": 40})]
    for model, sizes in zip(models, ef.paired_final_sizes(models, 60_000, 1), strict=True):
        assert p_of_counts(sizes, ef.final_size_pmf(model)) > LEVEL


@pytest.mark.parametrize("name", ["dispersion", "curves", "groups", "pairs"])
def test_sizes_are_those_drawn_by_generations(name):
    (sizes,) = ef.paired_final_sizes([MODELS[name]], 60_000, 1)
    assert p_of_same_law(sizes, ef.sample_final_size(MODELS[name], 60_000, 2)) > LEVEL


@pytest.mark.parametrize("vaccine", [LEAKY, ALL_OR_NOTHING], ids=["leaky", "all-or-nothing"])
def test_more_control_never_gives_a_larger_outbreak(vaccine):
    steps = [
        {"vaccination": None, "interventions": ()},
        {"interventions": [{"transmission": 0.9}]},
        {"vaccination": vaccine | {"coverage": 0.2}},
        {"vaccination": vaccine},
        {"vaccination": vaccine | {"efficacy": 0.8}},
        {"interventions": [{"transmission": 0.9, "isolation": 0.2}]},
        {"vaccination": {"coverage": 0.5}},
    ]
    models = [MODELS["groups"]]
    for step in steps:
        models.append(models[-1].replace(**step))
    sizes = ef.paired_final_sizes(models[1:], 5000, 1, workers=3)
    averted = -np.diff(sizes, axis=0)
    assert averted.min() == 0 < averted.max(axis=1).min()
    assert (sizes[:, :100] == ef.paired_final_sizes(models[1:], 100, 1, workers=1)).all()


def test_the_staircase_is_the_first_paired_run():
    for seed in range(20):
        people = sellke_thresholds(flu(30, introductions=2), seed)
        assert people.infected.sum() + 2 == ef.paired_final_sizes(
            [flu(30, introductions=2)], 1, seed
        )


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (flu(20, interventions=TIMED), "timed"),
        (flu(population={"size": 20, "degrees": 5}), "network"),
        (epidemic(20, offspring=[0.5, 0.5], generation_time=1), "offspring"),
    ],
)
def test_pairing_declines(model, reason):
    with pytest.raises(ef.NoAnswer, match=reason):
        ef.paired_final_sizes([flu(20), model])


def test_pairing_needs_the_same_people():
    with pytest.raises(ef.InputError, match=r"models\[1\].*wanted those of the first"):
        ef.paired_final_sizes([flu(20), flu(21)])
