"""The laws of a report, given the true count: its chance, its moments, and a draw."""

import math

from epifate.arrays import Floats, Ints
from epifate.jit import inlined, kernel
from epifate.models.observation import BINOMIAL, EXACT, NEGATIVE_BINOMIAL, POISSON
from epifate.simulation.random.samplers import binomial, gamma, poisson
from epifate.simulation.random.streams import Stream, start_stream

# Reports have a stream of their own, so that a run is the same with them as without.
_LANE = 7


@inlined
def log_scale(law: int, report: float, dispersion: float) -> float:
    """The part of the log chance of a report that does not depend on the true count."""
    if law == EXACT:
        return 0.0
    rising = 0.0
    if law == NEGATIVE_BINOMIAL and dispersion < 1e4:
        rising = math.lgamma(report + dispersion) - math.lgamma(dispersion)
        rising -= report * math.log(dispersion)
    elif law == NEGATIVE_BINOMIAL:
        # Stirling's series, where the difference would cancel.
        rising = (dispersion + report - 0.5) * math.log1p(report / dispersion) - report
        rising -= report / (12 * dispersion * (dispersion + report))
    return rising - math.lgamma(report + 1)


@inlined
def log_shape(law: int, report: float, count: float, share: float, dispersion: float) -> float:
    """The rest of it, beside `log_scale`."""
    mean = share * count
    if law == EXACT or mean <= 0 or (law == BINOMIAL and share == 1):
        if report != max(mean, 0.0):
            return -math.inf
        return 0.0 if law == EXACT else math.lgamma(report + 1)
    if law == POISSON:
        return report * math.log(mean) - mean
    if law == NEGATIVE_BINOMIAL:
        return report * math.log(mean) - (report + dispersion) * math.log1p(mean / dispersion)
    if report > count:
        return -math.inf
    ways = math.lgamma(count + 1) - math.lgamma(count - report + 1)
    return ways + report * math.log(share) + (count - report) * math.log1p(-share)


@inlined
def noise(law: int, mean: float, variance: float, share: float, dispersion: float) -> float:
    """The variance that reporting adds to a true count of this mean and variance."""
    if law == EXACT:
        return 0.0
    if law == BINOMIAL:
        return share * (1 - share) * mean
    extra = share * share * (mean * mean + variance) / dispersion
    return share * mean + (extra if law == NEGATIVE_BINOMIAL else 0.0)


@kernel
def draw_reports(
    stream: Stream, seed: int, first: int, laws: Ints, shares: Floats, ks: Floats, counts: Ints
) -> None:
    """Turn the true `counts[run, report, time]` of the runs from `first` on into reports."""
    for row in range(len(counts)):
        start_stream(stream, seed, first + row, _LANE)
        for time in range(counts.shape[2]):
            for column in range(laws.size):
                count, share, k = counts[row, column, time], shares[time, column], ks[time, column]
                if laws[column] == BINOMIAL:
                    count = binomial(stream, count, share)
                elif laws[column] != EXACT:
                    factor = gamma(stream, k) / k if laws[column] == NEGATIVE_BINOMIAL else 1.0
                    count = poisson(stream, min(count * share * factor, 1e15))
                counts[row, column, time] = count
