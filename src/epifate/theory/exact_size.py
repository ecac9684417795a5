"""The exact law of the final size, in a population of the size that it has."""

import math

from epifate.arrays import Floats
from epifate.errors import NoAnswer
from epifate.models.model import Model
from epifate.theory.doubt import over_doubt
from epifate.theory.exact.uniform import PendingPmf
from epifate.theory.structures import solvers

MOST_SECONDS = 300
# The answer has an entry for each person.
MOST_PEOPLE = 10**7


@over_doubt(slow=True)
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


def _chain(model: Model) -> PendingPmf:
    if (chain := solvers(model).exact_size) is None:
        raise NoAnswer(
            "Theory has the exact law of the final size only for people who mix uniformly or in "
            "groups. `sample_final_size` draws from it."
        )
    if model.people > MOST_PEOPLE:
        raise _too_large()
    return chain(model)


def _too_large() -> NoAnswer:
    return NoAnswer(
        "The exact law of the final size would take too long for so many people. `final_size` is "
        "its large-population limit, and `sample_final_size` draws from it."
    )
