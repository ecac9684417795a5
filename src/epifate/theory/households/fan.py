"""The paths of an outbreak among households, for the values that `W` can take.

Unlike the fan of `theory/controlled`, it has no noise about its paths.
"""

import math
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy import special
from scipy.interpolate import Akima1DInterpolator
from scipy.signal import savgol_filter

from epifate.arrays import Bools, Floats
from epifate.caveats import attempt
from epifate.errors import NoAnswer
from epifate.models.course import Generations
from epifate.models.epidemic import Epidemic
from epifate.models.major import imported
from epifate.models.outcomes import NO_PARENT
from epifate.models.structures.households import Households
from epifate.theory.branching.courses import transform
from epifate.theory.branching.infectors import Shapes
from epifate.theory.branching.solutions import drivers, growth, takeoff
from epifate.theory.controlled import readouts
from epifate.theory.controlled.fan import Quantity, at_times
from epifate.theory.controlled.grid import Timeline
from epifate.theory.controlled.paths import RATE, RECENT, Paths
from epifate.theory.controlled.prelude import Prelude
from epifate.theory.controlled.switches import FIRST_START, NOTED, SHORTEST, STARTS, Switches
from epifate.theory.dynamics.inversion import shift_law
from epifate.theory.dynamics.lags import Lags
from epifate.theory.households.branching import HouseholdBranching
from epifate.theory.households.curve import infector_of
from epifate.theory.households.dynamics import HouseholdDynamics
from epifate.theory.households.paths import BY_SIZE, OUT_OF_ROOM, WORK, Setup, State, follow
from epifate.theory.households.residents import residents_of

_SCORES = special.ndtri((np.arange(1000) + 0.5) / 1000)
_PATHS, _DENSITY = 8, 10
# The households that stand for those of one step, and the steps of one member in all the paths.
_FEWEST, _MOST, _WORK = 64, 512, 1.2e8
_MOST_STEPS, _MOST_LAGS, _MEMBERS = 6000, 1500, 6_000_000
# With fewer cases than this, chance is more than a delay.
_FEW, _FEWEST_PEOPLE = 100, 5000
_DEEPEST_FALL = 3000


def _cannot(cause: str) -> NoAnswer:
    return NoAnswer(f"Among households, theory has no path here, as {cause}. `simulate` runs it.")


