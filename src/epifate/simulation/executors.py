"""Running tasks on threads or on a cluster. Results come back in order, whoever ran them."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from epifate.arrays import Ints
from epifate.laws.spec import at, whole
from epifate.simulation.engine import new_stop_flag

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")

# Takes what all tasks share, one task, and a flag that is raised when the result is not wanted.
Work = Callable[[Shared, Task, Ints], Result]

MOST_WORKERS = 4096
# Tasks under way for each worker: enough that one slow task leaves none idle.
LOOK_AHEAD = 8


def thread_count(workers: int | None) -> int:
    """`workers`, or by default one for each core that this process may use."""
    if workers is not None:
        return at("workers", whole, workers, 1, MOST_WORKERS)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def results_of(
    work: Work[Shared, Task, Result],
    shared: Shared,
    tasks: Iterable[Task],
    threads: int,
    client: Any = None,
) -> Generator[Result, None, None]:
    """The result of each task. Closing the generator stops the work."""
    if client is not None:
        from epifate.simulation.cluster import on_cluster

        yield from on_cluster(work, shared, tasks, client)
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


def in_order(futures: Iterable[Any], window: Callable[[], int]) -> Generator[Any, None, None]:
    """The results of `futures`, which are made only as fast as they are used."""
    waiting: deque[Any] = deque()
    for future in futures:
        waiting.append(future)
        while waiting and (len(waiting) >= window() or waiting[0].done()):
            yield _awaited(waiting.popleft())
    while waiting:
        yield _awaited(waiting.popleft())


def _awaited(future: Any) -> Any:
    # On Windows, a wait without a time limit is deaf to Ctrl-C.
    while not future.done():
        with suppress(TimeoutError):
            return future.result(timeout=0.2)
    return future.result()
