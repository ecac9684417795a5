import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import epifate as ef

pytestmark = pytest.mark.filterwarnings("error::epifate.errors.DataWarning")

DATES = pd.date_range("2024-03-11", periods=4)
COUNTS = [3, 0, 1250, 17]
PLAIN = "date,cases\n2024-03-11,3\n2024-03-12,0\n2024-03-13,1250\n2024-03-14,17\n"


def assert_usual(cases):
    assert list(cases.index) == list(DATES)
    assert cases.tolist() == COUNTS


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        *(PLAIN.replace(",", separator) for separator in (";", "\t", "|", "  ", " , ")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",,\n")),
        *(
            PLAIN.replace("1250", n)
            for n in ('"1,250"', "1 250", "1\u202f250", "1'250", "1250.0", "1.250E+03")
        ),
        PLAIN.replace(",", ";").replace("1250", "1.250,0"),
        PLAIN.upper(),
        PLAIN.replace("date", "year,month,day").replace("-", ","),
        "sep=;\n" + PLAIN.replace(",", ";"),
        "Cases, by day\nExported,2024-04-01\n\n"
        + PLAIN
        + "\nTotal,1270\nSource: a ministry, 2024\n",
        '# @source="a, b", @meta={"x":[1,2]}\n' + PLAIN,
        "```csv\n" + PLAIN + "```\n",
        PLAIN.replace("cases\n", "cases\n(day),(people)\n"),
        PLAIN.replace("2024-03-13", "date,cases\n2024-03-13"),
        PLAIN.removeprefix("date,cases\n"),
        "cases,date\n17,2024-03-14\n1250,2024-03-13\n0,2024-03-12\n3,2024-03-11",
        pd.DataFrame({"date": DATES, "cases": COUNTS, "mean": [0.5, 1, 2.5, 3]}).to_csv(),
    ],
)
def test_layouts(saved, text):
    assert_usual(ef.read_cases(saved(text)))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(saved, encoding):
    assert_usual(ef.read_cases(saved(PLAIN.replace("cases", "Fälle"), encoding), count="fälle"))


def test_a_cyrillic_code_page_is_guessed_aloud(saved):
    text = PLAIN.replace("date,cases", "Дата регистрации,Число новых случаев")
    with pytest.warns(ef.DataWarning, match="cp1251"):
        assert_usual(ef.read_cases(saved(text, "cp1251"), count="число новых случаев"))


@pytest.mark.parametrize(
    "spelling",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y/%m/%d", "%Y%m%d", "%d-%b-%y", "%d %B %Y"),
        *("%b %d, %Y", "%A, %d %B %Y", "%d. März %Y", "%d de marzo de %Y", "%Y年%m月%d日"),
        *("%Y-%m-%dT23:30:00-05:00", "%d.%m.%Y 00:00:00", "%m/%d/%Y 1:05 PM", "%G-W%V-%u"),
    ],
)
def test_spellings_of_dates(saved, spelling):
    table = pd.DataFrame({"when": [d.strftime(spelling) for d in DATES], "n": COUNTS})
    assert_usual(ef.read_cases(saved(table.to_csv(index=False))))


def test_excel_serials_are_dates_and_small_numbers_are_not(saved):
    assert_usual(ef.read_cases(saved("date,n\n45362,3\n45363,0\n45364,1250\n45365,17")))
    numbered = ef.read_cases(saved("week,n\n1,3\n2,0\n3,5"))
    assert list(numbered.index) == [1, 2, 3]
    assert numbered.attrs["time_unit"] == "week"


@pytest.mark.parametrize(
    "text",
    [
        "when,n\n2020-W52,1\n2020-W53,2\n2021-W01,3",
        "week,n\n202101,3\n202053,2\n202052,1",
        "year,week,n\n2020,52,1\n2020,53,2\n2021,1,3",
    ],
)
def test_iso_weeks_run_through_a_long_year(saved, text):
    cases = ef.read_cases(saved(text))
    assert list(cases.index) == list(pd.date_range("2020-12-21", periods=3, freq="7D"))
    assert cases.tolist() == [1, 2, 3]


def test_day_and_month_that_could_be_either_way_round(saved):
    path = saved("date,n\n01/03/2024,1\n02/03/2024,2\n03/03/2024,4")
    with pytest.raises(ef.InputError, match=r"line 2.*2024-03-01 or 2024-01-03.*day_first"):
        ef.read_cases(path)
    assert ef.read_cases(path, day_first=True).index[-1] == pd.Timestamp("2024-03-03")
    with pytest.raises(ef.InputError, match="wrong way round"):
        ef.read_cases(path, day_first=False)


