"""Running tasks on threads or on a cluster. Results come back in order, whoever ran them."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from types import ModuleType
from typing import Any, TypeVar

from epifate.arrays import Ints
from epifate.errors import InputError
from epifate.laws.spec import at, whole
from epifate.simulation.engine import new_stop_flag

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")

# Takes what all tasks share, one task, and a flag that is raised when the result is not wanted.
Work = Callable[[Shared, Task, Ints], Result]
Gather = Callable[[list[Any]], Iterable[Any]]

MOST_WORKERS = 4096
# Tasks under way for each worker: enough that one slow task leaves none idle.
LOOK_AHEAD = 8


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
        from epifate.simulation import cluster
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


def _each_result(futures: list[Any]) -> Iterable[Any]:
    return (future.result() for future in futures)


def in_order(
    futures: Iterable[Any], window: Callable[[], int], gather: Gather = _each_result
) -> Generator[Any, None, None]:
    """The results of `futures`, which are made only as fast as they are used.

    Those that are ready go to `gather` together, which saves a cluster many round trips.
    """
    waiting: deque[Any] = deque()
    for future in futures:
        waiting.append(future)
        while waiting and (len(waiting) >= window() or waiting[0].done()):
            yield from gather(_ready(waiting))
    while waiting:
        yield from gather(_ready(waiting))


def _ready(waiting: deque[Any]) -> list[Any]:
    """Wait for the first future, and take it with the finished ones that follow it."""
    # On Windows, a wait without a time limit is deaf to Ctrl-C.
    while not waiting[0].done():
        with suppress(TimeoutError):
            waiting[0].exception(timeout=0.2)
    ready = [waiting.popleft()]
    while waiting and waiting[0].done():
        ready.append(waiting.popleft())
    return ready
