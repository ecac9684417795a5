"""Final sizes alone, which mostly cost far less than whole runs."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from epifate.arrays import Ints
from epifate.deferred import xr
from epifate.errors import NoAnswer
from epifate.models.model import Model, require_model
from epifate.simulation.engines.engine import Batch
from epifate.simulation.ensemble import Variables, as_dataset, variables_of
from epifate.simulation.running.experiment import Experiment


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
    Households go a round of their outbreaks at a time, at a like cost. Control that changes,
    quarantine, importation, networks and compartmental models take whole runs.
    """
    model = require_model(model).with_outcomes()
    return size_experiment(model, runs, seed, None).gathered(workers, client).final_size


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
    experiment = size_experiment(model, runs, seed, until)
    return as_dataset(experiment, size_variables(experiment, lambda each: each.gathered(workers)))


def size_variables(experiment: Experiment, run: Callable[[Experiment], Batch]) -> Variables:
    """The variables of `final_sizes`, from the batch that `run` makes."""
    step = experiment.engine.step or math.inf
    counted = step < math.inf and step <= experiment.until and not experiment.model.uncertain
    batch = run(dataclasses.replace(experiment, times=np.array([step])) if counted else experiment)
    variables = variables_of(experiment, batch)
    del variables["duration"]
    if counted:
        steps = np.floor(batch.duration / step * (1 + 1e-15)).astype(np.int64)
        variables["generations"] = ("run",), steps + 1
        second = batch.counts[:, 0, 0] - experiment.model.introduced
        variables["second_generation"] = ("run",), second
    return variables


def size_experiment(model: Model, runs: int, seed: int | None, until: float | None) -> Experiment:
    if "infected" not in require_model(model).variables:
        raise NoAnswer(
            "This model lists no `infected` compartments, so it has no final size. "
            "`simulate` gives its counts over time."
        )
    return Experiment.of(model, runs, seed, until=until, sizes_only=True)
