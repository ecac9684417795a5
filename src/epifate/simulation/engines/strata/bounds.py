"""The bounds of each node, renewed only when its value may have left them.

Wide bounds are seldom renewed, and leave many candidates in doubt. Each count, sum and clock keeps
account of both kinds of work, and moves its slack toward where they are equal. That uses only the
run's past, and any bounds that hold give the same law.
"""

import math

import numpy as np

from epifate.jit import inner
from epifate.simulation.engines.leaping.native import call_at
from epifate.simulation.engines.strata.agenda import book, cancel, enqueue, set_weight, touch
from epifate.simulation.engines.strata.formulas import BOUNDS
from epifate.simulation.engines.strata.leaps import (
    LEAP_WORK,
    LEAST_LEAP,
    SPLIT_WORK,
    bring_up_to_date,
    catch_up,
    drop_leap,
    start_leap,
)
from epifate.simulation.engines.strata.tables import CLOCK, COUNT, RATE, SUM, Graph, Run

END_OF_TIME = 1e300
# The `low` of a rate that is allowed now, but may not be later in its clocks' windows.
SUSPECT = -1.0

# A sum with this slack has none. A smaller one would take too long to grow back.
_LEAST_SLACK = 1e-7
# A row so short is added up afresh at each renewal.
_SHORT_ROW = 16
_ROUNDING = 2.0**-52


@inner
def evaluate(graph: Graph, run: Run, node: int, field: int, end: float) -> tuple[float, float]:
    """The range of a node's formula, from now until `end`."""
    link, ends = graph.links[node], run.ends
    inputs = run.nodes, field, graph.inputs, np.int64(link["inputs"])
    constants = graph.constants, np.int64(link["constants"])
    call_at(link["function"], (*inputs, *constants, run.now[0]["time"], end, ends))
    return ends[0], ends[1]


@inner
def added_up(graph: Graph, run: Run, node: int, field: int) -> tuple[float, float]:
    """The range of a sum, from nothing but its inputs."""
    low = high = 0.0
    for k in range(graph.links[node]["inputs"], graph.links[node + 1]["inputs"]):
        term, weight = run.nodes[graph.inputs[k]], graph.input_weights[k]
        least = term["low"] if field == BOUNDS else term["seen_low"]
        most = term["high"] if field == BOUNDS else term["seen_high"]
        low += weight * (least if weight > 0 else most)
        high += weight * (most if weight > 0 else least)
    return low, high


@inner
def is_lacking(graph: Graph, run: Run, rate: int) -> bool:
    """Whether a count is short of what the event needs. Its bounds are then a point."""
    lacking = False
    for k in range(graph.links[rate]["moves"], graph.links[rate + 1]["moves"]):
        lacking |= run.nodes[graph.moves[k]["node"]]["low"] < graph.moves[k]["need"]
    return lacking


@inner
def renew(graph: Graph, run: Run, node: int) -> bool:
    """False for a rate whose bounds may hold a value that is not allowed."""
    kind, own, time = graph.links[node]["kind"], run.nodes[node], run.now[0]["time"]
    own["is_queued"] = 0
    touch(run, node)
    if kind == COUNT:
        low, high = _about_count(graph, run, node)
    elif kind == SUM:
        low, high = _about_sum(graph, run, node)
    else:
        low, high = evaluate(
            graph, run, node, BOUNDS, _window(run, node) if kind == CLOCK else time
        )
    if kind == RATE:
        is_sound = low >= 0 and high < math.inf and not (high > 0 and is_lacking(graph, run, node))
        _bound_rate(graph, run, node, low if is_sound else SUSPECT, high)
        return is_sound
    own["is_tight"], own["looks"] = 0, 0.0
    if low != own["low"] or high != own["high"]:
        _publish(graph, run, node, low, high)
    run.now[0]["work"] += 25.0
    return True


@inner
def _factor(run: Run, node: int) -> float:
    """What the slack is multiplied by at a renewal."""
    own = run.nodes[node]
    ratio = 1.4 * own["looks"] / (own["upkeep"] + 25.0)
    return 0.5 if own["is_tight"] else max(1.15 / (1 + 0.15 * ratio), 0.1)


@inner
def _window(run: Run, clock: int) -> float:
    own, time = run.nodes[clock], run.now[0]["time"]
    factor = max(_factor(run, clock), 0.4)
    own["slack"] = max(own["slack"] * factor * factor * factor, time * _ROUNDING, 1e-300)
    own["slack"] = min(own["slack"], END_OF_TIME)
    if own["slot"] >= 0:
        cancel(run, clock)
    book(run, clock, time + own["slack"], 0)
    return float(time + own["slack"])


