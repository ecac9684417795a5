"""The chance that infection never dies out, under control that changes by the calendar."""

import math

import numpy as np

from epifate.arrays import Floats
from epifate.errors import NoAnswer
from epifate.models.epidemic import Epidemic
from epifate.theory.branching.base import Branching
from epifate.theory.branching.solutions import survival
from epifate.theory.controlled.chains import solve_back
from epifate.theory.controlled.grid import TOO_MUCH, Grid, generation_time, last_change
from epifate.theory.controlled.prelude import MOST_STEPS, any_of, first_chances, unchecked_trail

# Steps to a generation: the error is near 1e-4 at the first, and 1e-3 at the second.
_USUAL_DENSITY, _LEAST_DENSITY = 80, 10
_USUAL_STEPS = 2_000


class Lasting:
    """`final` is the branching process under the control that stays in the end."""

    def __init__(self, model: Epidemic, final: Branching) -> None:
        generations = last_change(model) / generation_time(model)
        density = max(min(_USUAL_DENSITY, _USUAL_STEPS / max(generations, 1)), _LEAST_DENSITY)
        is_costly = model.network is not None
        grid = Grid(model, density / (1 + is_costly), 8 if is_costly else 20, 1e-7)
        if (steps := math.ceil(last_change(model) / grid.step) + 2) > MOST_STEPS:
            raise NoAnswer(TOO_MUCH)
        layout, trail = grid.layout, unchecked_trail(grid, steps)
        beyond = survival(final)[layout.row_sources, None]
        chances = solve_back(grid, trail, np.array([steps - 1]), beyond)[0][:steps]
        # An introduction's isolation is that of time 0 itself.
        chances[0] *= (1 - model.schedule.isolation[0]) / max(trail.free[0], 1e-300)
        introductions, first = first_chances(grid, trail, chances)
        self.by_origin: Floats = np.asarray(first[0, : len(layout.origins)].clip(0, 1), float)
        self.chance = any_of(introductions, np.asarray(first[0], float))
        span = model.imports_until - max(model.imports_from, (steps - 0.5) * grid.step)
        if span > 0:
            rates = model.import_rates * model.in_period(-1).vaccine.susceptibility
            each = np.bincount(layout.pools.sources, layout.pools.sizes, len(layout.courses))
            shares = each / each.sum() * rates if model.network is not None else rates
            pace = float(shares @ chances[-1, layout.arrivals, 0])
            self.chance = 1 - (1 - self.chance) * math.exp(-pace * span if pace else 0)
