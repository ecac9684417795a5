"""A model cannot change, every copy is checked afresh, and pydantic's own calls tell the truth."""

import copy
import dataclasses
import json
import pickle
from collections.abc import Mapping

import numpy as np
import pydantic
import pytest
from random_models import random_model
from support.commands import EXAMPLES
from support.compartmental import sir
from support.engines import GROUPS, untimed_models
from support.models import flu, markov_sir

import epifate as ef
from epifate.caveats import attempt
from epifate.laws.spec import Spec

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MODELS = {
    **{path.stem: ef.load(path) for path in EXAMPLES.iterdir() if path.suffix == ".toml"},
    **untimed_models(),
    **{f"random {seed}": random_model(seed) for seed in range(40)},
    **{f"planned {seed}": random_model(seed, planned=True) for seed in range(8)},
}
DESCRIPTIONS = [
    value
    for value in (getattr(ef, name) for name in ef.__all__)
    if isinstance(value, type) and issubclass(value, Spec)
]


def changeable(value, place="model"):
    """The places within `value` at which something could be written."""
    if isinstance(value, np.ndarray):
        return [place] * value.flags.writeable
    if type(value) in (dict, list, set):
        return [place]
    if isinstance(value, Mapping | tuple):
        parts = value.items() if isinstance(value, Mapping) else enumerate(value)
    elif isinstance(value, Spec) or dataclasses.is_dataclass(value):
        parts = getattr(value, "__dict__", {}).items()
    else:
        return []
    public = [(key, part) for key, part in parts if not str(key).startswith("_")]
    return [found for key, part in public for found in changeable(part, f"{place}.{key}")]


def test_a_copy_with_another_value_gives_the_other_answer():
    model = markov_sir()
    assert (ef.r0(model), ef.p_major(model)) == pytest.approx((2, 1 / 2))
    changed = model.model_copy(update={"disease": model.disease.model_copy(update={"r0": 4})})
    assert (ef.r0(changed), ef.p_major(changed)) == pytest.approx((4, 3 / 4))
    typed = sir()
    assert ef.r0(typed) == pytest.approx(2)
    changed = typed.model_copy(update={"parameters": typed.parameters | {"beta": 0.8}}, deep=True)
    assert ef.r0(changed) == pytest.approx(4)


@pytest.mark.parametrize("update", [{"r0": -1}, {"r00": 2}, {"generation_time": 3}])
def test_a_copy_is_checked_afresh(update):
    with pytest.raises(ef.InputError):
        flu().disease.model_copy(update=update)


def test_nothing_in_a_model_can_be_set():
    coverage = {"a": 0.1}
    model = flu(population=GROUPS, vaccination={"coverage": coverage})
    coverage["a"] = 0.5
    with pytest.raises(TypeError, match="replace"):
        model.vaccination.coverage["a"] = 0.9
    with pytest.raises(TypeError, match="replace"):
        sir().parameters.update(beta=1)
    with pytest.raises(pydantic.ValidationError, match="frozen"):
        model.disease.r0 = 4
    with pytest.raises(AttributeError, match="cannot be set"):
        model.mixing = None
    assert model.vaccination.coverage == {"a": 0.1}


@pytest.mark.parametrize("name", MODELS)
def test_a_model_and_its_copies_are_frozen_all_the_way_down(name):
    model = MODELS[name]
    for each in (model, copy.copy(model), copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        # A question fills the model with what it derives from its keys.
        attempt(ef.r0, each)
        assert each == model
        assert changeable(each) == []


@pytest.mark.parametrize("name", MODELS)
def test_a_dump_builds_the_same_model(name):
    model = MODELS[name]
    assert type(model).model_validate(model.model_dump()) == model


def test_a_dump_keeps_the_name_of_a_law():
    periods = {"latent": ef.Weibull(mean=3, sd=1), "infectious": ef.Lognormal(mean=3, sd=1)}
    model = flu(population={"size": 100, "degrees": ef.Poisson(mean=6)}, **periods)
    for dump in (model.model_dump(), json.loads(model.model_dump_json())):
        assert dump["disease"]["latent"] == {"law": "weibull", "mean": 3, "sd": 1}
        assert dump["disease"]["infectious"]["law"] == "lognormal"
        assert dump["population"]["degrees"]["law"] == "poisson"
    assert ef.Gamma(mean=3, sd=1).model_dump()["law"] == "gamma"


@pytest.mark.parametrize("mode", ["validation", "serialization"])
@pytest.mark.parametrize("description", DESCRIPTIONS)
def test_every_description_has_a_json_schema(description, mode):
    schema = description.model_json_schema(mode=mode)
    assert set(description.model_fields) <= set(schema["properties"])
    assert json.loads(json.dumps(schema, allow_nan=False))["title"] == description.__name__
