"""The estimate of Cori, Ferguson, Fraser and Cauchemez (2013), as EpiEstim computes it."""

import math

import numpy as np
from scipy import special

from epifate.arrays import Floats
from epifate.caveats import caveat
from epifate.errors import DataWarning, InputError
from epifate.inference.surveillance.renewal import lag_chances
from epifate.laws.duration import Duration
from epifate.laws.families import Gamma

# A gamma prior with mean 5 and sd 5.
PRIOR_SHAPE, PRIOR_RATE = 1.0, 0.2
# The method has no place for infections within one count. Past this share it would mislead.
MOST_AT_ONCE = 0.2


def lag_weights(law: Duration, step: float, lags: int) -> Floats:
    """The share of transmission at each lag from 0. A gamma law is discretised as EpiEstim does."""
    mean = law.expectation / step
    if isinstance(law, Gamma) and mean > 1:
        scale = law.variance / step**2 / (mean - 1)
        shape = (mean - 1) / scale
        # One step plus a gamma time, between two uniform moments: a second difference of ∫ cdf.
        x = np.maximum(np.arange(-2, lags), 0) / scale
        area = scale * (x * special.gammainc(shape, x) - shape * special.gammainc(shape + 1, x))
        weights = np.maximum(np.diff(area, 2), 0)
    else:
        weights = lag_chances(law, step, lags + 1)[:-1]
    at_once = float(lag_chances(law, step, 2)[0])
    if at_once > MOST_AT_ONCE:
        raise InputError(
            f"found {at_once:.0%} of transmission within one count, which the method of Cori et "
            "al. cannot hold. Leave it out: the default allows for that",
            "method",
        )
    if weights[0] > 1e-3:
        caveat(
            f"The {weights[0]:.1%} of transmission that falls within one count is put in the next.",
            DataWarning,
        )
    return np.concatenate([[0, weights[:2].sum()], weights[2:]])


def posterior(
    cases: Floats, imported: Floats, weights: Floats, window: int
) -> tuple[Floats, Floats]:
    """The shape and rate of the gamma posterior for each window, from the one that starts second.

    `cases` holds the imported ones too. A missing count is left out of its windows, and
    interpolated as a source of later cases.
    """
    known = ~np.isnan(cases)
    steps = np.arange(len(cases))
    sources = np.interp(steps, steps[known], cases[known])
    infectivity = np.convolve(sources, weights)[: len(cases)]
    local, pressure = (
        np.convolve(np.where(known, values, 0)[1:], np.ones(window), "valid")
        for values in (np.maximum(cases - imported, 0), infectivity)
    )
    return PRIOR_SHAPE + local, PRIOR_RATE + pressure


def first_window(mean: float, window: int) -> int:
    """EpiEstim gives nothing for a window that ends within the first mean generation."""
    return max(math.floor(mean) - window, 0)
