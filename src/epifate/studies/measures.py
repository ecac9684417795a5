"""What the runs say to each question. A measure that the runs cannot give raises `NoAnswer`."""

import math
from typing import TYPE_CHECKING

import numpy as np

from epifate.arrays import Floats
from epifate.errors import NoAnswer
from epifate.models.epidemic import Epidemic
from epifate.simulation.final_sizes import final_size_seconds, final_sizes
from epifate.simulation.sellke import paired_final_sizes, paired_seconds
from epifate.studies.estimates import Estimate, mean_of, share_of
from epifate.studies.evidence import Evidence, affordable
from epifate.studies.landmarks import landmarks
from epifate.theory.structure import is_timed, uncontrolled

if TYPE_CHECKING:
    import xarray as xr

PAIRED_SECONDS = 3.0


def finished(runs: "xr.Dataset") -> "xr.Dataset":
    if runs.censored.any():
        raise NoAnswer("Some of the runs were stopped before their end.")
    return runs


def major(runs: "xr.Dataset") -> "xr.Dataset":
    if not runs.major.any():
        raise NoAnswer("None of the runs was a major outbreak.")
    return runs.isel(run=runs.major.values)


def minor(runs: "xr.Dataset") -> "xr.Dataset":
    return finished(runs.isel(run=~runs.major.values))


def second_generation(evidence: Evidence) -> Floats:
    """The number that the introductions infect, where they are cases like any other."""
    sizes = evidence.sizes
    if is_timed(evidence.model):
        raise NoAnswer("The control changes while the first cases infect others.")
    if "second_generation" not in sizes or sizes.sizes.get("group", 1) > 1:
        raise NoAnswer("These runs do not count the offspring of a typical case.")
    return np.asarray(sizes.second_generation, float)


def reproduction_number(evidence: Evidence) -> Estimate:
    return mean_of(second_generation(evidence) / evidence.model.introduced, spread=False)


def r0(evidence: Evidence) -> Estimate:
    if uncontrolled(evidence.model) is not evidence.model:
        raise NoAnswer("The runs include the control.")
    return reproduction_number(evidence)


def p_major(evidence: Evidence) -> Estimate:
    undecided = evidence.sizes.censored & ~evidence.sizes.major
    if undecided.mean() > 0.001:
        raise NoAnswer("Some of the runs were stopped before they had died out or taken off.")
    return share_of(evidence.sizes.major.values)


def p_no_spread(evidence: Evidence) -> Estimate:
    quiet = evidence.sizes.final_size == evidence.model.introduced
    finished(evidence.sizes.isel(run=quiet.values))
    return share_of(quiet.values)


def minor_outbreak_mean(evidence: Evidence) -> Estimate:
    return mean_of(minor(evidence.sizes).final_size, evidence.model.introduced)


def mean_final_size(evidence: Evidence) -> Estimate:
    return mean_of(
        finished(evidence.sizes).final_size, evidence.model.introduced, evidence.model.people
    )


def final_size(evidence: Evidence) -> Estimate:
    return mean_of(finished(major(evidence.sizes)).final_size)


def attack_rate(evidence: Evidence) -> Estimate:
    sizes = finished(major(evidence.sizes)).final_size
    return mean_of(sizes / evidence.model.people, spread=False)


def attack_rate_in(evidence: Evidence, group: str) -> Estimate:
    assert isinstance(evidence.model, Epidemic) and evidence.model.population.groups
    cases = finished(major(evidence.sizes)).final_size_by_group.sel(group=group)
    return mean_of(cases / max(evidence.model.population.groups[group], 1), most=1, spread=False)


def attack_rate_if(evidence: Evidence, vaccinated: bool) -> Estimate:
    model, runs = evidence.model, finished(major(evidence.sizes))
    assert isinstance(model, Epidemic)
    recipients = int(model.vaccine.recipients(model.population.sizes).sum())
    recipients = min(recipients, model.size - model.introduced)
    cases = (
        runs.final_size_vaccinated if vaccinated else runs.final_size - runs.final_size_vaccinated
    )
    if not (people := recipients if vaccinated else model.size - recipients):
        raise NoAnswer("There are no such people.")
    return mean_of(cases / people, most=1, spread=False)


