"""Which engine runs a model. The choice never depends on the machine or on the clock."""

import math
from contextlib import suppress

import numpy as np

from epifate.arrays import Floats
from epifate.errors import InputError, NoAnswer
from epifate.laws.spec import remembered
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model, require_model
from epifate.models.reed_frost import ReedFrost
from epifate.simulation.engine import Engine
from epifate.simulation.generations import GenerationEngine, common_delay
from epifate.simulation.queue import QueueEngine
from epifate.simulation.scheduling import ScheduledEngine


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
    untimed = isinstance(model, Epidemic) and not (model.network or model.schedule.timed)
    if untimed and until == math.inf:
        return _by_generations(model)  # type: ignore[arg-type]
    return full_engine(model, until)


def one_by_one_engine(model: Epidemic | ReedFrost, with_ghosts: bool = False) -> ScheduledEngine:
    """An engine that knows who infected whom."""
    if isinstance(model, ReedFrost):
        return QueueEngine(model.limit, contact_means(model), with_ghosts)
    if model.network:
        from epifate.simulation.network import NetworkEngine

        return NetworkEngine(model, model.network)
    return QueueEngine(model, with_ghosts=with_ghosts)


def contact_means(model: Epidemic | ReedFrost) -> Floats:
    """For Reed-Frost, the Poisson mean under which a person escapes a case with chance `1 - p`."""
    if isinstance(model, Epidemic):
        return model.mixing.means
    # No uniform draw is as small as exp(-50), so that hazard infects for certain.
    chance = model.infection_chance
    return np.array([[model.size * (-math.log1p(-chance) if chance < 1 else 50.0)]])


def seconds_of(engine: Engine, until: float) -> float:
    """The engine's cost, or `inf` where it refuses to run."""
    with suppress(InputError, NoAnswer):
        engine.check(until)
        return engine.cost(until)
    return math.inf


@remembered
def _by_generations(model: Epidemic) -> Engine:
    return GenerationEngine(model, 1.0)


@remembered
def _candidates(model: Model) -> list[Engine]:
    if isinstance(model, ReedFrost):
        return [GenerationEngine(model.limit, 1.0, contact_means(model))]
    if not isinstance(model, Epidemic):
        from epifate.simulation.compartmental import compartmental_engine

        return [compartmental_engine(model)]  # type: ignore[arg-type]
    if step := common_delay(model):
        return [GenerationEngine(model, step)]
    if model.network:
        return [one_by_one_engine(model)]
    from epifate.simulation.leaping import leaping_engine

    return [engine for engine in (leaping_engine(model), QueueEngine(model)) if engine]
