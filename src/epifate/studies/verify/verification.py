"""Every answer of theory for a scenario, tested against simulation."""

import math
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Literal

import numpy as np

from epifate.caveats import attempt
from epifate.deferred import pd
from epifate.laws.spec import at, whole
from epifate.models.model import Model, require_model
from epifate.questions.answers import by_theory
from epifate.questions.evidence import DEFAULT_SEED, Budget
from epifate.questions.horizon import chosen_end
from epifate.questions.possible import FAULT
from epifate.questions.question import Question, centre
from epifate.questions.routes import exact_law
from epifate.questions.table import named, questions
from epifate.simulation.running.experiment import checked_seed
from epifate.studies.verify.gaps import Trial
from epifate.studies.verify.sizes import LARGER, SMALLER, resized, tested_factor

BUDGET = Budget(sizes=100_000, size_seconds=6.0, timed=1_000, timed_seconds=10.0, long_seconds=3.0)


@dataclass(frozen=True)
class Check:
    """`smallest_error` is the least gap that counts as a disagreement, in the answer's unit.

    It was judged among so many `people`. It `decides` on "takeoff" or "size", or on neither.
    """

    name: str
    question: str
    verdict: Literal["agrees", "disagrees", "cannot be judged"]
    reason: str
    theory: float = math.nan
    simulated: float = math.nan
    smallest_error: float = math.nan
    people: int = 0
    decides: str | None = None


@dataclass(frozen=True)
class Verification:
    """The checks, and `notes` on how they were made. It is true only if it `passed`."""

    checks: tuple[Check, ...]
    notes: tuple[str, ...]
    seed: int

    @property
    def verdict(self) -> Literal["agrees", "disagrees", "inconclusive"]:
        """Inconclusive, if nothing disagrees and neither takeoff nor size could be judged."""
        if any(check.verdict == "disagrees" for check in self.checks):
            return "disagrees"
        return "agrees" if any(check.decides for check in self.checks) else "inconclusive"

    @property
    def passed(self) -> bool:
        return self.verdict == "agrees"

    @property
    def judged(self) -> int:
        """How many of the checks could be judged."""
        return sum(check.verdict != "cannot be judged" for check in self.checks)

    def __bool__(self) -> bool:
        return self.passed

    @property
    def table(self) -> "pd.DataFrame":
        """One row a check."""
        return pd.DataFrame(list(self.checks)).set_index("name")

    @property
    def _heading(self) -> str:
        return f"{self.verdict}: {self.judged} of {len(self.checks)} answers could be judged"

    def __repr__(self) -> str:
        shown = self.table[["verdict", "theory", "simulated", "smallest_error"]]
        return f"{self._heading}\n{shown.to_string()}"

    def _repr_html_(self) -> str:
        return f"<p>{self._heading}</p>{self.table.to_html()}"


def verify(
    model: Model, runs: int | None = None, seed: int | None = None, workers: int | None = None
) -> Verification:
    """Test each answer that theory has for `model` against exact simulation.

    A limit's gap from the runs is measured at two sizes, one 16 times the other. It must shrink
    at the order of the limit's error, to within 4.5 standard errors. One that does not is measured
    again with 4 times the people, and disagrees if it fails again. An exact law is tested at the
    model's own size, and allows no gap beyond chance.
    """
    require_model(model)
    budget, seed = BUDGET, checked_seed(DEFAULT_SEED if seed is None else seed)
    if runs is not None:
        runs = at("runs", whole, runs, 1, 10**7)
        budget = replace(BUDGET, sizes=runs, timed=min(runs, 10_000)).slower(runs / BUDGET.timed)
    found = verified(model.central, budget, seed, workers)
    note = "Each number in `[uncertain]` is at its median: doubt only mixes answers such as these."
    return replace(found, notes=(*found.notes, note)) if model.uncertain else found


