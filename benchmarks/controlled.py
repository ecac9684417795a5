"""Theory under control that changes: its quantiles beside exact runs, and its time beside theirs.

python benchmarks/controlled.py --seconds 60 --keep FOLDER
python benchmarks/controlled.py --speed
python benchmarks/controlled.py --random 0 40 --seconds 3
"""

import argparse
import itertools
import time
import warnings
from pathlib import Path

import numpy as np
from controlled_models import MODELS
from random_models import random_model

import epifate as ef
from epifate.caveats import attempt
from epifate.simulation.ensemble import run_seconds
from epifate.studies.verify.sizes import resized
from epifate.theory.structures import own_calendar

LEVELS, SHARE = [0.05, 0.5, 0.95], 0.02
TIMES = np.arange(0, 400, 0.25)


def simulated(model, seconds, workers):
    runs = int(np.clip(3 * seconds / run_seconds(model), 100, 20_000))
    made = ef.simulate(model, runs, 1, TIMES, workers=workers, fractions=[SHARE])
    major = made.isel(run=made.major.values)
    if not major.sizes["run"]:
        return {"p_major": made.major.values}
    found = {"p_major": made.major, "size": major.final_size, "duration": major.duration}
    found["time to 2%"] = major.time_to_reach[:, 0].dropna("run")
    found["cases by day 70"] = major.infected.sel(time=70)
    if "infectious" in major and (major.infected[:, -1] > 0.9 * major.final_size).all():
        found["peak"] = major.infectious.max("time")
        found["time of the peak"] = major.infectious.idxmax("time")
    if "peak_in_hospital" in major:
        found["hospital's peak"] = major.peak_in_hospital
    return {name: values.values.astype(float) for name, values in found.items()}


def by_theory(model):
    calendar = own_calendar(model)
    return {
        "size": lambda: ef.final_size(model).ppf(LEVELS),
        "duration": lambda: ef.duration(model).ppf(LEVELS),
        "time to 2%": lambda: ef.time_to_reach(model, SHARE).ppf(LEVELS),
        "cases by day 70": lambda: ef.trajectory(model, [70], LEVELS).infected.values[:, 0],
        "peak": lambda: calendar.peak_prevalence().ppf(LEVELS),
        "time of the peak": lambda: ef.peak_prevalence(model).time.ppf(LEVELS),
        "hospital's peak": lambda: calendar.highest("in_hospital").ppf(LEVELS),
    }


def accuracy(options):
    random = np.random.default_rng(1)
    for index, (title, model) in enumerate(MODELS.items()):
        if options.only and index not in options.only:
            continue
        path = options.keep and Path(options.keep, f"{index}.npz")
        runs = np.load(path) if path and path.exists() else None
        if runs is None:
            runs = simulated(model, options.seconds, options.workers)
            path and np.savez(path, **runs)
        if options.runs_only:
            continue
        start, chance = time.perf_counter(), attempt(ef.p_major, model)
        print(
            f"{index}. {title}: {runs['p_major'].size} runs, {runs['p_major'].mean():.4f} major, "
            f"by theory {chance.value or chance.reason}"
        )
        notes = set(chance.caveats)
        for name, ask in by_theory(model).items():
            if name not in runs or (found := attempt(ask)).value is None:
                continue
            seen = np.quantile(runs[name], LEVELS)
            errors = np.quantile(random.choice(runs[name], (200, runs[name].size)), LEVELS, axis=1)
            gaps = zip(found.value / seen - 1, errors.std(axis=1) / seen, strict=True)
            cells = "  ".join(f"{gap:+7.2%} ±{error:.2%}" for gap, error in gaps)
            print(
                f"   {name:18}{cells}   width {np.ptp(found.value) / (np.ptp(seen) or np.nan):.2f} "
                "of the runs'"
            )
            notes |= set(found.caveats)
        print("  ", *notes, f"{time.perf_counter() - start:.2f} s", flush=True)


