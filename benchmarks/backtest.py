"""Forecast three weeks ahead from many cut-offs of real series, beside two baselines.

python benchmarks/backtest.py DATA_FOLDER [--series main|further|held-out]
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
from forecast_scores import covered, crps, last_level, recent_growth
from public_series import SETS, read

import epifate as ef
from epifate.tables.series import as_counts

DRAWS = 1000
WANTED_RATIO, WANTED_COVERAGE = 0.85, 0.85


def cut_offs(values, days, most):
    """Evenly spread, from two weeks (four weekly counts) after the first case and five cases on."""
    first = int(np.argmax(values > 0)) + (14 if days == 1 else 4)
    first = max(first, int(np.argmax(np.nancumsum(values) >= 5)) + 1)
    ends = np.arange(first, len(values))
    return ends[np.unique(np.linspace(0, len(ends) - 1, most).round().astype(int))]


def scores(cases, generation_time, most):
    """The number of cut-offs, the three mean scores, and our coverage."""
    counts = as_counts(cases)
    days = round(counts.step * (7 if counts.unit == "week" else 1))
    random, rows = np.random.default_rng(1), []
    ends = cut_offs(counts.values, days, most)
    for end in ends:
        truth = counts.values[end : end + 21 // days]
        horizon, known = len(truth), ~np.isnan(truth)
        ours = ef.forecast(
            cases.iloc[:end], generation_time, horizon=horizon, seed=end, draws=DRAWS
        )
        drawn = [ours.cases.to_numpy()] + [
            baseline(counts.values[:end], horizon, days, DRAWS, random)
            for baseline in (last_level, recent_growth)
        ]
        columns = [*(crps(draws, truth) for draws in drawn), covered(drawn[0], truth)]
        rows.append(np.column_stack(columns)[known])
    return len(ends), *np.vstack(rows).mean(axis=0)


def show(name, count, ours, level, growth, coverage):
    ratio = ours / min(level, growth)
    print(
        f"| {name} | {count:.0f} | {ours:.3f} | {level:.3f} | {growth:.3f} | {ratio:.2f} "
        f"| {coverage:.0%} |",
        flush=True,
    )
    return ratio


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--series", choices=SETS, default="main")
    parser.add_argument("--cut-offs", type=int, default=60, help="at most, for each series")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ef.DataWarning)
    print("| Series | Cut-offs | Forecast | Last level | Recent growth | Ratio | In 90% range |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    table = []
    for name, cases, law in read(options.folder, SETS[options.series]):
        table.append(scores(cases, law, options.cut_offs))
        show(name, *table[-1])
    table = np.array(table)
    overall = table.mean(axis=0)
    ratio = show("**All, each series alike**", table[:, 0].sum(), *overall[1:])
    each = table[:, 1] / table[:, 2:4].min(axis=1)
    print(f"\nGeometric mean of the series' ratios: {np.exp(np.log(each).mean()):.3f}")
    return ratio <= WANTED_RATIO and overall[-1] >= WANTED_COVERAGE


if __name__ == "__main__":
    sys.exit(not main())
