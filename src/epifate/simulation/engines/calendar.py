"""A calendar of future events, for simulations in which time never runs backward.

Times of 0 or more sort as their bits do. Read in base 64, those bits are like year, month and
day: an event is filed under the highest digit in which it differs from the present, and filed
again more finely when its page comes up. A page with few events is sorted into the `front`.
So an event costs a few sequential copies, however many wait and whatever their law: there is no
bucket width to tune. This is a radix heap (Ahuja, Mehlhorn, Orlin and Tarjan, 1990).

A calendar is one integer array of fixed capacity. When it overflows it drops events and says so.
The caller then repeats the run with a larger one, and the same stream gives the same run.
Events at equal times come out in an order that does not depend on what they carry.
"""

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros, trailing_zeros

from epifate.arrays import Ints
from epifate.jit import inlined, kernel

_DIGIT, _LEVELS = 6, 11
# An event is three words. A chunk is a link to the chunk filled before it, a gap, and some events.
_EVENT, _CHUNK, _HEAD = 3, 128, 2
_IN_A_CHUNK = (_CHUNK - _HEAD) // _EVENT
BYTES_PER_EVENT = 8 * _CHUNK / _IN_A_CHUNK

# The words of the header.
_FRONT_START, _FRONT_END = 0, 1  # the earliest events lie between these, in order
_FRONT_LIMIT = 2  # events up to this time belong in the front
_PRESENT = 3  # no event is earlier
_FREE = 4  # the last chunk given back, or 0
_FRESH = 5  # the first chunk never used: memory past it is not touched
_OVERFLOWED = 6
_WAITING = 7  # how many events there are
_USED_LEVELS = 8  # a bit for each level that holds events
_USED_PAGES = 9  # for each level, a bit for each page that holds events
_PAGE_ENDS = _USED_PAGES + _LEVELS  # where each page's next event goes
_MOST_SORTED = 2048
_BINS = _PAGE_ENDS + (_LEVELS << _DIGIT)  # scratch space for sorting a page
_FRONT = _BINS + 2 * _MOST_SORTED + 1
_FRONT_FULL = _FRONT + (_MOST_SORTED + 64) * _EVENT
_FIRST_CHUNK = (_FRONT_FULL // _CHUNK + 1) * _CHUNK


def new_calendar(capacity: int) -> Ints:
    """An empty calendar with room for at least `capacity` events at once."""
    chunks = capacity // _IN_A_CHUNK + min(capacity, _LEVELS << _DIGIT) + 2
    calendar = np.empty(_FIRST_CHUNK + chunks * _CHUNK, np.int64)
    clear(calendar)
    return calendar


@kernel
def clear(calendar: Ints) -> None:
    """Drop every event and go back to time 0. The cost does not depend on the capacity."""
    for word in range(_PAGE_ENDS):
        calendar[word] = 0
    calendar[_FRONT_START] = calendar[_FRONT_END] = _FRONT
    calendar[_FRONT_LIMIT] = -1
    calendar[_FRESH] = _FIRST_CHUNK


@inlined
def overflowed(calendar: Ints) -> bool:
    """Whether an event was lost since the last `clear`."""
    return bool(calendar[_OVERFLOWED] != 0)


@inlined
def overflow(calendar: Ints) -> None:
    """Say that an event was lost, for want of room elsewhere."""
    calendar[_OVERFLOWED] = 1


@inlined
def pending(calendar: Ints) -> bool:
    """Whether `pop` may be called: an event waits, and none was lost."""
    if calendar[_FRONT_START] == calendar[_FRONT_END]:
        _turn_page(calendar)
    return bool(calendar[_FRONT_START] != calendar[_FRONT_END] and calendar[_OVERFLOWED] == 0)


@inlined
def pop(calendar: Ints) -> tuple[float, int, int]:
    """Take the earliest event: its time and the two numbers it carries. Call `pending` first."""
    at = calendar[_FRONT_START]
    calendar[_FRONT_START] = at + _EVENT
    calendar[_WAITING] -= 1
    return np.int64(calendar[at]).view(np.float64), calendar[at + 1], calendar[at + 2]


@inlined
def upcoming(calendar: Ints, ahead: int) -> int:
    """The first number of an event up to `ahead` places after the last one popped.

    It is a guess, good for fetching memory early.
    """
    return int(calendar[min(calendar[_FRONT_START] + ahead * _EVENT, calendar[_FRONT_END]) - 2])


@inlined
def push(calendar: Ints, time: float, what: int, source: int) -> None:
    """Add an event that carries two numbers. `time` is not before the last one popped."""
    key = int(np.float64(time).view(np.int64))
    calendar[_WAITING] += 1
    if key <= calendar[_FRONT_LIMIT]:
        _push_soon(calendar, key, what, source)
    else:
        _file(calendar, key, what, source)


@kernel
def _push_soon(calendar: Ints, key: int, what: int, source: int) -> None:
    """Insert into the front from its nearer end. A front that has grown long is filed again."""
    start, end = calendar[_FRONT_START], calendar[_FRONT_END]
    middle = start + (end - start) // (2 * _EVENT) * _EVENT
    if _FRONT < start < end and key < calendar[middle]:
        at = calendar[_FRONT_START] = start - _EVENT
        while calendar[at + _EVENT] < key:
            _move(calendar, at + _EVENT, at)
            at += _EVENT
        calendar[at], calendar[at + 1], calendar[at + 2] = key, what, source
    else:
        _insert(calendar, start, end, key, what, source)
        end = calendar[_FRONT_END] = end + _EVENT
    length = (end - start) // _EVENT
    if end == _FRONT_FULL or not _is_short(calendar, length // 2):
        for at in range(calendar[_FRONT_START], end, _EVENT):
            _file(calendar, calendar[at], calendar[at + 1], calendar[at + 2])
        calendar[_FRONT_START] = calendar[_FRONT_END] = _FRONT
        calendar[_FRONT_LIMIT] = -1


@inlined
def _is_short(calendar: Ints, events: int) -> bool:
    """Whether so many belong in the front: a share `events / waiting` of pushes will shift them."""
    return bool(events <= 16 or (events <= _MOST_SORTED and events**2 <= 16 * calendar[_WAITING]))


@inlined
def _insert(calendar: Ints, start: int, at: int, key: int, what: int, source: int) -> None:
    """Add an event to the sorted ones from `start` up to `at`."""
    while at > start and calendar[at - _EVENT] > key:
        _move(calendar, at - _EVENT, at)
        at -= _EVENT
    calendar[at], calendar[at + 1], calendar[at + 2] = key, what, source


@inlined
def _move(calendar: Ints, origin: int, to: int) -> None:
    calendar[to] = calendar[origin]
    calendar[to + 1] = calendar[origin + 1]
    calendar[to + 2] = calendar[origin + 2]


@inlined
def _file(calendar: Ints, key: int, what: int, source: int) -> None:
    level = (63 - leading_zeros((key ^ calendar[_PRESENT]) | 1)) // _DIGIT
    digit = (key >> (level * _DIGIT)) & 63
    page = _PAGE_ENDS + (level << _DIGIT) + digit
    used = calendar[_USED_PAGES + level]
    at = calendar[page] & -((used >> digit) & 1)
    if at & (_CHUNK - 1) == 0:
        chunk = calendar[_FREE]
        if chunk != 0:
            calendar[_FREE] = calendar[chunk]
        elif calendar[_FRESH] < calendar.size:
            chunk = calendar[_FRESH]
            calendar[_FRESH] = chunk + _CHUNK
        else:
            calendar[_OVERFLOWED] = 1
            return
        calendar[chunk] = at
        calendar[_USED_PAGES + level] = used | (1 << digit)
        calendar[_USED_LEVELS] |= 1 << level
        at = chunk + _HEAD
    calendar[at] = key
    calendar[at + 1] = what
    calendar[at + 2] = source
    calendar[page] = at + _EVENT


@kernel
def _turn_page(calendar: Ints) -> None:
    """Refill the empty front from the earliest page, splitting pages until one is short."""
    calendar[_FRONT_START] = calendar[_FRONT_END] = _FRONT
    while calendar[_FRONT_END] == _FRONT and calendar[_USED_LEVELS] != 0:
        level = trailing_zeros(calendar[_USED_LEVELS])
        digit = trailing_zeros(calendar[_USED_PAGES + level])
        page = _PAGE_ENDS + (level << _DIGIT) + digit
        end = calendar[page]
        chunk = (end - 1) & -_CHUNK
        span = 1 << (level * _DIGIT)
        calendar[_PRESENT] = calendar[chunk + _HEAD] & -span
        # A page of the lowest level holds equal times, and is read a chunk at a time.
        if level == 0 and calendar[chunk] != 0:
            calendar[page], calendar[chunk] = calendar[chunk], 0
        else:
            calendar[_USED_PAGES + level] ^= 1 << digit
            calendar[_USED_LEVELS] ^= (calendar[_USED_PAGES + level] == 0) << level
        events, earlier = (end - chunk) // _EVENT, calendar[chunk]
        while earlier != 0 and _is_short(calendar, events):
            events, earlier = events + _IN_A_CHUNK, calendar[earlier - _CHUNK]
        if level == 0 or _is_short(calendar, events):
            calendar[_FRONT_LIMIT] = calendar[_PRESENT] + span - 1
            _sort_into_front(calendar, end, events, level * _DIGIT)
            return
        while end != 0:
            chunk = (end - 1) & -_CHUNK
            for at in range(chunk + _HEAD, end, _EVENT):
                _file(calendar, calendar[at], calendar[at + 1], calendar[at + 2])
            end = calendar[chunk]
            _give_back(calendar, chunk)


@inlined
def _sort_into_front(calendar: Ints, last: int, events: int, bits: int) -> None:
    """Count a page's events into as many bins or more, which leaves little for insertion to do."""
    shift = max(bits - (64 - leading_zeros(events)), 0)
    bins = 1 << (bits - shift)
    for at in range(_BINS, _BINS + bins + 1):
        calendar[at] = 0
    end = last
    while end != 0:
        chunk = (end - 1) & -_CHUNK
        for at in range(chunk + _HEAD, end, _EVENT):
            calendar[_BINS + 1 + ((calendar[at] >> shift) & (bins - 1))] += _EVENT
        end = calendar[chunk]
    place = _FRONT
    for at in range(_BINS, _BINS + bins):
        place += calendar[at]
        calendar[at] = place
    end = last
    while end != 0:
        chunk = (end - 1) & -_CHUNK
        for at in range(chunk + _HEAD, end, _EVENT):
            counter = _BINS + ((calendar[at] >> shift) & (bins - 1))
            place = calendar[counter]
            calendar[counter] = place + _EVENT
            _move(calendar, at, place)
        end = calendar[chunk]
        _give_back(calendar, chunk)
    calendar[_FRONT_END] = end = _FRONT + events * _EVENT
    for at in range(_FRONT + _EVENT, end, _EVENT):
        if calendar[at] < calendar[at - _EVENT]:
            _insert(calendar, _FRONT, at, calendar[at], calendar[at + 1], calendar[at + 2])


@inlined
def _give_back(calendar: Ints, chunk: int) -> None:
    calendar[chunk] = calendar[_FREE]
    calendar[_FREE] = chunk
