"""Fitting a model to its data, and reopening the fit."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from epifate.caveats import caveat
from epifate.errors import InputError, quoted
from epifate.inference.arguments import checked_level
from epifate.inference.estimation.chains import CHAINS, diagnose
from epifate.inference.estimation.solution import Solution, solve
from epifate.inference.estimation.target import Target
from epifate.inference.estimation.unknowns import Unknown, keys_of, unknowns_of
from epifate.inference.filters.cohort_grid import ROUGH
from epifate.inference.filters.family import START, Family
from epifate.inference.filters.impossible import ruled_out
from epifate.inference.filters.series import Series
from epifate.models.model import Model, require_model
from epifate.simulation.running.executors import thread_count
from epifate.simulation.running.experiment import checked_seed
from epifate.simulation.running.pool import Pool
from epifate.studies.fitting.derived import derived
from epifate.studies.fitting.fit import ModelFit
from epifate.studies.fitting.record import Record, read_record


def fit_model(
    model: Model,
    data: Any,
    estimate: Sequence[str] | str,
    priors: Mapping[str, Any] | None = None,
    seed: int | None = None,
    level: float = 0.95,
    workers: int | None = None,
    client: Any = None,
) -> ModelFit:
    """Estimate some numbers of a model from the data that its `reports` describe.

    `estimate` names parameters, compartments, dotted keys such as `disease.r0`, or `start_date`
    for the time of the introduction. The model's own values are only where the search begins.
    `data` is as for `log_likelihood`. The estimates are those of maximum likelihood, with intervals
    from the profile likelihood. With `priors`, a law for each of some names, they are the medians
    and central intervals of the posterior. The result depends on `seed`, and not on `workers` or
    on a Dask `client`.
    """
    keys, seed, level = (
        keys_of(require_model(model), estimate),
        checked_seed(seed),
        checked_level(level),
    )
    thread_count(workers, client)
    model, notes = _without_doubt(model, keys)
    series = Series.of(model, data, free_start=START in keys.values())
    unknowns = unknowns_of(model, series, keys, priors)
    _require_possible(model, series, unknowns)
    target = Target(Family(model, series, tuple(keys.values())), unknowns)
    found = solve(target, bool(priors), level, seed, Pool(workers, client))

    ends = zip(keys, found.values, found.ends.tolist(), strict=True)
    estimates = {name: [value, *pair] for name, value, pair in ends}
    draws = dict(zip(keys, found.draws.transpose(2, 0, 1), strict=True))
    for name, (value, each, edges) in derived(target.family, found).items():
        twin = next((k for k in keys if np.allclose(draws[k].ravel(), each, 1e-6, 0)), None)
        central = np.quantile(each, [0.5, (1 - level) / 2, (1 + level) / 2]).tolist()
        value = central[0] if priors else value
        own = [value, min(central[1], value, *edges), max(central[2], value, *edges)]
        estimates.setdefault(name, estimates[twin] if twin else own)
        draws.setdefault(name, each.reshape(found.draws.shape[:2]))
    record = Record(
        family=target.family,
        way=found.way,
        names=list(keys),
        estimates=estimates,
        level=level,
        log_likelihood=found.likelihood.value,
        error=found.likelihood.error,
        is_posterior=bool(priors),
        converged=not found.troubles,
        convergence=_convergence(found, target.family),
        unidentified=[[unknowns[k].name for k in each] for each in found.tangles],
        notes=[*_notes(found, unknowns, series, bool(priors)), *notes, *series.notes],
        seed=seed,
    )
    caveat(None if record.converged else record.convergence)
    variables = {name.replace("/", "_"): (("chain", "draw"), x) for name, x in draws.items()}
    labels = dict(zip(("chain", "draw"), map(np.arange, found.draws.shape), strict=False))
    return ModelFit.of(record, xr.Dataset(variables, labels), workers)


def open_fit(path: str | os.PathLike[str]) -> ModelFit:
    """The fit that `save` stored, which projects and reports as it did."""
    return ModelFit.of(*read_record(path))


def _without_doubt(model: Model, keys: Mapping[str, str]) -> tuple[Model, list[str]]:
    if model.uncertain is None:
        return model, []
    if left := [name for name in model.uncertain.names if model.key_of(name) not in keys.values()]:
        raise InputError(
            f"found doubt about {quoted(left[0])}, which is not estimated. Estimate it too, with "
            "its law among the `priors`, or take it out",
            "uncertain",
        )
    return model.central, [
        "The fit replaces the scenario's `[uncertain]`, and takes no prior from it."
    ]


def _require_possible(model: Model, series: Series, unknowns: list[Unknown]) -> None:
    if series.observed < len(unknowns) and not any(each.prior for each in unknowns):
        raise InputError(
            f"found {series.observed} counts for {len(unknowns)} numbers, wanted at least as many. "
            "Estimate fewer, or give `priors`",
            "data",
        )
    are_fixed = not any(u.is_whole or u.key == START or _moves_start(model, u) for u in unknowns)
    if verdict := ruled_out(model, series, are_fixed):
        raise InputError(
            f"at no values can the model produce {series.place(verdict[0])}: {verdict[1]}", "data"
        )


def _moves_start(model: Model, unknown: Unknown) -> bool:
    texts = getattr(model, "compartments", {}).values()
    return unknown.key.startswith("parameters.") and any(isinstance(text, str) for text in texts)


def _convergence(found: Solution, family: Family) -> str:
    if found.troubles:
        terms = family.system(found.values, ROUGH).trace().terms[-family.series.times.size :]
        return (
            f"The fit has not converged: {', and '.join(found.troubles)}. Do not rely on it. The "
            f"row that the model finds hardest is {family.series.place(int(terms.argmin()))}."
        )
    if len(found.draws) < CHAINS:
        return "The fit converged."
    r_hats, sizes = zip(*map(diagnose, found.draws.transpose(2, 0, 1)), strict=True)
    return (
        f"The chains converged: R-hat is at most {max(r_hats):.3f}, and the effective sample size "
        f"at least {min(sizes):,.0f}."
    )


def _notes(
    found: Solution, unknowns: list[Unknown], series: Series, is_posterior: bool
) -> list[str]:
    notes, tied = [], {k for each in found.tangles for k in each}
    for tangle in found.tangles:
        names = [unknowns[k].name for k in tangle]
        notes.append(
            f"The data cannot tell {', '.join(names[:-1])} and {names[-1]} apart: a change in one "
            "can be made up for by the others, so the estimates are one point on a ridge. Use the "
            "joint draws, or fix one of them from other knowledge."
        )
    for k, (each, (low, high)) in enumerate(zip(unknowns, found.ends, strict=True)):
        sides = ["lower"] * bool(low <= each.low and not each.is_whole) + ["upper"] * bool(
            high >= each.high
        )
        if sides and k not in tied:
            notes.append(
                f"The data set no {' or '.join(sides)} bound on {each.name}: its interval runs to "
                "the end of what it can be."
            )
        if each.key == START:
            best, first, last = (
                series.when(x) if np.isfinite(x) else "any time"
                for x in (found.values[k], low, high)
            )
            notes.append(
                f"`start_date` is the time of the introduction, in {series.unit}s from "
                f"{series.when(0)}: {best} ({first} to {last}). All else keeps its dates."
            )
    for values in found.rivals:
        where = ", ".join(f"{u.name} = {x:.4g}" for u, x in zip(unknowns, values, strict=True))
        notes.append(f"Another maximum is nearly as high, and the intervals leave it out: {where}.")
    if is_posterior:
        notes.append(
            "Estimates are posterior medians, with central credible intervals. The log likelihood "
            "and the AIC are those at the medians."
        )
        if free := [each.name for each in unknowns if each.prior is None]:
            notes.append(f"With no prior given, {', '.join(free)} got a vague one.")
    else:
        notes.append(
            "Estimates are by maximum likelihood, with confidence intervals from the profile "
            "likelihood. Those of derived answers are from it and the joint draws."
        )
    return [*notes, f"The likelihood is by {found.likelihood.how}.", *found.likelihood.notes]
