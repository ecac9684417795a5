"""What a report says of a model with strata: the totals, and each place by theory and by runs."""

import math
import warnings
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from epifate.arrays import Bools, Floats
from epifate.caveats import Attempt, attempt
from epifate.deferred import pd
from epifate.models.compartmental.traits import may_return
from epifate.models.model import Model
from epifate.models.strata.model import Stratified
from epifate.questions.estimates import QUANTILES
from epifate.questions.evidence import (
    FEWEST_RUNS,
    Budget,
    Evidence,
    affordable,
    output_times,
    timed_seconds,
)
from epifate.questions.places import SeenPlaces, are_apart
from epifate.simulation.ensemble import variables_of
from epifate.simulation.running.experiment import Experiment
from epifate.simulation.totals import infected_by, simulate_totals
from epifate.theory.strata.arrival import LEVELS, arrival, main_stratum

# Infection stays in a place that is without it for less than this share of the time.
STAYS = 0.01
_FEWEST_MAJOR = 3
_USUAL_SECONDS, _LONGEST_SECONDS = 10.0, 40.0


@dataclass(frozen=True, eq=False)
class ByPlace:
    """By label of one stratum. What comes from the runs is None without any.

    `times[level, label]` are the quantiles of the arrival in the runs that got there. `absent` is
    the share of the time since then without infection, and `fade_outs` the number in one run.
    """

    stratum: str
    labels: list[str]
    people: Floats
    is_seeded: Bools
    theory: "Attempt[pd.DataFrame]"
    reached: Floats | None = None
    times: Floats | None = None
    cases: Floats | None = None
    absent: Floats | None = None
    fade_outs: Floats | None = None

    @property
    def theory_reached(self) -> Floats | None:
        return None if self.theory.value is None else self.theory.value["p_reached"].to_numpy()

    @property
    def theory_times(self) -> Floats | None:
        return None if self.theory.value is None else self.theory.value[list(LEVELS)].to_numpy().T

    @property
    def best_times(self) -> Floats | None:
        return self.theory_times if self.times is None else self.times

    @property
    def best_reached(self) -> Floats | None:
        return self.theory_reached if self.reached is None else self.reached

    def as_json(self) -> dict[str, Any]:
        def listed(**arrays: Floats | None) -> dict[str, Any] | None:
            return {k: v.tolist() for k, v in arrays.items() if v is not None} or None

        return {
            "labels": self.labels,
            "people": self.people.tolist(),
            "theory": listed(p_reached=self.theory_reached, arrival_time=self.theory_times),
            "simulated": listed(
                p_reached=self.reached,
                arrival_time=self.times,
                cases=self.cases,
                share_of_time_absent=self.absent,
                fade_outs=self.fade_outs,
            ),
            "note": " ".join(filter(None, [self.theory.reason, *self.theory.caveats])) or None,
        }


@dataclass(frozen=True, eq=False)
class StrataFindings:
    """Figures from runs are those of the major outbreaks, where there were enough."""

    evidence: Evidence

    @property
    def model(self) -> Stratified:
        return cast(Stratified, self.evidence.model)

    @cached_property
    def runs(self) -> Any:
        return (
            self.evidence.size_draws
            if self.evidence.timed_runs is None
            else self.evidence.timed_runs
        )

    @cached_property
    def are_major(self) -> bool:
        """Imports make outbreaks of every size, so then all the runs count."""
        if self.runs is None or "major" not in self.runs or may_return(self.model):
            return False
        return bool(self.runs["major"].sum() >= min(_FEWEST_MAJOR, self.runs.sizes["run"]))

    @property
    def are_apart(self) -> bool:
        return are_apart(self.model)

    @cached_property
    def kept(self) -> Bools:
        return (
            np.asarray(self.runs["major"])
            if self.are_major
            else np.ones(self.runs.sizes["run"], bool)
        )

    @cached_property
    def totals(self) -> dict[str, Floats]:
        """`[run, time]` for each kind of compartment, and for the cases so far."""
        names = self.model.outline.variables if self.runs is not None else ()
        return {name: self.runs[name].to_numpy()[self.kept] for name in names if name in self.runs}

    @property
    def times(self) -> Floats:
        return np.asarray(self.runs["time"])

    @property
    def lasting(self) -> Bools:
        """By run: whether it still had infection at its end."""
        return np.asarray(self.runs["censored"])[self.kept]

    @cached_property
    def places(self) -> list[ByPlace]:
        """The stratum whose places differ most in their timing comes first."""
        model = self.model
        strata = [name for name in model.place_strata if model.axes.size([name]) > 1]
        return [self._by(name) for name in sorted(strata, key=lambda x: x != main_stratum(model))]

    def _by(self, stratum: str) -> ByPlace:
        model, runs = self.model, self.runs
        seeds = model.total_by(stratum, model.start * model.is_infected * model.is_host)
        known = stratum, list(model.axes.labels[stratum]), model.people_by(stratum), seeds > 0
        theory = attempt(arrival, model, stratum)
        if runs is None or "arrival_time" not in runs:
            return ByPlace(*known, theory)
        seen = SeenPlaces.of(model, runs, stratum, self.kept)
        with warnings.catch_warnings():
            # A place that no run reached has no time, which NumPy would warn of.
            warnings.simplefilter("ignore", RuntimeWarning)
            times = np.nanquantile(seen.arrival, QUANTILES, axis=0)
            absent, fade_outs = (
                np.nanmean(runs[name].to_numpy()[self.kept], axis=0) if name in runs else None
                for name in (f"absent_{stratum}", f"fade_outs_{stratum}")
            )
        reached = np.isfinite(seen.arrival).mean(axis=0)
        return ByPlace(*known, theory, reached, times, seen.cases.mean(axis=0), absent, fade_outs)

    def one_run(self, stratum: str) -> Floats:
        """`[time, label]`: the infected hosts in the first of the runs, which is made again."""
        run, until = int(self.kept.argmax()), self.evidence.until or math.inf
        experiment = Experiment.of(self.model, run + 1, self.evidence.seed, self.times, until)
        with closing(experiment.batches(1, None, run)) as batches:
            variables = variables_of(experiment, next(batches))
        return np.asarray(infected_by(self.model, variables, stratum)[0], float)

    def as_json(self) -> dict[str, Any]:
        totals = {
            name: {"peak": float(x.max(axis=1).mean()), "last_value": float(x[:, -1].mean())}
            for name, x in self.totals.items()
        }
        return {
            "runs": 0 if self.runs is None else int(self.kept.sum()),
            "given_major": self.are_major,
            "totals": totals,
            "places": {each.stratum: each.as_json() for each in self.places},
        }


def with_counts(evidence: Evidence) -> Evidence:
    """With runs over time, for a model that counts no cases and so has no other questions."""
    model, budget, until = evidence.model, evidence.budget, evidence.until
    if not (runs := affordable(budget.timed, budget.timed_seconds, timed_seconds(model, until))):
        return replace(evidence, left_out=["Runs are left out: they would take too long."])
    times = output_times(model, runs, evidence.seed, evidence.workers, until)
    made = simulate_totals(model, runs, evidence.seed, times, until, evidence.workers)
    return replace(evidence, timed_runs=made)


def for_strata(budget: Budget, model: Model, until: float | None) -> Budget:
    """Only runs tell of each place, so they get more time, and enough for a few if they can."""
    needed = 1.01 * FEWEST_RUNS * timed_seconds(model, until)
    seconds = max(needed * (needed <= _LONGEST_SECONDS), _USUAL_SECONDS, budget.timed_seconds)
    return replace(budget, timed_seconds=seconds)
