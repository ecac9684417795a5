"""How many separate chains of infection outlast a given time, late in a major outbreak.

By then cases form a subcritical branching process. Let `F(a)` be the chance that a case's line
outlasts its age `a`, and `D = F - Σ F`, summed over the offspring that it has had by then. A line
that is alive counts once in the sum of `D` over its members so far, since all the other terms
cancel. So `N ∫ incidence(s) D(t - s) ds` lines outlast `t`. For light tails this gives Gumbel's
law. It holds for heavy tails too, where later offspring would be many, and would cancel badly.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.errors import NoAnswer
from epifate.laws.duration import Duration
from epifate.theory.branching.infectors import Measure, Shapes
from epifate.theory.branching.solutions import growth
from epifate.theory.dynamics.backward import Curve, Wave, backward_terms, cases_by_type
from epifate.theory.dynamics.forward import infector_part
from epifate.theory.dynamics.lags import Lags, convolved
from epifate.theory.dynamics.marching import March, Part

POINTS = 900
FEWEST_LINES = 1e-4


def lingering(
    curve: Wave,
    each: Callable[[float, float, int], Floats],
    size: float,
    generation: float | None,
    points: int = POINTS,
) -> tuple[Floats, Floats]:
    """Rising `u`, and the mean number of lines that outlast each. `each` is as `lines_of`."""
    rate, begin = curve.rate, math.log(curve.attack) - 8
    nearly_over = curve.u[np.argmax(curve.infected() > (1 - 1e-5) * curve.infected()[-1])]
    span = (nearly_over - begin) * (1 + math.log(size) / 20)
    for _ in range(12):
        step = span / rate / points
        if generation is not None and step < generation:
            step = generation / math.floor(generation / step)
        lines = size * each(begin, step, points)
        u = begin + rate * step * np.arange(1, points + 1)
        top = int(lines.argmax())
        if lines[-1] < FEWEST_LINES:
            return u[top:], np.minimum.accumulate(np.maximum(lines[top:], 1e-300))
        decay = math.log(lines[-points // 10] / lines[-1]) * 10
        span *= 1.2 + min(math.log(lines[-1] / FEWEST_LINES) / max(decay, 1e-3), 3)
    raise NoAnswer("The tail of the periods is too long to follow to its end. `simulate` runs it.")


def lines_of(curve: Curve, begin: float, step: float, points: int) -> Floats:
    """For each person, the lines that outlast the end of each cell of the grid."""
    lags = Lags(step, points + 6, order=2, lumped=True)
    cases = _new_cases(curve, begin, lags, points)
    counted = np.zeros(points)
    for rows, excess in _excesses(curve, lags, points):
        for column, row in enumerate(rows):
            counted += np.convolve(cases[:, row], excess[:, column])[:points]
    return counted


def _new_cases(curve: Curve, begin: float, lags: Lags, points: int) -> Floats:
    """`[cell, type]`: the share of everyone infected in each cell, with digits in the far tail.

    Late in the outbreak, differences of the curve are lost to rounding. There the increments
    follow their own renewal equation, in which every term is positive.
    """
    structure = curve.structure
    edges = begin + growth(structure) * lags.step * np.arange(1, points + 1)
    exposures = curve.exposures()
    shares = cases_by_type(structure, structure.attack_of(exposures))
    late = curve.u[
        min(int(np.sum(shares.sum(axis=1) < curve.attack * (1 - 1e-4))), len(shares) - 1)
    ]
    known = max(1, int(np.searchsorted(edges, late)))

    def in_cells(totals: Floats) -> Floats:
        at_edges = [np.interp(edges[:known], curve.u, column) for column in totals.T]
        return np.asarray(np.maximum(np.diff(at_edges, prepend=0).T, 0))

    sources, cases = in_cells(curve.march.values), in_cells(shares)
    so_far = np.array([np.interp(edges[known - 1], curve.u, column) for column in exposures.T])

    def midway(added: Floats) -> Floats:
        return np.asarray(np.minimum(so_far + added / 2, curve.final))

    def respond(added: Floats) -> Floats:
        return np.asarray(structure.caught_slope(midway(added[0])) * added[0])

    part = Part(np.arange(so_far.size), backward_terms(structure, lags), respond, np.ones(1))
    march, tail = March([part], sources, sources, points - known), []
    for cell in range(known, points):
        march.advance(1)
        added = part.exposure(march.values, cell)[0]
        tail.append(cases_by_type(structure, structure.attack_slope(midway(added))) * added)
        so_far += added
    return np.vstack([cases, *tail])


def _excesses(curve: Curve, lags: Lags, points: int) -> Iterator[tuple[Ints, Floats]]:
    """Each infector's types, and `D` at the middle of each cell."""
    structure, types = curve.structure, len(curve.structure.types)
    infectors = structure.infectors(curve.final)
    periods = partial(_tail_periods, math.log(structure.people) + 14)
    shapes = [Shapes.of(infector.course, periods) for infector in infectors]
    parts = [
        infector_part(infector, each, lags)
        for infector, each in zip(infectors, shapes, strict=True)
    ]
    # The unknown is F after birth. Before birth it is 1, which `_unborn` adds to the exposures.
    alive = np.zeros((points, types))
    responses, excesses = np.zeros_like(alive), np.zeros_like(alive)
    unborn = [_unborn(part, points) for part in parts]
    slopes = [
        infector.free * infector.some(np.full(infector.rows.size, 1e-30)) * 1e30
        for infector in infectors
    ]
    waiting = [np.r_[np.cumsum(part.delay[:0:-1])[::-1], np.zeros(points)] for part in parts]
    for cell in range(points):
        pasts = [
            part.exposure(alive, cell) + later[cell]
            for part, later in zip(parts, unborn, strict=True)
        ]
        guess = alive[cell - 1] if cell else np.ones(types)
        if cell > 1:
            guess = guess * np.minimum(guess / np.maximum(alive[cell - 2], 1e-300), 1)
        for _ in range(100):
            updated = np.empty(types)
            for index, (infector, each, part) in enumerate(
                zip(infectors, shapes, parts, strict=True)
            ):
                exposure = pasts[index] + part.instant(guess)
                # An endless period counts as over, so the last infection ends the outbreak.
                lasting = np.clip(each.ends / lags.step - cell, 0, 1) * np.isfinite(each.ends)
                response = each.chances @ lasting + infector.free * (
                    each.chances * (1 - lasting)
                ) @ infector.some(exposure)
                responses[cell, infector.rows] = response
                born = each.chances @ (exposure - unborn[index][cell])
                excesses[cell, infector.rows] = response - slopes[index] * born
                back = min(part.delay.size, cell + 1)
                earlier = responses[cell + 1 - back : cell + 1, infector.rows]
                updated[infector.rows] = part.delay[:back][::-1] @ earlier + waiting[index][cell]
            settled, guess = np.all(np.abs(updated - guess) <= 1e-4 * updated), updated
            if settled:
                break
        alive[cell] = guess
    for infector, part, latent in zip(infectors, parts, waiting, strict=True):
        excess = convolved(part.delay, excesses[:, infector.rows])[:points]
        yield infector.rows, excess + latent[:points, None]


def _unborn(part: Part, points: int) -> Floats:
    """`[cell, shape, row]`: the exposures that come after each cell."""
    total = np.zeros(1)
    for term in part.terms:
        later = np.zeros((points, len(term.weights)))
        tails = np.cumsum(term.weights[:, :0:-1], axis=1)[:, ::-1][:, :points]
        later[: tails.shape[1]] = tails.T
        total = total + later[:, :, None] * term.matrix.sum(axis=1)
    return total


def _tail_periods(depth: float, law: Duration) -> Measure:
    """Periods that follow the law's tail closely, down to the chance `exp(-depth)`."""
    if law.variance == 0:
        return law.quadrature
    tails = np.r_[np.linspace(1, 0.5, 13)[:-1], np.exp(-np.arange(math.log(2), depth, 0.15))]
    values = law.isf(np.sqrt(tails[:-1] * tails[1:]))
    kept = np.isfinite(values)
    chances = -np.diff(tails)[kept] / (1 - tails[-1])
    return values[kept] * (law.expectation / (chances @ values[kept])), chances
