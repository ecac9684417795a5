"""Nowcast and forecast German COVID-19 admissions as they stood each day.

python benchmarks/nowcast_germany.py DATA_FOLDER [--every DAYS] [--only nowcast|forecast|warning]

The nowcast's task is the German nowcast hub's: 7-day sums 0 to 28 days back, each day from
2021-11-22 to 2022-04-29, against the counts at 40 days, by the weighted interval score (WIS).
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from forecast_scores import covered, wis
from public_series import COVID

import epifate as ef

LEVELS = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
BACK, WEEKS = 29, 3
PERIODS = {"the hub's": ("2021-11-22", "2022-04-29"), "earlier": ("2021-07-15", "2021-11-21")}


def weekly_sums(daily):
    """The 7-day sums that end 0 to 28 days before the last day."""
    running = np.cumsum(daily[..., -BACK - 7 :], axis=-1)
    return (running[..., 7:] - running[..., :-7])[..., ::-1]


def by_date(reports):
    return reports.groupby("date")["count"].sum()


def nowcast_scores(reports, day):
    known = reports[reports["reported"] <= day]
    truth, so_far = (weekly_sums(by_date(rows)[:day].to_numpy()) for rows in (reports, known))
    sums = weekly_sums(ef.nowcast(known, seed=1).cases.to_numpy())
    low, high = np.quantile(sums, [0.25, 0.75], axis=0)
    return {
        "WIS": wis(np.quantile(sums, LEVELS, axis=0), truth, LEVELS).mean(),
        "WIS with no correction": np.abs(so_far - truth).mean(),
        "in 90% range": covered(sums, truth).mean(),
        "in 50% range": np.mean((low <= truth) & (truth <= high)),
        "today in 90% range": covered(sums, truth)[0],
        "today over the truth": np.median(sums[:, 0]) / truth[0],
    }


def forecast_scores(reports, day):
    warnings.simplefilter("ignore", ef.DataWarning)
    truth = by_date(reports)[day:].to_numpy()[1 : 7 * WEEKS + 1]
    cases = ef.forecast(reports[reports["reported"] <= day], COVID, seed=1).cases.to_numpy()
    weekly, true_weeks = (
        cases.reshape(-1, WEEKS, 7).sum(axis=2),
        truth.reshape(WEEKS, 7).sum(axis=1),
    )
    held = covered(weekly, true_weeks)
    return {f"week {week + 1} in 90% range": held[week] for week in range(WEEKS)} | {
        "days in 90% range": covered(cases, truth).mean(),
        "week 1 over the truth": np.median(weekly[:, 0]) / true_weeks[0],
    }


def warning_scores(reports, day):
    def warned(cases):
        notes = ef.estimate_rt(cases[:day], COVID, "cori").attrs["notes"]
        return any("incomplete" in note for note in notes)

    warnings.simplefilter("ignore", ef.DataWarning)
    return {
        "warned of incomplete counts": warned(by_date(reports[reports["reported"] <= day])),
        "warned of complete ones": warned(by_date(reports)),
    }


TESTS = {"nowcast": nowcast_scores, "forecast": forecast_scores, "warning": warning_scores}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--every", type=int, default=1)
    parser.add_argument("--only", choices=TESTS, action="append")
    options = parser.parse_args()
    reports = ef.read_reports(options.folder / "hubs/germany_admissions_triangle.csv")
    for test in options.only or TESTS:
        means = {}
        for name, ends in PERIODS.items():
            with ProcessPoolExecutor(2) as pool:
                days = pd.date_range(*ends)[:: options.every]
                means[name] = pd.DataFrame(pool.map(partial(TESTS[test], reports), days)).mean()
        print(pd.DataFrame(means).round(3), flush=True)


if __name__ == "__main__":
    main()
