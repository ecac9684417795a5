"""The exact law of the final size, in a population of the size that it has."""

import math

from epifate.arrays import Floats
from epifate.errors import NoAnswer
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model, require_model
from epifate.models.reed_frost import ReedFrost
from epifate.theory.exact.mixed import mixed_chain
from epifate.theory.exact.uniform import Chain, reed_frost_chain, uniform_chain
from epifate.theory.structure.mixing import MixingBranching
from epifate.theory.structure.reduction import reduced

MOST_SECONDS = 300
# The answer has an entry for each person.
MOST_PEOPLE = 10**7


def final_size_pmf(model: Model) -> Floats:
    """The chance of each final size from 0 to everyone, exact for this population.

    It deals with the cases one at a time, as a Markov chain on the cases dealt with and the
    susceptibles left. Every term is positive, so nothing cancels. Above 1,000 people, chances
    below about 1e-20 lose their relative accuracy, and may be 0. With groups or a leaky vaccine
    the chain has a count for each kind of person, and only small populations are affordable.
    """
    chain = _chain(model)
    if chain.seconds > MOST_SECONDS:
        raise _too_large()
    return chain.pmf()


def exact_size_seconds(model: Model) -> float:
    """The rough cost of `final_size_pmf`, from the model alone: `inf` where it has no answer."""
    try:
        seconds = _chain(model).seconds
    except NoAnswer:
        return math.inf
    return seconds if seconds <= MOST_SECONDS else math.inf


def _chain(model: Model) -> Chain:
    structure = reduced(require_model(model))
    if not isinstance(structure, MixingBranching):
        raise NoAnswer(
            "Theory has the exact law of the final size only for people who mix uniformly or in "
            "groups. `sample_final_size` draws from it."
        )
    if structure.size > MOST_PEOPLE:
        raise _too_large()
    if isinstance(model, ReedFrost):
        return reed_frost_chain(model)
    assert isinstance(model, Epidemic)
    vaccine = structure.vaccine
    leaks = vaccine.leaky and 0 < vaccine.efficacy[0] < 1 and vaccine.coverage[0] > 0
    return mixed_chain(structure) if len(structure.types) > 1 or leaks else uniform_chain(structure)


def _too_large() -> NoAnswer:
    return NoAnswer(
        "The exact law of the final size would take too long for so many people. `final_size` is "
        "its large-population limit, and `sample_final_size` draws from it."
    )
