"""`{file, sheet, columns, where}` in the place of a path, and the files of populations."""

from pathlib import Path

import networkx as nx
import openpyxl
import pytest

import epifate as ef
from epifate.tables.edges import read_edges
from epifate.tables.matrix import read_matrix

SCENARIO = """
[disease]
r0 = 2
infectious = 4
[population]
groups = { file = "people.csv", columns = ["age", 3], where = { country = "Peru" } }
contacts = { file = "contacts.xlsx", sheet = "Peru" }
"""


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Chad"
    for sheet, own in ((book.active, 9), (book.create_sheet("Peru"), 5)):
        for row in (["", "[0,18)", "18+"], ["[0,18)", own, 3], ["18+", 1, 4]):
            sheet.append(row)
    book.save(tmp_path / "contacts.xlsx")
    return tmp_path / "contacts.xlsx"


def test_a_workbook_with_a_matrix_for_each_country_needs_its_sheet(workbook):
    with pytest.raises(ef.InputError, match=r"Peru.*sheet|sheet.*Peru"):
        read_matrix(workbook)
    assert read_matrix({"file": workbook, "sheet": 2}).values.tolist() == [[5, 3], [1, 4]]


def test_a_scenario_takes_parts_of_the_files_beside_it(workbook, tmp_path):
    (tmp_path / "people.csv").write_text(
        'country,age,people\nChad,"[0,18)",7\nChad,18+,8\nPeru,"[0,18)",1000\nPeru,18+,3000',
        "utf-8",
    )
    (tmp_path / "peru.toml").write_text(SCENARIO, "utf-8")
    model = ef.load(tmp_path / "peru.toml")
    typed = {"groups": {"[0,18)": 1000, "18+": 3000}, "contacts": [[5, 3], [1, 4]]}
    assert model.population == ef.Population(**typed)


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"shet": 1}, "sheet"), ({"columns": [0]}, "columns"), ({"where": {"land": 1}}, "land")],
)
def test_bad_choices_are_named(saved, keys, message):
    with pytest.raises(ef.InputError, match=message):
        read_edges({"file": saved("source,target\n1,2\n2,3")} | keys)


def test_times_are_not_people(saved):
    rows = "100 7 8\n120 8 9\n140 7 9\n160 9 10\n180 10 7"
    assert set(read_edges(saved(f"t i j\n{rows}")).sources) == {7, 8, 9, 10}
    with pytest.raises(ef.InputError, match=r"columns = \[2, 3\]"):
        read_edges(saved(rows))
    assert list(read_edges({"file": saved(rows), "columns": [2, 3]}).targets) == [8, 9, 9, 10, 7]


def test_a_space_among_tabs_still_parts_two_people(saved):
    assert list(read_edges(saved("1\t2\n2\t3\n3 4\n4\t1\n")).targets) == [2, 3, 4, 1]


def test_graphml_keeps_weights_and_people_with_no_edges(tmp_path):
    graph = nx.Graph([("a", "b", {"minutes": 3.0}), ("b", "c", {"minutes": 5.0})])
    graph.add_node("d")
    nx.write_graphml(graph, path := tmp_path / "ward.graphml")
    assert read_edges(path, "minutes").weights.tolist() == [3, 5]
    assert "4 people and 2 edges" in repr(ef.Population(edges=path))
    text = Path(path).read_text("utf-8")
    path.write_text(text.replace("?>", '?><!DOCTYPE g [<!ENTITY a "b">]>', 1), "utf-8")
    with pytest.raises(ef.InputError, match="cannot be read as GraphML"):
        read_edges(path)
