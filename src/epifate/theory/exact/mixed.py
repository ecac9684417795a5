"""The chain for several kinds of susceptible: groups, and the vaccinated among them.

Its state is the susceptibles left of each kind, and the cases dealt with in each group.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.deferred import sparse
from epifate.theory.branching.mixing import MixingBranching
from epifate.theory.exact.uniform import (
    PendingPmf,
    contact_pmf,
    contact_reach,
    protected_law,
    uniform_chain,
)

# Each group has a dense matrix over the states of the susceptibles.
MOST_ENTRIES = 5e7


def mixing_chain(structure: MixingBranching) -> PendingPmf:
    """The chain needs a count for each kind of person only where there are several kinds."""
    vaccine = structure.vaccine
    leaks = vaccine.leaky and 0 < vaccine.efficacy[0] < 1 and vaccine.coverage[0] > 0
    return mixed_chain(structure) if len(structure.types) > 1 or leaks else uniform_chain(structure)


def mixed_chain(structure: MixingBranching) -> PendingPmf:
    sizes = structure.vaccine.not_immune(structure.sizes)
    vaccinated = structure.vaccine.recipients(structure.sizes)
    most = np.r_[sizes - vaccinated, vaccinated * (structure.vaccine.efficacy < 1)]
    states, groups = math.prod(float(min(n, 1e4)) + 1 for n in most[most > 0][:60]), sizes.size
    if states**2 * groups > MOST_ENTRIES:
        return PendingPmf(math.inf, lambda: np.zeros(0))
    starts = list(itertools.islice(_starts(structure), 10_000))
    laws = enumerate(zip(structure.laws, structure.contacts.sum(axis=1), strict=True))
    reaches = [contact_reach(law, mean, _coverage_time(structure, g)) for g, (law, mean) in laws]

    def pmf() -> Floats:
        left = _states(most)
        steps = [_one_case(structure, group, left, most, reaches[group]) for group in range(groups)]
        law = np.zeros(structure.people + 1)
        for chance, first, susceptible in starts:
            _add_outbreaks(law, chance, first, susceptible, left, steps)
        return law

    dealt = math.prod(float(n) + 1 for n in sizes)
    solving = len(starts) * dealt * (1e-10 * states**2 + 3e-8 * states * groups + 2e-5)
    building = sum(reaches) * (2e-9 * states**2 * (np.count_nonzero(most) + 2) + 3e-5)
    return PendingPmf(solving + building if len(starts) < 10_000 else math.inf, pmf)


def _states(most: Ints) -> Ints:
    """Every vector of counts up to `most`, the last entry changing fastest."""
    return np.array(list(itertools.product(*(range(n + 1) for n in most))), np.int64)


def _hit_chances(structure: MixingBranching, group: int) -> Floats:
    """By kind, the chance that a contact of a case in `group` infects one given susceptible."""
    contacts = structure.contacts[group]
    each = contacts / (contacts.sum() or 1.0) / np.maximum(structure.sizes, 1)
    return np.asarray(np.tile(each, 2) * structure.protection[1])


def _coverage_time(structure: MixingBranching, group: int) -> float:
    """The mean number of contacts that it takes to hit the best hidden person."""
    chances = _hit_chances(structure, group)
    return float(1 / chances[chances > 0].min(initial=1.0))


def _one_case(structure: MixingBranching, group: int, left: Ints, most: Ints, reach: int) -> Floats:
    """`[before, after]`: what one case does to the susceptibles, summed contact by contact."""
    hits = left * _hit_chances(structure, group)
    strides = np.r_[np.cumprod(most[:0:-1] + 1)[::-1], 1]
    before, kind = np.nonzero(hits)
    contact = sparse.csr_array(
        (hits[before, kind], (before, before - strides[kind])), shape=(len(left),) * 2
    ) + sparse.diags_array(np.maximum(1 - hits.sum(axis=1), 0))
    law = contact_pmf(structure.laws[group], structure.contacts[group].sum(), reach)
    law = structure.with_isolation(law[: np.flatnonzero(law > 1e-40)[-1] + 1])
    step, diagonal = np.zeros((len(left),) * 2), np.arange(len(left))
    for chance in law[::-1]:
        step = contact @ step
        step[diagonal, diagonal] += chance
    return step


def _starts(structure: MixingBranching) -> Iterator[tuple[float, Ints, Ints]]:
    """Each way to begin: its chance, the introductions by group and the susceptibles by kind."""
    vaccine = structure.vaccine
    sizes = vaccine.not_immune(structure.sizes)
    for chance, first in _placements(structure):
        vaccinated = np.minimum(vaccine.recipients(structure.sizes), sizes - first)
        efficacy = vaccine.efficacy == 1 if vaccine.leaky else vaccine.efficacy
        laws = [
            list(zip(*protected_law(int(count), float(share)), strict=True))
            for count, share in zip(vaccinated, efficacy, strict=True)
        ]
        for outcome in itertools.product(*laws):
            protected, chances = zip(*outcome, strict=True)
            susceptible = np.r_[sizes - first - vaccinated, vaccinated - protected]
            yield chance * math.prod(chances), first, susceptible


def _placements(structure: MixingBranching) -> Iterator[tuple[float, Ints]]:
    introductions = structure.introductions
    sizes = structure.vaccine.not_immune(structure.sizes).tolist()
    if introductions.placed is not None:
        yield 1.0, introductions.placed
        return
    ways = math.comb(sum(sizes), introductions.count)
    for counts in itertools.product(*(range(min(n, introductions.count) + 1) for n in sizes)):
        if sum(counts) == introductions.count:
            yield math.prod(map(math.comb, sizes, counts)) / ways, np.array(counts)


def _add_outbreaks(
    law: Floats, chance: float, first: Ints, susceptible: Ints, left: Ints, steps: list[Floats]
) -> None:
    """Follow one start to its end, always dealing with a case of the first group that has one."""
    cases = first + (susceptible - left).reshape(len(left), 2, -1).sum(axis=1)
    level = {(0,) * first.size: chance * (left == susceptible).all(axis=1)}
    for total in range(law.size):
        dealt, masses = np.array(list(level)), np.array(list(level.values()))
        waiting = cases > dealt[:, None, :]
        turn = np.where(waiting.any(axis=2), waiting.argmax(axis=2), -1)
        law[total] += masses[turn < 0].sum()
        level = defaultdict(float)
        for group, step in enumerate(steps):
            moving = masses * (turn == group)
            live = moving.any(axis=1)
            after = dealt[live] + (np.arange(first.size) == group)
            for key, mass in zip(after.tolist(), moving[live] @ step, strict=True):
                level[tuple(key)] += mass
        if not level:
            return
