import heapq

import numpy as np
import pytest

from epifate.simulation.engines.calendar import clear, new_calendar, overflowed, pending, pop, push

DELAYS = {
    "smooth": lambda random: random.exponential(5),
    "all scales": lambda random: 10 ** random.uniform(-300, 300),
    "ties": lambda random: float(random.integers(3)),
    "a rounding apart": lambda random: 1 + 2.0**-52 * random.integers(200),
}


@pytest.mark.parametrize("delay", DELAYS.values(), ids=DELAYS)
def test_events_come_out_as_from_a_binary_heap(delay):
    random, calendar, heap, times, now = np.random.default_rng(1), new_calendar(4000), [], {}, 0.0
    for step in range(6000):
        for _ in range(random.poisson(2 if step < 2000 else 0.3)):
            time = times[len(times)] = now + delay(random)
            push(calendar, time, len(times) - 1, -len(times))
            heapq.heappush(heap, time)
        assert pending(calendar) == bool(heap)
        if heap:
            now, what, source = pop(calendar)
            assert (now, times[what], source) == (heapq.heappop(heap), now, -what - 1)
            times[what] = None
    assert not heap


@pytest.mark.parametrize("delay", DELAYS.values(), ids=DELAYS)
def test_a_crowded_calendar_keeps_its_order(delay):
    """With many waiting, long pages are sorted whole and later events are pushed into them."""
    random, calendar = np.random.default_rng(2), new_calendar(40_000)
    heap = sorted(64 + delay(random) for _ in range(20_000))
    for time in random.permutation(heap):
        push(calendar, time, 0, 0)
    for step in range(30_000):
        assert pending(calendar)
        now = pop(calendar)[0]
        assert now == heapq.heappop(heap)
        if step < 10_000:
            heapq.heappush(heap, later := now + delay(random) * 10.0 ** -random.integers(5))
            push(calendar, later, 0, 0)
    assert not pending(calendar)


def test_a_full_calendar_says_so_until_it_is_cleared():
    calendar = new_calendar(10)
    for event in range(5000):
        push(calendar, float(event), event, 0)
    assert overflowed(calendar)
    assert not pending(calendar)
    clear(calendar)
    push(calendar, 3.0, 7, 8)
    assert pending(calendar)
    assert pop(calendar) == (3.0, 7, 8)
