"""A public call, the report and a sweep read one table of questions, and so say the same."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest
from scipy import stats
from support.compartmental import sir_with_births
from support.engines import GROUPS, LEAKY
from support.models import epidemic, flu, markov_sir

import epifate as ef
from epifate.caveats import attempt, caveat
from epifate.questions import routes
from epifate.questions.answers import Figure
from epifate.studies.findings import Findings


def swept(model, questions, **options):
    result = ef.sweep(model, {"name": ["one"]}, questions=questions, seed=1, **options)
    return result.isel(name=0).to_dataframe()


def test_a_poor_limit_has_the_same_caveat_wherever_it_is_asked():
    model = markov_sir(100)
    for _ in range(2):
        with pytest.warns(ef.ApproximationWarning, match="limit is poor") as caught:
            ef.attack_rate(model)
    (warning,) = caught
    assert warning.filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert str(warning.message) in Findings.of(model, 50).answer("attack_rate").note
        assert str(warning.message) in swept(model, ["attack_rate"], runs=0).note["attack_rate"]


def test_runs_that_are_stopped_before_they_take_off_give_no_chance_of_it():
    model = flu(introductions=8)
    reported = Findings.of(model, 200, until=30).answer("p_major")
    row = swept(model, ["p_major"], runs=200, until=30).loc["p_major"]
    assert row.theory == reported.theory.value > 0.99
    assert np.isnan(row.simulated)
    assert reported.simulated.value is None
    assert reported.simulated.reason in row.note


@pytest.mark.parametrize(
    "model",
    [
        flu(
            population=GROUPS | {"groups": {"a": 8000, "b": 14_000}},
            r0=3,
            vaccination=LEAKY,
            observed={"final_size": 10},
        ),
        ef.ReedFrost(r0=2, population={"size": 5000}),
        sir_with_births(300, mu=0.1),
    ],
    ids=["groups", "reed-frost", "endemic"],
)
def test_a_sweep_answers_all_that_a_report_does_and_the_same(model):
    findings = Findings.of(model, 400)
    table = swept(model, list(findings.as_json()["answers"]), runs=400)
    assert set(table.index) == {answer.question.name for answer in findings.answers}
    for answer in findings.answers:
        row, runs = table.loc[answer.question.name], answer.simulated.value
        if answer.question.unit == "formula":
            assert answer.theory.value in row.note
            continue
        theory = Figure.of(answer.theory.value)
        assert row.theory == pytest.approx(float(theory.mean) if theory else np.nan, nan_ok=True)
        assert np.isnan(row.simulated) == (runs is None), answer.question.name
        if runs is not None:
            # Two independent estimates, each within two standard errors of its interval's ends.
            error = np.hypot(row.high - row.low, runs.high - runs.low) / 3.92
            assert abs(row.simulated - runs.value) <= 4.5 * error, answer.question.name


def test_questions_side_by_side_keep_their_own_caveats_and_let_warnings_through():
    together = Barrier(2)

    def ask(text):
        together.wait(10)
        caveat(text)
        together.wait(10)

    with ThreadPoolExecutor(2) as pool:
        found = pool.map(attempt, [ask, ask], "ab")
    assert [each.caveats for each in found] == [("a",), ("b",)]
    with pytest.warns(ef.ApproximationWarning, match="not its own"):
        assert attempt(warnings.warn, "not its own", ef.ApproximationWarning).caveats == ()


@pytest.mark.parametrize("r0", [0.6, 2])
def test_the_spreads_behind_standard_errors_are_those_of_poisson_offspring(r0):
    model = epidemic(r0=r0, infectious=1, introductions=1)
    # A minor outbreak has Borel's law, at the mean of the process given that it dies out.
    mean = r0 * (1 - ef.p_major(model))
    assert routes.minor_sd(model) == pytest.approx((mean / (1 - mean) ** 3) ** 0.5, rel=1e-4)
    assert routes.offspring_sd(model) == pytest.approx(stats.poisson(r0).std(), rel=1e-4)


def test_the_spread_of_a_minor_outbreak_in_groups_is_that_of_its_law():
    model = flu(population=GROUPS | {"groups": {"a": 8000, "b": 14_000}}, r0=0.6, introductions=2)
    pmf = np.asarray(ef.outbreak_size_pmf(model, 600))
    law = stats.rv_discrete(values=(np.arange(pmf.size), pmf / pmf.sum()))
    assert routes.minor_sd(model) == pytest.approx(law.std(), rel=1e-4)
