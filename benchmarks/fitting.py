"""Likelihoods and whole fits on one core, beside pypomp, with compiling left out.

    taskset -c 0 python benchmarks/fitting.py FOLDER [PART ...]

FOLDER holds, at any depth, flu_boarding_school_1978.csv, consett_1948.csv and seir_million.csv.
"""

import sys
import time
import warnings

import numpy as np
import pypomp_models as peer
from fitting_problems import million, problems
from timing import header, readable, row, seconds

import epifate as ef
from epifate.inference.filters import methods
from epifate.inference.filters.family import Family
from epifate.inference.filters.series import Series
from epifate.simulation.engines.engine import new_stop_flag

PARTICLES = 2000
SEEDS = range(10)


def timed(work, *arguments):
    start = time.perf_counter()
    return work(*arguments), time.perf_counter() - start


def in_pypomp(name, problem, values):
    return peer.pomp(name, problem.data[next(iter(problem.model.reports))], values)


def likelihoods(all_of):
    header("Problem", "Method", "Off by", "Stated error", "Time")
    for name, problem in all_of.items():
        small = name in ("eyam", "school")
        for method in [
            None,
            *["particle-filter"] * small,
            *["particle-and-kalman"] * (name == "consett"),
        ]:
            ef.log_likelihood(problem.model, problem.data[:2], method, seed=1)
            found, took = timed(ef.log_likelihood, problem.model, problem.data, method, None, 1)
            chosen = found.method + " (chosen)" * (method is None)
            row(
                name,
                chosen,
                f"{found.value - problem.known:.2g}",
                f"{found.error:.2g}",
                readable(took),
            )


def repeated(work):
    """The mean and the sd of 60 log likelihoods, and the median time of one."""
    work(0)
    values, times = np.transpose([timed(work, seed) for seed in range(60)])
    return values.mean(), values.std(ddof=1), np.median(times)


def filters(all_of):
    """One pass of each filter, on a model and data that both sides have made ready."""
    school, consett = all_of["school"], all_of["consett"]
    header("Work", "epifate: mean, sd, time", "pypomp: mean, sd, time", "Ratio", "At equal sd")

    def compare(title, ours, theirs):
        ours, theirs = repeated(ours), repeated(lambda seed: peer.filtered(theirs, PARTICLES, seed))
        cells = [f"{mean:.2f}, {sd:.2f}, {readable(took)}" for mean, sd, took in (ours, theirs)]
        ratio = theirs[2] / ours[2]
        row(title, *cells, f"{ratio:.2g}", f"{ratio * (theirs[1] / ours[1]) ** 2:.2g}")

    def exact(seed):
        return ef.log_likelihood(
            school.model, school.data, "particle-filter", PARTICLES, seed
        ).value

    def one_pass(model, data, method):
        system = Family(model, Series.of(model, data)).system()
        is_even = method == methods.PARTICLES
        return lambda seed: (
            methods.run(system, method, PARTICLES, seed, new_stop_flag(), is_even=is_even).value
        )

    theirs = in_pypomp("school", school, school.values)
    compare("School, exact", one_pass(school.model, school.data, methods.PARTICLES), theirs)
    compare("The same, as a whole call that reads the table", exact, theirs)
    for title, values in (("the stated values", consett.values), ("the maximum", consett.best)):
        ours = one_pass(consett.model.with_parameters(values), consett.data, methods.BOTH)
        compare(f"Consett, at {title}", ours, in_pypomp("consett", consett, values))


def poor_start(problem, seed):
    factors = np.random.default_rng(seed).choice([0.5, 2], len(problem.best))
    values = dict(zip(problem.best, factors * list(problem.best.values()), strict=True))
    return {k: float(min(x, 0.95) if k in peer.SHARES else x) for k, x in values.items()}


def fitted(problem, seed):
    model = problem.model.with_parameters(poor_start(problem, seed))
    fit = ef.fit_model(model, problem.data, list(problem.best), seed=seed, workers=1)
    return fit.estimates["estimate"][list(problem.best)].to_dict()


def shortfall(name, problem, values):
    """How far below the known maximum these values lie, by the most exact method at hand."""
    method = {"consett": "particle-filter", "million": "kalman-filter"}.get(name, "master-equation")
    particles = 100_000 if name == "consett" else None
    found = ef.log_likelihood(
        problem.model.with_parameters(values), problem.data, method, particles, 1
    )
    return problem.top - found.value


def fits(all_of):
    header("Problem", "Within 0.2", "Worst", "Time", "`mif`: short by", "Its time", "Ratio")
    for name, problem in all_of.items():
        fitted(problem, 0)
        found = [timed(fitted, problem, seed) for seed in SEEDS]
        gaps = np.array([shortfall(name, problem, values) for values, _ in found])
        took, theirs = np.median([each for _, each in found]), ["", "", ""]
        if name != "eyam":
            model = in_pypomp(name, problem, problem.values)
            runs = [timed(peer.mif, model, poor_start(problem, k), PARTICLES, k) for k in range(4)][
                1:
            ]
            short = np.median([shortfall(name, problem, values) for values, _ in runs])
            other = np.median([each for _, each in runs])
            theirs = [f"{short:.3g}", readable(other), f"{other / took:.2g}"]
        row(
            name,
            f"{(gaps <= 0.2).sum()} of {gaps.size}",
            f"{gaps.max():.2f}",
            readable(took),
            *theirs,
        )


def scaling(_):
    header("People", "Rows", "Whole fit", "Likelihood")
    for size, rows in ((10**6, 100), (10**8, 100), (10**6, 1000)):
        problem = million(None, size)
        runs = ef.simulate(problem.model, 5, 1, times=np.arange(1, rows + 1) * 100 / rows)
        each = [problem._replace(data=runs.isel(run=k)) for k in range(5)]
        fitted(each[0], 0)
        took = np.median([seconds(lambda p=p, k=k: fitted(p, k), 2) for k, p in enumerate(each)])
        once = seconds(lambda p=each[0]: ef.log_likelihood(p.model, p.data, "kalman-filter"))
        row(f"{size:.0e}", rows, readable(took), readable(once))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[2:] or ("likelihoods", "filters", "fits", "scaling"):
        globals()[part](problems(sys.argv[1]))
