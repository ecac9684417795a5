import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support.models import flu

import epifate as ef
from epifate.cli.new import examples
from epifate.files import scenario
from epifate.files.assignments import parse_assignment
from epifate.files.output import replacing
from epifate.models.overrides import overridden

TEXT = """name = "Grippe à Genève"
[disease]
r0 = 2
infectious = { law = "gamma", mean = 5, shape = 3 }
[population]
size = 1e3
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "flu.toml").write_text(TEXT, encoding="utf-8")
    return tmp_path / "flu.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_scenario_loads_however_an_editor_saved_it(path, encoding, line_end):
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert ef.load(path) == flu(1000, latent=None, name="Grippe à Genève")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("r0 = 2", "R0 = 2", "disease.R0: unknown key. Did you mean 'r0'?"),
        ("r0 = 2", "r0 = -2", "disease.r0: found -2, wanted a number from 0"),
        ("r0 = 2", "r0 = nan", "disease.r0: found nan"),
        ("r0 = 2", "", "disease.r0: this key is missing"),
        ("r0 = 2", "r0 = 2,5", "line 3, column 7). Found 'r0 = 2,5'"),
        ("r0 = 2", "r0 = 2\ngeneration_time = 4", "generation_time: found beside `infectious`"),
        ("[population]", "[populaton]", "Did you mean 'population'?"),
        ("[disease]", "introductions = 1001\n[disease]", "introductions: found 1,001"),
        ("[disease]", 'kind = "reedfrost"\n[disease]', "Did you mean 'reed-frost'?"),
        ("1e3", "10.5", "population.size: found 10.5, wanted a whole number"),
        ("1e3", "1" + "0" * 5000, "not valid TOML"),
        ("1e3", "[" * 5000, "more than 20 deep"),
        ("1e3", "[" * 30 + "]" * 30, "more than 20 deep"),
        ("size", "a." * 50_000 + "b", "more than 20 deep"),
        ("1e3", "1 #" + " " * scenario.LARGEST_FILE, "larger than 5 MB"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_input_names_the_file_the_key_and_the_remedy(path, old, new, message):
    path.write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(ef.InputError) as refusal:
        ef.load(path)
    assert str(refusal.value).startswith(f"{path}: ")
    assert message in str(refusal.value)


def test_an_unreadable_file_is_bad_input(path):
    path.write_bytes(TEXT.encode("cp1252"))
    for bad, words in [(path, "line 1 is not UTF-8"), (path.parent, "cannot be read")]:
        with pytest.raises(ef.InputError, match=words):
            ef.load(bad)


def test_a_path_inside_a_scenario_is_relative_to_it(path):
    (path.parent / "seen.csv").write_text("time,infectious\n0,1\n2,5\n")
    path.write_text(TEXT + '[observed]\nfile = "seen.csv"', encoding="utf-8")
    assert ef.load(path).observed == ef.Observed(time=[0, 2], infectious=[1, 5])


@pytest.mark.parametrize("name", examples())
def test_an_example_survives_being_written_and_read_back(name, tmp_path):
    model = scenario.build(scenario.parse(examples()[name]))
    ef.save(model, tmp_path / "copy.toml")
    assert ef.load(tmp_path / "copy.toml") == model


def test_a_python_object_cannot_be_saved(tmp_path):
    with pytest.raises(ef.InputError, match="Python object"):
        ef.save(flu(latent=stats.fisk(4)), tmp_path / "x.toml")
    assert not list(tmp_path.iterdir())


def test_overrides_set_add_and_remove_keys(path):
    typed = [
        "disease.r0=.8",
        "name=",
        "time_unit=week",
        "disease.infectious={law='exponential', mean=1}",
        "interventions.0.isolation=0.5",
        "interventions[0].start=3",
    ]
    assert ef.load(path, dict(map(parse_assignment, typed))) == flu(
        1000,
        r0=0.8,
        latent=None,
        infectious=ef.Exponential(mean=1),
        time_unit="week",
        interventions=[ef.Intervention(start=3, isolation=0.5)],
    )


def test_a_failed_write_leaves_the_old_file(path):
    with pytest.raises(KeyboardInterrupt), replacing(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert list(path.parent.iterdir()) == [path]
    assert path.read_text(encoding="utf-8") == TEXT


def dotted(value, prefix=""):
    entries = value.items() if isinstance(value, dict) else enumerate(value)
    for key, entry in entries:
        yield f"{prefix}{key}"
        if isinstance(entry, dict | list):
            yield from dotted(entry, f"{prefix}{key}.")


OPTIONAL_KEYS = [
    *(f"disease.{key}" for key in ef.Disease.model_fields),
    *(f"population.{key}" for key in ef.Population.model_fields),
    *ef.Epidemic.model_fields,
    "observed.file",
]
VALUES = st.recursive(
    st.floats()
    | st.integers()
    | st.integers(0, 3)
    | st.booleans()
    | st.dates()
    | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["law", "mean", "children", "", "self"]), inner, max_size=2
        )
    ),
    max_leaves=5,
)


@settings(max_examples=400)
@given(st.data())
def test_any_value_at_any_key_gives_a_model_or_an_input_error(data):
    keys = scenario.parse(examples()[data.draw(st.sampled_from(list(examples())))])
    key = data.draw(st.sampled_from([*dotted(keys), *OPTIONAL_KEYS]))
    try:
        model = scenario.build(overridden(keys, {key: data.draw(st.none() | VALUES)}))
    except ef.InputError as error:
        assert error.problem
    else:
        assert model.replace() == model


@settings(max_examples=200)
@given(st.integers(0, len(TEXT)), st.integers(0, 9), st.binary(max_size=6))
def test_any_damage_to_a_file_gives_a_model_or_an_input_error(tmp_path_factory, at, cut, noise):
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_bytes(TEXT.encode()[:at] + noise + TEXT.encode()[at + cut :])
    with contextlib.suppress(ef.InputError):
        assert isinstance(ef.load(path), ef.Epidemic)
