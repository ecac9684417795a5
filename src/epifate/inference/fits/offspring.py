"""R0 and dispersion from the number of people that each case infected."""

from typing import Any

import numpy as np
import pandas as pd

from epifate.arrays import Floats
from epifate.errors import InputError
from epifate.inference.arguments import checked_level, whole_numbers
from epifate.inference.fits.fit import Fit, estimates
from epifate.inference.fits.profile import DISPERSION, REPRODUCTION, fit_pair
from epifate.inference.negative_binomial import log_pmf

FEWEST_CASES = 3
MOST_OFFSPRING = 10_000


def fit_offspring(counts: Any, *, level: float = 0.95) -> Fit:
    """Fit `r0` and `dispersion` to `counts`, with one entry for each case, zeros included.

    The counts are independent and negative binomial, with variance `r0 + r0²/dispersion`. `r0` is
    the reproduction number under the conditions of the data: control and immunity are in it.
    """
    level = checked_level(level)
    counts = whole_numbers(counts, "counts", most=MOST_OFFSPRING)
    if len(counts) < FEWEST_CASES:
        raise InputError(f"found {len(counts)}, wanted at least {FEWEST_CASES} cases", "counts")
    if not counts.any():
        raise InputError("found only zeros, wanted a case that infected someone", "counts")
    values, cases = np.unique(counts, return_counts=True)

    def surface(log_r: Floats, log_k: Floats) -> Floats:
        return log_pmf(values, np.exp(log_r)[..., None], np.exp(log_k)[..., None]) @ cases

    scales = REPRODUCTION, DISPERSION
    r0, dispersion, best, top = fit_pair(surface, scales, np.log(counts.mean()), level)

    def compare() -> pd.DataFrame:
        observed = np.bincount(counts)
        index = pd.RangeIndex(len(observed), name="secondary cases")
        expected = len(counts) * np.exp(log_pmf(index, *np.exp(best)))
        return pd.DataFrame({"observed": observed, "expected": expected}, index)

    notes = [
        "Each case's number of secondary cases is taken as complete, independent of the others "
        "and negative binomial. R0 includes whatever control and immunity there was."
    ]
    if counts.min() > 0:
        notes.append("No case infected no one. If such cases were left out, R0 is too high.")
    return Fit(
        "offspring",
        f"Fit to the secondary cases of {len(counts):,} cases",
        estimates(r0=r0._replace(estimate=float(counts.mean())), dispersion=dispersion),
        level,
        top,
        notes,
        compare,
    )
