"""Follow the counts with an extended Kalman filter, once for each candidate of the settings.

The state is Gaussian in logarithms: three parts of log R, the cases due in the next count, the
infections of the last ticks, kept in a ring, and for daily counts seven weekday effects. A count is
negative binomial about its expected value, and enters by Laplace's approximation, so that zeros and
millions are treated alike.
"""

import math

import numpy as np

from epifate.arrays import Bools, Floats
from epifate.jit import allocating, kernel

BASE, DEVIATION, TREND, DUE, RING = range(5)
# The places in a row of `noises`. Imports are for a tick, and the weekdays' variance for a day.
IMPORTS, CLUMPING, NOISE, WEEKDAY_VARIANCE = range(4)
# The places in a row of `courses`: see `course.Course`.
KEEP, DEVIATION_VARIANCE, KEEP_TREND, TREND_VARIANCE, PULL, BURNOUT, LEVEL, LIFT, BUMP = range(9)

# Logarithms need a floor under the infections of a tick, and long gaps a ceiling over them.
FEWEST, MOST = 1e-9, 1e15


@allocating
def run_filters(
    versions: Floats,
    held: Bools,
    weights: Floats,
    ticks: int,
    generations: float,
    reporting: float,
    outlier: tuple[float, float, float],
    courses: Floats,
    noises: Floats,
    means: Floats,
    covariances: Floats,
    evidence: Floats,
) -> int:
    """Carry each candidate's mean and covariance from the first count to the last, in place.

    `versions` has one row of counts, or one for each candidate. Fills `evidence[candidate]` with
    the log likelihood, up to a constant. Returns the place of the newest tick in the ring.
    """
    lags, size = len(weights), means.shape[1]
    weekdays = RING + lags
    gradient, link, infections = np.empty(size), np.empty(size), np.empty(lags)
    newest = 0
    for candidate in range(len(means)):
        mean, covariance, noise = means[candidate], covariances[candidate], noises[candidate]
        counts, newest = versions[candidate % len(versions)], lags - 1
        happened = np.exp(mean[weekdays - ticks : weekdays]).sum()
        for step in range(1, len(counts)):
            course = courses[candidate, step]
            _drift(mean, covariance, course, generations)
            mean[DEVIATION] -= course[BURNOUT] * happened
            mean[DEVIATION] -= course[PULL] * (math.log1p(reporting * happened) - course[LEVEL])
            r = math.exp(min(mean[BASE] + mean[DEVIATION] + course[LIFT], 10.0))
            for slot in range(lags):
                infections[slot] = math.exp(mean[RING + slot])
            expected = 0.0
            for _ in range(ticks):
                new = _renew(infections, newest, weights, r, noise[IMPORTS], gradient)
                newest = (newest + 1) % lags
                infections[newest], mean[RING + newest] = new, math.log(new)
                _replace(covariance, RING + newest, gradient, link)
                expected += new

            share, today = reporting * math.exp(course[BUMP]), weekdays + step % 7
            if size > weekdays:
                _drift_weekdays(covariance, weekdays, noise[WEEKDAY_VARIANCE])
                share *= math.exp(mean[today])
            waiting = math.exp(mean[DUE]) if held[step - 1] else 0.0
            due = waiting + share * expected
            gradient[:] = 0.0
            gradient[DUE] = waiting / due
            if size > weekdays:
                gradient[today] = 1 - gradient[DUE]
            for back in range(ticks):
                slot = (newest - back + lags) % lags
                gradient[RING + slot] = share * infections[slot] / due
            count = counts[step]
            if held[step]:
                mean[DUE] = math.log(due)
                _replace(covariance, DUE, gradient, link)
            elif not math.isnan(count):
                evidence[candidate] += _observe(
                    mean, covariance, gradient, link, count, due, share, noise, outlier
                )
            if size > weekdays:
                share = reporting * math.exp(course[BUMP] + mean[today])
            own = count * (1 - waiting / due)
            happened = _realise(mean, covariance, newest, lags, ticks, own, share, noise)
    return newest


@kernel
def _drift(mean: Floats, covariance: Floats, course: Floats, generations: float) -> None:
    keep, keep_trend = course[KEEP], course[KEEP_TREND]
    mean[DEVIATION] = keep * mean[DEVIATION] + generations * mean[TREND]
    mean[TREND] *= keep_trend
    for i in range(len(mean)):
        covariance[i, DEVIATION] = (
            keep * covariance[i, DEVIATION] + generations * covariance[i, TREND]
        )
        covariance[i, TREND] *= keep_trend
    for i in range(len(mean)):
        covariance[DEVIATION, i] = (
            keep * covariance[DEVIATION, i] + generations * covariance[TREND, i]
        )
        covariance[TREND, i] *= keep_trend
    covariance[DEVIATION, DEVIATION] += course[DEVIATION_VARIANCE]
    covariance[TREND, TREND] += course[TREND_VARIANCE]


@kernel
def _drift_weekdays(covariance: Floats, first: int, variance: float) -> None:
    """A random walk that keeps the sum of the seven effects."""
    for i in range(first, first + 7):
        covariance[i, i] += variance
        for j in range(first, first + 7):
            covariance[i, j] -= variance / 7


