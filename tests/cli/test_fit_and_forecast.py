import json
import math
from pathlib import Path

import pandas as pd
import pytest

import epifate as ef
from epifate.cli.main import main

LAW = "--generation-time gamma:mean=5,sd=2"
CASES = "cases.csv --where region=<b>North"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = [
        f"{date:%d/%m/%Y};{region};{round(scale * math.exp(0.1 * day))}\n"
        for day, date in enumerate(pd.date_range("2024-03-01", periods=28))
        for region, scale in (("<b>North", 40), ("South", 2))
    ]
    Path("cases.csv").write_text("date;region;cases\n" + "".join(rows))
    Path("offspring.csv").write_text("secondary_cases,count\n0,20\n1,5\n7,2\n")
    Path("clusters.csv").write_text("size,count\n1,5\n2,6\n3,2\n")
    Path("homes.csv").write_text("susceptibles,infected,households\n2,0,30\n2,1,9\n2,2,6\n")

    def run(line, status=0):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        assert ended.value.code == status
        return capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("line", "parameter", "estimate"),
    [
        (f"growth {CASES} --window 2024-03-03:", "growth_rate", 0.1),
        ("offspring offspring.csv", "r0", 19 / 27),
        ("clusters clusters.csv", "r0", 1 - 13 / 23),
        ("final-size --infected 400 --size 500", "r0", -math.log(0.2) / 0.8),
        ("households homes.csv", "community_escape", math.sqrt(30 / 45)),
    ],
)
def test_each_fit_prints_json_and_draws_a_page(run, line, parameter, estimate):
    answers = json.loads(run(f"fit {line} --json -o fit.html").out)["answers"]
    assert answers[parameter]["estimate"] == pytest.approx(estimate, rel=0.005)
    page = Path("fit.html").read_text(encoding="utf-8")
    assert "<svg" in page
    assert "<b>North" not in page


def test_an_open_end_is_said_in_words_and_in_json(run):
    assert "to infinity" in run("fit clusters clusters.csv").out
    dispersion = json.loads(run("fit clusters clusters.csv --json").out)["answers"]["dispersion"]
    assert dispersion["high"] is None
    assert "high is infinity" in dispersion["note"]


def test_a_fit_is_written_as_a_scenario(run):
    run(f"fit growth {CASES} {LAW} --scenario fitted.toml --size 1e6")
    assert ef.growth_rate(ef.load("fitted.toml")) == pytest.approx(0.1, rel=0.005)


def test_a_forecast_says_what_to_expect(run):
    said = " ".join(run(f"forecast {CASES} {LAW} --size 1e6 --seed 1 -o page.html").out.split())
    for words in (
        "As of 28 Mar 2024, the outbreak is growing",
        "29 Mar 2024 to 4 Apr",
        "peak comes",
    ):
        assert words in said
    assert "<svg" in Path("page.html").read_text(encoding="utf-8")
    printed = run(f"forecast {CASES} {LAW} --until 2024-03-20 --horizon 2 --json").out
    assert json.loads(printed)["seed"] == 1
    cases = json.loads(printed)["answers"]["cases"]
    assert cases["time"] == ["2024-03-21", "2024-03-22"]
    assert cases["low"][0] < 40 * math.exp(2) < cases["high"][0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"forecast cases.csv {LAW}", "--where COLUMN=VALUE"),
        (f"forecast {CASES} {LAW} --size 100", "contradict"),
        (f"forecast {CASES} {LAW} --until soon", "--until"),
        (f"forecast absent.csv {LAW}", "cannot be read"),
        (f"fit growth {CASES} --window 5", "FIRST:LAST"),
        (f"fit growth {CASES} --scenario cases.csv", "ending in .toml"),
        (f"fit growth {CASES} {LAW} --scenario fitted.toml", "number of people"),
    ],
)
def test_bad_input_exits_with_2(run, line, message):
    assert message in run(line, status=2).err
