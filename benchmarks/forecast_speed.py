"""The time of one forecast, beside that of another checkout, and the time for many regions.

python benchmarks/forecast_speed.py [--beside SOURCE_FOLDER]
"""

import argparse
import json
import os
import subprocess
import sys
import timeit
import warnings

import numpy as np
import pandas as pd
from public_series import COVID, FLU

import epifate as ef


def waves(steps, days, seed=0):
    mean = 200 * np.exp(2 * np.sin(np.arange(steps) * days / 58))
    counts = np.random.default_rng(seed).negative_binomial(30, 30 / (30 + mean))
    return pd.Series(counts, pd.date_range("2021-01-02", periods=steps, freq=f"{days}D"))


def seconds(cases, law):
    return min(timeit.repeat(lambda: ef.forecast(cases, law, seed=1), number=1, repeat=6))


def single_series():
    return {
        "30 days": seconds(waves(30, 1), COVID),
        "300 days": seconds(waves(300, 1), COVID),
        "150 weeks": seconds(waves(150, 7), FLU),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", help="the folder that holds another version's package")
    parser.add_argument("--json", action="store_true", help="print only the single series' times")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    ours, theirs = single_series(), {}
    if options.json:
        print(json.dumps(ours))
        return
    if options.beside:
        command, folder = [sys.executable, __file__, "--json"], {"PYTHONPATH": options.beside}
        theirs = json.loads(subprocess.check_output(command, env=os.environ | folder))
    for name, time in ours.items():
        ratio = f", {time / theirs[name]:.2f} times the other's" if theirs else ""
        print(f"{name}: {1000 * time:.0f} ms{ratio}")
    for regions in (4, 16, 64):
        table = pd.DataFrame({region: waves(150, 7, region) for region in range(regions)})
        print(f"{regions} regions: {1000 * seconds(table, FLU) / regions:.0f} ms each")


if __name__ == "__main__":
    main()
