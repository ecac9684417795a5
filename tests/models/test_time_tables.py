"""A parameter that follows a table over time."""

import numpy as np
import pytest
from scipy import stats
from support.compartmental import sir, written

import epifate as ef

SCENARIO = """kind = "compartmental"
time_unit = "{unit}"
parameters = {{ f = {{ file = "rates.csv"{keys} }} }}
compartments = {{ X = 0 }}
transitions = [{{ change = "-> X", rate = "f" }}]
"""
KNOTS = {"time": [1, 2, 2.001, 4], "values": [10, 3000, 0, 20]}


@pytest.mark.parametrize(
    ("table", "totals"),
    [
        ({"values": [5, 0, 20]}, [2.5, 5, 25, 165]),
        (KNOTS, [5, 15, 23, 143]),
        (KNOTS | {"interpolation": "linear"}, [5, 388.75, 1521.4925, 1656.49]),
        (KNOTS | {"period": 5}, [10, 25, 33, 106]),
        ({"values": [0, 10], "interpolation": "linear", "period": 2}, [1.25, 8.75, 15, 50]),
    ],
    ids=["daily", "steps", "linear", "repeating", "repeating and linear"],
)
def test_theory_and_runs_add_up_the_area_under_the_table(table, totals):
    model, times = written("-> X : f", {"X": 0}, f=table), [0.5, 1.5, 3, 10]
    assert ef.linear_noise(model, times)["mean"].values.ravel() == pytest.approx(totals, rel=1e-6)
    seen = ef.simulate(model, 20_000, 1, times).X.sum("run").values
    expected = 20_000 * np.array(totals)
    assert (2 * stats.norm.sf(np.abs(seen - expected) / expected**0.5) > 1e-4).all()


def test_a_year_of_daily_values_is_taken_and_survives_being_saved(tmp_path):
    values = (0.35 + 0.1 * np.sin(np.arange(365) / 3)).tolist()
    model = sir(20_000, 400).with_parameters({"beta": {"values": values}})
    sizes = ef.sample_final_size(model, 1000, 1)
    assert stats.kstest(sizes, ef.final_size(model).cdf).pvalue > 1e-4
    ef.save(model, tmp_path / "year.toml")
    assert ef.load(tmp_path / "year.toml") == model
    with pytest.raises(ef.InputError, match="give a parameter a table"):
        model.with_parameters(
            {"beta": " + ".join(f"0.3 * between(t, {k}, {k + 1})" for k in range(365))}
        )


def loaded(folder, text, keys="", unit="day"):
    (folder / "rates.csv").write_text(text, encoding="utf-8")
    (folder / "model.toml").write_text(SCENARIO.format(keys=keys, unit=unit), encoding="utf-8")
    return ef.load(folder / "model.toml")


def test_dates_in_a_file_become_the_models_time(tmp_path):
    text = "date,home,work\n2021-03-15,2,7\n2021-03-01,1,9\n"
    table = loaded(tmp_path, text, ', column = "work"', "week").parameters["f"]
    assert (table.time, table.values) == ((0, 2), (9, 7))


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("time,a,b\n0,1,2\n", "", r"f\.column: this key is missing"),
        ("time,a\n0,1\n1,\n2,3\n", "", "no value of 'a' at time 1"),
        ("time,a\n0,1\n", ", values = [1]", "only one of the two"),
        ("time,a\n0,1\n5,2\n", ", period = 5", "more than the last time"),
        ("time,a\n0,1\n", ', interpolation = "cubic"', "interpolation"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tmp_path, text, keys, message):
    with pytest.raises(ef.InputError, match=message):
        loaded(tmp_path, text, keys)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({"time": [0, 1], "values": [1]}, "one each"),
        ([1, 2], "values over time"),
        ({"values": []}, "1 to"),
    ],
)
def test_bad_values_are_refused(value, message):
    with pytest.raises(ef.InputError, match=f"parameters.f.*{message}"):
        written("-> X : f", {"X": 0}, f=value)
