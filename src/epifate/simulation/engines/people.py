"""Who is introduced, vaccinated and protected when a run starts, and the control that follows."""

from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.jit import inlined, kernel
from epifate.models.control import Schedule
from epifate.models.epidemic import Epidemic
from epifate.simulation.random.durations import last_at_most
from epifate.simulation.random.samplers import binomial, hypergeometric
from epifate.simulation.random.streams import Stream

# The rows of a state `[row, group]`. The last three count those who can still be infected: without
# the vaccine, with it, and before their dose in a campaign.
INTRODUCED, PLAIN, SHIELDED, AWAITING, ROWS = range(5)


class People(NamedTuple):
    """The groups of a population, as a kernel takes them."""

    sizes: Ints
    not_immune: Ints
    placed: Ints  # introductions that the scenario puts in each group
    unplaced: int  # introductions that chance places
    recipients: Ints
    immunity: Floats  # the chance that a recipient cannot be infected at all
    leak: Floats  # the factor on the rate of infection of the other recipients
    campaign: Floats  # when its doses start and end

    @classmethod
    def of(cls, model: Epidemic) -> "People":
        sizes, vaccine, placed = model.population.sizes, model.vaccine, model.placed_introductions
        return cls(
            sizes=sizes,
            not_immune=model.not_immune,
            placed=np.zeros_like(sizes) if placed is None else placed,
            unplaced=model.introduced if placed is None else 0,
            recipients=vaccine.recipients(sizes),
            immunity=vaccine.efficacy * (not vaccine.leaky),
            leak=1 - vaccine.efficacy * vaccine.leaky,
            campaign=np.array([vaccine.start, vaccine.end]),
        )

    def new_state(self) -> Ints:
        return np.zeros((ROWS, self.sizes.size), np.int64)


class MeanSeats(NamedTuple):
    """The moments of what `seat` draws, by group, for introductions that need not be whole."""

    introduced: Floats
    placement: Floats  # their covariance
    plain: Floats
    shielded: Floats
    shielded_variance: Floats
    awaiting: Floats

    @classmethod
    def of(cls, model: Epidemic, introduced: Floats) -> "MeanSeats":
        people = People.of(model)
        others, total = people.not_immune - introduced, introduced.sum()
        vaccinated = np.minimum(people.recipients, others)
        dosed = vaccinated * model.vaccine.given_by(0.0)
        shielded = dosed * (1 - people.immunity)
        placement = np.diag(introduced) - np.outer(introduced, introduced) / (total or 1)
        placement *= bool(people.unplaced) * (1 - total / max(people.not_immune.sum(), 1))
        variance = shielded * people.immunity
        return cls(
            introduced, placement, others - vaccinated, shielded, variance, vaccinated - dosed
        )


@kernel
def seat(stream: Stream, people: People, state: Ints) -> None:
    """Draw the state at time 0."""
    place_introductions(stream, people, state)
    for group in range(people.sizes.size):
        others = people.not_immune[group] - state[INTRODUCED, group]
        vaccinated = min(people.recipients[group], others)
        state[PLAIN, group] = others - vaccinated
        state[SHIELDED, group], state[AWAITING, group] = 0, vaccinated
        give_doses(stream, people, state, group, people.campaign[0], 0.0)


@kernel
def give_doses(
    stream: Stream, people: People, state: Ints, group: int, since: float, until: float
) -> None:
    """Vaccinate those whose turn comes between these times, given that it had not come before."""
    since, end, dosed = max(since, people.campaign[0]), people.campaign[1], state[AWAITING, group]
    if until < end:
        dosed = binomial(stream, dosed, (until - since) / (end - since)) if until > since else 0
    state[AWAITING, group] -= dosed
    state[SHIELDED, group] += dosed - binomial(stream, dosed, people.immunity[group])


@inlined
def susceptible_length(people: People, state: Ints, group: int) -> float:
    """The susceptibles of a group, with the vaccinated counted by their leak."""
    unprotected = state[PLAIN, group] + state[AWAITING, group]
    return float(unprotected + people.leak[group] * state[SHIELDED, group])


@inlined
def place_introductions(stream: Stream, people: People, state: Ints) -> None:
    """Fill the row `INTRODUCED`, by draws that do not depend on vaccination."""
    others, unplaced = 0, people.unplaced
    for size in people.not_immune:
        others += size
    for group in range(people.sizes.size):
        own = people.not_immune[group]
        others -= own
        drawn = hypergeometric(stream, own, others, unplaced) if unplaced else 0
        unplaced -= drawn
        state[INTRODUCED, group] = people.placed[group] + drawn


class Control(NamedTuple):
    """A `Schedule` as a kernel takes it. `highest` is the top transmission from each period on."""

    starts: Floats
    transmission: Floats
    isolation: Floats
    highest: Floats

    @classmethod
    def of(cls, schedule: Schedule) -> "Control":
        highest = np.maximum.accumulate(schedule.transmission[::-1])[::-1].copy()
        return cls(schedule.starts, schedule.transmission, schedule.isolation, highest)


@inlined
def period_at(control: Control, time: float) -> int:
    """The last period that starts at or before `time`."""
    return last_at_most(control.starts, time)
