"""The best split of a stock of vaccine between groups, or among households."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Literal, cast

import numpy as np

from epifate.arrays import Floats
from epifate.deferred import optimize, pd
from epifate.errors import InputError, NoAnswer, quoted
from epifate.laws.spec import at, non_negative
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model
from epifate.theory.branching.backward import widest_exposure
from epifate.theory.branching.mixing import MixingBranching
from epifate.theory.branching.roots import perron
from epifate.theory.branching.solutions import radius
from epifate.theory.households.allocation import among_households
from epifate.theory.labels import table
from epifate.theory.structures import branching

# An objective's value at some coverages, and its gradient.
Objective = Callable[[Floats], tuple[float, Floats]]
MOST_STARTS = 12


def allocate_doses(
    model: Model,
    doses: float,
    objective: Literal["attack_rate", "reproduction_number"] = "attack_rate",
) -> "pd.DataFrame":
    """The `doses` and the `coverage` for each group that bring `objective` lowest.

    It uses the model's vaccine, or a perfect one, in place of the model's own coverage. The
    outcome is in `attrs`. The attack rate can have several local minima, so the search starts
    from many splits and keeps the best. Where no major outbreak is left, it goes on to lower the
    reproduction number.

    Among households the rows are their sizes, doses go only to those who are not immune, and the
    reproduction number that is lowered is `R*`.
    """
    doses = at("doses", non_negative, doses)
    if objective not in ("attack_rate", "reproduction_number"):
        raise InputError(
            f'found {quoted(objective)}, wanted "attack_rate" or "reproduction_number"', "objective"
        )
    structure = cast(MixingBranching, branching(model))
    if model.structure == "households":
        return among_households(cast(Epidemic, model), doses, objective == "attack_rate")
    if model.structure != "mixing":
        raise NoAnswer("Doses are split between groups or households, and this model has neither.")
    shares, stock = structure.sizes / structure.people, min(doses / structure.people, 1.0)

    def vaccinated(coverage: Floats) -> MixingBranching:
        vaccine = dataclasses.replace(structure.vaccine, coverage=np.clip(coverage, 0, 1))
        return dataclasses.replace(structure, vaccine=vaccine)

    best = _lowest(lambda coverage: _number(vaccinated(coverage)), shares, stock)
    if objective == "attack_rate" and _attack(vaccinated(best))[0] > 0:
        best = _lowest(lambda coverage: _attack(vaccinated(coverage)), shares, stock, best)
    columns = np.c_[best * structure.sizes, best]
    split = table(columns, structure.groups, ("doses", "coverage"), ("group", None))
    split.attrs = {
        "attack_rate": _attack(vaccinated(best))[0],
        "reproduction_number": radius(vaccinated(best)),
    }
    return split


def _number(structure: MixingBranching) -> tuple[float, Floats]:
    (number, right), left = perron(structure.means), perron(structure.means.T)[1]
    spreading = (1 - structure.isolation) * (left @ structure.contacts)
    slope = -spreading * structure.vaccine.efficacy * (1 - structure.vaccine.immune) * right
    return number, slope / max(float(left @ right), 1e-12)


def _attack(structure: MixingBranching) -> tuple[float, Floats]:
    """The gradient comes from the adjoint of `v = caught(B v)`."""
    exposure, shares = widest_exposure(structure), structure.sizes / structure.people
    unvaccinated, vaccinated = structure.attack_of(exposure).reshape(2, -1)
    onward = (structure.caught_slope(exposure) * (exposure > 0))[
        :, None
    ] * structure.backward_matrix()
    gain = (vaccinated - unvaccinated) * (1 - structure.vaccine.immune)
    worth = np.linalg.solve(np.eye(shares.size) - onward.T, shares)
    return float(shares @ structure.caught(exposure)), worth * gain


def _lowest(objective: Objective, shares: Floats, stock: float, *guesses: Floats) -> Floats:
    candidates = [*guesses, *_starts(objective, shares, stock)]
    scale = np.sqrt(np.maximum(shares, 1e-12))

    def scaled(x: Floats) -> tuple[float, Floats]:
        value, slope = objective(x / scale)
        return value, slope / scale

    spend = {
        "type": "eq",
        "fun": lambda x: shares @ (x / scale) - stock,
        "jac": lambda _: shares / scale,
    }
    for start in sorted(candidates, key=lambda c: objective(c)[0])[
        : MOST_STARTS if 0 < stock < 1 else 0
    ]:
        found = optimize.minimize(
            scaled, start * scale, jac=True, method="SLSQP", bounds=np.c_[0 * scale, scale],
            constraints=spend, options={"ftol": 1e-13, "maxiter": 200},
        )  # fmt: skip
        coverage = np.clip(found.x / scale, 0, 1)
        if abs(shares @ coverage - stock) < 1e-9:
            candidates.append(coverage)
    best = min(candidates, key=lambda coverage: objective(coverage)[0])
    return np.where((best < 1e-10) | (shares == 0), 0.0, best)


def _starts(objective: Objective, shares: Floats, stock: float) -> Iterator[Floats]:
    """An even split, and splits that serve one group first and then the most useful ones."""
    even = np.full(shares.size, stock)
    yield even
    ranking = np.argsort(objective(even / 2)[1] / np.maximum(shares, 1e-300))
    for first in ranking[: 3 * MOST_STARTS]:
        order = np.r_[first, ranking[ranking != first]]
        before, coverage = np.cumsum(shares[order]) - shares[order], np.empty(shares.size)
        coverage[order] = np.clip((stock - before) / np.maximum(shares[order], 1e-300), 0, 1)
        yield coverage
        yield (coverage + even) / 2
