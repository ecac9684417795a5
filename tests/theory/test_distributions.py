"""The laws that theory returns behave like SciPy's."""

import numpy as np
import pytest
from scipy import stats
from support.statistics import LEVEL

import epifate as ef
from epifate.theory.distributions import Lattice, Normal, Tabulated

GRID = np.linspace(-4, 25, 300)
LAWS = [
    (Normal(3, 2), stats.norm(3, 2)),
    (Tabulated(GRID, stats.gumbel_r.cdf(GRID)), stats.gumbel_r()),
    (Lattice(np.arange(7.0), stats.binom.pmf(range(7), 6, 0.3)), stats.binom(6, 0.3)),
]


@pytest.mark.parametrize(("law", "reference"), LAWS)
def test_methods_match_scipy(law, reference):
    for name, arguments in {
        "mean": (),
        "std": (),
        "median": (),
        "interval": (0.9,),
        "cdf": ([-9, 1, 2.5, 99],),
        "sf": (2,),
        "ppf": ([0.01, 0.8],),
    }.items():
        assert getattr(law, name)(*arguments) == pytest.approx(
            getattr(reference, name)(*arguments), abs=1e-6
        )
    assert stats.ttest_1samp(law.rvs(20_000, random_state=1), reference.mean()).pvalue > LEVEL
    assert repr(law).startswith("<distribution: mean ")
    with pytest.raises(ef.InputError, match="probabilities from 0 to 1"):
        law.ppf(95)


def test_what_would_fall_below_zero_is_an_atom_there():
    law = LAWS[1][0].not_below_zero()
    assert law.ppf(0.2) == 0
    assert law.cdf([-0.1, 0]) == pytest.approx([0, np.exp(-1)])
    assert law.mean() == pytest.approx(stats.gumbel_r.expect(lb=0), abs=1e-5)
