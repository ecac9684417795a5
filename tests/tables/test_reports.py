"""One set of reports, in each of the forms in which it is published."""

import pandas as pd
import pytest

import epifate as ef

DAYS = pd.date_range("2024-03-11", periods=5)
TRIANGLE = [[2, 5, 1], [1, 4, 2], [3, 6, 1], [2, 7], [4]]
ROWS = [
    (DAYS[day], DAYS[day + delay], count)
    for day, counts in enumerate(TRIANGLE)
    for delay, count in enumerate(counts)
]
ADDED = pd.DataFrame(ROWS, columns=["onset", "received", "new_cases"])
STOOD = ADDED.assign(new_cases=ADDED.groupby("onset")["new_cases"].cumsum())
STOOD.columns = ["date", "as_of", "cases"]
BY_DELAY = pd.DataFrame(
    [[*row, None, None][:3] for row in TRIANGLE], DAYS.rename("date"), dtype="Int64"
)
FORMS = {
    "line list": ADDED.loc[ADDED.index.repeat(ADDED["new_cases"]), ["received", "onset"]],
    "counts by two dates": ADDED,
    "versions": STOOD,
    "versions as columns": STOOD.assign(as_of=STOOD["as_of"].astype(str))
    .pivot_table(index="date", columns="as_of", values="cases")
    .reset_index(),
    "triangle": BY_DELAY.add_prefix("delay_").reset_index(),
    "triangle with numbers above": BY_DELAY.reset_index(),
    "triangle with zeros to come": BY_DELAY.fillna(0).add_prefix("d").reset_index(),
    "a column of delays": ADDED.assign(
        received=(ADDED["received"] - ADDED["onset"]).dt.days
    ).rename(columns={"received": "delay"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_reports(saved, form):
    reports = ef.read_reports(saved(FORMS[form].to_csv(index=False)))
    assert list(reports.columns) == ["date", "reported", "count"]
    assert list(reports.itertuples(index=False, name=None)) == ROWS


def test_a_count_that_is_revised_down_gives_a_negative_row(saved):
    text = (
        "date,version,n\n2024-03-11,2024-03-11,9\n2024-03-11,2024-03-12,7\n2024-03-12,2024-03-12,4"
    )
    assert ef.read_reports(saved(text))["count"].tolist() == [9, -2, 4]


def test_rows_that_lack_a_date_or_come_too_early_are_counted_aloud(saved):
    rows = ["11,12", "11,13", "12,12", "13,12", "12,14"]
    lines = [",".join(f"2024-03-{day}" for day in row.split(",")) for row in rows]
    with pytest.warns(ef.DataWarning) as caught:
        reports = ef.read_reports(saved("\n".join(["onset,report", *lines, ",2024-03-14"])))
    assert reports["count"].sum() == 5
    said = " ".join(str(warning.message) for warning in caught)
    assert "line 7" in said
    assert "before their own date, the first on line 5" in said


def test_a_hole_in_a_triangle_is_named(saved):
    with pytest.warns(ef.DataWarning, match="no count, the first on line 2"):
        ef.read_reports(saved("date,d0,d1,d2\n2024-03-11,4,,1\n2024-03-12,5,2,\n2024-03-13,3,,"))


def test_three_dates_need_a_choice(saved):
    path = saved(FORMS["line list"].assign(tested=DAYS[-1]).to_csv(index=False))
    with pytest.raises(ef.InputError, match="date= and reported="):
        ef.read_reports(path)
    assert ef.read_reports(path, "onset", "received")["count"].sum() == 38
    with pytest.raises(ef.InputError, match="read_reports"):
        ef.read_cases(path)
