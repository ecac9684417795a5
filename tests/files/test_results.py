import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support.engines import SKEWED, untimed_models
from support.models import epidemic, flu

import epifate as ef
from epifate.files import pieces, results

STORED = Path(__file__).parent / "stored"
LABELS = ["=1+1", 'naïve, "quoted"\n/ 年齢', "-5", "@risk"]
MODELS = {
    "groups": untimed_models()["groups"],
    "labels": flu(
        population={"groups": dict.fromkeys(LABELS, 9), "contacts": np.ones((4, 4))},
        infectious=SKEWED,
        name="=nul\0 and \\ \r\n",
    ),
    "graph": flu(population={"edges": [("a", "b", 2), ("b", "c", 1), ("a", "c", 1)]}, r0=0.5),
    "compartments": ef.Compartmental(
        compartments={"file": 9, "provenance": 0},
        transitions=[{"change": "file -> provenance", "rate": "file"}],
    ),
}


@pytest.mark.parametrize("suffix", results.SUFFIXES)
@pytest.mark.parametrize("name", MODELS)
def test_the_file_alone_gives_the_same_runs_again(name, suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(results, "_ROWS_AT_ONCE", 20)
    monkeypatch.setattr(pieces, "PIECE_BYTES", 1)
    path, fractions = tmp_path / f"runs{suffix}", None if name == "compartments" else [0.9, 0.1]
    ef.simulate_to_file(MODELS[name], path, 30, 2**63 - 1, [0, 2.5, 9], fractions=fractions)
    with ef.open_results(path) as stored:
        again = ef.simulate(
            ef.model_of(stored),
            stored.sizes["run"],
            stored.attrs["seed"],
            stored.time.values,
            stored.attrs["until"],
            fractions=stored.coords.get("fraction"),
        )
        xr.testing.assert_identical(stored, again)
        assert dict(stored.dtypes) == dict(again.dtypes)
        assert ef.model_of(stored) == MODELS[name]
    assert [each.name for each in tmp_path.iterdir()] == [path.name]


@pytest.mark.parametrize("suffix", results.SUFFIXES)
def test_format_1_still_opens(suffix):
    with ef.open_results(STORED / f"format-1{suffix}") as runs:
        assert dict(runs.sizes) == {"run": 4, "time": 2, "group": 2, "fraction": 1}
        assert (runs.attrs["format"], runs.attrs["seed"]) == (1, 11)
        assert runs.final_size.values.tolist() == [42, 46, 44, 40]
        assert runs.infected_by_group.sel(time=0, group="young").values.tolist() == [2] * 4
        assert ef.model_of(runs).disease.infectious == ef.Lognormal(mean=4, sd=2)


def test_plain_readers_open_both_forms():
    table = pd.read_csv(STORED / "format-1.csv")
    with xr.open_dataset(STORED / "format-1.nc") as runs:
        assert runs.major.dtype == table.major.dtype == bool
        assert table.infectious.tolist() == runs.infectious.values.ravel().tolist()
        assert json.loads(table.provenance[0])["attributes"]["scenario"] == runs.attrs["scenario"]


def test_attributes_hold_a_scenario_of_megabytes(tmp_path):
    people = np.arange(400_000)
    model = epidemic(population={"edges": np.c_[people, people + 1]}, edge_rate=1, infectious=1)
    ef.simulate_to_file(model, tmp_path / "runs.nc", 2, 1)
    with ef.open_results(tmp_path / "runs.nc") as stored:
        assert len(stored.attrs["scenario"]) > 2**20
        assert ef.model_of(stored) == model


def test_a_python_object_is_described_and_marked(tmp_path):
    ef.simulate_to_file(flu(20, infectious=stats.fisk(4, scale=2)), tmp_path / "runs.nc", 2, 1)
    with ef.open_results(tmp_path / "runs.nc") as stored:
        assert stored.attrs["reloadable"] == 0
        assert "fisk(4, scale=2)" in stored.attrs["scenario"]
        with pytest.raises(ef.InputError, match="cannot be reloaded"):
            ef.model_of(stored)


def test_labels_stay_text_in_a_spreadsheet(tmp_path):
    cases = ef.line_list(MODELS["labels"].replace(introductions=36), 1)
    results.write_table(tmp_path / "cases.csv", cases, cases.attrs)
    with (tmp_path / "cases.csv").open(encoding="utf-8", newline="") as file:
        cells = {cell for row in csv.reader(file) for cell in row}
    assert "'=1+1" in cells
    assert not any(cell.startswith(("=", "+", "-", "@")) for cell in cells)


def test_other_files_are_refused(tmp_path):
    xr.Dataset(attrs={"format": 2}).to_netcdf(tmp_path / "later.nc", engine="h5netcdf")
    (tmp_path / "text.nc").write_text("text")
    (tmp_path / "other.csv").write_text("a,b\n1,2\n")
    (tmp_path / "cut.csv").write_text(
        (STORED / "format-1.csv").read_text(encoding="utf-8").rsplit("\n", 2)[0]
    )
    problems = {"later.nc": "found the format 2", "cut.csv": "wanted all 8", "no.nc": "No such"}
    for name, problem in (problems | {"text.nc": "readable", "other.csv": "readable"}).items():
        with pytest.raises(ef.InputError, match=f"{name}.*{problem}"):
            ef.open_results(tmp_path / name)
