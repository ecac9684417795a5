"""Answers over chance and doubt together: a number is averaged, and a law is mixed.

Theory is asked at even points of the doubt. An answer that is given a major outbreak weighs each
by its chance of one, as the major runs of `simulate` do.
"""

from collections.abc import Callable, Sequence
from dataclasses import fields, is_dataclass, replace
from functools import reduce, wraps
from typing import Any, Literal, TypeVar, cast

import numpy as np

from epifate import progress
from epifate.arrays import Floats
from epifate.caveats import attempt, caveat
from epifate.deferred import xr
from epifate.errors import NoAnswer
from epifate.models.model import Model, require_model
from epifate.models.provenance import provenance
from epifate.theory.distributions import Distribution, Mixed
from epifate.theory.major_chance import chance_of_major

Function = TypeVar("Function", bound=Callable[..., Any])
Given = Literal["any", "major", "minor"]

# The points for a question that takes a millisecond, some milliseconds, and longer.
_QUICK, _SLOWER, SLOW = 512, 128, 40
# Among households, an answer with times takes a second or more.
_OF_HOUSEHOLDS = 16
# So small a share of the doubt may lack an answer, or have a rough one, without a word.
_NEGLIGIBLE = 0.002
# Up to this share may lack one, with a caveat. Past it, so does the whole.
_MOST_LACKING = 0.05


def over_doubt(
    given: Given = "any", slow: bool = False, mix: Callable[..., Any] | None = None
) -> Callable[[Function], Function]:
    """Make a question of one set of values into one that honours `[uncertain]` too."""

    def decorate(question: Function) -> Function:
        @wraps(question)
        def ask(model: Model, *arguments: Any, **keys: Any) -> Any:
            if require_model(model).uncertain is None:
                return question(model, *arguments, **keys)
            found = (mix or mixed)(
                *at_cases(lambda case: question(case, *arguments, **keys), model, given, slow)
            )
            return found.assign_attrs(provenance(model)) if hasattr(found, "data_vars") else found

        return cast(Function, ask)

    return decorate


def at_cases(
    question: Callable[[Model], Any], model: Model, given: Given, slow: bool
) -> tuple[list[Any], Floats]:
    """The answer at each point that has one, and their weights."""
    cases = model.cases(_points(model, slow))
    weights = _weights(cases, given)
    cases = [case for case, weight in zip(cases, weights, strict=True) if weight]
    weights, found = weights[weights > 0] / weights.sum(), []
    with progress.task("Going through the doubt", len(cases)) as advance:
        for case in cases:
            found.append(attempt(question, case))
            lacks = np.array([each.reason is not None for each in found])
            if weights[: lacks.size] @ lacks > _MOST_LACKING and lacks[-1]:
                where = "" if lacks.all() else "At some of the values in `[uncertain]`: "
                raise NoAnswer(f"{where}{found[-1].reason}")
            advance(1)
    is_rough = np.array([bool(each.caveats) for each in found])
    if (share := weights @ lacks) > _NEGLIGIBLE:
        reason = found[int(lacks.argmax())].reason
        caveat(f"This leaves out {share:.1%} of the doubt, at which: {reason}")
    if (share := weights @ is_rough) > _MOST_LACKING:
        text = found[int((weights * is_rough).argmax())].caveats[0]
        caveat(text if is_rough.all() else f"For {share:.0%} of the doubt: {text}")
    return [each.value for each in found if each.reason is None], weights[~lacks] / weights[
        ~lacks
    ].sum()


def _points(model: Model, slow: bool) -> int:
    is_slow = slow or model.is_timed or model.imports_until or model.stratum_labels
    if model.structure == "households":
        return _OF_HOUSEHOLDS if is_slow or getattr(model, "is_quarantined", False) else SLOW
    return SLOW if is_slow else _QUICK if model.structure in ("mixing", "reed-frost") else _SLOWER


def _weights(cases: Sequence[Model], given: Given) -> Floats:
    if given == "any":
        return np.ones(len(cases))
    chances = np.array([attempt(chance_of_major, case).required() for case in cases])
    if given == "minor" and 0 == chances.min() < chances.max():
        raise NoAnswer("The doubt spans the threshold, where minor outbreaks have no mean size.")
    weights = chances if given == "major" else 1 - chances
    return weights if weights.any() else np.ones(len(cases))


def mixed(values: list[Any], weights: Floats) -> Any:
    first = values[0]
    if any(each is None for each in values):
        return None
    if isinstance(first, Distribution):
        return Mixed(values, weights)
    if is_dataclass(first):
        parts = {each.name: [getattr(v, each.name) for v in values] for each in fields(first)}
        return replace(first, **{name: mixed(part, weights) for name, part in parts.items()})  # type: ignore[type-var]
    if isinstance(first, np.ndarray):
        longest = max(map(len, values))
        return weights @ np.array([np.pad(each, (0, longest - len(each))) for each in values])
    if hasattr(first, "index"):
        terms = (weight * each for weight, each in zip(weights, values, strict=True))
        return reduce(lambda a, b: a.add(b, fill_value=0), terms)
    return float(first if len(set(values)) == 1 else weights @ np.array(values, float))


def mixed_moments(values: list["xr.Dataset"], weights: Floats) -> "xr.Dataset":
    """The `covariance` gains that of the means. A flag holds only if it does throughout."""
    if len({tuple(each.sizes.items()) for each in values}) > 1:
        raise NoAnswer("The number of stable states differs among the values in `[uncertain]`.")
    found = values[0].copy(deep=True)
    for name, variable in found.data_vars.items():
        stack = np.array([each[name].values for each in values])
        variable.values = (
            stack.all(axis=0) if stack.dtype == bool else np.tensordot(weights, stack, 1)
        )
    offsets = np.array([each["mean"].values for each in values]) - found["mean"].values
    found["covariance"] += np.einsum("k,k...i,k...j->...ij", weights, offsets, offsets)
    return found
