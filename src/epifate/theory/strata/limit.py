"""The limit of large counts of a model with strata, on a grid of times."""

from collections.abc import Iterable, Iterator

import numpy as np

from epifate.arrays import Floats
from epifate.errors import NoAnswer
from epifate.models.compartmental.flow import END_OF_TIME, Slope, on_the_calendar
from epifate.models.strata.model import Stratified

# Of entries times evaluations of the slope: about half a minute.
MOST_WORK = 3e9


def followed(
    model: Stratified,
    slope: Slope,
    start: Floats,
    times: Iterable[float],
    entries: float,
    tolerance: float,
) -> Iterator[tuple[float, Floats]]:
    """Each of the rising `times` with the state then. One evaluation costs so many `entries`."""
    work = 0.0

    def counted(time: float, flat: Floats) -> Floats:
        nonlocal work
        if (work := work + entries + 1e4) > MOST_WORK:
            raise NoAnswer(
                "The differential equations of so many strata would take too long to follow so "
                "far. `simulate` runs the model."
            )
        return slope(time, flat.reshape(start.shape)).ravel()

    # A band of one entry keeps the solver from holding a dense matrix.
    steps = on_the_calendar(
        model, counted, start.ravel(), (0.0, END_OF_TIME), tolerance, 1e-6, block=1
    )
    solver = None
    for time in times:
        while time > 0 and (solver is None or solver.t < time):
            solver = next(steps)
        yield time, solver.dense_output()(time).reshape(start.shape) if solver else start


def paths(
    model: Stratified, starts: Floats, times: Iterable[float]
) -> Iterator[tuple[float, Floats, Floats]]:
    """The counts `[path, compartment]`, and the cases that have entered each compartment."""
    system, size = model.system, model.start.size
    cases, carriers = np.flatnonzero(model.is_case), np.flatnonzero(model.is_infected)
    entered = carriers.searchsorted(model.entered[cases])

    def slope(time: float, states: Floats) -> Floats:
        slopes = np.empty(states.shape)
        for state, row in zip(states, slopes, strict=True):
            rates = system.rates_at(np.maximum(state[:size], 0), time, smooth=True)
            row[:size] = system.gains @ rates
            row[size:] = np.bincount(entered, rates[cases], carriers.size)
        return slopes

    first = np.hstack([starts, np.zeros((len(starts), carriers.size))])
    entries = 8 * size + system.changes.nnz + sum(each.weights.nnz for each in system.sums) / 4
    for time, states in followed(model, slope, first, times, len(starts) * (entries + 5e3), 1e-8):
        yield time, np.maximum(states[:, :size], 0), states[:, size:]
