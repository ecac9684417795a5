"""The default estimate of Rt beside Cori's, on simulated outbreaks whose R steps and drifts.

python benchmarks/rt_accuracy.py [--outbreaks N] [--only WORD] [--seed S]

The outbreaks share no code with the estimates. The error is the root mean square of the estimate
less the truth, from the third week on, on days with at least 20 cases in the week before. Cori's
window of a week is scored at its end, as EpiEstim dates it, and moved back to its middle.
"""

import argparse
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

import epifate as ef

DAYS, BEFORE = 112, 40
GENERATION = np.diff(stats.gamma.cdf(np.arange(22) + 0.5, 4, scale=1.25), prepend=0)
GENERATION = np.r_[0, GENERATION[1:] / GENERATION[1:].sum()]
DELAY = stats.nbinom.pmf(np.arange(25), 6, 0.5) / stats.nbinom.cdf(24, 6, 0.5)


@dataclass(frozen=True)
class Design:
    name: str
    course: str = "both"
    level: float = 60  # cases a day at the start
    messy: bool = False  # superspreading, a share reported, weekdays, noise and gaps
    weekly: bool = False
    delayed: bool = False
    imports: float = 0
    seeded: bool = False  # nothing comes before the first cases


DESIGNS = [
    Design("Steps", "steps"),
    Design("Smooth drift", "waves"),
    Design("Random walk", "walk"),
    Design("Steps and drift"),
    Design("Steps and drift, few cases", level=6),
    Design("Steps and drift, many cases", level=3000),
    Design("From the first cases", level=15, seeded=True),
    Design("Weekdays, overdispersion and gaps", level=300, messy=True),
    Design("The same, few cases", level=30, messy=True),
    Design("Weekly counts", level=300, messy=True, weekly=True),
    Design("A delay of 6 days", level=300, messy=True, delayed=True),
    Design("Imported cases", level=10, imports=5),
]


def log_r(course, random):
    """A course under which cases neither explode nor vanish."""
    days = np.arange(DAYS)
    while True:
        steps = random.normal(0, 0.35, 4)[
            np.searchsorted(np.sort(random.uniform(15, 105, 3)), days)
        ]
        waves = random.uniform(0.15, 0.4) * np.sin(
            2 * np.pi * (days / random.uniform(40, 120) + random.random())
        )
        walk = random.normal(0.1, 0.2) + np.cumsum(random.normal(0, 0.03, DAYS))
        path = {"steps": steps, "waves": waves, "walk": walk, "both": steps + waves / 2}[course]
        if np.cumsum(path / 5).min() > -1.5 and np.cumsum(path / 5).max() < 4:
            return path


def outbreak(design, random):
    """The reported counts, the imported cases among them, and the true R."""
    r = np.exp(log_r(design.course, random))
    new = np.zeros(BEFORE + DAYS)
    arrivals = random.poisson(design.imports, len(new))
    for day in range(len(new)):
        lags = min(day, len(GENERATION) - 1)
        mean = r[max(day - BEFORE, 0)] * GENERATION[1 : lags + 1] @ new[day - lags : day][::-1]
        if day < 20:
            mean = design.level * r[0] ** ((day - BEFORE) / 5)
        if design.seeded and day <= BEFORE:
            mean = 5 * design.level * (day == BEFORE)
        mean = random.gamma(mean / 2, 2) if design.messy else mean
        new[day] = random.poisson(mean) + arrivals[day]
    counts = new
    if design.messy:
        expected = 0.4 * (np.convolve(new, DELAY)[: len(new)] if design.delayed else new)
        expected *= np.resize([1.3, 1.2, 1.1, 1.1, 1.1, 0.7, 0.5], len(new))
        counts = random.poisson(expected * random.gamma(30, 1 / 30, len(new))).astype(float)
    cases, truth = pd.Series(counts[BEFORE:]), pd.Series(r)
    if design.weekly:
        weeks = cases.index // 7 * 7
        return cases.groupby(weeks).sum(), None, truth.groupby(weeks).mean()
    if design.messy:
        cases[random.integers(1, DAYS - 1, 4)] = np.nan
    return cases, arrivals[BEFORE:] if design.imports else None, truth


def errors(design, seed):
    random, cases = np.random.default_rng(seed), pd.Series([0])
    while not cases.sum():
        cases, imported, truth = outbreak(design, random)
    delay = DELAY if design.delayed else None
    ours = ef.estimate_rt(cases, GENERATION, delay=delay, imported=imported).reindex(truth.index)
    table = pd.DataFrame({"truth": truth, "ours": ours["estimate"]})
    if not design.weekly:
        cori = ef.estimate_rt(cases, GENERATION, "cori", imported=imported).reindex(truth.index)
        cori = cori.shift(-6 * design.delayed)
        table = table.assign(end=cori["estimate"], middle=cori["estimate"].shift(-3))
        table["cori held"] = (cori["low"] <= truth) & (truth <= cori["high"])
    table["held"] = (ours["low"] <= truth) & (truth <= ours["high"])
    busy = cases.rolling(1 if design.weekly else 7, min_periods=1).sum() >= 20
    early = np.log(ours["estimate"] / truth).loc[:6].mean() if cases.loc[:6].sum() >= 20 else np.nan
    return table[busy & (table.index >= 14)], early


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outbreaks", type=int, default=40)
    parser.add_argument("--only", default="")
    parser.add_argument("--seed", type=int, default=1000)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ef.DataWarning)
    print(
        "| Outbreaks | Error | Over Cori's | Over Cori's, centred | In 90% interval | Cori's "
        "| Bias in week 1 |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|")
    for design in (design for design in DESIGNS if options.only in design.name):
        seeds = options.seed + np.arange(options.outbreaks)
        tables, early = zip(*(errors(design, seed) for seed in seeds), strict=True)
        rows = pd.concat(tables)

        def error(column, beside, rows=rows):
            return np.sqrt(np.mean((rows[column] - rows["truth"])[rows[beside].notna()] ** 2))

        ratios, theirs = ["", ""], ""
        if not design.weekly:
            ratios = [f"{error('ours', at) / error(at, at):.2f}" for at in ("end", "middle")]
            theirs = f"{rows['cori held'][rows['end'].notna()].mean():.0%}"
        cells = [f"{error('ours', 'ours'):.3f}", *ratios, f"{rows['held'].mean():.0%}", theirs]
        print(f"| {design.name} | {' | '.join(cells)} | {np.nanmean(early):+.1%} |", flush=True)


if __name__ == "__main__":
    main()
