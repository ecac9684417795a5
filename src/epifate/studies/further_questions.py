"""The answers of theory that a report does not tabulate, as questions that runs can test."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from epifate.arrays import Floats
from epifate.errors import NoAnswer
from epifate.models.model import Model
from epifate.studies import measures
from epifate.studies.estimates import Estimate, mean_of, share_of
from epifate.studies.evidence import Evidence
from epifate.studies.landmarks import landmarks
from epifate.studies.questions import Question
from epifate.theory.final_size import final_size
from epifate.theory.offspring import offspring_pmf
from epifate.theory.outbreak_size import outbreak_length_pmf, outbreak_size_pmf
from epifate.theory.structure.series import power
from epifate.theory.timing import peak_time, time_to_reach


def further_questions(model: Model) -> list[Question]:
    first = model.introduced
    found = [
        Question(
            "offspring_pmf",
            "Chance that the first cases infect at most 2",
            "share",
            _few_offspring,
            _had_few_offspring,
        ),
        Question(
            "outbreak_length_pmf", "Chance of at most 3 generations", "share", _short, _was_short
        ),
    ]
    if first <= 1000:
        found.append(
            Question(
                "outbreak_size_pmf",
                f"Chance of at most {first + 5:,} cases",
                "share",
                _small,
                _was_small,
            )
        )
    ask = partial(Question, given_major=True)
    found += [
        ask(
            "final_size_sd",
            "Standard deviation of the cases in all",
            "people",
            lambda m: final_size(m).std(),
            partial(_sd_of, _major_sizes),
        ),
        ask(
            "peak_time_sd",
            "Standard deviation of the time of the peak",
            "time",
            lambda m: peak_time(m).std(),
            partial(_sd_of, _peak_times),
        ),
    ]
    if bulk := landmarks(model).bulk:
        measure = partial(measures.time_between, shares=bulk)
        found.append(
            ask(
                "curve",
                "Time from 20% to 80% of the cases",
                "time",
                partial(_time_between, shares=bulk),
                measure,
            )
        )
    return found


def _few_offspring(model: Model) -> float:
    return float(power(offspring_pmf(model, 2), model.introduced, 3).sum())


def _had_few_offspring(evidence: Evidence) -> Estimate:
    return share_of(measures.second_generation(evidence) <= 2)


def _short(model: Model) -> float:
    return float(outbreak_length_pmf(model, 3).sum())


def _was_short(evidence: Evidence) -> Estimate:
    if "generations" not in evidence.sizes:
        raise NoAnswer("These runs do not count generations.")
    return share_of(evidence.sizes.generations.values <= 3)


def _small(model: Model) -> float:
    return float(outbreak_size_pmf(model, model.introduced + 5).sum())


def _was_small(evidence: Evidence) -> Estimate:
    return share_of(evidence.sizes.final_size.values <= evidence.model.introduced + 5)


def _time_between(model: Model, shares: tuple[float, float]) -> float:
    return time_to_reach(model, shares[1]).mean() - time_to_reach(model, shares[0]).mean()


def _major_sizes(evidence: Evidence) -> Floats:
    return np.asarray(measures.major(evidence.sizes).final_size, float)


def _peak_times(evidence: Evidence) -> Floats:
    return measures.peak_times(evidence.timed, landmarks(evidence.model).peak)


def _sd_of(values: Callable[[Evidence], Floats], evidence: Evidence) -> Estimate:
    """A sample that lacks its rare large values understates the sd, so the error is a ratio."""
    sample = values(evidence)
    variance = mean_of((sample - sample.mean()) ** 2)
    sd = math.sqrt(variance.value)
    ratio = math.exp((variance.high - variance.value) / variance.value * 0.75) if sd else 1.0
    return Estimate(sd, sd / ratio, sd * ratio, sample.size)
