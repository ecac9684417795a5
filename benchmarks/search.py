"""Search random models for a crash, an impossible value, or theory at odds with simulation.

python benchmarks/search.py --count 1000 --processes 2
python benchmarks/search.py --count 200 --compartmental
python benchmarks/search.py --count 200 --planned
python benchmarks/search.py --count 200 --households
python benchmarks/search.py --count 200 --strata
"""

import argparse
import collections
import multiprocessing
import sys
import time
import traceback
import warnings
from functools import partial

import numpy as np
from random_models import random_households, random_model, random_spellings
from random_strata import random_strata

import epifate as ef
from epifate.caveats import attempt
from epifate.files.scenario import build, parse
from epifate.models.provenance import scenario_text
from epifate.questions.evidence import Budget, affordable
from epifate.questions.horizon import chosen_end, natural_span
from epifate.questions.places import are_apart
from epifate.simulation.ensemble import run_seconds
from epifate.studies.verify.verification import verified
from epifate.theory.strata.together import places_apart

BUDGET = Budget(sizes=5_000, size_seconds=0.3, timed=100, timed_seconds=0.8, long_seconds=0.5)

# Those that `verify` does not ask.
FURTHER_QUESTIONS = [
    ef.next_generation,
    ef.p_major_by_group,
    ef.stable_mix,
    ef.attack_rate_by_group,
    ef.attack_rate_by_vaccination,
    ef.final_size_covariance,
    ef.infection_age,
    partial(ef.offspring_pmf, upto=20),
    partial(ef.outbreak_size_pmf, upto=40),
    partial(ef.outbreak_length_pmf, upto=20),
    partial(ef.allocate_doses, doses=100),
    ef.household_outbreak_pmf,
    ef.household_final_size_pmf,
]


def numbers_in(answer):
    if hasattr(answer, "ppf"):
        return np.r_[answer.mean(), answer.std(), answer.ppf([0.05, 0.95])]
    return np.asarray(answer, float)


def impossible_counts(model):
    """What `trajectory` says that no run could show."""
    end = 100 if model.always_ends or model.places else natural_span(model)
    if (found := attempt(ef.trajectory, model, np.linspace(0, end, 12)).value) is None:
        return []
    # Only births can take a count past everyone, and only reinfection the cases.
    is_closed = model.always_ends or not any(t.change.startswith("->") for t in model.transitions)
    faults = []
    for name, counts in found.items():
        most = model.people if is_closed and (model.always_ends or name in "SEIR") else np.inf
        in_order = (counts.diff("level") >= -1e-9 * counts.max()).all()
        if not (in_order and counts.min() >= 0 and counts.max() <= most * (1 + 1e-9)):
            faults.append(f"trajectory has impossible values of {name}")
    return faults


def spelling_faults(first, second):
    """The answers on which two spellings differ, where neither has a caveat."""
    faults = []
    for question in (ef.r0, ef.reproduction_number, ef.p_major, ef.final_size, ef.peak_time):
        answers = [attempt(question, model) for model in (first, second)]
        values = [np.nan if a.value is None else numbers_in(a.value).flat[0] for a in answers]
        # Where places take off apart, only the model with strata knows that it has no one wave.
        is_rough = any(answer.caveats for answer in answers) or (
            are_apart(first) and answers[0].value is None
        )
        if not (is_rough or np.allclose(*values, 0.005 + 2 / first.people, 1e-4, equal_nan=True)):
            faults.append(f"{question.__name__} is {values[0]:.6g} or {values[1]:.6g}, by spelling")
    return faults


def plan_faults(model, seed):
    """A model must read back as it was written, and must do the same as itself in a comparison."""
    faults = [] if build(parse(scenario_text(model))) == model else ["it does not read back"]
    if model.people < 3000:
        compared = ef.compare({"a": model, "b": model.replace(name="b")}, 20, seed, workers=1)
        faults += ["it averts cases against itself"] * bool(compared.averted.any())
    return faults


def household_faults(model, seed):
    """`verify` does not judge theory's sampled paths, which claim to be good to about 1%."""
    if not (getattr(model, "households", None) and (model.is_timed or model.is_quarantined)):
        return []
    model = model.resized(200_000 / model.people)
    if not (found := attempt(ef.attack_rate, model)).value:
        return []
    runs = ef.simulate(model, 60, seed, workers=1)
    if (rates := runs.final_size[runs.major].values / model.people).size < 10:
        return []
    # A fifth of a run's own sd allows for the later noise, which the limit leaves out.
    allowed = 0.02 * rates.mean() + rates.std(ddof=1) * (0.2 + 4.5 / np.sqrt(rates.size))
    is_off = abs(found.value - rates.mean()) > allowed
    return [f"attack_rate among 200,000: {found.value:.6g}, {rates.mean():.6g}"] * int(is_off)


