"""What a report says, apart from how it is shown. All of its text is plain text."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Notes:
    """A list, one remark an item."""

    items: Sequence[str]


@dataclass(frozen=True)
class TextTable:
    """The first cell of a row names it. A cell's later lines are shown as its fine print."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Chart:
    """`draw(ax=...)` fills the Axes. `description` is the caption and the text alternative.

    A `wide` chart spans the page. Its text would be too small on a phone, which gets `inches`.
    """

    title: str
    description: str
    draw: Callable[..., Any]
    inches: tuple[float, float] = (5.0, 3.4)
    wide: bool = False


@dataclass(frozen=True)
class Code:
    text: str


Block = Paragraph | Notes | TextTable | Chart | Code


@dataclass(frozen=True)
class Section:
    """A terminal leaves out charts, and whole sections that are `page_only`."""

    title: str
    blocks: Sequence[Block]
    page_only: bool = False


@dataclass(frozen=True)
class Document:
    """`summary` holds the answers, in a few sentences that a health officer can read."""

    title: str
    summary: Sequence[str]
    sections: Sequence[Section]
    footer: str = ""
