"""The answers at each point of a sweep. Any worker can give them, and gives the same."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from epifate.arrays import Ints
from epifate.caveats import Attempt, attempt
from epifate.errors import InputError
from epifate.files.pieces import NUMBERS, Arrays
from epifate.models.model import Model
from epifate.questions.answers import by_runs, by_theory, is_simulated
from epifate.questions.estimates import Estimate
from epifate.questions.evidence import Budget, Evidence, output_times
from epifate.questions.horizon import wave_end
from epifate.questions.landmarks import landmarks
from epifate.questions.question import Question, centre
from epifate.questions.table import named
from epifate.simulation.engines.engine import Batch
from epifate.simulation.ensemble import coordinates_of, variables_of
from epifate.simulation.final_sizes import size_experiment, size_variables
from epifate.simulation.running.experiment import Experiment, checked_until
from epifate.studies.sweep.points import Points

Runner = Callable[[Experiment], Batch]


@dataclass
class Inquiry:
    """`checked` holds models that are built already. Each is dropped once it is used."""

    points: Points
    names: tuple[str, ...]
    runs: int
    seed: int
    until: float | None
    checked: dict[int, Model] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return Inquiry, (self.points, self.names, self.runs, self.seed, self.until)

    @cached_property
    def questions(self) -> list[Question]:
        return [named(name)[0] for name in self.names]

    @cached_property
    def needs(self) -> set[str]:
        """The kinds of runs that the questions read."""
        return {q.runs for q in self.questions if self.runs and is_simulated(q, Budget())}

    def seed_at(self, point: int) -> int:
        """Points have independent errors, and `simulate` repeats any one of them from this."""
        words = np.random.SeedSequence([self.seed, 0, point]).generate_state(1, np.uint64)
        return int(words[0]) >> 11

    def end(self, model: Model) -> float | None:
        """Runs that need not end stop with their first wave, if they have one."""
        return wave_end(model) if self.until is None else self.until

    def experiment(self, model: Model, point: int) -> Experiment:
        """The costliest runs at a point, without their outputs."""
        seed, sizes_only = self.seed_at(point), not self.needs & {"timed", "counted"}
        return Experiment.of(model, self.runs, seed, until=self.end(model), sizes_only=sizes_only)

    def on_one_thread(self, points: range, stop: Ints) -> Arrays:
        return self.answers(points, lambda runs: runs.batch(range(runs.runs), stop), stop)

    def answers(self, points: range, run: Runner, stop: Ints, workers: int = 1) -> Arrays:
        """`numbers[point, question, kind]` in the order of `NUMBERS`, and `notes` beside them."""
        numbers = np.full((len(points), len(self.names), len(NUMBERS)), np.nan)
        notes = []
        for row, point in zip(numbers, points, strict=True):
            if stop[0]:
                break
            model = self.checked.pop(point, None) or self.points.model(point)
            made = _tried(attempt, self._evidence, model, point, run, workers)
            for cells, question in zip(row, self.questions, strict=True):
                cells[:], note = _answer(question, model, self.until, made if self.needs else None)
                notes.append(note)
        return {"numbers": numbers, "notes": np.array(notes, str).reshape(-1, len(self.names))}

    def _evidence(self, model: Model, point: int, run: Runner, workers: int) -> Evidence:
        seed, sizes, timed = self.seed_at(point) if self.needs else 0, None, None
        until = self.end(model) if self.needs else None
        if self.needs & {"timed", "counted"}:
            marks = landmarks(model)
            counted = "counted" in self.needs or ("peak_time" in self.names and not marks.peak)
            times = output_times(model, self.runs, seed, workers, until) if counted else None
            end = checked_until(until)
            whole = Experiment.of(model, self.runs, seed, times, end, marks.shares)
            timed = _by_name(variables_of(whole, run(whole))) | coordinates_of(whole)
        if "sizes" in self.needs:
            draws = size_experiment(model, self.runs, seed, until)
            same = timed and draws.engine is whole.engine and not draws.engine.step
            sizes = timed if same else _by_name(size_variables(draws, run))
        return Evidence(
            model, seed, workers, sizes, timed, budget=Budget.for_runs(self.runs), until=until
        )


def _by_name(variables: dict[str, tuple[Any, Any]]) -> dict[str, Any]:
    return {name: array for name, (_, array) in variables.items()}


def _tried(route: Callable[..., Attempt[Any]], *arguments: Any) -> Attempt[Any]:
    """A valid scenario may still be past a limit, and that must not stop the others."""
    try:
        return route(*arguments)
    except InputError as refusal:
        return Attempt(None, str(refusal))


def _answer(
    question: Question, model: Model, until: float | None, made: Attempt[Evidence] | None
) -> tuple[Any, str]:
    theory, numbers = _tried(by_theory, question, model, until), [math.nan] * len(NUMBERS)
    texts = [theory.reason, *theory.caveats]
    if isinstance(theory.value, str):
        texts.insert(0, theory.value)
    elif theory.value is not None:
        numbers[0] = centre(theory.value)
    notes = [f"The share is {question.fraction(model):g}."] if question.fraction else []
    notes += [f"Theory: {text}" for text in texts if text]
    if made is not None and is_simulated(question, Budget()):
        found = made if made.value is None else _tried(by_runs, question, made.value)
        if isinstance(runs := found.value, Estimate):
            numbers[1:] = runs.value, runs.low, runs.high
        else:
            notes.append(f"Simulation: {found.reason}")
    return numbers, " ".join(notes)
