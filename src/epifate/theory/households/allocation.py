"""The best way to share out a stock of doses among households (Ball and Lyne, 2002).

At a given exposure from outside, the cases are a sum over households, so the best doses solve a
linear programme. The least attack rate at each exposure is concave in it, and has one fixed point
above 0. So choosing doses and solving for their exposure in turn reaches the best of all.
"""

import dataclasses

import numpy as np

from epifate.arrays import Ints
from epifate.deferred import pd
from epifate.errors import NoAnswer
from epifate.models.epidemic import Epidemic
from epifate.models.structures.household_doses import best_steps, doses_by_steps
from epifate.theory.branching.solutions import drivers, radius
from epifate.theory.households.branching import HouseholdBranching
from epifate.theory.households.homes import Homes

_MOST_ROUNDS = 50


def among_households(model: Epidemic, doses: float, lowers_attack: bool) -> "pd.DataFrame":
    """`allocate_doses` by household size. Unless it `lowers_attack`, it lowers `R*`."""
    if model.is_quarantined:
        raise NoAnswer(
            "Theory does not find the best doses under quarantine. `compare` runs a plan for each "
            "`allocation` of the vaccine."
        )
    model = model.with_coverage(0.5)
    homes = Homes.of(model)
    households = homes.not_immune.sum(axis=0)
    stock = min(doses, float(households @ np.arange(households.size)))

    def spent(steps: Ints) -> HouseholdBranching:
        chances = doses_by_steps(steps, households, stock)
        return HouseholdBranching(model, dataclasses.replace(homes, doses=chances))

    best = spent(homes.households.dose_steps)
    for _ in range(_MOST_ROUNDS if lowers_attack and drivers(best) else 0):
        other = spent(best_steps(best.final_state.burdens()))
        if _attack(other) > _attack(best) * (1 - 1e-12):
            break
        best = other
    kinds, sizes = best.homes.kinds, homes.households.sizes
    given, others = (
        np.bincount(kinds.sizes, kinds.counts * each)[sizes]
        for each in (kinds.vaccinated, kinds.unvaccinated)
    )
    columns = {"doses": given, "coverage": given / np.maximum(given + others, 1e-300)}
    split = pd.DataFrame(columns, pd.Index(sizes, name="household_size"))
    split.attrs = {
        "attack_rate": _attack(best),
        "reproduction_number": radius(best.by_case()),
        "household_reproduction_number": radius(best),
    }
    return split


def _attack(structure: HouseholdBranching) -> float:
    return structure.final_state.attack_rate if drivers(structure) else 0.0
