"""The labels under which agencies publish the sizes of households."""

import math
import re
from typing import NamedTuple

from epifate.tables.cells import as_cell, as_text, folded
from epifate.tables.numbers import parsed

_WORDS = [
    "zero",
    "one",
    "two",
    "three",
    "four",
    "five",
    "six",
    "seven",
    "eight",
    "nine",
    "ten",
    "eleven",
    "twelve",
]
_ALONE = re.compile(r"\b(single|lone)[ -]person\b|\b(living|lives) alone\b|\beinpersonen")
# Footnote marks, remarks in brackets, shares of a sample, and what a statistic is called.
_ASIDES = re.compile(r"(?<=.)(\([^)]*\)|\[[^]]*\])|\s\d\)$|\d+ ?% (sample )?data|; measures:.*")
_NUMBER = r"(?<![a-z\d.,])(\d{1,3})(?![\d%]|[.,]\d)"
_RANGE = re.compile(rf"{_NUMBER} ?(?:-|–|to|or|and|bis|à|a) ?{_NUMBER}")
_OPEN = re.compile(
    r"\+|≥|>=|以上|\b(more|over|above|plus|greater|larger|least|mehr|meer|más|mas|mais|più|piu|fler|"
    r"flere|więcej)\b"
)
_BEYOND = re.compile(r"(>|\b(more than|over|above|mehr als|plus de|más de)) ?\d")
_SUMMARY = re.compile(
    r"\b(totals?|totale|totalt|totaal|all|sum|average|mean|median|insgesamt|gesamt|ensemble|"
    r"durchschnitt\w*|number of (persons|people)|margin of error|moe)\b"
)
_PEOPLE = re.compile(r"\d\W*(or\W+more\W*)?(person|people|member|resident)")


class SizeClass(NamedTuple):
    """The sizes from `least` to `most`, which is `inf` for an open class such as 5+."""

    least: int
    most: float

    def holds(self, other: "SizeClass") -> bool:
        return self != other and self.least <= other.least and other.most <= self.most


def size_class(label: object) -> SizeClass | None:
    """What a label such as "3", "One person" or "7-or-more-person household" stands for."""
    number = parsed(as_cell(label), ".")
    whole = folded(label if number is None else as_text(number))[:300]
    text = _ASIDES.sub(" ", whole.rsplit("!!", 1)[-1]).strip()
    if "margin of error" in whole or (is_summary(text) and not _PEOPLE.search(text)):
        return None
    text = _ALONE.sub("1 person", re.sub(r"^ge(?=\d)", "≥", text))
    if not re.search(r"\d", text):
        text = re.sub(
            r"[a-z]+", lambda w: str(_WORDS.index(w[0])) if w[0] in _WORDS else w[0], text
        )
    sizes = [int(each) for each in re.findall(_NUMBER, text)]
    if len(sizes) == 2 and _RANGE.search(text) and sizes[0] < sizes[1]:
        return SizeClass(*sizes)
    if len(sizes) != 1 or text.startswith(("-", "<", "≤")) or re.search(r"less|fewer|under", text):
        return None
    if _BEYOND.search(text):
        return SizeClass(sizes[0] + 1, math.inf)
    return SizeClass(sizes[0], math.inf if _OPEN.search(text) else sizes[0])


def is_summary(label: object) -> bool:
    """Whether it names a total, a mean or the like."""
    return bool(_SUMMARY.search(folded(label)))