def test_regions_must_be_chosen(saved):
    rows = [
        f"{name},2024-03-1{day},{n + day}" for day in (1, 2) for name, n in (("N", 0), ("Total", 5))
    ]
    path = saved("\n".join(["region,date,cases", *rows]))
    with pytest.raises(ef.InputError, match=r"'region' \('N', 'Total'\).*where"):
        ef.read_cases(path)
    assert ef.read_cases(path, where={"Region": "total"}).tolist() == [6, 7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,cases,deaths\n2024-03-11,3,0\n2024-03-12,4,1", "'cases', 'deaths'.*count="),
        ("onset,report\n2024-03-11,2024-03-12", "'onset', 'report'.*date="),
        (PLAIN.replace("11,3", "11,<5"), "line 2, column 'cases': found '<5'"),
        (PLAIN.replace("1250", "12.5"), "line 4.*whole number"),
        (PLAIN.replace("1250", "1,250"), "line 4: found 3 cells under 2 names"),
        (PLAIN.replace("03-13", "02-30"), "line 4.*2024-02-30"),
        (PLAIN.replace("12,0", '12,"0'), "line 3: a quotation mark"),
        ("date,rate\n2024-03-11,0.5\n2024-03-12,0.7", "whole numbers of cases"),
        ("date,cases\n", "no rows"),
    ],
)
def test_refusals_name_the_file_and_the_cause(saved, text, message):
    with pytest.raises(ef.InputError, match=rf"table\.csv: .*{message}"):
        ef.read_cases(saved(text))


def test_a_missing_day_is_zero_only_in_a_list_of_cases(saved):
    with pytest.warns(ef.DataWarning, match="2024-03-12.*not as zero"):
        counts = ef.read_cases(saved(PLAIN.replace("2024-03-12,0\n", "")))
    assert_array_equal(counts, [3, np.nan, 1250, 17])
    listed = "id,age,onset\n1,30,2024-03-13\n2,41,2024-03-11\n3,7,2024-03-13\n4,9,unknown\n"
    with pytest.warns(ef.DataWarning, match="1 of 4 cases"):
        assert ef.read_cases(saved(listed)).tolist() == [1, 0, 2]
    assert ef.read_cases(saved("case,date\n1,2024-03-11\n2,2024-03-13")).tolist() == [1, 0, 1]


def test_totals_that_fall_skip_and_stop(saved):
    totals = [2, 5, 4, 9, "", 15, 16, "", ""]
    path = saved("day,total\n" + "".join(f"{day},{n}\n" for day, n in enumerate(totals)))
    with pytest.warns(ef.DataWarning) as caught:
        cases = ef.read_cases(path, cumulative=True)
    assert_array_equal(cases, [2, np.nan, 2, 5, np.nan, 6, 1])
    assert cases.attrs["spans"] == {2: 2, 5: 2}
    said = " ".join(str(warning.message) for warning in caught)
    for part in ("falls on day 2 (by 1)", "stop on day 6", "just before day 2, day 5"):
        assert part in said


def test_a_first_total_that_holds_history_is_no_count(saved):
    with pytest.warns(ef.DataWarning, match="first total, 900"):
        cases = ef.read_cases(saved("day,cumulative cases\n1,900\n2,905\n3,912"))
    assert_array_equal(cases, [np.nan, 5, 7])


def test_undeclared_totals_are_questioned():
    with pytest.warns(ef.DataWarning, match="never fall"):
        ef.read_cases(pd.Series(np.arange(15) * 3))
    with pytest.raises(ef.InputError, match="cumulative=True"):
        ef.read_cases(pd.Series(np.arange(90) * 3))


def test_a_negative_correction_is_reported_by_date(saved):
    with pytest.warns(ef.DataWarning, match=r"2024-03-12 \(by 4\)"):
        assert np.isnan(ef.read_cases(saved(PLAIN.replace("12,0", "12,-4"))).iloc[1])


def test_pandas_objects():
    series = pd.Series(COUNTS, DATES)
    for source in (series, series.to_period(), series.tz_localize("Asia/Tokyo")):
        assert_usual(ef.read_cases(source))
    assert_usual(ef.read_cases(pd.DataFrame({"Date": DATES, "n": COUNTS}).iloc[::-1]))
    assert ef.read_cases(pd.Series(DATES[[0, 0, 2]])).tolist() == [2, 0, 1]


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Daily")
    for row in (["Cases"], [], [None, "date", "cases"]):
        sheet.append(row)
    for day, count in zip(range(11, 15), COUNTS, strict=True):
        sheet.append([None, datetime.datetime(2024, 3, day), count])
    book.save(path := tmp_path / "book.xlsx")
    for choice in (None, "daily", 2):
        assert_usual(ef.read_cases(path, sheet=choice))
    assert "Took the sheet 'Daily', of 2." in ef.read_cases(path).attrs["notes"]
    with pytest.raises(ef.InputError, match="Did you mean 'Daily'"):
        ef.read_cases(path, sheet="Dayly")
