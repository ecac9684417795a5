"""Events: one at a time, or in leaps that are worked out only when something asks for a count.

A leap takes from a rate its lower bound, as a Poisson process of *sure* events. Only the time of
its last event is drawn. The earlier ones are uniform before it, so the number by any time is
binomial. Room for them is reserved within the bounds of each count that they change. Nothing
depends on the part of a leap that is still to come, so it may be dropped at any time.
"""

import math

from epifate.jit import inner
from epifate.simulation.engines.strata.agenda import book, cancel, enqueue, touch
from epifate.simulation.engines.strata.tables import MOST_LEAPS, Graph, Run
from epifate.simulation.random.samplers import binomial, gamma
from epifate.simulation.random.streams import uniform

# A leap costs as much as a few single events, and makes each look at its counts dearer.
LEAST_LEAP = 10.0
# The work of a leap, and of finding how far it has come.
LEAP_WORK, SPLIT_WORK = 70.0, 45.0
_LONGEST_LEAP = 1e14


@inner
def fire(graph: Graph, run: Run, rate: int) -> None:
    """One event, now. That of a bundle goes to one of its members."""
    first, end = int(graph.links[rate]["members"]), int(graph.links[rate + 1]["members"])
    if first < end:
        share = uniform(run.stream)
        while end - first > 1:
            middle = (first + end) >> 1
            first, end = (first, middle) if share < graph.shares[middle - 1] else (middle, end)
        rate = int(graph.members[first])
    for k in range(graph.links[rate]["moves"], graph.links[rate + 1]["moves"]):
        node, change = graph.moves[k]["node"], graph.moves[k]["change"]
        count = run.nodes[node]
        count["count"] += change
        count["inner_low"] += change
        count["inner_high"] += change
        touch(run, node)
        if count["inner_low"] < count["low"] or count["inner_high"] > count["high"]:
            enqueue(run, node)
    _log(run, rate, run.now[0]["time"], 1)


@inner
def _log(run: Run, rate: int, since: float, count: int) -> None:
    now = run.now[0]
    entry = run.log[now["logged"]]
    entry["since"], entry["time"], entry["count"], entry["node"] = since, now["time"], count, rate
    now["logged"] += 1
    run.nodes[rate]["count"] += count
    touch(run, rate)


@inner
def reach(graph: Graph, run: Run, rate: int) -> tuple[float, float, int]:
    """The events that a leap should have, the room for them, and the count with least room."""
    horizon, room, narrowest = math.inf, math.inf, 0
    for k in range(graph.links[rate]["moves"], graph.links[rate + 1]["moves"]):
        node, change = graph.moves[k]["node"], graph.moves[k]["change"]
        count = run.nodes[node]
        if change:
            horizon = min(horizon, count["horizon"])
            free = count["high"] - count["inner_high"]
            if change < 0:
                free = count["low"] - count["inner_low"]
            if free / change < room:
                room, narrowest = free / change, node
    wanted = run.nodes[rate]["low"] * horizon if room < math.inf else 0.0
    return min(wanted, _LONGEST_LEAP), room, narrowest


@inner
def start_leap(graph: Graph, run: Run, rate: int) -> None:
    """Unless it would be too short to pay."""
    now, node = run.now[0], run.nodes[rate]
    wanted, room, _ = reach(graph, run, rate)
    if wanted >= LEAST_LEAP and now["leaps"] < MOST_LEAPS:
        left = int(max(min(wanted, room), 0.0))
        _reserve(graph, run, rate, left, 1)
        node["sure"] = node["low"]
        book(run, rate, now["time"] + gamma(run.stream, left + 1.0) / node["sure"], left)
        now["work"] += LEAP_WORK


@inner
def drop_leap(graph: Graph, run: Run, rate: int) -> None:
    """Give up what is left of a leap that has been brought up to date."""
    _reserve(graph, run, rate, -run.agenda[run.nodes[rate]["slot"]]["left"], -1)
    run.nodes[rate]["sure"] = 0.0
    cancel(run, rate)


@inner
def _reserve(graph: Graph, run: Run, rate: int, events: int, leaps: int) -> None:
    run.now[0]["leaps"] += leaps
    for k in range(graph.links[rate]["moves"], graph.links[rate + 1]["moves"]):
        node, change = graph.moves[k]["node"], graph.moves[k]["change"]
        count = run.nodes[node]
        count["inner_low"] += min(change, 0) * float(events)
        count["inner_high"] += max(change, 0) * float(events)
        count["leaps"] += leaps * (change != 0)
        touch(run, node)


@inner
def catch_up(graph: Graph, run: Run, rate: int) -> None:
    """Bring the rate's leap up to now."""
    now, leap = run.now[0], run.agenda[run.nodes[rate]["slot"]]
    since, events = leap["since"], leap["left"]
    if now["time"] < leap["due"]:
        if now["time"] == since:
            return
        events = binomial(run.stream, events, (now["time"] - since) / (leap["due"] - since))
        now["work"] += SPLIT_WORK
    leap["since"] = now["time"]
    if events:
        leap["left"] -= events
        for k in range(graph.links[rate]["moves"], graph.links[rate + 1]["moves"]):
            count, change = run.nodes[graph.moves[k]["node"]], graph.moves[k]["change"]
            count["count"] += change * float(events)
            count["inner_low"] += max(change, 0) * float(events)
            count["inner_high"] += min(change, 0) * float(events)
        _log(run, rate, since, events)


@inner
def bring_up_to_date(graph: Graph, run: Run, count: int) -> None:
    if run.nodes[count]["leaps"]:
        for k in range(graph.links[count]["moves"], graph.links[count + 1]["moves"]):
            rate = graph.moves[k]["node"]
            if run.nodes[rate]["slot"] >= 0 and graph.moves[k]["change"]:
                catch_up(graph, run, rate)
