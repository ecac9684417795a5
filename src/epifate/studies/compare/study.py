"""`compare`: what each of several plans leads to, and which does best."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from epifate.arrays import Floats
from epifate.errors import InputError, blaming, quoted
from epifate.laws.spec import at, number, whole
from epifate.models.major import least_major
from epifate.models.model import Model, require_model
from epifate.models.provenance import provenance, scenario_text
from epifate.questions.estimates import QUANTILES
from epifate.questions.evidence import affordable
from epifate.questions.horizon import chosen_end
from epifate.simulation.engines.engine import Batch
from epifate.simulation.running.experiment import Experiment, checked_seed, require_within_limits
from epifate.simulation.totals import batch_in_total, gathered_totals
from epifate.studies.compare import coupling
from epifate.studies.compare.measures import (
    Measure,
    averted_name,
    courses_of,
    measures_of,
    of_compartments,
)

MOST_PLANS = 20
_TIMES, _PILOT_RUNS = 401, 16
# By default, so many runs, or as many as take about these seconds, but no fewer than the last.
_RUNS, _SECONDS, _FEWEST_RUNS = 1000, 30.0, 50

# Takes the number of runs and the times, and gives each plan's batch.
Simulation = Callable[[int, Floats], list[Batch]]


def compare(
    models: Mapping[str, Model],
    runs: int | None = None,
    seed: int | None = None,
    given: Any = None,
    until: Any = None,
    workers: int | None = None,
) -> xr.Dataset:
    """Simulate each plan on shared luck, and set them side by side. The first is the baseline.

    By `[plan, run]`, the result has `final_size`, `peak_prevalence`, `time_restricted` and each
    outcome's summaries as `simulate` names them. `averted` and `NAME_averted` are the first plan's
    less each plan's. `better[measure, plan, other]` is the chance that a plan has less than
    another, and `bands[plan, variable, level, time]` the course of each. `attrs["coupling"]` says
    what luck the plans share. They always share their draws of the numbers that they have in doubt.

    `given` is a result of `fit_model`, or its file. Every run then goes on from the last row of the
    data, and a plan that would change what came before is refused.
    """
    return Comparison.of(models, runs, seed, given, until, workers).dataset


@dataclass(frozen=True, eq=False)
class Comparison:
    """`measures[plan]` has the same entries for each plan. `start` is the last row of a fit."""

    plans: dict[str, Model]
    seed: int
    times: Floats
    until: float
    start: float | None
    batches: list[Batch]
    coupling: str
    notes: list[str]

    @classmethod
    def of(
        cls,
        models: Mapping[str, Model],
        runs: int | None,
        seed: int | None,
        given: Any,
        until: Any,
        workers: int | None,
    ) -> "Comparison":
        plans, seed = _checked(models), checked_seed(seed)
        source, start = None, None
        if given is not None:
            from epifate.studies.compare.given import Given

            source = Given.of(given, plans, workers)
            plans, start = source.plans, source.start
        every = list(plans.values())
        end = _end(every, until, start)
        kind = coupling.pairing(every, end, source is None or source.can_leap)
        experiments = [
            replace(_experiment(n, m, seed, end), pairing=kind) for n, m in plans.items()
        ]
        each = sum(experiment.run_seconds for experiment in experiments)
        default = max(affordable(_RUNS, _SECONDS, each), _FEWEST_RUNS)
        count = default if runs is None else at("runs", whole, runs, 1, 10**7)
        width = sum(len(model.outline.variables) + len(model.group_sizes) + 2 for model in every)
        require_within_limits(count * each, 8 * count * _TIMES * width)

        def simulation(runs: int, times: Floats) -> list[Batch]:
            if source is not None:
                return list(
                    map(batch_in_total, every, source.batches(runs, seed, kind, times, end))
                )
            return [
                gathered_totals(replace(e, runs=runs, times=times), workers) for e in experiments
            ]

        times, batches = _followed(simulation, every, count, start or 0.0, end)
        notes = source.notes if source else []
        words = coupling.in_words(every, kind, end)
        return cls(plans, seed, times, end, start, batches, words, notes)

    @property
    def first(self) -> Model:
        return next(iter(self.plans.values()))

    @property
    def runs(self) -> int:
        return int(self.batches[0].duration.size)

    @cached_property
    def courses(self) -> list[dict[str, Floats]]:
        pairs = zip(self.plans.values(), self.batches, strict=True)
        return [courses_of(model.central, batch, self.times) for model, batch in pairs]

    @cached_property
    def measures(self) -> dict[str, list[Measure]]:
        """By name, for each plan. One that a plan lacks is NaN in it."""
        models = [model.central for model in self.plans.values()]
        own = map(measures_of, models, self.batches, self.courses)
        by_plan = [
            {m.name: m for m in [*a, *b]}
            for a, b in zip(own, of_compartments(models, self.courses), strict=True)
        ]
        every = {name: each for found in by_plan for name, each in found.items()}
        every = dict(sorted(every.items(), key=lambda pair: pair[1].kind == "restricted"))
        lacking = np.full(self.runs, np.nan)
        return {
            name: [found.get(name) or replace(each, values=lacking) for found in by_plan]
            for name, each in every.items()
        }

    @cached_property
    def majors(self) -> Floats:
        """By plan, the share of runs that pass the first plan's line for a major outbreak, or
        NaN.
        """
        line = least_major(self.first.central) if self.first.counts_cases else None
        if line is None or line == math.inf or self.until < math.inf:
            return np.full(len(self.plans), np.nan)
        return np.array([(batch.final_size >= line).mean() for batch in self.batches])

    @cached_property
    def dataset(self) -> xr.Dataset:
        values = {n: np.array([m.values for m in each]) for n, each in self.measures.items()}
        found: dict[str, Any] = {}
        for name, table in values.items():
            found |= {
                name: (("plan", "run"), table),
                averted_name(name): (("plan", "run"), table[0] - table),
            }
        gaps = np.array([table[:, None] - table for table in values.values()])
        # Times that differ by a rounding are equal.
        shares = np.where(np.isnan(gaps), np.nan, gaps < -1e-9).mean(axis=-1)
        found["better"] = ("measure", "plan", "other"), shares.reshape(-1, *[len(self.plans)] * 2)
        names = list(dict.fromkeys(name for each in self.courses for name in each))
        lacking = np.full((1, self.times.size), np.nan)
        bands = [
            [np.quantile(c.get(n, lacking), QUANTILES, axis=0) for n in names] for c in self.courses
        ]
        found["bands"] = ("plan", "variable", "level", "time"), np.array(bands)
        labels = {"plan": list(self.plans), "other": list(self.plans), "measure": list(values)}
        labels |= {
            "variable": names,
            "level": list(QUANTILES),
            **self.first.clock.labels(self.times),
        }
        strata, own = self.first.place_strata, self.first.stratum_labels
        if (
            strata
            and self.start is None
            and all(each.stratum_labels == own for each in self.plans.values())
        ):
            shape = len(self.plans), self.runs, *(len(own[name]) for name in strata)
            cases = np.reshape([batch.final_size_by_group for batch in self.batches], shape)
            found["final_size_by_stratum"] = ("plan", "run", *strata), cases
            labels |= {name: own[name] for name in strata}
        attributes = provenance(self.first, self.seed) | {
            "until": self.until,
            "coupling": self.coupling,
            "notes": " ".join(self.notes),
            "scenarios": json.dumps({name: scenario_text(m) for name, m in self.plans.items()}),
        }
        return xr.Dataset(found, labels, attributes)


def _checked(models: Mapping[str, Model]) -> dict[str, Model]:
    if not (isinstance(models, Mapping) and 0 < len(models) <= MOST_PLANS):
        raise InputError(
            f"found {quoted(models)}, wanted 1 to {MOST_PLANS} models by name, such as "
            '{"no action": base, "closure": plan}',
            "models",
        )
    plans = {str(name): at(str(name), require_model, model) for name, model in models.items()}
    if len(plans) < len(models):
        raise InputError("found two names that read alike, wanted distinct ones", "models")
    units = {model.time_unit for model in plans.values()}
    if len(units) > 1:
        raise InputError(f"found the time units {quoted(sorted(units))}, wanted one", "models")
    return plans


def _experiment(name: str, model: Model, seed: int, end: float) -> Experiment:
    with blaming(name):
        without_reports = (
            model.certain_of(["reports"]).replace(reports={}) if model.reports else model
        )
        return Experiment.of(without_reports, 1, seed, until=end)


def _end(models: Sequence[Model], until: Any, start: float | None) -> float:
    if start is None and len({model.start_date for model in models} - {None}) > 1:
        raise InputError("found plans with different values, wanted one calendar", "start_date")
    if until is None:
        end = max(filter(None, map(chosen_end, models)), default=math.inf)
        return max(end, 2 * (start or 0))
    time, least = at("until", models[0].clock.time_of, until), start or 0
    return at("until", number, time, f"a time after {least:g}", lambda x: x > least)


def _followed(
    simulation: Simulation, models: Sequence[Model], runs: int, start: float, until: float
) -> tuple[Floats, list[Batch]]:
    """The runs, on times that reach past the peak of each. Times only look at a run."""
    tail = max(getattr(model.central, "longest_outcome", 0.0) / 2 for model in models)
    end = until
    if until == math.inf:
        pilot = simulation(min(runs, _PILOT_RUNS), np.array([start]))
        end = max(*(float(batch.duration.max()) for batch in pilot), start + 1) + tail
    while True:
        batches = simulation(runs, times := np.linspace(start, end, _TIMES))
        late = [
            batch.duration[batch.counts[:, 0, -1] < 0.9 * batch.final_size - 5]
            for model, batch in zip(models, batches, strict=True)
            if model.counts_cases
        ]
        if (
            until < math.inf
            or (last := max((each.max(initial=0) for each in late), default=0)) <= end
        ):
            return times, batches
        end = float(last) + tail
