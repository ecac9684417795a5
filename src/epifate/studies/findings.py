"""Everything that a report on a scenario says, gathered once. Other modules only show it."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from epifate.arrays import Floats
from epifate.caveats import Attempt, attempt
from epifate.deferred import xr
from epifate.models.model import Model
from epifate.models.provenance import provenance
from epifate.questions.answers import Answer, Figure
from epifate.questions.causes import Cause, Premises, merging_cause, premises
from epifate.questions.counts import stable_states
from epifate.questions.course import Courses, seen_courses
from epifate.questions.estimates import CONFIDENCE, QUANTILES
from epifate.questions.evidence import DEFAULT_SEED, Budget, Evidence, gather, stored
from epifate.questions.fates import Fates, seen_fates
from epifate.questions.horizon import chosen_end, course_end, is_given_major, wave_end
from epifate.questions.households import has_households
from epifate.questions.landmarks import landmarks
from epifate.questions.routes import exact_law, threshold_of
from epifate.questions.table import named, questions
from epifate.studies.doubt import Doubt
from epifate.studies.households import WithinHouseholds, within_households
from epifate.studies.illustrations import RunsAndLimit
from epifate.studies.strata import StrataFindings, for_strata, with_counts
from epifate.theory.compartmental.critical import CRITICAL_RATIO as CRITICAL_RATIO
from epifate.theory.compartmental.equilibria import require_compartmental

# The humps have merged if this share of the major outbreaks' mass lies near the threshold.
MERGED_SHARE = 0.02
_ROUTES = ("theory", "exact", "simulated")


@dataclass(frozen=True)
class Findings:
    """`closed` says that infection ends, so that there is a final size and a duration.

    A compartmental model has `courses` too. `chosen_end` is for how long its runs were followed,
    if they need not end and the user named no time.
    """

    evidence: Evidence
    answers: list[Answer]
    closed: bool
    courses: RunsAndLimit | None = None
    chosen_end: float | None = None
    doubt: Doubt | None = None
    # Under doubt, what a compartmental model's own sections say at the medians.
    central: "Findings | None" = None

    @classmethod
    def of(
        cls,
        model: Model,
        runs: int | None = None,
        seed: int | None = None,
        workers: int | None = None,
        until: float | None = None,
        made: "xr.Dataset | None" = None,
    ) -> "Findings":
        """Simulate and answer, or answer from runs that were `made` before."""
        seed, budget = DEFAULT_SEED if seed is None else seed, Budget.for_runs(runs)
        budget = budget.slower(2) if model.uncertain else budget
        courses = (
            None
            if model.always_ends or model.uncertain or model.stratum_labels
            else RunsAndLimit.of(model, runs, seed, workers, until)
        )
        chosen = chosen_end(model) if until is None else None
        end, infects = until or chosen, model.counts_cases
        budget = for_strata(budget, model, end) if model.stratum_labels else budget
        if not infects:
            evidence = Evidence(model, seed, workers, budget=budget, until=end)
            evidence = with_counts(evidence) if model.stratum_labels and end else evidence
        elif made is None:
            evidence = gather(model, budget, seed, workers, end)
        else:
            evidence = stored(model, made, workers)
        asked = [question for question in questions(model, end) if question.reported]
        answers = [Answer.of(question, evidence) for question in asked]
        found = cls(evidence, answers, infects and end is None, courses, chosen)
        if model.uncertain is None:
            return found
        central = None if model.always_ends else cls.of(model.central, runs, seed, workers, until)
        last = central.course_end if central else math.inf
        return replace(
            found,
            doubt=Doubt.of(evidence, answers, last if last < math.inf else None),
            central=central,
        )

    @property
    def model(self) -> Model:
        """Under doubt, the one at the medians. The answers are about `evidence.model`."""
        return self.evidence.model.central

    @cached_property
    def strata(self) -> StrataFindings | None:
        """Under doubt, they are those at the medians."""
        if self.central:
            return self.central.strata
        return StrataFindings(self.evidence) if self.model.stratum_labels else None

    @property
    def threshold(self) -> float:
        return threshold_of(self.evidence.model)

    @property
    def can_be_major(self) -> bool:
        if self.is_held_by_quarantine:
            return False
        return self.threshold <= self.model.people if self.closed else self.threshold < math.inf

    @property
    def is_held_by_quarantine(self) -> bool:
        """The threshold leaves out quarantine, which can rule out a major outbreak by itself."""
        if not (getattr(self.model, "is_quarantined", False) and (found := self.answer("p_major"))):
            return False
        runs = found.simulated.value
        return found.theory.value == 0 and not (runs and runs.value)

    @property
    def has_wave(self) -> bool:
        """Whether the runs stop at the end of a first wave, after which infection may go on."""
        return self.chosen_end is not None and self.chosen_end == wave_end(self.evidence.model)

    @property
    def has_one_curve(self) -> bool:
        return landmarks(self.evidence.model).peak is not None

    @property
    def seen_courses(self) -> Courses | None:
        is_seen = not (self.doubt or self.model.always_ends or self.model.stratum_labels)
        return attempt(self.evidence.own, seen_courses).value if is_seen else None

    @property
    def course_end(self) -> float:
        if self.model.always_ends:
            return self.evidence.until or math.inf
        return course_end(require_compartmental(self.model), self.evidence.until)

    @property
    def courses_are_major(self) -> bool:
        """Whether the peak and the last value of each count are those of major outbreaks."""
        return seen.major if (seen := self.seen_courses) else is_given_major(self.model)

    @property
    def course_kind(self) -> str:
        """What each of the runs behind those is."""
        if (seen := self.seen_courses) and seen.unfinished:
            return "surviving outbreak"
        return "major outbreak" if self.courses_are_major else "run"

    def course(self, name: str) -> Figure | None:
        """An answer about the course of the counts."""
        if (answer := self.answer(name)) is None:
            return None
        return Figure.of(
            (answer.simulated if self.is_course_from_runs(name) else answer.theory).value
        )

    def is_course_from_runs(self, name: str) -> bool:
        """Runs come first where there are enough for a range, as chance raises a peak."""
        if (answer := self.answer(name)) is None or (runs := answer.simulated.value) is None:
            return False
        agrees = self.courses_are_major == is_given_major(self.model)
        is_sound = agrees and answer.theory.value is not None and not answer.theory.caveats
        return bool(runs.quantiles) or not is_sound

    @property
    def premises(self) -> Premises:
        return premises(self.model)

    @property
    def starts_away_from_r0(self) -> bool:
        basic, now = (self.theory(key).value for key in ("r0", "reproduction_number"))
        return basic is not None and now is not None and abs(now - basic) > 0.02 * basic

    @property
    def stable_states(self) -> Floats:
        return stable_states(self.model)

    @property
    def merging_cause(self) -> Cause | None:
        return "doubt" if self.doubt else merging_cause(self.model)

    @property
    def has_exact_law(self) -> bool:
        return not self.doubt and exact_law(self.model) is not None

    @property
    def within_households(self) -> WithinHouseholds | None:
        is_asked = has_households(self.model)
        return attempt(within_households, self.evidence.model).value if is_asked else None

    @property
    def fates(self) -> Fates:
        return self.evidence.own(seen_fates)

    def answer(self, name: str) -> Answer | None:
        return next((each for each in self.answers if each.question.name == name), None)

    def theory(self, name: str) -> Attempt[Any]:
        return answer.theory if (answer := self.answer(name)) else Attempt(None)

    def best(self, key: str) -> Figure | None:
        return answer.best if (answer := self.answer(key)) else None

    @property
    def humps_merge(self) -> bool:
        """Whether outbreaks of middling size are common, so that "major" is only a convention."""
        if not (self.closed and self.can_be_major):
            return False
        weights: Any = exact_law(self.model) if self.has_exact_law else None
        if weights is not None:
            sizes = np.arange(weights.size)
        elif self.evidence.size_draws is not None:
            sizes = self.evidence.size_draws.final_size.values
            weights = np.ones(sizes.size)
        else:
            return False
        first = self.model.introduced
        reach = (sizes - first) / (self.threshold - first)
        middling, large = weights[(reach >= 0.5) & (reach <= 2)].sum(), weights[reach >= 1].sum()
        # Major outbreaks that are small may lie near the line, and still far from the minor ones.
        below = weights[(reach >= 0.125) & (reach < 0.75)].sum()
        return bool(middling > MERGED_SHARE * large and below > MERGED_SHARE * large / 4)

    def as_json(self) -> dict[str, Any]:
        answers: dict[str, Any] = {}
        for key, parts in itertools.groupby(self.answers, lambda answer: answer.question.key):
            answers[key] = _joined(list(parts))
            if fraction := named(key)[0].fraction:
                answers[key]["fraction"] = fraction(self.model)
        record, law = provenance(self.evidence.model, self.evidence.seed), self.within_households
        return {
            **{key: record[key] for key in ("version", "seed", "time_unit")},
            "name": self.model.name,
            "confidence": CONFIDENCE,
            "quantile_levels": QUANTILES,
            "major_threshold": self.threshold,
            "until": self.evidence.until if self.courses is None else self.course_end,
            "humps_merge": self.humps_merge,
            "left_out": self.evidence.left_out,
            "answers": answers,
            "scenario": record["scenario"],
            **({"household_outbreak_pmf": law.as_json()} if law else {}),
            **({"strata": self.strata.as_json()} if self.strata else {}),
            **({"doubt": self.doubt.as_json()} if self.doubt else {}),
            **({"at_the_medians": self.central.as_json()["answers"]} if self.central else {}),
        }


def _joined(parts: list[Answer]) -> dict[str, Any]:
    """The entry of one key. Where it has parts, each number is a table of them."""
    entries = [_entry(answer) for answer in parts]
    if parts[0].question.name == parts[0].question.key:
        return entries[0]
    whole: dict[str, Any] = {"note": next(filter(None, (each["note"] for each in entries)), None)}
    for name in ("theory", "simulated", "low", "high"):
        whole[name] = {}
        for answer, entry in zip(parts, entries, strict=True):
            *outer, last = answer.question.part + answer.question.label
            (whole[name].setdefault(*outer, {}) if outer else whole[name])[last] = entry[name]
        if parts[0].question.about == "counts" and all(each[name] is None for each in entries):
            whole[name] = None
    if parts[0].question.runs == "course":
        labels = [answer.question.label[0] for answer in parts]
        whole["quantiles"] = {k: e.get("quantiles") for k, e in zip(labels, entries, strict=True)}
    return whole


def _entry(answer: Answer) -> dict[str, Any]:
    runs = answer.simulated.value
    figures = {route: Figure.of(getattr(answer, route).value) for route in _ROUTES}
    entry: dict[str, Any] = {route: figure and figure.mean for route, figure in figures.items()}
    entry |= {end: runs and getattr(runs, end) for end in ("low", "high")}
    entry["runs"] = runs.runs if runs else 0
    if any(figure and figure.quantiles for figure in figures.values()):
        entry["quantiles"] = {route: found and found.quantiles for route, found in figures.items()}
    return entry | {"note": answer.note}
