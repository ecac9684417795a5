"""From a model, its data and the names to estimate, to estimates with intervals and joint draws."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epifate.arrays import Floats
from epifate.errors import InputError
from epifate.inference.estimation import chains
from epifate.inference.estimation.climbing import Top
from epifate.inference.estimation.intervals import edges, profiles, tangles
from epifate.inference.estimation.surface import Surface
from epifate.inference.estimation.target import Target, Way
from epifate.inference.filters.evaluation import Aim, Evaluation, Likelihood
from epifate.inference.filters.methods import BOTH
from epifate.simulation.running.pool import Pool, seed_of

DRAWS = 1000
# The independent places that the joint draws are to be worth, and the fewest that will do.
_WORTH, _LEAST_WORTH = 300, 60


@dataclass(frozen=True)
class Solution:
    """`troubles` say why it has not converged. `rivals` are the values at other maxima."""

    values: list[float]
    ends: Floats  # [unknown, low or high]
    draws: Floats  # [chain, draw, unknown]
    likelihood: Likelihood
    way: Way
    tangles: list[list[int]]
    rivals: list[list[float]]
    troubles: list[str]
    # From an answer at each of the draws, the values at which it is at the ends of its interval.
    edges: Callable[[Floats], list[list[float]]]


def solve(target: Target, has_priors: bool, level: float, seed: int, pool: Pool) -> Solution:
    surface = Surface(target, seed, pool, has_priors)
    surface.fill(_WORTH)
    troubles = []
    if has_priors:
        places = chains.posterior(surface)
        draws = _values(target, places)
        shares = [0.5, (1 - level) / 2, (1 + level) / 2]
        values, *sides = np.quantile(draws, shares, axis=(0, 1), method="inverted_cdf")
        ends, values = np.transpose(sides), values.tolist()
        checks = zip(target.unknowns, draws.transpose(2, 0, 1), strict=True)
        if slow := [u.name for u, each in checks if not chains.have_mixed(*chains.diagnose(each))]:
            troubles.append(f"the chains have not mixed for {', '.join(slow)}")
    else:
        top, ends = _maximum(surface, level)
        values = target.values(top.place)
        for k, each in enumerate(target.unknowns):
            if each.scale != "before" and each.line.value(top.place[k]) == each.high < np.inf:
                values[k] = each.high
            ends[k] = (
                (np.ceil(ends[k, 0] - 1e-6), np.floor(ends[k, 1])) if each.is_whole else ends[k]
            )
            ends[k] = min(ends[k, 0], values[k]), max(ends[k, 1], values[k])
        places = surface.cloud.places[surface.cloud.likely(DRAWS)][None]
        draws = _values(target, places)
        troubles += ["the search was still climbing when it stopped"] * (not top.is_level)
        if surface.doubt > 2 * surface.settled:
            troubles.append(
                f"the log likelihood is known only to about {surface.doubt:.2g} near its top"
            )
        if surface.cloud.worth < _LEAST_WORTH:
            troubles.append("the likelihood has a shape that the joint draws cover poorly")
    aim = Aim(0.1, max(2.0, 20 * surface.way.seconds), 0.0)
    method = None if surface.way.method == BOTH else surface.way.method
    found = Evaluation(target.family, values, seed_of(seed, 5), pool, aim).by(method)
    if found.impossible:
        raise InputError(
            f"the likelihood is zero at the best values that were found. {found.impossible}"
        )
    if found.error > 1:
        troubles.append(
            f"the log likelihood at the estimates has an error of about {found.error:.2g}"
        )
    ridges = tangles(target.unknowns, places.reshape(-1, len(values)), ends)
    rivals = [] if ridges else _rivals(surface, ends)

    def at_edges(answers: Floats) -> list[list[float]]:
        found = [] if has_priors else edges(surface.terrain, surface.top, places[0], answers, level)
        return list(map(target.values, found))

    return Solution(values, ends, draws, found, surface.way, ridges, rivals, troubles, at_edges)


def _values(target: Target, places: Floats) -> Floats:
    columns = [each.value(places[..., k]) for k, each in enumerate(target.unknowns)]
    pairs = zip(target.unknowns, columns, strict=True)
    return np.stack([x.round() if each.is_whole else x for each, x in pairs], axis=-1)


def _maximum(surface: Surface, level: float) -> tuple[Top, Floats]:
    """Along a ridge, a profile may pass a higher place. The search then goes on from there."""
    target, terrain = surface.target, surface.terrain
    for _ in range(3):
        ends, highest = profiles(terrain, surface.top, surface.cloud.spread, target.unknowns, level)
        if highest.height < surface.top.height + 0.1:
            break
        surface.top = terrain.climb(highest.place, highest.curvature)
    else:
        surface.top = surface.top._replace(is_level=False)
    top, box = surface.exact_top(), target.box.copy()
    for k in [k for k, each in enumerate(target.unknowns) if each.is_whole]:
        unknown, found = target.unknowns[k], []
        for value in {np.floor(exact := unknown.value(top.place[k])), np.ceil(exact)}:
            box[:, k] = unknown.place(value)
            found.append(terrain._replace(box=box).climb(top.place, top.curvature))
        top = max(found, key=lambda each: each.height)
        box[:, k] = top.place[k]
    return top, ends


def _rivals(surface: Surface, ends: Floats) -> list[list[float]]:
    """The other maxima that are nearly as high, and lie outside the intervals."""
    hills = [surface.terrain.climb(each.place, each.curvature) for each in surface.rivals]
    values = [surface.target.values(h.place) for h in hills if h.height > surface.top.height - 2]
    return [each for each in values if ((each < ends[:, 0]) | (each > ends[:, 1])).any()]
