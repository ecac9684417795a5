"""The negative binomial law by its mean and dispersion, on which three of the fits rest."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from epifate.arrays import Floats


def log_pmf(count: ArrayLike, mean: ArrayLike, k: ArrayLike) -> Floats:
    """`log P(X = count)`, where `Var X = mean + mean²/k`. It keeps its digits as `k` grows."""
    count, mean, k = np.asarray(count, float), np.asarray(mean, float), np.asarray(k, float)
    rising = _log_rising(k, count) - special.gammaln(count + 1)
    return np.asarray(rising + special.xlogy(count, mean) - (count + k) * np.log1p(mean / k))


def _log_rising(k: Floats, count: Floats) -> Floats:
    """`log Γ(k + count) - log Γ(k) - count log k`, by Stirling's series where it would cancel."""
    direct = special.gammaln(k + count) - special.gammaln(k) - count * np.log(k)
    series = (k + count - 0.5) * np.log1p(count / k) - count - count / (12 * k * (k + count))
    return np.where(k > 1e3, series, direct)


def quantile(share: float, mean: Floats, k: float) -> Floats:
    # Above a million the law is as good as gamma, whose quantiles need no search.
    large = mean > 1e6
    small = np.where(large, 1.0, np.maximum(mean, 1e-6))
    relative_variance = 1 / np.maximum(mean, 1) + 1 / k
    smooth = stats.gamma.ppf(share, 1 / relative_variance) * relative_variance * mean
    return np.asarray(np.where(large, smooth, stats.nbinom.ppf(share, k, k / (k + small))))
