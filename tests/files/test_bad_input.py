"""Any scenario and any option gives a model or an `InputError`, and limits refuse at once."""

import subprocess
import sys
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from random_models import random_model
from support.commands import EXAMPLES

import epifate as ef
from epifate.cli.shared import overrides, parse_duration
from epifate.files.scenario import build, parse
from epifate.laws.duration import Duration
from epifate.models.model import Model
from epifate.models.overrides import overridden
from epifate.models.provenance import scenario_keys

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

WORDS = ["law", "mean", "sd", "gamma", "poisson", "a", "b", "size", "leaky", "N", "I", ""]
leaves = st.one_of(
    st.booleans(),
    st.integers(),
    st.floats(),
    st.dates(),
    st.text(max_size=5),
    st.sampled_from(WORDS),
    st.sampled_from([0, 1, -1, 0.5, 1e-300, 1e300, 10**30]),
)
values = st.recursive(
    leaves,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=3)
    ),
    max_leaves=5,
)


def paths(keys, prefix=()):
    for key, value in keys.items() if isinstance(keys, dict) else enumerate(keys[:2]):
        yield ".".join(map(str, (*prefix, key)))
        if isinstance(value, dict | list):
            yield from paths(value, (*prefix, key))


OTHER_KEYS = [
    "disease.curves",
    "disease.by_pair",
    "disease.offspring",
    "population.edges",
    "population.degrees",
    "population.weight",
    "observed",
    "observed.time",
    "observed.file",
    "observed.series",
    "name",
    "time_unit",
]


@settings(max_examples=500)
@given(st.integers(0, 200), st.data())
def test_any_value_at_any_key(seed, data):
    keys = scenario_keys(random_model(seed, planned=seed % 3 == 0))
    key = data.draw(st.sampled_from([*paths(keys), *OTHER_KEYS]))
    with suppress(ef.InputError):
        assert isinstance(build(overridden(keys, {key: data.draw(st.none() | values)})), Model)


@settings(max_examples=300)
@given(st.sampled_from(["flu", "eyam", "vaccination", "measles"]), st.data())
def test_any_damage_to_the_text(name, data):
    text = (EXAMPLES / f"{name}.toml").read_text(encoding="utf-8")
    start = data.draw(st.integers(0, len(text)))
    patch, length = (
        data.draw(st.text('[]{}=,."\n-e019_#\\é', max_size=4)),
        data.draw(st.integers(0, 30)),
    )
    with suppress(ef.InputError):
        assert isinstance(build(parse(text[:start] + patch + text[start + length :])), Model)


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from([*WORDS, *'=.,:[]{}"-', "0", "5", "1e999", "nan", "disease", "\0"]),
        max_size=9,
    ).map("".join)
)
def test_any_option(text):
    with suppress(ef.InputError):
        assert isinstance(parse_duration(text, "--generation-time"), Duration)
    with suppress(ef.InputError):
        assert isinstance(ef.load(EXAMPLES / "flu.toml", overrides([text])), Model)


PAST_THE_LIMITS = r"""
import resource, sys
from pathlib import Path
import epifate as ef

resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
flu, path = ef.load(sys.argv[1]), Path(sys.argv[2])

def load(text):
    path.write_text(text)
    ef.load(path)

many = [{"change": "I ->", "rate": "I"}] * 2001
for words, attempt in {
    "larger than 5 MB": lambda: load("#" * 6 * 2**20),
    "20 deep": lambda: load("a = " + "[" * 10**6),
    "than 20": lambda: load("a" + ".a" * 10**6 + " = 1"),
    "at most 500": lambda: ef.Population(groups=dict.fromkeys(map(str, range(501)), 1)),
    "1 to 2,000": lambda: ef.Compartmental(compartments={"I": 1}, transitions=many),
    "100,000,000,000": lambda: ef.Population(size=10**12),
    "runs": lambda: ef.simulate(flu, 10**6, times=range(10**4)),
    "upto": lambda: ef.outbreak_size_pmf(flu, 10**9),
}.items():
    try:
        attempt()
    except ef.InputError as error:
        assert words in str(error), error
    else:
        sys.exit(f"not refused: {words}")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
def test_input_past_each_limit_is_refused_under_a_memory_cap(tmp_path):
    command = [sys.executable, "-c", PAST_THE_LIMITS, EXAMPLES / "flu.toml", tmp_path / "a.toml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
