"""The gap between theory and the runs at one size, and how much of it a smaller size explains."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from epifate.caveats import attempt
from epifate.errors import InputError, NoAnswer
from epifate.models.model import Model
from epifate.questions.answers import by_runs, by_theory
from epifate.questions.evidence import Budget, Evidence, gather
from epifate.questions.horizon import chosen_end
from epifate.questions.question import Question, centre
from epifate.theory.distributions import Distribution

# In standard errors. A right answer lies this far off 7 times in a million.
MOST_ERRORS = 4.5
# Theory's numerical solvers are good to this share of an answer.
PRECISION = 1e-3
# With fewer runs, a mean is too far from normal for its standard error to say much.
FEWEST_RUNS = 50


@dataclass(frozen=True)
class Gap:
    """Theory against the runs among so many `people`, and the standard `error` of the latter."""

    people: int
    theory: float
    simulated: float
    error: float

    @property
    def size(self) -> float:
        return abs(self.theory - self.simulated)

    def allowed(self, smaller: "Gap | None", order: float) -> float:
        """What chance explains, and the gap in a `smaller` population once shrunk at that order."""
        shrunk = noise = 0.0
        if smaller is not None and order < math.inf:
            scale = abs(self.theory / smaller.theory) if self.theory and smaller.theory else 1.0
            scale *= (smaller.people / self.people) ** order
            shrunk, noise = scale * smaller.size, scale * smaller.error
        precision = PRECISION if order < math.inf else 1e-9
        return shrunk + MOST_ERRORS * math.hypot(self.error, noise) + precision * abs(self.theory)


@dataclass
class Trial:
    """One size of a model with one kind of `runs`, which are made when they are first needed."""

    model: Model | None
    runs: str
    budget: Budget
    seed: int
    workers: int | None

    @cached_property
    def evidence(self) -> Evidence:
        assert self.model
        if self.runs not in ("sizes", "timed"):
            return Evidence(self.model, self.seed, self.workers, budget=self.budget)
        unused: Any = {"timed_seconds" if self.runs == "sizes" else "size_seconds": 0}
        budget, until = replace(self.budget, **unused), chosen_end(self.model)
        return gather(self.model, budget, self.seed, self.workers, until)

    def gap(self, question: Question, rough: bool = False) -> Gap:
        """It raises `NoAnswer` where there is none to judge. A `rough` one may have caveats."""
        if self.model is None:
            raise NoAnswer("This model has no version of another size, at which to test a limit.")
        theory = by_theory(question, self.model)
        value = centre(law := theory.required())
        if theory.caveats and not rough:
            raise NoAnswer(" ".join(theory.caveats))
        if not math.isfinite(value):
            raise NoAnswer("Theory gives no finite number.")
        if question.measure is None:
            raise NoAnswer("Runs do not measure this.")
        runs = by_runs(question, self.evidence).required()
        if runs.runs < FEWEST_RUNS:
            raise NoAnswer(f"Fewer than {FEWEST_RUNS} of the runs tell of this.")
        error = (runs.high - runs.value if value > runs.value else runs.value - runs.low) / 1.96
        # Runs that lack the rare large outcomes understate their own error, and theory does not.
        spread = law.std() if isinstance(law, Distribution) else 0.0
        if question.spread and not spread:
            spread = attempt(question.spread, self.model, *question.label).value or 0.0
        error = max(error, spread / math.sqrt(runs.runs))
        return Gap(self.model.people, value, runs.value, error)

    def gap_if_any(self, question: Question, rough: bool = False) -> Gap | None:
        try:
            return self.gap(question, rough)
        except (NoAnswer, InputError):
            return None
