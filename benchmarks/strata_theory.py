"""Theory from place to place, beside exact runs of SIR in towns. R0 is 2 and a case lasts 5 days.

python benchmarks/strata_theory.py --runs 2000
"""

import argparse
import math
import warnings

import numpy as np

import epifate as ef

LEVELS = [0.05, 0.5, 0.95]
# The towns, their size, the share of contacts with other towns, and the town that is watched.
CASES = [(2, 5000, 1e-4, 2), (2, 5000, 0.01, 2), *((30, 2000, x, 11) for x in (0.02, 0.1, 0.2))]


def ring(count, people, away):
    step = np.roll(np.eye(count), 1, axis=1)
    return ef.Compartmental(
        infected=["I"],
        strata={"town": count},
        parameters={"N": people, "C": (1 - away) * np.eye(count) + away * (step + step.T) / 2},
        compartments={"S[town]": "N", "I[town]": {1: 5}},
        transitions=[
            {
                "change": "S[town] -> I[town]",
                "rate": "0.4 * S[town] * sum(C[town, town2] * I[town2]) / N",
                "new_infection": True,
            },
            {"change": "I[town] ->", "rate": "0.2 * I[town]"},
        ],
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000)
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore", ef.ApproximationWarning)
    print("towns | away | reached | arrival at 5, 50, 95% | mean size: each by theory, then runs")
    for count, people, away, watched in CASES:
        model = ring(count, people, away)
        made = ef.simulate(model, runs, seed=1, until=math.inf)
        made = made.isel(run=made.major.values)
        seen, theory = made.arrival_time.sel(town=watched).values, ef.arrival(model).loc[watched]
        times = theory[["early", "median", "late"]], np.nanquantile(seen, LEVELS)
        print(
            f"{count} of {people} | {away:.2%} | {theory.p_reached:.3f}; "
            f"{np.isfinite(seen).mean():.3f} |",
            "; ".join(", ".join(f"{x:.1f}" for x in each) for each in times),
            f"| {ef.final_size(model).mean():,.0f}; {made.final_size.mean():,.0f}",
        )


if __name__ == "__main__":
    main()
