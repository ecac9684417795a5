"""R0 and the other answers that follow from the estimates, for each of the joint draws."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats
from epifate.errors import InputError
from epifate.inference.estimation.solution import Solution
from epifate.inference.filters.family import START, Family
from epifate.models.model import Model
from epifate.questions.answers import by_theory
from epifate.questions.question import centre
from epifate.questions.table import named

# Theory gives the last two only slowly for compartments, and not at all under changing control.
_ALWAYS, _IF_CLOSED = ("r0", "reproduction_number", "growth_rate"), ("p_major", "attack_rate")
# A polynomial stands for an answer if it misses by less than this share of the answer's own spread.
_FLAT = 0.05


class Derived(NamedTuple):
    """An answer at the best values, at each draw, and at the edges of the likelihood's region."""

    best: float
    draws: Floats
    edges: list[float]


def derived(family: Family, solution: Solution) -> dict[str, Derived]:
    """Each answer that the estimates move.

    Theory is asked at some of the draws, and a smooth function through those gives the rest.
    """
    best, draws = solution.values, solution.draws.reshape(-1, len(family.keys))
    moving = [
        k for k, key in enumerate(family.keys) if not key.startswith("reports.") and key != START
    ]
    moving = [k for k in moving if np.ptp(draws[:, k])]
    if not moving:
        return {}
    places = np.column_stack([np.log(x) if x.min() > 0 else x for x in draws[:, moving].T])
    places = (places - places.mean(axis=0)) / places.std(axis=0)
    order, model, found = _far_apart(places), family.at(best)[0], {}
    at_draw = cache(lambda row: family.at(draws[row].tolist())[0])
    for name, answer in _answers(model).items():
        if (value := answer(model)) is None:
            continue
        try:
            values = _everywhere(places, order, lambda row, ask=answer: ask(at_draw(row)))  # type: ignore[misc]
        except InputError:
            continue
        if values is not None and np.ptp(values) > 1e-9 * abs(value):
            is_share = name in _IF_CLOSED
            ends = [answer(family.at(each)[0]) for each in solution.edges(values)]
            values = values.clip(0, 1) if is_share else values
            found[name] = Derived(value, values, [end for end in ends if end is not None])
    return found


def _answers(model: Model) -> dict[str, Callable[[Model], float | None]]:
    def theory(key: str) -> Callable[[Model], float | None]:
        def ask(of: Model) -> float | None:
            is_start = key == "growth_rate" and of.is_timed
            found = by_theory(named(key)[0], of.in_period(0) if is_start else of)
            return None if found.value is None else centre(found.value)

        return ask

    keys = _ALWAYS + _IF_CLOSED * (
        model.always_ends and not (model.is_timed or model.imports_until)
    )
    answers = {key: theory(key) for key in keys if "infected" in model.variables}
    if answers:
        basic, now = answers["r0"](model), answers["reproduction_number"](model)
        if basic is not None and now is not None and abs(now - basic) <= 0.02 * basic:
            del answers["reproduction_number"]
    written = getattr(model, "parameters", {})
    own = [name for name in model.values if isinstance(written.get(name), str)]
    return answers | {name: lambda of, name=name: of.values[name] for name in own}


def _far_apart(places: Floats) -> list[int]:
    """Different rows, each as far as can be from those before it, the first in the middle."""
    rows = [int((places**2).sum(axis=1).argmin())]
    distances = ((places - places[rows[0]]) ** 2).sum(axis=1)
    while len(rows) < 10 + 10 * places.shape[1] and distances.max() > 0:
        rows.append(int(distances.argmax()))
        distances = np.minimum(distances, ((places - places[rows[-1]]) ** 2).sum(axis=1))
    return rows


def _everywhere(
    places: Floats, order: list[int], ask: Callable[[int], float | None]
) -> Floats | None:
    """By a plane if that fits, then by a quadratic, and else by a spline through all of `order`."""
    plane = np.column_stack([np.ones(len(places)), places])
    first, second = np.triu_indices(plane.shape[1])
    for terms in (plane, plane[:, first] * plane[:, second], None):
        rows = order if terms is None else order[: terms.shape[1] + 4]
        values = np.array([ask(row) for row in rows], float)
        if not np.isfinite(values).all():
            return None
        is_positive = values.min() > 1e-3 * abs(values).max()
        scaled = np.log(values) if is_positive else values
        if terms is None:
            from scipy.interpolate import RBFInterpolator

            fitted = RBFInterpolator(places[rows], scaled, kernel="cubic")(places)
            break
        fitted = terms @ np.linalg.lstsq(terms[rows], scaled)[0]
        if np.abs(fitted[rows] - scaled).max() <= _FLAT * fitted.std() + 1e-12:
            break
    return np.asarray(np.exp(fitted) if is_positive else fitted)
