"""The language of strata: what is written means what it would mean written out."""

import pickle

import numpy as np
import pandas as pd
import pytest
from random_strata import random_strata
from scipy import sparse
from support.strata import TWO_TOWNS, ring, towns, two_towns

import epifate as ef
from epifate.files.scenario import build, parse
from epifate.models.provenance import scenario_text

C, N = np.array([[1, 0.01], [0.05, 1]]), np.array([5000.0, 800.0])
S, I, R = STATE = np.array([[4000.0, 700.0], [30.0, 7.0], [900.0, 60.0]])  # noqa: E741


def assert_infects_at(model, expected, time=3.0):
    """Both the sparse form and the one written out."""
    assert model.rates_at(STATE.ravel(), time)[:2] == pytest.approx(expected, rel=1e-12)
    assert model.rates_at(STATE.reshape(-1, 1), time)[:2, 0] == pytest.approx(expected, rel=1e-12)
    again = build(parse(scenario_text(model)))
    assert again == model == pickle.loads(pickle.dumps(model))
    assert again.labels == model.labels


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"parameters.N": [5000, 800]},
        {"parameters.N": {"south": 800, "default": "2500 * 2"}},
        {"parameters.N": pd.Series({"south": 800, "north": 5000})},
        {"parameters.C": {"south": [0.05, 1], "north": {"south": 0.01, "north": 1}}},
        {"parameters.C": [[1, "gamma / 20"], ["gamma / 4", 1]]},
        {"parameters.C": sparse.csr_array(C)},
        {"parameters.C": pd.DataFrame(C[::-1, ::-1], ["south", "north"], ["south", "north"])},
        {
            "parameters.C": [
                *(["south", "north", 0.05], ["north", "south", 0.01]),
                *(["south", "south", 1], ["north", "north", 1]),
            ]
        },
    ],
)
def test_every_way_to_give_a_table_is_matched_by_label(changes):
    assert_infects_at(two_towns(changes), 0.4 * S * (C @ (I / N)))


@pytest.mark.parametrize(
    ("rate", "parameters", "expected"),
    [
        ("S[town] * force[town]", {"force": "sum(C[town2, town] * I[town2])"}, S * (C.T @ I)),
        # The index inside `total` is its own, whatever the transition runs over.
        ("S[town] / total", {"total": "sum(I[town])"}, S / I.sum()),
        ("S[town] / sum(gamma[town2])", {}, S / 0.4),
        ("S[town] * I[north] / N['south']", {}, S * 30 / 800),
        ("I[town] / all[town]", {"all": "S[town] + I[town] + R[town]"}, I / STATE.sum(axis=0)),
        ("sum(C[town, town2] * (I[town2] - I[town] / 9))", {}, C @ I - C.sum(axis=1) * I / 9),
        ("sum((C[town, town2] + t * C[town2, town]) * I[town2] / 2)", {}, (C + 3 * C.T) @ I / 2),
        ("sum(C[town, town2] * min(I[town], I[town2]))", {}, (C * np.minimum.outer(I, I)).sum(1)),
        (
            "sum(C[town, town2] * sum(C[town3, town2] * I[town3]) / sum(C[town3, town2] * "
            "N[town3]))",
            {},
            C @ (C.T @ I / (C.T @ N)),
        ),
        (
            "b[town] * S[town]",
            {"b": {"north": {"values": [1, 2, 3, 4]}, "south": "t / 2"}},
            S * [4, 1.5],
        ),
    ],
)
def test_sums_and_indices_mean_what_the_matrices_say(rate, parameters, expected):
    changes = {f"parameters.{name}": value for name, value in parameters.items()}
    assert_infects_at(two_towns(changes | {"transitions.0.rate": rate}), expected)


@pytest.mark.parametrize("seed", range(12))
def test_a_model_drifts_as_the_same_one_written_out(seed):
    model, *twins = random_strata(seed)
    state = np.random.default_rng(seed).uniform(1, 100, model.start.size)
    drift = model.system.gains @ model.rates_at(state, 7.0)
    for twin in twins:
        assert (twin.start == model.start).all()
        assert drift == pytest.approx(twin.changes.T @ twin.rates_at(state, 7.0), rel=1e-9)
    step = np.random.default_rng(0).uniform(0, 1e-5, state.size)
    rise = model.rates_at(state + step, 7.0) - model.rates_at(state - step, 7.0)
    assert model.system.slopes_at(state, 7.0) @ step == pytest.approx(rise / 2, 1e-4, 1e-12)


