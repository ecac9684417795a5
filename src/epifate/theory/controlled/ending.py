"""The end of an outbreak: the chains of infection that outlast each time, along a path.

Once cases are few again they form a branching process, under the control and the susceptibles of
the path. Its separate chains are nearly a Poisson number, so the outbreak is over by `t` with the
chance `exp(-chains that outlast t)`.
"""

import math
from functools import partial

import numpy as np

from epifate.arrays import Floats
from epifate.caveats import caveat
from epifate.laws.strata import even_levels
from epifate.theory.branching.network import neighbours
from epifate.theory.controlled import readouts
from epifate.theory.controlled.chains import solve_back
from epifate.theory.controlled.fan import Fan, scales_at
from epifate.theory.controlled.grid import Grid
from epifate.theory.controlled.paths import Trail, solve

# The recent cases at which the branching process takes over.
_LEVEL = 300.0
_SCORES, _ENDS = np.linspace(-3, 3, 7), 28


def end_times(fan: Fan) -> Floats:
    """At each point of the fan."""
    model = fan.model
    grid = Grid(model, density=8, order=3, least=min(1e-3 / model.people, 1e-5))
    if grid.loses_tails:
        caveat("The tail of the periods is too long to follow to its end, so this is too short.")
    scores = _SCORES if fan.has_delay else np.zeros(1)
    count = fan.paths.size
    gumbel = -np.log(-np.log(even_levels(count, 3)[:, 2]))
    tails = np.array([_tail(fan, grid, scale, gumbel) for scale in scales_at(fan.prelude, scores)])
    place = np.interp(fan.point_scores, scores, np.arange(scores.size))
    low, points = place.astype(int), np.arange(count)
    above = tails[np.minimum(low + 1, scores.size - 1), points]
    waits = tails[low, points] + (above - tails[low, points]) * (place - low)
    return fan.sample(partial(readouts.waning, _LEVEL), not model.generation) + waits


def _tail(fan: Fan, grid: Grid, scale: float, gumbel: Floats) -> Floats:
    """From the waning of one path until only `exp(-gumbel)` chains are left."""
    model, layout, step = fan.model, grid.layout, grid.step
    steps = math.ceil(fan.until / step) + grid.memory
    path = solve(grid, np.array([scale]), steps, fan.prelude.handover, with_trail=True)
    waning = float(readouts.waning(_LEVEL, path)[0])
    first, last = round(waning / step), int(path.ends[0] if path.ends[0] >= 0 else steps - 1)
    trail = Trail._make(each[: last + 1] for each in path.trail)
    # The cases before count with their later contacts alone, or they would count twice.
    trail.open_shares[:first] = 0
    trail.cases[0] += layout.mixing.first_cases
    ends = np.unique(np.rint(first + (last - first) * np.linspace(0, 1, _ENDS) ** 1.5)).astype(
        np.int64
    )
    if model.generation:
        stride = round(model.generation / step)
        ends = np.unique(ends // stride * stride + stride)
    trials = list(layout.trials)
    if (network := model.network) is not None:
        # Those who are infected late have had to escape along each of their edges.
        spared = _spared(layout.pools.sizes, layout.pools.risks, path.by_pool[0])
        for index in range(len(layout.courses)):
            trials[index] = neighbours(network, index, 1, spared ** (network.degrees - 1.0)).pmf
    start = max(first - grid.memory, 0)
    chances = solve_back(grid, trail, ends, np.ones(1), start, trials, counts_removals=True)[0]
    chains = np.einsum(
        "ts,tsc->c", trail.cases[start:first], chances[start:first, : len(layout.courses)]
    )
    imported = trail.imported[first : len(chances)]
    chains += np.einsum(
        "ts,tsc->c", imported, chances[first : first + len(imported), layout.arrivals]
    )
    logs = np.maximum.accumulate(-np.log(chains.clip(1e-12)))
    times = (ends + 0.5 * (not model.generation)) * step
    return np.asarray(np.interp(gumbel, logs + 1e-9 * np.arange(logs.size), times) - waning)


def _spared(sizes: Floats, degrees: Floats, cases: Floats) -> float:
    """The chance that an edge never fires, from the pool of most edges."""
    pool = int((sizes * degrees * (cases > 0)).argmax())
    left = max(1 - cases[pool] / max(sizes[pool], 1e-300), 1e-12)
    return float(left ** (1 / max(degrees[pool], 1)))
