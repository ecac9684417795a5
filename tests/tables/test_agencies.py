"""The habits of agencies' files. The numbers are made up."""

import pandas as pd
import pytest

import epifate as ef
from epifate.tables.tallies import read_clusters, read_offspring

pytestmark = pytest.mark.filterwarnings("ignore::epifate.errors.DataWarning")


def by_day(header, rows):
    return "\n".join([header, *(f"2024-03-{day:02},{row}" for day, row in enumerate(rows, 1))])


@pytest.mark.parametrize(("name", "code"), [("location", "04"), ("fips", "36"), ("area", "12")])
def test_a_code_is_never_the_count(saved, name, code):
    text = by_day(f"date,{name},share", [f"{code},0.{n}" for n in (11, 25, 31, 18, 42)])
    with pytest.raises(ef.InputError, match="no column holds counts"):
        ef.read_cases(saved(text))
    text = by_day(f"date,{name},admitted", [f"{code},{n}" for n in (11, 25, 31, 18, 42)])
    assert ef.read_cases(saved(text)).sum() == 127


def test_an_infector_column_gives_offspring_counts(saved):
    path = saved("id,infector\n11,\n12,11\n13,11\n14,13\n15,11\n16,NA")
    assert read_offspring(path)[0].tolist() == [3, 0, 1, 0, 0, 0]
    pairs = saved("infector,infectee\nann,bo\nann,cy\ncy,di")
    assert sorted(read_offspring(pairs)[0]) == [0, 0, 1, 2]


def test_a_blank_says_that_a_cluster_is_over(saved):
    assert read_clusters(saved("size,ongoing\n1,\n9,yes\n2,")).ongoing.tolist() == [0, 1, 0]


def test_mmwr_weeks_have_their_own_week_53(saved):
    weeks = [(2014, 52), (2014, 53), (2015, 1), (2015, 2)]
    path = saved("year,week,cases\n" + "".join(f"{y},{w},{w % 7 + 1}\n" for y, w in weeks))
    assert list(ef.read_cases(path).index) == list(pd.date_range("2014-12-21", periods=4, freq="W"))
    with pytest.raises(ef.InputError, match="weeks='mmwr'"):
        ef.read_cases(path, weeks="iso")
    path = saved("year,week,cases\n2024.0,10.0,3\n2024,11,1\n2024,12,4")
    assert ef.read_cases(path).index[0] == pd.Timestamp("2024-03-04")
    assert ef.read_cases(path, weeks="mmwr").index[0] == pd.Timestamp("2024-03-03")


def test_dates_as_columns(saved):
    path = saved(
        "Province,Country,Lat,3/12/21,3/13/21,3/14/21,3/15/21,3/16/21\n"
        "East,Ruritania,4.5,1,4,9,9,20\nWest,Ruritania,5.5,0,2,3,7,8\n,Elbonia,9.1,2,3,8,13,15"
    )
    assert ef.read_cases(path, where={"country": "Elbonia"}).tolist() == [2, 1, 5, 5, 2]
    with pytest.raises(ef.InputError, match=r"'Province' \('East', 'West'\).*add_up"):
        ef.read_cases(path, where={"country": "Ruritania"})
    assert ef.read_cases(path, where={"country": "Ruritania"}, add_up=True).sum() == 28


@pytest.mark.parametrize("mark", ["X", "x", "*", "[c]", "n.d.", "suppressed"])
def test_a_withheld_count_is_unknown(saved, mark):
    cases = ef.read_cases(saved(by_day("date,cases", [4, mark, 6, 3])))
    assert cases.isna().tolist() == [False, True, False, False]


def test_an_empty_column_of_counts_is_no_list_of_cases(saved):
    with pytest.raises(ef.InputError, match="a count in at least one row"):
        ef.read_cases(saved(by_day("date,cases in hospital", [""] * 4)))


def test_a_date_far_from_the_rest_is_named(saved):
    dates = [f"2024-03-{day:02}" for day in (1, 1, 2, 4, 4, 4, 5, 7, 8, 8, 9)]
    path = saved("\n".join(["onset", *dates[:4], "2042-03-04", *dates[4:]]))
    with pytest.raises(ef.InputError, match=r"line 6.*2042-03-04.*far_dates"):
        ef.read_cases(path)
    assert ef.read_cases(path, far_dates="drop").tolist() == [2, 1, 0, 3, 1, 0, 1, 2, 1]
    assert ef.read_cases(path, far_dates="keep").sum() == 12


def test_a_weekly_date_that_is_a_day_out_joins_its_week(saved):
    cases = ef.read_cases(
        saved("week_start,n\n2023-05-07,8\n2023-05-14,5\n2023-05-22,9\n2023-05-28,2\n2023-06-04,4")
    )
    assert cases.tolist() == [8, 5, 9, 2, 4]
    assert "2023-05-22" in " ".join(cases.attrs["notes"])