def test_a_move_exists_only_where_its_matrix_has_a_pair():
    move = {"change": "I[town] -> I[town2]", "rate": "C[town, town2] * I[town]"}
    model = towns(ring(10_000, 0.01), 2000, 5)
    model = model.replace(transitions=[*model.transitions, move])
    assert np.bincount(model.source_of).tolist() == [10_000, 10_000, 20_000]
    assert model.change_of(20_001) == "I[1] -> I[10000]"
    assert build(parse(scenario_text(model))) == model


def test_one_entry_is_changed_by_its_dotted_key(tmp_path):
    changes = {"N.south": 900, "C.north.south": 0.3, "I.south": 2, "S.north": 7}
    model = two_towns().with_values(changes)
    assert model.start.tolist() == [7, 900, 5, 2, 0, 0]
    assert model.rates_at(model.start)[0] == pytest.approx(0.4 * 7 * (5 / 5000 + 0.3 * 2 / 900))
    by_set = {
        f"{'compartments' if k[0] in 'SI' else 'parameters'}.{k}": v for k, v in changes.items()
    }
    (tmp_path / "a.toml").write_text(TWO_TOWNS, encoding="utf-8")
    assert ef.load(tmp_path / "a.toml", by_set) == model


@pytest.mark.parametrize(
    ("sizes", "matrix"),
    [
        (
            'Town,Region,Population\nsouth,x,800\nNorth,x,"5,000"\nTotal,,"5,800"\n',
            ",south,north\nnorth,0.01,1\nsouth,1,0.05\n",
        ),
        (
            "south;north\n800;5000\n",
            "to;from;trips\nnorth;south;0,05\nsouth;north;0,01\nnorth;north;1\nsouth;south;1\n",
        ),
        ("code,name,area,N\n7,north,1.5,5000\n8,south,2.5,800\n", "1,0.01\n0.05,1\n"),
    ],
)
def test_files_are_matched_by_label_and_saved_into_the_scenario(tmp_path, sizes, matrix):
    (tmp_path / "sizes.csv").write_text(sizes, encoding="utf-8")
    (tmp_path / "matrix.csv").write_text(matrix, encoding="utf-8")
    (tmp_path / "towns.csv").write_text("name,size\nnorth,1\nsouth,2\n", encoding="utf-8")
    text = TWO_TOWNS.replace("{ north = 5000, south = 800 }", '{ file = "sizes.csv" }')
    text = text.replace("[[1, 0.01], [0.05, 1]]", '{ file = "matrix.csv" }')
    (tmp_path / "a.toml").write_text(
        text.replace('["north", "south"]', '"towns.csv"'), encoding="utf-8"
    )
    assert ef.load(tmp_path / "a.toml") == two_towns()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"parameters.N": {"nort": 1}},
            "parameters.N: 'nort' is not a label of town. Did you mean",
        ),
        ({"parameters.N": {"north": 1}}, "no value for 'south'"),
        ({"parameters.N": [1, 2, 3]}, "a list of 3, wanted 2"),
        ({"parameters.N": [1, 0]}, "town2 = 'south'.*max"),
        ({"parameters.C": [["north", "south", 1]] * 3}, "'north, south' twice"),
        (
            {"transitions.1.rate": "gamma * I"},
            r"transitions\[1\].rate: found 'I', wanted I\[town\]",
        ),
        ({"transitions.1.rate": "I[town2]"}, "index town2.*nothing gives it a value"),
        ({"transitions.1.rate": "sum(I[town])"}, "no index of its own"),
        ({"transitions.1.rate": "I[town + 1]"}, "matrix of such pairs"),
        ({"parameters.f": "sum(C[town, town2] * I[town2])"}, r'write the key as "f\[town\]"'),
        ({"compartments.S": "N[town] - 1000"}, "-200 for town = 'south'"),
        ({"strata": None}, r"Indices need a table `\[strata\]`"),
        ({"strata.time": 3}, "strata.time: found a name that results use"),
    ],
)
def test_a_fault_is_named_with_its_place_and_remedy(changes, message):
    with pytest.raises(ef.InputError, match=message):
        two_towns(changes)


def test_a_dense_matrix_over_many_places_is_a_message():
    model = towns(ring(100_000, 0.01), 100, 1)
    dense = ["1 / (1 + first[town] + first[town2])", np.broadcast_to(1.0, (100_000, 100_000))]
    for matrix in dense:
        with pytest.raises(ef.InputError, match=r"10,000,000,000 .* list of pairs"):
            model.with_parameters({"C": matrix})
    # One total is cheap to simulate, though its matrix of slopes is dense.
    with pytest.raises(ef.NoAnswer, match="so many places meet one another"):
        ef.r0(model.with_parameters({"C": 1e-5}))
