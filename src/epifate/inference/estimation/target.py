"""The likelihood at a place on the unknowns' scales: a quick guide to it, and the real one."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.errors import InputError, NoAnswer
from epifate.inference.estimation.unknowns import Unknown
from epifate.inference.filters import methods
from epifate.inference.filters.cohort_grid import ROUGH
from epifate.inference.filters.family import Family
from epifate.inference.filters.methods import MASTER, PARTICLES
from epifate.simulation.running.pool import Pool, seed_of

# A fit uses the master equation if one likelihood takes no more than this, roughly.
EXACT_SECONDS = 0.03
_TASK_SECONDS = 0.03


class Way(NamedTuple):
    """How the real likelihood is found, and the rough seconds that this takes."""

    method: str
    particles: int
    seconds: float


@dataclass(eq=False)
class Target:
    family: Family
    unknowns: list[Unknown]

    @cached_property
    def box(self) -> Floats:
        """`[low or high, unknown]`."""
        return np.array([(each.line.low, each.line.high) for each in self.unknowns]).T

    @cached_property
    def start(self) -> Floats:
        return np.asarray(np.clip([each.place(each.start) for each in self.unknowns], *self.box))

    def values(self, z: Floats, rounded: bool = True) -> list[float]:
        values = (float(each.value(x)) for each, x in zip(self.unknowns, z.tolist(), strict=True))
        pairs = zip(self.unknowns, values, strict=True)
        return [float(round(x)) if rounded and each.is_whole else x for each, x in pairs]

    def rounded(self, z: Floats) -> Floats:
        """The place of `values`."""
        return np.array([u.place(x) for u, x in zip(self.unknowns, self.values(z), strict=True)])

    def log_prior(self, z: Floats, centre: Floats) -> Floats:
        """For `z[..., unknown]`."""
        parts = (each.log_prior(z[..., k], centre[k]) for k, each in enumerate(self.unknowns))
        return np.asarray(sum(parts))

    def guide(self, z: Floats, rounded: bool = False) -> tuple[float, Floats | None]:
        """The Kalman filter's log likelihood, and its forecast of each count that was observed."""
        try:
            system = self.family.system(self.values(z, rounded), ROUGH, rounded=rounded)
            trace = system.trace()
        except (InputError, NoAnswer):
            return -math.inf, None
        height = float(trace.terms.sum())
        if not height > -math.inf:
            return -math.inf, None
        return height, trace.forecasts[-self.family.series.times.size :]

    def real(self, places: Floats, way: Way, seed: int, pool: Pool, title: str) -> Floats:
        """`[place, log likelihood or its Monte Carlo variance]`. Each place has its own seed."""
        together = max(1, min(int(_TASK_SECONDS / way.seconds), 16))
        tasks = [
            [(self.values(z), seed_of(seed, k)) for k, z in enumerate(places[n : n + together], n)]
            for n in range(0, len(places), together)
        ]
        found = pool.each(_each_real, (self.family, way), tasks, title)
        return np.array([pair for part in found for pair in part]).reshape(-1, 2)


def _each_real(shared: tuple[Family, Way], task: Any, stop: Ints) -> list[tuple[float, float]]:
    return [_real(*shared, values, seed, stop) for values, seed in task if not stop[0]]


def _real(
    family: Family, way: Way, values: list[float], seed: int, stop: Ints
) -> tuple[float, float]:
    try:
        system = family.system(values)
        found = methods.run(
            system, way.method, way.particles, seed, stop, seconds=50 * EXACT_SECONDS
        )
    except InputError:
        return -math.inf, 0.0
    except NoAnswer:
        if way.method != MASTER:
            return -math.inf, 0.0
        return _real(family, way._replace(method=PARTICLES), values, seed, stop)
    return (found.value, found.variance) if found.value > -math.inf else (-math.inf, 0.0)
