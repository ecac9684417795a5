"""The results of futures in their order, with a bounded number under way."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from typing import Any

Gather = Callable[[list[Any]], Iterable[Any]]

# Tasks under way for each worker: enough that one slow task leaves none idle.
LOOK_AHEAD = 8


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
