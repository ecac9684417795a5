import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support.surveillance import GENERATION, in_the_end, late_reports, renewed, so_far

import epifate as ef

pytestmark = pytest.mark.filterwarnings("ignore::epifate.errors.DataWarning")

FEW = [2, 0, 3, 5, 4, 9, 7, 12, 15, 11, 19, 14, 10, 8]


def many(r, seed=0, **options):
    return renewed(r, 20_000, np.random.default_rng(seed), **options)


def test_cori_is_the_posterior_of_each_window():
    weights, imported = [0, 0.2, 0.5, 0.3], np.r_[2, 0, 1, 0, 2, np.zeros(9)]
    table = ef.estimate_rt(FEW, weights, "cori", 4, imported=imported, level=0.95)
    assert table.index.tolist() == list(range(4, 14))

    def density(r, end):
        value = mpmath.exp(-r / 5)
        for day in range(end - 3, end + 1):
            mean = r * sum(w * FEW[day - lag] for lag, w in enumerate(weights) if lag <= day)
            value *= mean ** int(FEW[day] - imported[day]) * mpmath.exp(-mean)
        return value

    for end in (4, 13):
        estimate, _, high = table.loc[end]
        pieces = [0, estimate / 2, estimate, high, 3 * high, 20 * high]
        mass = mpmath.quad(lambda r, end=end: density(r, end), pieces)
        mean = mpmath.quad(lambda r, end=end: r * density(r, end), pieces)
        assert estimate == pytest.approx(float(mean / mass), rel=1e-8)
        below = mpmath.quad(lambda r, end=end: density(r, end), pieces[:4])
        assert float(below / mass) == pytest.approx(0.975, rel=1e-8)


def test_cori_rounds_a_gamma_interval_to_days_as_epiestim_does():
    """A day plus a gamma time, shared between the two days about it."""
    shifted = stats.gamma((3.6 / 2) ** 2, loc=1, scale=2**2 / 3.6)

    def weight(day):
        return integrate.quad(
            lambda t: shifted.pdf(t) * (1 - abs(t - day)), day - 1, day + 1, points=[day]
        )[0]

    by_hand = ef.estimate_rt(FEW, [weight(day) for day in range(45)], "cori")
    table = ef.estimate_rt(FEW, serial_interval=ef.Gamma(mean=4.6, sd=2), method="cori")
    assert table.to_numpy() == pytest.approx(by_hand.to_numpy(), rel=1e-7)
    assert "no case has symptoms before its infector" in " ".join(table.attrs["notes"])


def test_a_step_is_found_and_a_start_in_mid_outbreak_gives_no_bias():
    r = np.repeat([1.3, 0.8], 28)
    found = ef.estimate_rt(many(r), GENERATION)["estimate"].to_numpy()
    assert np.delete(found, [27, 28]) == pytest.approx(np.delete(r, [27, 28]), rel=0.01)


def test_weekdays_and_gaps_leave_no_mark():
    counts = np.round(many(np.full(56, 1.1)) * np.resize([1.4, 1.2, 1.1, 1.1, 1, 0.7, 0.5], 56))
    counts[[9, 30, 31]] = np.nan
    assert ef.estimate_rt(counts, GENERATION)["estimate"].to_numpy() == pytest.approx(1.1, rel=0.01)


def test_weekly_counts_with_a_shorter_generation():
    weekly = many(np.repeat([1.2, 0.9], 49)).reshape(-1, 7).sum(axis=1)
    cases = pd.Series(weekly, pd.date_range("2024-01-07", periods=14, freq="7D"))
    found = ef.estimate_rt(cases, GENERATION)["estimate"]
    assert found.iloc[[2, 4, 9, 11]].tolist() == pytest.approx([1.2, 1.2, 0.9, 0.9], rel=0.015)
    with pytest.raises(ef.InputError, match="within one count"):
        ef.estimate_rt(cases, GENERATION, "cori", 1)


def test_a_delay_puts_a_step_back_at_the_time_of_infection():
    delay = stats.binom.pmf(np.arange(13), 12, 0.5)
    counts = np.convolve(many(np.repeat([1.3, 0.8], [42, 28])), delay, "valid").round()
    found = ef.estimate_rt(pd.Series(counts, np.arange(12, 70)), GENERATION, delay=delay)
    assert found["estimate"].loc[[37, 46]].tolist() == pytest.approx([1.3, 0.8], rel=0.019)


def test_imported_cases_infect_others_and_were_not_infected_here():
    counts = many(np.full(42, 0.6), imported=8000)
    found = ef.estimate_rt(counts, GENERATION, imported=np.full(42, 8000))["estimate"]
    assert found.to_numpy() == pytest.approx(0.6, rel=0.015)


def test_it_errs_less_than_cori_and_its_intervals_hold():
    random, rows = np.random.default_rng(1), []
    for _ in range(10):
        days = np.arange(70)
        r = np.exp(0.2 * np.sin(days / 9 + 6 * random.random()) - 0.3 * (days > 40) + 0.15)
        counts = renewed(r, 60, random)
        ours, cori = (ef.estimate_rt(counts, GENERATION, name) for name in (None, "cori"))
        rows.append(ours.assign(truth=r, cori=cori["estimate"])[21:])
    table = pd.concat(rows)
    ours, cori = (np.mean((table[name] - table["truth"]) ** 2) for name in ("estimate", "cori"))
    assert np.sqrt(ours / cori) < 0.75
    assert 0.75 < table["truth"].between(table["low"], table["high"]).mean() < 0.99


@pytest.mark.parametrize("method", ["smooth", "cori"])
def test_late_reports_are_nowcast_and_their_doubt_is_carried(method):
    delays = stats.binom.pmf(np.arange(9), 8, 0.4)
    reports = late_reports(many(np.full(56, 1.0)) / 20, delays, np.random.default_rng(2))
    late, whole, ignored = (
        ef.estimate_rt(cases, GENERATION, method).iloc[-1]
        for cases in (so_far(reports), in_the_end(reports), in_the_end(so_far(reports)))
    )
    assert late["estimate"] == pytest.approx(1, abs=0.1)
    assert late["high"] - late["low"] > whole["high"] - whole["low"]
    assert ignored["estimate"] < 0.7


@pytest.mark.parametrize(
    "counts",
    [[1, 0, 0], [3, *[np.nan] * 40, 4, 5], [10**9, 3, 10**9, 0, 10**8, 10**9], [0] * 30 + [900]],
)
def test_wild_counts_give_finite_intervals(counts):
    table = ef.estimate_rt(counts, GENERATION)
    assert len(table) > 0
    assert ((table["low"] >= 0) & (table["low"] <= table["high"]) & (table["high"] < np.inf)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "epinow"}, "smooth.*cori"),
        ({"serial_interval": 4}, "not both"),
        ({"window": 5}, "only method='cori'"),
        ({"method": "cori", "delay": 3}, "delay"),
        ({"method": "cori", "window": 14}, "shorter one"),
        ({"imported": [3] * 14}, "more than all cases on day 0"),
        ({"generation_time": [0, 0.5, 0.2]}, "add up to 0.7"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ef.InputError, match=message):
        ef.estimate_rt(FEW, **{"generation_time": 4} | options)
