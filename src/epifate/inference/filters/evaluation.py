"""One likelihood: the choice of its method, enough particles, and the measure of its error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from epifate.arrays import Ints
from epifate.errors import NoAnswer
from epifate.inference.filters import methods
from epifate.inference.filters.cohort_grid import FINER
from epifate.inference.filters.cohorts import CohortSystem
from epifate.inference.filters.family import Family
from epifate.inference.filters.impossible import ruled_out, unmatched
from epifate.inference.filters.methods import BOTH, KALMAN, LARGE_COUNT, MASTER, PARTICLES
from epifate.inference.filters.particles import Filtered
from epifate.laws.spec import at, whole
from epifate.simulation.running.pool import Pool, seed_of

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
    """The error that is wanted, and the rough seconds for particles and for the master equation."""

    error: float = 0.04
    seconds: float = 10.0
    exact_seconds: float = 2.0


class Evaluation:
    """The likelihood of a family at one set of values."""

    def __init__(
        self, family: Family, values: Sequence[float], seed: int, pool: Pool, aim: Aim
    ) -> None:
        self.family, self.values, self.seed, self.pool, self.aim = family, values, seed, pool, aim
        self.system = family.system(values)
        self.trace = self.system.outline()

    def by(self, method: str | None = None, particles: int | None = None) -> Likelihood:
        model, start = self.family.at(self.values)
        suited = methods.filter_for(self.system, self.trace)
        if start == 0 and (verdict := ruled_out(model, self.family.series)):
            return self._zero(method or suited, 0, *verdict)
        if particles is not None:
            at("particles", whole, particles, 64, 10 * methods.most_particles(self.system))
            return self._by_particles(method or PARTICLES, particles)
        if method is None:
            return self._by_the_best(suited)
        if method in (PARTICLES, BOTH):
            return self._by_particles(method, None)
        found = self.pool.one(lambda stop: methods.run(self.system, method, 1, self.seed, stop))
        if method == MASTER or suited == KALMAN or not found.value > -math.inf:
            return self._result(found, method, 0, self._skew(found))
        better = Evaluation(
            self.family, self.values, self.seed, self.pool, Aim(0.15, 1.0, 0.1)
        ).by()
        if better.impossible:
            return better
        text = (
            f"Counts are small for the linear noise. Against {_WORDS[better.method]}, it is off by"
        )
        return self._result(
            found, KALMAN, 0, {text: math.hypot(better.value - found.value, better.error)}
        )

    def _by_the_best(self, suited: str) -> Likelihood:
        """No approximation is taken where the aim can be met without it."""
        system, trace, aim = self.system, self.trace, self.aim
        if found := self.pool.one(
            lambda stop: methods.exactly(system, trace, aim.exact_seconds, stop)
        ):
            return self._result(found, MASTER, 0, {})
        if suited == KALMAN and trace.skews.sum() ** 0.5 <= 2 * aim.error:
            return self.by(KALMAN)
        each = methods.particle_seconds(system, trace, PARTICLES)
        if suited != PARTICLES and 20 / aim.error**2 * each <= aim.seconds:
            pilot = _averaged(self._passes(PARTICLES, 128, _REPLICATES))
            if (
                pilot.variance < 0.2
                and pilot.variance * 128 * _REPLICATES * each <= 3 * aim.seconds * aim.error**2
            ):
                return self.by(PARTICLES)
        return self.by(suited)

    def _by_particles(self, method: str, particles: int | None) -> Likelihood:
        """The error of handing over is measured by handing over at a third of the count."""
        large = 3 * LARGE_COUNT if method == BOTH else LARGE_COUNT
        found, count = self._enough(method, particles, large)
        gaps = self._skew(found)
        if method == BOTH and found.value > -math.inf:
            sooner = self._enough(method, particles, LARGE_COUNT)[0]
            if (
                found.variance
                > max(sooner.variance, self.aim.error**2) + (sooner.value - found.value) ** 2 / 4
            ):
                found, sooner = sooner, found
            text = "Large counts are taken as normal. By moving that line, the cost is about"
            gaps = {text: abs(sooner.value - found.value)} if sooner.value > -math.inf else gaps
        return self._result(found, method, count, gaps)

    def _passes(
        self, method: str, count: int, passes: int, large: float = LARGE_COUNT
    ) -> list[Filtered]:
        def work(_: None, seed: int, stop: Ints) -> Filtered:
            keys = {"trace": self.trace, "is_even": passes == 1, "large": large}
            return methods.run(self.system, method, count, seed, stop, **keys)  # type: ignore[arg-type]

        seeds = [seed_of(self.seed, count, k) for k in range(passes)]
        return Pool(self.pool.workers).each(work, None, seeds, "Filtering")

    def _enough(self, method: str, particles: int | None, large: float) -> tuple[Filtered, int]:
        """One filter of so many particles, or a few with as many as the aim needs and allows."""
        if particles is not None:
            return self._passes(method, particles, 1, large)[0], particles
        aim, each = self.aim, methods.particle_seconds(self.system, self.trace, method, large)
        most = max(
            min(methods.most_particles(self.system), int(aim.seconds / each / _REPLICATES)), 64
        )
        count = min(max(round(20 / aim.error), 128), most)
        while True:
            found = _averaged(self._passes(method, count, _REPLICATES, large))
            if found.variance <= 1.2 * aim.error**2 or count >= most / 1.5:
                return found, count * _REPLICATES
            count = min(round(count * min(found.variance / aim.error**2 + 0.5, 30)), most)

    def _skew(self, found: Filtered) -> dict[str, float]:
        text = "Large counts are taken as normal. By their skewness, that costs about"
        return {text: found.skew**0.5} if found.skew else {}

    def _result(
        self, found: Filtered, method: str, particles: int, gaps: dict[str, float]
    ) -> Likelihood:
        """`gaps` are the errors of approximations, each after the words that name it."""
        family, system = self.family, self.system
        if not found.value > -math.inf:
            if method == KALMAN or (method == BOTH and found.reach is None):
                raise NoAnswer(
                    "The linear noise cannot be solved for this model: a rate is undefined, or far "
                    'too fast for the time between rows. Try `method="particle-filter"`.'
                )
            return self._zero(
                method, particles, *unmatched(family.model, family.series, found, particles or None)
            )
        if isinstance(system, CohortSystem) and not family.model.generation:
            moved = (
                family.system(self.values, FINER).trace().terms.sum() - system.trace().terms.sum()
            )
            step = f"{system.grid.step:.3g} {family.model.time_unit}" + "s" * (
                system.grid.step != 1
            )
            text = f"Cases are followed in steps of {step}. By halving the step, that costs about"
            gaps = gaps | {text: 4 / 3 * abs(moved)}
        notes = [f"{text} {gap:.2g}." for text, gap in gaps.items()]
        notes += [f"The Monte Carlo error alone is {found.variance**0.5:.2g}."] * bool(
            gaps and particles
        )
        error = math.hypot(found.variance**0.5, *gaps.values())
        return Likelihood(found.value, error, method, particles, notes=tuple(notes))

    def _zero(self, method: str, particles: int, row: int, why: str) -> Likelihood:
        verb = "did not produce" if particles else "cannot produce"
        text = f"The model {verb} {self.family.series.place(row)}: {why}."
        return Likelihood(-math.inf, 0.0, method, particles, text)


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
    if between > len(passes) / 2:
        # One pass outweighs all the others, and a further one might outweigh that.
        variance = max(
            variance, values.clip(np.median(values[values > -math.inf]) - 30).var(ddof=1)
        )
    terms = best.terms + math.log(weights.mean()) / best.terms.size
    return replace(best, terms=terms, variance=float(variance))
