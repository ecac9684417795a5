"""The growth rate of counts, and the reproduction number that it implies."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epifate.arrays import Floats, Ints
from epifate.errors import InputError, quoted
from epifate.inference import negative_binomial
from epifate.inference.arguments import checked_level, duration_for
from epifate.inference.fits.fit import Fit, estimates
from epifate.inference.fits.growth_window import early_phase
from epifate.inference.fits.profile import (
    DISPERSION,
    ParameterEstimate,
    Scale,
    highest,
    interval,
    peak,
    profile,
)
from epifate.laws.duration import Duration
from epifate.laws.spec import at
from epifate.tables.series import Counts, as_counts

FEWEST_COUNTS, FEWEST_CASES = 4, 5
# Growth is searched as the change in the log of the mean over the whole window.
CHANGE = Scale(-300, 300, float)


def fit_growth(
    cases: Any, generation_time: object = None, window: Any = None, *, level: float = 0.95
) -> Fit:
    """Fit `growth_rate` and `doubling_time` to negative binomial counts with mean `a exp(rt)`.

    `window` is the first and the last time to use, either of which may be None. With no window it
    is the early exponential phase, and `.window` says which. With a `generation_time` there is
    `r0 = 1 / E exp(-rT)` too. Counts that fall never double, and get a `halving_time` as well.

    A count that covers several steps has the sum of their means.
    Counts are independent about the curve. The interval holds no doubt about the generation time.
    """
    level = checked_level(level)
    counts = as_counts(cases)
    law = (
        None
        if generation_time is None
        else duration_for(counts, generation_time, "generation_time")
    )
    _require_enough(counts.reported, "cases")
    if window is None:
        first, end = early_phase(counts)
    else:
        first, end = at("window", _places, counts, window)
    _require_enough(counts.reported[first:end], "window")
    trend = _Trend.of(counts.reported[first:end], counts.spans[first:end])
    curve = profile(trend.log_likelihood, DISPERSION)
    best = peak(curve, CHANGE, trend.rough_change())
    change = interval(curve, CHANGE, best, _allowed_drop(level, len(trend.counts)), 0.3)
    rate = ParameterEstimate(*(value / ((end - first - 1) * counts.step) for value in change))

    rows = {"growth_rate": rate, "doubling_time": _time_to_double(rate)}
    if rate.estimate < 0:
        rows["halving_time"] = _time_to_double(
            ParameterEstimate(-rate.estimate, -rate.high, -rate.low)
        )
    if law is not None:
        rows["r0"] = ParameterEstimate(*(_reproduction_number(r, law) for r in rate))
    span = f"from {counts.label(first)} to {counts.label(end - 1)}"
    notes = [
        f"The window {span} was "
        + ("given." if window is not None else "picked from the counts: check it on the chart."),
        f"The counts are taken as independent and negative binomial. Times are in {counts.unit}s.",
    ]
    if law is not None:
        notes.append(
            f"R0 rests on a generation time with mean {law.expectation:.3g} and sd "
            f"{math.sqrt(law.variance):.3g}, taken as known. It includes whatever control and "
            "immunity there was in the window."
        )
    return Fit(
        "growth",
        f"Fit to {trend.counts.sum():,.0f} cases {span}",
        estimates(**rows),
        level,
        curve(best),
        notes + counts.notes,
        lambda: _comparison(counts, slice(first, end), trend, best),
        {"generation_time": law, "time_unit": counts.unit, "period": counts.period},
        tuple(counts.times([first, end - 1])),
    )


@dataclass(frozen=True)
class _Trend:
    """The known counts of a window, at times that run from -1/2 to 1/2."""

    counts: Floats
    times: Floats
    spans: Ints
    step: float

    @classmethod
    def of(cls, counts: Floats, spans: Ints) -> "_Trend":
        known = ~np.isnan(counts)
        times = np.linspace(-0.5, 0.5, len(counts))
        return cls(counts[known], times[known], spans[known], 1 / (len(counts) - 1))

    def rough_change(self) -> float:
        return float(np.polyfit(self.times, np.log((self.counts + 0.5) / self.spans), 1)[0])

    def shape(self, change: Floats) -> Floats:
        """`Σ exp(change × t)` over the steps of each count's span."""
        back = -change * self.step
        steps = self.spans * special.exprel(np.minimum(back * self.spans, 300))
        return np.asarray(np.exp(change * self.times) * steps / special.exprel(back))

    def level(self, change: Floats, k: Floats) -> Floats:
        """The best `a`, where `Σ (y - mean) / (k + mean) = 0`, by Newton's method in `log a`."""
        shape = self.shape(change)
        level = np.full(k.shape, self.counts.sum() / shape.sum())
        for attempt in range(200):
            mean = level * shape
            share = 1 / (k + mean)
            score = np.sum((self.counts - mean) * share, axis=-1, keepdims=True)
            slope = np.sum((self.counts + k) * mean * share**2, axis=-1, keepdims=True)
            # Far from the root Newton's steps can swing, so they are held to a shrinking length.
            longest = 2 / (1 + attempt / 10)
            move = np.clip(score / slope, -longest, longest)
            level *= np.exp(move)
            if np.abs(move).max() < 1e-4:
                break
        return level

    def log_likelihood(self, change: Floats, log_k: Floats) -> Floats:
        k = np.exp(log_k)[..., None]
        mean = self.level(change, k) * self.shape(change)
        return np.asarray(negative_binomial.log_pmf(self.counts, mean, k).sum(axis=-1))


