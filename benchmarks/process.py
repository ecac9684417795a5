"""What pausing, copying, reordering and changing runs costs: `python benchmarks/process.py`.

Each step stands beside what it spares: building the model again, or one unbroken advance.
"""

from compartmental import from_text
from timing import header, readable, row, seconds

import epifate as ef
from epifate.simulation.engines.choice import resumable_engine

RUNS, DAYS = 1000, 100
SIR = from_text(
    {"S -> I": "beta * S * I / N", "I -> R": "gamma * I"},
    {"S": "N - 10", "I": 10, "R": 0},
    N=10_000,
    beta=0.4,
    gamma=0.2,
)
FLU = ef.Epidemic(
    disease={"r0": 2, "latent": ef.Gamma(mean=3, shape=2), "infectious": ef.Gamma(mean=5, shape=3)},
    population={"size": 10_000},
    introductions=10,
)


def each(work, times=200):
    work()
    return seconds(lambda: [work() for _ in range(times)]) / times


def costs(model, name, rebuilt):
    engine = resumable_engine(model)
    process = engine.start(RUNS, 1)
    process.advance(20)
    order = process.counts["infected"].argsort()

    def advanced(times):
        fresh = engine.start(RUNS, 1)
        for time in times:
            fresh.advance(time)

    return {
        "A new value for all runs": each(lambda: process.set_parameters({name: 1.5})),
        "A new value for each run": each(lambda: process.set_parameters({name: order / RUNS})),
        "The model built again, and started": each(
            lambda: resumable_engine(rebuilt()).start(RUNS, 1), 20
        ),
        "Start": each(lambda: engine.start(RUNS, 1)),
        "Copy": each(process.copy),
        "Reorder": each(lambda: process.reorder(order)),
        f"{DAYS} days in one advance": each(lambda: advanced([DAYS]), 1),
        f"{DAYS} days, a day at a time": each(lambda: advanced(range(1, DAYS + 1)), 1),
    }


if __name__ == "__main__":
    sir = costs(SIR, "beta", lambda: SIR.with_parameters({"beta": 1.5}))
    flu = costs(FLU, "r0", lambda: FLU.replace(disease=FLU.disease.replace(r0=1.5)))
    header(f"Work, on {RUNS:,} runs", "SIR from text", "Flu")
    for work in sir:
        row(work, readable(sir[work]), readable(flu[work]))
