"""The chain on (cases dealt with, susceptibles left), where all susceptibles are alike."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epifate import progress
from epifate.arrays import Floats, Ints
from epifate.models.reed_frost import ReedFrost
from epifate.theory.branching.contact_laws import ContactLaw
from epifate.theory.branching.mixing import MixingBranching

# Up to this many people every chance that a double can hold is kept.
SMALL = 1000
_LEAST_IF_SMALL, _LEAST_IF_LARGE = 1e-300, 1e-26


@dataclass(frozen=True)
class PendingPmf:
    """A law that is not yet computed, and the rough `seconds` that `pmf()` will take."""

    seconds: float
    pmf: Callable[[], Floats]


def reed_frost_chain(model: ReedFrost) -> PendingPmf:
    size, first = model.people, model.introductions
    susceptible, chance = size - first, model.infection_chance

    def pmf() -> Floats:
        victims = binomial_pmf(susceptible, chance)
        return _mixture(size, first, np.array([susceptible]), np.ones(1), victims)

    mean = chance * size
    return PendingPmf(_seconds(susceptible, mean, mean + 12 * math.sqrt(mean) + 20, 1.0), pmf)


def uniform_chain(structure: MixingBranching) -> PendingPmf:
    size, first = structure.people, structure.introductions.count
    others = int(structure.vaccine.not_immune(structure.sizes)[0]) - first
    vaccinated = min(int(structure.vaccine.recipients(structure.sizes)[0]), others)
    protected, chances = protected_law(vaccinated, float(structure.vaccine.efficacy[0]))
    susceptible = others - protected
    most, law, mean = int(susceptible.max()), structure.laws[0], structure.contacts.item()
    reach = contact_reach(law, mean, size)

    def pmf() -> Floats:
        from epifate.theory.exact.kernels import occupancy

        contacts = structure.with_isolation(contact_pmf(law, mean, reach))
        return _mixture(size, first, susceptible, chances, occupancy(contacts, most, size))

    number = structure.means.item()
    spread = 1 + min(max(law.spread, 0), 1e6)
    seconds = _seconds(most, number, reach * most / size + 20, spread) * protected.size
    return PendingPmf(
        seconds + reach * (2e-9 * min(reach, most) + law.seconds_per_entry(reach)), pmf
    )


def binomial_pmf(trials: int, chance: float) -> Floats:
    """By ratios of neighbours, outward from the mode."""
    if chance in (0, 1):
        return np.asarray(np.arange(trials + 1) == chance * trials, float)
    k = np.arange(trials)
    ratios, mode = (trials - k) / (k + 1) * (chance / (1 - chance)), int((trials + 1) * chance)
    falling = np.cumprod(1 / ratios[:mode][::-1])[::-1]
    weights = np.r_[falling, 1.0, np.cumprod(ratios[mode:])]
    return np.asarray(weights / weights.sum())


def protected_law(vaccinated: int, efficacy: float) -> tuple[Ints, Floats]:
    """How many of the `vaccinated` an all-or-nothing vaccine may protect, and the chances."""
    chances = binomial_pmf(vaccinated, efficacy)
    counts = np.flatnonzero(chances > (1e-18 if vaccinated > 60 else 0))
    return counts, chances[counts]


def contact_reach(law: ContactLaw, mean: float, size: float) -> int:
    """A number of contacts that a case exceeds only by a negligible chance, or that reach all."""
    everyone = size * (math.log(size) + 45)
    least = _LEAST_IF_SMALL if size <= 100 else _LEAST_IF_LARGE
    return int(min(law.reach(mean, least), everyone, 1e12)) + 1


def contact_pmf(law: ContactLaw, mean: float, reach: int) -> Floats:
    """The law of the number of contacts, with what lies past `reach` counted there."""
    pmf = law.pmf(mean, reach)
    missing = 1 - math.fsum(pmf)
    # A smaller gap is the rounding of the other entries.
    pmf[-1] += missing if missing > 1e-13 else 0.0
    return np.asarray(pmf / pmf.sum())


def _seconds(susceptible: int, number: float, victims: float, spread: float) -> float:
    """The chain has a row for each count of susceptibles, as wide as its band of mass."""
    band = min(susceptible / 2, 22 * math.sqrt(susceptible * spread))
    rows = susceptible
    if number < 1:
        rows = int(min(susceptible, 1000 + 60 * spread / (1 - number) ** 2))
    return 1.2e-10 * rows * band * min(victims, susceptible / 2) + 3e-8 * susceptible


def _mixture(size: int, first: int, susceptible: Ints, chances: Floats, victims: Floats) -> Floats:
    """The law over several starting numbers of susceptibles, from the victims among the most."""
    from epifate.theory.exact.kernels import advance, thinned

    least = _LEAST_IF_SMALL if size <= SMALL else _LEAST_IF_LARGE
    victims = victims[: np.flatnonzero(victims > least)[-1] + 1].copy()
    pmf, known = np.zeros(size + 1), int(susceptible.max())
    with progress.task("Computing the exact law", float(susceptible.sum())) as advanced:
        for count, chance in sorted(zip(susceptible.tolist(), chances, strict=True), reverse=True):
            victims, known = thinned(victims, known, count), count
            rows = np.zeros((victims.size, first + count + 2))
            bands = np.tile([first + count + 1, 0], (victims.size, 1))
            rows[0, 0], bands[0] = chance, (0, 1)
            row = victims.copy()
            for start in range(0, count + 1, 200):
                advance(pmf, rows, bands, row, first, count, start, start + 200, least)
                advanced(200)
    return pmf
