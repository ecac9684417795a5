"""How much of the spread in an outbreak is chance, and how much is doubt about its numbers.

Several runs are made at each of some even points of the doubt. What varies among the runs of one
point is chance, and what varies among the points beyond that is doubt.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from epifate.arrays import Floats
from epifate.caveats import attempt
from epifate.models.model import Model
from epifate.questions.answers import Answer, Figure, by_theory
from epifate.questions.estimates import LEAST_FOR_QUANTILES, QUANTILES
from epifate.questions.evidence import (
    TIME_POINTS,
    Evidence,
    affordable,
    likely_share_major,
    timed_seconds,
)
from epifate.questions.question import Question
from epifate.questions.table import named
from epifate.simulation.running.pool import seed_of
from epifate.simulation.totals import simulate_totals
from epifate.theory.doubt import SLOW, at_cases

_MOST_RUNS, _SECONDS = 1600, 4.0
_MOST_COMPARTMENTS = 12
_OF_THEORY = {
    "r0": "R0",
    "p_major": "Chance of a major outbreak",
    "critical_coverage": "Share to vaccinate",
}


@dataclass(frozen=True)
class Split:
    """One outcome: over `both`, by `chance` alone at the medians, and its mean under `doubt` alone.

    `share` is that of its variance which is due to doubt.
    """

    key: str
    words: str
    unit: str
    both: Figure | None
    chance: Figure | None
    doubt: Figure
    share: float | None


@dataclass(frozen=True)
class Doubt:
    """`both` and `chance` are the runs over time behind the `splits`, major ones if `are_major`."""

    model: Model
    splits: list[Split]
    both: dict[str, Floats]
    chance: dict[str, Floats]
    times: Floats
    are_major: bool

    @classmethod
    def of(cls, evidence: Evidence, answers: list[Answer], until: float | None) -> "Doubt":
        """Runs that need not end stop at `until`. A range over both is that of any of `answers`."""
        model, splits = evidence.model, _by_theory(evidence.model)
        cases, central = model.cases(SLOW), model.central
        end = until
        each = affordable(
            _MOST_RUNS, _SECONDS, timed_seconds(central, end) * likely_share_major(model)
        ) // len(cases)
        if (
            until is None
            and evidence.timed_runs is not None
            and "time" in evidence.timed_runs.coords
        ):
            end = float(evidence.timed_runs["time"][-1]) * 1.25
        if each < 3 or not end:
            return cls(model, splits, {}, {}, np.zeros(0), False)
        times = np.linspace(0, end, TIME_POINTS)
        if central.generation and end < central.generation * TIME_POINTS:
            times = np.arange(0, end + central.generation, central.generation)

        def runs(of: Model, count: int, k: int) -> dict[str, Any]:
            made = simulate_totals(
                of, count, seed_of(evidence.seed, k), times, until, evidence.workers
            )
            return {str(name): np.asarray(made[name]) for name in made}

        groups = [runs(case, each, k + 1) for k, case in enumerate(cases)]
        alone = runs(central, each * len(cases) // 2, 0)
        are_major = (
            sum(group.get("major", np.zeros(1)).sum() for group in groups)
            >= 2 * LEAST_FOR_QUANTILES
        )
        if are_major:
            *groups, alone = ({k: v[g["major"]] for k, v in g.items()} for g in [*groups, alone])
        best = {
            a.question.name: a.best
            for a in answers
            if are_major and until is None and a.best and a.best.quantiles
        }
        by_group = [_outcomes(central, group, times) for group in groups]
        for label, values in _outcomes(central, alone, times).items():
            if split := _split(label, [each[label] for each in by_group], values):
                splits.append(replace(split, both=best.get(split.key, split.both)))
        both = {name: np.concatenate([group[name] for group in groups]) for name in alone}
        return cls(model, splits, both, alone, times, bool(are_major))

    def split(self, key: str) -> Split | None:
        return next((each for each in self.splits if each.key == key), None)

    def as_json(self) -> dict[str, Any]:
        def entry(split: Split) -> dict[str, Any]:
            figures = {key: getattr(split, key) for key in ("both", "chance", "doubt")}
            return {k: v and vars(v) for k, v in figures.items()} | {
                "share_from_doubt": split.share
            }

        return {"given_major": self.are_major, "splits": {s.key: entry(s) for s in self.splits}}


def _figure(values: Any, weights: Floats | None = None) -> Figure:
    points = np.quantile(values, QUANTILES, weights=weights, method="inverted_cdf")
    return Figure(float(np.average(values, weights=weights)), tuple(points.tolist()))


def _by_theory(model: Model) -> list[Split]:
    """These are no outcomes of a run, so chance has no part in them."""
    splits = []
    for key, words in _OF_THEORY.items() if model.counts_cases else ():
        (question,) = named(key)
        found = attempt(at_cases, partial(_required, question), model, "any", False).value
        if found and np.ptp(found[0]) > 1e-3:
            splits.append(Split(key, words, question.unit, None, None, _figure(*found), None))
    return splits


def _required(question: Question, model: Model) -> Any:
    return by_theory(question, model).required()


def _outcomes(
    model: Model, runs: dict[str, Any], times: Floats
) -> dict[tuple[str, str, str], Floats]:
    """By key, words and unit."""
    found = {}
    if model.counts_cases:
        found["final_size", "Cases", "people"] = runs["final_size"]
        peaks = np.diff(runs["infected"]).argmax(axis=1)
        found["peak_time", "Time when new cases peak", "time"] = (
            times[peaks] + times[peaks + 1]
        ) / 2
        if model.always_ends:
            found["duration", "Time until it is over", "time"] = runs["duration"]
    if "infectious" in model.variables and model.always_ends:
        found["peak_prevalence", "Most people infectious at once", "people"] = runs[
            "infectious"
        ].max(axis=1)
    for name in getattr(model.outline, "labels", ())[:_MOST_COMPARTMENTS]:
        found[f"peak[{name}]", f"Highest count of {name}", "people"] = runs[name].max(axis=1)
        found[f"last_value[{name}]", f"Last count of {name}", "people"] = runs[name][:, -1]
    return found


def _split(label: tuple[str, str, str], groups: list[Floats], alone: Floats) -> Split | None:
    """By the analysis of variance. The groups' means are shrunk by what chance adds to them."""
    groups = [each for each in groups if each.size]
    sizes, everyone = np.array([each.size for each in groups]), np.concatenate([[], *groups])
    if (
        everyone.size < len(groups) + LEAST_FOR_QUANTILES
        or np.ptp(_figure(everyone).quantiles or 0) == 0
    ):
        return None
    means = np.array([each.mean() for each in groups])
    within = sum(each.var() * each.size for each in groups) / (everyone.size - len(groups))
    seen = np.average((means - everyone.mean()) ** 2, weights=sizes)
    between = max(seen - within * (len(groups) - 1) / everyone.size, 0.0)
    means = everyone.mean() + (means - everyone.mean()) * np.sqrt(between / (seen or 1))
    chance = _figure(alone) if alone.size >= LEAST_FOR_QUANTILES else None
    return Split(
        *label,
        _figure(everyone),
        chance,
        _figure(means, sizes),
        float(between / (between + within)),
    )
