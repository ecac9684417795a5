"""The renewal model behind the smooth estimate, as equations that are linear about a guess.

    I(t) = R(t) Σ w(s) (I + imported)(t - s) + chance      variance: clumping × its mean
    count = Σ weekday × delay * I, over its span, + error   variance: sampling × m + (noise × m)²
    log R(t) = log R(t - 1) + trend(t) + drift + a rare step

Only means and variances are stated, so this is a quasi-likelihood. With exact reports its score
is Poisson's. The unknowns of each tick are `I` over its expected value, `log R` and the trend.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, sparse

from epifate.arrays import Floats, Ints
from epifate.inference.surveillance.renewal import Renewal
from epifate.inference.surveillance.rt.banded import Equations

INFECTIONS, LOG_R, TREND, UNKNOWNS = range(4)
# The generations for which a trend lasts, and over which `log R` strays by about 1 from 0.
TREND_LIFE, STRAYING = 5.0, 30.0
# The sd of `log R` about 0 at the first count.
FIRST_SD = 0.8
# Cases a generation from unseen sources, so that one after a long silence is possible.
BACKGROUND = 0.02


class Scales(NamedTuple):
    """Time is in generations."""

    clumping: float
    sampling: float
    noise: float
    drift: float  # sd of the change in log R over a generation
    bend: float  # sd of the trend in log R


# Independent lognormal priors: the medians, and the sds of the logarithms.
MEDIANS = Scales(clumping=1.0, sampling=0.3, noise=0.05, drift=0.07, bend=0.03)
SPREADS = Scales(clumping=1.0, sampling=1.3, noise=1.5, drift=0.8, bend=1.2)


class Guess(NamedTuple):
    infections: Floats
    log_r: Floats


@dataclass(frozen=True)
class Model:
    """`counts` are local cases by step, with NaN where there is none to fit.

    Time starts `lead` ticks before the first count. If the outbreak was `under_way` by then, those
    ticks grow at the rate that `R` implies. If not, nothing came before the first `imported` cases.
    """

    counts: Floats
    spans: Ints
    factors: Floats  # of each step's weekday
    imported: Floats
    renewal: Renewal
    delay: Floats  # the chance of each lag from infection to report, from 0
    under_way: bool

    @cached_property
    def lead(self) -> int:
        early = max(int(np.max(self.spans - 1 - np.arange(len(self.spans)))), 0)
        return self.renewal.lags + len(self.delay) - 1 + early * self.renewal.ticks

    @property
    def ticks(self) -> int:
        return self.lead + len(self.counts) * self.renewal.ticks

    @property
    def tick(self) -> float:
        """In generations."""
        return self.renewal.generations / self.renewal.ticks

    @cached_property
    def seen(self) -> Ints:
        return np.flatnonzero(~np.isnan(self.counts))

    @cached_property
    def reporting(self) -> Any:
        """From the infections of each tick to the expected value of each count that is seen."""
        rows, columns, per_step = [], [], self.renewal.ticks
        for row, step in enumerate(self.seen):
            end = self.lead + (step + 1) * per_step
            columns.append(np.arange(end - self.spans[step] * per_step, end))
            rows.append(np.full(len(columns[-1]), row))
        ticks = np.concatenate(columns)
        factors = self.factors[np.maximum(ticks - self.lead, 0) // per_step]
        shape = len(self.seen), self.ticks
        sums = sparse.csr_array((factors, (np.concatenate(rows), ticks)), shape)
        return sums @ _lagging(self.delay, 0, self.ticks)

    @cached_property
    def _infectivity(self) -> Any:
        return _lagging(self.renewal.weights, 1, self.ticks)

    @cached_property
    def _imports(self) -> Floats:
        imports = self._when_infected(self.imported)
        if self.under_way:
            # Cases came from outside before the first count as they did just after it.
            early = self.imported[: math.ceil(2 / self.renewal.generations)].mean()
            counted = self._when_infected(np.ones(len(self.counts)))[: self.lead]
            imports[: self.lead] += early * (1 / self.renewal.ticks - counted)
        return imports

    @cached_property
    def _history(self) -> int:
        """The first ticks, whose infectors lie before the start of time."""
        return self.renewal.lags if self.under_way else 0

    def first_guess(self) -> Guess:
        steps = np.arange(len(self.counts))
        middles = self.seen - (self.spans[self.seen] - 1) / 2
        rates = np.interp(steps, middles, (self.counts / self.factors / self.spans)[self.seen])
        rates = ndimage.gaussian_filter1d(rates, 0.3 / self.renewal.generations, mode="nearest")
        infections = self._when_infected(rates, "edge") + 0.1 * self.tick
        if not self.under_way:
            infections[: np.argmax(self._imports > 0)] = 0
        pressure = self._infectivity @ (infections + self._imports) + 0.1 * self.tick
        log_r = np.log((infections + 0.1 * self.tick) / pressure)
        log_r[: self.lead] = log_r[self.lead]
        log_r = ndimage.gaussian_filter1d(log_r, 0.5 / self.tick, mode="nearest")
        return Guess(infections, np.clip(log_r, -2, 2))

    def about(self, guess: Guess) -> "Linearised":
        ticks, history = self.ticks, self._history
        r, infections = np.exp(guess.log_r), np.maximum(guess.infections, 0)
        spread = r * (self._infectivity @ (infections + self._imports))
        background = BACKGROUND * self.tick
        expected = spread + background
        expected[:history] = np.maximum(infections[:history], background)
        # Where far more came than were expected, the variance must not rest on the expectation.
        size = np.maximum(expected, infections / 4)
        own, same, before = (
            sparse.diags_array(size),
            sparse.eye_array(ticks),
            _lagging([1], 1, ticks),
        )

        transmission = (same - sparse.diags_array(r) @ self._infectivity) @ own
        slope = sparse.diags_array(-spread)
        target = r * (self._infectivity @ self._imports) + background - spread * guess.log_r
        lift = np.log1p(self._imports[:history].sum() / expected[: max(history, 1)].sum())
        rate, gradient = self.renewal.growth(guess.log_r + lift)
        level = np.diff(np.log(size), prepend=0)
        keep = math.exp(-self.tick / TREND_LIFE)
        groups = [
            (
                {INFECTIONS: same - before, LOG_R: sparse.diags_array(-gradient)},
                rate - gradient * guess.log_r - level,
                slice(1, history),
            ),
            ({INFECTIONS: transmission, LOG_R: slope}, target, slice(history, None)),
            ({INFECTIONS: self.reporting @ own}, self.counts[self.seen], slice(None)),
            ({LOG_R: same - before, TREND: -self.tick * same}, np.zeros(ticks), slice(1, None)),
            ({TREND: same - keep * before}, np.zeros(ticks), slice(None)),
            ({LOG_R: same}, np.zeros(ticks), slice(None)),
            ({INFECTIONS: same}, np.ones(ticks), slice(min(history, 1))),
        ]
        design = sparse.vstack([_interleaved(parts)[rows] for parts, _, rows in groups], "csr")
        design.sort_indices()
        targets = np.concatenate([targets[rows] for _, targets, rows in groups])
        return Linearised(self, Equations(design, targets), size, self.reporting @ size, history)

    def _when_infected(self, by_step: Floats, beyond: Any = "constant") -> Floats:
        """Reports by step, moved back by the delay to the ticks of their infections."""
        by_tick = np.repeat(by_step / self.renewal.ticks, self.renewal.ticks)
        padded = np.pad(by_tick, (self.lead, len(self.delay) - 1), beyond)
        return np.asarray(np.correlate(padded, self.delay, "valid"))


@dataclass(frozen=True)
class Linearised:
    model: Model
    equations: Equations
    expected: Floats  # infections
    reports: Floats  # expected
    history: int

    @property
    def count_rows(self) -> slice:
        first = self.model.ticks - min(self.history, 1)
        return slice(first, first + len(self.reports))

    @property
    def change_rows(self) -> slice:
        """The equations for the change in `log R` from each tick to the next."""
        return slice(self.count_rows.stop, self.count_rows.stop + self.model.ticks - 1)

    def variances(self, scales: Scales) -> Floats:
        model, tick = self.model, self.model.tick
        trend = np.full(model.ticks, -math.expm1(-2 * tick / TREND_LIFE))
        trend[0] = 1
        relative = scales.noise**2 * self.reports / np.sqrt(model.spans[model.seen])
        return np.concatenate(
            [
                np.full(max(self.history - 1, 0), 0.05**2 * tick),
                scales.clumping * self.expected[self.history :],
                (scales.sampling + relative) * self.reports,
                np.full(model.ticks - 1, scales.drift**2 * tick),
                scales.bend**2 * trend,
                np.where(np.arange(model.ticks) == model.lead, FIRST_SD**2, STRAYING / tick),
                np.full(min(self.history, 1), 100.0),
            ]
        )

    def improved(self, guess: Guess, mean: Floats) -> Guess:
        """A step of Gauss and Newton, held short while the guess is far off."""
        ratios = mean[INFECTIONS::UNKNOWNS].copy()
        ratios[: self.history] = np.exp(np.clip(ratios[: self.history] - 1, -1, 1))
        log_r = guess.log_r + np.clip(mean[LOG_R::UNKNOWNS] - guess.log_r, -0.5, 0.5)
        return Guess(np.maximum(ratios, 0) * self.expected, np.clip(log_r, -6, 4.5))


def _lagging(weights: Any, first: int, ticks: int) -> Any:
    """The matrix that sums a series over its earlier ticks, from the lag `first` on."""
    lags = -np.arange(first, first + len(weights))
    return sparse.diags_array(
        list(weights), offsets=lags, shape=(ticks, ticks), dtype=float
    ).tocsr()


def _interleaved(parts: dict[int, Any]) -> Any:
    """One matrix over all unknowns, from one for each kind of them."""
    matrices = {kind: matrix.tocsr() for kind, matrix in parts.items()}
    first, *others = (
        sparse.csr_array(
            (m.data, UNKNOWNS * m.indices + kind, m.indptr), (m.shape[0], UNKNOWNS * m.shape[1])
        )
        for kind, m in matrices.items()
    )
    return sum(others, first)
