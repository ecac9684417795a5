"""A closer look at a rate, for a candidate that falls between its bounds.

A look takes the near inputs exactly, and the far ones by their bounds. Only if that leaves the
candidate in doubt does the next go further. Its work is charged to the nodes with wide bounds.
"""

import math

from epifate.jit import inner
from epifate.simulation.engines.strata.agenda import enqueue, touch
from epifate.simulation.engines.strata.bounds import added_up, evaluate, is_overdue
from epifate.simulation.engines.strata.formulas import BOUNDS, SEEN
from epifate.simulation.engines.strata.leaps import bring_up_to_date
from epifate.simulation.engines.strata.tables import CLOCK, COUNT, RELAYED, SUM, TERM, Graph, Run

# The tier of a look that trusts no bounds, since some may be waiting to be renewed.
THOROUGH = RELAYED + 1

_WIDEST = 1e150


@inner
def look(graph: Graph, run: Run, rate: int, tier: int) -> int:
    """Leave a range in `seen_low` and `seen_high` of the rate, and of the nodes behind it.

    It returns how many those are. `run.visited` lists them, each after its inputs.
    """
    now, links = run.now[0], graph.links
    now["stamp"] += 1
    stamp, node, k = now["stamp"], rate, int(links[rate]["inputs"])
    depth = visited = steps = 0
    while True:
        steps += 1
        if k == links[node + 1]["inputs"]:
            if links[node]["kind"] == SUM:
                low, high = added_up(graph, run, node, SEEN)
            else:
                low, high = evaluate(graph, run, node, SEEN, now["time"])
            run.nodes[node]["seen_low"], run.nodes[node]["seen_high"] = low, high
            run.visited[visited] = node
            visited += 1
            touch(run, node)
            if not depth:
                now["work"] += 7.0 * steps
                return visited
            depth -= 2
            node, k = int(run.path[depth]), int(run.path[depth + 1])
            continue
        child = int(graph.inputs[k])
        own, link = run.nodes[child], links[child]
        k += 1
        if own["stamp"] == stamp:
            continue
        doubt = own["high"] - own["low"]
        if 0 < tier < THOROUGH and own["stamp"] == stamp - 1:
            doubt = own["seen_high"] - own["seen_low"]
        own["stamp"], own["doubt"] = stamp, doubt if doubt < _WIDEST else _WIDEST
        if doubt == 0 and tier < THOROUGH:
            if own["low"] == own["high"]:
                own["seen_low"] = own["seen_high"] = own["low"]
            continue
        if link["kind"] == COUNT:
            bring_up_to_date(graph, run, child)
            own["seen_low"] = own["seen_high"] = own["count"]
        elif link["tier"] > tier:
            own["seen_low"] = max(own["inner_low"], own["low"])
            own["seen_high"] = min(own["inner_high"], own["high"])
        else:
            run.path[depth], run.path[depth + 1] = node, k
            depth += 2
            node, k = child, int(link["inputs"])
            continue
        run.visited[visited] = child
        visited += 1
        touch(run, child)


@inner
def charge(graph: Graph, run: Run, visited: int, tier: int, work: float) -> None:
    """Share the work of the last look among its nodes, by the doubt that each one's slack made."""
    run.nodes[run.visited[visited - 1]]["blame"] = work
    for place in range(visited - 1, -1, -1):
        node = run.visited[place]
        own, link = run.nodes[node], graph.links[node]
        blame, own["blame"] = own["blame"], 0.0
        kept = 1.0 if link["kind"] == COUNT or link["kind"] == CLOCK else 0.0
        if link["tier"] > tier:
            kept = 1 - (own["seen_high"] - own["seen_low"]) / own["doubt"]
        elif not kept:
            total, last = 0.0, graph.links[node + 1]["inputs"]
            for k in range(link["inputs"], last):
                total += _share(graph, run, link["kind"], k)
            if link["kind"] == SUM:
                kept = max(1 - total / own["doubt"], 0.0)
            for k in range(link["inputs"], last):
                share = _share(graph, run, link["kind"], k)
                if share > 0:
                    run.nodes[graph.inputs[k]]["blame"] += blame * (1 - kept) * (share / total)
        if kept > 0:
            own["looks"] += blame * kept
            if is_overdue(run, node):
                enqueue(run, node)


@inner
def _share(graph: Graph, run: Run, kind: int, k: int) -> float:
    """What input `k` adds to the width of a sum, or to the relative width of a product."""
    own = run.nodes[graph.inputs[k]]
    if kind == SUM or not own["doubt"]:
        return float(abs(graph.input_weights[k]) * own["doubt"])
    size = max(abs(own["low"]), abs(own["high"]))
    return float(own["doubt"] / size) if 0 < size < math.inf else 1.0


@inner
def is_waiting(graph: Graph, run: Run, rate: int) -> bool:
    """Whether the bounds of one of its inputs are about to be renewed."""
    waiting = False
    for k in range(graph.links[rate]["inputs"], graph.links[rate + 1]["inputs"]):
        waiting |= run.nodes[graph.inputs[k]]["is_queued"] != 0
    return waiting


@inner
def tighten(graph: Graph, run: Run, rate: int, visited: int) -> bool:
    """Narrow what is behind a rate whose bounds are not sound, and say whether anything could be.

    Counts and sums go first. A clock's window is halved for as long as the rate has no upper bound,
    and while it may be negative, until it is so short that a fault would soon be found.
    """
    is_loose, time = False, run.now[0]["time"]
    for place in range(visited - 1):
        node = run.visited[place]
        own, kind = run.nodes[node], graph.links[node]["kind"]
        low, high = own["low"], own["high"]
        if kind == COUNT:
            low = high = own["count"]
        elif kind == SUM:
            low, high = added_up(graph, run, node, BOUNDS)
        is_loose |= own["is_queued"] != 0
        if own["low"] < low or own["high"] > high or (is_loose and kind in (SUM, TERM)):
            own["is_tight"] = is_loose = True
            enqueue(run, node)
    if not is_loose:
        is_bounded = run.nodes[rate]["high"] < math.inf
        shortest = time / 64 + 1e-3 if is_bounded else max(time * 2.0**-50, 1e-290)
        for place in range(visited - 1):
            node = run.visited[place]
            if graph.links[node]["kind"] == CLOCK and run.nodes[node]["slack"] > shortest:
                run.nodes[node]["is_tight"] = is_loose = True
                enqueue(run, node)
    if is_loose:
        enqueue(run, rate)
    return is_loose
