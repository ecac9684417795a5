"""The sizes at which a limit is tested: where it is sharp, and where runs are affordable."""

import math
from contextlib import suppress

import numpy as np

from epifate.caveats import attempt
from epifate.errors import InputError, NoAnswer
from epifate.laws.spec import MOST_PEOPLE
from epifate.models.model import Model
from epifate.questions import counts
from epifate.questions.evidence import Budget, timed_seconds
from epifate.questions.horizon import chosen_end, course_end, run_cost, size_seconds
from epifate.theory.compartmental.equilibria import require_compartmental
from epifate.theory.compartmental.noise import curved_counts
from epifate.theory.limits import LEAST_SEPARATION, MOST_INTRODUCED, Scales
from epifate.theory.reproduction import reproduction_number

# The smaller and the larger size, as multiples of the one that is tested.
SMALLER, LARGER = 1 / 16, 4
# How many times as large as the least size for which theory vouches. These only choose where to
# look: no gap is ever excused by them.
WANTED_SHARPNESS, LEAST_SHARPNESS = 100, 4


def resized(model: Model, factor: float) -> Model | None:
    """`model` with `factor` times the people, or None if it has no such version."""
    with suppress(InputError):
        return model if factor == 1 else attempt(model.resized, factor).value
    return None


def tested_factor(model: Model, runs: str, budget: Budget) -> float:
    """The factor on the people at which the questions that read such `runs` are tested."""
    people, sharpness = max(model.people, 1), _sharpness(model, runs)
    size = people if sharpness >= WANTED_SHARPNESS else people * WANTED_SHARPNESS / sharpness
    size = people if size == people else float(f"{size:.1g}")
    size = min(size, MOST_PEOPLE / LARGER / 1.25)
    # Control on the calendar would meet a smaller outbreak at another stage.
    least = max(
        people * LEAST_SHARPNESS / sharpness,
        people * bool(model.is_timed or model.imports_until),
        1,
    )
    while size / 2 >= least and _is_costly(model, size / people, runs, budget):
        size /= 2
    return size / people


def _sharpness(model: Model, runs: str) -> float:
    if runs in ("path", "settled"):
        moments = counts.path_moments if runs == "path" else counts.settled_moments
        mean, sd = attempt(moments, model).value or (np.ones(1), np.zeros(1))
        curved = curved_counts(require_compartmental(model))
        noise = np.nan_to_num(sd / np.maximum(mean, 1)) * curved
        # Theory warns of an sd that is half the mean.
        return 0.25 / max(float(noise.max()) ** 2, 1e-300)
    lasting, first = model.in_period(-1), max(model.introduced, 1)
    if scales := attempt(Scales.of, lasting).value:
        return min(scales.separation / LEAST_SEPARATION, MOST_INTRODUCED * scales.cases / first)
    # Within `people ** (-1/3)` of the threshold, even minor outbreaks run short of susceptibles.
    gap = min(abs(1 - (attempt(reproduction_number, lasting).value or 0.0)), 1)
    return model.people * (gap if gap > 1e-9 else 0.1) ** 3 / LEAST_SEPARATION / first or math.inf


def _is_costly(model: Model, factor: float, runs: str, budget: Budget) -> bool:
    """Spans of time are those of the model itself, since finding one may take a fan of paths."""
    if (version := resized(model, factor)) is None:
        return True
    with suppress(NoAnswer, InputError):
        if runs in ("path", "settled"):
            started, time = (counts.path_start if runs == "path" else counts.settled_start)(model)
            there = require_compartmental(version).started_at(started.start * factor)
            return run_cost(there, time) * budget.timed > budget.long_seconds
        end = (
            chosen_end(model)
            if model.always_ends
            else course_end(require_compartmental(model), None)
        )
        if runs == "timed":
            return timed_seconds(version, end) * budget.timed > budget.timed_seconds
        return size_seconds(version, end) * budget.sizes > budget.size_seconds
    return False
