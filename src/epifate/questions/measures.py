"""What the runs say to each question. A measure that the runs cannot give raises `NoAnswer`.

A run that was stopped early is never counted as it stood then, nor left out in silence.
"""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from epifate.arrays import Bools, Floats
from epifate.errors import NoAnswer
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.traits import may_return
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model
from epifate.models.strata.linear import infectious_kinds
from epifate.questions.course import seen_infectious
from epifate.questions.estimates import Estimate, mean_of, sd_of, share_of
from epifate.questions.evidence import Evidence, Runs, affordable
from epifate.questions.landmarks import landmarks
from epifate.questions.routes import observed_size, threshold_of
from epifate.simulation.engines.choice import final_size_engine
from epifate.simulation.ensemble import run_seconds
from epifate.simulation.final_sizes import final_sizes
from epifate.simulation.sellke import paired_final_sizes, paired_seconds
from epifate.theory.compartmental.wave import require_a_share

PAIRED_SECONDS = 3.0


def read(runs: Runs, name: str) -> Any:
    if name not in runs:
        raise NoAnswer(f"These runs do not record `{name}`.")
    return np.asarray(runs[name])


def _ended(runs: Runs, name: str, among: Bools | slice = slice(None)) -> Any:
    """A variable of some of the runs, all of which must have reached their end."""
    if read(runs, "censored")[among].any():
        raise NoAnswer("Some of the runs were stopped before their end.")
    return read(runs, name)[among]


def _took_off(runs: Runs) -> Bools:
    took_off: Bools = read(runs, "major")
    if (read(runs, "censored") & ~took_off).mean() > 0.001:
        raise NoAnswer("Some of the runs were stopped before they had died out or taken off.")
    return took_off


def major(runs: Runs) -> Bools:
    if not (took_off := _took_off(runs)).any():
        raise NoAnswer("None of the runs was a major outbreak.")
    return took_off


def if_major(runs: Runs, name: str = "final_size") -> Any:
    return _ended(runs, name, major(runs))


def _at_most(runs: Runs, name: str, most: float) -> Estimate:
    """A run that is past `most` stays past it, so only the others must have ended."""
    _ended(runs, name, within := read(runs, name) <= most)
    return share_of(within)


def _counts_offspring(model: Model) -> bool:
    return len(model.group_sizes) <= 1 and bool(final_size_engine(model, math.inf).step)


def if_counted(model: Model, version: Model) -> Model:
    """That `version` of the model, if its runs are worth making to count the offspring."""
    return version if _counts_offspring(version) else model


def _offspring(evidence: Evidence) -> Floats:
    """The number that the introductions infect, where they are cases like any other."""
    if evidence.model.imports_until:
        raise NoAnswer("These runs do not tell imported cases from the offspring of the first.")
    if evidence.model.is_timed:
        raise NoAnswer("The control changes while the first cases infect others.")
    if not _counts_offspring(evidence.model):
        raise NoAnswer("These runs do not count the offspring of a typical case.")
    return np.asarray(read(evidence.sizes, "second_generation"), float)


def reproduction_number(evidence: Evidence) -> Estimate:
    return mean_of(_offspring(evidence) / evidence.model.introduced, spread=False)


def r0(evidence: Evidence) -> Estimate:
    if evidence.model.all_susceptible() is not evidence.model:
        raise NoAnswer("The runs include the control, or people who are immune.")
    return reproduction_number(evidence)


def few_offspring(evidence: Evidence) -> Estimate:
    return share_of(_offspring(evidence) <= 2)


def few_generations(evidence: Evidence) -> Estimate:
    return _at_most(evidence.sizes, "generations", 3)


def few_cases(evidence: Evidence) -> Estimate:
    return _at_most(evidence.sizes, "final_size", evidence.model.introduced + 5)


def p_no_spread(evidence: Evidence) -> Estimate:
    return _at_most(evidence.sizes, "final_size", evidence.model.introduced)


def at_most_observed(evidence: Evidence) -> Estimate:
    return _at_most(evidence.sizes, "final_size", observed_size(evidence.model))


