"""Nowcast small simulated outbreaks, weekly influenza versions, and any line list with two dates.

python benchmarks/nowcast_outbreaks.py DATA_FOLDER [--line-list FILE FIRST_DAY LAST_DAY]

The target is the latest week's count. The score is the CRPS of `log(1 + count)`: lower is better.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from forecast_scores import covered, crps
from scipy import stats

import epifate as ef
from epifate.tables.reports import as_they_stood

OUTBREAKS = 400


def scores(reports, today):
    drawn = ef.nowcast(as_they_stood(reports, today), seed=1, draws=500)
    week = drawn.isel(time=slice(-7 if drawn.attrs["period"] == "day" else -1, None))
    truth = reports.loc[reports["date"].isin(week["time"].to_numpy()), "count"].sum()
    totals = week.cases.sum("time").to_numpy()
    return {
        "score": crps(totals[:, None], truth)[0],
        "uncorrected": abs(np.log1p(float(week.observed.sum())) - np.log1p(truth)),
        "held": covered(totals, truth),
        "ratio": (np.median(totals) + 1) / (truth + 1),
    }


def small_outbreak(seed):
    """A wave of 4 to 60 cases a day, seen for 16 to 35 days, with a mean delay of 2 to 9 days."""
    random = np.random.default_rng(10_000 + seed)
    days, mean, shape = random.integers(16, 36), random.uniform(2, 9), random.uniform(1.5, 6)
    wave = np.exp(-4 * (np.arange(days) / days - random.uniform(0.6, 1.5)) ** 2)
    delays = stats.nbinom.pmf(np.arange(50), shape, shape / (shape + mean))
    counts = random.poisson(np.outer(random.choice([4, 15, 60]) * wave + 0.3, delays))
    date, delay = np.indices(counts.shape).reshape(2, -1)
    return pd.DataFrame({"date": date, "reported": date + delay, "count": counts.flat}), days - 1


def influenza(folder):
    file = folder / "hubs/flu_counts.csv"
    for place in pd.read_csv(file)["location"].unique():
        reports = ef.read_reports(file, where={"location": place})
        yield from ((reports, day) for day in np.unique(reports["reported"])[6:-4:3])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--line-list", nargs=3, metavar=("FILE", "FIRST_DAY", "LAST_DAY"))
    options = parser.parse_args()
    warnings.simplefilter("ignore", ef.DataWarning)
    tests = {
        "Small simulated outbreaks": map(small_outbreak, range(OUTBREAKS)),
        "Weekly influenza admissions": influenza(options.folder),
    }
    if options.line_list:
        file, *ends = options.line_list
        reports = ef.read_reports(file)
        tests[Path(file).stem] = ((reports, day) for day in pd.date_range(*ends))
    print("| Reports | Nowcasts | Score | With no correction | In 90% range | Median over truth |")
    print("|---|--:|--:|--:|--:|--:|")
    for name, tasks in tests.items():
        rows = pd.DataFrame(scores(*task) for task in tasks)
        print(
            f"| {name} | {len(rows)} | {rows.score.mean():.3f} | {rows.uncorrected.mean():.3f} "
            f"| {rows.held.mean():.0%} | {rows.ratio.median():.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
