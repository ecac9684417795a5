"""Final sizes alone, which mostly cost far less than whole runs."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from epifate.arrays import Ints
from epifate.errors import InputError, NoAnswer
from epifate.models.model import Model, require_model
from epifate.simulation.choice import final_size_engine, seconds_of
from epifate.simulation.ensemble import Variables, as_dataset, variables_of
from epifate.simulation.experiment import Experiment, checked_until
from epifate.simulation.generations import GenerationEngine

if TYPE_CHECKING:
    import xarray as xr


def sample_final_size(
    model: Model,
    runs: int = 1000,
    seed: int | None = None,
    workers: int | None = None,
    client: Any = None,
) -> Ints:
    """The number ever infected in each of `runs` outbreaks, exact in law.

    A generation is one draw, so a size costs `O(log N)`. An infectious period other than gamma or
    constant, or a gamma one beside `dispersion`, has no closed sum and costs one draw a case.
    Timed interventions, networks and compartmental models take whole runs.
    """
    return _experiment(model, runs, seed, None).gathered(workers, client).final_size


def final_sizes(
    model: Model,
    runs: int = 1000,
    seed: int | None = None,
    workers: int | None = None,
    until: float | None = None,
) -> "xr.Dataset":
    """The draws of `sample_final_size`, with what else they tell.

    Where they go by generations, that includes the number of `generations`, the introductions
    being the first, and the size of the `second_generation`.
    """
    experiment = _experiment(model, runs, seed, until)
    engine = experiment.engine
    counted = isinstance(engine, GenerationEngine) and engine.step <= experiment.until
    if isinstance(engine, GenerationEngine) and counted:
        experiment = dataclasses.replace(experiment, times=np.array([engine.step]))
    batch = experiment.gathered(workers)
    variables: Variables = {
        name: variable
        for name, variable in variables_of(experiment, batch).items()
        if "time" not in variable[0] and name != "duration"
    }
    if isinstance(engine, GenerationEngine) and counted:
        steps = np.floor(batch.duration / engine.step * (1 + 1e-15)).astype(np.int64)
        variables["generations"] = ("run",), steps + 1
        variables["second_generation"] = ("run",), batch.counts[:, 0, 0] - engine.model.introduced
    return as_dataset(experiment, variables)


def final_size_seconds(model: Model, until: float | None = None) -> float:
    """Rough CPU seconds to draw the size of one major outbreak: `inf` if that cannot be done."""
    require_model(model)
    end = checked_until(until)
    try:
        return seconds_of(final_size_engine(model, end), end)
    except (InputError, NoAnswer):
        return math.inf


def _experiment(model: Model, runs: int, seed: int | None, until: float | None) -> Experiment:
    if "infected" not in require_model(model).variables:
        raise NoAnswer(
            "This model lists no `infected` compartments, so it has no final size. "
            "`simulate` gives its counts over time."
        )
    return Experiment.of(model, runs, seed, until=until, sizes_only=True)
