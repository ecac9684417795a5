"""A model as the text of a scenario, and the record that results keep of how they were made."""

import datetime
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import tomli_w

from epifate.laws.spec import remembered
from epifate.models.model import Model
from epifate.models.structures.graph import Encoded, Graph
from epifate.version import __version__

# The number of the layout of stored results.
FORMAT = 1

# A part that only Python can hold is written as a table with this one key, and a description.
PYTHON_OBJECT = "python_object"


def scenario_keys(value: Any) -> Any:
    """A description as plain tables, lists, numbers and text."""
    if hasattr(value, "as_scenario"):
        return scenario_keys(value.as_scenario())
    if isinstance(value, Graph):
        return dict(value.packed)
    if isinstance(value, Mapping):
        return {str(key): scenario_keys(entry) for key, entry in value.items()}
    if isinstance(value, tuple | list):
        return [scenario_keys(entry) for entry in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, str | int | float | datetime.date):
        return value
    return {PYTHON_OBJECT: _described(value)}


def _described(value: Any) -> str:
    if hasattr(value, "dist"):
        arguments = [*map(str, value.args), *(f"{k}={v}" for k, v in value.kwds.items())]
        return f"scipy.stats.{value.dist.name}({', '.join(arguments)})"
    return str(getattr(value, "__qualname__", type(value).__qualname__))


@remembered
def scenario_text(model: Model) -> str:
    """The whole scenario as TOML, with its tables written out."""
    keys = scenario_keys(model)
    # The writer looks at each character in Python, which would take seconds over a large graph.
    graph = keys.get("population", {}).pop("edges", {})
    lines = [
        f"{key} = '{value}'\n" if isinstance(value, Encoded) else f"{key} = {value}\n"
        for key, value in graph.items()
    ]
    lines = ["\n[population.edges]\n", *lines] if graph else []
    if "strata" in keys:
        # The writer would move the tables last, and a seed's runs follow the compartments' order.
        lines = ["\n[compartments]\n", *_dotted_lines(keys.pop("compartments"), "")]
    return "".join([tomli_w.dumps(keys), *lines])


def _dotted_lines(table: Mapping[str, Any], outer: str) -> Iterator[str]:
    for key, value in table.items():
        name = outer + json.dumps(key, ensure_ascii=False)
        if isinstance(value, Mapping):
            yield from _dotted_lines(value, f"{name}.")
        else:
            yield f"{name} = {json.dumps(value, ensure_ascii=False)}\n"


@remembered
def is_reloadable(model: Model) -> bool:
    """Whether `scenario_text` gives the model back: no part of it is a Python object."""
    return f"\n{PYTHON_OBJECT} = " not in scenario_text(model)


def provenance(model: Model, seed: int | None = None) -> dict[str, str | int]:
    """The attributes of a result, in types that NetCDF holds."""
    record: dict[str, str | int] = {
        "format": FORMAT,
        "version": __version__,
        "scenario": scenario_text(model),
        "reloadable": int(is_reloadable(model)),
        "time_unit": model.time_unit,
    }
    return record if seed is None else record | {"seed": seed}
