"""Check the readers and the fits against a folder of public data with known answers.

python benchmarks/public_data.py DATA_FOLDER
"""

import argparse
import math
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from public_series import SERIES

import epifate as ef
from epifate.tables.edges import read_edges
from epifate.tables.matrix import read_matrix
from epifate.tables.tallies import read_clusters, read_offspring

# The number of counts, and of cases.
READINGS = {
    "Mpox, New York 2022": (227, 3_821),
    "COVID-19, Vienna 2020": (277, 58_789),
    "Influenza, Germany 2020-23": (173, 502_793),
    "Influenza-like illness, France 1984-2019": (1_832, 113_099_387),
    "COVID-19, Sweden 2020": (60, 6_078),
}
PUBLISHED = {
    "us_cdc_ilinet_weekly": ({"count": "ILITOTAL", "where": {"REGION": "Texas"}}, (382, 417_864)),
    "jhu_covid_wide_cumulative": ({"where": {"Country": "Italy"}}, (66, 86_498)),
    "west_africa_ebola_cumulative": ({"count": "Cases_SierraLeone"}, (285, 10_030)),
}
CLUSTERS = {"measles_chains_us_1997_99": (0.509, 0.320), "mpox_clusters": (0.297, 0.359)}
HOUSEHOLDS = {"flu_tecumseh_1977_78": (0.856, 0.857), "flu_seattle_B_1975_76": (0.833, 0.873)}
MATRICES = {"polymod_uk": 15, "mistry_india": 16, "mistry_united_states": 16}
ROUNDING = 0.0006


def checks(folder):
    """Yield what is checked, what was found, what is known, and the tolerance."""
    for name, known in READINGS.items():
        file, options, _ = SERIES[name]
        cases = ef.read_cases(folder / file, **options)
        yield f"{name}: counts, cases", (len(cases), cases.sum()), known, 0

    file, options, _ = SERIES["COVID-19, Hong Kong 2020-21"]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cases = ef.read_cases(folder / file, **options)
    stops = sum("stop on 2021-12-31" in str(warning.message) for warning in caught)
    falls = sum("The total falls" in str(warning.message) for warning in caught)
    yield "COVID-19, Hong Kong: told of falls, of the stop", (falls > 0, stops), (1, 1), 0

    warnings.simplefilter("ignore", ef.DataWarning)
    for file, (options, known) in PUBLISHED.items():
        cases = ef.read_cases(folder / f"as-published/{file}.csv", **options)
        yield f"{file}: counts, cases", (len(cases), cases.sum()), known, 0

    cases, chances, known = (
        pd.read_csv(folder / f"fitting/flu2009_{part}.csv")
        for part in ("incidence", "si", "rt_epiestim")
    )
    laws = {
        "non_parametric_si": chances["non_parametric"],
        "parametric_si": ef.Gamma(mean=2.6, sd=1.5),
    }
    for name, law in laws.items():
        ours = ef.estimate_rt(cases["I"], serial_interval=law, method="cori", level=0.95)
        theirs = known.loc[known["method"] == name, ["mean", "q025", "q975"]]
        gap = np.abs(ours.to_numpy() - theirs.to_numpy()).max()
        yield f"flu2009, {name}: gap to EpiEstim, in units of 1e-8", (gap / 1e-8,), (0,), 1

    for name, groups in MATRICES.items():
        matrix = read_matrix(folder / f"contacts/{name}.csv")
        found = (*matrix.values.shape, len(matrix.population))
        yield f"{name}: rows, columns, sizes", found, (groups,) * 3, 0
    edges = read_edges(folder / "contacts/hospital_lyon_edges.csv", "contact_seconds")
    people = len({*edges.sources, *edges.targets})
    yield "hospital_lyon_edges: people, edges", (people, len(edges.weights)), (75, 1139), 0

    fit = ef.fit_offspring(read_offspring(folder / "clusters/ebola_guinea_2014_offspring.csv")[0])
    yield "ebola_guinea_2014_offspring: R0, k", fit.estimates["estimate"], (0.954, 0.182), ROUNDING
    for name, known in CLUSTERS.items():
        table = read_clusters(folder / f"clusters/{name}.csv")
        fit = ef.fit_clusters(table.sizes, 1 if table.primaries is None else table.primaries)
        yield f"{name}: R0, k", fit.estimates["estimate"], known, ROUNDING
    fit = ef.fit_clusters(read_clusters(folder / "clusters/mers_clusters_cauchemez.csv").sizes)
    # The authors give two decimals.
    known = (0.63, 0.45, 0.91, 0.61, 0.16, math.inf)
    yield (
        "mers_clusters_cauchemez: R0, k, with intervals",
        fit.estimates.to_numpy().flat,
        known,
        0.01,
    )
    for name, known in HOUSEHOLDS.items():
        fit = ef.fit_households(folder / f"households/{name}.csv")
        yield f"{name}: escapes", fit.estimates["estimate"], known, ROUNDING


def listed(values):
    return ", ".join(f"{value:,.3f}".removesuffix(".000") for value in values)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    print("| Data | Found | Known | Agree |\n|---|---|---|---|")
    passed = True
    for name, found, known, tolerance in checks(parser.parse_args().folder):
        found = list(found)
        agree = np.allclose(found, known, rtol=0, atol=tolerance)
        print(f"| {name} | {listed(found)} | {listed(known)} | {'yes' if agree else 'NO'} |")
        passed &= agree
    return passed


if __name__ == "__main__":
    sys.exit(not main())
