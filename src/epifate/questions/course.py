"""What becomes of each count of a compartmental model, up to the end of its runs."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from epifate.arrays import Bools, Floats
from epifate.caveats import attempt
from epifate.errors import NoAnswer
from epifate.models.compartmental.clock import smooth_spans
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.start import infectious
from epifate.models.compartmental.traits import may_return
from epifate.models.model import Model
from epifate.questions.estimates import Estimate, mean_of, share_of
from epifate.questions.evidence import MOST_COUNTS, Evidence, affordable, likely_share_major
from epifate.questions.horizon import course_end, run_cost, wave_end
from epifate.simulation.ensemble import simulate
from epifate.theory.compartmental.equilibria import require_compartmental
from epifate.theory.compartmental.fan import tallies
from epifate.theory.compartmental.first_wave import first_wave
from epifate.theory.compartmental.readouts import ILL, cases_in
from epifate.theory.compartmental.trajectory import CompartmentalTrajectory, trajectory_of
from epifate.theory.distributions import Distribution

# A peak lies between the times, so they are many.
POINTS = 1_501
FEWEST_MAJOR, FEWEST_RUNS = 3, 4


def counts(model: Model) -> list[str]:
    """The compartments, after the cases so far where the model counts them."""
    if model.always_ends:
        return []
    model = require_compartmental(model)
    return ["infected"] * model.counts_cases + list(model.labels)


def populations(model: Model) -> list[str]:
    """Where cases are in several populations, the first compartment of each."""
    if model.always_ends or not model.counts_cases:
        return []
    model = require_compartmental(model)
    firsts = [model.labels[members.argmax()] for members in model.populations]
    return firsts if len(firsts) > 1 else []


@dataclass(frozen=True, eq=False)
class Courses:
    """`counts[name][run, time]`, in the `major` outbreaks if there were such, and else in all."""

    times: Floats
    counts: dict[str, Any]
    major: bool
    lasting: Bools
    # Whether many of those are not yet major, and are kept because they are still going.
    unfinished: bool

    def total(self, model: Compartmental, chosen: Bools) -> Any:
        return sum(self.counts[name] for name in np.array(model.labels)[chosen].tolist())


def seen_courses(evidence: Evidence) -> Courses:
    model, budget = require_compartmental(evidence.model), evidence.budget
    end, chance = (
        course_end(model, evidence.until),
        likely_share_major(model) if model.counts_cases else 1.0,
    )
    tallied = _with_tallies(model)
    room = MOST_COUNTS / POINTS / len(tallied.variables)
    wanted = max(2 * budget.timed / max(chance, 0.1), FEWEST_RUNS)
    each = chance * run_cost(model, end) + 2e-8 * POINTS * len(tallied.variables)
    most = max(round(min(wanted, room, max(budget.sizes, FEWEST_RUNS))), 1)
    runs = affordable(most, budget.timed_seconds, each) or min(most, FEWEST_RUNS)
    if runs * each > 5 * budget.timed_seconds and each < np.inf:
        raise NoAnswer("Not simulated. The runs would take too long.")
    made = simulate(tallied, runs, evidence.seed, _times(model, end), workers=evidence.workers)
    took_off, lasting = np.asarray(made.get("major", False)), made["censored"].to_numpy()
    major = bool(took_off.sum() >= min(FEWEST_MAJOR, runs / 2))
    # An early end leaves outbreaks that are on their way.
    kept = took_off | (lasting & (not may_return(model))) if major else np.ones(runs, bool)
    unfinished = major and bool(took_off.sum() < 0.98 * kept.sum())
    found = {name: made[name].to_numpy()[kept] for name in tallied.variables}
    return Courses(made["time"].to_numpy(), found, major, lasting[kept], unfinished)


def _times(model: Compartmental, end: float) -> Floats:
    """Close together while a usual outbreak lasts, and on each jump, where peaks can be."""
    wave = attempt(first_wave, model).value if model.seeds else None
    busy = min(wave.fan.faded[wave.middle], end) if wave else end
    jumps = smooth_spans(model, 0, end)
    times = np.r_[np.linspace(0, busy, POINTS - 300), np.linspace(busy, end, 200)]
    return np.union1d(times, jumps if len(jumps) <= 100 else [])


def _tally(model: Compartmental, population: int) -> str:
    taken = {*model.labels, *model.parameters}
    return next(
        name for k in range(len(taken) + 1) if (name := f"cases{k}_{population}") not in taken
    )


def _with_tallies(model: Compartmental) -> Compartmental:
    """The same model, with a compartment for the cases so far in each of its `populations`."""
    if not populations(model):
        return model
    counted, starts = tallies(model)
    names, entering = [_tally(model, k) for k in range(starts.size - 1)], counted[:, 1:] > 0
    transitions = [
        each.replace(change=" + ".join([each.change, *np.array(names)[enters]]))
        for each, enters in zip(model.transitions, entering, strict=True)
    ]
    first = dict(zip(names, starts[1:].astype(int).tolist(), strict=True))
    return model.replace(
        compartments=model.compartments | first, transitions=transitions, observed=None, reports={}
    )


def _calendar(model: Model, until: float | None) -> tuple[CompartmentalTrajectory, float]:
    model = require_compartmental(model)
    return trajectory_of(model), course_end(model, until)


def peak(model: Model, until: float | None, name: str) -> Distribution:
    calendar, end = _calendar(model, until)
    return calendar.highest(name, end)


def last(model: Model, until: float | None, name: str) -> Distribution:
    calendar, end = _calendar(model, until)
    return calendar.last(name, end)


def cases_among(model: Model, until: float | None, first: str) -> Distribution:
    return last(model, until, cases_in(populations(model).index(first)))


def most_infected(model: Model, until: float | None) -> Distribution:
    return peak(model, until, ILL)


def end_of_wave(model: Model) -> float:
    if (end := wave_end(model)) is None:
        raise NoAnswer("Theory finds no first wave that ends at a time of its own.")
    return end


def seen_peak(evidence: Evidence, name: str) -> Estimate:
    return mean_of(evidence.own(seen_courses).counts[name].max(axis=1))


def seen_last(evidence: Evidence, name: str) -> Estimate:
    return mean_of(evidence.own(seen_courses).counts[name][:, -1])


def seen_cases_among(evidence: Evidence, first: str) -> Estimate:
    model = cast(Compartmental, evidence.model)
    return seen_last(evidence, _tally(model, populations(model).index(first)))


def seen_most_infected(evidence: Evidence) -> Estimate:
    model = cast(Compartmental, evidence.model)
    ill = evidence.own(seen_courses).total(model, model.is_infected & model.is_host)
    return mean_of(ill.max(axis=1))


def seen_lasting(evidence: Evidence) -> Estimate:
    return share_of(evidence.own(seen_courses).lasting)


def seen_infectious(evidence: Evidence) -> tuple[Any, Floats]:
    """`[run, time]`: the hosts who are infectious in each major outbreak, and those times."""
    model = require_compartmental(evidence.model)
    if not (found := evidence.own(seen_courses)).major:
        raise NoAnswer("Too few of the runs were major outbreaks.")
    return found.total(model, infectious(model)), found.times