def p_major(evidence: Evidence) -> Estimate:
    model, runs = evidence.model, evidence.sizes
    open_ended = model.needs_an_end and (
        model.always_ends or may_return(cast(Compartmental, model))
    )
    if open_ended and threshold_of(model) < math.inf and read(runs, "major").mean() < 0.98:
        raise NoAnswer("Imports go on past the end of the runs, and may yet start an outbreak.")
    if "lasting" in runs:
        runs = {"major": runs["major"], "censored": runs["lasting"]}
    return share_of(_took_off(runs) if threshold_of(model) < math.inf else read(runs, "major"))


def minor_outbreak_mean(evidence: Evidence) -> Estimate:
    sizes = _ended(evidence.sizes, "final_size", ~read(evidence.sizes, "major"))
    return mean_of(sizes, evidence.model.introduced)


def mean_final_size(evidence: Evidence) -> Estimate:
    sizes, model = _ended(evidence.sizes, "final_size"), evidence.model
    return mean_of(sizes, model.introduced, max(model.people, sizes.max()))


def final_size(evidence: Evidence) -> Estimate:
    return mean_of(if_major(evidence.sizes))


def final_size_sd(evidence: Evidence) -> Estimate:
    return sd_of(if_major(evidence.sizes))


def attack_rate(evidence: Evidence) -> Estimate:
    sizes, model = if_major(evidence.sizes), evidence.model
    if not model.always_ends:
        require_a_share(cast(Compartmental, model), float(sizes.mean()))
    return mean_of((sizes / model.people).clip(0, 1), most=1, spread=False)


def attack_rate_in(evidence: Evidence, group: str) -> Estimate:
    groups = evidence.model.group_sizes
    cases = if_major(evidence.sizes, "final_size_by_group")[:, list(groups).index(group)]
    return mean_of(cases / max(groups[group], 1), most=1, spread=False)


def attack_rate_if(evidence: Evidence, kind: str) -> Estimate:
    model = cast(Epidemic, evidence.model)
    cases = if_major(evidence.sizes, "final_size_vaccinated")
    people = int(model.vaccine.recipients(model.population.sizes).sum())
    others = int(model.not_immune.sum())
    people = min(people, others - model.introduced)
    if kind != "vaccinated":
        cases, people = if_major(evidence.sizes) - cases, others - people
    if not people:
        raise NoAnswer("There are no such people.")
    return mean_of(cases / people, most=1, spread=False)


def cases_averted(evidence: Evidence) -> Estimate:
    """On shared thresholds where that is affordable, so that the difference has a law."""
    sizes, model = _ended(evidence.sizes, "final_size"), evidence.model
    models, seconds = [model.uncontrolled().with_outcomes(), model], PAIRED_SECONDS
    runs = 0 if model.uncertain else affordable(sizes.size, seconds, paired_seconds(models))
    if runs >= min(200, sizes.size):
        without, with_control = paired_final_sizes(models, runs, evidence.seed, evidence.workers)
        return mean_of(without - with_control, -math.inf)
    if not (runs := affordable(sizes.size, seconds, run_seconds(models[0], sizes_only=True))):
        raise NoAnswer("Runs without the control would take too long.")
    # Another seed, so that the two samples are independent.
    baseline = final_sizes(models[0], runs, evidence.seed ^ 1, evidence.workers).final_size
    return mean_of(baseline, -math.inf).minus(mean_of(sizes, -math.inf))


def _times_to(runs: Runs, *shares: float) -> Floats:
    """`[share, run]`: when the major runs that infected all those shares did so."""
    recorded, took_off = np.asarray(runs.get("fraction", ())).tolist(), major(runs)
    if not set(shares) <= set(recorded):
        raise NoAnswer("These runs did not record when they reached that share.")
    times: Floats = read(runs, "time_to_reach")[:, [recorded.index(share) for share in shares]]
    _ended(runs, "major", never := took_off & np.isnan(times).any(axis=1))
    if never.sum() > took_off.sum() / 2:
        raise NoAnswer("Most of the major runs never reached that share.")
    return times[took_off & ~never].T


def time_to_reach(evidence: Evidence) -> Estimate:
    return mean_of(_times_to(evidence.timed, landmarks(evidence.model).early)[0])


