"""`epifate report` and `epifate new`, as a user meets them."""

import subprocess
import sys

import pytest
from support.commands import EXAMPLES, run

import epifate as ef
from epifate.cli.new import examples

FLU = EXAMPLES / "flu.toml"


def report(example, *settings, options=("--runs", 200)):
    pairs = [part for setting in settings for part in ("--set", setting)]
    outcome = run("report", EXAMPLES / f"{example}.toml", *pairs, *options)
    assert outcome.status == 0, outcome.errors
    return outcome


def test_eyam_leads_with_the_exact_law():
    text = report("eyam").text
    assert "By the exact law, an outbreak infects 163 people on average" in text[:400]
    assert "9 in 10 infect 46 to 205" in text
    assert "major when it infects at least 48 people" in text
    assert "58% of outbreaks are no larger" in text


def test_json_has_each_route_and_is_the_same_every_time():
    first, second = (report("eyam", options=["--json", "--workers", n]).json for n in (1, 2))
    assert first == second
    assert (first["format"], first["seed"], first["humps_merge"]) == (1, 1, True)
    answers = first["answers"]
    assert answers["mean_final_size"]["exact"] == pytest.approx(163.133, abs=5e-4)
    assert answers["mean_final_size"]["quantiles"]["exact"] == [46, 174, 205]
    assert answers["observed_final_size"]["exact"] == pytest.approx(0.57847, abs=5e-6)
    chance = answers["p_major"]
    assert chance["theory"] == pytest.approx(1 - 1.632212**-7)
    assert chance["low"] < chance["simulated"] < chance["high"] < chance["theory"]
    assert "large-population limit" in chance["note"]
    for answer in answers.values():
        assert answer["note"] or None not in (answer["theory"], answer["simulated"])


def test_below_the_threshold_it_tells_what_will_happen():
    text = report("flu", "disease.r0=0.8").text
    assert "dies out by itself" in text
    assert "expect 5 cases in all on average" in text
    assert "If it is a major outbreak" not in text


@pytest.mark.parametrize(
    "settings",
    [
        ["population.size=2"],
        ["population.size=1"],
        ["disease.r0=0"],
        ["disease.r0=1", "population.size=300"],
        ["disease.r0=50", "population.size=300"],
        ["population.size=30", "introductions=30"],
        ["population.size=300", "vaccination.coverage=1"],
    ],
)
def test_odd_scenarios_make_a_page(settings, tmp_path):
    outcome = report("flu", *settings, options=["--runs", 50, "-o", tmp_path / "a.html"])
    assert "<svg" in (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "unknown" not in outcome.text


def test_it_says_what_it_left_out():
    lognormal = 'disease.infectious={law="lognormal",mean=5,sd=3}'
    found = report("flu", "population.size=8e9", lognormal, options=["--json"]).json
    assert len(found["left_out"]) == 2
    assert found["answers"]["peak_time"]["simulated"] is None
    assert found["answers"]["peak_time"]["theory"] > 150


def test_timed_control_is_answered_by_theory_and_by_runs():
    answers = report("lockdown", "population.size=5000", options=["--runs", 100, "--json"]).json[
        "answers"
    ]
    attack = answers["attack_rate"]
    assert attack["theory"] == pytest.approx(
        attack["simulated"], abs=2 * (attack["high"] - attack["low"])
    )
    assert "control changes at time 50" in answers["minor_outbreak_mean"]["note"]
    assert answers["peak_time"]["simulated"] > 0
    assert answers["cases_averted"]["low"] > 0


def test_each_group_and_the_vaccinated_are_shown(tmp_path):
    small = "population.groups={children=1000,adults=3000}"
    text = report("vaccination", small, options=["--runs", 200, "-o", tmp_path / "a.html"]).text
    for words in ("among children", "among adults", "among the vaccinated", "The control averts"):
        assert words in text
    assert "more or less vaccination" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_a_network_is_shown_by_degree(tmp_path):
    report("network", "population.size=2000", options=["--runs", 100, "-o", tmp_path / "a.html"])
    assert "by number of neighbours" in (tmp_path / "a.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("times", [[], ["--times", "0:6:30"]])
def test_stored_runs_are_reported_as_they_are(times, tmp_path):
    path = tmp_path / "runs.nc"
    assert (
        run(
            "simulate", EXAMPLES / "eyam.toml", "-o", path, "--runs", 60, "--seed", 5, *times
        ).status
        == 0
    )
    found = run("report", path, "--json", "-o", tmp_path / "a.html").json
    assert found["seed"] == 5
    assert (
        found["answers"]["mean_final_size"]["simulated"] == ef.open_results(path).final_size.mean()
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "disease.r00=2"], "flu.toml: disease.r00: unknown key. Did you mean 'r0'?"),
        (["--set", "disease.r0=nan"], "disease.r0: found nan, wanted"),
        (["--set", "introductions=2e6"], "introductions: found 2,000,000"),
        (["--set", "r0"], "wanted KEY=VALUE"),
        (["--until", "5"], "--until"),
        (["--runs", "0"], "--runs"),
    ],
)
def test_bad_input_exits_2_and_keeps_the_old_page(arguments, words, tmp_path):
    (page := tmp_path / "a.html").write_text("old")
    outcome = run("report", FLU, "-o", page, *arguments)
    assert (outcome.status, outcome.output, page.read_text(encoding="utf-8")) == (2, "", "old")
    assert words in outcome.errors


def test_an_interrupted_report_keeps_the_old_page(tmp_path, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("os.fsync", interrupt)
    (page := tmp_path / "a.html").write_text("old")
    assert run("report", FLU, "--set", "disease.r0=0", "--runs", 9, "-o", page).status == 130
    assert [path.read_text(encoding="utf-8") for path in tmp_path.iterdir()] == ["old"]


def test_terminal_markup_in_a_name_is_text():
    output = report("eyam", 'name="[bold]x[/] \\u001b[2J"').output
    assert output.startswith("[bold]x[/] \\x1b[2J")


def test_every_example_loads_and_none_is_overwritten(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in examples():
        assert name in run("new").output
        assert run("new", name).status == 0
        assert ef.load(f"{name}.toml").name
    assert run("new", "flu").status == 2


def test_importing_and_asking_for_help_load_nothing_heavy():
    program = """
import sys, epifate
from epifate.cli.main import main
try:
    main(["--help"])
except SystemExit:
    sys.exit(" ".join({"numba", "scipy", "pandas", "sympy", "matplotlib"} & set(sys.modules)) or 0)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
