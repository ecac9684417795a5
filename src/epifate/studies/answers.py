"""A question, answered by each of its routes."""

from dataclasses import dataclass

from epifate.studies.attempts import Attempt, attempt
from epifate.studies.estimates import QUANTILES, Estimate
from epifate.studies.evidence import Evidence
from epifate.studies.questions import Question, Value, centre
from epifate.theory.distributions import Distribution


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


@dataclass(frozen=True)
class Answer:
    question: Question
    theory: Attempt[Value]
    exact: Attempt[Value]
    simulated: Attempt[Estimate]

    @classmethod
    def of(cls, question: Question, evidence: Evidence) -> "Answer":
        model = evidence.model
        return cls(
            question,
            attempt(question.theory, model)
            if question.theory
            else Attempt(None, "Theory has no formula for this."),
            attempt(question.exact, model) if question.exact else Attempt(None),
            attempt(question.measure, evidence)
            if question.measure
            else Attempt(None, "Runs do not measure this."),
        )

    @property
    def limit_is_off(self) -> bool:
        """Whether the limit differs from the exact law, or from the runs by more than chance."""
        if self.theory.value is None:
            return False
        limit, runs = centre(self.theory.value), self.simulated.value
        if self.exact.value is not None:
            return abs(limit - centre(self.exact.value)) > 0.01 * abs(limit) + 1e-4
        return (
            runs is not None
            and runs.excludes(limit)
            and abs(limit - runs.value) > 0.002 * abs(limit)
        )

    @property
    def best(self) -> Figure | None:
        """The exact law, or a limit that holds well, or else the runs."""
        holds = not (self.theory.caveats or self.limit_is_off)
        limit = self.theory.value
        ranked = self.exact.value, limit if holds else None, self.simulated.value, limit
        return Figure.of(next((each for each in ranked if each is not None), None))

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
