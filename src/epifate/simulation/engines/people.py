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

# The rows of a state `[row, group]`. PLAIN and SHIELDED count those who can still be infected,
# without the vaccine and with it.
INTRODUCED, PLAIN, SHIELDED, ROWS = range(4)


class People(NamedTuple):
    """The groups of a population, as a kernel takes them."""

    sizes: Ints
    placed: Ints  # introductions that the scenario puts in each group
    unplaced: int  # introductions that chance places
    recipients: Ints
    immunity: Floats  # the chance that a recipient cannot be infected at all
    leak: Floats  # the factor on the rate of infection of the other recipients

    @classmethod
    def of(cls, model: Epidemic) -> "People":
        sizes, vaccine, placed = model.population.sizes, model.vaccine, model.placed_introductions
        return cls(
            sizes=sizes,
            placed=np.zeros_like(sizes) if placed is None else placed,
            unplaced=model.introduced if placed is None else 0,
            recipients=vaccine.recipients(sizes),
            immunity=vaccine.efficacy * (not vaccine.leaky),
            leak=1 - vaccine.efficacy * vaccine.leaky,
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

    @classmethod
    def of(cls, model: Epidemic, introduced: Floats) -> "MeanSeats":
        people = People.of(model)
        others, total = people.sizes - introduced, introduced.sum()
        vaccinated = np.minimum(people.recipients, others)
        shielded = vaccinated * (1 - people.immunity)
        placement = np.diag(introduced) - np.outer(introduced, introduced) / total
        placement *= bool(people.unplaced) * (1 - total / model.people)
        return cls(introduced, placement, others - vaccinated, shielded, shielded * people.immunity)


@kernel
def seat(stream: Stream, people: People, state: Ints) -> None:
    """Draw the state at time 0."""
    place_introductions(stream, people, state)
    for group in range(people.sizes.size):
        others = people.sizes[group] - state[INTRODUCED, group]
        vaccinated = min(people.recipients[group], others)
        state[PLAIN, group] = others - vaccinated
        state[SHIELDED, group] = vaccinated - binomial(stream, vaccinated, people.immunity[group])


@inlined
def place_introductions(stream: Stream, people: People, state: Ints) -> None:
    """Fill the row `INTRODUCED`, by draws that do not depend on vaccination."""
    others, unplaced = 0, people.unplaced
    for size in people.sizes:
        others += size
    for group in range(people.sizes.size):
        others -= people.sizes[group]
        drawn = hypergeometric(stream, people.sizes[group], others, unplaced) if unplaced else 0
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
