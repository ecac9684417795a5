"""Simulation's one dispatch: which engine runs a model, whatever the machine or the clock."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from epifate.arrays import Floats
from epifate.errors import InputError, NoAnswer
from epifate.laws.spec import remembered
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model, by_structure, require_model
from epifate.models.reed_frost import ReedFrost
from epifate.simulation.engines.compartmental import CompartmentalEngine
from epifate.simulation.engines.engine import Engine
from epifate.simulation.engines.generations import GenerationEngine
from epifate.simulation.engines.households.runs import HouseholdEngine
from epifate.simulation.engines.households.sizes import HouseholdSizeEngine
from epifate.simulation.engines.leaping.epidemic import leaping_engine
from epifate.simulation.engines.leaping.process import ResumableEngine
from epifate.simulation.engines.ledger import needs_ledger
from epifate.simulation.engines.network import NetworkEngine
from epifate.simulation.engines.queue import QueueEngine
from epifate.simulation.engines.scheduling import ScheduledEngine
from epifate.simulation.engines.strata.choice import strata_engines, written_out_engines

# How plans share their luck: case by case as far as can be, or by leaping on one stream.
PAIRED, POOLED = "paired", "pooled"


class Engines(NamedTuple):
    """What a structure has to run its models. Each entry takes the model."""

    whole: Callable[[Any], list[Engine]]
    # One for final sizes alone, under control that never changes.
    sizes: Callable[[Any], Engine | None] = lambda _: None
    # One that knows who infected whom.
    one_by_one: Callable[[Any], ScheduledEngine] | None = None
    # Where contacts are Poisson and fall uniformly in each group, their means.
    contact_means: Callable[[Any], Floats] | None = None
    # Whether `one_by_one` gives whole runs too, and so can serve a comparison.
    pairs: bool = False
    # Those whose runs can be paused, where they are not among `whole`.
    resumable: Callable[[Any], list[Engine]] | None = None


def full_engine(model: Model, until: float) -> Engine:
    """The cheapest engine that gives whole runs. It is not yet checked against the limits.

    `until` counts only where no engine can run to the end, so that it cuts the same runs short.
    """
    engines = _candidates(require_model(model))
    for end in (math.inf, until) if len(engines) > 1 else ():
        costs = [seconds_of(engine, end) for engine in engines]
        if min(costs) < math.inf:
            return engines[costs.index(min(costs))]
    return engines[0]


def final_size_engine(model: Model, until: float) -> Engine:
    """An engine whose final sizes are exact, though its times may only count generations."""
    timeless = until == math.inf and not (
        model.is_timed or model.imports_until or model.outcome_tree
    )
    return (_for_sizes(model) if timeless else None) or full_engine(model, until)


def engine_for(model: Model, pairing: str, until: float) -> Engine:
    """One whose draws depend on the model's control as little as can be. It is made afresh."""
    engines = engines_of(model)
    if pairing == PAIRED and engines.pairs and engines.one_by_one:
        engine = engines.one_by_one(model)
        engine.is_responsive = True
        return engine
    leaping = (each for each in _candidates(model) if isinstance(each, ResumableEngine))
    return next(leaping, None) or full_engine(model, until)


def resumable_engine(model: Model) -> ResumableEngine:
    """The engine whose `start` gives runs with explicit state, even if another is cheaper."""
    if model.triggered:
        raise NoAnswer("A run with triggers cannot be paused: its counts do not say which are on.")
    for engine in (engines_of(model).resumable or _candidates)(model):
        if isinstance(engine, ResumableEngine):
            return engine
    raise NoAnswer(
        "Only runs that are Markov in their counts can be paused: those of a compartmental model, "
        "or of people who mix, with periods that are exponential or gamma of a whole shape."
    )


def seconds_of(engine: Engine, until: float) -> float:
    """The engine's cost, or `inf` where it refuses to run."""
    with suppress(InputError, NoAnswer):
        engine.check(until)
        return engine.cost(until)
    return math.inf


def engines_of(model: Model) -> Engines:
    return by_structure(_ENGINES, model)


@remembered
def _candidates(model: Model) -> list[Engine]:
    return engines_of(model).whole(model)


@remembered
def _for_sizes(model: Model) -> Engine | None:
    return engines_of(model).sizes(model)


def _for_mixing(model: Epidemic) -> list[Engine]:
    if (step := model.generation) and not needs_ledger(model):
        return [GenerationEngine(model, step)]
    return [engine for engine in (leaping_engine(model), QueueEngine(model)) if engine]


def _for_household_sizes(model: Any) -> Engine | None:
    """Quarantine depends on the order of events. A few large households go faster one by one."""
    if model.is_quarantined:
        return None
    rounds = HouseholdSizeEngine(model, model.households)
    is_cheaper = rounds.cost(math.inf) < max(seconds_of(_candidates(model)[0], math.inf), 1e-4)
    return rounds if is_cheaper else None


def _reed_frost_means(model: ReedFrost) -> Floats:
    """The Poisson mean under which a person escapes a case with the chance `1 - p`."""
    # No uniform draw is as small as exp(-50), so that hazard infects for certain.
    chance = model.infection_chance
    return np.array([[model.people * (-math.log1p(-chance) if chance < 1 else 50.0)]])


_ENGINES = {
    "mixing": Engines(
        whole=_for_mixing,
        sizes=lambda model: GenerationEngine(model, 1.0),
        one_by_one=QueueEngine,
        contact_means=lambda model: model.contact_means,
        pairs=True,
    ),
    "reed-frost": Engines(
        whole=lambda model: [GenerationEngine(model.limit, 1.0, _reed_frost_means(model))],
        one_by_one=lambda model: QueueEngine(model.limit, _reed_frost_means(model)),
        contact_means=_reed_frost_means,
    ),
    "network": Engines(
        whole=lambda model: [NetworkEngine(model, model.network)],
        one_by_one=lambda model: NetworkEngine(model, model.network),
        pairs=True,
    ),
    "households": Engines(
        whole=lambda model: [HouseholdEngine(model, model.households)],
        sizes=_for_household_sizes,
        one_by_one=lambda model: HouseholdEngine(model, model.households),
        pairs=True,
    ),
    "compartmental": Engines(whole=lambda model: [CompartmentalEngine(model)]),
    "strata": Engines(whole=strata_engines, resumable=written_out_engines),
}
