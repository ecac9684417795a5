"""The paths of an outbreak for the quantiles of `W`, and the noise about them.

The limit is solved on a fine grid. On a coarse one it is solved again, with and without noise, and
each noisy path's departure from its own clean one is laid over the fine paths near it. Noise that
only adds to `W` is no departure: the clean path is then that of the larger `W`.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from epifate.arrays import Bools, Floats, Ints
from epifate.errors import NoAnswer
from epifate.laws.spec import remembered
from epifate.laws.strata import even_levels
from epifate.models.epidemic import Epidemic
from epifate.theory.controlled.grid import TOO_MUCH, Grid, generation_time, last_change
from epifate.theory.controlled.paths import RECENT, SHIFT, Paths, solve, step_work
from epifate.theory.controlled.prelude import FEW, MOST_STEPS, Prelude, coarse_grid, prelude_of
from epifate.theory.controlled.switches import FIRST_START, SHORTEST, WITHOUT_END

# A number for each path, which is `inf` where it has none.
Quantity = Callable[[Paths], Floats]

SCORES = np.linspace(-3.6, 3.6, 65)
_PATHS, _FEWEST_PATHS, _WORK = 512, 128, 2e9
_PARTNERS, _PARTNERS_OF_A_BAND = 32, 8
# How far, in normal scores of `W`, a departure is carried from its own path.
_CARRIED = 0.3
_SETTLING_GROWTH = 10
# The lesser refinement is for a model on which the other is too much work.
_FINER, _LEAST_FINER = 3, 1.5


@remembered
def delay_of(model: Epidemic) -> Prelude:
    """The prelude, unless a trigger acts while cases are few, and so before `W` has settled."""
    prelude, grid = prelude_of(model), coarse_grid(model)
    if prelude.logs is None or not model.triggered:
        return prelude
    usual = solve(grid, prelude.scales_at(np.zeros(1)), 2 * prelude.handover + 2, prelude.handover)
    first = usual.noted[0, :, FIRST_START].min()
    # The share of the variance of `W` that is still to come falls as the cases multiply.
    settled = max(FEW, _SETTLING_GROWTH * model.introduced)
    is_few = (
        first < math.inf and usual.rows[0, RECENT, usual.times <= first + grid.step].max() < settled
    )
    return Prelude(0, prelude.values[:, :0].copy()) if is_few else prelude


@remembered
def natural_end(model: Epidemic) -> float | None:
    """When the slowest outbreak is over.

    Where imports never stop, when its wave is, if it has one.
    """
    grid, prelude, generation = coarse_grid(model), delay_of(model), generation_time(model)
    is_endless = model.imports_until == math.inf
    scores = np.array([-2.7, 0, 2.7]) if is_endless else SCORES[::8]
    scales = np.unique(prelude.scales_at(scores))
    last = max(last_change(model), model.imports_from if is_endless else model.imports_until)
    steps = prelude.handover + math.ceil((last + 80 * generation) / grid.step) + grid.memory
    while steps <= MOST_STEPS:
        found = solve(grid, scales, steps, prelude.handover)
        if found.ends.min() >= 0:
            return float(found.ends.max() + 1) * grid.step
        if is_endless:
            recent, left = found.rows[:, RECENT], found.rows[:, 1] / model.people
            imported = model.import_rates.sum() * generation * left
            in_wave = (recent > 20 * imported) | (recent > recent.max(axis=1, keepdims=True) / 4)
            if (end := found.times[in_wave.any(axis=0)].max(initial=0)) < 0.7 * found.times[-1]:
                return float(f"{end + 5 * generation:.2g}")
        steps = 2 * steps if steps == MOST_STEPS else min(2 * steps, MOST_STEPS)
    if is_endless:
        return None
    raise NoAnswer(TOO_MUCH)


class Fan:
    """Its *points* are equally likely outbreaks, given `W > 0`, followed up to the time `until`."""

    def __init__(self, model: Epidemic, until: float) -> None:
        self.model, self.until, self.prelude = model, until, delay_of(model)
        self.grid, prelude = coarse_grid(model), self.prelude
        self.has_delay = prelude.logs is not None
        self.scores = SCORES if self.has_delay else np.array([-1.0, 1.0])
        self.scales = prelude.scales_at(self.scores)
        steps = math.ceil(until / self.grid.step) + 2
        if steps > MOST_STEPS:
            raise NoAnswer(TOO_MUCH)
        self.coarse = solve(self.grid, self.scales, steps, prelude.handover)
        try:
            self._ratio, self.fine = self._refined(steps, _FINER)
        except NoAnswer:
            self._ratio, self.fine = self._refined(steps, _LEAST_FINER)
        most = _PATHS * (1 if self.has_delay else 4)
        count = int(np.clip(_WORK / (steps * step_work(self.grid)), _FEWEST_PATHS, most))
        self._own_scores = special.ndtri((np.arange(count) + 0.5) / count)
        self._own_scales = prelude.scales_at(self._own_scores)
        # Noise can hold an outbreak back for longer than any delay of its start.
        longer = steps if model.imports_until == math.inf else min(steps * 3 // 2, MOST_STEPS)
        self.noisy = solve(self.grid, self._own_scales, longer, prelude.handover, prelude.values)
        if (self.noisy.noted[..., SHORTEST] == WITHOUT_END).any(axis=1).mean() > 0.01:
            raise NoAnswer(
                "A trigger flips without end, as its `end` holds while its `start` does. Give it a "
                "`delay`, or other levels."
            )
        self.paths, self.point_scores = self._points(_PARTNERS)

    def _refined(self, steps: int, finer: float) -> tuple[float, Paths]:
        """The clean paths on a finer grid, and how many of its steps make one of the coarse."""
        fine = Grid(self.model, density=round(8 * finer), order=6)
        ratio = self.grid.step / fine.step
        handover = round(self.prelude.handover * ratio)
        return ratio, solve(fine, self.scales, math.ceil(steps * ratio), handover)

    def _points(self, partners: int) -> tuple[Ints, Floats]:
        """For each point, the noisy path whose departure it takes, and its own score of `W`."""
        count = self._own_scores.size * (partners if self.has_delay else 1)
        paths = np.arange(count) * self._own_scores.size // count
        moved = math.sqrt(1 - _CARRIED**2) * self._own_scores[paths]
        moved += _CARRIED * special.ndtri(even_levels(count, 2)[:, 1])
        return paths, special.ndtri((moved.argsort().argsort() + 0.5) / count)

    @property
    def every_point(self) -> Bools:
        return np.ones(self.paths.size, bool)

    def _place(self, scores: Floats) -> Floats:
        """Scores as places among the clean paths."""
        return np.asarray(np.interp(scores, self.scores, np.arange(self.scores.size)))

    def _own_place(self, shifts: Floats) -> Floats:
        """That of each noisy path, once the noise has added so much to its `W`."""
        if not self.has_delay:
            return 0 * shifts
        logs = np.log((self._own_scales + shifts.T).T.clip(1e-300))
        return np.asarray(np.interp(logs, np.log(self.scales), np.arange(self.scores.size)))

    @cached_property
    def is_few(self) -> bool:
        """Whether the noise is no small departure from the limit, from the start on."""
        recent = self.coarse.rows[
            0,
            RECENT,
            self.coarse.times
            <= self.model.imports_from + generation_time(self.model) + self.grid.step,
        ]
        return not self.has_delay and recent.max() < FEW

    def sample(self, quantity: Quantity, is_smooth: bool = True) -> Floats:
        """Its value at each point. Across a jump in `W`, a noisy path stands as it is."""
        noisy = quantity(self.noisy)
        if self.is_few or not is_smooth:
            return noisy[self.paths]
        fine, coarse = (
            np.log1p(quantity(each).clip(0, 1e100)) for each in (self.fine, self.coarse)
        )
        own, place = self._own_place(self.noisy.rows[:, SHIFT, -1]), self._place(self.point_scores)
        nodes = np.arange(fine.size)
        departures = (np.log1p(noisy.clip(0, 1e100)) - np.interp(own, nodes, coarse))[self.paths]
        jumps = _jumps(fine) | _jumps(coarse)
        before = np.r_[0, jumps.cumsum()]
        low, high = np.minimum(own[self.paths], place), np.maximum(own[self.paths], place)
        stands = before[np.ceil(high).astype(int)] > before[low.astype(int)]
        stands |= (np.abs(departures) > 0.15) | ~np.isfinite(noisy[self.paths])
        stands |= np.interp(place, nodes, np.abs(fine - coarse)) > 0.1
        best = self._extrapolated(fine, coarse)
        moved = np.expm1(np.minimum(np.interp(place, nodes, best) + departures, 700)).clip(0)
        return np.where(stands, noisy[self.paths], moved)

    def _extrapolated(self, fine: Floats, coarse: Floats) -> Floats:
        """The error goes as the square of the step, where the two are close."""
        gaps = np.where(np.abs(fine - coarse) < 0.1, fine - coarse, 0)
        return np.asarray(fine + gaps / max(self._ratio**2 - 1, 3))

    def mean(self, quantity: Quantity, among: Bools) -> float:
        return float(self.sample(quantity)[among].mean())

    def quantiles(
        self, row: int, times: Floats, levels: Floats, least: float, is_kept: Bools
    ) -> Floats:
        """`[level, time]` of a row, among the noisy paths that are kept and the scores from
        `least`.
        """
        noisy = at_times(self.noisy, row, times)
        paths, scores = self._points(_PARTNERS_OF_A_BAND)
        kept = is_kept[paths] & (scores >= least)
        if self.is_few:
            return np.asarray(np.quantile(noisy[paths[kept]], levels, axis=0))
        fine, coarse = (np.log1p(at_times(each, row, times)) for each in (self.fine, self.coarse))
        own = self._own_place(at_times(self.noisy, SHIFT, times))
        departures = np.log1p(noisy) - _between(coarse, own)
        fine = self._extrapolated(fine, coarse)
        if (settled := self.prelude.settled) is not None:
            # Before the handover, only a part of the spread of `W` has arisen.
            spread = np.sqrt(np.interp(times / self.grid.step, np.arange(settled.size), settled))
            fine = _between(fine, self._place(np.outer(self.scores, spread)))
        place = self._place(scores[kept])
        low = np.minimum(place.astype(int), len(fine) - 2)
        fine, departures = np.ascontiguousarray(fine.T), np.ascontiguousarray(departures.T)
        logs = fine[:, low] + np.diff(fine)[:, low] * (place - low) + departures[:, paths[kept]]
        logs.sort(axis=1)
        ranks = np.interp(levels, (np.arange(low.size) + 0.5) / low.size, np.arange(low.size))
        # The mean of the nearest ranks is steadier than one of them.
        near = np.rint(np.add.outer(ranks, np.arange(-4, 5))).astype(int).clip(0, low.size - 1)
        return np.asarray(np.expm1(logs[:, near].mean(axis=2)).T.clip(0))


def _jumps(logs: Floats) -> Bools:
    """Between each two clean paths: whether a quantity jumps, as a peak does from wave to wave."""
    rises = np.abs(np.diff(logs))
    beside = np.minimum(np.r_[math.inf, rises[:-1]], np.r_[rises[1:], math.inf])
    return np.asarray((rises > 0.02) & (rises > 3 * beside) | (rises > 1))


def _between(values: Floats, places: Floats) -> Floats:
    """`values[path, time]` at places among the paths, by `[any, time]`."""
    low = np.minimum(places.astype(int), len(values) - 2)
    below, above = (np.take_along_axis(values, low + k, axis=0) for k in (0, 1))
    return np.asarray(below + (above - below) * (places - low))


def at_times(paths: Paths, row: int, times: Floats) -> Floats:
    """`[path, time]`."""
    place = np.interp(times, paths.times, np.arange(paths.times.size))
    low = np.minimum(place.astype(int), paths.times.size - 2)
    values = paths.rows[:, row]
    return np.asarray(values[:, low] + (values[:, low + 1] - values[:, low]) * (place - low))
