"""The two ways in which a call declines, and the two ways in which it warns."""

import difflib
import numbers
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

Place = tuple[str | int, ...]


class InputError(ValueError):
    """Bad input. The message names the place, what was found and what is wanted."""

    def __init__(self, problem: str, place: Place | str = (), source: str | None = None) -> None:
        super().__init__(problem, place, source)
        self.problem = problem
        self.place: Place = (place,) if isinstance(place, str) else place
        self.source = source

    def __str__(self) -> str:
        path = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.place)
        return ": ".join(filter(None, [self.source, path.removeprefix("."), self.problem]))

    def under(self, *keys: str | int) -> "InputError":
        """The same error, seen from the table that holds `keys`."""
        return InputError(self.problem, (*keys, *self.place), self.source)

    def in_file(self, source: object) -> "InputError":
        """The same error, blamed on the file `source` unless it names one already."""
        return InputError(self.problem, self.place, self.source or str(source))


class NoAnswer(Exception):
    """The question has no trustworthy answer for this model. The message says why."""


class ApproximationWarning(UserWarning):
    """An answer comes from a limit that is poor for the model at hand."""


class DataWarning(UserWarning):
    """Something in the user's data deserves a look, or was adjusted."""


@contextmanager
def blaming(*keys: str | int, file: object = None) -> Iterator[None]:
    """Place what the block refuses under `keys`, and in `file` unless it names one already."""
    try:
        yield
    except InputError as error:
        raise (error if file is None else error.in_file(file)).under(*keys) from None


def quoted(value: object, longest: int = 60) -> str:
    """`value` as a message shows it: short, and with control characters escaped."""
    text = str(value) if isinstance(value, numbers.Real) else repr(value)
    return text if len(text) <= longest else text[: longest - 3] + "..."


def require_among(name: object, known: Collection[str], kind: str) -> None:
    """Refuse an argument called `kind` that names none of the `known` ones."""
    if name not in known:
        raise InputError(f"unknown {kind} {quoted(name)}. {suggestion(name, known)}", kind)


def suggestion(unknown: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them when none is near."""
    names = list(known)
    by_case = {name.casefold(): name for name in names}
    near = difflib.get_close_matches(str(unknown)[:100].casefold(), by_case, n=1, cutoff=0.5)
    if near:
        return f"Did you mean {quoted(by_case[near[0]])}?"
    listed = ", ".join(quoted(name) for name in names[:20]) or "none"
    return f"Known: {listed}{', ...' if len(names) > 20 else ''}."
