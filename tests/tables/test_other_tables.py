import io

import numpy as np
import pandas as pd
import pytest

import epifate as ef
from epifate.tables.edges import read_edges
from epifate.tables.export import write_csv
from epifate.tables.matrix import read_matrix
from epifate.tables.observations import read_observations
from epifate.tables.records import read_records
from epifate.tables.tallies import read_clusters, read_households, read_offspring

VALUES = [[8, 3.5], [1, 5]]
AGES = ("0-4", "5+")


@pytest.mark.parametrize(
    ("text", "labels", "population"),
    [
        ("8,3.5\n1,5", (), None),
        ("8;3,5\n1;5", (), None),
        ("8 3.5\n1 5", (), None),
        (",0,1\n0,8,3.5\n1,1,5", (), None),
        ('"","V1","V2"\n"1",8,3.5\n"2",1,5', (), None),
        ("0-4,5+\n8,3.5\n1,5", AGES, None),
        (",0-4,5+\n0-4,8,3.5\n5+,1,5", AGES, None),
        ("a,b\na,8,3.5\nb,1,5", ("a", "b"), None),
        ("age,0,15\n0,8,3.5\n15,1,5", ("0", "15"), None),
        ("a,b,remark,group\n8,3.5,x,a\n1,5,y,b\n", ("a", "b"), None),
        ('age,Population,0-4,5+\n0-4,"25,000",8,3.5\n5+,"75,000",1,5', AGES, (25_000, 75_000)),
        ("age;population;0-4;5+\n0-4;25.000;8;3,5\n5+;75.000;1;5", AGES, (25_000, 75_000)),
    ],
)
def test_matrices(saved, text, labels, population):
    matrix = read_matrix(saved(text))
    assert matrix.values.tolist() == VALUES
    assert matrix.rows == matrix.columns == labels
    assert matrix.population == population


def test_a_matrix_keeps_the_order_of_each_side():
    matrix = read_matrix(pd.DataFrame(VALUES, ["a", "b"], ["B", "A"]))
    assert (matrix.rows, matrix.columns) == (("a", "b"), ("b", "a"))


@pytest.mark.parametrize(
    ("text", "message"),
    [("1,2,3\n4,5,6", "2 rows and 3 columns"), ('a,b\n"1,250",2\n3,4', "1250 or 1.250")],
)
def test_matrices_refused(saved, text, message):
    with pytest.raises(ef.InputError, match=message):
        read_matrix(saved(text))


@pytest.mark.parametrize(
    ("text", "sources", "targets", "isolated"),
    [
        ("1,2\n2,3", [1, 2], [2, 3], []),
        ("# a graph\n1 2\n2\t3\n", [1, 2], [2, 3], []),
        ("Ann,Bob\nBob,Cy", ["Ann", "Bob"], ["Bob", "Cy"], []),
        ("kind,Target,Source\nx,2,1\ny,3,2\nz,,9", [1, 2], [2, 3], [9]),
        ("a,b\n007,7\n7,8", ["007", "7"], ["7", "8"], []),
        ("from,to\nJos\u00e9,Ann\nJose\u0301,Bo", ["Jos\u00e9"] * 2, ["Ann", "Bo"], []),
    ],
)
def test_edges(saved, text, sources, targets, isolated):
    edges = read_edges(saved(text))
    assert [e.tolist() for e in (edges.sources, edges.targets, edges.isolated)] == [
        sources,
        targets,
        isolated,
    ]


def test_weights_of_edges(saved):
    text = "source;target;hours\nA;B;0,5\nB;C;2"
    assert read_edges(saved(text), "Hours").weights.tolist() == [0.5, 2]
    with pytest.raises(ef.InputError, match=r"line 2.*#DIV/0!"):
        read_edges(saved(text.replace("0,5", "#DIV/0!")), "hours")


def test_observations_are_put_in_order_and_keep_their_gaps(saved):
    read, _ = read_observations(saved("Date,infectious,removed\n2024-03-14,5,\n2024-03-11,2,0"))
    np.testing.assert_equal(read, {"time": [0, 3], "infectious": [2, 5], "removed": [0, np.nan]})


def test_records_have_typed_cells(saved):
    records = read_records(saved("r0;size;action;on\n1,5;10 000;leaky;TRUE\n2;;none;false"))
    assert records.to_numpy().tolist() == [[1.5, 10_000, "leaky", True], [2.0, None, "none", False]]
    assert type(records["size"][0]) is int


def test_text_that_could_be_a_formula_stays_text(saved):
    frame = pd.DataFrame({"=name": ["=1+1", "@a", "-b", "ok\r=2"], "value": [-1.5, 2, 3, 4]})
    file = io.StringIO()
    write_csv(frame[:2], file)
    write_csv(frame[2:], file, header=False)
    assert file.getvalue() == "'=name,value\n'=1+1,-1.5\n'@a,2.0\n'-b,3.0\n\"ok\n=2\",4.0\n"
    assert frame.iloc[0, 0] == "=1+1"
    assert read_records(saved(file.getvalue())).iloc[0].tolist() == ["=1+1", -1.5]


def test_frequencies_are_spelt_out(saved):
    assert read_offspring(saved("secondary_cases,count\n0,2\n3,1"))[0].tolist() == [0, 0, 3]
    assert read_offspring(saved("0\n4\n1\n"))[0].tolist() == [0, 4, 1]
    clusters = read_clusters(saved("size,primary_cases,ongoing,count\n2,1,no,2\n5,2,yes,1"))
    assert clusters.sizes.tolist() == [2, 2, 5]
    assert clusters.primaries.tolist() == [1, 1, 2]
    assert clusters.ongoing.tolist() == [False, False, True]


def test_frequencies_under_an_unknown_name_are_not_ignored(saved):
    with pytest.raises(ef.InputError, match="'Anzahl' may say how often"):
        read_clusters(saved("size,Anzahl\n1,40\n2,7\n3,2"))


def test_a_household_has_no_more_cases_than_people(saved):
    with pytest.raises(ef.InputError, match=r"line 3.*at most the 2"):
        read_households(saved("susceptibles,infected,households\n2,1,5\n2,3,1"))
