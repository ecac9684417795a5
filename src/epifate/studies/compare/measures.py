"""What is compared between plans, read off their runs. Less is better in each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np

from epifate.arrays import Floats
from epifate.models.compartmental.model import Compartmental
from epifate.models.model import Model
from epifate.models.strata.linear import infectious_kinds
from epifate.simulation.engines.engine import Batch

_MOST_COMPARTMENTS = 6


@dataclass(frozen=True, eq=False)
class Measure:
    """`values[run]`. `about` is the outcome or the compartment, if it is about one."""

    name: str
    kind: Literal["cases", "peak", "total", "occupancy", "over capacity", "restricted"]
    about: str
    values: Floats


def averted_name(name: str) -> str:
    return "averted" if name == "final_size" else f"{name}_averted"


def courses_of(model: Model, batch: Batch, times: Floats) -> dict[str, Floats]:
    """Each variable by `[run, time]`, with the rate of new cases and the number infectious.

    The batch has the totals over any strata.
    """
    names = model.outline.variables
    found: dict[str, Any] = dict(zip(names, batch.counts.transpose(1, 0, 2), strict=True))
    if model.counts_cases:
        found["new_cases"] = np.gradient(found["infected"], times, axis=1).clip(0)
    if not model.always_ends and (written := cast(Compartmental, model)).infected:
        found.setdefault("infectious", sum(found[name] for name in infectious_kinds(written)))
    return found


def measures_of(model: Model, batch: Batch, courses: Mapping[str, Floats]) -> list[Measure]:
    found = [Measure("final_size", "cases", "", batch.final_size)] * model.counts_cases  # type: ignore[arg-type]
    if "infectious" in courses:
        found.append(
            Measure("peak_prevalence", "peak", "infectious", courses["infectious"].max(axis=1))
        )
    elif "new_cases" in courses:
        found.append(
            Measure("peak_incidence", "peak", "new_cases", courses["new_cases"].max(axis=1))
        )
    kinds: Any = "total", "occupancy", "over capacity"
    for k, branch in enumerate(model.outcome_tree):
        for column, name in enumerate(branch.summaries):
            found.append(Measure(name, kinds[column], branch.name, batch.outcomes[:, k, column]))
    if model.always_ends:
        found.append(Measure("time_restricted", "restricted", "", batch.restricted))
    return found


def of_compartments(
    models: Sequence[Model], courses: Sequence[Mapping[str, Floats]]
) -> list[list[Measure]]:
    """By plan: the last count of each compartment that only fills, and the peak of any other.

    Those of the susceptible, of the infectious and of all who recover would say nothing new.
    """
    found: list[list[Measure]] = [[] for _ in models]
    if any(model.always_ends for model in models):
        return found
    first = cast(Compartmental, models[0])
    told = infectious_kinds(first) if first.infected else []
    for name, start in zip(first.kinds, np.bincount(first.kind_of, first.start), strict=True):
        is_told = name in told or (first.infected and start > 0.1 * first.people)
        if is_told or not all(name in each for each in courses):
            continue
        fills = all((np.diff(each[name]) >= 0).all() for each in courses)
        cases = courses[0]["infected"][:, -1].mean() if first.counts_cases else np.inf
        if len(found[0]) < _MOST_COMPARTMENTS and courses[0][name][:, -1].mean() < 0.8 * cases:
            for measures, each in zip(found, courses, strict=True):
                kind: Any = "total" if fills else "occupancy"
                title = f"total_{name}" if fills else f"peak_in_{name}"
                measures.append(Measure(title, kind, name, each[name].max(axis=1)))
    return found
