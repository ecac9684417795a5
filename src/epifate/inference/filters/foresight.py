"""Weighing cohorts by the rows still to come (Pitt and Shephard 1999).

A case's onset and removal are drawn when it is infected, long before the data can judge them. By
then its particle has many copies, all with the same future. So particles are weighed at once by
how well what they have pending fits the later rows, and that weight is taken back at the next row.
Any such weight leaves the likelihood unbiased.
"""

import math

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.inference.filters.kalman import log_forecast
from epifate.inference.filters.series import Rows
from epifate.jit import inlined, kernel
from epifate.models.observation import EXACT
from epifate.simulation.random.reports import noise

TABULATED = 48
# The dispersion of the events that later cases will add, and the least weight from one row.
_DISPERSION, _LEAST = 3.0, -25.0


def usual_counts(rows: Rows, column: int) -> Floats:
    """The true count of each row, roughly, from the reports around it."""
    true = rows.counts[:, column] / rows.shares[:, column].clip(1e-12)
    window = np.array([1, 2, 3, 2, 1.0])
    totals, weights = (
        np.convolve(x, window)[2:-2] for x in (np.nan_to_num(true), np.isfinite(true))
    )
    return np.asarray((totals + 1) / weights.clip(1))


@kernel
def foresee(
    rows: Rows,
    column: int,
    usual: Floats,
    steps: Ints,
    row: int,
    end: int,
    sooner: Floats,
    pending: Floats,
    table: Floats,
    logs: Floats,
) -> None:
    """Add to `logs` each particle's fit to the rows after `row` and before `end`.

    `pending[particle, step]` are its events to come. `sooner[step]` is the share of a step's
    events that are of cases yet to be infected.
    """
    for later in range(row + 1, end):
        first, last = steps[later - 1] - steps[row], min(steps[later] - steps[row], sooner.size)
        if first >= last or math.isnan(rows.counts[later, column]):
            continue
        share = sooner[(first + last) // 2] if last < sooner.size else 1.0
        to_come = usual[later] * share + 0.01
        for count in range(TABULATED):
            table[count] = _log_fit(rows, later, column, count, to_come)
        for k in range(len(pending)):
            due = 0.5
            for step in range(first, last):
                due += pending[k, step]
            count = max(int(due), 0)
            logs[k] += (
                table[count] if count < TABULATED else _log_fit(rows, later, column, count, to_come)
            )


@inlined
def _log_fit(rows: Rows, row: int, column: int, count: int, to_come: float) -> float:
    report, law, spread = (
        rows.counts[row, column],
        rows.laws[column],
        to_come * (1 + to_come / _DISPERSION),
    )
    if law == EXACT:
        return (
            max(log_forecast(report - count, to_come, spread), _LEAST)
            if count <= report
            else _LEAST
        )
    share, true = max(rows.shares[row, column], 1e-12), count + to_come
    variance = share * share * spread + noise(
        law, true, spread, share, rows.dispersions[row, column]
    )
    return max(log_forecast(report, share * true, variance), _LEAST)
