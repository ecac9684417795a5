import numpy as np
import pytest
from scipy import stats
from support.models import epidemic
from support.statistics import LEVEL

import epifate as ef
from epifate.laws.parsing import as_duration
from epifate.simulation.random.durations import (
    TABLE_ERROR,
    LinearLaw,
    law_table,
    quantile,
    share_below,
    tabulated,
)


@pytest.mark.parametrize(
    "law",
    [
        ef.Exponential(mean=3),
        ef.Gamma(mean=3, shape=0.4),
        ef.Lognormal(mean=3, sd=4),
        ef.Weibull(mean=3, sd=1),
        ef.Uniform(low=1, high=2),
        ef.Histogram(edges=[0, 1, 2, 5], weights=[1, 0, 2]),
        stats.fisk(3, scale=2),
    ],
    ids=lambda law: type(law).__name__,
)
def test_periods_follow_their_law(law):
    cases = ef.line_list(epidemic(100_000, r0=0, infectious=law, introductions=100_000), seed=1)
    assert stats.kstest(cases.removal, law.cdf).pvalue > LEVEL


@pytest.mark.parametrize("law", [stats.fisk(3), stats.beta(0.5, 0.5), stats.pareto(2.5)])
def test_a_tabulated_law_is_as_close_as_stated(law):
    table = tabulated(as_duration(law))
    points = law.ppf(np.random.default_rng(1).random(100_000))
    levels = np.interp(points, table.knots, np.r_[0, np.cumsum(table.masses)])
    assert np.abs(levels - law.cdf(points)).max() < 1.5 * TABLE_ERROR


def test_quantiles_of_a_curve_match_a_trapezoid_law():
    table = law_table([LinearLaw.of_curve(np.array([1.0, 2, 4, 6]), np.array([0.0, 3, 3, 0]))])
    exact = stats.trapezoid(0.2, 0.6, loc=1, scale=5)
    for share in np.linspace(0.001, 0.999, 37):
        assert quantile(table, 0, share) == pytest.approx(exact.ppf(share), rel=1e-12)
    for point in np.linspace(0, 7, 36):
        assert share_below(table, 0, point) == pytest.approx(exact.cdf(point), abs=1e-14)
