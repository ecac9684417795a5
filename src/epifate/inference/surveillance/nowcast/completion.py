"""`nowcast`: from the reports so far to draws of the counts when all are in."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage, sparse

from epifate.arrays import Floats, Ints
from epifate.inference.arguments import checked_seed
from epifate.inference.surveillance.nowcast.fitting import Fitted, fitted
from epifate.inference.surveillance.nowcast.terms import terms
from epifate.inference.surveillance.nowcast.triangle import Triangle, most_delay, triangle
from epifate.laws.spec import at, whole
from epifate.models.provenance import FORMAT
from epifate.tables.series import Counts
from epifate.tables.spans import WEEK
from epifate.version import __version__

MOST_DRAWS = 20_000
# Delays are learnt from the dates that are still open, and from so many days or weeks before them.
EARLIER_DAYS, EARLIER_WEEKS = 56, 30
# The longest delay is known once so many cases have had the time to show a longer one.
ENOUGH_OLD_CASES = 100
# Past this share of cases in delays that no date has yet reached, the user is warned.
UNSEEN = 0.05
DRAWS_AT_ONCE = 500
# Reporting that gets going looks just like an outbreak that explodes. Where steady delays would
# leave so many cases to come for each one reported, ever larger changes in reporting are allowed.
MOST_TO_COME, CATCHING_UP = 3.0, (1, 8, 16, 32, 64, 128)


def nowcast(reports: Any, seed: int | None = None, draws: int = 2000) -> xr.Dataset:
    """Draws of each date's count as it will stand when all reports are in: `cases[draw, time]`.

    `reports` is a DataFrame of `date`, `reported` and the `count` newly reported, as `read_reports`
    gives it. The last `reported` is today, and `time` runs up to it. `observed[time]` is the count
    so far. The reporting delay may drift, and depend on the weekdays of the case and of its
    report. Counts that were revised down lead to expect more of that.
    """
    draws, seed = at("draws", whole, draws, 1, MOST_DRAWS), checked_seed(seed)
    published, versions = completed(reports, draws, np.random.default_rng(seed))
    return xr.Dataset(
        {
            "cases": (("draw", "time"), versions.astype(np.int64)),
            "observed": ("time", published.values),
        },
        {"time": published.times(np.arange(len(published))).to_numpy()},
        {
            "format": FORMAT,
            "version": __version__,
            "seed": seed,
            "time_unit": published.unit,
            "period": published.period,
            "notes": "\n".join(published.notes),
        },
    )


def completed(reports: Any, draws: int, random: np.random.Generator) -> tuple[Counts, Floats]:
    """The counts so far, with notes on their delays, and `[draw, step]` when all are in."""
    table = triangle(reports)
    published = table.published
    added, decay = _with_room_for_the_tail(table)
    dates = min(len(added), added.shape[1] + (EARLIER_DAYS if published.daily else EARLIER_WEEKS))
    added, delays = added[-dates:], added.shape[1]
    released = table.released[len(published) - dates :]
    sums, open_ = _reported_together(released, dates, delays)
    delay = np.arange(added.size) % delays
    offset = np.log(added.sum() / len(sums.indices) + 0.01) - (decay or 0) * delay
    counts, start = sums @ added.ravel(), _first_guess(added, sums)
    for catching_up in CATCHING_UP:
        found = terms(added, released, published, decay, catching_up)
        fit = fitted(found, offset, sums, counts, start)
        if fit.means[open_].sum() < MOST_TO_COME * added.sum():
            break
    if catching_up > 1:
        published = published.noting(
            "Reports have grown so fast that, were delays steady, most cases would still be "
            "unreported. Part of that growth is taken as a backlog being cleared. The reports "
            "cannot tell the two apart, so the latest counts are very uncertain."
        )

    versions = np.tile(published.values, (draws, 1))
    versions[:, -dates:] += _still_to_come(fit, open_, added.shape, draws, random)
    _take_away(table, versions, random)
    profile = fit.means.reshape(dates, delays)[-WEEK:].sum(axis=0)
    return _with_delays_noted(published, profile / profile.sum(), table.delays), versions


def _with_room_for_the_tail(table: Triangle) -> tuple[Floats, float | None]:
    """In a young outbreak longer delays may yet come. They get columns, and a typical decay."""
    if table.added[: max(len(table.released) - table.delays - 1, 0)].sum() >= ENOUGH_OLD_CASES:
        return table.added, None
    more = min(table.delays, most_delay(table.published) - table.delays + 1)
    # The earlier half of the cases have had the longer time to be reported.
    cases = np.cumsum(table.added.sum(axis=1))
    older = table.added[: int(np.searchsorted(cases, cases[-1] / 2)) + 1].sum(axis=0)
    mean = older @ np.arange(table.delays) / older.sum()
    return np.pad(table.added, ((0, 0), (0, more))), float(1.3 / (mean + 0.5))


def _reported_together(released: Any, dates: int, delays: int) -> tuple[Any, Ints]:
    """The matrix that adds up a date's cells between two releases, and the cells to come."""
    date, delay = np.divmod(np.arange(dates * delays), delays)
    seen = np.flatnonzero(date + delay < len(released))
    release = np.searchsorted(np.flatnonzero(released), (date + delay)[seen])
    _, rows = np.unique(date[seen] * len(released) + release, return_inverse=True)
    sums = sparse.csr_array((np.ones(len(seen)), (rows, seen)), (rows.max() + 1, len(date)))
    return sums, np.flatnonzero(date + delay >= len(released))