def _time_across(evidence: Evidence, shares: tuple[float, float] | None, lack: str) -> Estimate:
    if shares is None:
        raise NoAnswer(f"The runs have no {lack} to measure.")
    first, last = _times_to(evidence.timed, *shares)
    return mean_of(last - first)


def bulk_time(evidence: Evidence) -> Estimate:
    return _time_across(evidence, landmarks(evidence.model).bulk, "one curve")


def growth_rate(evidence: Evidence) -> Estimate:
    """From the mean time that the count takes to cross the span of steady growth."""
    shares = landmarks(evidence.model).growth
    time = _time_across(evidence, shares, "long stretch of steady exponential growth")
    rise = math.log(shares[1] / shares[0]) if shares else math.nan
    return Estimate(rise / time.value, rise / time.high, rise / max(time.low, 1e-300), time.runs)


def peak_times(runs: Runs, share: float | None) -> Floats:
    """When each major run passed the curve's share at its peak, or else had its most new cases."""
    if share is not None and share in np.asarray(runs.get("fraction", ())):
        return np.asarray(_times_to(runs, share)[0])
    infected, ends = _over_time(runs, "infected"), read(runs, "time")
    new = np.diff(infected) / np.diff(ends)
    return np.asarray(((ends[1:] + ends[:-1]) / 2)[new.argmax(axis=1)])


def peak_time(evidence: Evidence) -> Estimate:
    found = mean_of(peak_times(evidence.timed, share := landmarks(evidence.model).peak))
    if share is not None:
        return found
    # A sharp peak can lie at either end of the step with most cases, or just past it.
    step = float(np.diff(read(evidence.timed, "time")).max())
    return replace(found, low=max(found.low - step, 0), high=found.high + step)


def peak_time_sd(evidence: Evidence) -> Estimate:
    if (share := landmarks(evidence.model).peak) is None:
        raise NoAnswer("With no one curve, the noise of a run's own counts blurs its peak.")
    return sd_of(peak_times(evidence.timed, share))


def peak_prevalence(evidence: Evidence) -> Estimate:
    """A peak falls between the times. Looking half as often shows how much that can hide."""
    counts, _ = _infectious(evidence)
    found = mean_of(counts.max(axis=1))
    coarse = np.mean([counts[:, first::2].max(axis=1) for first in (0, 1)])
    return replace(found, high=found.high + found.value - float(coarse))


def peak_prevalence_time(evidence: Evidence) -> Estimate:
    counts, times = _infectious(evidence)
    found, half = mean_of(times[counts.argmax(axis=1)]), float(np.median(np.diff(times)) / 2)
    return replace(found, low=max(found.low - half, 0), high=found.high + half)


def _infectious(evidence: Evidence) -> tuple[Any, Floats]:
    """`[run, time]`, and the times. Only one smooth curve can do with those of the timed runs."""
    model = evidence.model
    is_timed_enough = model.always_ends or model.uncertain or model.stratum_labels
    if not is_timed_enough and landmarks(model).peak is None:
        return seen_infectious(evidence)
    names = ["infectious"] if model.always_ends else infectious_kinds(cast(Compartmental, model))
    counts = [_over_time(evidence.timed, name) for name in names]
    return sum(x.reshape(*x.shape[:2], -1).sum(axis=2) for x in counts), read(
        evidence.timed, "time"
    )


def _over_time(runs: Runs, variable: str) -> Any:
    if variable not in runs or len(runs["time"]) < 3:
        raise NoAnswer(f"These runs do not count the {variable} over time.")
    if (if_major(runs, "infected")[:, -1] < 0.8 * if_major(runs)).mean() > 0.1:
        raise NoAnswer("The times of these runs end before the outbreaks do.")
    return if_major(runs, variable)


def duration(evidence: Evidence) -> Estimate:
    runs = evidence.timed
    if "lasting" in runs and if_major(runs, "lasting").mean() > 0.005:
        raise NoAnswer("In some of the runs, infection outlasts the first wave.")
    return mean_of(if_major(runs, "duration"))


def mean_duration(evidence: Evidence) -> Estimate:
    return mean_of(_ended(evidence.timed, "duration"))
