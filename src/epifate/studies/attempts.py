"""Asking a question that may decline, or warn, without stopping the work around it."""

import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from epifate.errors import ApproximationWarning, NoAnswer

T = TypeVar("T")

# Python keeps one set of warning filters for all threads.
_recording = threading.RLock()


@dataclass(frozen=True)
class Attempt(Generic[T]):
    """A `value` with the `caveats` that came with it, or None and the `reason` for that."""

    value: T | None
    reason: str | None = None
    caveats: tuple[str, ...] = ()

    def required(self) -> T:
        """The value, or the refusal again."""
        if self.value is None:
            raise NoAnswer(self.reason)
        return self.value


def attempt(question: Callable[..., T], *arguments: Any) -> Attempt[T]:
    """Call `question`, and keep its `NoAnswer` and its `ApproximationWarning`s as text."""
    with _recording, warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", ApproximationWarning)
        try:
            value = question(*arguments)
        except NoAnswer as refusal:
            return Attempt(None, str(refusal))
    caveats = [str(each.message) for each in raised if each.category is ApproximationWarning]
    for each in raised:
        if each.category is not ApproximationWarning:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    return Attempt(value, caveats=tuple(dict.fromkeys(caveats)))
