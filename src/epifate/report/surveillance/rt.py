"""What is said about the reproduction number over time."""

from functools import partial
from typing import Any

import numpy as np

from epifate.inference.surveillance.rt.estimate import Rt
from epifate.report.document import Chart, Document, Notes, Section, TextTable
from epifate.report.surveillance.draws import chance, direction, plain, when
from epifate.report.words import percent
from epifate.version import __version__

MOST_ROWS = 12


def document(found: Rt, name: str) -> Document:
    from epifate.report.charts import surveillance as charts

    table, counts = found.table, found.counts
    level, times = percent(table.attrs["level"]), table.index.to_numpy()
    stride = 7 if counts.daily and len(table) > 2 * MOST_ROWS else 1
    rows = [
        [when(table.attrs, times[row]), *_figures(found, row), chance(found.p_growing[row])]
        for row in range(len(table) - 1, -1, -stride)[:MOST_ROWS]
    ]
    blocks: list[Chart | TextTable] = [
        Chart(
            "The reproduction number",
            f"Cases grow while it is above 1. The band is its {level} interval.",
            partial(charts.rt, table),
            wide=True,
        ),
        Chart(
            "Reported cases",
            "The counts that it rests on.",
            partial(charts.counts, found.published, counts, round(counts.place(table.index[0]))),
            (5.0, 2.4),
            wide=True,
        ),
        TextTable(["When", "Rt", f"{level} interval", "Chance that it is above 1"], rows),
    ]
    return Document(
        f"Rt from {name}",
        _summary(found, level),
        [
            Section("Over time", blocks),
            Section("The data, and what is assumed", [Notes(table.attrs["notes"])]),
        ],
        f"Made by epifate {__version__}. --csv or --json gives every row.",
    )


def content(found: Rt) -> dict[str, Any]:
    table = found.table
    columns = {name: table[name].to_numpy() for name in table}
    rt = {"time": plain(table.index.to_numpy()), **columns, "p_growing": found.p_growing}
    return {"answers": {"rt": rt}, **table.attrs, "version": __version__}


def _figures(found: Rt, row: int) -> tuple[str, str]:
    estimate, low, high = found.table.iloc[row]
    return f"{estimate:.2f}", f"{low:.2f} to {high:.2f}"


def _summary(found: Rt, level: str) -> list[str]:
    table, growing = found.table, found.p_growing
    times = table.index.to_numpy()
    estimate, interval = _figures(found, -1)
    sentences = [
        f"As of {when(table.attrs, times[-1])}, the outbreak is {direction(growing[-1])}. Each "
        f"case infects about {estimate} others ({level} interval: {interval}), and the chance that "
        f"this is above 1 is {chance(growing[-1])}."
    ]
    above = table["estimate"].to_numpy() > 1
    side, crossings = "above" if above[-1] else "below", np.flatnonzero(np.diff(above))
    since = (
        f"since {when(table.attrs, times[crossings[-1] + 1])}" if crossings.size else "throughout"
    )
    sentences.append(f"The estimate has been {side} 1 {since}.")
    return sentences
