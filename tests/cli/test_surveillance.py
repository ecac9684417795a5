from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.commands import run
from support.surveillance import in_the_end, late_reports, so_far

LAW = ("--generation-time", "gamma:mean=5,shape=4")
MEANS = 2000 * np.exp(0.05 * np.arange(35))
R = (1 + 0.05 * 5 / 4) ** 4
REPORTS = late_reports(MEANS, [0.2, 0.4, 0.3, 0.1], np.random.default_rng(0))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    so_far(REPORTS).to_csv("reports.csv", index=False)
    cases = in_the_end(REPORTS).rename("cases").reset_index()
    cases.assign(abroad=cases["cases"] // 2).to_csv("cases.csv", index=False)
    regions = [cases.assign(region=name) for name in ("<b>North", "=South")]
    regions.append(cases.assign(region="West", cases="X"))
    pd.concat(regions).to_csv("regions.csv", index=False)


def page():
    text = Path("page.html").read_text(encoding="utf-8")
    assert "<svg" in text
    return text


def test_rt_is_said_drawn_and_written():
    line = ("rt", "cases.csv", "--count", "cases", "--new", *LAW)
    said = run(*line, "-o", "page.html", "--csv", "rt.csv").text
    assert "As of 4 Feb 2024, the outbreak is growing" in said
    assert "The reproduction number" in page()
    assert pd.read_csv("rt.csv")["estimate"].median() == pytest.approx(R, rel=0.01)
    local = run(*line, "--imported", "abroad", "--method", "cori", "--json").json
    assert local["answers"]["rt"]["estimate"][-1] == pytest.approx(R / 2, rel=0.03)


def test_a_nowcast_of_an_earlier_day_uses_no_later_reports():
    cases = run("nowcast", "reports.csv", "--until", "2024-01-28", "--json", "-o", "page.html")
    cases = cases.json["answers"]["cases"]
    assert cases["time"][-1] == "2024-01-28"
    assert cases["observed"][-1] == REPORTS["count"][27 * 4]
    assert cases["low"][-1] < MEANS[27] < cases["high"][-1]
    assert "When all reports are in" in page()


def test_a_forecast_takes_reports():
    said = run("forecast", "reports.csv", "--reports", *LAW).text
    for words in ("the outbreak is growing", "after a nowcast of", "effective sample size"):
        assert words in said


def test_regions_are_forecast_together_and_written_for_a_hub():
    line = ("forecast", "regions.csv", "--by", "region", "--new", *LAW, "--horizon", "3")
    said = run(*line, "--hubverse", "hub.csv", "-o", "page.html").text
    assert "probably growing in 2 of 2 regions" in said
    assert "<b>North" not in page()
    table = pd.read_csv("hub.csv")
    assert len(table) == 2 * 3 * 23
    assert set(table["location"]) == {"<b>North", "'=South"}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (("rt", "regions.csv"), "--serial-interval"),
        (("rt", "reports.csv", *LAW), "--reports"),
        (("rt", "regions.csv", *LAW, "--csv", "regions.csv"), "--csv"),
        (("nowcast", "cases.csv"), "--reported"),
        (("forecast", "regions.csv", *LAW, "--target", "x"), "--hubverse"),
    ],
)
def test_bad_input_exits_with_2(line, message):
    outcome = run(*line)
    assert outcome.status == 2
    assert message in outcome.errors
