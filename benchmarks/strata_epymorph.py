"""The ring of towns in epymorph. `strata.py` runs this with a Python that has that package.

epymorph takes Poisson steps of a fixed length, so its runs are not exact. This is its fastest form,
with one step a day. Its towns meet by visits, so half as many go as the share of contacts that is
away: infection then passes both from the visitors and to them.
"""

import sys
import time

import numpy as np
from epymorph.data.ipm.sirs import SIRS
from epymorph.geography.custom import CustomScope
from epymorph.initializer import Explicit
from epymorph.movement_model import EveryDay, MovementClause, MovementModel
from epymorph.rume import SingleStrataRUME
from epymorph.simulation import TickDelta, TickIndex
from epymorph.simulator.basic.basic_simulator import BasicSimulator
from epymorph.time import TimeFrame

towns, size, first, days = map(int, sys.argv[1:5])
neighbours = sum(np.roll(np.eye(towns, dtype=np.int64), step, axis=1) for step in (-1, 1))
visitors = round(size * float(sys.argv[5]) / 2) * neighbours


class Visits(MovementClause):
    requirements = ()
    predicate = EveryDay()
    leaves = TickIndex(step=0)
    returns = TickDelta(step=0, days=1)

    def evaluate(self, tick):
        return visitors.copy()


class Ring(MovementModel):
    steps = (1.0,)
    clauses = (Visits(),)


start = np.tile([size, 0, 0], (towns, 1))
start[0, 1] = first
scenario = SingleStrataRUME.build(
    ipm=SIRS(),
    mm=Ring(),
    init=Explicit(start),
    scope=CustomScope([f"town {k}" for k in range(towns)]),
    time_frame=TimeFrame.of("2020-01-01", days),
    params={"beta": 0.4, "gamma": 0.2, "xi": 0.0},
)
began = time.perf_counter()
result = BasicSimulator(scenario).run(rng_factory=lambda: np.random.default_rng(1))
print(time.perf_counter() - began, result.compartments[-1, :, 1:].sum())