class HouseholdFan:
    """Its *points* are equally likely outbreaks, given `W > 0`. `start` has time 0's control."""

    def __init__(self, model: Epidemic, start: HouseholdBranching) -> None:
        self.model, self._start = model, start
        self._households = households = cast(Households, model.households)
        course = households.course
        if isinstance(course, Generations) and not course.delays[0].variance:
            raise _cannot("the generation time is a constant")
        if model.imports_until == math.inf:
            raise _cannot("imports never stop")
        if model.not_immune.sum() < _FEWEST_PEOPLE:
            raise _cannot("there are too few people for a limit")
        self._generation = -math.log(np.max(transform(course, 1e-7))) / 1e-7
        number = households.community * float(model.highest_factors.max())
        self.step = self._generation / _DENSITY / math.sqrt(max(number / 2, 1))
        self._first = model.introduced + imported(model, model.imports_from + 3 * self._generation)
        self.logs, survival = self._delay()
        self.prelude = Prelude(0, np.zeros(0), survival=survival)
        self.has_delay = bool(np.ptp(self.logs) > 0.05)
        self._residents, self._setup = residents_of(model), self._setup_of(model)
        count = min(_PATHS, 2 + math.ceil(2 * np.ptp(self.logs))) if self.has_delay else 1
        # A rough path shows soon whether there is an answer, and what the others can afford.
        self._nodes = np.median(self.logs, keepdims=True)
        self.clean, work, members = self._solved(_FEWEST // 2, _WORK / count)
        self._require_enough_cases()
        times = min(_WORK / count / work, 0.6 * _MEMBERS / members, _MOST / _FEWEST * 2)
        batch = _FEWEST // 2 * 2 ** max(round(math.log2(times) - 0.3), 1)
        self._nodes = np.linspace(self.logs[0], self.logs[-1], count) * self.has_delay
        self.clean = self._solved(batch, 6 * _WORK / count)[0]
        self._require_enough_cases()

    def _delay(self) -> tuple[Floats, float]:
        """`log(W / E W)` at each point, and the chance that `W > 0`."""
        if drivers(self._start):
            self.step = min(self.step, 0.15 / growth(self._start))
            delay = HouseholdDynamics(self._start)
            if (shift := attempt(shift_law, delay).value) is not None:
                mean = float(delay.introductions.expected @ delay.mean_factors())
                return -shift.ppf(special.ndtr(-_SCORES)) - math.log(mean), takeoff(self._start)
        if self._first < 3 * _FEW:
            raise _cannot("its few first cases do not grow steadily")
        return np.zeros(_SCORES.size), 1.0

    def _setup_of(self, model: Epidemic) -> Setup:
        rule = model.quarantine
        unvaccinated = float(model.not_immune.sum() * (1 - model.vaccine.at_the_start.coverage[0]))
        if model.introduced > unvaccinated / 2:
            raise _cannot("hardly anyone is left unvaccinated for the introductions to be")
        if model.imports_until / self.step > _MOST_STEPS:
            raise _cannot("imports go on for too many generations")
        quarantine = [rule.lasts, rule.transmission, rule.start, rule.end] if rule else [0, 1, 0, 0]
        return Setup(
            step=self.step,
            people=float(model.people),
            not_immune=float(model.not_immune.sum() / model.people),
            introduced=model.introduced / max(unvaccinated, 1.0),
            community=self._households.community,
            rate=min(self._households.rate, 1e100),
            imports=float(model.import_rates.sum() / model.people),
            quarantine=np.array(quarantine, float),
            fading=math.exp(-self.step / self._generation),
            last_dose=float(model.vaccine.end),
            earliest_end=int(model.imports_until / self.step) + 3 * _DENSITY,
            batch=0,
            most_work=0.0,
            laws=self._laws(),
            changes=model.event_changes,
        )

    def _solved(self, batch: int, most_work: float) -> tuple[Paths, float, float]:
        """A path at each node, and the work and the members that the last one took."""
        model, count, steps = self.model, self._nodes.size, _MOST_STEPS
        variables, sizes = len(model.variables), self._households.sizes.size
        setup = self._setup._replace(batch=batch, most_work=most_work)
        tables = self._residents, setup, self._timeline(steps), model.triggers
        rows, ends = np.zeros((count, variables - RATE, steps + 1)), np.zeros(count)
        tallies, noted = (
            np.zeros((count, BY_SIZE + sizes)),
            np.zeros((count, len(model.triggered), NOTED)),
        )
        state, board = State.of(_MEMBERS, steps, variables, sizes), Switches.of(model.triggers)
        for path, log in enumerate(self._nodes):
            state.counts[:] = state.owed[:] = 0.0
            state.counts[0, 1] = model.not_immune.sum()
            found = rows[path], tallies[path], noted[path]
            ends[path] = end = follow(*tables, board, state, math.exp(log), *found)
            if end == OUT_OF_ROOM:
                raise _cannot("the outbreak is too long, or its households too large, to follow")
            rows[path, :variables, end:] = rows[path, :variables, end, None]
        rows[:, :variables, 0], width = model.first_counts, min(int(ends.max()) + 2, steps + 1)
        rows[:, RATE, 1] = rows[:, RATE, 0] = rows[:, RATE, 2]
        for rates, triggers in zip(rows[:, RATE, :width], noted, strict=True):
            self._smooth(rates, [*model.schedule.starts[1:], *triggers[:, FIRST_START]])
        unused: Any = None
        paths = Paths(
            self.step * np.arange(width, dtype=float),
            rows[..., :width],
            tallies,
            noted,
            ends,
            *[unused] * 3,
        )
        members = 2 * batch * np.count_nonzero(rows[-1, RECENT]) * self._residents.counts.mean()
        return paths, float(state.now[WORK]) + 1, float(members) + 1

    def _smooth(self, rates: Floats, changes: list[float]) -> None:
        """The sample's noise would move a flat peak. A peak at a change of control stays sharp."""
        above = int((rates > 0.8 * rates.max()).sum())
        steps = np.ceil(np.minimum(np.sort(changes) / self.step, rates.size)).astype(int) + 1
        for piece in np.split(rates, steps):
            if (window := min(2 * (above // 2) + 1, piece.size - 1 + piece.size % 2)) > 5:
                piece[:] = savgol_filter(piece, window, 3).clip(0)

    def _timeline(self, steps: int) -> Timeline:
        model, schedule, edges = (
            self.model,
            self.model.schedule,
            self.step * np.arange(steps + 1, dtype=float),
        )
        span = model.imports_from, max(model.imports_until, model.imports_from)
        free = 1 - schedule.in_steps(schedule.isolation, edges)
        return Timeline(
            schedule.in_steps(schedule.factors, edges), free, np.diff(edges.clip(*span))
        )

    def _laws(self) -> Floats:
        """`[event, lag]`, in the order of `event_changes`."""
        lags, infector = (
            Lags(self.step, _MOST_LAGS, order=2, lumped=True),
            infector_of(self._start.homes),
        )
        shapes = Shapes.of(infector.course, lambda law: law.quadrature_cut_at(lags.cuts))
        chances, laws = shapes.chances / shapes.chances.sum(), [np.ones(1)]
        for ages in (shapes.onsets, shapes.ends):
            laws.append(np.convolve(lags.of_law(infector.latent), lags.weights((ages, chances))))
        for each in self.model.outcome_tree:
            before = laws[0 if each.parent == NO_PARENT else 3 + 2 * each.parent]
            laws.append(each.chances.item() * np.convolve(before, lags.of_law(each.delay)))
            laws.append(np.convolve(laws[-1], lags.of_law(each.stay) if each.stay else np.ones(1)))
        lengths = [int((np.cumsum(law[::-1]) > 1e-7 * law.sum()).sum()) for law in laws]
        table = np.zeros((len(laws), min(max(lengths), _MOST_LAGS) + 1))
        for row, law in zip(table, laws, strict=True):
            row[: law.size] = law[: row.size]
            row[-1] += law[row.size :].sum()
        return table

    def _require_enough_cases(self) -> None:
        """`W` must have settled before control changes, and chance must not count again later."""
        model, rule, noted = self.model, self.model.quarantine, self.clean.noted
        changes = [*model.schedule.starts[1:], *((rule.start, rule.end) if rule else ())]
        first = min((time for time in changes if time > 0), default=math.inf)
        if model.vaccine.is_campaign:
            # The first doses change little, so a campaign counts from a fifth of the way through.
            first = min(first, max(model.vaccine.start, 0) * 0.8 + model.vaccine.end * 0.2)

        def cases_by_then(paths: Paths) -> Floats:
            starts = np.where(noted[..., FIRST_START] > 0, noted[..., FIRST_START], math.inf)
            times = starts.min(axis=1, initial=first)
            return np.array(
                [
                    np.interp(t, paths.times, row[0])
                    for t, row in zip(times, paths.rows, strict=True)
                ]
            )

        if self._first < _FEW and np.median(self.sample(cases_by_then)) < max(
            _FEW, 5 * self._first
        ):
            raise _cannot("the control changes while cases are few")
        if (self.sample(readouts.trough) < _FEW / 4).mean() > 0.05:
            raise _cannot("few cases are left between two waves, and chance then counts again")
        if self.deepest_fall > _DEEPEST_FALL:
            raise _cannot("cases fall too far between two waves for its sample of households")
        if ((noted[..., SHORTEST] < 2 * self.step) & (noted[..., STARTS] > 2)).any():
            raise _cannot("a trigger flips faster than its steps of time can follow")

    @property
    def deepest_fall(self) -> float:
        """The factor by which cases fall before a later wave, which few long periods carry."""

        def fall(paths: Paths) -> Floats:
            return np.asarray(paths.rows[:, RECENT].max(axis=1) / readouts.trough(paths).clip(1e-9))

        return float(np.quantile(self.sample(fall), 0.9))

    @cached_property
    def every_point(self) -> Bools:
        return np.ones(_SCORES.size, bool)

    def _between(self, values: Floats) -> Floats:
        """`[point, ...]`, from `[path, ...]`."""
        if self._nodes.size == 1:
            return np.asarray(np.repeat(values, _SCORES.size, axis=0))
        curve = Akima1DInterpolator(self._nodes, np.log1p(values.clip(0)), method="makima")
        return np.asarray(np.expm1(curve(self.logs)).clip(0))

    def sample(self, quantity: Quantity, is_smooth: bool = True) -> Floats:
        """Its value at each point. It is `inf` where the nearest path has none."""
        values = quantity(self.clean)
        if not (has := np.isfinite(values)).any():
            return np.full(_SCORES.size, math.inf)
        found = self._between(np.interp(self._nodes, self._nodes[has], values[has]))
        return np.where(np.interp(self.logs, self._nodes, 1.0 * has) > 0.5, found, math.inf)

    def tallies(self, among: Bools) -> Floats:
        """The mean cases of each column of `paths.py`."""
        return np.asarray(self._between(self.clean.by_pool * self.model.people)[among].mean(axis=0))

    def counts(self, row: int, times: Floats) -> Floats:
        """`[point, time]`."""
        return self._between(at_times(self.clean, row, times))
