"""The error of the theory of households: against the master equation, and against exact runs.

python benchmarks/household_theory.py --runs 4000
"""

import argparse
import math
import time
from unittest import mock

import numpy as np

import epifate as ef
from epifate.caveats import attempt
from epifate.theory.households import master

TOWN = {1: 30, 2: 35, 3: 15, 4: 14, 5: 6}
LARGE = dict.fromkeys(range(1, 13), 1)
MARKOV = {"infectious": ef.Exponential(mean=5)}
STAGES = {"latent": ef.Gamma(mean=3, shape=2), "infectious": ef.Gamma(mean=5, shape=3)}
SKEWED = {"latent": ef.Lognormal(mean=3, sd=2), "infectious": ef.Lognormal(mean=4, sd=3)}
LEAKY = {"coverage": 0.3, "efficacy": 0.5, "action": "leaky", "allocation": "households"}
IMPORTS = {"introductions": 0, "importation": {"rate": 0.1, "start": 5, "end": 30}}
QUARANTINE = {"quarantine": {"chance": 0.6, "delay": ef.Gamma(mean=2, sd=1), "lasts": 7}}
LATE_QUARANTINE = {"quarantine": {"lasts": math.inf, "start": 20, "transmission": 0.3}}
LOCKDOWN = {
    "introductions": 10,
    "interventions": [
        {"start": 45, "lasts": 30, "setting": "community", "transmission": 0.4},
        {"start": 45, "lasts": 30, "setting": "household", "transmission": 1.5},
    ],
}
TRIGGER = {
    "interventions": [{"start": {"infectious": 3000}, "transmission": 0.6, "isolation": 0.2}],
}
CAMPAIGN = {
    "introductions": 10,
    "vaccination": LEAKY | {"allocation": "optimal", "efficacy": 0.8, "start": 20, "end": 80},
}
MANY_IMPORTS = {"introductions": 0, "importation": {"rate": 200, "end": 60}}

MODELS = {
    "exponential": (MARKOV, TOWN, {}),
    "gamma stages, sizes to 12": (STAGES, LARGE, {}),
    "lognormal": (SKEWED, TOWN, {}),
    "constant, with a profile": ({"latent": 2, "infectious": 6, "profile": [0, 3, 1, 0]}, TOWN, {}),
    "dispersion 0.3": ({"generation_time": ef.Gamma(mean=5, sd=2), "dispersion": 0.3}, LARGE, {}),
    "leaky vaccine": (STAGES | {"community": 1.8}, TOWN, {"vaccination": LEAKY}),
    "imports": (STAGES, TOWN, IMPORTS),
    "quarantine": (STAGES | {"community": 2.2}, TOWN, QUARANTINE),
    "quarantine for good, from day 20": (MARKOV | {"community": 2}, LARGE, LATE_QUARANTINE),
    "lockdown": (SKEWED | {"community": 1.8}, TOWN, LOCKDOWN),
    "trigger": (STAGES, LARGE, TRIGGER),
    "campaign": (STAGES | {"community": 1.6}, TOWN, CAMPAIGN),
    "many imports": (MARKOV, TOWN, MANY_IMPORTS),
}


def model_of(disease, sizes, keys, people=200_000):
    disease = {"household_transmission": 0.3, "community": 1.3} | disease
    return ef.Epidemic(disease=disease, population={"households": sizes, "size": people}, **keys)


def against_the_master_equation():
    """The relative error of the sampled growth rate, where the exact one can be had too."""
    for name, disease, sizes in (
        ("exponential", MARKOV, TOWN),
        ("gamma stages", STAGES, TOWN),
        ("exponential, sizes to 12", MARKOV, LARGE),
        ("exponential, size 50", MARKOV | {"household_transmission": 0.04}, {50: 1}),
        ("below the threshold", STAGES | {"community": 0.35}, TOWN),
    ):
        exact = ef.growth_rate(model_of(disease, sizes, {}))
        with mock.patch.object(master, "MOST_STATES", 0):
            sampled = attempt(ef.growth_rate, model_of(disease, sizes, {}))
        rough = " (with a caveat)" * bool(sampled.caveats)
        print(f"{name:28} {exact:9.5f} {sampled.value / exact - 1:+9.4%}{rough}")


def against_runs(name, runs, people):
    model = model_of(*MODELS[name], people)
    start = time.process_time()
    laws = {
        "time to 10%": attempt(ef.time_to_reach, model, 0.1).value,
        "duration": attempt(ef.duration, model).value,
        "final size": attempt(ef.final_size, model).value,
    }
    at_home, chance = (attempt(q, model).value for q in (ef.share_infected_at_home, ef.p_major))
    print(f"{name}: theory took {time.process_time() - start:.1f} s")
    made = ef.simulate(model, runs, seed=1, fractions=[0.1], workers=1)
    major = made.isel(run=made.major.values)
    seen = major.time_to_reach[:, 0], major.duration, major.final_size
    rows = [("p_major", chance, made.major), ("at home", at_home, major.infected_at_home / seen[2])]
    rows += [("attack rate", attempt(ef.attack_rate, model).value, seen[2] / model.people)]
    largest = major.final_size_by_household_size[:, -1] / model.households.shares[-1] / people
    by_size = attempt(ef.attack_rate_by_household_size, model).value
    rows += [("  in largest", None if by_size is None else by_size.iloc[-1], largest)]
    for (label, law), values in zip(laws.items(), seen, strict=True):
        if law is not None:
            spread = (values - values.mean()) ** 2 / 2 / values.std() + values.std() / 2
            rows += [(label, law.mean(), values), ("  its sd", law.std(), spread)]
    for label, theory, values in rows:
        mean, error = float(np.mean(values)), float(np.std(values)) / math.sqrt(values.size)
        if theory is not None:
            score = (theory - mean) / (error or 1 / values.size)
            print(f"  {label:12} {theory:12.6g} {mean:12.6g} ± {error:<9.2g} z = {score:+.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(MODELS))
    parser.add_argument("--runs", type=int, default=4000)
    parser.add_argument("--people", type=int, default=200_000)
    options = parser.parse_args()
    against_the_master_equation()
    for name in options.names:
        against_runs(name, options.runs, options.people)


if __name__ == "__main__":
    main()
