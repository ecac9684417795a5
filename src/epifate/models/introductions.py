"""The first cases: a number, a table by group, or the people of a given graph by label."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from epifate.arrays import Ints
from epifate.errors import InputError, quoted
from epifate.laws.spec import at, listed, whole
from epifate.models.per_group import one_or_labelled
from epifate.models.structures.graph import Graph


def as_introductions(value: Any) -> Any:
    is_list = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim)
    return listed(value, _label) if is_list else one_or_labelled(whole, value)


def _label(value: object) -> int | str:
    if isinstance(value, bool) or not isinstance(value, Integral | str):
        raise InputError(f"found {quoted(value)}, wanted the label of a person in the graph")
    return str(value) if isinstance(value, str) else int(value)


def people_named(given: object, graph: Graph | None) -> Ints:
    if not isinstance(given, tuple):
        return np.zeros(0, np.int64)
    if graph is None:
        raise InputError(
            "found a list of labels, but only the people of a given graph, `edges`, have labels. "
            "Wanted a number, or a table by group"
        )
    people: dict[int, None] = {}
    for index, label in enumerate(given):
        if (person := at(index, graph.person, label)) in people:
            raise InputError(f"found {quoted(label)} twice, wanted each person once")
        people[person] = None
    return np.array(list(people), np.int64)


def check_introductions(model: Any) -> None:
    """Refuse the introductions of an `Epidemic` if it has no room for them, or nothing starts
    it.
    """
    _ = model.named_introductions
    room = model.not_immune
    who = "there are" if room.sum() == model.people else "who are not immune"
    if not (least := int(model.importation is None)) <= model.introduced <= room.sum():
        raise InputError(
            f"found {model.introduced:,}, wanted from {least} to the {room.sum():,} people {who}"
            + ". With `importation` there may be none" * (not model.introduced)
        )
    if isinstance(model.introductions, Mapping):
        for label, size in zip(model.population.labels, room.tolist(), strict=True):
            if model.introductions.get(label, 0) > size:
                raise InputError(
                    f"found {model.introductions[label]:,}, wanted at most the {size:,} people of "
                    "that group" + " who are not immune" * (size < model.group_sizes[label]),
                    label,
                )
