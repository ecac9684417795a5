"""An infection among households beside one on the event queue, and final sizes beside whole runs.

python benchmarks/households.py [PEOPLE]
"""

import sys

from timing import header, readable, row, seconds

import epifate as ef

SIZE = int(float(sys.argv[1])) if sys.argv[1:] else 1_000_000
HOUSEHOLDS = {1: 30, 2: 35, 3: 15, 4: 14, 5: 6}
INTRODUCTIONS, RUNS = 20, 5

LOGNORMAL = {"latent": ef.Lognormal(mean=3, sd=2), "infectious": ef.Lognormal(mean=5, sd=3)}
GAMMA = {"latent": ef.Gamma(mean=3, sd=2), "infectious": ef.Gamma(mean=5, sd=3)}
VACCINE = {"coverage": 0.1, "efficacy": 0.6, "action": "leaky"}
TRIGGER = {"start": {"infectious": SIZE // 100}, "lasts": 14, "transmission": 0.7}
QUARANTINE = {"chance": 0.3, "delay": 2, "lasts": 7, "transmission": 0.5}


def among_households(periods, size=SIZE, **control):
    return ef.Epidemic(
        disease={"household_transmission": 0.3, "community": 1.2, **periods},
        population={"households": HOUSEHOLDS, "size": size},
        introductions=INTRODUCTIONS,
        **control,
    )


def mixing_uniformly(**control):
    """With about the same attack rate."""
    disease, population = {"r0": 1.75, **LOGNORMAL}, {"size": SIZE}
    return ef.Epidemic(
        disease=disease, population=population, introductions=INTRODUCTIONS, **control
    )


def whole_runs(model):
    """The seconds for one run, and its mean cases."""

    def work():
        return ef.simulate(model, RUNS, 1, workers=1)

    cases = work().final_size.mean().item()
    return seconds(work) / RUNS, cases


def infections():
    header(
        f"One infection, N = {SIZE:,}",
        "Households",
        "Event queue",
        "Ratio",
        "Target",
        "Attack rates",
    )
    for name, control, own, target in (
        ("No control", {}, {}, "at most 2"),
        ("A leaky vaccine", {"vaccination": VACCINE}, {}, "at most 2"),
        ("A trigger", {"interventions": [TRIGGER]}, {}, "at most 2"),
        ("A trigger, and quarantine", {"interventions": [TRIGGER]}, {"quarantine": QUARANTINE}, ""),
    ):
        ours, cases = whole_runs(among_households(LOGNORMAL, **control, **own))
        theirs, others = whole_runs(mixing_uniformly(**control))
        each = ours / cases, theirs / others
        shares = f"{cases / SIZE:.2f}, {others / SIZE:.2f}"
        row(name, *map(readable, each), f"{each[0] / each[1]:.2f}", target, shares)


def final_size(model, runs):
    def work():
        return ef.sample_final_size(model, runs, 1, workers=1)

    work()
    return seconds(work) / runs


def final_sizes():
    header("One major outbreak", "Final size alone", "Whole run", "Ratio")
    for name, model, runs in (
        ("Constant period", among_households({"infectious": 5}), 500),
        ("Gamma periods", among_households(GAMMA), 200),
        ("Gamma periods, a leaky vaccine", among_households(GAMMA, vaccination=VACCINE), 50),
        ("Lognormal periods", among_households(LOGNORMAL), 10),
    ):
        alone, whole = final_size(model, runs), whole_runs(model)[0]
        row(f"{name}, N = {SIZE:,}", readable(alone), readable(whole), f"{whole / alone:.0f}")
    world = among_households(GAMMA, 8_000_000_000)
    row("Gamma periods, N = 8,000,000,000", readable(final_size(world, 50)), "", "")


if __name__ == "__main__":
    infections()
    final_sizes()
