"""Groups that can each sustain an outbreak, and hardly meet.

In the limit any contact between them is endless contact. Among real numbers of people, an outbreak
in one may reach the other late, or never.
"""

import math

import numpy as np

from epifate.arrays import Bools, Floats
from epifate.errors import quoted
from epifate.models.structures.mixing import spectral_radius
from epifate.theory.branching.base import Branching
from epifate.theory.branching.solutions import kept, reached, survival

# With this many lasting infections on average, a group is missed 3 times in ten million.
_SURE = 15
# The share of the way to the stable mix of groups that may be left when the outbreak is large.
_UNMIXED = 0.05


@kept
def _leading_numbers(structure: Branching) -> tuple[float, float]:
    """The two largest real parts among the eigenvalues of the mean matrix, where cases reach."""
    inside = reached(structure)
    if inside.sum() < 2:
        return 0.0, 0.0
    second, first = np.sort(np.linalg.eigvals(structure.means[np.ix_(inside, inside)]).real)[-2:]
    return float(first), float(second)


def _cases(structure: Branching) -> Floats:
    strata, attack = structure.attack()
    shares = np.bincount(strata.types, strata.shares * attack, len(structure.types))
    return np.asarray(structure.people * shares, float)


def _sustains(structure: Branching, members: Bools) -> bool:
    return bool(members.any()) and spectral_radius(structure.means[np.ix_(members, members)]) > 1


@kept
def rarely_reached(structure: Branching) -> str | None:
    """A type that could sustain an outbreak which one elsewhere may fail to start, if any."""
    if _leading_numbers(structure)[1] <= 1:
        return None
    lasting, first = survival(structure), structure.introductions
    onward = _cases(structure)[:, None] * structure.means * lasting
    arriving = first.expected.clip(max=1e100) @ structure.first_jacobian(0 * lasting) * lasting
    for start in np.flatnonzero(arriving > 1e-3 * arriving.sum()):
        swept = (np.arange(lasting.size) == start) | (arriving >= 2 * _SURE)
        while (more := ~swept & (swept @ onward >= _SURE)).any():
            swept |= more
        missed = ~swept & reached(structure)
        if _sustains(structure, missed) and _sustains(structure, swept):
            return quoted(structure.types[np.where(missed, lasting, -1).argmax()])
    return None


def slow_to_mix(structure: Branching) -> str | None:
    """Why there is no one curve yet by the time that the outbreak is large, if there is none."""
    first, second = _leading_numbers(structure)
    if second <= 1:
        return None
    seeds = max(structure.introductions.count, 1)
    generations = math.log(max(_cases(structure).sum() / max(seeds, 1), 1)) / math.log(first)
    # Chance among the first cases leaves the groups out of step by one over their root, or more.
    spread_out = structure.introductions.placed is None or structure.introductions.placed.all()
    if (second / first) ** generations / (math.sqrt(seeds) if spread_out else 1) > _UNMIXED:
        return "groups meet so seldom that each has a wave at a time of its own"
    return None
