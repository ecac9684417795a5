"""How often the 95% intervals of `fit_model` hold the truth, over simulated major outbreaks.

Each fit starts from values that are off by a factor of 2, up or down at random.

    python benchmarks/model_coverage.py [DATA_SETS [MODEL ...]]
"""

import sys
import time
import warnings

import numpy as np
from fitting_problems import million, sir
from timing import header, readable, row

import epifate as ef


def small():
    reports = {"in_bed": {"of": "I"}}
    values = {"beta": 1.2, "gamma": 0.5}
    model = sir("beta * S * I / 300", "gamma * I", [297, 3], reports, parameters=values)
    return model, values, np.arange(1, 22)


def large():
    problem = million(None)
    return problem.model, problem.values, np.arange(1, 101)


def not_markov():
    model = ef.Epidemic(
        introductions=10,
        disease={
            "r0": 2.2,
            "latent": {"law": "lognormal", "mean": 3, "sd": 1.5},
            "infectious": {"law": "weibull", "mean": 4, "sd": 2},
        },
        population={"size": 5_000},
        interventions=[{"start": 28, "transmission": 0.55}],
        reports={"cases": {"events": "onset", "law": "binomial", "share": 0.4}},
    )
    keys = "disease.r0", "reports.cases.share", "interventions.0.transmission"
    return model, {key: model.numbers[key] for key in keys}, np.arange(7, 92, 7)


def coverage(make, count):
    model, truth, times = make()
    runs = ef.simulate(model, 2 * count, seed=2026, times=times, until=times[-1])
    random, held, converged, flagged = np.random.default_rng(1), [], [], []
    truth, began = truth | {"r0": ef.r0(model)}, time.perf_counter()
    for seed, run in enumerate(np.flatnonzero(runs.major)[:count]):
        start = {k: x * random.choice([0.5, 2]) for k, x in truth.items() if k != "r0"}
        start = {k: min(x, 0.95) if k.endswith(("rho", "share")) else x for k, x in start.items()}
        fit = ef.fit_model(model.with_values(start), runs.isel(run=run), list(start), seed=seed)
        ends = fit.estimates.reindex(list(truth))
        held.append((ends["low"] <= list(truth.values())) & (ends["high"] >= list(truth.values())))
        converged.append(fit.converged)
        flagged += [fit.check.verdict == "poor"] if seed % 4 == 0 else []
    shares = zip(truth, np.mean(held, axis=0), strict=True)
    each = readable((time.perf_counter() - began) / len(held))
    said = ", ".join(f"{name} {share:.1%}" for name, share in shares)
    row(make.__name__, len(held), said, sum(converged), f"{sum(flagged)} of {len(flagged)}", each)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header("Model", "Data sets", "Intervals that hold", "Converged", "Called poor", "Time for each")
    for name in sys.argv[2:] or ("small", "large", "not_markov"):
        coverage(globals()[name], int(sys.argv[1]) if sys.argv[1:] else 200)
