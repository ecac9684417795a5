"""Flu with lognormal periods on the event queue, beside rebop on Flu with gamma periods."""

import subprocess
import sys

import numpy as np
import rebop
from timing import header, readable, row, seconds

import epifate as ef

SIZE, INTRODUCTIONS, RUNS = 1_000_000, 20, 5

PEAK_MEMORY = """
import sys
from timing import peak_bytes
from event_queue import ef, lognormal_flu
ef.simulate(lognormal_flu(100), 1, 1)
before = peak_bytes()
run = ef.simulate(lognormal_flu(int(sys.argv[1]), float(sys.argv[2])), 1, 1, times=range(2000))
after = peak_bytes()
print(after - before, int((run.latent + run.infectious).max()))
"""


def lognormal_flu(size, r0=2):
    """The means and the standard deviations of Flu."""
    periods = {
        "latent": ef.Lognormal(mean=3, sd=3 / np.sqrt(2)),
        "infectious": ef.Lognormal(mean=5, sd=5 / np.sqrt(3)),
    }
    return ef.Epidemic(
        disease={"r0": r0, **periods}, population={"size": size}, introductions=INTRODUCTIONS
    )


def rebop_sizes(sparse, runs):
    system = rebop.Gillespie()
    for stage in ("I1", "I2", "I3"):
        system.add_reaction(0.4 / SIZE, ["S", stage], ["E1", stage])
    chain = ["E1", "E2", "I1", "I2", "I3", "R"]
    for step, rate in enumerate([2 / 3, 2 / 3, 0.6, 0.6, 0.6]):
        system.add_reaction(rate, [chain[step]], [chain[step + 1]])
    start = {"S": SIZE - INTRODUCTIONS, "E1": INTRODUCTIONS}
    return [system.run(start, 1000, 1, rng=run, sparse=sparse).R.values[-1] for run in range(runs)]


def speed():
    def ours():
        return ef.simulate(lognormal_flu(SIZE), RUNS, 1, workers=1).final_size.values

    sparse = min((False, True), key=lambda mode: seconds(lambda: rebop_sizes(mode, 1), 1))
    shares = np.mean(ours()) / SIZE, np.mean(rebop_sizes(sparse, RUNS)) / SIZE
    mine, theirs = seconds(ours) / RUNS, seconds(lambda: rebop_sizes(sparse, RUNS)) / RUNS
    header("Work, one major outbreak", "epifate", "rebop", "Ratio", "Target", "Attack rates")
    row(
        "Flu, lognormal periods (rebop: gamma), N = 1e6",
        readable(mine),
        f"{readable(theirs)} ({'sparse' if sparse else 'dense'})",
        f"{theirs / mine:.1f}",
        1,
        "{:.3f}, {:.3f}".format(*shares),
    )


def memory():
    header("People", "R0", "Most infected at once", "Memory added", "Bytes for each")
    for size, r0 in ((10**7, 1.3), (10**7, 2), (5 * 10**7, 2)):
        command = [sys.executable, "-c", PEAK_MEMORY, str(size), str(r0)]
        added, infected = map(int, subprocess.check_output(command, cwd=sys.path[0]).split())
        row(f"{size:,}", r0, f"{infected:,}", f"{added / 2**20:.0f} MB", round(added / infected))


if __name__ == "__main__":
    speed()
    memory()
