"""Programs written against a release keep working, and what they stored opens whole."""

import json
import shutil

import numpy as np
import pandas as pd
import pin_release
import pytest

import epifate as ef

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(params=sorted(pin_release.RELEASES.iterdir()), ids=lambda folder: folder.name)
def release(request):
    return request.param


def pinned(release, name):
    return json.loads((release / f"{name}.json").read_text(encoding="utf-8"))


def test_every_call_takes_its_arguments_with_their_defaults(release):
    current = pin_release.signatures()
    for name, earlier in pinned(release, "signatures").items():
        # An argument that was required may gain a default: every earlier call gave it.
        required = {argument for argument, _, default in earlier if default is None}
        now = [[*new[:2], None] if new[0] in required else new for new in current[name]]
        by_place = [argument for argument in earlier if argument[1] != "KEYWORD_ONLY"]
        assert now[: len(by_place)] == by_place, name
        assert [argument for argument in earlier if argument not in now] == [], name
        assert all(new[2] is not None for new in now if new not in earlier), name


def test_every_flag_stays_with_its_default(release):
    earlier, current = pinned(release, "flags"), pin_release.flags()
    assert earlier.keys() <= current.keys()
    optional = {flag: pin for flag, pin in earlier.items() if not pin[0]}
    assert {flag: current[flag] for flag in optional} == optional
    commands = {flag.rsplit(" ", 1)[0] for flag in earlier}
    added = [flag for flag in current.keys() - earlier if flag.rsplit(" ", 1)[0] in commands]
    assert [flag for flag in added if current[flag][0]] == []


@pytest.mark.parametrize("line", pin_release.COMMANDS)
def test_json_keeps_its_keys(release, line):
    assert set(pinned(release, "json").get(line, ())) - set(pin_release.json_keys(line)) == set()


def test_results_keep_their_names(release):
    current = pin_release.results()
    for call, names in pinned(release, "results").items():
        assert set(names) - set(current[call]) == set(), call


def test_every_example_stays(release):
    assert set(pinned(release, "examples")) <= {p.name for p in pin_release.EXAMPLES.iterdir()}


def test_a_scenario_of_each_kind_opens(release):
    models = pin_release.models()
    stored = {path.stem: ef.load(path) for path in (release / "stored").glob("*.toml")}
    assert {model.kind for model in stored.values()} == {"epidemic", "reed-frost", "compartmental"}
    assert stored == {name: models[name] for name in stored}


def test_runs_and_sweeps_open_whole(release):
    for name, held in pinned(release, "stored").items():
        with ef.open_results(release / "stored" / name) as result:
            np.testing.assert_equal(pin_release.contents(result), held)
            assert result.attrs["version"] == release.name
            assert ef.model_of(result) in pin_release.models().values()


def test_a_stored_sweep_is_still_drawn_and_tabulated(release):
    with ef.open_results(release / "stored" / "sweep" / "sweep.nc") as result:
        assert ef.plot.sweep(result, "attack_rate").has_data()
        table = pd.read_csv(release / "stored" / "sweep" / "sweep.csv")
        assert table.theory.tolist() == pytest.approx(result.theory.values.ravel())


@pytest.mark.parametrize("name", ["runs.nc", "runs.csv"])
def test_the_finished_runs_of_an_unfinished_job_open(release, name):
    with pytest.warns(ef.DataWarning, match="2 of its 8 runs"):
        part = ef.open_results(release / "stored" / f"unfinished-{name}.pieces")
    with ef.open_results(release / "stored" / name) as whole:
        assert set(part.data_vars) == set(whole.data_vars)
        for key, variable in part.variables.items():
            assert variable.dims == whole[key].dims
            np.testing.assert_array_equal(variable, whole.isel(run=[0, 1])[key])
        assert (part.attrs["seed"], part.attrs["version"]) == (1, release.name)


@pytest.mark.parametrize("name", ["sweep", "drawn"])
@pytest.mark.parametrize("inside", ["", "pieces"])
def test_the_finished_points_of_an_unfinished_sweep_open(release, name, inside):
    with pytest.warns(ef.DataWarning, match="2 (of its 4 )?points"):
        part = ef.open_results(release / "stored" / f"unfinished-{name}" / inside)
    with ef.open_results(release / "stored" / name / "sweep.nc") as whole:
        assert part.question.values.tolist() == ["p_major", "attack_rate"]
        for key in ("theory", "simulated", "low", "high", "note"):
            assert part[key].values.tolist() == whole[key].values.reshape(4, 2)[:2].tolist()
    if name == "sweep":
        assert part["disease.r0"].values.tolist() == [1.5, 1.5]
        assert part["introductions"].values.tolist() == [1, 2]


def test_a_job_of_another_release_does_not_go_on_and_loses_nothing(release, tmp_path):
    folder = shutil.copytree(
        release / "stored" / "unfinished-runs.nc.pieces", tmp_path / "runs.nc.pieces"
    )
    before = {path: path.read_bytes() for path in folder.iterdir()}
    town = pin_release.models()["town"]
    with pytest.raises(ef.InputError, match=r"differs in its (version|source).*open_results"):
        ef.simulate_to_file(town, tmp_path / "runs.nc", 8, 1, [0, 5, 10], fractions=[0.1])
    assert {path: path.read_bytes() for path in before} == before
    with pytest.raises(ef.InputError, match=r"runs\.nc\.pieces"):
        ef.open_results(tmp_path / "runs.nc")
