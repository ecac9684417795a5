"""How often `verify` raises a false alarm, and whether it catches a planted error of 3%.

python benchmarks/planted.py [SEEDS]
"""

import dataclasses
import sys
from unittest import mock

from timing import header, row

import epifate as ef
from epifate.questions import evidence
from epifate.studies.verify import verification


def simulated_as(disease):
    """Make the runs behind `verify` use another disease, while theory keeps the model's."""

    def swapped(function):
        return lambda model, *arguments, **keys: function(
            model.replace(disease=disease), *arguments, **keys
        )

    runs = {name: swapped(getattr(evidence, name)) for name in ("simulate", "final_sizes")}
    return mock.patch.multiple(evidence, **runs)


def models():
    sir = ef.Disease(r0=2, infectious=ef.Exponential(mean=5))
    flu = sir.replace(latent=ef.Gamma(mean=3, shape=2), infectious=ef.Gamma(mean=5, shape=3))
    groups = {"groups": {"children": 15_000, "adults": 45_000}, "contacts": [[8, 3], [1, 5]]}
    return {
        "SIR, 261 people, 7 introductions": ef.Epidemic(
            disease=sir, population={"size": 261}, introductions=7
        ),
        "Flu, 50,000 people": ef.Epidemic(disease=flu, population={"size": 50_000}),
        "SIR in two groups": ef.Epidemic(disease=sir, population=groups),
        "SIR on a network": ef.Epidemic(
            disease=sir, population={"size": 40_000, "degrees": ef.Poisson(mean=5)}
        ),
    }


def errors(disease):
    yield disease.replace(r0=disease.r0 * 1.03)
    for name in ("latent", "infectious"):
        if period := getattr(disease, name):
            yield disease.replace(**{name: period.replace(mean=period.mean / 1.03)})


def main(seeds):
    # A tenth of the usual runs. Fewer runs make false alarms no rarer, and errors harder to see.
    budget = dataclasses.replace(verification.BUDGET, sizes=10_000, size_seconds=0.8, timed=100)
    header("Model", "False alarms", "Planted errors caught")
    for name, model in models().items():
        alarms = sum(not verification.verified(model, budget, seed, 1) for seed in range(seeds))
        caught = []
        for disease in errors(model.disease):
            with simulated_as(disease):
                caught += [not ef.verify(model, seed=seed, workers=1) for seed in range(2)]
        row(name, f"{alarms} of {seeds}", f"{sum(caught)} of {len(caught)}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
