"""Runs with the synthetic data that their model's `reports` would give."""

from collections.abc import Mapping

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.laws.spec import at
from epifate.models.model import Model
from epifate.models.observation import first_span
from epifate.simulation.engines.engine import Batch, Engine, Request
from epifate.simulation.random.reports import draw_reports
from epifate.simulation.random.streams import new_stream


def fill_with_reports(engine: Engine, model: Model, batch: Batch, request: Request) -> None:
    """`engine.fill`, which also looks at the time from which the first row counts events."""
    times, width = request.times, len(model.variables)
    looks = request._replace(times=np.r_[max(times[0] - first_span(times), 0), times])
    tallies = sum(each.transitions.size > 0 for each in model.observations)
    engine.fill(seen := batch.with_times(looks, width + tallies), looks)
    batch.in_force[:] = seen.in_force[:, 1:]
    batch.counts[:] = seen.counts[:, :width, 1:]
    batch.infected_by_group[:] = seen.infected_by_group[:, 1:]
    tallied = iter(range(width, width + tallies))
    for column, each in enumerate(model.observations):
        if each.transitions.size:
            true = seen.counts[:, next(tallied)]
        else:
            true = np.einsum("v,rvt->rt", each.variables.astype(np.int64), seen.counts[:, :width])
        batch.reported[:, column] = np.diff(true) if each.counts_events else true[:, 1:]
    laws, shares, dispersions = report_laws(model, times)
    draw_reports(
        new_stream(), request.seed, request.first, laws, shares, dispersions, batch.reported
    )


def report_laws(
    model: Model, times: Floats, values: Mapping[str, float] | None = None
) -> tuple[Ints, Floats, Floats]:
    """The law of each report, and its share and its dispersion by `[time, report]`."""
    shares, dispersions = np.empty((2, times.size, len(model.observations)))
    for column, each in enumerate(model.observations):
        numbers = at("reports", each.numbers, values or model.values, times)
        shares[:, column], dispersions[:, column] = numbers
    return np.array([each.law for each in model.observations]), shares, dispersions
