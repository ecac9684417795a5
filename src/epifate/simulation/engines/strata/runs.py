"""Runs by thinning between bounds, with leaps for the rates whose counts are large.

Candidates come at the upper bounds of the rates, less what leaps have taken. One under a lower
bound fires at once. No random number depends on the output times, the levels or `until`: a run goes
past `until` to where its log is next read, and its outputs are read from that.
"""

import math

import numpy as np

from epifate.jit import apart, inner, kernel
from epifate.simulation.engines.engine import Batch, Request, stopped
from epifate.simulation.engines.leaping.runs import (
    BAD_RATE,
    ENDLESS,
    EXPLODED,
    FINISHED,
    STALLED,
    TOO_LONG,
    UNBOUNDED,
)
from epifate.simulation.engines.leaping.tables import Limits
from epifate.simulation.engines.strata.agenda import (
    enqueue,
    next_due,
    pick,
    set_weight,
    total_weight,
    touch,
)
from epifate.simulation.engines.strata.bounds import END_OF_TIME, SUSPECT, is_lacking, renew
from epifate.simulation.engines.strata.fetching import MANY_BUSY, fetch_ahead, start_ahead
from epifate.simulation.engines.strata.leaps import LEAP_WORK, catch_up, drop_leap, fire, reach
from epifate.simulation.engines.strata.looks import THOROUGH, charge, is_waiting, look, tighten
from epifate.simulation.engines.strata.reading import read_levels, read_times
from epifate.simulation.engines.strata.tables import (
    COUNT,
    GROUP_BITS,
    LEAST_LOG,
    LOG_BY_LEAP,
    NEAR,
    RELAYED,
    Graph,
    Readout,
    Run,
)
from epifate.simulation.engines.tally import mark_levels
from epifate.simulation.random.samplers import exponential
from epifate.simulation.random.streams import bits, start_stream, uniform

# Why `_advance` returned, if not for a fault.
_SETTLED, _TO_READ, _OVER, _STILL = -1, -2, -3, -4
_CANDIDATE_WORK = 22.0
_WORK_BETWEEN_CHECKS = 2e7
_STALLED_WORK = 1e8
# Charging a look costs as much as the look, so one in so many is charged for all.
_CHARGED = np.uint64(4)


@kernel
def fill_runs(
    graph: Graph,
    readout: Readout,
    limits: Limits,
    origin: Run,
    run: Run,
    batch: Batch,
    request: Request,
) -> int:
    """Fill each row with a run from `origin`, and return why it stopped.

    While `origin` has nodes in its queue, it must be `run` too, and is only given its bounds.
    """
    now, times, until = run.now[0], request.times, request.until
    patience = _STALLED_WORK + 300.0 * run.nodes.size
    is_fresh = origin.now[0]["head"] < origin.now[0]["tail"]
    for row in range(1 if is_fresh else batch.duration.size):
        if not is_fresh:
            _restore(graph, origin, run)
            start_stream(run.stream, request.seed, request.first + row, 0)
            start_ahead(graph, run)
            now["key"] = np.int64(bits(run.stream))
            now["passed"] = mark_levels(batch, request, row, 0, now["infected"], now["time"])
        # From then on, a run that has no infection has nothing more to show.
        idle = times[times.size - 1] if times.size else -math.inf
        idle = until if limits.goes_on else idle
        checked_time, checked_work = now["time"], now["work"]
        while True:
            outcome = _advance(graph, limits, run, until, idle, is_fresh)
            if outcome == _SETTLED or stopped(request.stop):
                return FINISHED
            if outcome == _TO_READ and now["work"] > checked_work + patience:
                outcome = STALLED if now["time"] <= checked_time * (1 + 1e-12) else outcome
                checked_time, checked_work = now["time"], now["work"]
            if outcome == _TO_READ and now["work"] > limits.work:
                outcome = TOO_LONG
            is_past = now["time"] > until
            if outcome >= 0 and not is_past:
                return outcome
            if outcome == _STILL and until == math.inf and now["goes_on"]:
                return ENDLESS
            is_last = outcome != _TO_READ or (is_past and not _may_be_still(limits, run, until))
            if now["logged"] and not limits.follows_infection:
                now["ended"] = run.log[now["logged"] - 1]["time"]
            shown = times.size + 1 if is_last or is_past else now["shown"]
            while shown < times.size and times[shown] < now["time"]:
                shown += 1
            if now["passed"] < request.levels.size:
                read_levels(graph, run, batch, request, row)
            if shown > now["shown"]:
                read_times(graph, readout, run, batch, request, row, shown)
            now["read"], now["logged"] = now["read"] + now["logged"], 0
            now["read_time"] = now["time"]
            if is_last:
                break
        has_ended = not now["goes_on"]
        if not limits.follows_infection:
            has_ended = outcome == _STILL and now["ended"] <= until and not now["appointments"]
        batch.censored[row] = not has_ended
        batch.duration[row] = now["ended"] if has_ended else until
        for place in range(batch.arrival.shape[1]):
            batch.arrival[row, place] = (
                run.arrival[place] if run.arrival[place] <= until else np.nan
            )
    return FINISHED