def _first_guess(added: Floats, sums: Any) -> Floats:
    even = sums.T @ (sums @ added.ravel() / sums.sum(axis=1))
    smooth = ndimage.gaussian_filter(even.reshape(added.shape), 2).ravel()
    return np.asarray(0.7 * even + 0.3 * smooth + 0.05)


def _still_to_come(
    fit: Fitted, open_: Ints, shape: tuple[int, ...], draws: int, random: np.random.Generator
) -> Ints:
    """`[draw, date]`: the reports of the `open_` cells, in a triangle of this `shape`."""
    dates, delays = shape
    places = np.arange(len(open_)), open_ // delays
    by_date = sparse.csr_array((np.ones(len(open_)), places), (len(open_), dates))
    parts = []
    for first in range(0, draws, DRAWS_AT_ONCE):
        log_means = fit.log_means(open_, min(DRAWS_AT_ONCE, draws - first), random)
        means = np.exp(np.minimum(log_means, 27))
        means *= random.gamma(1 / fit.dispersion, fit.dispersion, means.shape)
        parts.append(random.poisson(means @ by_date))
    return np.vstack(parts)


def _take_away(table: Triangle, versions: Floats, random: np.random.Generator) -> None:
    """Let each open date lose the share that an earlier one lost from the same delay on."""
    dates, delays = len(table.released), table.delays
    if not table.removed.any():
        return
    totals = table.added.sum(axis=1)
    later = np.cumsum(table.removed[:, ::-1], axis=1)[:, ::-1]
    reach = EARLIER_DAYS if table.published.daily else EARLIER_WEEKS
    place = random.random(len(versions))
    for age in range(dates - len(totals), min(delays, dates) - 1):
        # Dates that are twice as old have shown most of what is left to lose.
        end = max(dates - min(delays, 2 * age + 8), (dates - age) // 2)
        earlier = np.arange(max(end - reach, 0), min(end, len(totals)))
        gross = totals[earlier] - later[earlier, 0] + later[earlier, age + 1]
        if gross.sum() > 0:
            chosen = np.searchsorted(np.cumsum(gross) / gross.sum(), place, "right")
            share = later[earlier, age + 1][chosen] / gross[chosen]
            counts = versions[:, dates - 1 - age]
            counts -= random.binomial(counts.astype(np.int64), np.clip(share, 0, 1))


def _with_delays_noted(published: Counts, profile: Floats, seen: int) -> Counts:
    half, most = np.searchsorted(np.cumsum(profile), [0.5, 0.9]).tolist()
    period = published.period
    note = (
        f"The latest counts are nowcast. Of the cases of a recent {period}, {profile[0]:.0%} are "
        f"reported at once, half within {half} {period}{'s' * (half != 1)} and 90% within {most}."
    )
    published = replace(published, notes=[*published.notes, note])
    if (unseen := profile[seen:].sum()) < UNSEEN:
        return published
    return published.noting(
        f"The reports go back too little to show how long delays can be. About {unseen:.0%} of "
        f"cases are taken to come later than any so far, after more than {seen - 1} {period}s."
    )
