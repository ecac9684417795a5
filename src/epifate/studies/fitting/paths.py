"""Runs that follow from a fit: from the start, given the data, and on from the last row."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.errors import NoAnswer
from epifate.inference.estimation.target import Way
from epifate.inference.filters import methods
from epifate.inference.filters.cohort_grid import ROUGH
from epifate.inference.filters.family import Family
from epifate.inference.filters.methods import BOTH, MASTER, PARTICLES
from epifate.inference.filters.particles import Filtered
from epifate.inference.filters.system import System
from epifate.simulation.random.reports import draw_reports
from epifate.simulation.random.streams import new_stream
from epifate.simulation.running.pool import seed_of


class Job(NamedTuple):
    """The family's last `later` rows have no data."""

    family: Family
    way: Way
    later: int = 0


class Task(NamedTuple):
    values: list[float]
    runs: int
    seed: int


def given_the_data(job: Job, task: Task, stop: Ints) -> tuple[Floats, Floats] | None:
    """`[row, run, variable]` given the data up to each row, and `onward` from the last of them.

    It is None if the filter finds no way through the data at these values.
    """
    system = job.family.system(task.values, with_variables=True)
    rows = system.rows.times.size - job.later
    found = filtered_by(system, job.way, rows, task, stop)
    if found.states is None or found.variables is None:
        return None
    seen = found.variables[job.later - job.family.series.times.size :]
    return seen, onward(system, found.states, rows, task.seed, stop)


def filtered_by(system: System, way: Way, rows: int, task: Task, stop: Ints) -> Filtered:
    method, particles = way.method, max(way.particles, 2 * task.runs)
    if method == MASTER:
        try:
            return methods.run(
                system, method, 0, task.seed, stop, rows=rows, keep=task.runs, seconds=2
            )
        except NoAnswer:
            method = PARTICLES
    # A Kalman filter may have held at the estimates, and not at every draw.
    method = method if method == PARTICLES else BOTH
    for count in (particles, min(4 * particles, methods.most_particles(system))):
        found = methods.run(system, method, count, task.seed, stop, rows=rows, keep=task.runs)
        if found.states is not None:
            break
    return found


def from_the_start(job: Job, task: Task, stop: Ints) -> tuple[Floats, Floats]:
    """`onward` from time 0 at the data's rows, and the guide's forecasts of each run's reports."""
    system, count = (
        job.family.system(task.values, with_variables=True),
        job.family.series.times.size,
    )
    outputs = onward(system, system.first_states(task.runs, task.seed), 0, task.seed, stop)[
        :, -count:
    ]
    guide, forecasts = job.family.system(task.values, ROUGH), []
    for run in outputs:
        counts = guide.rows.counts.copy()
        counts[-count:] = np.where(np.isnan(counts[-count:]), np.nan, run[:, : counts.shape[1]])
        forecasts.append(
            replace(guide, rows=guide.rows._replace(counts=counts)).trace().forecasts[-count:]
        )
    return outputs, np.array(forecasts)


def onward(system: System, states: Floats, first: int, seed: int, stop: Ints) -> Floats:
    """`[run, row, output]` from the row `first` on: the reports as drawn, then the variables."""
    rows, reports = system.rows, system.rows.laws.size
    outputs = np.empty((len(states), rows.times.size - first, len(system.readout.offsets)))
    for row in range(first, rows.times.size):
        system.advance(
            states, system.time_before(row), rows.times[row], seed_of(seed, 1, row), stop
        )
        outputs[:, row - first] = system.outputs(states)
        states[:, system.readout.tallies] = 0
    counts = np.ascontiguousarray(outputs[..., :reports].transpose(0, 2, 1).round(), np.int64)
    laws = rows.laws, rows.shares[first:], rows.dispersions[first:]
    draw_reports(new_stream(), seed_of(seed, 2), 0, *laws, counts)
    outputs[..., :reports] = counts.transpose(0, 2, 1)
    return outputs
