"""Tasks of any kind on threads or on a cluster, each with a seed of its own."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from epifate import progress
from epifate.arrays import Ints
from epifate.simulation.running.executors import results_of, thread_count

T = TypeVar("T")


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


def seed_of(seed: int, *place: int) -> int:
    return int(np.random.SeedSequence([seed, *place]).generate_state(1, np.uint64)[0] >> 2)
