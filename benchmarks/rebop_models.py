"""The benchmarks' models as rebop takes them: by mass action, which is its fastest form."""

from itertools import pairwise

import numpy as np
import rebop
from timing import seconds


def system(*reactions):
    built = rebop.Gillespie()
    for rate, taken, given in reactions:
        built.add_reaction(rate, taken.split(), given.split())
    return built


def sir(size):
    return system((0.4 / size, "S I", "I I"), (0.2, "I", ""))


def flu(size):
    stages = ["E1", "E2", "I1", "I2", "I3", ""]
    steps = [(2 / 3 if a[0] == "E" else 3 / 5, a, b) for a, b in pairwise(stages)]
    return system(*[(0.4 / size, f"S {case}", f"E1 {case}") for case in stages[2:5]], *steps)


def ring(towns, size, away):
    """SIR, where the share `away` of a town's contacts is with each neighbour. `R` counts all."""
    reactions = [(0.2, f"I{k}", "R") for k in range(towns)]
    for k in range(towns):
        for step, share in ((-1, away), (0, 1 - 2 * away), (1, away)):
            case = f"I{(k + step) % towns}"
            reactions.append((0.4 * share / size, f"S{k} {case}", f"I{k} {case}"))
    return system(*reactions)


def last_counts(built, start, until, runs, name, sparse):
    """The count `name` at `until`, with the least output that `run` can be asked for."""
    rng = np.random.default_rng(1)
    return np.array(
        [
            built.run(start, until, 1, rng=rng, sparse=sparse, var_names=[name])[name].values[-1]
            for _ in range(runs)
        ]
    )


def best_of_both_modes(built, start, until, runs, name):
    """The seconds for all runs in the faster of the dense and sparse modes, and their counts."""
    found = {}

    def timed(sparse):
        return seconds(
            lambda: found.update(counts=last_counts(built, start, until, runs, name, sparse)), 1
        )

    last_counts(built, start, 1e-9, 1, name, False)
    return min(timed(False), timed(True)), found["counts"]
