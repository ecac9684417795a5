"""The engines on which plans share as much of their luck as they can, and the words for that."""

import math
from collections.abc import Sequence
from typing import Any

from epifate.models.model import Model
from epifate.simulation.engines.choice import PAIRED, POOLED, engine_for, seconds_of

# Up to this many seconds a run, plans go case by case even if they could leap.
_CASE_BY_CASE = 0.02

_WORDS = {
    ("event queue",): (
        "Plans share their luck case by case. A chain of infection that two plans both allow has "
        "the same contacts, periods and outcomes in both, until a contact finds someone "
        "susceptible in one plan and not in the other."
    ),
    ("network",): (
        "Plans share their random numbers: a run has the same graph and the same cases in each, "
        "until the plans first act differently. From then on their luck is nearly independent."
    ),
    ("households",): (
        "Plans share their luck person by person. Each has the same home, periods, contacts and "
        "outcomes in all of them, so the plans differ only in which of those contacts infect."
    ),
    ("leaping",): (
        "Plans share their random numbers. That keeps a run together in all of them while cases "
        "are few and the plans act alike, and less closely once they differ."
    ),
}
_WORDS["generations",] = _WORDS["leaping",]
_UNLIKE = (
    "The plans are models of different kinds, so they share none of their luck, and the chance "
    "that one does better is that for independent outbreaks."
)


def pairing(models: Sequence[Model], until: float, can_leap: bool = True) -> str:
    """`POOLED` only where every plan leaps, and going case by case would be slow."""
    centres = [model.central for model in models]
    leaps = can_leap and all(engine_for(each, POOLED, until).name == "leaping" for each in centres)
    slowest = max(seconds_of(engine_for(each, PAIRED, until), until) for each in centres)
    return POOLED if leaps and not slowest <= _CASE_BY_CASE else PAIRED


def in_words(models: Sequence[Model], kind: str, until: float = math.inf) -> str:
    names: Any = tuple({engine_for(model.central, kind, until).name for model in models})
    alike = len({model.kind for model in models}) == 1
    return _WORDS.get(names, _UNLIKE) if alike else _UNLIKE
