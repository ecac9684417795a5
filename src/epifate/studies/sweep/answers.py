"""The answers at each point of a sweep. Any worker can give them, and gives the same."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from epifate.arrays import Ints
from epifate.errors import InputError, NoAnswer
from epifate.files.pieces import Arrays
from epifate.models.major import major_threshold
from epifate.models.model import Model
from epifate.studies.attempts import Attempt, attempt
from epifate.studies.sweep.points import Points
from epifate.studies.sweep.questions import QUESTIONS, Runs, by_theory

if TYPE_CHECKING:
    from epifate.simulation.engine import Batch
    from epifate.simulation.experiment import Experiment

NUMBERS = ("theory", "simulated", "low", "high")


@dataclass
class Inquiry:
    """`checked` holds models that are built already. Each is dropped once it is used."""

    points: Points
    questions: tuple[str, ...]
    runs: int
    seed: int
    until: float | None
    checked: dict[int, Model] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"checked": {}}

    @property
    def simulates(self) -> bool:
        return self.runs > 0 and any(QUESTIONS[name].simulated for name in self.questions)

    def seed_at(self, point: int) -> int:
        """Points have independent errors, and `simulate` repeats any one of them from this."""
        words = np.random.SeedSequence([self.seed, 0, point]).generate_state(1, np.uint64)
        return int(words[0]) >> 11

    def experiment(self, model: Model, point: int, peak: float | None = None) -> "Experiment":
        from epifate.simulation.experiment import Experiment

        major_threshold(model)
        return Experiment.of(
            model,
            self.runs,
            self.seed_at(point),
            until=self.until,
            fractions=None if peak is None else [peak],
            sizes_only=not any(QUESTIONS[name].timed for name in self.questions),
        )

    def on_one_thread(self, points: range, stop: Ints) -> Arrays:
        return self.answers(points, lambda runs: runs.batch(range(runs.runs), stop), stop)

    def answers(self, points: range, run: Callable[["Experiment"], "Batch"], stop: Ints) -> Arrays:
        """`numbers[point, question, kind]` in the order of `NUMBERS`, and `notes` beside them."""
        numbers = np.full((len(points), len(self.questions), len(NUMBERS)), np.nan)
        notes = []
        for row, point in zip(numbers, points, strict=True):
            if stop[0]:
                break
            model = self.checked.pop(point, None) or self.points.model(point)
            runs = _tried(self._runs, model, point, run) if self.simulates else None
            for cells, name in zip(row, self.questions, strict=True):
                cells[:], note = _answer(name, model, runs)
                notes.append(note)
        return {"numbers": numbers, "notes": np.array(notes, str).reshape(-1, len(self.questions))}

    def _runs(self, model: Model, point: int, run: Callable[["Experiment"], "Batch"]) -> Runs:
        from epifate.studies.landmarks import landmarks

        peak = landmarks(model).peak if "peak_time" in self.questions else None
        batch = run(self.experiment(model, point, peak))
        return Runs(
            model.people,
            batch.final_size,
            batch.final_size >= major_threshold(model),
            batch.censored,
            batch.duration,
            None if peak is None else batch.reached[:, 0],
        )


def _tried(work: Callable[..., Any], *arguments: Any) -> Attempt[Any]:
    """A valid scenario may still be past a limit, and that must not stop the others."""
    try:
        return Attempt(work(*arguments))
    except (InputError, NoAnswer) as refusal:
        return Attempt(None, str(refusal))


def _answer(name: str, model: Model, runs: Attempt[Runs] | None) -> tuple[list[float], str]:
    try:
        theory = attempt(by_theory, name, model)
    except InputError as refusal:
        theory = Attempt(None, str(refusal))
    numbers = [math.nan if theory.value is None else theory.value, *[math.nan] * 3]
    notes = [f"Theory: {text}" for text in (theory.reason, *theory.caveats) if text]
    if runs is not None and (measure := QUESTIONS[name].simulated):
        found: Attempt[Any] = runs if runs.value is None else _tried(measure, runs.value)
        if found.value is None:
            notes.append(f"Simulation: {found.reason}")
        else:
            numbers[1:] = found.value.value, found.value.low, found.value.high
            if runs.value is not None and runs.value.censored.any():
                notes.append("Simulation: some runs were cut short, and count as they stood then.")
    return numbers, " ".join(notes)
