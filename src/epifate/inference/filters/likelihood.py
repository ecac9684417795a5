"""The log likelihood of a model's data, with its method and its error."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from epifate import progress
from epifate.arrays import Ints
from epifate.caveats import caveat
from epifate.errors import DataWarning, InputError, NoAnswer, require_among
from epifate.inference.filters import methods
from epifate.inference.filters.cohorts import CohortSystem
from epifate.inference.filters.family import FINER, Family
from epifate.inference.filters.impossible import ruled_out, unmatched
from epifate.inference.filters.methods import BOTH, KALMAN, MASTER, METHODS, PARTICLES
from epifate.inference.filters.particles import Filtered
from epifate.inference.filters.series import Series
from epifate.inference.filters.system import System, Trace
from epifate.laws.spec import at, whole
from epifate.models.model import Model, require_model
from epifate.simulation.running.executors import results_of, thread_count
from epifate.simulation.running.experiment import checked_seed

T = TypeVar("T")

_CASES_OF_DOUBT = 64
_REPLICATES = 4
_WORDS = {
    MASTER: "the master equation",
    PARTICLES: "a particle filter",
    KALMAN: "a Kalman filter on the linear noise",
    BOTH: "a particle filter that hands over to the linear noise at large counts",
}


@dataclass(frozen=True, repr=False)
class Likelihood:
    """`error` is the Monte Carlo standard error, with that of any approximation that `notes` name.

    Where `value` is `-inf`, `impossible` names the first row that the model cannot produce.
    """

    value: float
    error: float
    method: str
    particles: int = 0
    impossible: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def how(self) -> str:
        return _WORDS[self.method] + f", with {self.particles:,} particles" * bool(self.particles)

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        value = f"{self.value:.3f} ± {self.error:.2g}" if self.error else f"{self.value:.11g}"
        lines = f"log likelihood {value}, by {self.how}", self.impossible, *self.notes
        return "\n".join(filter(None, lines))


class Aim(NamedTuple):
    """The standard error that is wanted, and the rough seconds for particles or the master equation."""

    error: float = 0.04
    seconds: float = 10.0
    exact_seconds: float = 2.0


@dataclass(frozen=True)
class Pool:
    """Threads, or a Dask client. Results do not depend on which."""

    workers: int | None = None
    client: Any = None

    def each(
        self, work: Callable[[Any, Any, Ints], T], shared: Any, tasks: Sequence[Any], title: str
    ) -> list[T]:
        found, threads = [], thread_count(self.workers, self.client)
        with (
            progress.task(title, len(tasks)) as advance,
            closing(results_of(work, shared, tasks, threads, self.client)) as results,
        ):
            for result in results:
                found.append(result)
                advance(1)
        return found

    def one(self, work: Callable[[Ints], T]) -> T:
        """On a thread of this machine, so that the main one can hear Ctrl-C."""
        (found,) = results_of(lambda _, __, stop: work(stop), None, [None], threads=1)
        return found


def log_likelihood(
    model: Model,
    data: Any = None,
    method: str | None = None,
    particles: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
) -> Likelihood:
    """The log of the chance of `data`, with every constant, under the model and its `reports`.

    `data` is a file or a DataFrame with a time or date column and a column for each report, and is
    by default the scenario's `[observed]`. `method` is by default the master equation where states
    are few, a particle filter where counts are small, and a Kalman filter where they are large.
    Without `particles`, there are enough for an error of about 0.04.
    """
    if method is not None:
        require_among(method, METHODS, "method")
    if particles is not None:
        particles = at("particles", whole, particles, 64, 10**8)
        if method in (MASTER, KALMAN):
            raise InputError(f"found beside the method {method!r}, which has none", "particles")
    series, seed = Series.of(require_model(model), data), checked_seed(seed)
    if model.uncertain is None:
        found = evaluated(Family(model, series), (), method, particles, seed, Pool(workers), Aim())
    else:
        cases = map(model.at_case, model.uncertain.spread(_CASES_OF_DOUBT))
        aim, pool = Aim(0.2, 0.3, 0.05), Pool(workers)
        found = _over_doubt(
            evaluated(Family(case, series), (), method, particles, seed_of(seed, k), pool, aim)
            for k, case in enumerate(cases)
        )
    caveat(found.impossible, DataWarning)
    if found.error > 0.5:
        caveat(f"This log likelihood is rough: its error is about {found.error:.2g}.")
    return replace(found, notes=(*found.notes, *series.notes))


def seed_of(seed: int, *place: int) -> int:
    return int(np.random.SeedSequence([seed, *place]).generate_state(1, np.uint64)[0] >> 2)


def evaluated(
    family: Family,
    values: Sequence[float],
    method: str | None,
    particles: int | None,
    seed: int,
    pool: Pool,
    aim: Aim,
) -> Likelihood:
    """The likelihood at one set of values."""
    (model, start), system = family.at(values), family.system(values)
    trace, found = system.trace(), None
    chosen = method or methods.filter_for(system, trace)
    chosen = PARTICLES if particles and chosen == KALMAN else chosen
    if start == 0 and (verdict := ruled_out(model, family.series)):
        return _zero(family.series, chosen, 0, *verdict)
    if method is None and particles is None:
        found = pool.one(lambda stop: methods.exactly(system, trace, aim.exact_seconds, stop))
        chosen = chosen if found is None else MASTER
    count, variance = 0, 0.0
    if chosen in (MASTER, KALMAN):
        found = found or pool.one(lambda stop: methods.run(system, chosen, 1, seed, stop))
    else:
        found, count = _by_particles(system, trace, chosen, particles, seed, pool, aim)
        variance = found.variance
    if not found.value > -math.inf:
        if chosen == KALMAN or (chosen == BOTH and found.reach is None):
            raise NoAnswer(
                "The linear noise cannot be solved for this model: a rate is undefined, or far "
                'too fast for the time between rows. Try `method="particle-filter"`.'
            )
        return _zero(
            family.series, chosen, count, *unmatched(model, family.series, found, count or None)
        )
    gaps = _approximations(family, values, system, trace, found.skew)
    is_small = not (system.is_smooth and (trace.sizes >= methods.LARGE_COUNT).all())
    if chosen == KALMAN and is_small:
        better = evaluated(family, values, None, None, seed, pool, Aim(0.15, 1.0, 0.1))
        if better.impossible and not better.particles:
            return better
        text = (
            f"Counts are small for the linear noise. Against {_WORDS[better.method]}, it is off by"
        )
        gaps = {text: math.hypot(better.value - found.value, better.error)}
    notes = [f"{text} {gap:.2g}." for text, gap in gaps.items()]
    notes += [f"The Monte Carlo error alone is {variance**0.5:.2g}."] * bool(gaps and variance)
    error = math.hypot(variance**0.5, *gaps.values())
    result = Likelihood(found.value, error, chosen, count, notes=tuple(notes))
    is_skewed = method is None and particles is None and 2 * aim.error < found.skew**0.5 < 2
    if is_skewed and 2e4 * methods.particle_seconds(system, trace, PARTICLES) < aim.seconds:
        exact = evaluated(family, values, PARTICLES, None, seed, pool, aim)
        return exact if exact.error < error and not exact.impossible else result
    return result


def _approximations(
    family: Family, values: Sequence[float], system: System, trace: Trace, skew: float
) -> dict[str, float]:
    """The error from each, after the words that name it."""
    gaps = {}
    if skew:
        gaps["Large counts are taken as normal. By their skewness, that costs about"] = skew**0.5
    if isinstance(system, CohortSystem) and not family.model.generation:
        gap = 4 / 3 * abs(family.system(values, FINER).trace().terms.sum() - trace.terms.sum())
        step = f"{system.grid.step:.3g} {family.model.time_unit}s"
        gaps[f"Cases are followed in steps of {step}. By halving the step, that costs about"] = gap
    return gaps


def _zero(series: Series, method: str, particles: int, row: int, why: str) -> Likelihood:
    verb = "did not produce" if particles else "cannot produce"
    text = f"The model {verb} {series.place(row)}: {why}."
    return Likelihood(-math.inf, 0.0, method, particles, text)


def _by_particles(
    system: System,
    trace: Trace,
    method: str,
    particles: int | None,
    seed: int,
    pool: Pool,
    aim: Aim,
) -> tuple[Filtered, int]:
    """One filter of so many particles, or a few with as many as the aim needs and allows."""

    def work(count: int, own_seed: int, stop: Ints) -> Filtered:
        return methods.run(system, method, count, own_seed, stop, trace=trace)

    most = methods.most_particles(system)
    if particles is not None:
        at("particles", whole, particles, 64, max(10 * most, 64))
        return pool.one(lambda stop: work(particles, seed, stop)), particles
    affordable = aim.seconds / methods.particle_seconds(system, trace, method) / _REPLICATES
    most, local = max(min(most, int(affordable)), 64), Pool(pool.workers)
    count = min(max(round(20 / aim.error), 128), most)
    while True:
        seeds = [seed_of(seed, count, k) for k in range(_REPLICATES)]
        found = _averaged(local.each(work, count, seeds, "Filtering"))
        if found.variance <= aim.error**2 or count >= most / 1.5:
            return found, count * _REPLICATES
        count = min(round(count * min(1.3 * found.variance / aim.error**2 + 0.5, 30)), most)


def _averaged(passes: list[Filtered]) -> Filtered:
    """Each is unbiased for the likelihood itself, and not for its logarithm."""
    values = np.array([each.value for each in passes])
    if values.max() == -math.inf:
        return replace(max(passes, key=lambda each: int(each.terms.argmin())), variance=math.inf)
    best, weights = passes[values.argmax()], np.exp(values - values.max())
    within = np.mean([each.variance for each in passes if each.value > -math.inf])
    # Families that have merged hide their variance, but then the passes disagree.
    between = weights.var(ddof=1) / weights.mean() ** 2
    variance = (within if between < 4 * within else between) / len(passes)
    terms = best.terms + math.log(weights.mean()) / best.terms.size
    return replace(best, terms=terms, variance=float(variance))


def _over_doubt(cases: Iterable[Likelihood]) -> Likelihood:
    found = list(cases)
    best = max(found, key=float)
    if best.impossible:
        return best
    weights = np.exp([each.value - best.value for each in found])
    shares, errors = weights / weights.sum(), [each.error for each in found]
    # The cases are even, so the mean is far surer than that of random ones unless a few rule it.
    unevenness = np.diff(shares, 2) @ np.diff(shares, 2) / 6 if len(found) >= _CASES_OF_DOUBT else 0
    note = f"The likelihood is averaged over {len(found)} values of `[uncertain]`."
    error = math.sqrt(unevenness + ((shares * errors) ** 2).sum())
    return replace(best, value=best.value + math.log(weights.mean()), error=error, notes=(note,))
