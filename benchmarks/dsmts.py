"""Score the simulator on the Discrete Stochastic Model Test Suite (Evans et al. 2008).

    python benchmarks/dsmts.py FOLDER [RUNS]

For each case, FOLDER holds a scenario `NNNNN.toml`, and `NNNNN.csv` with the columns `time`,
`X-mean` and `X-sd` for each species `X`. It exits with 1 if a case fails.

With `n` runs the suite scores `Z = √n (mean - μ)/σ` and `Y = √(n/2) (s²/σ² - 1)`. Its limits of 3
and 5 are for one comparison and a normal count. Here `Y` is divided by `√((kurtosis - 1)/2)`, and
one limit holds for all scores, such that an exact simulator passes 99 times in 100.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from timing import header, row

import epifate as ef


def scores(scenario, runs):
    """`Z`, `Y` and the scaled `Y`, for each species and time."""
    exact = pd.read_csv(scenario.with_suffix(".csv"))
    result = ef.simulate(ef.load(scenario), runs=runs, seed=int(scenario.stem), times=exact["time"])
    found = []
    for name in (column.removesuffix("-mean") for column in exact if column.endswith("-mean")):
        mean, sd = exact[f"{name}-mean"].to_numpy(), exact[f"{name}-sd"].to_numpy()
        counts, random = result[name].to_numpy(), sd > 0
        if (counts[:, ~random] != mean[~random]).any():
            found.append(np.full((3, 1), np.inf))
        if random.any():
            counts, mean, sd = counts[:, random], mean[random], sd[random]
            z = np.sqrt(runs) * (counts.mean(axis=0) - mean) / sd
            y = np.sqrt(runs / 2) * (counts.var(axis=0, ddof=1) / sd**2 - 1)
            found.append([z, y, y / np.sqrt((stats.kurtosis(counts, fisher=False) - 1) / 2)])
    return np.abs(np.hstack(found))


def main(folder, runs="10000"):
    cases = {path.stem: scores(path, int(runs)) for path in sorted(Path(folder).glob("*.toml"))}
    if not cases:
        sys.exit(f"Found no scenarios in {folder}")
    z, y, _ = np.hstack(list(cases.values()))
    limit = stats.norm.isf(0.01 / 2 / (2 * z.size))
    passed = {name: (found[[0, 2]] < limit).all() for name, found in cases.items()}
    header("Case", "Largest Z", "Largest Y", "Largest scaled Y", "Result")
    for name, found in cases.items():
        row(
            name,
            *(f"{worst:.2f}" for worst in found.max(axis=1)),
            "pass" if passed[name] else "FAIL",
        )
    print(f"\n{sum(passed.values())} of {len(cases)} pass, with the limit {limit:.2f}.")
    print(f"Of {z.size:,} points, {(z > 3).sum()} have Z above 3, and {(y > 5).sum()} Y above 5.")
    return 0 if all(passed.values()) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if 2 <= len(sys.argv) <= 3 else __doc__)
