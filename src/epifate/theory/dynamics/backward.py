"""The curve: Kermack and McKendrick's equation, `v(u) = caught(∫ B(da) v(u - ra))`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.models.course import Generations
from epifate.theory.branching.backward import TwoWayBranching, final_exposure
from epifate.theory.branching.infectors import Infector, Shapes
from epifate.theory.branching.roots import perron
from epifate.theory.branching.solutions import growth, reached
from epifate.theory.dynamics.interface import Path
from epifate.theory.dynamics.lags import Lags, convolved
from epifate.theory.dynamics.marching import FIRST_STEP, March, Part, Term, refined

# In units of u: how far below saturation the equation is linear to 9 digits, and how far back
# from there the past still counts.
LINEAR_BELOW, MEMORY = 21.0, 26.0
USUAL_POINTS, MOST_POINTS = 3_000, 60_000
# Two grids agree if they differ by this share of the attack rate. The finer is 64 times better.
AGREEMENT = 4e-6


def backward_terms(structure: TwoWayBranching, lags: Lags) -> list[Term]:
    """The exposure of each type, from the past of each type of source."""
    backward, terms = structure.backward_matrix(), []
    for infector in structure.infectors():
        sources = np.isin(np.arange(len(backward)), infector.rows)
        for channel in infector.channels:
            matrix = backward[:, sources] * channel.targets[:, None]
            if matrix.any():
                terms.append(Term(lags.of_exposures(infector, channel)[None, :], sources, matrix))
    return terms


def cases_by_type(structure: TwoWayBranching, by_stratum: Floats) -> Floats:
    """`[..., type]`: shares of everyone, from shares of each stratum."""
    strata = structure.strata
    return np.asarray(
        (by_stratum * strata.shares) @ (strata.types[:, None] == np.arange(len(structure.types)))
    )


class Wave(ABC):
    """The solution on one grid, which grows on demand. It is linear in its first points."""

    march: March
    attack: float

    def __init__(self, rate: float, saturated: float, step: float, most: int) -> None:
        self.rate, self.step, self.linear = rate, step, math.ceil(MEMORY / step)
        self.first = step * (math.floor((saturated - LINEAR_BELOW) / step) - self.linear)
        self.lags = Lags(step / rate, self.linear + most, growth=rate)

    @property
    def u(self) -> Floats:
        return np.asarray(self.first + self.step * np.arange(self.march.known))

    @property
    def _linear_start(self) -> Floats:
        return np.asarray(np.exp(self.first + self.step * np.arange(self.linear))[:, None])

    @abstractmethod
    def to_come(self) -> float:
        """The share of the outbreak's cases that are not yet infected at the last point."""

    @abstractmethod
    def cases(self) -> Floats:
        """`[u, type]`: the share of everyone ever infected."""

    @abstractmethod
    def infectors(self) -> list[Infector]: ...

    @abstractmethod
    def longer(self, most: int) -> "Wave":
        """The same grid, unsolved, with room for so many points."""

    def parts(self) -> dict[str, tuple[list[object], Floats]]:
        """As in a `Path`."""
        return {}

    def run_until(self, left: float) -> None:
        while not self.march.is_full and self.to_come() > left:
            self.march.advance(25)

    def infected(self) -> Floats:
        return np.asarray(self.cases().sum(axis=1))


class Curve(Wave):
    def __init__(self, structure: TwoWayBranching, step: float, most: int) -> None:
        self.structure = structure
        rate, self.final = growth(structure), final_exposure(structure)
        self.attack = float(structure.attack_of(self.final) @ structure.strata.shares)
        mode, inside = np.zeros(len(structure.types)), np.ix_(*[reached(structure)] * 2)
        backward = structure.backward_matrix(rate)
        slopes = structure.caught_slope(mode)
        mode[reached(structure)] = perron((slopes[:, None] * backward)[inside])[1]
        slopes = structure.attack_slope(0 * mode) * structure.strata.shares
        mode /= slopes @ (backward @ mode)[structure.strata.types]
        saturated = np.log(structure.caught(self.final)[mode > 0] / mode[mode > 0]).min()
        super().__init__(rate, saturated, step, most)
        self.terms, start = backward_terms(structure, self.lags), self._linear_start * mode
        self.part = Part(
            np.arange(mode.size), self.terms, lambda x: structure.caught(x[0]), np.ones(1)
        )
        self.march = March([self.part], start, start, most)

    def exposures(self) -> Floats:
        values = self.march.values
        parts = (
            convolved(t.weights[0], values[:, t.sources])[: len(values)] @ t.matrix.T
            for t in self.terms
        )
        return np.maximum(sum(parts, start=np.zeros_like(values)), 0)

    def to_come(self) -> float:
        exposure = self.part.exposure(self.march.values, self.march.known - 1)[0]
        return (
            1
            - float(self.structure.attack_of(exposure) @ self.structure.strata.shares) / self.attack
        )

    def cases(self) -> Floats:
        return cases_by_type(self.structure, self.structure.attack_of(self.exposures()))

    def infectors(self) -> list[Infector]:
        return self.structure.infectors()

    def longer(self, most: int) -> "Curve":
        return Curve(self.structure, self.step, most)

    def parts(self) -> dict[str, tuple[list[object], Floats]]:
        return _parts(self.structure, self.structure.attack_of(self.exposures()))


