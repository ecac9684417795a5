"""How often `verify` raises a false alarm, and whether it catches a planted error of 3%.

python benchmarks/planted.py [SEEDS]
"""

import dataclasses
import sys
from functools import partial
from unittest import mock

from timing import header, row

import epifate as ef
from epifate.simulation.engines import choice
from epifate.studies.verify import verification


def simulated_as(wrong):
    """Make every engine run `wrong(model)`, while theory keeps the model.

    A model remembers its engines, so give `verify` a fresh copy.
    """

    def swapped(make):
        return make and (lambda model: make(wrong(model)))

    table = {name: each._make(map(swapped, each)) for name, each in choice._ENGINES.items()}
    return mock.patch.dict(choice._ENGINES, table)


def faster(rate, factor, model):
    """`model` with one rate multiplied: a parameter, R0, that of a period, or the control's."""
    if model.kind == "compartmental":
        return model.with_parameters({rate: model.values[rate] * factor})
    disease = model.disease
    if rate == "control":
        changed = [c.replace(transmission=c.transmission * factor) for c in model.interventions]
        return model.replace(interventions=changed)
    if rate == "r0":
        return model.replace(disease=disease.replace(r0=disease.r0 * factor))
    period = getattr(disease, rate)
    return model.replace(
        disease=disease.replace(**{rate: period.replace(mean=period.mean / factor)})
    )


def compartmental(steps, compartments, **parameters):
    return ef.Compartmental(
        infected=[name for name in compartments if name in "EI"],
        size="N",
        parameters=parameters,
        compartments=compartments,
        transitions=[
            {"change": change, "rate": rate, "new_infection": index == 0}
            for index, (change, rate) in enumerate(steps.items())
        ],
    )


def models():
    """Each with the rates in which an error is planted."""
    sir = ef.Disease(r0=2, infectious=ef.Exponential(mean=5))
    flu = sir.replace(latent=ef.Gamma(mean=3, shape=2), infectious=ef.Gamma(mean=5, shape=3))
    groups = {"groups": {"children": 15_000, "adults": 45_000}, "contacts": [[8, 3], [1, 5]]}
    network = {"size": 40_000, "degrees": ef.Poisson(mean=5)}
    town, both = {"size": 50_000}, ["r0", "infectious"]
    infection, seasonal = "beta * S * I / N", "(1 + sin(t / 2) / 3) * beta * S * I / N"
    sis = {"S -> I": infection, "I -> S": "gamma * I"}
    seir = {"S -> E": infection, "E -> I": "sigma * E", "I -> R": "gamma * I"}
    return {
        "SIR, 261 people, 7 introductions": (
            ef.Epidemic(disease=sir, population={"size": 261}, introductions=7),
            both,
        ),
        "Flu, 50,000 people": (ef.Epidemic(disease=flu, population=town), [*both, "latent"]),
        "SIR in two groups": (ef.Epidemic(disease=sir, population=groups), both),
        "SIR on a network": (ef.Epidemic(disease=sir, population=network), both),
        "SIR, with control until day 10": (
            ef.Epidemic(
                disease=sir, population=town, interventions=[{"end": 10, "transmission": 0.3}]
            ),
            [*both, "control"],
        ),
        "Compartmental SEIR": (
            compartmental(
                seir, {"S": "N - 1", "E": 1, "I": 0, "R": 0}, N=50_000, beta=2, sigma=2, gamma=1
            ),
            ["beta", "sigma", "gamma"],
        ),
        "Compartmental SIS": (
            compartmental(sis, {"S": "N - 1", "I": 1}, N=4000, beta=1.6, gamma=1),
            ["beta", "gamma"],
        ),
        "Compartmental SIS, seasonal": (
            compartmental(
                sis | {"S -> I": seasonal}, {"S": "N - I0", "I": "I0"},
                N=4000, I0="N / 4", beta=2, gamma=1,
            ),
            ["beta", "gamma"],
        ),
    }  # fmt: skip


def main(seeds):
    # A tenth of the usual runs. Fewer runs make false alarms no rarer, and errors harder to see.
    budget = dataclasses.replace(
        verification.BUDGET,
        sizes=10_000,
        size_seconds=0.6,
        timed=200,
        timed_seconds=1.0,
        long_seconds=0.3,
    )
    header("Model", "False alarms", "Inconclusive", "Planted errors caught", "Missed")
    for name, (model, rates) in models().items():
        right = [verification.verified(model, budget, seed, 1).verdict for seed in range(seeds)]
        missed = []
        for rate in rates:
            with simulated_as(partial(faster, rate, 1.03)):
                found = [ef.verify(model.replace(), seed=seed, workers=1) for seed in range(2)]
            missed += [rate for outcome in found if outcome.verdict != "disagrees"]
        row(
            name,
            f"{right.count('disagrees')} of {seeds}",
            right.count("inconclusive"),
            f"{2 * len(rates) - len(missed)} of {2 * len(rates)}",
            ", ".join(missed),
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
