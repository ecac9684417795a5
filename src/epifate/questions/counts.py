"""What theory and the runs say of a compartmental model's counts: under way, and once settled."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from epifate.arrays import Floats
from epifate.errors import NoAnswer
from epifate.laws.spec import remembered
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.traits import may_return, relevant
from epifate.models.model import Model
from epifate.questions.estimates import Estimate, mean_of, sd_of
from epifate.questions.evidence import Evidence, affordable
from epifate.questions.horizon import natural_span, run_cost
from epifate.simulation.ensemble import simulate
from epifate.theory.compartmental.equilibria import (
    disease_free_state,
    require_compartmental,
    stable_means,
)
from epifate.theory.compartmental.equilibria import endemic_state as endemic_state
from epifate.theory.compartmental.noise import curved_counts, mean_path, noise_path
from epifate.theory.compartmental.persistence import exact_time, infected_moments, settled_law

# For more compartments, following the noise takes longer than a report or a check should.
MOST_FOLLOWED = 20
# After this many damping times, what is left of the start is `exp(-2 × 6)` of the variance.
DAMPING_TIMES = 6


def compartments(model: Model) -> list[str]:
    return [] if model.always_ends else list(require_compartmental(model).labels)


def r0_formula(model: Model) -> str:
    # SymPy takes a second to load.
    from epifate.theory.compartmental import formula

    return str(formula.r0_formula(model))


def disease_free(model: Model, name: str) -> float:
    return float(remembered(disease_free_state)(model)[name])


def stable_states(model: Model) -> Floats:
    return stable_means(require_compartmental(model))


def infected(model: Model) -> tuple[float, float]:
    return infected_moments(require_compartmental(model), endemic_state(model))


@remembered
def path_start(model: Model) -> tuple[Compartmental, float]:
    """Where to start, and when to look. The limit fails from a few cases, so there are many."""
    model = require_compartmental(model)
    if len(model.labels) > MOST_FOLLOWED:
        raise NoAnswer("Following the noise of so many compartments would take too long.")
    times = np.linspace(0, natural_span(model), 401)
    if model.infected and curved_counts(model).any() and not model.depends_on_time:
        path = mean_path(model, times, 1e-7)
        prevalence = path[:, model.is_infected].sum(axis=1)
        if start := (prevalence >= prevalence.max() / 4).argmax():
            rise = times[(prevalence >= 0.9 * prevalence.max()).argmax()] - times[start - 1]
            return model.started_at(path[start]), float(rise)
    return model, float(times[-1] / 5)


def settled_start(model: Model) -> tuple[Compartmental, float]:
    if not (found := endemic_state(model)).stable:
        raise NoAnswer("The counts do not settle.")
    if found.wanders:
        raise NoAnswer("Chance moves the size of the population, so runs have no lasting spread.")
    return require_compartmental(model).started_at(found.state), DAMPING_TIMES * found.settling_time


@remembered
def path_moments(model: Model) -> tuple[Floats, Floats]:
    started, time = path_start(model)
    mean, covariance = noise_path(started, np.array([time]), 1e-7)
    return mean[0], np.sqrt(covariance[0].diagonal())


def settled_moments(model: Model) -> tuple[Floats, Floats]:
    found = endemic_state(model)
    return found.mean, np.sqrt(found.covariance.diagonal())


def _along_the_path(evidence: Evidence) -> Any:
    return _counts_at(evidence, *path_start(evidence.model))


def _once_settled(evidence: Evidence) -> Any:
    model, time = settled_start(evidence.model)
    runs = _counts_at(evidence, model, time)
    if model.infected and not may_return(model) and runs["censored"].mean() < 0.99:
        raise NoAnswer("Chance ends the infection in some of the runs before they have settled.")
    return runs


def _counts_at(evidence: Evidence, model: Compartmental, time: float) -> Any:
    runs = _affordable(evidence, run_cost(model, time))
    return simulate(model, runs, evidence.seed, [time], workers=evidence.workers).isel(time=0)


def _affordable(evidence: Evidence, each: float) -> int:
    if not (runs := affordable(evidence.budget.timed, evidence.budget.long_seconds, each)):
        raise NoAnswer("Not simulated. The runs would take too long.")
    return runs


def moment(moments: Callable[[Model], Any], which: int, model: Model, name: str) -> float:
    return float(moments(model)[which][compartments(model).index(name)])


def seen(runs: Any, of: Callable[[Any], Estimate], evidence: Evidence, name: str) -> Estimate:
    return of(evidence.own(runs)[name])


path_mean, path_sd = (partial(moment, path_moments, which) for which in (0, 1))
settled_mean, settled_sd = (partial(moment, settled_moments, which) for which in (0, 1))
seen_path_mean, seen_path_sd = (partial(seen, _along_the_path, f) for f in (mean_of, sd_of))
seen_settled_mean, seen_settled_sd = (partial(seen, _once_settled, f) for f in (mean_of, sd_of))


def seen_extinction_time(evidence: Evidence) -> Estimate:
    """Each run starts from a draw of the quasi-stationary law, so its time is exponential."""
    model = require_compartmental(evidence.model)
    time, (_, states, law) = exact_time(model), settled_law(model)
    counts, inside = model.start.copy(), relevant(model)
    counts[inside] = np.rint(law @ states)
    brief = min(time, natural_span(model))
    # Each start is a model of its own, which takes some milliseconds to build.
    runs = _affordable(evidence, 5e-3 + run_cost(model.started_at(counts), brief) * time / brief)
    generator, durations = np.random.default_rng(evidence.seed), []
    drawn = np.unique(generator.choice(len(law), runs, p=law / law.sum()), return_counts=True)
    for state, count in zip(*drawn, strict=True):
        counts[inside], own_seed = states[state], int(generator.integers(2**62))
        result = simulate(model.started_at(counts), int(count), own_seed, None, 60 * time, 1)
        durations += result["duration"].to_numpy().tolist()
    return mean_of(durations)
