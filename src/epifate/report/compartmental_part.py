"""What the sections on a compartmental model add their sentences and tables to."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from epifate.report.document import Section

MOST_ROWS = 40


@dataclass
class CompartmentalPart:
    summary: list[str] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)


def drawing(name: str, *arguments: Any, module: str = "compartmental") -> Callable[..., Any]:
    """Matplotlib loads only if the report is drawn as a page."""

    def draw(ax: Any) -> Any:
        charts = importlib.import_module(f"epifate.report.charts.{module}")
        return getattr(charts, name)(*arguments, ax=ax)

    return draw