def verified(model: Model, budget: Budget, seed: int, workers: int | None) -> Verification:
    """`verify`, with as many runs as `budget` allows."""
    closed = chosen_end(model) is None
    asked = [q for q in questions(model, chosen_end(model)) if q.theory and q.runs != "course"]
    rows = [q for q in asked if (q.measure or q.about != "counts") and q.is_quick(model)]
    if closed and exact_law(model) is not None:
        rows += [_by_exact_law(question) for question in rows if question.exact]

    @cache
    def trials(subject: Model, runs: str, exact: bool) -> list[Trial]:
        factor = 1 if exact else tested_factor(subject, runs, budget)
        models = [resized(subject, factor * (1 if exact else k)) for k in (SMALLER, 1, LARGER)]
        budgets = budget, budget, budget.slower(LARGER)
        seeds = np.random.SeedSequence(seed).generate_state(3).tolist()
        each = zip(models, budgets, seeds, strict=True)
        return [Trial(version, runs, seconds, own, workers) for version, seconds, own in each]

    checks: dict[str, Check] = {}
    for question in rows:
        if (reason := by_theory(question, model).reason) and reason.endswith(FAULT):
            checks[question.name] = Check(question.name, question.words, "disagrees", reason)
            continue
        if question.about == "counts" and reason:
            checks[question.key] = Check(question.key, question.key, "cannot be judged", reason)
            continue
        runs = "timed" if question.runs == "counted" else question.runs
        sizes = trials(question.subject(model), runs, question.order == math.inf)
        if sizes[1].model and not question.when(sizes[1].model):
            continue
        # The counts at a time are the size only of what has no final size.
        decides = None if closed and question.about == "counts" else question.decides
        checks[question.name] = _judged(replace(question, decides=decides), *sizes)
    others = sorted({check.people for check in checks.values()} - {model.people, 0})
    notes = [
        f"The large-population limit is tested with {' and '.join(f'{n:,}' for n in others)} "
        "people, where it is sharp and runs are affordable."
    ]
    return Verification(tuple(checks.values()), tuple(notes * bool(others)), seed)


def _by_exact_law(question: Question) -> Question:
    key, words = f"exact {question.key}", f"{question.words}, by the exact law"
    return replace(question, key=key, words=words, theory=question.exact, order=math.inf)


def _judged(question: Question, smaller: Trial, tested: Trial, larger: Trial) -> Check:
    if question.fraction and tested.model:
        (question,) = named(question.key)[0].asked_of(tested.model)
    unjudged = partial(Check, question.name, question.words, "cannot be judged")
    if (found := attempt(tested.gap, question)).value is None:
        if (found.reason or "").endswith(FAULT):
            return Check(question.name, question.words, "disagrees", found.reason or "")
        value = by_theory(question, tested.model).value if tested.model else None
        return unjudged(found.reason or "", math.nan if value is None else centre(value))
    gap, order = found.value, question.order
    before = smaller.gap_if_any(question, rough=True) if order < math.inf else None
    if gap.size > gap.allowed(before, order) and (again := larger.gap_if_any(question)):
        before, gap = gap, again
    allowed = gap.allowed(before, order)
    if gap.size > allowed and before is None and order < math.inf:
        return unjudged("Its gap could be measured at one size only.", gap.theory, gap.simulated)
    if question.decides and abs(gap.theory) <= allowed >= gap.size:
        reason = "The runs could not have shown an error as large as the answer itself."
        return unjudged(reason, gap.theory, gap.simulated)
    chance = "chance explains"
    if before and order < math.inf:
        chance = f"chance and the gap of {before.size:.2g} among {before.people:,} explain"
    side = "within" if gap.size <= allowed else "more than"
    reason = f"Among {gap.people:,} people, the gap of {gap.size:.2g} is {side} the {allowed:.2g}"
    return Check(
        question.name, question.words, "agrees" if gap.size <= allowed else "disagrees",
        f"{reason} that {chance}.", gap.theory, gap.simulated, allowed, gap.people,
        question.decides,
    )  # fmt: skip
