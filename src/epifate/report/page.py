"""A document as one HTML page that needs no other file and no network."""

import io
import re
import warnings
from functools import cache
from typing import Any

import jinja2
from markupsafe import Markup, escape

from epifate.report.document import Chart, Document
from epifate.report.words import printable
from epifate.version import __version__

WIDE_INCHES = (8.0, 3.8)


def html(document: Document) -> str:
    return _template().render(document=document, version=__version__)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("epifate.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(str(value)),
    )
    environment.filters |= {
        "kind": lambda block: type(block).__name__,
        "svg": _svg,
        "prose": _prose,
    }
    return environment.get_template("page.html")


def _prose(text: str) -> Markup:
    """Escaped text, with the names that messages put in backticks set as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(printable(text)))))


def _svg(chart: Chart, name: str, wide: bool = False) -> Markup:
    """The chart as inline SVG, with ids that no other chart on the page has."""
    import matplotlib
    from matplotlib.figure import Figure

    from epifate.report.charts.style import STYLE

    settings: dict[Any, Any] = STYLE | {"svg.fonttype": "none", "svg.hashsalt": name}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        # The text stays text, so the reader's browser supplies the glyphs.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=WIDE_INCHES if wide else chart.inches, layout="constrained")
        chart.draw(ax=figure.add_subplot())
        text = io.StringIO()
        blank = dict.fromkeys(["Date", "Creator", "Format", "Type"])
        figure.savefig(text, format="svg", metadata=blank)
    opening, body = text.getvalue().split("<svg", 1)[1].split(">", 1)
    view_box = re.findall(r'viewBox="[^"]*"', opening)[0]
    body = re.sub(r'<g id="[\w.]+_\d+"', "<g", body)
    body = re.sub(r"<!--.*?-->|<style.*?</style>", "", body, flags=re.DOTALL)
    label = escape(printable(f"{chart.title}. {chart.description}"))
    return Markup(f'<svg {view_box} role="img" aria-label="{label}">{body}')
