"""The chances of escaping infection from the community and from a housemate."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from epifate.arrays import Floats
from epifate.caveats import caveat
from epifate.errors import DataWarning, InputError
from epifate.inference.arguments import checked_level
from epifate.inference.fits.fit import estimates
from epifate.inference.fits.household_law import infected_pmf
from epifate.inference.fits.household_scenario import HouseholdFit
from epifate.inference.fits.profile import CHANCE, Surface, fit_pair
from epifate.tables.tallies import read_households

FEWEST_HOUSEHOLDS = 3
LARGEST_HOUSEHOLD = 50


def fit_households(table: Any, *, level: float = 0.95) -> HouseholdFit:
    """Fit `community_escape` and `household_escape`, in the model of Longini and Koopman.

    `table` is a DataFrame or a file. Each row says in how many `households` with so many
    `susceptibles` so many were `infected`. Everyone escapes the community independently, and then
    each infected housemate independently. Households with no case must be counted too.
    The fit's `scenario` is an epidemic among households that reproduces both chances.
    """
    level = checked_level(level)
    susceptibles, infected, households = read_households(table)
    if susceptibles.max() > LARGEST_HOUSEHOLD:
        raise InputError(
            f"found {susceptibles.max():,} in one household, wanted at most {LARGEST_HOUSEHOLD}. "
            "`fit_final_size` takes larger groups",
            "susceptibles",
        )
    tally = np.zeros((susceptibles.max() + 1,) * 2)
    np.add.at(tally, (susceptibles, infected), households)
    tally[0] = 0
    _require_informative(tally)
    sizes = np.flatnonzero(tally.any(axis=1)).tolist()

    def surface(community: Floats, household: Floats) -> Floats:
        pmf = infected_pmf(len(tally) - 1, special.expit(community), special.expit(household))
        return np.asarray(np.sum(tally * np.log(pmf + 1e-300), axis=(-2, -1)))

    community, household, best, top = fit_pair(surface, (CHANCE, CHANCE), 1.0, level)

    def compare() -> pd.DataFrame:
        expected = infected_pmf(len(tally) - 1, *special.expit(best)) * tally.sum(axis=1)[:, None]
        cells = [(size, cases) for size in sizes for cases in range(size + 1)]
        index = pd.MultiIndex.from_tuples(cells, names=["susceptibles", "infected"])
        return pd.DataFrame(
            [(tally[cell], expected[cell]) for cell in cells], index, ["observed", "expected"]
        )

    notes = [
        "Households are taken as independent, and everyone in them as equally susceptible and "
        "infectious. The community's chance covers the whole period of the study."
    ]
    if not tally[:, 0].any():
        notes.append(
            "Every household has a case. If households were found through their cases, both "
            "estimates are wrong: the model needs those that escaped too."
        )
        caveat(notes[-1], DataWarning)
    return HouseholdFit(
        "households",
        f"Fit to {tally.sum():,.0f} households",
        estimates(community_escape=community, household_escape=household),
        level,
        top,
        notes,
        compare,
        studied={size: int(tally[size].sum()) for size in sizes},
        correlation=_correlation(surface, best),
    )


def _correlation(surface: Surface, best: tuple[float, float]) -> float:
    """From the curvature at the maximum. It is 0 where that lies at a limit."""
    steps = np.array([-0.01, 0, 0.01])
    heights = surface(best[0] + steps[:, None], best[1] + steps)
    bends = -np.diff(heights[:, 1], 2)[0], -np.diff(heights[1], 2)[0]
    if max(map(abs, best)) >= CHANCE.high or min(bends) <= 0:
        return 0.0
    twist = (heights[0, 0] + heights[2, 2] - heights[0, 2] - heights[2, 0]) / 4
    return float(np.clip(twist / np.sqrt(bends[0] * bends[1]), -0.99, 0.99))


def _require_informative(tally: Floats) -> None:
    if tally.sum() < FEWEST_HOUSEHOLDS:
        raise InputError(f"found {tally.sum():g} households, wanted at least {FEWEST_HOUSEHOLDS}")
    if not tally[:, 1:].any():
        raise InputError("found only zeros, wanted a household with a case", "infected")
    if not tally[2:, 1:].any():
        raise InputError("found no case with a susceptible housemate, wanted at least one")
    if tally.trace() == tally.sum():
        raise InputError("found everyone infected, which does not tell the two sources apart")
