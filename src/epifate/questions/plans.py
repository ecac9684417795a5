"""Outcomes, capacities and triggers, by theory and by the runs.

Where a major outbreak can occur the answers are given one, but for the chance of passing a
capacity.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from epifate.arrays import Bools, Floats
from epifate.errors import NoAnswer
from epifate.models.model import Model
from epifate.models.outcomes import Branch
from epifate.questions.estimates import Estimate, mean_of, share_of
from epifate.questions.evidence import Evidence
from epifate.questions.measures import major, read
from epifate.questions.routes import threshold_of
from epifate.theory.distributions import Distribution
from epifate.theory.dynamics.mixture import law_of
from epifate.theory.outcomes import OnTheCurve
from epifate.theory.structures import epidemic_calendar, solvers


def outcomes_with(part: str) -> Callable[[Model], list[str]]:
    """The names of a model's outcomes that have a `stay`, a `capacity`, or just a `name`."""
    return lambda model: [b.name for b in model.outcome_tree if getattr(b, part) is not None]


def triggers(model: Model) -> list[str]:
    """Those that wait for a count to start, numbered from 1 among all the interventions."""
    return [str(k + 1) for k, each in model.triggered.items() if hasattr(each.start, "variable")]


def is_given_major(model: Model) -> bool:
    return threshold_of(model) < math.inf and model.imports_until < math.inf


def _branch(model: Model, name: str) -> Branch:
    return next(each for each in model.outcome_tree if each.name == name)


def _place(model: Model, label: str) -> int:
    return list(model.triggered).index(int(label) - 1)


def cases(model: Model, until: float | None) -> Distribution:
    return epidemic_calendar(model).last("infected", until)


def _on_the_curve(model: Model, name: str) -> OnTheCurve | None:
    """The outcome, for a model that is not followed on the calendar."""
    return None if solvers(model).calendar(model) else OnTheCurve(model, _branch(model, name))


def total(model: Model, until: float | None, name: str) -> Distribution:
    if outcome := _on_the_curve(model, name):
        return outcome.total()
    return epidemic_calendar(model).last(name, until)


def peak(model: Model, until: float | None, name: str) -> Distribution | float:
    if outcome := _on_the_curve(model, name):
        return outcome.peak()
    return epidemic_calendar(model).highest(_branch(model, name).occupancy, until)


def p_over_capacity(model: Model, until: float | None, name: str) -> float:
    if outcome := _on_the_curve(model, name):
        return outcome.chance_over()
    branch = _branch(model, name)
    return epidemic_calendar(model).chance_over(branch.occupancy, branch.capacity or 0, until)


def time_over_capacity(model: Model, until: float | None, name: str) -> Distribution | float:
    if outcome := _on_the_curve(model, name):
        return outcome.time_over()
    branch = _branch(model, name)
    return law_of(epidemic_calendar(model).time_over(branch.occupancy, branch.capacity or 0, until))


def p_triggered(model: Model, until: float | None, label: str) -> float:
    times = epidemic_calendar(model).trigger_times(_place(model, label), until)
    return float(np.isfinite(times).mean())


def trigger_time(model: Model, until: float | None, label: str) -> Distribution:
    return law_of(_started(epidemic_calendar(model).trigger_times(_place(model, label), until)))


def _started(times: Floats) -> Floats:
    if np.isfinite(times).mean() < 0.02:
        raise NoAnswer("The trigger is hardly ever set off.")
    return times[np.isfinite(times)]


def _seen(evidence: Evidence, name: str, every: bool = False) -> Any:
    model, runs = evidence.model, evidence.sizes
    if model.imports_until < math.inf and evidence.until is not None:
        raise NoAnswer("These runs were stopped before their end.")
    among: Bools | slice = major(runs) if is_given_major(model) and not every else slice(None)
    return read(runs, name)[among]


def seen_cases(evidence: Evidence) -> Estimate:
    return mean_of(_seen(evidence, "final_size"))


def seen_outcome(column: int, evidence: Evidence, name: str) -> Estimate:
    """The total, the peak or the time over the capacity."""
    return mean_of(_seen(evidence, _branch(evidence.model, name).summaries[column]))


def seen_over_capacity(evidence: Evidence, name: str) -> Estimate:
    return share_of(_seen(evidence, _branch(evidence.model, name).summaries[2], every=True) > 0)


def _first_starts(evidence: Evidence, label: str) -> Floats:
    return np.asarray(_seen(evidence, "triggered_at")[:, _place(evidence.model, label)])


def seen_triggered(evidence: Evidence, label: str) -> Estimate:
    return share_of(np.isfinite(_first_starts(evidence, label)))


def seen_trigger_time(evidence: Evidence, label: str) -> Estimate:
    return mean_of(_started(_first_starts(evidence, label)))


def seen_restricted(evidence: Evidence) -> Estimate:
    return mean_of(_seen(evidence, "time_restricted"))