@kernel
def _renew(
    infections: Floats, newest: int, weights: Floats, r: float, imports: float, gradient: Floats
) -> float:
    """The next tick's `R Σ w(s) I(t - s) + imports`, and the gradient of its logarithm."""
    gradient[:] = 0.0
    local, slot = 0.0, newest
    for weight in weights:
        gradient[RING + slot] = r * weight * infections[slot]
        local += gradient[RING + slot]
        slot = slot - 1 if slot else len(weights) - 1
    gradient[BASE] = gradient[DEVIATION] = local
    total = local + imports + FEWEST
    inverse = 1 / total
    for i in range(RING + len(weights)):
        gradient[i] *= inverse
    return min(total, MOST)


@kernel
def _project(covariance: Floats, gradient: Floats, link: Floats) -> float:
    """The variance of `gradient · state`. Fills `link` with its covariance with the state."""
    link[:] = 0.0
    for i in range(len(link)):
        slope = gradient[i]
        if slope != 0.0:
            for j in range(len(link)):
                link[j] += slope * covariance[i, j]
    variance = 0.0
    for i in range(len(link)):
        variance += gradient[i] * link[i]
    return max(variance, 1e-14)


@kernel
def _replace(covariance: Floats, place: int, gradient: Floats, link: Floats) -> None:
    """Let `gradient · state` take the given place in the state."""
    variance = _project(covariance, gradient, link)
    for i in range(len(link)):
        covariance[i, place] = covariance[place, i] = link[i]
    covariance[place, place] = variance


@kernel
def _observe(
    mean: Floats,
    covariance: Floats,
    gradient: Floats,
    link: Floats,
    count: float,
    expected: float,
    share: float,
    noise: Floats,
    outlier: tuple[float, float, float],
) -> float:
    """Condition on a count that is either usual or an outlier. Returns its log likelihood."""
    chance, factor, extra = outlier
    variance = _project(covariance, gradient, link)
    transmission = noise[CLUMPING] * share / expected
    report = noise[NOISE] ** 2
    usual = _laplace(count, expected, variance, 1 / (transmission + report))
    far = _laplace(count, expected, variance, 1 / (transmission + factor * report + extra))
    top = max(usual[0], far[0])
    odd = chance * math.exp(far[0] - top)
    total = odd + (1 - chance) * math.exp(usual[0] - top)
    odd /= total
    shift = usual[1] + odd * (far[1] - usual[1])
    after = usual[2] + odd * (far[2] - usual[2]) + odd * (1 - odd) * (far[1] - usual[1]) ** 2
    shrink = (variance - after) / variance**2
    for i in range(len(mean)):
        mean[i] += link[i] * shift / variance
        scaled = shrink * link[i]
        for j in range(len(mean)):
            covariance[i, j] -= scaled * link[j]
    for i in range(len(mean)):
        mean[i] = min(max(mean[i], -40.0), 40.0)
    return top + math.log(total)


@kernel
def _laplace(
    count: float, expected: float, variance: float, k: float
) -> tuple[float, float, float]:
    """For `count ~ NegBin(expected × exp(x), k)` and `x ~ N(0, variance)`, the log likelihood of
    the count plus `log(count!)`, and the mode and variance of `x` given it."""
    gap = math.log((count + 0.5) / (expected + 0.5))
    x = gap * variance / (variance + 1 / k + 1 / (count + 0.5))
    mean = curvature = 0.0
    for _ in range(30):
        mean = expected * math.exp(x)
        curvature = (count + k) * k * mean / (k + mean) ** 2 + 1 / variance
        move = (k * (count - mean) / (k + mean) - x / variance) / curvature
        if move * move * curvature < 1e-4:
            break
        x += min(max(move, -1.0), 1.0)
    likelihood = -k * math.log1p(mean / k)
    if count > 0:
        likelihood += math.lgamma(count + k) - math.lgamma(k)
        likelihood -= count * math.log1p(k / mean)
    return likelihood - (x * x / variance + math.log(variance * curvature)) / 2, x, 1 / curvature


@kernel
def _realise(
    mean: Floats,
    covariance: Floats,
    newest: int,
    lags: int,
    ticks: int,
    count: float,
    share: float,
    noise: Floats,
) -> float:
    """Go from the step's expected infections `λ` to those that happened, and return them.

    The best linear estimate is `λ + gain × (count - share × λ)`: with few cases and full
    reporting it is the count itself, and with many and noisy reports it is `λ`.
    """
    expected = 0.0
    for back in range(ticks):
        expected += math.exp(mean[RING + (newest - back + lags) % lags])
    clumping, seen = noise[CLUMPING], min(share, 1.0)
    gain = prior_weight = 0.0
    if math.isnan(count):
        happened, prior_weight, explained = expected, 1.0, 0.0
    else:
        joint = seen + clumping * share
        spread = 1 + clumping * share + noise[NOISE] ** 2 * share * expected
        gain = joint / (share * spread)
        prior_weight = max(1 - gain * share, 1e-6)
        happened, explained = prior_weight * expected + gain * count, gain * joint
    inherited = prior_weight * expected / happened
    chance = max(1 + clumping - explained, 0.0) * expected / happened**2
    for back in range(ticks):
        place = RING + (newest - back + lags) % lags
        mean[place] += math.log(happened / expected)
        for i in range(len(mean)):
            covariance[place, i] *= inherited
            covariance[i, place] *= inherited
        covariance[place, place] += math.log1p(chance * ticks)
    return happened
