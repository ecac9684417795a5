"""Runs of several plans that go on from a fit, each from one draw of its values and of its
state.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.inference.estimation.target import Way
from epifate.inference.filters.cohort_table import longest_course
from epifate.inference.filters.family import START, Family
from epifate.inference.filters.system import System
from epifate.models.compartmental.model import Compartmental
from epifate.models.control import Level
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model, model_of_run
from epifate.simulation.engines.compartmental import CompartmentalEngine
from epifate.simulation.engines.engine import Batch
from epifate.simulation.engines.leaping.epidemic import LeapingEngine
from epifate.simulation.engines.leaping.process import ResumableEngine
from epifate.simulation.engines.leaping.tables import EVER
from epifate.simulation.engines.queue import QueueEngine
from epifate.simulation.engines.strata.engine import StrataEngine
from epifate.simulation.running.experiment import Experiment
from epifate.simulation.running.pool import seed_of
from epifate.studies.compare.standing import Standing
from epifate.studies.fitting.paths import Task, filtered_by


class Job(NamedTuple):
    """The family has one more row, far enough ahead for every course under way to fit in its
    state.
    """

    family: Family
    way: Way
    plans: Sequence[Model]
    pairing: str
    times: Floats
    until: float


class Continued(NamedTuple):
    """By plan: its runs, and by trigger when each had reached its level before the last row."""

    batches: list[Batch]
    reached: list[dict[int, Floats]]


def longer_family(family: Family) -> Family:
    times, ahead = family.series.times, 1.0
    if family.model.always_ends:
        model = cast(Epidemic, family.followed(family.model).limit)
        ahead = 2 * max(map(longest_course, model.mixing.courses)) + model.longest_outcome
    gap = float(np.median(np.diff(times))) if times.size > 1 else ahead
    later = times[-1:] + gap * math.ceil(ahead / gap)
    return Family(family.model, family.series.extended(later), family.keys)


def continued(job: Job, task: Task, stop: Ints) -> Continued | None:
    """None if the filter finds no way through the data at these values."""
    family = job.family
    system = family.system(task.values, with_variables=True)
    rows = system.rows.times.size - 1
    found = filtered_by(system, job.way, rows, task, stop)
    if found.states is None or found.variables is None:
        return None
    values = dict(zip(family.keys, task.values, strict=True))
    start = values.pop(START, 0.0)
    past = _Past(system, family, np.r_[start, system.rows.times[:rows] + start], found.variables)
    shared = [
        None if plan.uncertain else _experiment(job, task, plan.with_values(values))
        for plan in job.plans
    ]
    made = Continued([], [{k: np.full(task.runs, math.inf) for k in _levels(p)} for p in job.plans])
    for run, state in enumerate(found.states):
        seed = seed_of(task.seed, 5, run)
        standing = past.standing(state, seed, values) if family.model.always_ends else None
        for index, (plan, experiment) in enumerate(zip(job.plans, shared, strict=True)):
            own = experiment or _experiment(
                job, task, model_of_run(plan, task.seed, run)[0].with_values(values)
            )
            if not run:
                made.batches.append(own.empty(task.runs))
            batch = made.batches[index].rows(run, run + 1)
            pasts = _run(own, batch, run, stop, family.model, state, standing, seed)
            for k, level in _levels(own.model).items():
                made.reached[index][k][run] = past.first_at(level, pasts)
        if stop[0]:
            break
    return made


def _levels(plan: Model) -> dict[int, Level]:
    return {k: each.start for k, each in plan.triggered.items() if isinstance(each.start, Level)}


def _experiment(job: Job, task: Task, model: Model) -> Experiment:
    return Experiment(
        model.limit, task.runs, task.seed, job.times, job.until, np.zeros(0), pairing=job.pairing
    )


class _Past:
    """The mean of each variable at each row, given the data up to it."""

    def __init__(self, system: System, family: Family, times: Floats, variables: Floats) -> None:
        self.system, self.family, self.times = system, family, times
        means = variables.mean(axis=1)
        self.courses = dict(
            zip(family.variables, np.vstack([means[:1] * np.nan, means]).T, strict=True)
        )

    def standing(self, state: Floats, seed: int, values: dict[str, float]) -> Standing:
        cases = np.r_[0, np.minimum.accumulate(self.courses["infected"][:0:-1])[::-1]]
        history = np.array([self.times, cases / max(cases[-1], 1e-9)])
        random = np.random.default_rng(seed)
        model = self.family.followed(self.family.model.with_values(values)).limit
        start, now = float(self.times[0]), float(self.times[-1])
        return Standing.of(self.system, cast(Epidemic, model), state, start, now, history, random)

    def first_at(self, level: Level, pasts: dict[str, Floats]) -> float:
        counts = pasts[level.variable] if level.variable in pasts else self.courses[level.variable]
        is_there = (
            counts <= level.count if level.variable == "susceptible" else counts >= level.count
        )
        return float(self.times[is_there.argmax()]) if is_there.any() else math.inf


def _run(
    experiment: Experiment,
    batch: Batch,
    run: int,
    stop: Ints,
    fitted: Model,
    state: Floats,
    standing: Standing | None,
    seed: int,
) -> dict[str, Floats]:
    """Fill one row. Return the past course of each outcome that the fit does not follow."""
    engine, model, request = experiment.engine, experiment.model, experiment.request(run, stop)
    now = float(experiment.times[0])
    pasts: dict[str, Floats] = {}
    if isinstance(engine, QueueEngine) and standing is not None:
        engine.present, pasts = standing.present(engine.model, seed)
        engine.fill(batch, request)
    elif isinstance(engine, StrataEngine):
        counts = _counts(engine.model, cast(Compartmental, fitted), state)
        engine.fill_from(counts, now, state[EVER], batch, request)
    else:
        if isinstance(engine, LeapingEngine) and standing is not None:
            stages: Any = standing.stages
            counts = engine.counts_of(
                standing.seats_for(engine.model, seed), standing.cases, stages
            )
        else:
            written = cast(CompartmentalEngine, engine)
            counts = written.state_of(_counts(written.model, cast(Compartmental, fitted), state))
            counts[EVER] = state[EVER]
        process = cast(ResumableEngine, engine).start(1, request.seed, run)
        process.state.counts[0], process.state.ended[0], process.time = counts, now, now
        process.engine.finish(process, batch, request)
    since = model.time_restricted(np.array([now]), now)
    batch.restricted[:] += model.time_restricted(batch.duration.clip(now), experiment.until) - since
    return pasts


def _counts(plan: Compartmental, fitted: Compartmental, state: Floats) -> Floats:
    """A compartment that only the plan has is as it started."""
    known = dict(zip(fitted.labels, state, strict=False))
    starts = zip(plan.labels, plan.start, strict=True)
    return np.array([known.get(name, start) for name, start in starts], float)
