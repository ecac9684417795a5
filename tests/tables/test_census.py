"""Households by size, in the layouts and the words of statistical agencies."""

import warnings

import pandas as pd
import pytest

import epifate as ef

COUNTS = {1: 12_040, 2: 14_300, 3: 950}

LAYOUTS = {
    "bare": "size,households\n1,12040\n2,14300\n3,950\n",
    "no header": "1,12040\n2,14300\n3,950\nTotal,27290\n",
    "count first": "n,size\n12040,1\n14300,2\n950,3\n",
    "titled, with shares and people": (
        "Table 4. Households by size\n\nSize,Households,Per cent,Persons\n"
        'All households,"27,290",100.0,"43,490"\nOne person,"12,040",44.1,"12,040"\n'
        'Two people,"14,300",52.4,"28,600"\nThree or more people,950,3.5,"2,850"\n'
        "Average household size,1.6,,\nSource: the census of 2021\n"
    ),
    "codes beside labels": (
        "Area Code,Area,Household size (4 categories) Code,"
        "Household size (4 categories),Observation\n"
        "E06,Hull,0,0 people in household,7\nE06,Hull,1,1 person in household,12040\n"
        "E06,Hull,2,2 people in household,14300\nE06,Hull,3,3 or more people in household,950\n"
    ),
    "kinds of household": (
        'Label (Grouping),Ohio!!Estimate,Ohio!!Margin of Error\nTotal:,"27,290",±90\n'
        '    Family households:,"14,900",±80\n        2-person household,"14,000",±70\n'
        '        3-or-more-person household,900,±20\n    Nonfamily households:,"12,390",±60\n'
        '        1-person household,"12,040",±50\n        2-person household,300,±9\n'
        "        3-or-more-person household,50,±5\n"
    ),
    "a subtotal": (
        "Haushaltsgröße;Haushalte\nEinpersonenhaushalte;12 040\n2 und mehr Personen;15 250\n"
        "2 Personen;14 300\n3 Personen und mehr;950\nInsgesamt;27 290\n"
    ),
    "across": (
        "date,geography,Household size: Total: All households; measures: Value,"
        "Household size: 1 person in household; measures: Value,"
        "Household size: 2 people in household; measures: Value,"
        "Household size: 3 or more people in household; measures: Value\n"
        "2021,Hull,27290,12040,14300,950\n"
    ),
    "bare across": "1,2,3+\n12040,14300,950\n",
    "thousands": "Size,Households (thousands)\n1,12.04\n2,14.3\n3+,0.95\n",
    "people": "Size,Persons in households\n1,12040\n2,28600\n3,2850\n",
    "codes": "n_person,TIME_PERIOD,OBS_VALUE\n1,2021,12040\n2,2021,14300\nGE3,2021,950\n",
}


def read(tmp_path, text, size=None, **choices):
    (tmp_path / "census.csv").write_text(text, encoding="utf-8")
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        source = {"file": tmp_path / "census.csv", **choices}
        return ef.Population(households=source, size=size), " ".join(str(w.message) for w in said)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_same_households(tmp_path, layout):
    population, said = read(tmp_path, LAYOUTS[layout])
    assert population.households == COUNTS
    is_open = any(word in LAYOUTS[layout] for word in ("more", "+", "mehr", "GE"))
    assert ("exactly 3 people" in said) == is_open
    assert "Left out" not in said


def test_shares_need_a_size_and_ranges_are_shared_evenly(tmp_path):
    text = "Members,Share\n1 member,20%\n2-3 members,60%\nMore than 3,20%\nNot stated,1\n"
    with pytest.raises(ef.InputError, match="give the number of people"):
        read(tmp_path, text)
    population, said = read(tmp_path, text, 2500)
    assert population.household_counts[1].tolist() == [200, 300, 300, 200]
    assert "shared evenly" in said
    assert "Left out line 5, 'Not stated'" in said


def test_one_population_is_chosen_from_a_file_beside_the_scenario(tmp_path):
    text = "town,size,2011,2021\nA,1,5,6\nA,2,7,8\nB,1,1,2\nB,2,3,4\n"
    with pytest.raises(ef.InputError, match="different values of 'town'"):
        read(tmp_path, text)
    with pytest.raises(ef.InputError, match="one column of households"):
        read(tmp_path, text, where={"town": "B"})
    (tmp_path / "b.toml").write_text(
        "[disease]\nr0 = 2\nhousehold_transmission = 0.2\ninfectious = 3\n[population]\n"
        'households = { file = "census.csv", columns = ["size", "2021"], where = { town = "B" } }'
    )
    assert ef.load(tmp_path / "b.toml").population.households == {1: 2, 2: 4}
    assert ef.Population(households=pd.Series(COUNTS)).households == COUNTS


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("size,n\n1,5\n2,x\n3,4\n", "line 3"),
        ("size,n\n1,5\n2,-4\n3,4\n", "0 or more"),
        ("size,n\n1,5\n2,4\n2+,9\n", "not their sum"),
        ("age,people\nyoung,5000\nold,4000\n", "wanted one of sizes"),
        ("town,1 person,2 people\nA,1,2\nB,3,4\n", "`where`, by 'town'"),
    ],
)
def test_what_is_in_doubt_is_refused(tmp_path, text, words):
    with pytest.raises(ef.InputError, match=words):
        read(tmp_path, text)
