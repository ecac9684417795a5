"""The Kalman filter's step at a row of data.

A report's forecast is given the shape of a count with the forecast's mean and variance. That is the
normal law at large counts, is exact for a count that is known, and stays sane at small ones.
"""

import math

from epifate.arrays import Floats
from epifate.inference.filters.series import Rows
from epifate.inference.filters.system import SKEWNESS, Readout, Trace
from epifate.jit import inlined, kernel
from epifate.models.observation import NEGATIVE_BINOMIAL
from epifate.simulation.random.reports import log_scale, log_shape, noise

# At this variance, a normal density peaks at 1: the chance of a whole number that is certain.
_CERTAIN = 1 / (2 * math.pi)
# One row takes no entry below this share of its forecast. Counts stay above 0, and can recover.
_LEAST_KEPT = 0.01


@kernel
def read_row(
    rows: Rows, readout: Readout, row: int, x: Floats, p: Floats, gain: Floats, trace: Trace
) -> None:
    """Update the mean `x` and the covariance `p` by the row's counts, and clear the tallies."""
    reports, size = rows.laws.size, x.size
    term = skew = surprise = 0.0
    for column in range(reports):
        count, law = rows.counts[row, column], rows.laws[column]
        if math.isnan(count):
            continue
        true, spread = _output(readout, column, x, p, gain)
        share, dispersion = rows.shares[row, column], rows.dispersions[row, column]
        mean, own = max(share * true, 1e-9), share * share * spread
        variance = own + noise(law, max(true, 0.0), spread, share, dispersion)
        variance = max(variance, min(mean, _CERTAIN))
        trace.forecasts[row, column, 0], trace.forecasts[row, column, 1] = mean, variance
        term += log_forecast(count, mean, variance)
        # The first term of Edgeworth's series, with the skewness that branching gives a count.
        square, relative = (count - mean) ** 2 / variance, spread / max(true, 1.0) ** 2
        relative = min(relative, 10 / max(trace.sizes[row], 1.0))
        skew += square * (square - 3) ** 2 / 36 * (own / variance) ** 3 * SKEWNESS**2 * relative
        # The variance of the logarithm of a particle's weight, roughly.
        surprise += own / variance * (0.5 + square) / (2 - own / variance)
        for i in range(size):
            pull = share * gain[i] / variance
            x[i] = max(x[i] + pull * (count - mean), min(_LEAST_KEPT * x[i], x[i]))
            if pull != 0:
                for j in range(size):
                    p[i, j] -= pull * share * gain[j]
    trace.terms[row], trace.skews[row], trace.surprises[row] = term, skew, surprise
    for i in readout.tallies:
        x[i] = 0.0
        for j in range(size):
            p[i, j] = p[j, i] = 0.0
    for k in range(trace.variables.shape[1]):
        mean, variance = _output(readout, reports + k, x, p, gain)
        trace.variables[row, k, 0], trace.variables[row, k, 1] = mean, variance


@inlined
def _output(readout: Readout, k: int, x: Floats, p: Floats, gain: Floats) -> tuple[float, float]:
    """The mean and variance of an output. Its covariance with each entry is left in `gain`."""
    mean, variance = readout.offsets[k], 0.0
    for j in range(x.size):
        gain[j] = 0.0
    for i in range(x.size):
        weight = readout.weights[k, i]
        if weight != 0:
            mean += weight * x[i]
            for j in range(x.size):
                gain[j] += weight * p[i, j]
    for i in range(x.size):
        variance += readout.weights[k, i] * gain[i]
    return mean, max(variance, 0.0)


@inlined
def log_forecast(count: float, mean: float, variance: float) -> float:
    """Negative binomial, or with less variance than a Poisson count, Efron's double Poisson."""
    if variance > mean * (1 + 1e-9):
        law, k = NEGATIVE_BINOMIAL, mean * mean / (variance - mean)
        return log_scale(law, count, k) + log_shape(law, count, mean, 1.0, k)
    ratio = variance / mean
    if count == 0:
        return -mean / ratio
    deviance = count * math.log(count / mean) - (count - mean)
    peak = count * math.log(count) - count - math.lgamma(count + 1) - math.log(ratio) / 2
    return min(peak, 0.0) - deviance / ratio
