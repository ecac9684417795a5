"""Models from text beside rebop and GillesPy2, on one thread: `python benchmarks/compartmental.py`.

GillesPy2's solver needs a C++ compiler.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import header, readable, row, seconds


def from_text(transitions, compartments, **parameters):
    import epifate as ef

    return ef.Compartmental(
        infected=["I"],
        parameters=parameters,
        compartments=compartments,
        transitions=[
            {"change": change, "rate": rate, "new_infection": change == "S -> I"}
            for change, rate in transitions.items()
        ],
    )


def sir(size):
    transitions = {"S -> I": "0.4 * S * I / N", "I -> R": "0.2 * I"}
    return from_text(transitions, {"S": size - 1, "I": 1, "R": 0}, N=size)


def timed_runs(model, runs, **keys):
    import epifate as ef

    def simulate():
        return ef.simulate(model, runs=runs, seed=1, workers=1, **keys)

    return simulate(), seconds(simulate)


def show(title, ours, peer, theirs, target, answers):
    row(
        title,
        readable(ours),
        f"{peer}: {readable(theirs)}",
        f"{theirs / ours:.3g}×",
        target,
        answers,
    )


def beside_the_built_in_model():
    import epifate as ef

    built_in = ef.Epidemic(
        disease={"r0": 2, "infectious": ef.Exponential(mean=5)}, population={"size": 10**6}
    )
    times, means = [], []
    for result, spent in (timed_runs(model, 600) for model in (sir(10**6), built_in)):
        times.append(spent / int(result.major.sum()))
        means.append(f"{float(result.final_size[result.major].mean()):,.0f}")
    answers = "mean size " + " and ".join(means)
    show(
        "SIR from text, N = 1e6, a major outbreak", times[0], "built in", times[1], "0.67×", answers
    )


def beside_rebop(title, size, mu, alpha, r0, until, runs, their_runs, target, per_event):
    """SIR with births from its endemic state, in which events come at a steady pace."""
    import rebop_models
    from scipy import stats

    leave = alpha + mu
    start = {"S": round(size / r0), "I": round(size * mu / leave * (1 - 1 / r0))}
    transitions = {"-> S": "mu * N", "S ->": "mu * S", "S -> I": "b * S * I / N", "I ->": "g * I"}
    model = from_text(transitions, start, N=size, mu=mu, b=r0 * leave, g=leave)
    result, spent = timed_runs(model, runs, times=[until])
    built = rebop_models.system(
        (mu * size, "", "S"), (mu, "S", ""), (r0 * leave / size, "S I", "I I"), (leave, "I", "")
    )
    their_time, theirs = rebop_models.best_of_both_modes(built, start, until, their_runs, "I")
    ours = result.I.values[:, 0]
    answers = f"mean I {ours.mean():,.0f} and {theirs.mean():,.0f}"
    answers += f", p = {stats.ks_2samp(ours, theirs).pvalue:.2f}"
    events = model.rates_at(model.start).sum() * until if per_event else 1
    show(title, spent / runs / events, "rebop", their_time / their_runs / events, target, answers)


def first_epifate(recovery):
    import epifate as ef

    transitions = {"S -> I": "0.4 * S * I / 1000", "I -> R": recovery}
    model = from_text(transitions, {"S": 999, "I": 1, "R": 0})
    ef.simulate(model, runs=1, seed=1, times=[100], workers=1)


def first_gillespy(recovery):
    import gillespy2

    model = gillespy2.Model(name="sir")
    counts = {"S": 999, "I": 1, "R": 0}
    model.add_species([gillespy2.Species(name, count) for name, count in counts.items()])
    for a, b, rate in (("S", "I", "0.4 * S * I / 1000"), ("I", "R", recovery)):
        model.add_reaction(gillespy2.Reaction(f"to{b}", {a: 1}, {b: 1}, propensity_function=rate))
    model.timespan([0.0, 100.0])
    model.run(solver=gillespy2.SSACSolver(model=model), seed=1)


def first_results(peer):
    """Seconds from text to result for two models in one new process, the first with imports."""
    with tempfile.TemporaryDirectory() as cache:
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        environment = os.environ | {"XDG_CACHE_HOME": cache, "PATH": path}
        printed = subprocess.check_output([sys.executable, __file__, peer], env=environment)
    return [float(word) for word in printed.split()[-2:]]


if __name__ == "__main__" and len(sys.argv) > 1:
    work = {"epifate": first_epifate, "gillespy2": first_gillespy}[sys.argv[1]]
    print(seconds(lambda: work("0.2 * I"), 1), seconds(lambda: work("0.2 * I + I * R / 1000"), 1))
elif __name__ == "__main__":
    header("Work", "epifate", "Peer", "Ratio", "Target", "Answers")
    beside_the_built_in_model()
    beside_rebop("Measles, N = 1e8, 20 years", 1e8, 1 / 75, 50 - 1 / 75, 15, 20, 20, 4, "5×", False)
    beside_rebop("Small counts (S, I near 50), an event", 150, 1, 1, 3, 2000, 20, 20, "1×", True)
    cases = "with imports", "libraries loaded"
    for case, ours, theirs in zip(
        cases, *map(first_results, ("epifate", "gillespy2")), strict=True
    ):
        show(f"New text to first result, {case}", ours, "GillesPy2", theirs, "1×", "not compared")
