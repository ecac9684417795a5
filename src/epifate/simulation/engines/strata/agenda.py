"""What happens next: a tree of weights for the candidates, and a heap for the appointments.

Each entry of the tree is added up afresh from its children, so nothing drifts.
"""

import math

from epifate.arrays import Floats
from epifate.jit import apart, inner
from epifate.simulation.engines.strata.tables import BRANCHES, GROUP_BITS, Records, Run


@inner
def total_weight(weights: Floats, before: Floats) -> float:
    return float(before[BRANCHES - 1] + weights[BRANCHES - 1])


@inner
def set_weight(weights: Floats, before: Floats, entry: int, weight: float) -> None:
    while entry >= 0 and weights[entry] != weight:
        weights[entry], weight = weight, 0.0
        first = entry & -BRANCHES
        for k in range(BRANCHES):
            before[first + k] = weight
            weight += weights[first + k]
        entry = entry // BRANCHES - 1


@inner
def pick(before: Floats, first_leaf: int, target: float) -> tuple[int, float]:
    """The leaf under `target`, and how far into its weight that is. Rounding may overshoot."""
    first = 0
    while True:
        entry = first
        for k in range(1, BRANCHES):
            entry += target >= before[first + k]
        target -= before[entry]
        first = BRANCHES * (entry + 1)
        if first >= before.size:
            return entry - first_leaf, target


@inner
def next_due(agenda: Records, size: int) -> float:
    return float(agenda[0]["due"]) if size else math.inf


@inner
def book(run: Run, node: int, due: float, left: int) -> None:
    now = run.now[0]
    spare = run.agenda[run.agenda.size - 1]
    spare["due"], spare["since"], spare["left"], spare["node"] = due, now["time"], left, node
    now["appointments"] += 1
    _place(run.agenda, run.nodes, now["appointments"], now["appointments"] - 1)


@inner
def cancel(run: Run, node: int) -> None:
    now, slot = run.now[0], run.nodes[node]["slot"]
    now["appointments"] -= 1
    run.nodes[node]["slot"] = -1
    if slot < now["appointments"]:
        run.agenda[run.agenda.size - 1] = run.agenda[now["appointments"]]
        _place(run.agenda, run.nodes, now["appointments"], slot)


@apart
def _place(agenda: Records, nodes: Records, size: int, slot: int) -> None:
    """Put the agenda's spare last record into the hole at `slot`, or as near as is in order."""
    spare = agenda.size - 1
    due = agenda[spare]["due"]
    while True:
        other = (slot - 1) >> 1
        if slot == 0 or agenda[other]["due"] <= due:
            other = 2 * slot + 1
            if other + 1 < size:
                other += agenda[other + 1]["due"] < agenda[other]["due"]
            if other >= size or agenda[other]["due"] >= due:
                break
        agenda[slot] = agenda[other]
        nodes[agenda[slot]["node"]]["slot"] = slot
        slot = other
    agenda[slot] = agenda[spare]
    nodes[agenda[slot]["node"]]["slot"] = slot


@inner
def enqueue(run: Run, node: int) -> None:
    """Have the node's bounds renewed before the run goes on."""
    if not run.nodes[node]["is_queued"]:
        now = run.now[0]
        run.nodes[node]["is_queued"] = 1
        run.queue[now["tail"] & (run.queue.size - 1)] = node
        now["tail"] += 1


@inner
def touch(run: Run, node: int) -> None:
    """Note that the node must be put back before the next run."""
    run.touched[node >> GROUP_BITS] = 1
