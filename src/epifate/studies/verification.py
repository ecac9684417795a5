"""Every answer of theory for a scenario, tested against simulation."""

import dataclasses
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from epifate.laws.spec import at, whole
from epifate.models.compartmental.model import Compartmental
from epifate.models.model import Model, require_model
from epifate.studies.allowances import allowance, by_chance, unseen
from epifate.studies.answers import Answer
from epifate.studies.attempts import Attempt
from epifate.studies.estimates import Estimate
from epifate.studies.evidence import (
    DEFAULT_SEED,
    Budget,
    Evidence,
    exact_law,
    gather,
)
from epifate.studies.further_questions import further_questions
from epifate.studies.questions import Question, Value, centre, questions
from epifate.studies.resizing import testable

if TYPE_CHECKING:
    import pandas as pd

Verdict = Literal["agrees", "disagrees", "cannot be judged"]

FEWEST_RUNS = 50
BUDGET = Budget(sizes=100_000, size_seconds=8.0, timed=1_000, timed_seconds=12.0)


@dataclass(frozen=True)
class Check:
    """`smallest_error` is the least gap that counts as a disagreement, in the answer's unit."""

    name: str
    question: str
    verdict: Verdict
    reason: str
    theory: float = math.nan
    simulated: float = math.nan
    smallest_error: float = math.nan


@dataclass(frozen=True)
class Verification:
    """The checks, and `notes` on how they were made. It is true unless one of them disagrees."""

    checks: tuple[Check, ...]
    notes: tuple[str, ...]
    seed: int

    @property
    def passed(self) -> bool:
        return all(check.verdict != "disagrees" for check in self.checks)

    def __bool__(self) -> bool:
        return self.passed

    @property
    def table(self) -> "pd.DataFrame":
        """One row a check."""
        import pandas as pd

        columns = [field.name for field in dataclasses.fields(Check)]
        return pd.DataFrame(map(dataclasses.astuple, self.checks), columns=columns).set_index(
            "name"
        )

    def __repr__(self) -> str:
        return self.table[["verdict", "theory", "simulated", "smallest_error"]].to_string()  # type: ignore[no-any-return]

    def _repr_html_(self) -> str:
        return str(self.table.to_html())


def verify(
    model: Model, runs: int | None = None, seed: int | None = None, workers: int | None = None
) -> Verification:
    """Test each answer that theory has for `model` against exact simulation.

    A row disagrees if its gap passes 4.5 standard errors plus the error that the limit is known
    to have. Where that error would hide a fault, or runs would be too slow, the limit is tested
    on the same model with more or fewer people. The exact law is tested at the model's own size.
    """
    require_model(model)
    budget = BUDGET if runs is None else Budget.for_runs(at("runs", whole, runs, 1, 10**7))
    return verified(model, budget, DEFAULT_SEED if seed is None else seed, workers)


def verified(model: Model, budget: Budget, seed: int, workers: int | None) -> Verification:
    """`verify`, with as many runs as `budget` allows."""
    until, checks, notes = None, [], []
    if isinstance(model, Compartmental):
        from epifate.studies.compartmental_checks import compartmental_checks
        from epifate.studies.horizon import chosen_end

        until = chosen_end(model)
        for name, theory, runs_say in compartmental_checks(model, seed, workers):
            checks.append(judged(name, name, theory, runs_say, 0.01 * abs(theory)))
    if "infected" in model.variables:
        subject = model if until is not None else testable(model)
        if subject is not model:
            notes.append(
                f"The large-population limit is tested with {subject.people:,} people, "
                "where it is sharp and runs are affordable."
            )
        evidence = gather(subject, budget, seed, workers, until)
        asked = questions(subject, until is None) + (
            further_questions(subject) if until is None else []
        )
        checks += [
            _of_limit(Answer.of(dataclasses.replace(q, exact=None), evidence), evidence)
            for q in asked
            if q.theory
        ]
        notes += evidence.left_out
        if until is None and exact_law(model) is not None:
            own = (
                evidence
                if subject is model
                else gather(model, dataclasses.replace(budget, timed_seconds=0), seed, workers)
            )
            checks += [
                _of_exact_law(question, own) for question in questions(model) if question.exact
            ]
    return Verification(tuple(checks), tuple(notes), seed)


def _name(question: Question) -> str:
    return question.key if question.part is None else f"{question.key}[{question.part}]"


def _of_limit(answer: Answer, evidence: Evidence) -> Check:
    known = 0.0
    if answer.theory.value is not None and answer.simulated.value is not None:
        known = allowance(answer.question, centre(answer.theory.value), evidence)
    return _checked(
        _name(answer.question), answer.question, answer.theory, answer.simulated, known, evidence
    )


def _of_exact_law(question: Question, evidence: Evidence) -> Check:
    answer = Answer.of(dataclasses.replace(question, theory=None), evidence)
    question = dataclasses.replace(question, words=f"{question.words}, by the exact law")
    return _checked(
        f"exact {question.key}", question, answer.exact, answer.simulated, 0.0, evidence
    )


def _checked(
    name: str,
    question: Question,
    theory: Attempt[Value],
    runs: Attempt[Estimate],
    known: float,
    evidence: Evidence,
) -> Check:
    value = math.nan if theory.value is None else centre(theory.value)
    if theory.value is None or runs.value is None or theory.caveats or not math.isfinite(value):
        reason = (
            theory.reason
            or runs.reason
            or " ".join(theory.caveats)
            or f"Theory gives {'NaN' if math.isnan(value) else 'infinity'}."
        )
        simulated = runs.value.value if runs.value else math.nan
        return Check(name, question.words, "cannot be judged", reason, value, simulated)
    known += unseen(question, value, runs.value, evidence)
    return judged(name, question.words, value, runs.value, known)


def judged(name: str, words: str, theory: float, runs: Estimate, known: float) -> Check:
    """Score one number against its estimate, allowing for an error of `known` in theory."""
    smallest = by_chance(theory, runs) + known + 1e-9 * abs(theory)
    gap = abs(theory - runs.value)
    verdict: Verdict = "agrees" if gap <= smallest else "disagrees"
    reason = (
        f"The gap of {gap:.2g} is {'within' if gap <= smallest else 'more than'} the "
        f"{smallest:.2g} that chance and the limit explain."
    )
    if runs.runs < FEWEST_RUNS:
        verdict, reason = "cannot be judged", f"Only {runs.runs} of the runs were of this kind."
    return Check(name, words, verdict, reason, theory, runs.value, smallest)
