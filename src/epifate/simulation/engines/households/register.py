"""Who lives where, with no table of people.

People are numbered household by household, and like households stand together in a block. So a
person's number gives their home and their protection, and a run costs only those whom it touches.
Sizes come in the same order under every plan, so a number means the same home in each.
"""

from typing import NamedTuple

import numpy as np

from epifate.arrays import Ints
from epifate.jit import apart, inner
from epifate.simulation.engines.calendar import push
from epifate.simulation.engines.engine import Request, stopped
from epifate.simulation.engines.households.seating import (
    AT_RANDOM,
    EARLIEST,
    LATEST,
    WITH,
    Homes,
    Seats,
    seat,
)
from epifate.simulation.engines.marks import Marks, is_marked, mark, wipe
from epifate.simulation.random.durations import last_at_most
from epifate.simulation.random.streams import Stream, below, new_stream, start_stream, uniform

# In the place of a contact's source.
INTRODUCTION = -1
# The lanes of a person's own luck.
COURSE, AT_HOME, OUTCOMES, FINDING, _DOSE_TIME, _DOSE_TAKES = range(6)
# The columns of a block: its households' size, their members who are not immune and who get a
# dose, the number of the first household, and how many there are.
_SIZE, _EXPOSED, _DOSED, _NUMBER, _COUNT, _COLUMNS = range(6)
# The entries of `Register.state`.
_BLOCKS, _KEY = range(2)
_KEY_LANE, _INTRODUCTION_LANE = 3, 4
_SHARED_TRIES = 32

# A household's number, its first person, its size, and its members not immune and vaccinated.
Home = tuple[int, int, int, int, int]


class Register(NamedTuple):
    """One thread's own. A person has two `marks`: closed to infection, and first of a hit home."""

    seats: Seats
    firsts: Ints  # each block's first person
    blocks: Ints
    state: Ints
    marks: Marks
    spare: Stream

    @classmethod
    def empty(cls, homes: Homes) -> "Register":
        most = int(((homes.sizes + 1) * (homes.sizes + 2) // 2).sum())
        tables = np.empty(most, np.int64), np.empty((most, _COLUMNS), np.int64)
        marks = Marks.empty(2 * homes.people)
        return cls(Seats.empty(homes), *tables, np.zeros(2, np.int64), marks, new_stream())


@inner
def is_closed(register: Register, person: int) -> bool:
    """Whether the person has been infected, or is known to be beyond infection."""
    return is_marked(register.marks, 2 * person)


@inner
def close(register: Register, person: int) -> None:
    mark(register.marks, 2 * person)


@inner
def is_first_case(register: Register, home: Home) -> bool:
    """Note a case in this home, and say whether it is the first."""
    is_first = not is_marked(register.marks, 2 * home[1] + 1)
    mark(register.marks, 2 * home[1] + 1)
    return is_first


@inner
def home_of(register: Register, person: int) -> Home:
    block = last_at_most(register.firsts[: register.state[_BLOCKS]], person)
    first, size = register.firsts[block], register.blocks[block, _SIZE]
    within = np.int64(np.uint64(person - first) // np.uint64(size))
    exposed, dosed = register.blocks[block, _EXPOSED], register.blocks[block, _DOSED]
    return register.blocks[block, _NUMBER] + within, first + within * size, size, exposed, dosed


@inner
def start_luck(stream: Stream, register: Register, person: int, lane: int) -> None:
    """Go to the start of a stream that is this person's in this run, whatever the plan."""
    start_stream(stream, register.state[_KEY], person, lane)


@inner
def protection(
    homes: Homes, register: Register, home: Home, person: int, time: float
) -> tuple[float, bool]:
    """The factor on a person's rate of infection, which is 0 for good, and whether they have had
    a dose.
    """
    member, spare = person - home[1], register.spare
    if member >= home[4]:
        return 1.0 * (member < home[3]), False
    if time < homes.campaign[1]:
        turn, start = register.seats.turns[home[3], member], homes.campaign[0]
        start_luck(spare, register, home[1] + int(turn[WITH]), _DOSE_TIME)
        share = turn[EARLIEST] + uniform(spare) * (turn[LATEST] - turn[EARLIEST])
        if time < start + share * (homes.campaign[1] - start):
            return 1.0, False
    if 0 < homes.immunity < 1:
        start_luck(spare, register, person, _DOSE_TAKES)
        return 1.0 * (uniform(spare) >= homes.immunity), True
    return homes.leak * (1 - homes.immunity), True


@apart
def open_run(
    stream: Stream, homes: Homes, register: Register, request: Request, calendar: Ints, row: int
) -> None:
    """Seat everyone, and put the introductions in the calendar."""
    start_stream(stream, request.seed, request.first + row, _KEY_LANE)
    register.state[_KEY] = np.int64(stream[0])
    wipe(register.marks)
    seat(stream, homes, register.seats)
    _fill_blocks(homes, register)
    start_stream(stream, request.seed, request.first + row, _INTRODUCTION_LANE)
    introduced, tries = 0, 0
    # A campaign that picks its households must not move the introductions away from them.
    is_open_to_all = homes.campaign[1] > 0 and homes.allocation != AT_RANDOM
    while introduced < homes.introduced and not stopped(request.stop):
        # Plans try the same people first, and so mostly start in the same homes.
        if tries < _SHARED_TRIES or is_open_to_all:
            person = below(stream, homes.people)
        else:
            person = _unvaccinated(stream, homes, register)
        home, tries = home_of(register, person), tries + 1
        member = person - home[1]
        is_free = home[4] <= member < home[3]
        if is_open_to_all and member < home[4]:
            is_free = not protection(homes, register, home, person, 0.0)[1]
        if is_free and not is_closed(register, person):
            close(register, person)
            push(calendar, 0.0, person, INTRODUCTION)
            introduced, tries = introduced + 1, 0
    start_stream(stream, request.seed, request.first + row, 0)


@inner
def _fill_blocks(homes: Homes, register: Register) -> None:
    seats, block, person, number = register.seats, 0, 0, 0
    for kind in range(homes.sizes.size):
        size = homes.sizes[kind]
        for exposed in range(size + 1):
            for dosed in range(exposed + 1 if seats.exposed[kind, exposed] else 0):
                count = seats.dosed[kind, exposed, dosed]
                if count:
                    own, register.firsts[block] = register.blocks[block], person
                    own[_SIZE], own[_EXPOSED], own[_DOSED] = size, exposed, dosed
                    own[_NUMBER], own[_COUNT] = number, count
                    block, person, number = block + 1, person + count * size, number + count
    register.state[_BLOCKS] = block


@inner
def _unvaccinated(stream: Stream, homes: Homes, register: Register) -> int:
    """One picked uniformly among those who are not immune and get no dose."""
    rank, block = below(stream, homes.people - homes.immune - homes.doses), 0
    while True:
        own = register.blocks[block]
        each = own[_EXPOSED] - own[_DOSED]
        if rank < each * own[_COUNT]:
            place = rank // each * own[_SIZE] + own[_DOSED] + rank % each
            return int(register.firsts[block] + place)
        rank, block = rank - each * own[_COUNT], block + 1