AnyWave = TypeVar("AnyWave", bound=Wave)


def accurate_curve(unsolved: Callable[[float, int], AnyWave]) -> AnyWave:
    """The solution on a grid so fine that its wave no longer changes."""

    def solve(step: float) -> AnyWave:
        curve = unsolved(step, round(USUAL_POINTS * FIRST_STEP / step))
        curve.run_until(1e-3)
        return curve

    def agree(coarse: Wave, fine: Wave) -> bool:
        shared = coarse.u <= fine.u[-1]
        gaps = np.interp(coarse.u, fine.u, fine.infected()) - coarse.infected()
        if agreed := bool(np.abs(gaps[shared]).max() < AGREEMENT * fine.attack):
            fine.run_until(1e-9)
            fine.march.require_smooth(fine.march.values[-1], 1e-9)
        return agreed

    return refined(solve, agree, "The curve has steps too sharp to resolve.")


def path_of(curve: Wave, upto: float) -> Path:
    """The path of an accurate curve, on a longer grid if `upto` needs that."""
    if not _settled(curve) and upto > curve.u[-1]:
        curve = curve.longer(math.ceil(min((upto - curve.first) / curve.step + 10, MOST_POINTS)))
        curve.run_until(1e-9)
    # Once infections have ended, the cases still have their periods to go through.
    stages, settled = _stage_weights(curve), _settled(curve)
    longest = max((removal.size for _, _, removal in stages), default=0)

    def continued(values: Floats) -> Floats:
        return np.asarray(np.r_[values, np.tile(values[-1], (longest * settled, 1))])

    cases, shares, kept = continued(curve.cases()), {}, slice(curve.linear, None)
    parts = {
        name: (labels, continued(each)[kept]) for name, (labels, each) in curve.parts().items()
    }
    if stages:
        onsets, removals = np.zeros((2, len(cases)))
        for rows, onset, removal in stages:
            onsets += convolved(onset, cases[:, rows].sum(axis=1))[: len(cases)]
            removals += convolved(removal, cases[:, rows].sum(axis=1))[: len(cases)]
        shares = {
            "latent": cases.sum(axis=1) - onsets,
            "infectious": onsets - removals,
            "removed": removals,
        }
        settled &= longest < curve.lags.count - 20
    return Path(
        (curve.first + curve.step * np.arange(len(cases)))[kept],
        cases.sum(axis=1)[kept],
        settled,
        {name: np.asarray(values)[kept] for name, values in shares.items()},
        parts,
    )


def _settled(curve: Wave) -> bool:
    """Whether the rest is negligible, or within the grid's own error and no longer moving."""
    values = curve.march.values
    return curve.to_come() < 1e-8 or (
        curve.to_come() < 2e-7 and np.allclose(values[-1], values[-400:][0], 1e-11, 0)
    )


def _stage_weights(curve: Wave) -> list[tuple[Ints, Floats, Floats]]:
    """For each infector: its types, and the laws of the ages at onset and at removal."""
    stages, lags = [], curve.lags
    for infector in curve.infectors():
        if isinstance(infector.course, Generations):
            return []
        shapes = Shapes.of(infector.course, lambda law: law.quadrature_cut_at(lags.cuts))
        chances = shapes.chances / shapes.chances.sum()
        onset, removal = (
            lags.after(infector.latent, lags.weights((ages, chances)))
            for ages in (shapes.onsets, shapes.ends)
        )
        stages.append((infector.rows, onset, removal))
    return stages


def _parts(structure: TwoWayBranching, attack: Floats) -> dict[str, tuple[list[object], Floats]]:
    strata, half = structure.strata, attack.shape[1] // 2
    within = structure.with_the_immune(strata.within[:half] + strata.within[half:])
    joint = (attack * strata.within).reshape(len(attack), 2, half).sum(axis=1) / within
    name, labels = structure.strata_labels
    return {name: (labels, joint)}