def observed_final_size(evidence: Evidence) -> Estimate:
    assert evidence.model.observed
    return share_of(
        (finished(evidence.sizes).final_size <= evidence.model.observed.final_size).values
    )


def cases_averted(evidence: Evidence) -> Estimate:
    """On shared thresholds where that is affordable, so that the difference has a law."""
    sizes, models = (
        finished(evidence.sizes).final_size,
        [uncontrolled(evidence.model), evidence.model],
    )
    runs = affordable(sizes.size, PAIRED_SECONDS, paired_seconds(models))
    if runs >= min(200, sizes.size):
        without, with_control = paired_final_sizes(models, runs, evidence.seed, evidence.workers)
        return mean_of(without - with_control, -math.inf)
    runs = affordable(sizes.size, PAIRED_SECONDS, final_size_seconds(models[0]))
    if not runs:
        raise NoAnswer("Runs without the control would take too long.")
    # Another seed, so that the two samples are independent.
    baseline = final_sizes(models[0], runs, evidence.seed ^ 1, evidence.workers).final_size
    return mean_of(baseline, -math.inf).minus(mean_of(sizes, -math.inf))


def times_to(runs: "xr.Dataset", fraction: float) -> Floats:
    """When each major run had infected that share. NaN where it never did."""
    runs = major(runs)
    if "fraction" in runs.dims and fraction in runs.fraction:
        return np.asarray(runs.time_to_reach.sel(fraction=fraction), float)
    raise NoAnswer("These runs did not record when they reached that share.")


def _mostly(times: Floats) -> Floats:
    if np.isnan(times).mean() > 0.5:
        raise NoAnswer("Most of the major runs never reached that share.")
    return times[~np.isnan(times)]


def time_to_reach(evidence: Evidence) -> Estimate:
    return mean_of(_mostly(times_to(evidence.timed, landmarks(evidence.model).early)))


def time_between(evidence: Evidence, shares: tuple[float, float]) -> Estimate:
    low, high = (times_to(evidence.timed, share) for share in shares)
    return mean_of(_mostly(high - low))


def growth_rate(evidence: Evidence) -> Estimate:
    """From the mean time that the count takes to cross the span of steady growth."""
    if (shares := landmarks(evidence.model).growth) is None:
        raise NoAnswer("The runs have no long stretch of steady exponential growth to measure.")
    time, rise = time_between(evidence, shares), math.log(shares[1] / shares[0])
    return Estimate(rise / time.value, rise / time.high, rise / max(time.low, 1e-300), time.runs)


def peak_times(runs: "xr.Dataset", share: float | None) -> Floats:
    """When each major run passed the curve's share at its peak, or else had its most new cases."""
    if share is not None and "fraction" in runs.dims and share in runs.fraction:
        return _mostly(times_to(runs, share))
    new = _over_time(runs, "infected").diff("time") / runs.time.diff("time")
    ends = runs.time.values
    return np.asarray(((ends[1:] + ends[:-1]) / 2)[new.values.argmax(axis=1)])


def peak_time(evidence: Evidence) -> Estimate:
    return mean_of(peak_times(evidence.timed, landmarks(evidence.model).peak))


def peak_prevalence(evidence: Evidence) -> Estimate:
    return mean_of(_over_time(evidence.timed, "infectious").max("time"))


def _over_time(runs: "xr.Dataset", variable: str) -> "xr.DataArray":
    if variable not in runs or runs.sizes["time"] < 3:
        raise NoAnswer(f"These runs do not count the {variable} over time.")
    runs = major(runs)
    if (runs.infected.isel(time=-1) < 0.8 * runs.final_size).mean() > 0.1 or runs.censored.any():
        raise NoAnswer("The times of these runs end before the outbreaks do.")
    return runs[variable]


def duration(evidence: Evidence) -> Estimate:
    return mean_of(finished(major(evidence.timed)).duration)


def mean_duration(evidence: Evidence) -> Estimate:
    return mean_of(finished(evidence.timed).duration)
