"""The central limit theorem for the final size of a population that mixes in groups."""

import numpy as np

from epifate.arrays import Floats
from epifate.errors import NoAnswer
from epifate.theory.branching.backward import final_exposure
from epifate.theory.branching.mixing import MixingBranching
from epifate.theory.branching.roots import largest_fixed_point
from epifate.theory.branching.solutions import reached, require_major


def normal_limit(structure: MixingBranching) -> tuple[Floats, Floats]:
    """The mean and covariance of the cases by group, given a major outbreak.

    Linearising the balance of cases and exposure gives `δZ = ε + A (δZ + η)`. Here `A[j, i]` is
    the mean number that one more case in `i` infects in `j` at the end, `ε` is the binomial noise
    of who gives way to a given exposure, and `η` the noise of the cases' infectivities, with
    variance `c²` a case. The first introduction is left out, as in the classical limit. The others
    count as a share of the population, so the law holds for many introductions too.
    """
    require_major(structure)
    seeds = (structure.introductions.count - 1) * structure.introductions.chances
    others = structure.sizes * (1 - structure.vaccine.immune)
    vaccinated = np.minimum(structure.vaccine.coverage * others, others - seeds)
    people = np.maximum(np.concatenate([others - seeds - vaccinated, vaccinated]), 0)
    exposure = _exposure(structure, seeds, people)

    ceiling, rate = structure.protection
    infected = structure.attack_of(exposure)
    spared = 1 - ceiling + ceiling * np.exp(-rate * exposure[structure.strata.types])
    cases = seeds + structure.by_group(people * infected)
    open_share = structure.by_group(people * structure.attack_slope(exposure))
    open_share /= np.maximum(structure.sizes, 1)
    onward = open_share[:, None] * (1 - structure.isolation) * structure.contacts.T * (cases > 0)

    noise = np.diag(structure.by_group(people * infected * spared))
    noise += (onward * cases * _spreads(structure, onward)) @ onward.T
    if structure.introductions.placed is None:
        # An introduction adds a case only in place of someone who would have been spared.
        unvaccinated = people[: seeds.size] > 0
        added = np.where(unvaccinated, spared[: seeds.size], spared[seeds.size :])
        noise += np.outer(added, added) * _placement_covariance(structure)
    response = np.linalg.inv(np.eye(seeds.size) - onward)
    covariance = response @ noise @ response.T
    return cases, (covariance + covariance.T) / 2


def _exposure(structure: MixingBranching, seeds: Floats, people: Floats) -> Floats:
    if not seeds.any():
        return final_exposure(structure)
    backward, sizes = structure.backward_matrix(), np.maximum(structure.sizes, 1)

    def step(share: Floats) -> tuple[Floats, Floats]:
        exposure = backward @ share
        cases = seeds + structure.by_group(people * structure.attack_of(exposure))
        slope = structure.by_group(people * structure.attack_slope(exposure))
        return cases / sizes, (slope / sizes)[:, None] * backward

    return backward @ largest_fixed_point(step, reached(structure) | (seeds > 0))


def _spreads(structure: MixingBranching, onward: Floats) -> Floats:
    """`c²` by group, with the isolated counted as cases of no infectivity."""
    spreads = np.where(onward.any(axis=0), [law.spread for law in structure.laws], 0.0)
    if not np.isfinite(spreads).all():
        raise NoAnswer(
            "The infectious period has infinite variance, so the final size is not normal. "
            "`sample_final_size` draws from its law."
        )
    return np.asarray((spreads + structure.isolation) / (1 - structure.isolation))


def _placement_covariance(structure: MixingBranching) -> Floats:
    """That of the hypergeometric numbers of further introductions in the groups."""
    count, chances = structure.introductions.count, structure.introductions.chances
    people = structure.vaccine.not_immune(structure.sizes).sum()
    correction = (people - count) / max(people - 1, 1)
    return np.asarray((count - 1) * correction * (np.diag(chances) - np.outer(chances, chances)))
