"""The logarithm of a cell's expected count, as a sum of terms with Gaussian priors.

    curve(date) + weekday of the date + noise of the date
    + profile(delay) + drift(day of report, delay) + weekday of the date × short delay
    + weekday of the report + noise of the day of report

With only free terms for date and delay, this would be the chain ladder.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from epifate.arrays import Bools, Floats, Ints
from epifate.tables.series import Counts
from epifate.tables.spans import WEEK

# Delays up to here have their own pattern by the weekday of the date.
SHORT = 4
# The delays, in steps, at which the profile may drift. It is interpolated between them.
DRIFTING = (0, 1, 3, 7, 15, 40)
# The sd of what has no other prior, such as the level of the curve.
VAGUE = 5.0
# The correlation between the drifts at neighbouring ones of those delays.
TOGETHER = 0.8
# Real drifts keep their direction for a while, so they go further than a random walk would.
DRIFT_TO_COME = 1.85
# The sd of a week's change in all reports alike. A slope in them cannot be told from growth in the
# curve, so with no bound it would take up whatever the other terms fail to fit.
MOST_COMMON_DRIFT = 0.08
# The rate, a day, at which the curve's growth returns to 0.
DAMPING = 0.05


@dataclass(frozen=True)
class Term:
    """`design[cell, unknown]`. Each row of `contrasts` is normal about 0, with one sd for all.

    That sd is learnt, from `typical` up to `most`. The rows of `fixed` have the sd 1.
    """

    design: Any
    contrasts: Floats
    typical: float
    fixed: Floats | None = None
    most: float = math.inf


def terms(
    added: Floats, released: Bools, counts: Counts, decay: float | None, catching_up: float
) -> list[Term]:
    """For cells in the order of `[date, delay]`. A tail not yet seen falls by `decay` a step.

    `catching_up` multiplies the usual sd of a week's past change in all reports alike.
    """
    dates, delays = added.shape
    date, delay = np.divmod(np.arange(added.size), delays)
    daily, shares = counts.daily, added.sum(axis=0) / added.sum()
    found = [
        _curve(date, dates, counts.days),
        _each(date, 0.05),
        _profile(delay, delays, decay),
        _each(delay, 0.05, most=0.3),
        *_drifts(
            date + delay, shares, released[: dates + delays - 1], WEEK if daily else 1, catching_up
        ),
        # Unbounded, the days' noise would take up the wave itself, and be drawn as large again.
        _each(date + delay, 0.05, most=0.25),
    ]
    if decay is None:
        # The last delay may stand for all longer ones.
        found.append(_each(0 * delay, 1.5, delay == delays - 1))
    if daily:
        found += [
            _each(date % WEEK, 0.1),
            _each((date + delay) % WEEK, 0.3),
            _each(date % WEEK * SHORT + delay, 0.1, delay < SHORT),
        ]
    return found


def _each(labels: Ints, typical: float, used: Any = True, most: float = math.inf) -> Term:
    """An independent effect for each label."""
    design = _indicators(labels * used, used * np.ones(len(labels)))
    return Term(design, np.eye(design.shape[1]), typical, most=most)


def _curve(date: Ints, dates: int, days: float) -> Term:
    """The growth rate wanders, and slowly returns to 0."""
    growth = np.diff(np.eye(dates), axis=0)
    keep = math.exp(-DAMPING * days)
    contrasts = growth[1:] - keep * growth[:-1]
    fixed = np.vstack([growth[0] / (0.3 * days), np.full(dates, 1 / (dates * VAGUE))])
    return Term(_indicators(date), contrasts, 0.035 * days**1.25, fixed)


def _profile(delay: Ints, delays: int, decay: float | None) -> Term:
    """As in gamma and lognormal laws, its logarithm bends less and less as the delay grows."""
    slopes = np.diff(np.eye(delays), axis=0)
    contrasts = np.diff(slopes, axis=0) * np.arange(1, delays - 1)[:, None] ** 1.5
    last = slopes[-1] / (VAGUE if decay is None else 0.5 * decay)
    return Term(_indicators(delay), contrasts, 1.0, np.vstack([last, np.full(delays, 1 / delays)]))


def _drifts(
    report: Ints, shares: Floats, released: Bools, spacing: int, catching_up: float
) -> list[Term]:
    """Random walks in the day of report, which are 0 today: one for all reports, and a few that
    move cases from some delays to others. `shares` are those of each delay.
    """
    today = len(released) - 1
    knots = today + spacing * np.arange(-today // spacing, 1 - (today - report.max()) // spacing)
    others = np.flatnonzero(knots != today)
    steps = np.diff(np.eye(len(knots)), axis=0)[:, others]
    steps[knots[1:] > today] /= DRIFT_TO_COME
    # Nothing shows how delays change while there are no releases, so they are held.
    releases = np.diff(np.interp(knots, np.arange(today + 1), np.cumsum(released)))
    steps[(releases == 0) & (knots[1:] <= today)] *= 20
    common = steps / np.where(knots[1:] > today, 1, catching_up)[:, None]
    delays = np.arange(len(shares))
    anchors = np.log1p([d for d in DRIFTING if d < 0.7 * delays[-1]] + [delays[-1]])
    apart = np.linalg.inv(np.linalg.cholesky(linalg.toeplitz(TOGETHER ** np.arange(len(anchors)))))
    by_day = _hats(np.arange(report.max() + 1), knots)[:, others]
    by_delay = _hats(np.log1p(delays), anchors).toarray()
    moved = sparse.kron(by_day, by_delay - shares @ by_delay, "csr")
    cells = report * len(delays) + np.resize(delays, len(report))
    return [
        Term(by_day[report], common, 0.03, most=MOST_COMMON_DRIFT),
        Term(moved[cells], np.asarray(np.kron(steps, apart), float), 0.1, most=0.3),
    ]


def _indicators(labels: Ints, values: Floats | None = None) -> Any:
    values = np.ones(len(labels)) if values is None else values
    return sparse.csr_array((values, (np.arange(len(labels)), labels)))


def _hats(points: Any, knots: Any) -> Any:
    """The weights of linear interpolation."""
    return sparse.csr_array(
        np.transpose([np.interp(points, knots, hat) for hat in np.eye(len(knots))])
    )
