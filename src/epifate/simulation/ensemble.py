"""Many runs of one model, as a Dataset."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epifate.deferred import xr
from epifate.errors import InputError, NoAnswer
from epifate.models.major import least_major
from epifate.models.model import Model
from epifate.models.observation import RESULT_NAMES
from epifate.models.provenance import provenance
from epifate.simulation.engines.board import FIRST_START, STARTS
from epifate.simulation.engines.choice import final_size_engine, full_engine, seconds_of
from epifate.simulation.engines.engine import CASES, CAUGHT_AT_HOME, HOMES_HIT, Batch
from epifate.simulation.engines.ledger import OVER_CAPACITY
from epifate.simulation.running.experiment import Experiment, checked_until, setup_seconds

Variables = dict[str, tuple[tuple[str, ...], Any]]


def simulate(
    model: Model,
    runs: int = 1000,
    seed: int | None = None,
    times: ArrayLike | None = None,
    until: float | None = None,
    workers: int | None = None,
    fractions: ArrayLike | None = None,
    client: Any = None,
) -> "xr.Dataset":
    """Simulate `runs` outbreaks, exactly in law.

    The result has `final_size`, `duration`, `major` and `censored` by run. `times` adds each of
    `model.variables` by run and time, and `fractions` adds `time_to_reach`: when each share of
    everyone had been infected, or NaN. Groups add `final_size_by_group` and `infected_by_group`,
    and vaccination `final_size_vaccinated`. With `times`, each of `model.reports` adds synthetic
    data. With `[uncertain]`, each run draws its own values, which are variables too.

    Strata are further axes of the counts. They add `final_size_by_stratum`, `infected_by_stratum`
    and `arrival_time`: when each first had an infected host, or NaN.

    Households add `final_size_by_household_size`, `households_infected` and `infected_at_home`.
    An outcome `x` adds `total_x`, with a stay `peak_in_x`, and with a capacity the time
    `x_over_capacity`. Triggers add `triggered_at`, `times_triggered`, `time_restricted` and
    `in_force`. With a `start_date`, `times` and `until` may be dates.

    A run stops at `until`, and is then `censored`. A compartmental model, or one with endless
    importation, stops by default at the last of `times`.
    Run `i` depends on the model, `seed`, `until` and `i` alone: not on `workers`,
    the number of threads, nor on a Dask `client`. Without a seed, a fresh one is recorded.
    """
    experiment = Experiment.of(model, runs, seed, times, until, fractions)
    return as_dataset(experiment, variables_of(experiment, experiment.gathered(workers, client)))


def run_seconds(model: Model, until: float | None = None, sizes_only: bool = False) -> float:
    """Rough CPU seconds for one major outbreak, from the model alone: `inf` if it cannot be run."""
    choose, end = final_size_engine if sizes_only else full_engine, checked_until(until)
    try:
        return seconds_of(choose(model.central, end), end) + setup_seconds(model)
    except (InputError, NoAnswer):
        return math.inf


def variables_of(experiment: Experiment, batch: Batch) -> Variables:
    """The arrays of a batch that mean something for this model, with their dimensions."""
    model, by_run = experiment.model, ("run",)
    found: Variables = {}
    if "infected" in model.variables:
        found["final_size"] = by_run, batch.final_size
    found["duration"] = by_run, batch.duration
    if (threshold := least_major(model.central)) is not None:
        found["major"] = (
            by_run,
            batch.final_size >= (batch.drawn[:, -1] if model.uncertain else threshold),
        )
    found["censored"] = by_run, batch.censored
    if model.is_vaccinated:
        found["final_size_vaccinated"] = by_run, batch.final_size_vaccinated
    if experiment.groups:
        found["final_size_by_group"] = ("run", "group"), batch.final_size_by_group
    found |= _of_households(experiment, batch) | _of_plans(model, batch) | _of_places(model, batch)
    if experiment.fractions.size:
        ranks = np.argsort(np.argsort(experiment.fractions))
        found["time_to_reach"] = ("run", "fraction"), batch.reached[:, ranks]
    if experiment.times.size:
        for name, (strata, counts) in model.by_stratum(batch.counts, 1).items():
            found[name] = ("run", "time", *strata), counts
        if experiment.groups:
            found["infected_by_group"] = ("run", "time", "group"), batch.infected_by_group
        if model.triggered:
            found["in_force"] = ("run", "time", "trigger"), batch.in_force > 0
        for index, observation in enumerate(() if experiment.sizes_only else model.observations):
            found[observation.label] = ("run", "time"), batch.reported[:, index]
    for index, name in enumerate(model.uncertain.names if model.uncertain else ()):
        found[label_of(model, name)] = by_run, batch.drawn[:, index]
    return found


def _of_households(experiment: Experiment, batch: Batch) -> Variables:
    if not experiment.household_sizes:
        return {}
    table = batch.by_household_size[:, np.subtract(experiment.household_sizes, 1)]
    found: Variables = {
        "final_size_by_household_size": (("run", "household_size"), table[..., CASES]),
        "households_infected": (("run",), table[..., HOMES_HIT].sum(axis=1)),
    }
    if not experiment.sizes_only:
        found["infected_at_home"] = ("run",), table[..., CAUGHT_AT_HOME].sum(axis=1)
    return found


def _of_plans(model: Model, batch: Batch) -> Variables:
    found: Variables = {}
    for k, branch in enumerate(model.outcome_tree):
        for column, name in enumerate(branch.summaries):
            values = batch.outcomes[:, k, column]
            found[name] = ("run",), values if column == OVER_CAPACITY else values.astype(np.int64)
    if model.triggered:
        found["triggered_at"] = ("run", "trigger"), batch.triggers[..., FIRST_START]
        found["times_triggered"] = ("run", "trigger"), batch.triggers[..., STARTS].astype(np.int64)
        found["time_restricted"] = ("run",), batch.restricted
    return found


def _of_places(model: Model, batch: Batch) -> Variables:
    arrays = {
        "final_size_by_stratum": (("run",), batch.final_size_by_group),
        "arrival_time": (("run",), batch.arrival),
        "infected_by_stratum": (("run", "time"), batch.infected_by_group),
    }
    shape = [len(model.stratum_labels[name]) for name in model.place_strata]
    return {
        name: ((*axes, *model.place_strata), array.reshape(*array.shape[:-1], *shape))
        for name, (axes, array) in arrays.items()
        if shape and array.shape[1]
    }


def label_of(model: Model, name: str) -> str:
    """What a result calls a number that differs between runs: its name, unless that is taken."""
    taken = {*RESULT_NAMES, *model.result_names, *(each.label for each in model.observations)}
    return (model.key_of(name) if name in taken else name).replace("/", "_")


def coordinates_of(experiment: Experiment) -> dict[str, Any]:
    """The labels of each dimension but `run`, which is only a count."""
    labels: dict[str, Any] = {
        "time": experiment.times,
        "fraction": experiment.fractions,
        "group": list(experiment.groups),
        "household_size": experiment.household_sizes,
        "trigger": [f"interventions.{index}" for index in experiment.model.triggered],
        **experiment.model.stratum_labels,
    }
    return {name: values for name, values in labels.items() if len(values)}


def attributes_of(experiment: Experiment) -> dict[str, Any]:
    """With the coordinates, all that is needed to make the same runs again."""
    attributes: dict[str, Any] = provenance(experiment.model, experiment.seed)
    attributes |= {"engine": experiment.engine.name, "until": experiment.until}
    if (threshold := least_major(experiment.model)) is not None:
        attributes["major_threshold"] = threshold
    return attributes


def as_dataset(experiment: Experiment, variables: Variables) -> "xr.Dataset":
    used = {dimension for dimensions, _ in variables.values() for dimension in dimensions}
    labels = {name: v for name, v in coordinates_of(experiment).items() if name in used}
    labels |= experiment.model.clock.labels(experiment.times) if "time" in labels else {}
    return xr.Dataset(variables, labels, attributes_of(experiment))
