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
from epifate.theory.controlled.fan import Fan
from epifate.theory.controlled.grid import Grid
from epifate.theory.controlled.paths import Paths, Trail, solve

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
    tails = np.array([_tail(fan, grid, scale, gumbel) for scale in fan.prelude.scales_at(scores)])
    place = np.interp(fan.point_scores, scores, np.arange(scores.size))
    low, points = place.astype(int), np.arange(count)
    above = tails[np.minimum(low + 1, scores.size - 1), points]
    waits = tails[low, points] + (above - tails[low, points]) * (place - low)
    return np.asarray(fan.sample(partial(readouts.waning, _LEVEL), not model.generation) + waits)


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
    start = max(first - grid.memory, 0)
    chances = solve_back(
        grid, trail, ends, np.ones(1), start, _late_cases(grid, path), counts_removals=True
    )[0]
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


def _late_cases(grid: Grid, path: Paths) -> dict[int, tuple[Floats, float]]:
    """On a network, those who are infected late have had to escape along each of their edges.

    By class: the law of their further edges, and the chance that an edge to one has not fired.
    """
    if (network := grid.model.network) is None:
        return {}
    pools, mixing = grid.layout.pools, grid.layout.mixing
    spared, found = np.exp(-path.exposed), {}
    edges = np.bincount(pools.types, pools.risks * path.left, spared.size) / spared
    flows = edges * np.where(np.isfinite(mixing.dose_spans[:, 0]), 1 - mixing.efficacy, 1) + 1e-300
    for index in range(len(network.courses)):
        own = np.flatnonzero(mixing.type_sources == index)
        laws = [
            neighbours(network, index, 1, spared[k] ** (network.degrees - 1.0)).pmf for k in own
        ]
        table = np.array([np.pad(law, (0, max(map(len, laws)) - law.size)) for law in laws])
        weights = flows[own] / flows[own].sum()
        means = weights * (table @ np.arange(table.shape[1])) + 1e-300
        found[index] = weights @ table, float(means.sum() / (means / spared[own]).sum())
    return found