def strata_faults(model, seed):
    """`verify` judges no answer with a caveat, and all that follows places one by one has one.

    So means are set beside runs here, with room for four standard errors and the method's own.
    """
    if (model.needs_an_end and chosen_end(model)) or not (
        runs := affordable(400, 3, run_seconds(model))
    ):
        return []
    made = ef.simulate(model, runs, seed, until=np.inf, workers=1)
    major, faults = made.isel(run=made.major.values), []
    if major.sizes["run"] < 30:
        return []
    seen = {"p_major": made.major.values * 1.0, "final_size": major.final_size.values}
    answers = {name: attempt(getattr(ef, name), model).value for name in seen}
    answers["final_size"] = answers["final_size"] and answers["final_size"].mean()
    if (theory := attempt(ef.arrival, model, "town").value) is not None:
        times = major.arrival_time.transpose("run", "town", ...).values.reshape(
            major.sizes["run"], len(theory), -1
        )
        times, usual = np.fmin.reduce(times, axis=2), theory["p_reached"].to_numpy() > 0.9
        seen |= {
            "reached": np.isfinite(times).mean(axis=1),
            "arrival": np.nanmean(times[:, usual], axis=1),
        }
        answers |= {"reached": theory["p_reached"].mean(), "arrival": theory["mean"][usual].mean()}
    apart = places_apart(model)
    for name, value in answers.items():
        room = 0.02 + (apart.share_leaving + 0.05 if apart and name != "p_major" else 0)
        error = seen[name].std() / seen[name].size ** 0.5 + 1 / seen[name].size
        if value is not None and abs(value - seen[name].mean()) > 4 * error + room * value:
            faults.append(f"{name} is {value:.5g} by theory, and {seen[name].mean():.5g} in runs")
    return faults


def models_of(seed, kind):
    if kind == "compartmental":
        return random_spellings(seed)
    if kind == "households" or (kind == "any" and seed % 5 == 4):
        return [random_households(seed)]
    if kind == "strata" or (kind == "any" and seed % 10 == 7):
        return random_strata(seed)
    return [random_model(seed, planned=kind == "planned" or (kind == "any" and seed % 3 == 0))]


def faults_of(seed, kind=None):
    """What is wrong with the model of this seed, and how many answers had each verdict."""
    return faults_in(*models_of(seed, kind), seed=seed)


def faults_in(model, *respelt, seed):
    faults, verdicts = [], collections.Counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        faults += impossible_counts(model)
        faults += plan_faults(model, seed) if model.kind == "epidemic" else []
        faults += household_faults(model, seed)
        faults += strata_faults(model, seed) if model.places else []
        faults += [fault for other in respelt for fault in spelling_faults(model, other)]
        for question in FURTHER_QUESTIONS:
            try:
                if not np.isfinite(numbers_in(question(model))).all():
                    faults.append(f"{question} is not finite")
            except ef.NoAnswer:
                pass
        for check in verified(model, BUDGET, seed, 1).checks:
            verdicts[check.verdict] += 1
            # The tally C has no equilibrium.
            is_nan = "no finite number" in check.reason and np.isnan(check.theory)
            if check.verdict == "disagrees" or (is_nan and not check.name.endswith("[C]")):
                faults.append(
                    f"{check.name}: {check.theory:.6g}, {check.simulated:.6g}. {check.reason}"
                )
    return faults, verdicts


def examined(kind, seed):
    start = time.process_time()
    try:
        faults, verdicts = faults_of(seed, kind)
    except ef.InputError as error:
        # The one refusal that only a run can make.
        faults, verdicts = (
            [str(error)] * ("flips without end" not in str(error)),
            collections.Counter(),
        )
    except Exception:
        faults, verdicts = [traceback.format_exc(limit=-4)], collections.Counter()
    return seed, faults, verdicts, time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, help="examine just these, and print them")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--processes", type=int, default=1)
    parser.set_defaults(kind="any")
    kinds = {
        "compartmental": "each in two spellings",
        "planned": "with triggers, outcomes and the like",
        "households": "of people who live in households",
        "strata": "each beside the same one written out",
    }
    for kind, text in kinds.items():
        parser.add_argument(f"--{kind}", dest="kind", action="store_const", const=kind, help=text)
    options = parser.parse_args()
    seeds = options.seeds or range(options.first, options.first + options.count)
    totals, failed, slowest = collections.Counter(), 0, 0.0
    with multiprocessing.Pool(options.processes) as pool:
        for seed, faults, verdicts, seconds in pool.imap_unordered(
            partial(examined, options.kind), seeds
        ):
            totals, failed, slowest = (
                totals + verdicts,
                failed + bool(faults),
                max(slowest, seconds),
            )
            print(f"seed {seed}: {seconds:.1f} s", *faults, sep="\n  ", flush=True)
            if options.seeds:
                print(*map(scenario_text, models_of(seed, options.kind)))
    print(f"{len(seeds)} models, {failed} with faults, slowest {slowest:.0f} s: {dict(totals)}")
    print(f"{1 - totals['cannot be judged'] / totals.total():.1%} of the rows were judged")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
