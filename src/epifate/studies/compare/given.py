"""A fit as the common start of several plans."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epifate.arrays import Floats
from epifate.errors import InputError, blaming, quoted
from epifate.models.model import Model
from epifate.simulation.engines.engine import Batch
from epifate.studies.compare import continuing
from epifate.studies.compare.past import after_the_data, require_no_early_trigger
from epifate.studies.fitting.fit import ModelFit
from epifate.studies.fitting.study import open_fit


@dataclass(eq=False)
class Given:
    """The `plans` are on the clock of the data. `notes` say what the last runs rest on."""

    fit: ModelFit
    plans: dict[str, Model]
    workers: int | None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, given: Any, plans: dict[str, Model], workers: int | None) -> "Given":
        fit = open_fit(given) if isinstance(given, str | os.PathLike) else given
        if not isinstance(fit, ModelFit):
            raise InputError(
                f"found {quoted(given)}, wanted a result of `fit_model`, or its file", "given"
            )
        first, moved = next(iter(plans.values())), {}
        for name, plan in plans.items():
            with blaming(name):
                moved[name] = after_the_data(plan, fit, first)
        return cls(fit, moved, workers)

    @property
    def start(self) -> float:
        return float(self.fit.record.family.series.times[-1])

    @property
    def can_leap(self) -> bool:
        return self.fit.record.family.is_markov

    def batches(
        self, runs: int, seed: int, pairing: str, times: Floats, until: float
    ) -> list[Batch]:
        record, plans = self.fit.record, list(self.plans.values())
        family = continuing.longer_family(record.family)
        job = continuing.Job(family, record.way, plans, pairing, times, until)
        made = self.fit.runs_on(self.workers).continued(continuing.continued, job, runs, seed)
        self.notes = self._premises()
        for index, (name, plan) in enumerate(self.plans.items()):
            reached = {
                k: np.concatenate([m.reached[index][k] for m in made])
                for k in made[0].reached[index]
            }
            with blaming(name):
                self.notes += [
                    f"Under {name}, {n}" for n in require_no_early_trigger(plan, self.fit, reached)
                ]
        by_plan = zip(*(each.batches for each in made), strict=True)
        return [Batch._make(map(np.concatenate, zip(*parts, strict=True))) for parts in by_plan]

    def _premises(self) -> list[str]:
        family, notes = self.fit.record.family, []
        if not self.fit.converged:
            notes.append(
                f"The fit did not converge, so its draws may mislead. {self.fit.convergence}"
            )
        if not family.is_markov:
            notes.append(
                "The state at the last row is that of the fit's cohorts, in steps of time."
            )
        if any(
            each.name not in family.variables
            for p in self.plans.values()
            for each in p.outcome_tree
        ):
            notes.append(
                "No data bear on some outcomes. For the cases so far those are drawn afresh, with "
                "times of infection that follow the fit's mean course, which is an approximation."
            )
        return notes
