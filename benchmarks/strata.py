"""Models with strata, on one thread: `python benchmarks/strata.py [--epymorph PYTHON] [--small]`.

`--epymorph` names a Python that has that package, whose row is otherwise left out. `--small` only
shows that the script works.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import header, peak_bytes, readable, row, seconds

SIZE, AWAY, FIRST = 2000, 0.01, 10


def from_text(infected, compartments, transitions, **keys):
    import epifate as ef

    listed = [
        {"change": change, "rate": rate, "new_infection": not k}
        for k, (change, rate) in enumerate(transitions.items())
    ]
    return ef.Compartmental(
        infected=list(infected), compartments=compartments, transitions=listed, **keys
    )


def towns_model(towns, size, force, first=None, more=None, **parameters):
    return from_text(
        "I",
        {"S[town]": size, "I[town]": first or {1: FIRST}, "R[town]": 0},
        {"S[town] -> I[town]": f"0.4 * S[town] * {force} / N", "I[town] -> R[town]": "I[town] / 5"}
        | (more or {}),
        strata={"town": towns},
        parameters={"N": size} | parameters,
    )


def ring(towns, size=SIZE, first=None):
    shares = {-1: AWAY, 0: 1 - 2 * AWAY, 1: AWAY}
    pairs = [[k + 1, (k + d) % towns + 1, x] for k in range(towns) for d, x in shares.items()]
    return towns_model(towns, size, "sum(C[town, town2] * I[town2])", first, C={"pairs": pairs})


def timed_runs(model, runs, repeats=3, **keys):
    """The runs, and the seconds for each."""
    import epifate as ef

    def simulate():
        return ef.simulate(model, runs=runs, seed=1, workers=1, **keys)

    return simulate(), seconds(simulate, repeats) / runs


def event_seconds(model, runs, repeats=3):
    """Every case is infected and then recovers."""
    result, spent = timed_runs(model, runs, repeats)
    return spent / (2 * float(result.final_size.mean()))


def show(title, ours, peer, theirs, ratio, target="", answers=""):
    row(title, readable(ours), f"{peer}: {readable(theirs)}", f"{ratio:.3g}×", target, answers)


def beside_peers(towns, epymorph):
    import rebop_models

    title = f"SIR on a ring of {towns} towns of {SIZE:,}, a run"
    result, ours = timed_runs(ring(towns), 20)
    mean = f"mean size {float(result.final_size.mean()):,.0f}"
    built, found = rebop_models.ring(towns, SIZE, AWAY), []
    start = {f"S{k}": SIZE for k in range(towns)} | {"I0": FIRST}
    theirs = seconds(
        lambda: found.extend(rebop_models.last_counts(built, start, 1e6, 4, "R", True)), 1
    )
    answers = f"{mean} and {sum(found) / 4:,.0f}"
    show(title, ours, "rebop, sparse", theirs / 4, theirs / 4 / ours, "15× or more", answers)
    if not (epymorph and Path(epymorph).exists()):
        return
    script, days = Path(__file__).with_name("strata_epymorph.py"), int(result.duration.mean())
    arguments = map(str, (script, towns, SIZE, FIRST, days, AWAY))
    theirs, size = map(float, subprocess.check_output([epymorph, *arguments]).split()[-2:])
    answers = f"{mean}, and {size:,.0f} by day {days}"
    show(title, ours, "epymorph, daily steps", theirs, theirs / ours, answers=answers)


def beside_ten_towns(towns):
    import numpy as np

    few, some = event_seconds(ring(10), 200), towns // 10
    weights = np.random.default_rng(1).random((some, some)) * 0.02 / some
    force, total = "sum(C[town, town2] * I[town2])", f"(I[town] + sum(I[town2]) / {some}) / 2"
    moves = {"I[town] -> I[town2]": "C[town, town2] * I[town]"}
    cases = {
        f"a ring of {towns:,} towns": ring(towns),
        "the same with cases in every town at once": ring(towns, first=FIRST),
        f"{some:,} towns with a dense matrix": towns_model(
            some, SIZE, force, C=weights + np.eye(some)
        ),
        f"{some:,} towns with half their contacts in one total": towns_model(some, SIZE, total),
        f"{some:,} towns with moves between all": towns_model(
            some, SIZE, "I[town]", None, moves, C=weights
        ),
        "a ring of 10 cities of 1e6": ring(10, 10**6),
    }
    for k, (title, model) in enumerate(cases.items()):
        many = event_seconds(model, 1, 2)
        show(f"An event in {title}", many, "10 towns", few, many / few, "3× or less" * (not k))


def beside_the_built_in_model(people):
    import numpy as np

    import epifate as ef

    ages, size = np.arange(16), people // 16
    contacts = 0.4 + 3 * np.exp(-abs(ages[:, None] - ages))
    contacts /= np.linalg.eigvalsh(contacts).max()
    ours = from_text(
        "EI",
        {"S[age]": size - 2, "E[age]": 2, "I[age]": 0, "R[age]": 0},
        {
            "S[age] -> E[age]": "0.4 * S[age] * sum(C[age, age2] * I[age2]) / N",
            "E[age] -> I[age]": "E[age] / 3",
            "I[age] -> R[age]": "I[age] / 5",
        },
        strata={"age": 16},
        parameters={"N": size, "C": contacts},
    )
    theirs = ef.Epidemic(
        disease={"r0": 2, "latent": ef.Exponential(mean=3), "infectious": ef.Exponential(mean=5)},
        population={"groups": {f"age {k}": size for k in ages}, "contacts": contacts},
        introductions=32,
    )
    results, spent = zip(*(timed_runs(model, 3) for model in (ours, theirs)), strict=True)
    means = " and ".join(f"{float(each.final_size.mean()):,.0f}" for each in results)
    title = f"SEIR in 16 age groups, {people:,} people, a run"
    show(
        title,
        spent[0],
        "Epidemic",
        spent[1],
        spent[0] / spent[1],
        "2× or less",
        f"mean size {means}",
    )


def first_result(towns):
    """Print the seconds from nothing to a run that ends at once, and the memory of a whole one."""
    began = time.perf_counter()
    import epifate as ef

    plain = {"S -> I": "0.4 * S * I / 2000", "I -> R": "I / 5"}
    model = ring(towns) if towns else from_text("I", {"S": SIZE, "I": FIRST, "R": 0}, plain)
    ef.simulate(model, runs=1, seed=1, workers=1, until=1)
    spent = time.perf_counter() - began
    ef.simulate(model, runs=1, seed=1, workers=1)
    print(spent, peak_bytes())


def first_results(towns):
    def in_new_process(towns, cache):
        command = [sys.executable, __file__, "--first", str(towns)]
        printed = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
        return [float(word) for word in printed.split()[-2:]]

    with tempfile.TemporaryDirectory() as own, tempfile.TemporaryDirectory() as other:
        for caches in ("cold", "warm"):
            (ours, memory), (theirs, _) = in_new_process(towns, own), in_new_process(0, other)
            title = f"First result for {towns:,} towns, {caches} caches"
            target, peak = "2× or less, under 1 GB", f"{memory / 2**20:,.0f} MB"
            show(title, ours, "plain SIR", theirs, ours / theirs, target, peak)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epymorph", metavar="PYTHON")
    parser.add_argument("--small", action="store_true")
    parser.add_argument("--first", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.first is not None:
        sys.exit(first_result(options.first))
    header("Work", "epifate", "Beside", "Ratio", "Target", "Answers")
    beside_peers(20 if options.small else 160, options.epymorph)
    beside_ten_towns(300 if options.small else 10_000)
    beside_the_built_in_model(10**5 if options.small else 10**7)
    first_results(10_000)
