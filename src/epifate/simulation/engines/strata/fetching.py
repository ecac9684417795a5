"""Fetching from memory what the next candidates will need, where too many towns are busy for the
cache.

The uniform numbers that pick the candidates are drawn a few turns early. Weights change little
meanwhile, so each says which rate it is likely to pick. The guess changes nothing in the run.
"""

from epifate.jit import inner
from epifate.simulation.engines.leaping.native import prefetch
from epifate.simulation.engines.strata.agenda import pick
from epifate.simulation.engines.strata.tables import AHEAD, Graph, Run
from epifate.simulation.random.streams import uniform

# The infected compartments with anyone in them, from which this pays.
MANY_BUSY = 1000


@inner
def start_ahead(graph: Graph, run: Run) -> None:
    for turn in range(AHEAD):
        run.ahead[turn], run.guesses[turn] = uniform(run.stream), graph.first_rate


@inner
def fetch_ahead(graph: Graph, run: Run, share: float, total: float) -> float:
    """Keep `share` for later, and return the number that has waited longest.

    Each step asks for what the step before it, two turns ago, has said where to find.
    """
    turn, links = run.now[0]["guessed"], graph.links
    run.now[0]["guessed"] += 1
    oldest, run.ahead[turn % AHEAD] = run.ahead[turn % AHEAD], share
    leaf = pick(run.before, graph.first_leaf, total * share)[0]
    rate = min(graph.first_rate + max(leaf, 0), run.nodes.size - 1)
    run.guesses[turn % AHEAD] = rate
    prefetch(run.nodes, rate, 0)
    prefetch(run.nodes, rate, 64)
    prefetch(links, rate, 0)
    prefetch(links, rate, 64)

    link = links[run.guesses[(turn - 2) % AHEAD]]
    prefetch(graph.moves, link["moves"], 0)
    prefetch(graph.moves, link["moves"], 23)
    prefetch(graph.inputs, link["inputs"], 0)

    rate = run.guesses[(turn - 4) % AHEAD]
    for k in range(links[rate]["moves"], links[rate + 1]["moves"]):
        prefetch(run.nodes, graph.moves[k]["node"], 0)
    for k in range(links[rate]["inputs"], links[rate + 1]["inputs"]):
        prefetch(run.nodes, graph.inputs[k], 0)
        prefetch(run.nodes, graph.inputs[k], 64)
        prefetch(links, graph.inputs[k], 16)
    return float(oldest)