def _allowed_drop(level: float, counts: int) -> float:
    """Student's correction for estimating the noise from few counts, exact for normal errors."""
    t = special.stdtrit(counts - 2, (1 + level) / 2)
    return counts / 2 * math.log1p(t**2 / (counts - 2))


def _time_to_double(rate: ParameterEstimate) -> ParameterEstimate:
    rates = rate.estimate, rate.high, rate.low
    return ParameterEstimate(*(math.log(2) / r if r > 0 else math.inf for r in rates))


def _reproduction_number(rate: float, generation_time: Duration) -> float:
    """It is 0 where counts fall faster than the generation time's own tail does."""
    if math.isinf(rate):
        return max(rate, 0.0)
    exponent = -float(generation_time.log_laplace(rate))
    return math.exp(exponent) if exponent < 700 else math.inf


def _places(counts: Counts, window: Any) -> tuple[int, int]:
    ends = (window.start, window.stop) if isinstance(window, slice) else window
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputError(f"found {quoted(window)}, wanted the first and the last time, as a pair")
    first = 0 if ends[0] is None else math.ceil(counts.place(ends[0]) - 1e-9)
    last = len(counts) - 1 if ends[1] is None else math.floor(counts.place(ends[1]) + 1e-9)
    first, last = max(first, 0), min(last, len(counts) - 1)
    if first > last:
        raise InputError(
            f"holds no counts: they run from {counts.label(0)} to {counts.label(len(counts) - 1)}"
        )
    return first, last + 1


def _require_enough(counts: Floats, place: str) -> None:
    known = counts[~np.isnan(counts)]
    if len(known) < FEWEST_COUNTS:
        raise InputError(f"found {len(known)} counts, wanted at least {FEWEST_COUNTS}", place)
    if not known.any():
        raise InputError("found only zeros, which show neither growth nor decline", place)
    if known.sum() < FEWEST_CASES or np.count_nonzero(known) < 2:
        raise InputError(
            f"found too few cases ({known.sum():g}, in {np.count_nonzero(known)} of the counts), "
            f"wanted at least {FEWEST_CASES}, at two or more times",
            place,
        )


def _comparison(counts: Counts, window: slice, trend: _Trend, change: float) -> pd.DataFrame:
    """In the window, the curve and the range that holds 90% of counts about it."""
    slope = np.array(change)
    log_k = highest(lambda y: trend.log_likelihood(slope, y), DISPERSION.low, DISPERSION.high)[0]
    k = math.exp(log_k)
    times = np.linspace(-0.5, 0.5, window.stop - window.start)
    mean = trend.level(slope, np.array([k])) * np.exp(change * times)
    # A count that covers several steps is shown by the step, and so is its range.
    spans = np.ones(len(counts))
    for place in np.flatnonzero((own := counts.spans) > 1):
        spans[max(place - own[place] + 1, 0) : place + 1] = own[place]
    steps = spans[window]
    ends = (negative_binomial.quantile(share, mean * steps, k) / steps for share in (0.05, 0.95))
    curves = np.full((len(counts), 3), np.nan)
    curves[window] = np.column_stack([mean, *ends])
    observed = counts.series()
    columns = ["observed", "expected", "low", "high"]
    return pd.DataFrame(np.column_stack([counts.spread, curves]), observed.index, columns)
