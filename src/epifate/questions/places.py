"""What the runs and theory say of each place of a model with strata."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from epifate.arrays import Bools, Floats
from epifate.caveats import attempt
from epifate.errors import NoAnswer
from epifate.models.model import Model
from epifate.models.strata.model import Stratified
from epifate.questions.estimates import Estimate, mean_of, share_of
from epifate.questions.evidence import Evidence, Runs
from epifate.questions.measures import major, read
from epifate.theory.strata.arrival import arrival, main_stratum
from epifate.theory.strata.together import places_apart

# With more places, each has no question of its own. A report's JSON has them all.
_MOST_LABELS = 100


@dataclass(frozen=True, eq=False)
class SeenPlaces:
    """`[run, label]` of one stratum: when it was first infected, or NaN, and its cases."""

    arrival: Floats
    cases: Floats

    @classmethod
    def of(cls, model: Model, runs: Runs, stratum: str, kept: Bools) -> "SeenPlaces":
        others = tuple(1 + k for k, name in enumerate(model.place_strata) if name != stratum)
        times, cases = (read(runs, x)[kept] for x in ("arrival_time", "final_size_by_stratum"))
        return cls(np.fmin.reduce(times, axis=others), cases.sum(axis=others))


def are_apart(model: Model) -> bool:
    return model.places > 1 and attempt(places_apart, model).value is not None


def labels(model: Model) -> list[str]:
    """Those of the stratum that `arrival` takes by default."""
    if not model.places or model.central.places > 16 * _MOST_LABELS:
        return []
    found = model.stratum_labels[main_stratum(cast(Stratified, model.central))]
    return list(map(str, found)) if len(found) <= _MOST_LABELS else []


def share_reached(model: Model) -> float:
    return float(arrival(model)["p_reached"].mean())


def p_reached(model: Model, label: str) -> float:
    return float(arrival(model)["p_reached"].iloc[labels(model).index(label)])


def arrival_time(model: Model, label: str) -> float:
    if np.isnan(time := float(arrival(model)["mean"].iloc[labels(model).index(label)])):
        raise NoAnswer("A major outbreak hardly ever gets there.")
    return time


def _arrivals(evidence: Evidence) -> Any:
    model, runs = evidence.model, evidence.sizes
    stratum = main_stratum(cast(Stratified, model.central))
    times = SeenPlaces.of(model, runs, stratum, kept := major(runs)).arrival
    if (np.isnan(times).any(axis=1) & read(runs, "censored")[kept]).any():
        raise NoAnswer("Some of the runs were stopped while they could still reach further.")
    return times


def seen_share_reached(evidence: Evidence) -> Estimate:
    return mean_of(np.isfinite(_arrivals(evidence)).mean(axis=1), most=1)


def seen_reached(evidence: Evidence, label: str) -> Estimate:
    return share_of(np.isfinite(_arrivals(evidence)[:, labels(evidence.model).index(label)]))


def seen_arrival_time(evidence: Evidence, label: str) -> Estimate:
    times = _arrivals(evidence)[:, labels(evidence.model).index(label)]
    return mean_of(times[np.isfinite(times)])
