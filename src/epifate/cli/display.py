"""Progress bars and warnings on standard error."""

import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from epifate import progress
from epifate.cli.shared import tell
from epifate.errors import ApproximationWarning, DataWarning

if TYPE_CHECKING:
    from rich.progress import Progress


@contextmanager
def attended() -> Iterator[None]:
    """Show each warning once as a plain line, and progress if a terminal is watching."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            tell(f"Warning: {message}")

    with warnings.catch_warnings():
        for category in (ApproximationWarning, DataWarning):
            warnings.simplefilter("always", category)
        warnings.showwarning = show  # type: ignore[assignment]
        if sys.stderr.isatty():
            with progress.shown_by(_Bars().task):
                yield
        else:
            yield


class _Bars:
    """The bars are live only while there are tasks, so that results print undisturbed."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._progress: Progress | None = None

    @contextmanager
    def task(self, title: str, total: float | None) -> Iterator[progress.Advance]:
        with self._lock:
            bars = self._progress = self._progress or _started()
            task = bars.add_task(title, total=total)
        try:
            yield lambda amount: bars.advance(task, amount)
        finally:
            with self._lock:
                bars.remove_task(task)
                if not bars.tasks:
                    bars.stop()
                    self._progress = None


def _started() -> "Progress":
    from rich import progress as columns
    from rich.console import Console

    bars = columns.Progress(
        columns.TextColumn("{task.description}", markup=False),
        columns.BarColumn(),
        columns.TaskProgressColumn(),
        columns.TimeElapsedColumn(),
        columns.TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    bars.start()
    return bars
