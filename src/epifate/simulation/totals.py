"""Runs with their counts added up over the strata, so that those of many places fit in memory."""

from collections.abc import Mapping
from contextlib import closing
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from epifate.deferred import xr
from epifate.models.model import Model
from epifate.models.strata.model import Stratified
from epifate.simulation.engines.engine import Batch
from epifate.simulation.ensemble import Variables, as_dataset, simulate, variables_of
from epifate.simulation.running.experiment import Experiment


def simulate_totals(
    model: Model,
    runs: int,
    seed: int,
    times: ArrayLike,
    until: float | None = None,
    workers: int | None = None,
    fractions: ArrayLike | None = None,
) -> "xr.Dataset":
    """`simulate`, with the variables of `in_total` in place of the counts by stratum."""
    if not model.stratum_labels:
        return simulate(model, runs, seed, times, until, workers, fractions)
    experiment = Experiment.of(model, runs, seed, times, until, fractions)
    with closing(experiment.batches(workers, None)) as batches:
        parts = [in_total(model, variables_of(experiment, batch)) for batch in batches]
    joined = {
        name: (axes, np.concatenate([part[name][1] for part in parts]))
        for name, (axes, _) in parts[0].items()
    }
    return as_dataset(experiment, joined)


def in_total(model: Model, variables: Mapping[str, tuple[tuple[str, ...], Any]]) -> Variables:
    """Each count over time as its total, and for each stratum how its places fared.

    Of the times after a place was first seen infected, `absent_town` is the share at which it had
    no infected host, and `fade_outs_town` the number at which it had newly lost them.
    """
    model = cast(Stratified, model)
    found, kinds = dict(variables), [name for name in model.kinds if name in variables]
    found.pop("infected_by_stratum", None)
    for name in kinds:
        axes, counts = variables[name]
        found[name] = axes[:2], counts.sum(axis=tuple(range(2, len(axes))))
    for stratum in model.place_strata if kinds else ():
        is_there = infected_by(model, variables, stratum) > 0
        is_absent = np.logical_or.accumulate(is_there, axis=1) & ~is_there
        looks = is_there.sum(axis=1) + is_absent.sum(axis=1)
        shares = np.where(looks > 0, is_absent.sum(axis=1) / looks.clip(1), np.nan)
        found[f"absent_{stratum}"] = ("run", stratum), shares
        losses = (is_there[:, :-1] & ~is_there[:, 1:]).sum(axis=1)
        found[f"fade_outs_{stratum}"] = ("run", stratum), losses
    return found


def infected_by(
    model: Stratified, variables: Mapping[str, tuple[tuple[str, ...], Any]], stratum: str
) -> Any:
    """`[run, time, label]`: the infected hosts."""
    outline, total = model.outline, 0
    for name in np.array(outline.labels)[outline.is_infected & outline.is_host]:
        axes, counts = variables[name]
        total = total + counts.sum(tuple(k for k in range(2, len(axes)) if axes[k] != stratum))
    return total


def gathered_totals(experiment: Experiment, workers: int | None) -> Batch:
    """`Experiment.gathered`, with the counts of `batch_in_total`."""
    if not experiment.model.stratum_labels:
        return experiment.gathered(workers)
    with closing(experiment.batches(workers, None)) as batches:
        parts = [batch_in_total(experiment.model, batch) for batch in batches]
    return Batch._make(map(np.concatenate, zip(*parts, strict=True)))


def batch_in_total(model: Model, batch: Batch) -> Batch:
    """With the counts of `model.outline.variables`."""
    if not model.stratum_labels:
        return batch
    kinds = model.by_stratum(batch.counts, 1).values()
    totals = [counts.reshape(*counts.shape[:2], -1).sum(axis=2) for _, counts in kinds]
    return batch._replace(
        counts=np.stack(totals, axis=1), infected_by_group=batch.infected_by_group[..., :0].copy()
    )
