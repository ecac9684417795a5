"""Answers about noise and persistence, each beside what exact runs make of it."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from epifate.arrays import Floats
from epifate.errors import InputError, NoAnswer
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.traits import relevant
from epifate.simulation.ensemble import simulate
from epifate.studies.estimates import Estimate, mean_of
from epifate.studies.horizon import affordable_runs, natural_span, run_cost
from epifate.theory.compartmental.equilibria import equilibrium
from epifate.theory.compartmental.noise import curved_counts, mean_path, noise_path
from epifate.theory.compartmental.persistence import extinction_time, settled_law

Check = tuple[str, float, Estimate]

RUNS = 400
SECONDS = 3.0
# With less noise than this in the counts that rates are curved in, the error of the limit of
# large counts is below that of the runs.
MOST_RELATIVE_NOISE = 0.05
# The counts that one check compares, and the compartments whose noise is followed in seconds.
MOST_COMPARTMENTS = 6
MOST_FOLLOWED = 15


def compartmental_checks(model: Compartmental, seed: int, workers: int | None) -> list[Check]:
    """A name, the theory and the estimate, for each answer that runs can test in seconds."""
    checks: list[Check] = []
    for source in (_along_the_path, _about_the_equilibrium):
        for scaled, where in _ever_larger(model):
            with suppress(NoAnswer):
                if found := list(source(scaled, seed, workers)):
                    checks += [(name + where, theory, seen) for name, theory, seen in found]
                    break
    with suppress(NoAnswer):
        checks += _until_extinction(model, seed, workers)
    return checks


def _ever_larger(model: Compartmental) -> Iterator[tuple[Compartmental, str]]:
    """Where its own counts are too small for the limit, the model is checked at a larger size."""
    yield model, ""
    for size in (10 * model.people, 100 * model.people) if model.size else ():
        with suppress(InputError):
            yield model.at_size(size), f", at {model.size} = {size:,}"


def _along_the_path(model: Compartmental, seed: int, workers: int | None) -> Iterator[Check]:
    """From a few cases the limit does not hold, so runs then start where it has many."""
    if len(model.labels) > MOST_FOLLOWED:
        return
    span, origin = natural_span(model), ""
    if model.infected and curved_counts(model).any() and not model.depends_on_time:
        path = mean_path(model, np.linspace(0, span, 401))
        infected = path[:, model.is_infected].sum(axis=1)
        if (start := (infected >= infected.max() / 4).argmax()) > 0:
            model = model.started_at(path[start])
            origin = f" from {model.introduced:,} infected"
    times = np.geomspace(span / 100, span, 25)
    mean, covariance, poor_from, _ = noise_path(model, times, 1e-7)
    variances = covariance.diagonal(axis1=1, axis2=2)
    noisy = (variances > (MOST_RELATIVE_NOISE * mean) ** 2)[:, curved_counts(model)].any(axis=1)
    noisy |= times >= poor_from
    if (last := (noisy.argmax() if noisy.any() else times.size) - 1) >= 0:
        name = f"linear_noise at time {times[last]:.3g}{origin}"
        yield from _moments(model, name, times[last], mean[last], variances[last], seed, workers)


def _about_the_equilibrium(model: Compartmental, seed: int, workers: int | None) -> Iterator[Check]:
    found = equilibrium(model)
    variances = found.covariance.diagonal()
    noisy = (variances > (MOST_RELATIVE_NOISE * found.state) ** 2)[curved_counts(model)].any()
    if found.stable and not noisy:
        settled, time = model.started_at(found.state), 4 * found.damping_time
        yield from _moments(settled, "endemic", time, found.mean, variances, seed, workers)


def _moments(
    model: Compartmental,
    name: str,
    time: float,
    mean: Floats,
    variances: Floats,
    seed: int,
    workers: int | None,
) -> Iterator[Check]:
    # The intervals are Student's, which needs counts that are near normal, and enough runs.
    normal = np.flatnonzero((variances >= 4) & (variances < mean**2))[:MOST_COMPARTMENTS]
    if not normal.size or 30 * run_cost(model, time) > 2 * SECONDS:
        return
    runs = max(affordable_runs(model, time, SECONDS, RUNS), 30)
    result = simulate(model, runs=runs, seed=seed, times=[time], workers=workers)
    for i in normal:
        counts = result[model.labels[i]].to_numpy()[:, 0]
        yield f"{name}: mean of {model.labels[i]}", float(mean[i]), mean_of(counts)
        if runs == RUNS and 9 * variances[i] < mean[i] ** 2:
            squares = (counts - counts.mean()) ** 2 * runs / (runs - 1)
            yield f"{name}: variance of {model.labels[i]}", float(variances[i]), mean_of(squares)


def _until_extinction(model: Compartmental, seed: int, workers: int | None) -> Iterator[Check]:
    """Each run starts from a draw of the quasi-stationary law, so its time is exponential."""
    time = extinction_time(model)
    _, states, law = settled_law(model)
    counts, inside = model.start.copy(), relevant(model)
    counts[inside] = np.rint(law @ states)
    brief = min(time, natural_span(model))
    if RUNS * run_cost(model.started_at(counts), brief) * time / brief > SECONDS:
        return
    generator, durations = np.random.default_rng(seed), []
    drawn = np.unique(generator.choice(len(law), RUNS, p=law / law.sum()), return_counts=True)
    for state, runs in zip(*drawn, strict=True):
        counts[inside], own_seed = states[state], int(generator.integers(2**62))
        result = simulate(model.started_at(counts), int(runs), own_seed, until=60 * time, workers=1)
        durations += result["duration"].to_numpy().tolist()
    yield "extinction_time", time, mean_of(durations)
