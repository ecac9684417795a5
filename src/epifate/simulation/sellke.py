"""Sellke's construction: the same people, with the same luck, under several scenarios.

Each person has a unit exponential threshold, and is infected once the pressure on their group,
`Σ Λ mean / N` over the cases, passes it. Thresholds are drawn in rising order, and everything
else about a person comes from a stream keyed by their rank. So each scenario walks over the same
people, and nothing is stored.
"""

import math
from collections.abc import Sequence
from contextlib import closing
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from epifate import progress
from epifate.arrays import Floats, Ints
from epifate.deferred import pd
from epifate.errors import InputError, NoAnswer, quoted
from epifate.jit import inlined, kernel
from epifate.laws.spec import at, listed, whole
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model, require_model
from epifate.simulation.engines.choice import engines_of
from epifate.simulation.engines.effort import likely_cases, require_affordable
from epifate.simulation.engines.engine import new_stop_flag, stopped
from epifate.simulation.engines.people import INTRODUCED, People, place_introductions
from epifate.simulation.random.courses import Courses, draw_case
from epifate.simulation.random.samplers import exponential
from epifate.simulation.random.streams import Stream, new_stream, start_stream, uniform
from epifate.simulation.running.executors import results_of, thread_count
from epifate.simulation.running.experiment import MOST_RUNS, checked_seed, require_within_limits

MOST_DRAWN = 100_000

# A group has two walks over its people: one infects the unvaccinated, and one the vaccinated.
_PLAIN, _SHIELDED = range(2)
# A person's lane is their rank and their group. Rank 0 is the lane of the group's thresholds.
_GROUP_BITS = 20


class _Plan(NamedTuple):
    people: People
    courses: Courses
    pressures: Floats  # [i, j]: on one person of `j`, from a mean case of `i`
    isolation: float


class _Walks(NamedTuple):
    """Scratch space. All but the last three are by `[group, walk]`."""

    streams: NDArray[np.uint64]
    thresholds: Floats  # of the next person
    ranks: Ints  # how many people are behind
    doses: Ints  # among the people ahead
    pressure: Floats
    state: Ints
    own: Stream

    @classmethod
    def empty(cls, people: People) -> "_Walks":
        shape = people.sizes.size, 2
        return cls(
            streams=np.zeros((*shape, 4), np.uint64),
            thresholds=np.zeros(shape),
            ranks=np.zeros(shape, np.int64),
            doses=np.zeros(shape, np.int64),
            pressure=np.zeros(shape[0]),
            state=people.new_state(),
            own=new_stream(),
        )


def paired_final_sizes(
    models: Sequence[Model], runs: int = 1000, seed: int | None = None, workers: int | None = None
) -> Ints:
    """Final sizes `[model, run]`, each row exact in law, on thresholds that the models share.

    In no run does less transmission, more isolation or more vaccination give a larger outbreak,
    so a difference of rows is the cases averted. The models need the same groups and
    introductions, untimed control, and neither a network nor a given offspring law.
    """
    plans = _plans(models)
    runs, seed = at("runs", whole, runs, 1, MOST_RUNS), checked_seed(seed)
    seconds, threads = _seconds(models), thread_count(workers)
    require_affordable(seconds, 0, "Lower its size. `sample_final_size` draws each model alone")
    require_within_limits(runs * seconds, 8 * runs * len(plans))
    sizes = np.zeros((len(plans), runs), np.int64)

    def fill(_: None, some: range, stop: Ints) -> int:
        for plan, row in zip(plans, sizes[:, some.start : some.stop], strict=True):
            _fill(row, seed, some.start, stop, plan, _Walks.empty(plan.people))
        return len(some)

    fill(None, range(0), new_stop_flag())
    step = max(1, int(min(0.05 / seconds, runs / threads)))
    tasks = (range(first, min(first + step, runs)) for first in range(0, runs, step))
    with (
        progress.task("Simulating in pairs", runs) as advance,
        closing(results_of(fill, None, tasks, threads)) as finished,
    ):
        for count in finished:
            advance(count)
    return sizes


def paired_seconds(models: Sequence[Model]) -> float:
    """Rough CPU seconds for one run of all the models: `inf` if they cannot be paired."""
    try:
        _plans(models)
    except (InputError, NoAnswer):
        return math.inf
    return _seconds(models)


def sellke_thresholds(model: Model, seed: int | None = None) -> "pd.DataFrame":
    """Run 0 of `paired_final_sizes`, a row for each person who is not an introduction.

    `threshold` rises, and `pressure` is that of the introductions and of all the rows above.
    People are `infected` up to the first whose threshold is beyond it.
    """
    (plan,) = _plans([model])
    people = plan.people
    if people.sizes.size > 1 or people.recipients.any():
        raise NoAnswer(
            "With groups or vaccination there are several pressures, and no one staircase to "
            "draw. `paired_final_sizes` runs such a model."
        )
    size = at("population", at, "size", whole, int(people.not_immune[0]), 1, MOST_DRAWN)
    steps = np.zeros((size - int(people.placed[0]), 2))
    _staircase(steps, checked_seed(seed), plan, _Walks.empty(people))
    table = pd.DataFrame(steps, columns=["threshold", "pressure"]).rename_axis("rank")
    table["infected"] = np.logical_and.accumulate(steps[:, 0] < steps[:, 1])
    return table


def _with_means(model: Model) -> tuple[Epidemic, Floats]:
    epidemic, means_of = cast(Epidemic, model.limit), engines_of(model).contact_means
    if means_of is None:
        lack = (
            "has households"
            if getattr(epidemic, "households", None)
            else f"is a {model.structure} one"
        )
    elif model.is_timed:
        lack = "has timed interventions, under which the order of infections matters"
    elif model.imports_until:
        lack = "has importation"
    elif epidemic.disease.offspring:
        lack = "has a given offspring law, and so no infectivity to add up"
    else:
        return epidemic, means_of(model)
    raise NoAnswer(
        f"Sellke's thresholds do not cover this model, which {lack}. `sample_final_size` draws "
        "each model alone."
    )


