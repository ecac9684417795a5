"""The rate at which a settled infection ends, by splitting the runs that come near extinction.

Runs carry weights, which sum to 1. After each stride, those that have ended give their weight to
the count of extinctions. The rest are drawn again, so that each factor of rarity holds equally
many, and their weights make up for that. A poor score costs precision, and never the mean.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.models.compartmental.model import Compartmental
from epifate.simulation.engines.choice import resumable_engine
from epifate.simulation.engines.leaping.tables import ACTIVE
from epifate.simulation.running.executors import results_of, thread_count

# Lighter runs are not split further, as their weights would be lost to rounding.
LEAST_WEIGHT = 1e-295
_LEAST_STRIDES = 20


@dataclass(frozen=True, eq=False)
class Splitting:
    """`starts[ensemble, run, compartment]` are the first counts of independent sets of runs.

    `score(counts[run, compartment])` is higher for the runs that are nearer to extinction.
    """

    model: Compartmental
    starts: Floats
    score: Callable[[Floats], Floats]
    stride: float
    strides: int
    seed: int

    def losses(self, workers: int | None = None) -> Floats:
        """`[ensemble, stride]`: the share of the weight whose infection ended in each stride."""
        resumable_engine(self.model).start(1, self.seed).advance(self.stride)
        ensembles, threads = range(len(self.starts)), thread_count(workers)
        return np.array(list(results_of(Splitting._ensemble, self, ensembles, threads)))

    def _ensemble(self, index: int, stop: Ints) -> Floats:
        count, infected = self.starts.shape[1], self.model.is_infected
        process = resumable_engine(self.model).start(count, self.seed, index * count)
        process.state.counts[:, :ACTIVE] = self.starts[index]
        process.state.counts[:, ACTIVE] = self.starts[index] @ infected
        generator, losses = np.random.default_rng([self.seed, index]), np.zeros(self.strides)
        weights = np.full(count, 1 / count)
        for stride in range(self.strides):
            process.advance((stride + 1) * self.stride, stop)
            if stop[0]:
                break
            counts = process.state.counts
            living = np.flatnonzero(counts[:, ACTIVE] > 0)
            losses[stride] = weights[counts[:, ACTIVE] == 0].sum()
            if not living.size:
                losses[stride:] = np.nan
                break
            distances = -self.score(counts[living, :ACTIVE])
            order = np.argsort(distances)
            # Runs that are rarer than extinction itself are not worth splitting.
            least = max(_LEAST_STRIDES * losses[stride // 2 : stride + 1].mean(), LEAST_WEIGHT)
            ranked = distances[order], weights[living[order]]
            picked, weights = _evened(
                *ranked, least, (generator.random() + np.arange(count)) / count
            )
            process.reorder(living[order[picked]])
        return losses


def _evened(
    distances: Floats, weights: Floats, least: float, places: Floats
) -> tuple[Ints, Floats]:
    """Draw runs, nearest first, by their share of all the weight that is at least as near.

    The copies of a run then share its weight on average. Evenly spaced `places` add little noise.
    """
    rarity = np.cumsum(weights)[np.searchsorted(distances, distances, "right") - 1] + least
    claims = np.cumsum(weights / rarity)
    picked = np.minimum(np.searchsorted(claims, places * claims[-1]), weights.size - 1)
    return picked, rarity[picked] / rarity[picked].sum()
