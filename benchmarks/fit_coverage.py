"""How often the fits' 95% intervals hold the truth, on simulated data.

python benchmarks/fit_coverage.py [--sets N] [--only WORD]

The data are drawn case by case with NumPy, by code that shares nothing with the likelihoods. A
data set that a fit refuses, for having too little in it, is counted apart.
"""

import argparse
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

import epifate as ef

WANTED = (0.92, 0.98)


def growth(random, rate, first, counts, k, step=1, whole_window=True):
    times = np.arange(counts) * step
    mean = first * np.exp(rate * times)
    cases = pd.Series(random.poisson(mean * random.gamma(k, 1 / k, counts)), times)
    fit = ef.fit_growth(cases, ef.Gamma(mean=5, shape=4), (None, None) if whole_window else None)
    return fit, {"growth_rate": rate, "r0": (1 + rate * 5 / 4) ** 4}


def offspring(random, r0, k, cases):
    counts = random.poisson(random.gamma(k, r0 / k, cases))
    return ef.fit_offspring(counts), {"r0": r0, "dispersion": k}


def clusters(random, r0, k, count, most_primaries=1, min_size=1, detection=1.0, stop=None):
    """Chains that reach `stop` cases are followed no further, and are ongoing."""
    rows = []
    while len(rows) < count:
        size = generation = primaries = random.integers(1, most_primaries + 1)
        while generation and size < (stop or np.inf):
            generation = random.poisson(random.gamma(k, r0 / k, generation)).sum()
            size += generation
        if (seen := random.binomial(min(size, stop or size), detection)) >= min_size:
            rows.append((seen, primaries, size >= (stop or np.inf)))
    sizes, primaries, ongoing = zip(*rows, strict=True)
    fit = ef.fit_clusters(sizes, primaries, min_size, detection, ongoing)
    return fit, {"r0": r0, "dispersion": k}


def final_size(random, r0, size, introductions, shape=None):
    infected = generation = introductions
    while generation:
        periods = random.gamma(shape * generation, 1 / shape) if shape else generation
        generation = random.binomial(size - infected, -np.expm1(-r0 * periods / size))
        infected += generation
    period = ef.Gamma(mean=4, shape=shape) if shape else None
    return ef.fit_final_size(infected, size, introductions, period), {"r0": r0}


def households(random, community, household, count):
    sizes = random.choice([1, 2, 3, 4, 5], count, p=[0.25, 0.35, 0.18, 0.15, 0.07])
    infected = generation = random.binomial(sizes, 1 - community)
    while generation.any():
        generation = random.binomial(sizes - infected, 1 - household**generation)
        infected = infected + generation
    fit = ef.fit_households(pd.DataFrame({"susceptibles": sizes, "infected": infected}))
    return fit, {"community_escape": community, "household_escape": household}


DESIGNS = {
    "Growth: 28 days from 5 cases, rate 0.12, k 10": partial(
        growth, rate=0.12, first=5, counts=28, k=10
    ),
    "Growth: the same, window picked": partial(
        growth, rate=0.12, first=5, counts=28, k=10, whole_window=False
    ),
    "Growth: 8 weeks from 20 cases, rate 0.06, k 20": partial(
        growth, rate=0.06, first=20, counts=8, k=20, step=7
    ),
    "Growth: 30 days of decline from 200, rate -0.08, k 5": partial(
        growth, rate=-0.08, first=200, counts=30, k=5
    ),
    "Offspring: 150 cases, R0 0.95, k 0.2": partial(offspring, r0=0.95, k=0.2, cases=150),
    "Clusters: 150, R0 0.6, k 0.35": partial(clusters, r0=0.6, k=0.35, count=150),
    "Clusters: 1 to 3 primary cases": partial(
        clusters, r0=0.6, k=0.35, count=150, most_primaries=3
    ),
    "Clusters: sizes of 2 or more": partial(clusters, r0=0.6, k=0.35, count=150, min_size=2),
    "Clusters: 1,000 with sizes of 2 or more": partial(
        clusters, r0=0.6, k=0.35, count=1000, min_size=2
    ),
    "Clusters: 60% of cases seen": partial(clusters, r0=0.6, k=0.35, count=150, detection=0.6),
    "Clusters: R0 1.2, ongoing at 30": partial(clusters, r0=1.2, k=0.35, count=150, stop=30),
    "Final size: 120 people, 3 introductions, R0 1.8": partial(
        final_size, r0=1.8, size=120, introductions=3
    ),
    "Final size: 760 people, 5 introductions, R0 2": partial(
        final_size, r0=2, size=760, introductions=5
    ),
    "Final size: 300 people, 5 introductions, R0 2, exponential": partial(
        final_size, r0=2, size=300, introductions=5, shape=1
    ),
    "Final size: 100,000 people, 10 introductions, R0 1.5, gamma": partial(
        final_size, r0=1.5, size=100_000, introductions=10, shape=2
    ),
    "Households: 300, escapes 0.85 and 0.85": partial(
        households, community=0.85, household=0.85, count=300
    ),
}


def coverage(design, sets):
    """The share of intervals that held, by parameter, and the number of data sets refused."""
    held = []
    for seed in range(sets):
        try:
            fit, truth = design(np.random.default_rng(seed))
        except ef.InputError:
            continue
        low, high = fit.estimates["low"], fit.estimates["high"]
        held.append({name: low[name] <= value <= high[name] for name, value in truth.items()})
    return pd.DataFrame(held).mean(), sets - len(held)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=1000)
    parser.add_argument("--only", default="")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ef.ApproximationWarning)
    print("| Data | Intervals that hold the truth | Refused |\n|---|---|--:|")
    passed = True
    for name, design in DESIGNS.items():
        if options.only in name:
            shares, refused = coverage(design, options.sets)
            cells = ", ".join(f"`{key}` {share:.1%}" for key, share in shares.items())
            print(f"| {name} | {cells} | {refused} |", flush=True)
            passed &= shares.between(*WANTED).all()
    return passed


if __name__ == "__main__":
    sys.exit(not main())
