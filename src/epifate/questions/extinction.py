"""The mean time to extinction, by each of its three methods."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy import special

from epifate.arrays import Floats
from epifate.caveats import attempt, caveat
from epifate.errors import InputError, NoAnswer, quoted
from epifate.models.compartmental.flow import flow_of
from epifate.models.compartmental.linear import disease_free, linearised
from epifate.models.compartmental.model import Compartmental
from epifate.models.model import Model
from epifate.questions.estimates import CONFIDENCE, Estimate
from epifate.questions.evidence import Evidence
from epifate.questions.horizon import run_cost
from epifate.simulation.running.experiment import checked_seed
from epifate.simulation.splitting import Splitting
from epifate.theory.compartmental.equilibria import Equilibrium, equilibrium
from epifate.theory.compartmental.persistence import (
    able_to_stay,
    exact_time,
    exact_time_is_quick,
    gaussian_time,
)
from epifate.theory.doubt import over_doubt

METHODS = ("exact", "gaussian", "simulated")
# The rough CPU seconds of the simulated method, when it is asked for by name.
SECONDS = 70.0
# A first try with a tenth of the work stands if its interval is within this factor.
_PRECISE, _ROUGH = 1.05, 2.0
# Half the square of the mean number infected, in standard deviations: here 10 of them.
_ENDLESS_DEPTH = 50
# The error comes from the blocks of time in some independent ensembles of runs.
_ENSEMBLES, _BLOCKS, _FEWEST_RUNS = 2, 6, 30
# What one run costs in a stride, beside its events, and what the stride itself does.
_STRIDE_SECONDS, _OVERHEAD = 6e-7, 2e-4


@over_doubt(slow=True)
def extinction_time(
    model: Model,
    method: Literal["exact", "gaussian", "simulated"] = "exact",
    seed: int | None = None,
    workers: int | None = None,
) -> float:
    """The mean time until nobody is infected, from the quasi-stationary law. It is exponential.

    `"exact"` is one over the decay rate of the master equation among the states with infection.
    It widens its box of states until the answer stands, and declines past a limit on their number.

    `"simulated"` splits the exact runs that come near extinction, so it reaches times far longer
    than any run. It takes up to about a minute of one core, and warns if its 95% interval is wider
    than a factor of 2 each way. The report gives that interval.

    `"gaussian"` is `1/(removal rate × q1)`, with `q1 = φ((1 - μ)/σ) / (σ Φ((μ - 1/2)/σ))` from the
    endemic mean and sd of the one infected compartment. It gives the trend with size, and can be
    wrong by orders of magnitude, since extinction happens far out in the tail.
    """
    if method not in METHODS:
        raise InputError(
            f'found {quoted(method)}, wanted "exact", "simulated" or "gaussian"', "method"
        )
    if method != "simulated":
        return exact_time(model) if method == "exact" else gaussian_time(model)
    found = by_splitting(model, checked_seed(seed), workers, SECONDS)
    if found.high > _ROUGH * found.value:
        caveat(f"This is rough: its 95% interval runs from {found.low:.3g} to {found.high:.3g}.")
    return found.value


def is_worth_splitting(model: Model) -> bool:
    """Whether the exact time is out of a report's reach, and short enough to mean something."""
    lasting = attempt(able_to_stay, model).value
    if lasting is None or (found := attempt(equilibrium, lasting).value) is None:
        return False
    is_hard = found.wanders or not exact_time_is_quick(model)
    return is_hard and _paces(lasting, found)[2] < _ENDLESS_DEPTH


def seen_by_splitting(evidence: Evidence) -> Estimate:
    return by_splitting(
        evidence.model, evidence.seed, evidence.workers, evidence.budget.split_seconds
    )


def by_splitting(model: Model, seed: int, workers: int | None, seconds: float) -> Estimate:
    """The work follows from the model and `seconds`, so a seed gives one answer on any machine."""
    model = able_to_stay(model)
    found = attempt(equilibrium, model).value
    if found is None and linearised(model).grows_from(
        np.ones(len(model.infected_labels), np.int64)
    ):
        equilibrium(model)
    if found and found.wanders:
        caveat(
            "The size of the population drifts by chance, and this is for about its present size."
        )
    first = attempt(_estimate, model, found, seed, workers, seconds / 10).value
    if first and first.high < _PRECISE * first.value:
        return first
    return _estimate(model, found, seed ^ 1, workers, seconds * (0.9 if first else 1))


