"""Long work announces itself here. Nothing is shown unless a caller installs a display."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

Advance = Callable[[float], None]
Display = Callable[[str, float | None], AbstractContextManager[Advance]]

# Shared by all threads, since kernels compile and run on worker threads.
_displays: list[Display] = []


@contextmanager
def shown_by(display: Display) -> Iterator[None]:
    """Send the tasks begun inside this block to `display`."""
    _displays.append(display)
    try:
        yield
    finally:
        _displays.remove(display)


@contextmanager
def task(title: str, total: float | None = None) -> Iterator[Advance]:
    """Announce `total` units of work, and yield the function that counts finished ones."""
    if not _displays:
        yield lambda _: None
        return
    with _displays[-1](title, total) as advance:
        yield advance