def outbreak_of(seed):
    """A random planner's model among 200,000 people, in which a major outbreak is likely."""
    seeds = itertools.count(1000 * seed)
    while True:
        model = random_model(next(seeds), planned=True)
        if model.population.edges or not (model.is_timed or model.imports_until):
            continue
        model = resized(model, 2e5 / model.people) if model.people >= 20_000 else None
        is_quick = model and not model.needs_an_end and run_seconds(model) < 1
        if is_quick and 1.2 < ef.reproduction_number(model) < 6:
            return model


def search(options):
    """Each quantile without a caveat, against the runs' own at levels 4.5 standard errors away."""
    judged = off = 0
    for seed in range(*options.random):
        model = outbreak_of(seed)
        try:
            runs = simulated(model, options.seconds, options.workers)
        except ef.InputError as error:
            print(seed, error)
            continue
        chance, made, lines = attempt(ef.p_major, model), runs["p_major"], []
        if chance.value is not None and not chance.caveats:
            error = np.sqrt(max(chance.value * (1 - chance.value), 1 / made.size) / made.size)
            lines += [f"p_major {chance.value:.3f} {made.mean():.3f}"] * bool(
                abs(chance.value - made.mean()) > 4.5 * error + 0.01
            )
        notes = {chance.reason, *chance.caveats}
        for name, ask in by_theory(model).items():
            found = attempt(ask) if len(runs.get(name, ())) >= 30 else None
            notes |= {found.reason, *found.caveats} if found else set()
            if found and found.value is not None and not found.caveats:
                levels = np.array(LEVELS)
                slack = 4.5 * np.sqrt(levels * (1 - levels) / runs[name].size)
                low, high = (
                    np.quantile(runs[name], (levels + s).clip(0, 1)) for s in (-slack, slack)
                )
                low, high = (
                    np.where(levels > slack, low, 0),
                    np.where(levels + slack < 1, high, np.inf),
                )
                is_off = (found.value < 0.99 * low - 0.5) | (found.value > 1.01 * high + 0.5)
                judged += len(LEVELS)
                off += is_off.sum()
                lines += [
                    f"{name} {found.value.round(1)} {np.quantile(runs[name], LEVELS).round(1)}"
                ] * bool(is_off.any())
        said = [note[:70] for note in notes if note]
        print(
            f"seed {seed}: {made.size} runs, {made.mean():.2f} major",
            *said,
            *lines,
            sep="\n   ",
            flush=True,
        )
    print(f"{judged} quantiles judged, {off} off")


def whole_answer(model):
    ef.p_major(model), ef.attack_rate(model), ef.peak_prevalence(model)
    laws = ef.final_size(model), ef.peak_time(model), ef.time_to_reach(model, 0.1)
    for law in (*laws, ef.duration(model)):
        law.ppf(LEVELS)
    ef.trajectory(model, np.arange(300))


def speed():
    def least(work):
        seconds = []
        for _ in range(6):
            start = time.perf_counter()
            work()
            seconds.append(time.perf_counter() - start)
        return min(seconds)

    model = MODELS["The example `lockdown`"]
    runs = least(lambda: ef.simulate(model, 50, 1, np.arange(300), workers=1))
    print(f"50 runs of `lockdown`: {runs:.2f} s")
    for size in (5e5, 5e7, 5e9):
        seconds = least(lambda size=size: whole_answer(model.replace(population={"size": size})))
        print(f"the whole answer among {size:.0e}: {seconds:.2f} s, {seconds / runs:.2f} of those")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", type=int, help="the numbers of some of the models")
    parser.add_argument("--seconds", type=float, default=60, help="of runs, for each model")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--keep", help="a folder in which to keep the runs, or to find them")
    parser.add_argument("--runs-only", action="store_true")
    parser.add_argument("--speed", action="store_true")
    parser.add_argument("--random", nargs=2, type=int, help="the first and the end of some seeds")
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    speed() if options.speed else search(options) if options.random else accuracy(options)


if __name__ == "__main__":
    main()