@inner
def _about_count(graph: Graph, run: Run, node: int) -> tuple[float, float]:
    """Bounds that lean the way in which the count is going, and never reach below its floor."""
    own, link, now = run.nodes[node], graph.links[node], run.now[0]
    bring_up_to_date(graph, run, node)
    count, floor = own["count"], float(link["floor"])
    own["slack"] = min(max(own["slack"] * _factor(run, node), 0.02 / max(count, 2.0)), 1.0)
    width = 0.0 if own["is_tight"] or count < floor else own["slack"] * count
    must_drop = own["is_tight"] or own["inner_low"] < floor
    gain = loss = fastest = 0.0
    for k in range(link["moves"], graph.links[node + 1]["moves"]):
        rate, change = graph.moves[k]["node"], graph.moves[k]["change"]
        pace = run.nodes[rate]["high"]
        pace = pace if 0 < pace < math.inf else 0.0
        gain, loss = gain + max(change, 0) * pace, loss - min(change, 0) * pace
        fastest = max(fastest, pace)
        if must_drop and change and run.nodes[rate]["slot"] >= 0:
            drop_leap(graph, run, rate)
            enqueue(run, rate)
    up = down = width
    own["horizon"], flow = 0.0, max(gain, loss)
    if 0 < flow < math.inf:
        # Bundles are not among the flows, so some room is left either way.
        up, down = width * min(2 * gain / flow + 0.1, 1.0), width * min(2 * loss / flow + 0.1, 1.0)
        own["horizon"] = min(width, count / 2) / flow
    if fastest * own["horizon"] >= LEAST_LEAP:
        for k in range(link["moves"], graph.links[node + 1]["moves"]):
            other = run.nodes[graph.moves[k]["node"]]
            if other["slot"] < 0 and other["low"] * own["horizon"] >= LEAST_LEAP:
                enqueue(run, graph.moves[k]["node"])
    if link["is_infected"] and (count > 0) != (own["low"] > 0):
        now["occupied"] += 1 if count > 0 else -1
        if link["place"] >= 0 and math.isnan(run.arrival[link["place"]]):
            run.arrival[link["place"]] = now["time"]
    now["work"] += 2.0 * (graph.links[node + 1]["moves"] - link["moves"])
    low = max(count - np.floor(down + 0.5), min(floor, count))
    return min(low, own["inner_low"]), max(count + np.floor(up + 0.5), own["inner_high"])


@inner
def _about_sum(graph: Graph, run: Run, node: int) -> tuple[float, float]:
    """A lower bound above 0 never falls below it by slack, and a sum of zeros is exactly 0."""
    own = run.nodes[node]
    length = graph.links[node + 1]["inputs"] - graph.links[node]["inputs"]
    low, high = own["inner_low"], own["inner_high"]
    # Updates round outward, so where only rounding is left of a lower bound, it is below 0.
    if length <= _SHORT_ROW or own["is_tight"] or is_overdue(run, node) or not high >= low >= 0:
        low, high = added_up(graph, run, node, BOUNDS)
        own["inner_low"], own["inner_high"] = low, high
        run.now[0]["work"] += 2.0 * length
    own["slack"] = min(max(own["slack"] * _factor(run, node), _LEAST_SLACK), 4.0)
    slack = 0.0 if own["is_tight"] else own["slack"] - _LEAST_SLACK
    if not slack:
        return low, high
    inward = max(1 - slack, 0.0)
    return low * (inward if low > 0 else 1 + slack), high * (1 + slack if high > 0 else inward)


@inner
def is_overdue(run: Run, node: int) -> bool:
    """Whether bounds have caused so much doubt that they should be narrowed at once."""
    return bool(run.nodes[node]["looks"] > 3 * run.nodes[node]["upkeep"] + 200)


@inner
def _publish(graph: Graph, run: Run, node: int, low: float, high: float) -> None:
    own = run.nodes[node]
    fall, rise = low - own["low"], high - own["high"]
    own["low"], own["high"] = low, high
    upkeep = SPLIT_WORK * own["leaps"]
    for k in range(graph.links[node]["users"], graph.links[node + 1]["users"]):
        number = graph.users[k]
        user = run.nodes[number]
        if graph.links[number]["kind"] != SUM:
            upkeep += 35.0 + LEAP_WORK * (user["slot"] >= 0)
            enqueue(run, number)
            continue
        weight = graph.user_weights[k]
        below, above = (
            weight * (fall if weight > 0 else rise),
            weight * (rise if weight > 0 else fall),
        )
        if below != 0:
            user["inner_low"] += below - 2 * _ROUNDING * (abs(user["inner_low"]) + abs(below))
        if above != 0:
            user["inner_high"] += above + 2 * _ROUNDING * (abs(user["inner_high"]) + abs(above))
        touch(run, number)
        upkeep += 4.0
        run.now[0]["work"] += 4.0
        if not (user["low"] <= user["inner_low"] and user["inner_high"] <= user["high"] < math.inf):
            upkeep += 25.0
            enqueue(run, number)
    own["upkeep"] = upkeep


@inner
def _bound_rate(graph: Graph, run: Run, rate: int, low: float, high: float) -> None:
    """A leap goes on while its rate is still sure, and is not far below what could be."""
    own = run.nodes[rate]
    own["low"], own["high"] = low, high
    if own["slot"] >= 0 and not 0 <= low - own["sure"] <= high - low:
        catch_up(graph, run, rate)
        drop_leap(graph, run, rate)
    if own["slot"] < 0 and low > 0:
        start_leap(graph, run, rate)
    leaf = graph.first_leaf + rate - graph.first_rate
    set_weight(run.weights, run.before, leaf, high - own["sure"] if 0 < high < math.inf else 0.0)
    run.now[0]["work"] += 30.0
