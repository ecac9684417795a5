"""Caveats as values: an answer keeps them, and a public call gives them as warnings."""

import sys
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, cast

from epifate.errors import ApproximationWarning, NoAnswer

T = TypeVar("T")

_OWN = ("epifate.", "pydantic.")
# Each thread has its own, so questions asked side by side never see one another's caveats.
_gathered: ContextVar[list[str] | None] = ContextVar("caveats", default=None)


@dataclass(frozen=True)
class Attempt(Generic[T]):
    """A `value` with the `caveats` that came with it, or None and the `reason` for that."""

    value: T | None
    reason: str | None = None
    caveats: tuple[str, ...] = ()

    def required(self) -> T:
        """The value, or the refusal again."""
        if self.reason is not None:
            raise NoAnswer(self.reason)
        return cast(T, self.value)

    def passed_on(self) -> T:
        """`required`, with the caveats given again."""
        for text in self.caveats:
            caveat(text)
        return self.required()


def caveat(text: str | None, category: type[Warning] = ApproximationWarning) -> None:
    """Attach `text`, if any, to the `attempt` under way. Outside one, warn the user's own line."""
    if text and (gathered := _gathered.get()) is not None:
        gathered.append(text)
    elif text:
        frame, level = sys._getframe(), 1
        while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OWN):
            frame, level = frame.f_back, level + 1
        warnings.warn(text, category, stacklevel=level)


def attempt(question: Callable[..., T], *arguments: Any) -> Attempt[T]:
    """What `question` says: its value and caveats, or the reason of its `NoAnswer`."""
    gathered: list[str] = []
    outer = _gathered.set(gathered)
    try:
        return Attempt(question(*arguments), caveats=tuple(dict.fromkeys(gathered)))
    except NoAnswer as refusal:
        return Attempt(None, str(refusal))
    finally:
        _gathered.reset(outer)
