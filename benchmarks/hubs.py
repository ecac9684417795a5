"""Forecast from two hubs' data as they stood each week, beside what was submitted to the hubs.

python benchmarks/hubs.py DATA_FOLDER [--only covid|flu|regions] [--workers N]

The score is the weighted interval score (WIS) of weekly totals, one to four weeks ahead.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from forecast_scores import HUB_LEVELS, covered, wis
from public_series import COVID, FLU

import epifate as ef

WEEKS = 4
# The places whose scores chose the forecast's priors. The others only test them.
TUNED_ON = {
    "covid": {"BE", "CZ", "ES", "GR", "IS", "LU", "NO", "SI"},
    "flu": {"AK", "CA", "LA", "ME", "MN", "NM", "NY", "OK", "WV"},
}
TESTS = {
    "covid": ("COVID-19", "covid", COVID, 7),
    "flu": ("Influenza, one series", "flu", FLU, 1),
    "regions": ("Influenza, all regions", "flu", FLU, 1),
}


def hub(folder, disease):
    counts = pd.read_csv(folder / f"hubs/{disease}_counts.csv", parse_dates=["date", "as_of"])
    return counts, pd.read_csv(folder / f"hubs/{disease}_peers.csv", parse_dates=["date"])


def as_it_stood(counts, day):
    """A column for each place, with each date's latest count up to `day`."""
    known = counts[(counts["as_of"] <= day) & (counts["date"] <= day)].sort_values("as_of")
    known = known.drop_duplicates(["location", "date"], keep="last")
    return known.pivot(index="date", columns="location", values="count").round()


def scores_on(test, counts, peers):
    """The rows of `peers`, which share one date, with our scores beside theirs."""
    warnings.simplefilter("ignore")
    _, _, law, steps = TESTS[test]
    table = as_it_stood(counts, peers["date"].iloc[0])
    draw = partial(ef.forecast, generation_time=law, horizon=WEEKS * steps, seed=1)
    together = draw(table.drop(columns="US")).cases if test == "regions" else None
    rows = []
    for place, theirs in peers.groupby("location"):
        cases = draw(table[place]).cases if together is None else together.sel(region=place)
        weekly = cases.to_numpy().reshape(-1, WEEKS, steps).sum(axis=2)[:, theirs["horizon"] - 1]
        quantiles, truth = np.quantile(weekly, HUB_LEVELS, axis=0), theirs["truth"].to_numpy()
        rows.append(
            theirs.assign(
                wis=wis(quantiles, truth),
                logwis=wis(np.log1p(quantiles), np.log1p(np.maximum(truth, 0))),
                held=covered(weekly, truth),
                width=np.log1p(np.quantile(weekly, 0.95, 0))
                - np.log1p(np.quantile(weekly, 0.05, 0)),
            )
        )
    return pd.concat(rows)


def show(name, rows):
    means = rows.mean(numeric_only=True)
    width = np.exp(rows.loc[rows["horizon"] == WEEKS, "width"].median())
    print(
        f"| {name} | {len(rows):,} | {means.logwis / means.ensemble_logwis:.2f} "
        f"| {means.wis / means.ensemble_wis:.2f} | {means.held:.0%} | {width:.1f} |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=TESTS, action="append")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    print("| Test | Forecasts | Log WIS | WIS | In 90% range | Week 4: top over bottom |")
    print("|---|--:|--:|--:|--:|--:|")
    for test in options.only or TESTS:
        name, disease, *_ = TESTS[test]
        counts, peers = hub(options.folder, disease)
        with ProcessPoolExecutor(options.workers) as pool:
            days = [rows for _, rows in peers.groupby("date")]
            rows = pd.concat(pool.map(partial(scores_on, test, counts), days))
        show(f"**{name}**", rows)
        tuned = rows["location"].isin(TUNED_ON[disease])
        show("places tuned on", rows[tuned])
        show("other places", rows[~tuned])
        if disease == "flu":
            for year, season in rows.groupby((rows["date"] - pd.Timedelta(weeks=30)).dt.year):
                show(f"{year}/{(year + 1) % 100}", season)


if __name__ == "__main__":
    main()
