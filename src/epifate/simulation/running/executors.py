"""Running tasks on threads or on a cluster. Results come back in order, whoever ran them."""

import os
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType
from typing import Any, TypeVar

from epifate.arrays import Ints
from epifate.errors import InputError
from epifate.laws.spec import at, whole
from epifate.simulation.engines.engine import new_stop_flag
from epifate.simulation.running.ordering import LOOK_AHEAD, in_order

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")

# Takes what all tasks share, one task, and a flag that is raised when the result is not wanted.
Work = Callable[[Shared, Task, Ints], Result]

MOST_WORKERS = 4096


def thread_count(workers: int | None, client: Any = None) -> int:
    """`workers`, or the threads of a cluster, or one for each core that this process may use."""
    if client is not None:
        if workers is not None:
            raise InputError("found beside a cluster, which has its own. Give only one", "workers")
        return max(1, cluster().cluster_threads(client))
    if workers is not None:
        return at("workers", whole, workers, 1, MOST_WORKERS)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def task_seconds(threads: int, client: Any) -> float:
    """How long a task should take. One client hands out some hundreds a second to a cluster."""
    return 0.05 if client is None else max(1.0, threads / 100)


def cluster() -> ModuleType:
    """The module that speaks to Dask, which is an optional dependency."""
    try:
        from epifate.simulation.running import cluster
    except ImportError as error:
        raise InputError(
            f"a cluster needs Dask distributed ({error}). Install it with "
            '`pip install "epifate[cluster]"`'
        ) from None
    return cluster


def results_of(
    work: Work[Shared, Task, Result],
    shared: Shared,
    tasks: Iterable[Task],
    threads: int,
    client: Any = None,
) -> Generator[Result, None, None]:
    """The result of each task. Closing the generator stops the work."""
    if client is not None:
        yield from cluster().on_cluster(work, shared, tasks, client)
        return
    stop = new_stop_flag()
    pool = ThreadPoolExecutor(threads, "epifate")
    try:
        yield from in_order(
            (pool.submit(work, shared, task, stop) for task in tasks), lambda: LOOK_AHEAD * threads
        )
    finally:
        stop[0] = 1
        pool.shutdown(cancel_futures=True)
