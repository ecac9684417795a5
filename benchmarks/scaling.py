"""Threads against processes and Dask workers, time and memory against runs, and sweeps.

The argument is the length in seconds of the job on which Dask is compared: 60 by default.
"""

import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from timing import header, peak_bytes, readable, row, seconds

import epifate as ef
from epifate.simulation.running.executors import results_of, task_seconds

FLU = {"r0": 2, "latent": ef.Gamma(mean=3, shape=2), "infectious": ef.Gamma(mean=5, shape=3)}
MODEL = ef.Epidemic(disease=FLU, population={"size": 100_000})


def processes(count):
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))


def timed_runs(runs, workers=1):
    return seconds(lambda: ef.simulate(MODEL, runs, 1, workers=workers), 1)


def peak_memory(runs):
    small = ef.Epidemic(disease={"r0": 0.5, "generation_time": 1}, population={"size": 100})
    with tempfile.TemporaryDirectory() as folder:
        ef.simulate_to_file(small, Path(folder) / "runs.nc", runs, 1, times=[1, 2, 3])
        size = (Path(folder) / "runs.nc").stat().st_size
    return f"{peak_bytes() >> 20} MB ({size >> 20} MB file)"


def nothing(shared, task, stop):
    return task


def on_one_machine(per_second):
    runs = round(2 * per_second)
    with processes(2) as pool:
        list(pool.map(timed_runs, [runs // 4] * 2))
        apart = min(max(pool.map(timed_runs, [runs] * 2)) for _ in range(2))
    threads = min(timed_runs(2 * runs, workers=2) for _ in range(2))
    row("Two threads, as a share of two processes", f"{apart / threads:.0%}", "at least 90%")
    ratio = timed_runs(10_000, workers=2) / timed_runs(1000, workers=2)
    row("10,000 runs over 1,000", f"{ratio:.1f}", "10")


def on_dask(per_second, length):
    import distributed

    runs, results = round(2 * length * per_second), []
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        ef.simulate(MODEL, 200, 1, client=client)
        # The scheduler runs in this process, so its time counts too.
        start = time.process_time()
        list(results_of(nothing, None, range(500), 2, client))
        each = (time.process_time() - start) / 500
        dask = seconds(lambda: results.append(ef.simulate(MODEL, runs, 1, client=client)), 1)
    threads = seconds(lambda: results.append(ef.simulate(MODEL, runs, 1, workers=2)), 1)
    same = "identical" if results[0].identical(results[1]) else "DIFFERENT"
    title = f"Two Dask workers over two threads, {readable(threads)} job"
    row(title, f"{dask / threads:.2f}, {same} results", "at most 1.2")
    row("CPU time of client and scheduler for one Dask task", readable(each), "none")
    busy = task_seconds(1000, client) / each
    row("Workers kept busy by the tasks of a 1,000-worker job (estimate)", f"{busy:,.0f}", "none")


if __name__ == "__main__":
    header("Measure", "Result", "Target")
    for count in (10**5, 10**6, 10**7):
        with processes(1) as fresh:
            row(
                f"Peak memory, {count:,} runs to a file",
                fresh.submit(peak_memory, count).result(),
                "flat",
            )
    timed_runs(1)
    rate = 300 / timed_runs(300)
    on_one_machine(rate)
    on_dask(rate, float(sys.argv[1]) if sys.argv[1:] else 60)
    grid = {
        "disease.r0": np.linspace(1.1, 4, 100),
        "vaccination.coverage": np.linspace(0, 0.6, 100),
    }
    cost = seconds(lambda: ef.sweep(MODEL, grid, runs=0), 1)
    row("`p_major` and `attack_rate` on a 100 by 100 grid", readable(cost), "a few seconds")
