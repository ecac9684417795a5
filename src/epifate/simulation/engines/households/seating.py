"""How many households have so many members immune, and so many vaccinated, when a run starts.

Households of one size are alike, so only those numbers are drawn, and not who is who. That takes
a time that does not grow with the population.
"""

from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.jit import inner, kernel
from epifate.models.epidemic import Epidemic
from epifate.models.structures.households import Households
from epifate.simulation.engines.people import People
from epifate.simulation.random.samplers import hypergeometric
from epifate.simulation.random.streams import Stream

AT_RANDOM, BY_HOUSEHOLD, BY_STEPS = range(3)
_ALLOCATIONS = {"random": AT_RANDOM, "households": BY_HOUSEHOLD, "optimal": BY_STEPS}
# The columns of `Seats.turns`. A member's dose comes between two shares of a campaign's stock, at
# the same time as that of the member in the place `WITH`.
EARLIEST, LATEST, WITH = range(3)


class Homes(NamedTuple):
    """The households of a model, as a kernel takes them."""

    sizes: Ints
    counts: Ints
    people: int
    immune: int
    introduced: int
    doses: int
    allocation: int
    steps: Ints
    immunity: float  # the chance that a recipient cannot be infected at all
    leak: float  # the factor on the rate of infection of the other recipients
    campaign: Floats  # when its doses start and end

    @classmethod
    def of(cls, model: Epidemic, households: Households) -> "Homes":
        people = People.of(model)
        others = int(people.not_immune[0]) - model.introduced
        doses = min(int(people.recipients[0]), others)
        # Where everyone else gets a dose, there is nothing to share out.
        allocation = _ALLOCATIONS[households.allocation] if 0 < doses < others else AT_RANDOM
        steps = households.dose_steps if allocation == BY_STEPS else np.zeros((0, 3), np.int64)
        return cls(
            households.sizes.copy(),
            households.counts.copy(),
            model.people,
            model.people - int(people.not_immune[0]),
            model.introduced,
            doses,
            allocation,
            steps.copy(),
            float(people.immunity[0]),
            float(people.leak[0]),
            people.campaign,
        )


class Seats(NamedTuple):
    """One thread's own. A household's members are first the vaccinated, and last the immune."""

    exposed: Ints  # [size, members who are not immune]: the households
    dosed: Ints  # [size, not immune, vaccinated]. It means nothing where `exposed` is 0
    turns: Floats  # [not immune, member, column]

    @classmethod
    def empty(cls, homes: Homes) -> "Seats":
        kinds, width = homes.sizes.size, int(homes.sizes[-1]) + 1
        turns = np.zeros((width, width, 3))
        turns[..., LATEST] = 1
        turns[..., WITH] = np.arange(width) * (homes.allocation == AT_RANDOM)
        exposed = np.zeros((kinds, width), np.int64)
        return cls(exposed, np.zeros((kinds, width, width), np.int64), turns)


@kernel
def scatter(stream: Stream, households: int, members: int, marked: int, found: Ints) -> None:
    """Mark so many of their members uniformly. `found[k]` households then have `k` marks."""
    for k in range(members + 1):
        found[k] = 0
    places = households * members
    if marked == 0 or marked == places:
        found[members if marked else 0] = households
        return
    found[0] = households
    for member in range(members):
        for k in range(member, -1, -1):
            if found[k]:
                places -= found[k]
                drawn = hypergeometric(stream, found[k], places, marked)
                marked -= drawn
                found[k] -= drawn
                found[k + 1] += drawn


@kernel
def seat(stream: Stream, homes: Homes, seats: Seats) -> None:
    """Place the immune, by draws that do not depend on vaccination, and then the doses."""
    people, left = homes.people, homes.people - homes.immune
    for kind in range(homes.sizes.size):
        size, count = homes.sizes[kind], homes.counts[kind]
        people -= size * count
        exposed = hypergeometric(stream, size * count, people, left)
        left -= exposed
        scatter(stream, count, size, exposed, seats.exposed[kind])
    people, doses = homes.people - homes.immune, homes.doses * (homes.allocation == AT_RANDOM)
    for kind in range(homes.sizes.size):
        for members in range(homes.sizes[kind] + 1):
            count = seats.exposed[kind, members]
            if count:
                people -= members * count
                given = hypergeometric(stream, members * count, people, doses)
                doses -= given
                scatter(stream, count, members, given, seats.dosed[kind, members])
    if homes.allocation == BY_HOUSEHOLD:
        _dose_households(stream, homes, seats)
    elif homes.allocation == BY_STEPS:
        _dose_by_steps(stream, homes, seats)


@inner
def _waiting(seats: Seats, kind: int, members: int, dosed: int) -> int:
    return int(seats.dosed[kind, members, dosed]) if seats.exposed[kind, members] else 0


@inner
def _dose_households(stream: Stream, homes: Homes, seats: Seats) -> None:
    """In a random order, as many at a time as the stock is sure to last for. The last gets less."""
    doses, waiting = homes.doses, 0
    for kind in range(homes.sizes.size):
        waiting += homes.counts[kind] - seats.exposed[kind, 0]
    while doses > 0:
        picks, others = max(doses // homes.sizes[-1], 1), waiting
        waiting -= picks
        for kind in range(homes.sizes.size):
            for members in range(1, homes.sizes[kind] + 1):
                count = _waiting(seats, kind, members, 0)
                others -= count
                picked = hypergeometric(stream, count, others, picks) if count and picks else 0
                if picked:
                    each = min(members, doses)
                    seats.dosed[kind, members, 0] -= picked
                    seats.dosed[kind, members, each] += picked
                    picks -= picked
                    doses -= each * picked


@inner
def _dose_by_steps(stream: Stream, homes: Homes, seats: Seats) -> None:
    """The step at which the stock runs out goes to households picked at random."""
    doses = homes.doses
    for step in range(len(homes.steps)):
        members, before, after = homes.steps[step, 0], homes.steps[step, 1], homes.steps[step, 2]
        waiting, earliest = 0, 1 - doses / homes.doses
        for kind in range(homes.sizes.size):
            waiting += _waiting(seats, kind, members, before)
        while doses > 0 and waiting > 0:
            each = min(after - before, doses)
            picks, others = min(doses // each, waiting), waiting
            doses -= picks * each
            waiting -= picks
            for kind in range(homes.sizes.size):
                count = _waiting(seats, kind, members, before)
                if count:
                    others -= count
                    picked = hypergeometric(stream, count, others, picks)
                    picks -= picked
                    seats.dosed[kind, members, before] -= picked
                    seats.dosed[kind, members, before + each] += picked
        for member in range(before, after):
            turn = seats.turns[members, member]
            turn[EARLIEST], turn[LATEST], turn[WITH] = earliest, 1 - doses / homes.doses, before
