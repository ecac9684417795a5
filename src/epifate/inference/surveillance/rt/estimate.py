"""`estimate_rt`: from counts or reports to the reproduction number at each time."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epifate.arrays import Floats
from epifate.caveats import caveat
from epifate.errors import DataWarning, InputError, NoAnswer, blaming, require_among
from epifate.inference.arguments import checked_level, checked_seed, duration_for, interval_for
from epifate.inference.surveillance.observed import Observed, observed
from epifate.inference.surveillance.renewal import MOST_LAGS, TAIL, lag_chances, renewal
from epifate.inference.surveillance.rt import cori
from epifate.inference.surveillance.rt.smooth import smooth_draws
from epifate.laws.duration import Duration
from epifate.laws.spec import at, whole
from epifate.tables.series import Counts, as_given

METHODS = ("smooth", "cori")
NOWCASTS = 500


@dataclass(frozen=True)
class Rt:
    """`table` is what `estimate_rt` returns, and `p_growing` the chance of `R > 1` in each row."""

    table: pd.DataFrame
    p_growing: Floats
    counts: Counts
    published: Counts


def estimate_rt(
    cases: Any = None,
    generation_time: object = None,
    method: str | None = None,
    window: int = 7,
    *,
    serial_interval: object = None,
    delay: object = None,
    imported: Any = None,
    level: float = 0.9,
    seed: int | None = 1,
    reports: Any = None,
) -> pd.DataFrame:
    """The effective reproduction number by time: its `estimate`, and `low` and `high` at `level`.

    It is `R` in `E I(t) = R(t) Σ w(s) I(t - s)`, where `w` is the `generation_time`: a law, or a
    list of daily probabilities from day 0. A `serial_interval` may stand in for it. `cases` are
    counts, or reports as `read_reports` gives them, whose latest counts are then nowcast.
    `imported` says how many of the cases were infected elsewhere.

    The default lets `log R` drift and now and then step. It allows for weekdays, overdispersion,
    gaps, counts that cover several days, and cases before the first count. With a `delay` from
    infection to report, times are those of infection. The estimate is the posterior median.

    `method="cori"` is EpiEstim's: `R` is constant in each `window` of counts, cases are Poisson,
    and the estimate is the posterior mean at the window's end.

    `attrs["notes"]` says what is assumed.
    """
    options = {"serial_interval": serial_interval, "delay": delay, "imported": imported}
    return rt(cases, generation_time, method, window, level, seed, reports, **options).table


def rt(
    cases: Any,
    generation_time: object,
    method: str | None,
    window: int,
    level: float,
    seed: int | None,
    reports: Any = None,
    *,
    serial_interval: object,
    delay: object,
    imported: Any,
) -> Rt:
    method = "smooth" if method is None else method
    require_among(method, METHODS, "method")
    level, window = checked_level(level), at("window", whole, window, 1)
    random = np.random.default_rng(checked_seed(seed))
    data = observed(cases, reports, NOWCASTS, random)
    counts = data.counts
    law, assumed = interval_for(counts, generation_time, serial_interval)
    arrivals = _imported(imported, counts)
    shares = np.array([1 - level, 1 + level]) / 2
    if method == "cori":
        if delay is not None:
            raise InputError(
                "the method of Cori et al. has none. Leave out one of the two", "delay"
            )
        steps, columns, notes = _cori(data, arrivals, law, window, shares, random)
    else:
        if window != 7:
            raise InputError("serves only method='cori': the default has no windows", "window")
        lag = None if delay is None else duration_for(counts, delay, "delay")
        steps, columns, notes = _smooth(data, arrivals, law, lag, shares, random)
    index = counts.series().index[steps]
    table = pd.DataFrame(columns[:3].T, index, ["estimate", "low", "high"])
    if imported is not None:
        notes.append(f"{arrivals.sum():,.0f} of the cases are imported: they only infect others.")
        if data.versions is not None:
            notes.append("Cases that are not reported yet are taken as local.")
    table.attrs = {
        "method": method,
        "level": level,
        "time_unit": counts.unit,
        "notes": [*counts.notes, *assumed, *notes],
    }
    return Rt(table, columns[3], counts, data.published)


def _smooth(
    data: Observed,
    imported: Floats,
    law: Duration,
    delay: Duration | None,
    shares: Floats,
    random: np.random.Generator,
) -> tuple[Any, Floats, list[str]]:
    counts, grid = data.counts, renewal(law, data.counts.step)
    notes = [
        "Rt drifts, and now and then steps. How much it does, and how noisy the counts are, is "
        "learnt from them. The share of infections that is reported is taken as constant."
    ]
    if delay is None:
        lags = np.ones(1)
        notes.append(
            "Times are those of the counts. Infections came earlier, and so did changes in Rt."
        )
    else:
        tick = counts.step / grid.ticks
        if not (longest := float(delay.isf(TAIL))) <= MOST_LAGS * tick:
            wanted = f"wanted at most {MOST_LAGS * tick:g}. Check its unit"
            raise InputError(f"found one that reaches {longest:g}, {wanted}", "delay")
        lags = lag_chances(delay, tick, math.ceil(longest / tick) + 2)
        notes.append(
            f"Times are those of infection, on average {delay.expectation:.3g} {counts.unit}s "
            "before the report. So the counts say little about the latest of them, over which Rt "
            "is carried on."
        )
    try:
        draws = smooth_draws(counts, imported, grid, lags, data.versions, random)
    except np.linalg.LinAlgError:
        raise NoAnswer(
            "The counts jump too wildly for a smooth estimate. Check them for batches and slips."
        ) from None
    steps = np.flatnonzero(~np.isnan(draws[0]))
    draws = draws[:, steps]
    columns = np.vstack([np.quantile(draws, [0.5, *shares], axis=0), np.mean(draws > 1, axis=0)])
    return steps, columns.astype(float), notes


def _cori(
    data: Observed,
    imported: Floats,
    law: Duration,
    window: int,
    shares: Floats,
    random: np.random.Generator,
) -> tuple[Any, Floats, list[str]]:
    counts = data.counts
    weights = cori.lag_weights(law, counts.step, len(counts) + 1)
    skipped = cori.first_window(law.expectation / counts.step, window)
    if len(counts) <= window + skipped:
        raise InputError(
            f"found {len(counts)} counts, wanted more than {window + skipped} for a window of "
            f"{window}. Give a shorter one, or leave out the method",
            "cases",
        )
    notes = [
        f"Rt is constant over the {window} counts that end at each time, cases are Poisson, and "
        "the prior is gamma with mean 5 and sd 5 (Cori et al. 2013). No cases came before the "
        "first count: if some did, the first estimates are too high."
    ]
    cases = counts.spread
    if not np.array_equal(cases, counts.values):
        notes.append(
            "A count that covers several steps is shared evenly among them. A missing one is left "
            "out of its windows, and interpolated as a source of later cases."
        )
        caveat(notes[-1], DataWarning)
    shape, rate = cori.posterior(cases, imported, weights, window)
    ends = special.gammaincinv(shape, shares[:, None]) / rate
    columns = np.vstack([shape / rate, ends, special.gammaincc(shape, rate)])
    if data.versions is not None:
        fits = [cori.posterior(version, imported, weights, window) for version in data.versions]
        shapes, rates = np.transpose(fits, (1, 0, 2))
        open_ = np.ptp(shapes, axis=0) + np.ptp(rates, axis=0) > 0
        draws = random.gamma(np.tile(shapes[:, open_], (8, 1))) / np.tile(rates[:, open_], (8, 1))
        columns[:, open_] = np.vstack(
            [draws.mean(axis=0), np.quantile(draws, shares, axis=0), np.mean(draws > 1, axis=0)]
        )
    return np.arange(window + skipped, len(counts)), columns[:, skipped:], notes


def _imported(imported: Any, counts: Counts) -> Floats:
    """The imported cases of each step. A list goes by place, and a Series by its times."""
    arrivals = np.zeros(len(counts))
    if imported is None:
        return arrivals
    with blaming("imported"):
        given = as_given(imported)
        if isinstance(imported, pd.Series):
            times = given.times(np.arange(len(given)))
            places = np.array([counts.place(time) for time in times])
        else:
            places = np.arange(len(given), dtype=float)
            if len(given) != len(counts):
                raise InputError(f"found {len(given)} counts, wanted one for each of {len(counts)}")
        some = given.values > 0
        if np.any(outside := some & ((places % 1 != 0) | (places < 0) | (places >= len(counts)))):
            raise InputError(f"found some on {given.label(outside.argmax())}, which has no count")
        arrivals[places[some].astype(int)] = given.values[some]
        if np.any(
            over := (arrivals > counts.values) & (counts.spans == 1) & (counts.reported >= 0)
        ):
            raise InputError(
                f"found more than all cases on {counts.label(over.argmax())}, wanted those among "
                "them that were infected elsewhere. Add them to the cases too"
            )
    return arrivals