def _estimate(
    model: Compartmental, found: Equilibrium | None, seed: int, workers: int | None, seconds: float
) -> Estimate:
    warming, stride, depth = _paces(model, found)
    centre = _on_the_lattice(model, (found.state if found else disease_free(model))[None])[0]
    each = run_cost(model.started_at(centre), stride) - 2e-6 + _STRIDE_SECONDS
    # Runs are added until each factor of rarity has plenty. What time is left makes them longer.
    least = math.ceil(4 * warming / stride)
    most = seconds / each / least / _ENSEMBLES
    runs = round(min(max(most / 3, min(most, 60)), 600 + 60 * depth))
    if runs < _FEWEST_RUNS or least > 100_000:
        raise NoAnswer(
            "Runs of the settled infection are too slow to split in the time allowed, at this "
            'size. `method="gaussian"` gives the trend.'
        )
    strides = max(least, min(int(seconds / (each * runs + _OVERHEAD) / _ENSEMBLES), 20 * least))
    starts, score = np.tile(centre, (_ENSEMBLES * runs, 1)), _fewest_infected(model)
    if found and found.stable:
        starts, score = _settled_counts(model, found, len(starts), seed), _nearness(model, found)
    splitting = Splitting(model, starts.reshape(_ENSEMBLES, runs, -1), score, stride, strides, seed)
    losses = splitting.losses(workers)[:, max(least // 4, strides // 12) :]
    if np.isnan(losses).any():
        raise NoAnswer("Infection ends too soon to settle. `simulate` gives its durations.")
    blocks = np.ravel([part.mean(axis=1) for part in np.array_split(losses, _BLOCKS, axis=1)])
    if (blocks > 0).mean() < 0.5 or blocks.mean() < 1e-290:
        raise NoAnswer(
            "Extinction is too rare for the split runs to reach it, or takes past 1e290 time "
            'units. `method="gaussian"` gives the trend.'
        )
    error = (blocks / blocks.mean()).std(ddof=1) / math.sqrt(blocks.size)
    ratio = math.exp(special.stdtrit(blocks.size - 1, (1 + CONFIDENCE) / 2) * error)
    time = -float(stride) / math.log1p(-losses.mean())
    return Estimate(time, time / ratio, time * ratio, _ENSEMBLES * runs)


def _paces(model: Compartmental, found: Equilibrium | None) -> tuple[float, float, float]:
    """The time in which the weights settle, that between splits, and the rough log rarity."""
    if found is None:
        memory = -1 / min(np.linalg.eigvals(linearised(model).generator).real.max(), -1e-300)
        # At the threshold, the number of people sets the pace.
        memory = min(memory, math.sqrt(model.people) / linearised(model).rates.max())
        return 6 * memory, memory / 20, 0.0
    cycle = found.period if found.period > 0 else math.inf
    if not found.stable:
        memory = min(cycle, 1 / max(np.abs(found.eigenvalues).min(), 1e-300))
        return 10 * memory, memory / 10, 0.0
    hosts, memory = model.is_infected & model.is_host, found.damping_time
    mean, variance = found.state[hosts].sum(), found.covariance[np.ix_(hosts, hosts)].sum()
    depth = min(mean**2 / max(2 * variance, 1e-300), 1_000)
    # The way down to extinction takes as long as the way up from one case, which waves cut short.
    warming = memory * (1.2 if found.period < memory else 2 + 1.5 * math.log1p(mean))
    # A few cases can all end within some generations, and no stride may lose every run.
    removals = flow_of(model).rates(found.state) @ (model.changes[:, hosts].sum(axis=1) < 0)
    brief = max(mean, 3) * mean / max(removals, 1e-300) / 2
    return warming, min(cycle / 8, memory / max(20, depth / 4), brief), depth


def _on_the_lattice(model: Compartmental, targets: Floats) -> Floats:
    """`[run, compartment]`: counts near these that whole events lead to, with someone infected."""
    changes, targets = model.changes.astype(float), targets.copy()
    first = np.flatnonzero(model.is_infected & model.is_host)[-1]
    targets[:, first] = np.maximum(targets[:, first], 1)
    weights = np.where(model.is_infected, 100.0, 1.0)
    events = np.linalg.lstsq((changes * weights).T, ((targets - model.start) * weights).T)[0].T
    counts = model.start + np.rint(events) @ changes
    counts = np.where(flow_of(model).slopes(targets[0] + 1).any(axis=0), counts, counts.clip(0))
    possible = (counts >= 0).all(axis=1) & (counts @ model.is_infected > 0)
    fallback = (
        counts[possible.argmax()]
        if possible.any()
        else np.maximum(model.start, np.eye(len(weights))[first] * (not model.seeds))
    )
    return np.asarray(np.where(possible[:, None], counts, fallback))


def _settled_counts(model: Compartmental, found: Equilibrium, runs: int, seed: int) -> Floats:
    covariance = np.nan_to_num(found.covariance)
    draws = np.random.default_rng(seed).multivariate_normal(found.state, covariance, runs, "ignore")
    return _on_the_lattice(model, np.vstack([found.state, draws]))[1:]


def _fewest_infected(model: Compartmental) -> Callable[[Floats], Floats]:
    return lambda counts: -(counts @ model.is_infected)


def _nearness(model: Compartmental, found: Equilibrium) -> Callable[[Floats], Floats]:
    """How low the infected are headed, by the flow about the equilibrium without its damping.

    It looks a whole wave ahead, since a high peak is what leads to a deep trough. Counts are
    measured by the root of their Poisson deviance, in which the orbits of waves are nearly round.
    """
    from scipy.linalg import expm

    mean, used = found.state.clip(1e-9), ~np.isnan(found.mean) & (found.state > 1e-9)

    def gaps(counts: Floats) -> Floats:
        x, centre = np.maximum(counts[..., used], 0.3), mean[used]
        deviance = np.maximum(x - centre - centre * np.log(x / centre), 0)
        return np.asarray(np.sign(x - centre) * np.sqrt(2 * centre * deviance))

    weights = (model.is_infected / mean)[used]
    pull = flow_of(model).jacobian(found.state)[np.ix_(used, used)]
    pull = pull + np.eye(len(pull)) / found.damping_time
    times = [found.damping_time / 4]
    if _has_waves(found):
        times = (found.period * np.arange(1, 33) / 32).tolist()
    ahead = np.array([weights @ expm(pull * time) for time in times])
    return lambda counts: -(gaps(counts) @ ahead.T).min(axis=1)


def _has_waves(found: Equilibrium) -> bool:
    return found.period < 3 * found.damping_time
