"""The transform of `W`: `ψ(θ) = E exp(-∫ λ(a) (1 - ψ(θ exp(-ra))) da)`, along `θ = i exp(y)`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from epifate.arrays import Floats, Numbers
from epifate.laws.duration import Duration
from epifate.theory.branching.backward import TwoWayBranching
from epifate.theory.branching.base import Branching
from epifate.theory.branching.infectors import Infector, Shapes
from epifate.theory.branching.roots import perron
from epifate.theory.branching.solutions import growth, reached, survival
from epifate.theory.dynamics.interface import TOO_NARROW
from epifate.theory.dynamics.lags import Lags, convolved, few_periods
from epifate.theory.dynamics.marching import FIRST_STEP, March, Part, Term, refined

LINEAR_BELOW, MEMORY = 18.0, 22.0
MOST_POINTS = 2_500
AGREEMENT = 2e-4


def mean_factors(structure: Branching, generation: float | None) -> Floats:
    """`[type]`: `E W`. With one type it is `1/m*`, where `m* = r ∫ a β(a) exp(-ra) da`."""
    rate, inside = growth(structure), reached(structure)

    def discounted(shift: float) -> Floats:
        return structure.mean_matrix(rate * (1 + shift))[np.ix_(inside, inside)]

    value, mix = perron(discounted(0))[1], perron(discounted(0).T)[1]
    # Near the threshold the rate is tiny, and a short step would lose the difference to rounding.
    step = (
        0.5 if np.abs(discounted(0.5) - discounted(0)).max() < 1e-3 * discounted(0).max() else 1e-3
    )
    slope = (
        8 * (discounted(-step) - discounted(step)) + discounted(2 * step) - discounted(-2 * step)
    ) / (12 * step)
    scale = (
        mix @ slope @ value
        if generation is None
        else -math.expm1(-rate * generation) * (mix @ value)
    )
    means = np.zeros(inside.size)
    means[inside] = value / scale
    return means


def infector_part(infector: Infector, shapes: Shapes, lags: Lags) -> Part:
    terms = [
        Term(lags.by_shape(shapes, each), each.targets, each.matrix) for each in infector.channels
    ]
    respond = partial(averaged, infector.some, infector.free * shapes.chances)
    return Part(infector.rows, terms, respond, lags.of_law(infector.latent))


def averaged(some: Callable[[Numbers], Numbers], chances: Floats, exposure: Numbers) -> Numbers:
    return np.asarray(chances @ some(exposure))


class Transform(ABC):
    """`φ = 1 - ψ` for each type of later case, on one grid."""

    def __init__(self, structure: Branching, means: Floats, step: float) -> None:
        self.step, self.means, rate = step, means, growth(structure)
        self.limit = survival(structure) * (means > 0)
        saturated = np.log(self.limit[means > 0] / means[means > 0]).min()
        self.linear, most = math.ceil(MEMORY / step), round(MOST_POINTS * FIRST_STEP / step)
        self.first = step * (math.floor((saturated - LINEAR_BELOW) / step) - self.linear)
        self.lags = Lags(step / rate, self.linear + most, growth=rate)
        start = 1j * np.exp(self.first + step * np.arange(self.linear))[:, None] * means
        responses, parts = start.copy(), self._parts()
        for part, latent in parts:
            responses[:, part.rows] /= np.exp(latent.log_laplace(rate))
        self.march = March([part for part, _ in parts], start, responses, most)

    @abstractmethod
    def _parts(self) -> list[tuple[Part, Duration]]:
        """Each with the latent period that is its delay."""

    @abstractmethod
    def of_introductions(self) -> Numbers:
        """`[y, group]`: `φ` for one introduction."""

    @property
    def y(self) -> Floats:
        return np.asarray(self.first + self.step * np.arange(self.march.known))

    def run_until(self, gap: float) -> None:
        """The grid has its own limit, within its error of the true one, where it stops moving."""
        live = self.limit > 0
        while not self.march.is_full:
            self.march.advance(25)
            self.march.require_smooth(self.limit, 1e-3)
            recent = self.march.values[-25:, live] / self.limit[live]
            away = np.abs(recent - 1).max()
            if away < gap or (away < 1e-5 and np.abs(recent - recent[-1]).max() < 1e-3 * gap):
                return


class CaseTransform(Transform):
    """Where cases infect others independently of one another."""

    def __init__(self, structure: TwoWayBranching, means: Floats, step: float) -> None:
        self.structure, self.infectors = structure, structure.infectors()
        self.shapes = [Shapes.of(infector.course, few_periods) for infector in self.infectors]
        super().__init__(structure, means, step)

    def _parts(self) -> list[tuple[Part, Duration]]:
        pairs = zip(self.infectors, self.shapes, strict=True)
        return [(infector_part(each, shapes, self.lags), each.latent) for each, shapes in pairs]

    def of_introductions(self) -> Numbers:
        values = self.march.values
        first = np.zeros((len(values), len(self.structure.origins)), complex)
        for infector, shapes, part in zip(
            self.infectors, self.shapes, self.march.parts, strict=True
        ):
            chances = infector.free * shapes.chances
            responses = [
                averaged(infector.first_some, chances, part.exposure(values, k))
                for k in range(len(values))
            ]
            first[:, infector.first_rows] += convolved(part.delay, np.array(responses))[
                : len(values)
            ]
        return first


def accurate_transform(unsolved: Callable[[float], Transform]) -> Transform:
    """The solution on a grid so fine that it no longer changes."""

    def solve(step: float) -> Transform:
        transform = unsolved(step)
        transform.run_until(1e-2)
        return transform

    def agree(coarse: Transform, fine: Transform) -> bool:
        offset = round((coarse.y[coarse.linear] - fine.first) / fine.step)
        first = coarse.march.values[coarse.linear :]
        second = fine.march.values[offset :: round(coarse.step / fine.step)]
        gaps = np.abs(first[: len(second)] - second[: len(first)])
        if agreed := bool((gaps <= AGREEMENT * fine.limit)[:, fine.means > 0].all()):
            fine.run_until(1e-7)
        return agreed

    return refined(solve, agree, TOO_NARROW)
