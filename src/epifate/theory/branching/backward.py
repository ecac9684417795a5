"""The backward process, of who could have infected a given person, and the final state."""

from abc import abstractmethod

import numpy as np

from epifate.arrays import Floats
from epifate.theory.branching.base import Branching, Strata
from epifate.theory.branching.infectors import Infector
from epifate.theory.branching.roots import largest_fixed_point, lone_fixed_point
from epifate.theory.branching.solutions import drivers, kept, paths, require_one_outcome


class TwoWayBranching(Branching):
    """A structure that has the backward process too: who could have infected a given person.

    If `v[i]` is the chance that a source of type `i` is ever infected, a person of type `j` meets
    the exposure `x = backward_matrix() @ v`. The final state solves `v = caught(x)`, and
    `attack_of(x)` is the share infected of each stratum. With mixing groups, `x` is a mean number
    of infectious contacts. On a network, it is the chance that one edge transmits.
    """

    @property
    @abstractmethod
    def strata(self) -> Strata:
        """Everyone, by type, group and vaccination."""

    @property
    def strata_labels(self) -> tuple[str, list[object]]:
        """What tells the unvaccinated strata apart, and its value in each."""
        return "group", list(self.groups)

    def with_the_immune(self, shares: Floats) -> Floats:
        """The share of its group that each of `strata_labels` is, from that of its two strata."""
        return np.ones_like(shares)

    @abstractmethod
    def backward_matrix(self, s: float = 0.0) -> Floats:
        """`[j, i]`: the exposure of type `j` to sources of type `i`, weighted by `exp(-s age)`."""

    @abstractmethod
    def caught(self, exposure: Floats) -> Floats:
        """`[..., j]`: `v[j]` at the exposure `exposure[..., j]`. Concave, with digits near 0."""

    @abstractmethod
    def caught_slope(self, exposure: Floats) -> Floats:
        """`[..., j]`: the derivative of `caught`."""

    @abstractmethod
    def attack_of(self, exposure: Floats) -> Floats:
        """`[..., c]`: the share of stratum `c` that is infected, from `exposure[..., type]`."""

    @abstractmethod
    def attack_slope(self, exposure: Floats) -> Floats:
        """`[..., c]`: the derivative of `attack_of`."""

    @abstractmethod
    def infectors(self, exposure: Floats | None = None) -> list[Infector]:
        """When cases of each type infect others: at first, or once all have met `exposure`."""

    def lone_backward(self, v: float) -> tuple[float, float]:
        """With one type: `caught` and its derivative in `v`. Override it only for speed."""
        mean = self.backward_matrix()[0]
        return self.caught(mean * v).item(), (mean * self.caught_slope(mean * v)).item()

    def attack(self) -> tuple[Strata, Floats]:
        return self.strata, self.attack_of(final_exposure(self))


def final_exposure(structure: TwoWayBranching) -> Floats:
    """By type, the exposure that a major outbreak brings in all. It is 0 where there is none."""
    require_one_outcome(structure)
    return widest_exposure(structure)


@kept
def widest_exposure(structure: TwoWayBranching) -> Floats:
    """`final_exposure` when the outbreak takes hold wherever it can."""
    if not drivers(structure):
        return np.zeros(len(structure.types))
    backward = structure.backward_matrix()
    if len(backward) == 1:
        return np.asarray(backward[0] * lone_fixed_point(structure.lone_backward))

    def step(v: Floats) -> tuple[Floats, Floats]:
        exposure = backward @ v
        return structure.caught(exposure), structure.caught_slope(exposure)[:, None] * backward

    swept = np.asarray(paths(structure)[np.any(drivers(structure), axis=0)].any(axis=0))
    return backward @ largest_fixed_point(step, swept)