def _plans(models: Sequence[Model]) -> list[_Plan]:
    if isinstance(models, Model):
        raise InputError("found one model, wanted a list of them", "models")
    plans, layouts = [], []
    for index, model in enumerate(at("models", listed, models, require_model)):
        epidemic, means = _with_means(model)
        people, schedule = People.of(epidemic), epidemic.schedule
        groups = dict(zip(epidemic.population.labels, people.sizes.tolist(), strict=True))
        placed = people.placed.tolist(), people.unplaced
        layouts.append((list(groups.items()), people.not_immune.tolist(), placed))
        if layouts[-1] != layouts[0]:
            raise InputError(
                f"found the people {quoted(groups)} with the introductions "
                f"{quoted(epidemic.introductions)}, wanted those of the first model, in its order "
                "and with as many immune",
                ("models", index),
            )
        courses = Courses.of(epidemic.mixing.courses)
        pressures = means * schedule.transmission[0] / np.maximum(people.sizes, 1)
        plans.append(_Plan(people, courses, pressures, float(schedule.isolation[0])))
    return plans


def _seconds(models: Sequence[Model]) -> float:
    total = 0.0
    for model, _ in map(_with_means, models):
        unvaccinated = max(1 - float(model.vaccine.coverage.max()), 0.2)
        groups = len(model.population.labels)
        total += 2e-7 * groups + 5e-8 * likely_cases(model) / unvaccinated
    return total


@kernel
def _fill(sizes: Ints, seed: int, first: int, stop: Ints, plan: _Plan, walks: _Walks) -> None:
    people = plan.people
    for row in range(sizes.size):
        run = first + row
        infected, before = _start(seed, run, plan, walks), 0
        while infected > before and not stopped(stop):
            before = infected
            for group in range(people.sizes.size):
                output = 0.0
                shieldable = people.recipients[group] > 0 and people.immunity[group] < 1
                for walk in range(1 + shieldable):
                    reach = walks.pressure[group] * (people.leak[group] if walk else 1.0)
                    while walks.thresholds[group, walk] < reach and not stopped(stop):
                        caught, infectivity = _step(seed, run, plan, walks, group, walk)
                        infected += caught
                        output += infectivity
                _press(plan, walks, group, output)
        sizes[row] = infected


@kernel
def _staircase(steps: Floats, seed: int, plan: _Plan, walks: _Walks) -> None:
    _start(seed, 0, plan, walks)
    for rank in range(len(steps)):
        steps[rank, 0], steps[rank, 1] = walks.thresholds[0, _PLAIN], walks.pressure[0]
        _press(plan, walks, 0, _step(seed, 0, plan, walks, 0, _PLAIN)[1])


@kernel
def _start(seed: int, run: int, plan: _Plan, walks: _Walks) -> int:
    """Place the introductions, apply their pressure, and return their number."""
    people = plan.people
    start_stream(walks.own, seed, run, -1)
    place_introductions(walks.own, people, walks.state)
    for group in range(people.sizes.size):
        walks.pressure[group] = 0.0
    total = 0
    for group in range(people.sizes.size):
        introduced, output = walks.state[INTRODUCED, group], 0.0
        for rank in range(introduced):
            start_stream(walks.own, seed, run, (rank + 1) << _GROUP_BITS | group)
            output += _infectivity(plan, walks.own, group)
        _press(plan, walks, group, output)
        total += introduced
        for walk in range(2):
            start_stream(walks.streams[group, walk], seed, run, group)
            walks.ranks[group, walk] = introduced
            walks.doses[group, walk] = min(
                people.recipients[group], people.not_immune[group] - introduced
            )
            walks.thresholds[group, walk] = 0.0
            _next_threshold(people, walks, group, walk)
    return total


@inlined
def _step(
    seed: int, run: int, plan: _Plan, walks: _Walks, group: int, walk: int
) -> tuple[bool, float]:
    """Pass the next person. Return whether this walk infects them, and their infectivity."""
    people, own, rank = plan.people, walks.own, walks.ranks[group, walk]
    start_stream(own, seed, run, (rank + 1) << _GROUP_BITS | group)
    # With these draws shared, whoever is vaccinated at one coverage is so at every higher one.
    vaccinated = uniform(own) * (people.not_immune[group] - rank) < walks.doses[group, walk]
    immune = uniform(own) < people.immunity[group]
    walks.doses[group, walk] -= vaccinated
    walks.ranks[group, walk] = rank + 1
    _next_threshold(people, walks, group, walk)
    if vaccinated != (walk == _SHIELDED) or (vaccinated and immune):
        return False, 0.0
    return True, _infectivity(plan, own, group)


@inlined
def _next_threshold(people: People, walks: _Walks, group: int, walk: int) -> None:
    """The least of `n` unit exponentials is one over `n`, and the others start afresh there."""
    ahead = people.not_immune[group] - walks.ranks[group, walk]
    gap = exponential(walks.streams[group, walk]) / ahead if ahead else math.inf
    walks.thresholds[group, walk] += gap


@kernel
def _infectivity(plan: _Plan, own: Stream, group: int) -> float:
    return 0.0 if uniform(own) < plan.isolation else draw_case(own, plan.courses, group)[0]


@inlined
def _press(plan: _Plan, walks: _Walks, group: int, output: float) -> None:
    for target in range(walks.pressure.size):
        walks.pressure[target] += output * plan.pressures[group, target]
