"""What a question is: where it applies, its routes to an answer, and how they are compared."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from epifate.models.model import Model
from epifate.questions.estimates import Estimate
from epifate.theory.distributions import Distribution

Value = float | Distribution
# Each route takes a model, or the `Evidence` of its runs, and then the label if there is one.
Route = Callable[..., Any]


@dataclass(frozen=True)
class Question:
    """`key` is its name in JSON, and `part` its place within that key.

    A route that it lacks is None. One that does not cover a model raises `NoAnswer`.
    """

    key: str
    words: str
    unit: Literal["number", "share", "people", "time", "rate", "formula"]
    theory: Route | None
    measure: Callable[..., Estimate] | None = None
    exact: Route | None = None
    # The start, any outbreak that ends, a major one, the counts of a compartmental model, an
    # `Epidemic`'s outcomes and triggers, or the ways to share out a vaccine among households.
    about: Literal["start", "outbreak", "major", "counts", "plan", "doses"] = "start"
    when: Callable[[Model], Any] = lambda _: True
    part: tuple[str, ...] = ()
    # It is asked once for each of these, such as the groups. `{}` in `words` is the label.
    labels: Callable[[Model], Sequence[str]] | None = None
    label: tuple[str, ...] = ()
    # The share of everyone that it is about, which is then `{}` in `words`.
    fraction: Callable[[Model], float] | None = None
    # What `measure` reads: final sizes, whole runs, their counts over time, or runs of its own.
    # Theory's route to a question about a "course" or a "plan" takes the end of the runs after the
    # model.
    runs: Literal["sizes", "timed", "counted", "course", "fates", "split", "path", "settled"] = (
        "sizes"
    )
    # Whether theory is quick enough for a report or a check, which did not ask for it by name.
    is_quick: Callable[[Model], bool] = lambda _: True
    # Theory's error falls at least as fast as `people ** -order`. With `inf` there is none.
    order: float = 1.0
    # The sd of one run's answer by theory, where the runs may lack the rare large ones.
    spread: Route | None = None
    # The model on which `verify` tests it, if the runs of the model itself cannot.
    subject: Callable[[Model], Model] = lambda model: model
    # `verify` is inconclusive unless it can judge a question of takeoff or of size.
    decides: Literal["takeoff", "size"] | None = None
    reported: bool = True
    # Under doubt it is mixed over its cases, unless `theory` asks questions that are themselves.
    is_mixed: bool = True

    @property
    def name(self) -> str:
        return self.key + "".join(f"[{each}]" for each in self.part + self.label)

    @property
    def given_major(self) -> bool:
        return self.about == "major"

    def applies(self, model: Model, closed: bool, has_wave: bool) -> bool:
        """`closed` says that infection ends, and `has_wave` that a first wave does."""
        if self.about == "counts":
            return model.structure == "compartmental" and self.when(model)
        if self.about == "plan":
            return model.always_ends and self.when(model)
        if self.about in ("start", "doses"):
            return "infected" in model.variables and self.when(model)
        return (
            model.counts_cases and (closed or (has_wave and self.given_major)) and self.when(model)
        )

    def asked_of(self, model: Model) -> list["Question"]:
        """The question as it reads for `model`: once, or once for each label."""
        if self.labels:
            return [self.of_label(label) for label in self.labels(model)]
        share = self.fraction and f"{100 * self.fraction(model):.3g}%"
        words = self.words.format(share)
        if not model.cases_are_people:
            words = words.replace("People that one case infects", "New cases from one case")
        return [replace(self, words=words)]

    def of_label(self, label: str) -> "Question":
        return replace(self, label=(label,), words=self.words.format(label))


def centre(value: Value) -> float:
    """A number itself, or the mean of a law."""
    return value.mean() if isinstance(value, Distribution) else float(value)
