"""Scores for forecasts, and the two baselines that they are held against.

A baseline works on `log(1 + count)`. Its noise is fitted to the series: normal, with the root mean
square of the errors that the same rule made, at the same lead, from the latest earlier cut-offs.
"""

import numpy as np

ERRORS_KEPT = 60
HUB_LEVELS = np.r_[0.01, 0.025, np.arange(1, 20) / 20, 0.975, 0.99]


def wis(quantiles, truth, levels=HUB_LEVELS):
    """The weighted interval score: twice the mean pinball loss of `quantiles[level, target]`."""
    error = truth - quantiles
    return 2 * np.mean(error * (np.asarray(levels)[:, None] - (error < 0)), axis=0)


def crps(draws, truth):
    """`E|X - y| - E|X - X'| / 2` on `log(1 + count)`, for each column of `draws`."""
    x, n = np.sort(np.log1p(draws), axis=0), len(draws)
    spread = (2 * np.arange(n) - n + 1) @ x / (n * (n - 1))
    return np.abs(x - np.log1p(truth)).mean(axis=0) - spread


def covered(draws, truth):
    """Whether the central 90% range, ends included, holds the truth."""
    low, high = np.quantile(draws, [0.05, 0.95], axis=0, method="inverted_cdf")
    return (low <= truth) & (truth <= high)


def last_level(counts, horizon, step, draws, random):
    """The mean of the last week carried on: seven daily counts, or one weekly count."""
    return _with_fitted_noise(counts, horizon, draws, random, max(1, round(7 / step)), degree=0)


def recent_growth(counts, horizon, step, draws, random):
    """A straight line through the logarithms of the last 14 daily or 3 weekly counts."""
    return _with_fitted_noise(counts, horizon, draws, random, max(3, round(14 / step)), degree=1)


def _with_fitted_noise(counts, horizon, draws, random, window, degree):
    known = np.flatnonzero(~np.isnan(counts))
    logs = np.interp(np.arange(len(counts)), known, np.log1p(counts[known]))
    leads = np.arange(horizon)

    def carried_on(end):
        recent = logs[max(0, end - window) : end]
        time = np.arange(-len(recent), 0)
        slope = np.cov(time, recent)[0, 1] / time.var(ddof=1) if degree else 0
        return np.maximum(recent.mean() + slope * (leads - time.mean()), 0)

    ends = np.arange(max(2 + degree, len(logs) - ERRORS_KEPT - horizon), len(logs))
    padded = np.r_[logs, np.full(horizon, np.nan)]
    errors = np.array([padded[end + leads] - carried_on(end) for end in ends])
    tried = np.sum(~np.isnan(errors), axis=0)
    variance = np.nansum(errors**2, axis=0) / np.maximum(tried, 1)
    # Past the longest lead that was tried three times, the variance grows as a random walk's.
    longest = max(1, np.sum(tried >= 3))
    variance[longest:] = variance[longest - 1] * (leads[longest:] + 1) / longest
    noise = np.sqrt(variance) * random.standard_normal((draws, horizon))
    return np.round(np.expm1(np.clip(carried_on(len(logs)) + noise, 0, 30)))
