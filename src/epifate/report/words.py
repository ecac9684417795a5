"""Numbers and users' text as people read them."""

import math
import unicodedata
from collections.abc import Sequence
from typing import Any

_DIRECTION_CONTROLS = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069\ufffe\uffff"


def printable(text: str) -> str:
    """`text` with the characters that would steer a terminal or a page spelt out."""
    return "".join(
        character.encode("unicode_escape").decode()
        if character in _DIRECTION_CONTROLS
        or (unicodedata.category(character) in ("Cc", "Cs") and character != "\n")
        else character
        for character in text
    )


def number(value: float, digits: int = 3) -> str:
    """At least `digits` significant digits, with thousands separators and every whole digit."""
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else "infinite" if value > 0 else "-infinite"
    if value and not 1e-4 <= abs(value) < 1e13:
        return f"{value:.{digits}g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value)))) if value else 0
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def rounded(value: float, digits: int = 3) -> str:
    """For a sentence: `digits` significant digits, and millions in words."""
    value = float(f"{value:.{digits}g}")
    for scale, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if scale <= abs(value) < 1000 * scale:
            return f"{number(value / scale, digits)} {word}"
    return number(value, digits)


def percent(share: float, digits: int = 3) -> str:
    """A share that is not quite 1 never reads as 100%."""
    text = number(100 * share, digits)
    if text == "100" and 0.999 < share < 1:
        return "over 99.9%"
    return f"{number(100 * share, 3) if text == '100' else text}%"


def counted(amount: float | str, singular: str, plural: str = "") -> str:
    """`1 day`, `2.5 days`, `3 people`."""
    text = amount if isinstance(amount, str) else number(amount)
    return f"{text} {singular if text == '1' else plural or singular + 's'}"


def joined(parts: Sequence[str]) -> str:
    """`a, b and c`."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def law_in_words(law: Any, unit: str) -> str:
    """`always 5 days`, `5 days on average (gamma, sd 2)`."""
    if law.expectation == math.inf:
        return "endless"
    if law.variance == 0:
        return f"always {counted(law.expectation, unit)}"
    name = getattr(law, "law", "a SciPy law")
    sd = number(math.sqrt(law.variance))
    return f"{counted(law.expectation, unit)} on average ({name}, sd {sd})"
