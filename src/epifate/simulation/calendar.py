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
# An event is three words. A chunk is a link to the chunk filled before it, a gap, and ten events.
_EVENT, _CHUNK, _HEAD = 3, 32, 2
BYTES_PER_EVENT = 8 * _CHUNK / 10

# The words of the header.
_FRONT_END = 0  # the front runs from _FRONT to here, latest event first
_FRONT_LIMIT = 1  # events up to this time belong in the front
_PRESENT = 2  # no event is earlier
_FREE = 3  # the last chunk given back, or 0
_FRESH = 4  # the first chunk never used: memory past it is not touched
_OVERFLOWED = 5
_USED_LEVELS = 6  # a bit for each level that holds events
_USED_PAGES = 7  # for each level, a bit for each page that holds events
_PAGE_ENDS = _USED_PAGES + _LEVELS  # where each page's next event goes
_FRONT = _PAGE_ENDS + (_LEVELS << _DIGIT)
_FRONT_FULL = _FRONT + 24 * _EVENT
_FIRST_CHUNK = (_FRONT_FULL // _CHUNK + 1) * _CHUNK


def new_calendar(capacity: int) -> Ints:
    """An empty calendar with room for at least `capacity` events at once."""
    chunks = capacity // 10 + min(capacity, _LEVELS << _DIGIT) + 2
    calendar = np.empty(_FIRST_CHUNK + chunks * _CHUNK, np.int64)
    clear(calendar)
    return calendar


@kernel
def clear(calendar: Ints) -> None:
    """Drop every event and go back to time 0. The cost does not depend on the capacity."""
    for word in range(_PAGE_ENDS):
        calendar[word] = 0
    calendar[_FRONT_END] = _FRONT
    calendar[_FRONT_LIMIT] = -1
    calendar[_FRESH] = _FIRST_CHUNK


@inlined
def overflowed(calendar: Ints) -> bool:
    """Whether an event was lost since the last `clear`."""
    return bool(calendar[_OVERFLOWED] != 0)


@inlined
def pending(calendar: Ints) -> bool:
    """Whether `pop` may be called: an event waits, and none was lost."""
    if calendar[_FRONT_END] == _FRONT:
        _turn_page(calendar)
    return bool(calendar[_FRONT_END] != _FRONT and calendar[_OVERFLOWED] == 0)


@inlined
def pop(calendar: Ints) -> tuple[float, int, int]:
    """Take the earliest event: its time and the two numbers it carries. Call `pending` first."""
    at = calendar[_FRONT_END] - _EVENT
    calendar[_FRONT_END] = at
    return np.int64(calendar[at]).view(np.float64), calendar[at + 1], calendar[at + 2]


@inlined
def push(calendar: Ints, time: float, what: int, source: int) -> None:
    """Add an event that carries two numbers. `time` is not before the last one popped."""
    key = np.float64(time).view(np.int64)
    if key <= calendar[_FRONT_LIMIT]:
        _push_soon(calendar, key, what, source)
    else:
        _file(calendar, key, what, source)


@kernel
def _push_soon(calendar: Ints, key: int, what: int, source: int) -> None:
    _insert(calendar, key, what, source)
    if calendar[_FRONT_END] == _FRONT_FULL:
        for at in range(_FRONT, _FRONT_FULL, _EVENT):
            _file(calendar, calendar[at], calendar[at + 1], calendar[at + 2])
        calendar[_FRONT_END] = _FRONT
        calendar[_FRONT_LIMIT] = -1


@inlined
def _insert(calendar: Ints, key: int, what: int, source: int) -> None:
    at = calendar[_FRONT_END]
    calendar[_FRONT_END] = at + _EVENT
    while at > _FRONT and calendar[at - _EVENT] < key:
        calendar[at] = calendar[at - _EVENT]
        calendar[at + 1] = calendar[at + 1 - _EVENT]
        calendar[at + 2] = calendar[at + 2 - _EVENT]
        at -= _EVENT
    calendar[at] = key
    calendar[at + 1] = what
    calendar[at + 2] = source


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
    while calendar[_FRONT_END] == _FRONT and calendar[_USED_LEVELS] != 0:
        level = trailing_zeros(calendar[_USED_LEVELS])
        digit = trailing_zeros(calendar[_USED_PAGES + level])
        page = _PAGE_ENDS + (level << _DIGIT) + digit
        end = calendar[page]
        chunk = (end - 1) & -_CHUNK
        span = 1 << (level * _DIGIT)
        calendar[_PRESENT] = calendar[chunk + _HEAD] & -span
        short = calendar[chunk] == 0
        # A page of the lowest level holds equal times, and is read a chunk at a time.
        if level == 0 and not short:
            calendar[page] = calendar[chunk]
        else:
            calendar[_USED_PAGES + level] ^= 1 << digit
            calendar[_USED_LEVELS] ^= (calendar[_USED_PAGES + level] == 0) << level
        if short or level == 0:
            calendar[_FRONT_LIMIT] = calendar[_PRESENT] + span - 1
            for at in range(chunk + _HEAD, end, _EVENT):
                _insert(calendar, calendar[at], calendar[at + 1], calendar[at + 2])
            _give_back(calendar, chunk)
            return
        while end != 0:
            chunk = (end - 1) & -_CHUNK
            for at in range(chunk + _HEAD, end, _EVENT):
                _file(calendar, calendar[at], calendar[at + 1], calendar[at + 2])
            end = calendar[chunk]
            _give_back(calendar, chunk)


@inlined
def _give_back(calendar: Ints, chunk: int) -> None:
    calendar[chunk] = calendar[_FREE]
    calendar[_FREE] = chunk
