"""A question, answered by each of its routes."""

from dataclasses import dataclass
from typing import Any, cast

from epifate.caveats import Attempt, attempt
from epifate.laws.spec import remembered
from epifate.models.model import Model, require_certain
from epifate.questions.estimates import QUANTILES, Estimate
from epifate.questions.evidence import Budget, Evidence
from epifate.questions.horizon import mixes_waves
from epifate.questions.possible import impossible
from epifate.questions.question import Question, Value, centre
from epifate.theory.distributions import Distribution
from epifate.theory.doubt import SLOW, Given, at_cases, mixed

_SLOW = "The exact answer would take too long for a report. Its own call tries it."
_OF_ANY_PEOPLE = (
    "p_major",
    "mean_final_size",
    "mean_duration",
    "final_size",
    "final_size_sd",
    "duration",
    "peak_time",
    "peak_prevalence",
    "peak_prevalence_time",
    "cases_averted",
    "minor_outbreak_mean",
    "observed_final_size",
)


@dataclass(frozen=True)
class Figure:
    """A mean, and the 5, 50 and 95% points where outbreaks vary."""

    mean: float
    quantiles: tuple[float, ...] | None = None

    @classmethod
    def of(cls, value: Value | Estimate | None) -> "Figure | None":
        if value is None:
            return None
        if isinstance(value, Estimate):
            return cls(value.value, value.quantiles)
        if isinstance(value, Distribution):
            return cls(value.mean(), tuple(value.ppf(QUANTILES).tolist()))
        return cls(value)


def by_theory(question: Question, model: Model, until: float | None = None) -> Attempt[Value]:
    if question.theory is None:
        return Attempt(None, "Theory has no formula for this.")
    end = (until,) if question.runs == "course" or question.about == "plan" else ()
    if model.uncertain:
        return _lacking(question, model) or attempt(_over_doubt, question, model, until)
    found = _lacking(question, model) or attempt(question.theory, model, *end, *question.label)
    fault = None if found.value is None else impossible(question, model, found.value)
    return Attempt(None, fault) if fault else found


def _over_doubt(question: Question, model: Model, until: float | None) -> Value:
    if not question.is_mixed and question.theory:
        return cast(Value, question.theory(model, *question.label))
    is_spread = {"sd", "infected_sd", "stable"} & set(question.part)
    if is_spread or question.unit == "formula" or question.runs == "course":
        require_certain(model)
    given: Given = (
        "major"
        if question.given_major or (question.about == "plan" and question.key != "p_over_capacity")
        else "minor"
        if question.key == "minor_outbreak_mean"
        else "any"
    )
    is_slow = question.runs in ("timed", "counted", "settled") and question.about != "start"
    cases = at_cases(
        lambda case: by_theory(question, case, until).passed_on(), model, given, is_slow
    )
    return cast(Value, mixed(*cases))


def by_runs(question: Question, evidence: Evidence) -> Attempt[Estimate]:
    if question.about == "counts" and not is_simulated(question, evidence.budget):
        return Attempt(None)
    if question.measure is None:
        return Attempt(None, "Runs do not measure this.")
    if question.given_major and mixes_waves(evidence.model, evidence.until):
        return Attempt(None, "These runs were not stopped at the end of the first wave.")
    if (
        evidence.model.uncertain
        and question.key not in _OF_ANY_PEOPLE
        and _people_vary(evidence.model)
    ):
        return Attempt(None, "The runs do not measure this where the population is in doubt.")
    lacking = _lacking(question, evidence.model)
    return lacking or attempt(question.measure, evidence, *question.label)


@remembered
def _people_vary(model: Model) -> bool:
    """Whether the numbers that a measure divides by, or compares with, differ between runs."""
    keys = [model.key_of(name) for name in (model.uncertain.names if model.uncertain else ())]
    starts = {(each.people, each.introduced) for each in [model, *model.cases(SLOW)]}
    return len(starts) > 1 or any(
        key.startswith(("population.groups", "vaccination.coverage")) for key in keys
    )


def is_simulated(question: Question, budget: Budget) -> bool:
    """Runs that start from an outbreak under way, or settled, are made only to check theory."""
    is_long = question.runs in ("path", "settled")
    return question.measure is not None and (budget.long_seconds > 0 or not is_long)


def _lacking(question: Question, model: Model) -> Attempt[Any] | None:
    if question.labels and not set(question.label) & set(question.labels(model)):
        return Attempt(None, "This model has no such group, compartment or size of household.")
    return None


@dataclass(frozen=True)
class Answer:
    question: Question
    theory: Attempt[Value]
    exact: Attempt[Value]
    simulated: Attempt[Estimate]

    @classmethod
    def of(cls, question: Question, evidence: Evidence) -> "Answer":
        model, label = evidence.model, question.label
        theory: Attempt[Value] = Attempt(None, _SLOW)
        if question.is_quick(model.central):
            theory = by_theory(question, model, evidence.until)
        exact = (
            attempt(question.exact, model, *label)
            if question.exact and not model.uncertain
            else Attempt(None)
        )
        return cls(question, theory, exact, by_runs(question, evidence))

    @property
    def limit_is_off(self) -> bool:
        """Whether the limit differs from the exact law, or from the runs by more than chance."""
        if self.theory.value is None or self.question.unit == "formula":
            return False
        limit, runs = centre(self.theory.value), self.simulated.value
        if self.exact.value is not None:
            return abs(limit - centre(self.exact.value)) > 0.01 * abs(limit) + 1e-4
        return bool(runs and abs(limit - runs.value) > 0.002 * abs(limit) and runs.excludes(limit))

    @property
    def best(self) -> Figure | None:
        """The exact law, or a limit that holds well, or else the runs."""
        if self.is_from_runs:
            return Figure.of(self.simulated.value)
        return Figure.of(self.theory.value if self.exact.value is None else self.exact.value)

    @property
    def is_from_runs(self) -> bool:
        """Whether `best` is what the runs say."""
        holds = self.theory.value is not None and not (self.theory.caveats or self.limit_is_off)
        return self.simulated.value is not None and self.exact.value is None and not holds

    @property
    def note(self) -> str | None:
        """Why a route has no answer, and where one is rough."""
        notes = [self.theory.reason, *self.theory.caveats, self.simulated.reason]
        if self.limit_is_off and not self.theory.caveats:
            notes.append(
                "Theory's large-population limit is off here by more than the runs' Monte "
                "Carlo error."
            )
        return " ".join(filter(None, notes)) or None
