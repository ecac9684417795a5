"""A document as terminal text."""

import re

from rich import box
from rich import table as rich_table
from rich.console import Console, RenderableType
from rich.text import Text

from epifate.report.document import Block, Chart, Code, Document, Notes, Paragraph, TextTable
from epifate.report.words import printable

WIDEST = 110


def show(document: Document) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    console.width = min(console.width, WIDEST) if console.is_terminal else WIDEST
    with console.capture() as captured:
        _print(document, console)
    # Rich pads every line to the full width.
    print(re.sub(r" +\n", "\n", captured.get()), end="")


def _print(document: Document, console: Console) -> None:
    console.print(Text(printable(document.title), style="bold"))
    for sentence in document.summary:
        console.print()
        console.print(Text(printable(sentence)))
    for section in document.sections:
        blocks = [block for block in section.blocks if not isinstance(block, Chart)]
        if blocks and not section.page_only:
            console.print()
            console.print(Text(printable(section.title), style="bold"))
            for block in blocks:
                console.print(_rendered(block))
    if document.footer:
        console.print()
        console.print(Text(printable(document.footer), style="dim"))


def _rendered(block: Block) -> RenderableType:
    if isinstance(block, TextTable):
        table = rich_table.Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        for title in block.columns:
            table.add_column(Text(printable(title)), overflow="fold")
        for row in block.rows:
            table.add_row(*map(_cell, row))
        return table
    if isinstance(block, Notes):
        notes = rich_table.Table.grid(padding=(0, 1))
        notes.add_column()
        notes.add_column(overflow="fold")
        for item in block.items:
            notes.add_row("-", Text(printable(item)))
        return notes
    assert isinstance(block, Paragraph | Code)
    return Text(printable(block.text))


def _cell(text: str) -> Text:
    first, *fine_print = printable(text).split("\n")
    return Text.assemble(first, *((f" {line}", "dim") for line in fine_print))