@apart
def _advance(
    graph: Graph, limits: Limits, run: Run, until: float, idle: float, is_fresh: bool
) -> int:
    """Go on until the log is to be read, and bring every leap up to date."""
    now, nodes = run.now[0], run.nodes
    pause = now["work"] + _WORK_BETWEEN_CHECKS
    while True:
        # Each turn renews one node or takes one step in time, and may leave a rate in doubt.
        threshold = math.nan
        if now["head"] < now["tail"]:
            node = int(run.queue[now["head"] & (run.queue.size - 1)])
            now["head"] += 1
            is_sound = renew(graph, run, node)
            if nodes[node]["count"] > limits.largest_count and graph.links[node]["kind"] == COUNT:
                outcome = EXPLODED
                break
            if is_sound:
                continue
            # Many rates may wait on one sum, and the first of them has looked at it for all.
            is_late = now["work"] > pause and not is_fresh
            if is_late or is_waiting(graph, run, node):
                enqueue(run, node)
                if not is_late:
                    continue
                outcome = _TO_READ
                break
            tier = THOROUGH
        else:
            time, is_infected = now["time"], now["occupied"] > 0
            if time <= until and now["goes_on"] != is_infected:
                now["goes_on"], now["ended"] = is_infected, time
            outcome = _SETTLED if is_fresh else _TO_READ
            is_full = now["logged"] > LEAST_LOG + LOG_BY_LEAP * now["leaps"]
            if is_fresh or is_full or now["work"] > pause:
                break
            # Leaps that span a time that is asked for must go on to their usual reading.
            is_idle = limits.follows_infection and not is_infected and time > idle
            if is_idle and (not now["leaps"] or idle < now["read_time"]):
                outcome = _OVER
                break
            if time > until and not now["leaps"] and not _may_be_still(limits, run, until):
                break
            total = total_weight(run.weights, run.before)
            due = next_due(run.agenda, now["appointments"])
            time += exponential(run.stream) / total
            if not min(time, due) < END_OF_TIME:
                outcome = _STILL
                break
            now["time"] = min(time, due)
            now["work"] += _CANDIDATE_WORK
            if due <= time:
                node = int(run.agenda[0]["node"])
                if node >= graph.first_rate:
                    _land(graph, run, node)
                enqueue(run, node)
                continue
            share = uniform(run.stream)
            if now["occupied"] > MANY_BUSY:
                share = fetch_ahead(graph, run, share, total)
            leaf, threshold = pick(run.before, graph.first_leaf, total * share)
            node = graph.first_rate + leaf
            if leaf < 0 or node >= nodes.size:
                continue
            threshold += nodes[node]["sure"]
            if threshold < nodes[node]["low"]:
                fire(graph, run, node)
                continue
            tier = THOROUGH if nodes[node]["low"] == SUSPECT else NEAR

        rate = nodes[node]
        while True:
            work = now["work"]
            visited = look(graph, run, node, tier)
            work = now["work"] - work + _CANDIDATE_WORK
            now["looks"] += 1
            if threshold >= 0 and bits(run.stream) % _CHARGED == 0:
                charge(graph, run, visited, tier, _CHARGED * work)
            if tier >= RELAYED or threshold < rate["seen_low"] or threshold >= rate["seen_high"]:
                break
            tier += 1
        value = rate["seen_low"]
        if tier == THOROUGH:
            now["faulty"] = node
            if not 0 <= value < math.inf or (value > 0 and is_lacking(graph, run, node)):
                outcome = BAD_RATE
                break
            is_stuck = math.isnan(threshold) and not tighten(graph, run, node, visited)
            if is_stuck and not rate["high"] < math.inf:
                outcome = UNBOUNDED
                break
        if threshold < value:
            fire(graph, run, node)
    for slot in range(now["appointments"] if now["leaps"] else 0):
        if run.agenda[slot]["node"] >= graph.first_rate:
            catch_up(graph, run, run.agenda[slot]["node"])
    return outcome


@inner
def _may_be_still(limits: Limits, run: Run, until: float) -> bool:
    """Whether a run that follows no infection may have had its last event by `until`."""
    now = run.now[0]
    last = run.log[now["logged"] - 1]["time"] if now["logged"] else now["ended"]
    return not limits.follows_infection and not now["appointments"] and last <= until


@inner
def _land(graph: Graph, run: Run, rate: int) -> None:
    """End a leap with its last event. A count that leaves the next one little room is renewed."""
    catch_up(graph, run, rate)
    drop_leap(graph, run, rate)
    fire(graph, run, rate)
    wanted, room, narrowest = reach(graph, run, rate)
    run.nodes[narrowest]["upkeep"] += LEAP_WORK
    if room < wanted / 2:
        enqueue(run, narrowest)


@apart
def _restore(graph: Graph, origin: Run, run: Run) -> None:
    """Put back the nodes that the last run touched, so that a quiet town costs nothing."""
    size = run.nodes.size
    for place in range(run.now[0]["head"], run.now[0]["tail"]):
        touch(run, run.queue[place & (run.queue.size - 1)])
    for group in range(run.touched.size):
        if run.touched[group]:
            run.touched[group] = 0
            for node in range(group << GROUP_BITS, min((group + 1) << GROUP_BITS, size)):
                run.nodes[node] = origin.nodes[node]
                if node >= graph.first_rate:
                    leaf = graph.first_leaf + node - graph.first_rate
                    set_weight(run.weights, run.before, leaf, origin.weights[leaf])
    # Looks leave their stamps on nodes that they do not touch, so those never start again.
    stamp = run.now[0]["stamp"]
    run.now[0] = origin.now[0]
    run.now[0]["stamp"] = stamp
    for slot in range(run.now[0]["appointments"]):
        run.agenda[slot] = origin.agenda[slot]
        run.nodes[run.agenda[slot]["node"]]["slot"] = slot
    for place in range(run.arrival.size):
        run.arrival[place] = origin.arrival[place]
