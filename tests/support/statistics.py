"""Statistical checks, at a level that nearly any seed passes when the code is right."""

import numpy as np
from scipy import stats

LEVEL = 1e-4


def p_of_counts(draws, pmf):
    """Chi-square p-value of whole-number `draws` under `pmf`, in cells of equal probability.

    Few, wide cells keep the power against a small shift. Mass that `pmf` lacks is one more cell.
    """
    pmf = np.r_[pmf, max(0.0, 1 - np.sum(pmf))]
    observed = np.bincount(np.minimum(draws, len(pmf) - 1), minlength=len(pmf))
    if observed[pmf == 0].any():
        return 0.0
    cells = np.clip(len(draws) // 50, 2, 20)
    cell = np.minimum((np.cumsum(pmf) - pmf / 2) * cells, cells - 1).astype(int)
    observed, expected = np.bincount(cell, observed), np.bincount(cell, pmf)
    kept = expected > 0
    return stats.chisquare(observed[kept], expected[kept] / expected.sum() * len(draws)).pvalue


def p_of_mean(draws, mean):
    """Two-sided p-value of the mean of `draws`."""
    return stats.ttest_1samp(np.asarray(draws, float), mean).pvalue


def p_of_same_law(first, second):
    """The smaller p-value of two samples' distributions and of their means, doubled."""
    first, second = np.asarray(first, float), np.asarray(second, float)
    by_cdf = stats.ks_2samp(first, second, method="asymp").pvalue
    return min(1.0, 2 * min(by_cdf, stats.ttest_ind(first, second, equal_var=False).pvalue))
