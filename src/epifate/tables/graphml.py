"""A contact graph in GraphML, as igraph, Gephi and NetworkX save it."""

import io
import os
from pathlib import Path

import numpy as np

from epifate.arrays import Floats
from epifate.caveats import caveat
from epifate.errors import DataWarning, InputError, quoted, suggestion
from epifate.tables.cells import as_cell
from epifate.tables.numbers import parsed
from epifate.tables.reader import file_bytes


def is_graphml(path: str | os.PathLike[str]) -> bool:
    if Path(path).suffix.lower() == ".graphml":
        return True
    try:
        # Only a plain file is looked into: a pipe could be read but once.
        if not Path(path).is_file():
            return False
        with Path(path).open("rb") as file:
            return b"<graphml" in file.read(2000)
    except (OSError, ValueError):
        return False


def read_graphml(
    path: str | os.PathLike[str], weight: str | None
) -> tuple[list[str], list[tuple[str, str]], Floats | None]:
    """Everyone, the pairs in contact, and the attribute `weight` of each pair."""
    import networkx
    from defusedxml import ElementTree

    data = file_bytes(Path(path))
    try:
        # NetworkX would expand entities, so the file is first parsed by a parser that refuses them.
        graphs = [part for part in ElementTree.fromstring(data) if part.tag.endswith("graph")]
        graph = networkx.read_graphml(io.BytesIO(data), force_multigraph=True)
    except MemoryError:
        raise
    except Exception as error:  # A damaged file fails in expat, defusedxml or NetworkX.
        raise InputError(
            f"cannot be read as GraphML ({quoted(str(error))}). Save it again, or as an edge list"
        ) from None
    if len(graphs) > 1:
        raise InputError(f"found {len(graphs)} graphs, wanted one. Save each in a file of its own")
    if graph.is_directed():
        caveat("The graph is directed, but infection passes along an edge both ways.", DataWarning)
    edges = list(graph.edges(data=True))
    pairs = [(one, other) for one, other, _ in edges]
    if weight is None:
        return list(graph.nodes), pairs, None
    weights = []
    for one, other, own in edges:
        known = graph.graph.get("edge_default", {}) | own
        value = parsed(as_cell(known.get(weight)), ".")
        if value is None:
            raise InputError(
                f"found no number under {quoted(weight)} on the edge {quoted((one, other))}. "
                + suggestion(weight, known)
            )
        weights.append(value)
    return list(graph.nodes), pairs, np.array(weights)
