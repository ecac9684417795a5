"""The questions about households, by theory and by the runs."""

import math
from typing import Any, cast

import numpy as np

from epifate.errors import NoAnswer
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model
from epifate.models.vaccination import Vaccination
from epifate.questions import measures
from epifate.questions.estimates import Estimate, mean_of
from epifate.questions.evidence import Evidence, affordable
from epifate.simulation.ensemble import run_seconds
from epifate.simulation.final_sizes import final_sizes
from epifate.theory.attack import attack_rate
from epifate.theory.household_questions import (
    attack_rate_by_household_size,
    household_reproduction_number,
    households_of,
)
from epifate.theory.household_questions import has_households as has_households
from epifate.theory.reproduction import critical_coverage

ALLOCATIONS = ("random", "households", "optimal")
# The most runs for each allocation, and their rough CPU seconds.
_RUNS, _SECONDS = 400, 1.5


def has_housemates(model: Model) -> bool:
    return has_households(model) and households_of(model).largest > 1


def sizes(model: Model) -> list[str]:
    return [str(size) for size in households_of(model).sizes] if has_households(model) else []


def allocations(model: Model) -> tuple[str, ...]:
    return ALLOCATIONS if has_housemates(model) else ()


def has_doses(model: Model) -> bool:
    return has_housemates(model) and model.is_vaccinated


def attack_rate_in(model: Model, size: str) -> float:
    return float(attack_rate_by_household_size(model)[int(size)])


def seen_attack_rate_in(evidence: Evidence, size: str) -> Estimate:
    model, name = evidence.model, "final_size_by_household_size"
    households, cases = households_of(model), measures.if_major(evidence.sizes, name)
    if cases.shape[1] != households.sizes.size:
        raise NoAnswer("The runs do not measure this where the households are in doubt.")
    place = sizes(model).index(size)
    return mean_of(cases[:, place] / (int(size) * households.counts[place]), most=1, spread=False)


def seen_at_home(evidence: Evidence) -> Estimate:
    at_home, cases = (
        measures.if_major(evidence.timed, n) for n in ("infected_at_home", "final_size")
    )
    return mean_of(at_home / cases, most=1, spread=False)


def allocated(model: Model, allocation: str) -> Model:
    """With the model's doses shared out in that way, or else with none of a perfect vaccine."""
    vaccination: Any = cast(Epidemic, model).vaccination or Vaccination(coverage=0)
    if model.is_vaccinated and vaccination.allocation == allocation:
        return model
    return model.replace(vaccination=vaccination.replace(allocation=allocation))


def number_if(model: Model, allocation: str) -> float:
    """With all the doses of a campaign given."""
    version = cast(Epidemic, allocated(model, allocation))
    assert version.vaccination
    if version.vaccine.is_campaign:
        version = version.certain_of(["vaccination.start", "vaccination.end"])
        version = version.replace(
            vaccination=cast(Any, version.vaccination).replace(start=None, end=None)
        )
    return household_reproduction_number(version)


def coverage_if(model: Model, allocation: str) -> float:
    return critical_coverage(allocated(model, allocation))


def attack_rate_if(model: Model, allocation: str) -> float:
    return attack_rate(allocated(model, allocation))


def seen_attack_rate_if(evidence: Evidence, allocation: str) -> Estimate:
    version = allocated(evidence.model, allocation)
    if version is evidence.model:
        return measures.attack_rate(evidence)
    if evidence.until is not None and evidence.until < math.inf:
        raise NoAnswer("These runs were stopped before their end.")
    most = min(_RUNS, np.size(measures.read(evidence.sizes, "final_size")))
    if not (runs := affordable(most, _SECONDS, run_seconds(version, sizes_only=True))):
        raise NoAnswer("Runs with the doses shared out in this way would take too long.")
    draws = final_sizes(version, runs, evidence.seed, evidence.workers)
    return measures.attack_rate(Evidence(version, evidence.seed, evidence.workers, draws))
