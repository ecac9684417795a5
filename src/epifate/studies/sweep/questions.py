"""The questions that a sweep can ask. Each has one number for an answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import epifate
from epifate.arrays import Bools, Floats, Ints
from epifate.errors import InputError, NoAnswer, quoted, suggestion
from epifate.laws.spec import at, listed
from epifate.models.model import Model
from epifate.studies.estimates import Estimate, mean_of, share_of

DEFAULT = ("p_major", "attack_rate")


class Runs(NamedTuple):
    """What is kept of the runs at one point."""

    people: int
    final_size: Ints
    major: Bools
    censored: Bools
    duration: Floats
    peak_time: Floats | None


@dataclass(frozen=True)
class Question:
    """`unit` may hold `{time}`. `timed` questions need whole runs, and the others only sizes."""

    title: str
    unit: str
    simulated: Callable[[Runs], Estimate] | None = None
    timed: bool = False


def _duration(runs: Runs) -> Estimate:
    if runs.censored[runs.major].any():
        raise NoAnswer("Some major outbreaks were not over at `until`.")
    return mean_of(runs.duration[runs.major])


def _peak_time(runs: Runs) -> Estimate:
    if runs.peak_time is None:
        raise NoAnswer("A run's peak is read from the curve, which theory does not give here.")
    times = runs.peak_time[runs.major]
    if np.isnan(times[runs.censored[runs.major]]).any():
        raise NoAnswer("Some major outbreaks had not peaked at `until`.")
    return mean_of(times[~np.isnan(times)])


# Each is answered in theory by the public function of its name, or by the mean of what that gives.
QUESTIONS = {
    "p_major": Question("Chance of a major outbreak", "share", lambda runs: share_of(runs.major)),
    "attack_rate": Question(
        "Share infected in a major outbreak",
        "share",
        lambda runs: mean_of(runs.final_size[runs.major] / runs.people),
    ),
    "final_size": Question(
        "Mean size of a major outbreak", "people", lambda runs: mean_of(runs.final_size[runs.major])
    ),
    "peak_time": Question("Mean time of the peak", "{time}s", _peak_time, timed=True),
    "duration": Question("Mean length of a major outbreak", "{time}s", _duration, timed=True),
    "r0": Question("Basic reproduction number", ""),
    "reproduction_number": Question("Reproduction number under control", ""),
    "growth_rate": Question("Growth rate", "per {time}"),
    "critical_coverage": Question("Coverage that prevents major outbreaks", "share"),
    "extinction_time": Question("Mean time to extinction", "{time}s"),
    "critical_size": Question("Critical community size", "people"),
}


def checked_questions(names: Sequence[str] | None) -> tuple[str, ...]:
    given = [names] if isinstance(names, str) else DEFAULT if names is None else names
    return tuple(dict.fromkeys(at("questions", listed, given, _known)))


def by_theory(name: str, model: Model) -> float:
    answer: Any = getattr(epifate, name)(model)
    return float(answer if isinstance(answer, float | int) else answer.mean())


def _known(name: object) -> str:
    if not isinstance(name, str) or name not in QUESTIONS:
        raise InputError(f"unknown question {quoted(name)}. {suggestion(name, QUESTIONS)}")
    return name
