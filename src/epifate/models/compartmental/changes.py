"""What an event does, as in `S -> I`, `-> S`, `2 P -> D` or `I -> I + E`."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from epifate.arrays import Bools
from epifate.errors import InputError, quoted, suggestion
from epifate.models.compartmental.parser import INDEXED, LONGEST_TEXT
from epifate.models.observation import terms_of

LARGEST_CHANGE = 1_000_000

_TERM = re.compile(rf"(?:([0-9]{{1,9}})\s*(?:\*\s*)?)?({INDEXED})")


def parse_change(text: str) -> tuple[Counter[str], Counter[str]]:
    """What the event takes, and what it gives."""
    sides = [side.strip() for side in re.split("->|→", text)]
    if len(text) > LONGEST_TEXT or len(sides) != 2:
        raise _malformed(text)
    taken, given = (_side(side, text) for side in sides)
    if not taken and not given:
        raise _malformed(text)
    return taken, given


def same_change(text: str, written: Sequence[str]) -> Bools:
    """Which of the `written` changes are `text`, or else have the same net effect as it."""
    if "->" in text or "→" in text:
        wanted, changes = parse_change(text), list(map(parse_change, written))
        for key in (lambda sides: sides, lambda sides: (sides[0] - sides[1], sides[1] - sides[0])):
            if (found := np.array([key(each) == key(wanted) for each in changes])).any():
                return found
    raise InputError(f"no transition is {quoted(text)}. {suggestion(text, written)}")


def _side(side: str, text: str) -> Counter[str]:
    counts: Counter[str] = Counter()
    for term in [] if side in ("", "0", "∅") else terms_of(side):
        if not (found := _TERM.fullmatch(term.strip())):
            raise _malformed(text)
        counts[found[2]] += int(found[1] or 1)
        if not 0 < counts[found[2]] <= LARGEST_CHANGE:
            raise InputError(
                f"found {counts[found[2]]:,} of {quoted(found[2])}, wanted 1 to {LARGEST_CHANGE:,}"
            )
    return counts


def _malformed(text: str) -> InputError:
    return InputError(
        f'found {quoted(text)}, wanted a change such as "S -> I", "-> S", "I ->" or "2 P -> P + D"'
    )
