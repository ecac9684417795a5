"""SIR on one graph of Poisson(5) degrees, beside EoN and spkmc; then on graphs drawn lazily."""

import os
import subprocess
import sys

os.environ["NUMBA_NUM_THREADS"] = "1"

import numpy as np
from scipy import sparse
from timing import header, readable, row, seconds

import epifate as ef

RATE, PERIOD = 0.15, 5
DISEASE = {"edge_rate": RATE, "infectious": ef.Exponential(mean=PERIOD)}
# Enough that nearly every run is a major outbreak.
INTRODUCTIONS = 10

PEAK_MEMORY = """
from timing import peak_bytes
from networks import drawn, ef
print(ef.simulate(drawn(10**7, introductions=10), 1, 1).final_size.item())
print(peak_bytes())
"""


def graph(size):
    """An Erdős-Rényi graph, as the upper triangle of its matrix."""
    ends = np.sort(np.random.default_rng(1).integers(size, size=(size * 5 // 2, 2)), axis=1)
    ends = np.unique(ends[ends[:, 0] < ends[:, 1]], axis=0)
    return sparse.coo_array((np.ones(len(ends)), ends.T), shape=(size, size))


def drawn(size, **keys):
    population = {"size": size, "degrees": ef.Poisson(mean=5)}
    return ef.Epidemic(disease=DISEASE, population=population, **keys)


def by_eon(matrix):
    import EoN
    import networkx

    network = networkx.from_scipy_sparse_array(matrix)
    first = list(range(INTRODUCTIONS))
    return lambda: EoN.fast_SIR(network, RATE, 1 / PERIOD, initial_infecteds=first)[3][-1]


def by_spkmc(matrix):
    """Its shortest paths alone, from one source: it would search again from each further one."""
    from spkmc.core.distributions import ExponentialDistribution
    from spkmc.core.simulation import SPKMC

    both = (matrix + matrix.T).tocsr().tocoo()
    edges, size = np.column_stack([both.row, both.col]), matrix.shape[0]
    simulator = SPKMC(ExponentialDistribution(mu=1 / PERIOD, lmbd=RATE))
    source = np.array([np.bincount(both.row).argmax()])
    return lambda: np.isfinite(simulator.get_dist_sparse(size, edges, source)[0]).sum()


def compare(size, name, peer, target, runs):
    matrix = graph(size)
    model = ef.Epidemic(disease=DISEASE, population={"edges": matrix}, introductions=INTRODUCTIONS)
    ours = ef.simulate(model, runs, 1).final_size.mean().item()
    mine = seconds(lambda: ef.simulate(model, runs, 1, workers=1)) / runs
    run, sizes = peer(matrix), []
    run()
    times = [seconds(lambda: sizes.append(run()), 1) for _ in range(3)]
    theirs, found = min((t, n) for t, n in zip(times, sizes, strict=True) if n > size / 10)
    shares = f"{ours / size:.3f}, {found / size:.3f}"
    row(f"{size:,}", readable(mine), name, readable(theirs), f"{theirs / mine:.1f}", target, shares)


def lazily():
    header("Configuration graph", "Cost")
    command = [sys.executable, "-c", PEAK_MEMORY]
    cases, peak = map(int, subprocess.check_output(command, cwd=sys.path[0]).split())
    row(f"N = 1e7, {cases:,} cases: peak memory of the process (target 2 GB)", f"{peak >> 20} MB")
    major = drawn(10**6, introductions=INTRODUCTIONS)
    ef.simulate(major, 1, 1)
    row("N = 1e6: a major outbreak", readable(seconds(lambda: ef.simulate(major, 1, 1))))
    for size in (10**3, 10**7):
        minor = drawn(size, interventions=[{"transmission": 0.2}])
        cost = seconds(lambda minor=minor: ef.simulate(minor, 100_000, 1, workers=1)) / 100_000
        row(f"N = {size:,}: a minor outbreak", readable(cost))


if __name__ == "__main__":
    header("People", "epifate", "Peer", "Its time", "Ratio", "Target", "Attack rates")
    compare(10**5, "EoN `fast_SIR`", by_eon, 100, runs=20)
    compare(10**6, "spkmc", by_spkmc, 5, runs=5)
    lazily()
