"""Everything that a report on a scenario says, gathered once. Other modules only show it."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from epifate.models.compartmental.model import Compartmental
from epifate.models.model import Model
from epifate.models.provenance import provenance
from epifate.studies.answers import Answer, Figure
from epifate.studies.attempts import attempt
from epifate.studies.estimates import CONFIDENCE, QUANTILES
from epifate.studies.evidence import (
    DEFAULT_SEED,
    Budget,
    Evidence,
    exact_law,
    gather,
    stored,
    threshold_of,
)
from epifate.studies.landmarks import landmarks
from epifate.studies.questions import questions
from epifate.theory.takeoff import p_major

if TYPE_CHECKING:
    import xarray as xr

    from epifate.report.compartmental import CompartmentalPart

# The humps have merged if this share of the major outbreaks' mass lies near the threshold.
MERGED_SHARE = 0.02


@dataclass(frozen=True)
class Findings:
    """`closed` says that infection ends, so that there is a final size and a duration."""

    evidence: Evidence
    answers: list[Answer]
    closed: bool
    compartmental: "CompartmentalPart | None" = None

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
        seed, part = DEFAULT_SEED if seed is None else seed, None
        if isinstance(model, Compartmental):
            from epifate.report.compartmental import compartmental_part
            from epifate.studies.horizon import chosen_end

            part = compartmental_part(model, runs, seed, workers, until)
            until = chosen_end(model) if until is None else until
            if not model.infected:
                return cls(Evidence(model, seed, workers, None, None), [], False, part)
        if made is not None:
            evidence = stored(model, made, workers)
        elif until is not None and attempt(p_major, model).caveats:
            # The model does not start with introductions, so its runs say nothing of takeoff.
            evidence = Evidence(model, seed, workers, None, None)
        else:
            evidence = gather(model, Budget.for_runs(runs), seed, workers, until)
        answers = [Answer.of(question, evidence) for question in questions(model, until is None)]
        return cls(evidence, answers, until is None, part)

    @property
    def model(self) -> Model:
        return self.evidence.model

    @property
    def threshold(self) -> float:
        return threshold_of(self.model)

    @property
    def can_be_major(self) -> bool:
        return self.threshold <= self.model.people if self.closed else self.threshold < math.inf

    def answer(self, key: str) -> Answer | None:
        return next((each for each in self.answers if each.question.key == key), None)

    def best(self, key: str) -> Figure | None:
        return answer.best if (answer := self.answer(key)) else None

    @property
    def humps_merge(self) -> bool:
        """Whether outbreaks of middling size are common, so that "major" is only a convention."""
        if not (self.closed and self.can_be_major):
            return False
        weights: Any = exact_law(self.model)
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
        return bool(middling > MERGED_SHARE * large)

    def as_json(self) -> dict[str, Any]:
        answers: dict[str, Any] = {}
        for answer in self.answers:
            entry, question = _entry(answer), answer.question
            if question.part is None:
                answers[question.key] = entry
                continue
            whole = answers.setdefault(
                question.key, {name: {} for name in ("theory", "simulated", "low", "high")}
            )
            for name in ("theory", "simulated", "low", "high"):
                whole[name][question.part] = entry[name]
            whole["note"] = whole.get("note") or entry["note"]
        if "time_to_reach" in answers:
            answers["time_to_reach"]["fraction"] = landmarks(self.model).early
        record = provenance(self.model, self.evidence.seed)
        return {
            **{key: record[key] for key in ("version", "seed", "time_unit")},
            "name": self.model.name,
            "confidence": CONFIDENCE,
            "quantile_levels": QUANTILES,
            "major_threshold": self.threshold,
            "humps_merge": self.humps_merge,
            "left_out": self.evidence.left_out,
            "answers": answers | (self.compartmental.answers if self.compartmental else {}),
            "scenario": record["scenario"],
        }


def _entry(answer: Answer) -> dict[str, Any]:
    runs = answer.simulated.value
    figures = {
        route: Figure.of(getattr(answer, route).value) for route in ("theory", "exact", "simulated")
    }
    entry: dict[str, Any] = {route: figure and figure.mean for route, figure in figures.items()}
    entry |= {
        "low": runs and runs.low,
        "high": runs and runs.high,
        "runs": runs.runs if runs else 0,
    }
    if any(figure and figure.quantiles for figure in figures.values()):
        entry["quantiles"] = {
            route: figure and figure.quantiles for route, figure in figures.items()
        }
    return entry | {"note": answer.note}
