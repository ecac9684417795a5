"""The runs behind a report or a check. How many there are follows from the model, not a clock."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np

from epifate.arrays import Floats
from epifate.caveats import Attempt, attempt
from epifate.deferred import xr
from epifate.errors import NoAnswer
from epifate.models.model import Model
from epifate.questions.horizon import size_seconds, wave_end
from epifate.questions.landmarks import landmarks
from epifate.simulation.ensemble import run_seconds, simulate
from epifate.simulation.final_sizes import final_sizes
from epifate.simulation.totals import in_total, simulate_totals
from epifate.theory.duration import duration
from epifate.theory.takeoff import p_major

T = TypeVar("T")

DEFAULT_SEED = 1
TIME_POINTS = 201
FEWEST_RUNS = 10
# The most counts over time that are held at once.
MOST_COUNTS = 2e7

# The variables and coordinates of some runs by name, as in a Dataset.
Runs = Mapping[Any, Any]


@dataclass(frozen=True)
class Budget:
    """The most draws of the size and runs over time, and the rough CPU seconds for each.

    `long_seconds` are for each set of runs that starts from an outbreak under way or settled,
    and `split_seconds` for the time to extinction.
    """

    sizes: int = 10_000
    size_seconds: float = 2.5
    timed: int = 1_000
    timed_seconds: float = 4.0
    fates: int | None = None
    long_seconds: float = 0.0
    split_seconds: float = 10.0

    @classmethod
    def for_runs(cls, runs: int | None) -> "Budget":
        if runs is None:
            return cls()
        return cls(runs, math.inf, min(runs, 10_000), 60.0, runs, split_seconds=min(runs / 200, 70))

    def slower(self, factor: float) -> "Budget":
        """The same runs, with more seconds for them if `factor` is above 1."""
        names = "size_seconds", "timed_seconds", "long_seconds"
        more: Any = {name: getattr(self, name) * max(factor, 1) for name in names}
        return replace(self, **more)


@dataclass(frozen=True)
class Evidence:
    """Draws of the final size, and runs over time. `left_out` says why either is missing."""

    model: Model
    seed: int
    workers: int | None
    size_draws: Any = None
    timed_runs: Any = None
    left_out: list[str] = field(default_factory=list)
    budget: Budget = field(default_factory=Budget)
    # When the runs were stopped, if they were.
    until: float | None = None
    _own: dict[object, Attempt[Any]] = field(default_factory=dict)

    def own(self, make: Callable[["Evidence"], T]) -> T:
        """The runs that some questions make for themselves, made once for all of them."""
        if make not in self._own:
            self._own[make] = attempt(make, self)
        return cast(T, self._own[make].required())

    @property
    def sizes(self) -> Any:
        if self.size_draws is None:
            why = " The runs would take too long." if self.left_out else ""
            raise NoAnswer(f"Not simulated.{why}")
        return self._of_the_wave(self.size_draws)

    @property
    def timed(self) -> Any:
        if self.timed_runs is None:
            raise NoAnswer("Not simulated over time: the runs would take too long.")
        return self._of_the_wave(self.timed_runs)

    def _of_the_wave(self, runs: Any) -> Any:
        """Runs that stopped when the first wave was over hold all of it. Some are `lasting`."""
        if self.until is None or self.until != wave_end(self.model):
            return runs
        cut = {"lasting": runs["censored"], "censored": runs["censored"] & False}
        return runs | cut if isinstance(runs, dict) else runs.assign(cut)


def gather(
    model: Model,
    budget: Budget | None = None,
    seed: int | None = None,
    workers: int | None = None,
    until: float | None = None,
) -> Evidence:
    """Simulate as much as `budget` allows. An `until` within the wave leaves only sizes."""
    budget, seed = budget or Budget(), DEFAULT_SEED if seed is None else seed
    chance, left_out, sizes, timed = likely_share_major(model), [], None, None
    size_cost, timed_cost = size_seconds(model, until) * chance, math.inf
    size_runs, timed_runs = affordable(budget.sizes, budget.size_seconds, size_cost), 0
    is_whole = (
        until is None or model.always_ends or model.stratum_labels or until == wave_end(model)
    )
    if is_whole and budget.timed_seconds:
        timed_cost = timed_seconds(model, until) * chance
        most = _most_timed(model, budget, chance)
        timed_runs = affordable(most, budget.timed_seconds, timed_cost)
    if timed_runs:
        times, shares = (
            output_times(model, timed_runs, seed, workers, until),
            landmarks(model).shares,
        )
        timed = simulate_totals(model, timed_runs, seed, times, until or math.inf, workers, shares)
    elif is_whole:
        left_out.append(
            _too_long("Runs over time are", timed_cost, "`epifate simulate` makes them")
        )
    if timed_runs and size_cost == timed_cost and size_runs <= timed_runs and not model.generation:
        # A size takes a whole run here, and there is no time for more of those.
        sizes = timed
    elif size_runs:
        sizes = final_sizes(model, size_runs, seed, workers, until)
    else:
        left_out.append(_too_long("Simulated final sizes are", size_cost, "`--runs` asks for them"))
    return Evidence(model, seed, workers, sizes, timed, left_out, budget, until)


def timed_seconds(model: Model, until: float | None) -> float:
    return run_seconds(model, until) if model.always_ends else size_seconds(model, until)


def _most_timed(model: Model, budget: Budget, chance: float) -> int:
    """Enough runs to hold the wanted number of major outbreaks, if they fit in memory."""
    room = MOST_COUNTS / TIME_POINTS / (len(model.outline.variables) + len(model.group_sizes))
    room = min(room, MOST_COUNTS / 4 / max(model.places, 1))
    return max(round(min(budget.timed / max(chance, 0.1), budget.sizes, room)), 1)


def stored(model: Model, runs: "xr.Dataset", workers: int | None = None) -> Evidence:
    """The evidence in runs that were made before."""
    # Picking runs from a file is slow, and older releases of xarray fail on picking none.
    for variable in runs.variables.values():
        if variable.dims == ("run",):
            variable.load()
    if model.stratum_labels:
        arrays: Any = {name: (each.dims, each.to_numpy()) for name, each in runs.data_vars.items()}
        runs = xr.Dataset(in_total(model, arrays), runs.coords, runs.attrs)
    until = float(runs.attrs.get("until", math.inf))
    seed, end = int(runs.attrs["seed"]), until if 0 < until < math.inf else None
    return Evidence(model, seed, workers, runs, runs, until=end)


def likely_share_major(model: Model) -> float:
    """The share of runs that cost as much as a major outbreak, on the safe side."""
    chance = attempt(p_major, model)
    if not chance.value or chance.caveats:
        return 1.0
    return min(1.0, chance.value + 0.001)


def affordable(most: int, seconds: float, each: float) -> int:
    """A round number of runs that fit into `seconds`, or 0 if that is too few to be of use."""
    if each == math.inf:
        return 0
    if most * each <= seconds:
        return most
    count = seconds / each
    scale = 10 ** math.floor(math.log10(max(count, 1)))
    return int(count // scale * scale) if count >= min(FEWEST_RUNS, most) else 0


def _too_long(what: str, each: float, remedy: str) -> str:
    if each == math.inf:
        return f"{what} left out: one major outbreak is past the simulator's limits."
    seconds = float(f"{each:.1g}")
    return f"{what} left out: each would take about {seconds:,g} seconds. {remedy} all the same."


def output_times(
    model: Model, runs: int, seed: int, workers: int | None, until: float | None = None
) -> Floats:
    """Equal steps to a time by which nearly every run, and every observation, is over."""
    if until is not None and (model.imports_until == math.inf or until == wave_end(model)):
        return np.linspace(0, until, TIME_POINTS)
    if until and model.stratum_labels:
        # A place may lose its infection for only a short while.
        return np.linspace(0, until, int(np.clip(MOST_COUNTS / len(model.variables), 21, 1001)))
    law = attempt(duration, model)
    if law.value is not None and not law.caveats:
        end = float(law.value.ppf(0.9))
    else:
        pilot = simulate(model, max(runs // 5, min(runs, 5)), seed, None, until, workers)
        ends = pilot.duration[pilot.major] if pilot.major.any() else pilot.duration
        end = float(np.quantile(ends, 0.95 if pilot.major.any() else 0.99))
    end = max(end, *((model.observed and model.observed.time) or (0.0,))) or 1.0
    if until is not None and until < 2 * end:
        return np.linspace(0, until, TIME_POINTS) if until else np.zeros(1)
    if (step := model.generation) and end / step < TIME_POINTS:
        return np.asarray(step * np.arange(math.ceil(end / step) + 2), float)
    return np.linspace(0, end, int(np.clip(MOST_COUNTS / len(model.variables), 21, TIME_POINTS)))
