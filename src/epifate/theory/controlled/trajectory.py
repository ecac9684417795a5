"""An `Epidemic`'s outbreak on the calendar, by a fan of paths."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from epifate.arrays import Bools, Floats
from epifate.caveats import Attempt, attempt, caveat
from epifate.errors import NoAnswer
from epifate.models.epidemic import Epidemic
from epifate.models.major import imported, major_threshold
from epifate.models.model import Model
from epifate.theory.branching.base import Branching
from epifate.theory.branching.islands import rarely_reached, slow_to_mix
from epifate.theory.branching.solutions import drivers, survival, takeoff
from epifate.theory.controlled import readouts
from epifate.theory.controlled.ending import end_times
from epifate.theory.controlled.fan import Fan, Quantity, natural_end
from epifate.theory.controlled.grid import generation_time, last_change
from epifate.theory.controlled.lasting import Lasting
from epifate.theory.controlled.paths import RATE, RECENT, Paths
from epifate.theory.controlled.prelude import FEW, MOST_STEPS, coarse_grid, linear_course
from epifate.theory.controlled.switches import FIRST_START, SHORTEST, STARTS
from epifate.theory.distributions import Distribution, Lattice
from epifate.theory.dynamics.calendar import Trajectory
from epifate.theory.dynamics.mixture import law_of

# So small a share of outbreaks lies beyond the usual levels.
_RARE = 0.05
_FEWEST_POINTS, _MOST_TIMES = 0.005, 600
NO_MAJOR = (
    "No major outbreak can occur: a case never infects more than one other on average. "
    "`trajectory` gives the counts."
)


def _warn_of(cause: str) -> None:
    caveat(f"Theory is rough here, as {cause}. `simulate` is exact.")


class EpidemicTrajectory(Trajectory):
    """`reduced` gives the branching process of a model whose control never changes."""

    def __init__(self, model: Epidemic, reduced: Callable[[Model], Branching]) -> None:
        self.model, self._reduced = model, reduced
        self._fans: dict[float, Attempt[Fan]] = {}

    @property
    def is_one_curve(self) -> bool:
        return not (self.model.is_timed or self.model.imports_until)

    @cached_property
    def _threshold(self) -> float:
        return major_threshold(self.model)

    @cached_property
    def _start(self) -> Branching:
        return self._reduced(self.model.in_period(0))

    def wave_end(self) -> float | None:
        """When the wave of a major outbreak is over, where imports never stop."""
        if self.model.imports_until < math.inf or self._threshold == math.inf:
            return None
        return attempt(natural_end, self.model).value

    def _fan_until(self, time: float) -> Fan:
        """One that follows the outbreak at least so far, or to its end."""
        is_endless = self.model.imports_until == math.inf
        end = max(time, self.wave_end() or 0) if is_endless else natural_end(self.model) or 0.0
        if end not in self._fans:
            self._fans = dict([*self._fans.items()][:1]) | {end: attempt(Fan, self.model, end)}
        caveat(self._start.caveat)
        return self._fans[end].required()

    @property
    def _until(self) -> float:
        if self.model.imports_until < math.inf:
            return math.inf
        if (end := self.wave_end()) is None:
            raise NoAnswer(
                "Importation never stops, and the cases have no wave that ends. `trajectory` "
                "follows them. With an `end` to `importation`, there is a final size."
            )
        return end

    @property
    def _fan(self) -> Fan:
        return self._fan_until(self._until)

    @cached_property
    def _sizes(self) -> Floats:
        sizes = self._fan.sample(partial(readouts.last, 0, self._until))
        return sizes.clip(self.model.introduced, self.model.not_immune.sum())

    @property
    def _is_major(self) -> Bools:
        return self._sizes >= self._threshold - 0.5

    @property
    def has_major_path(self) -> bool:
        return self._threshold < math.inf and self._is_major.mean() >= _FEWEST_POINTS

    def _major(self) -> Bools:
        """The points that are major outbreaks, with the caveats of all that is read off them."""
        if self._threshold == math.inf:
            raise NoAnswer(NO_MAJOR)
        if not self.has_major_path:
            raise NoAnswer(
                "Under this control, hardly any outbreak grows as large as a major one. `p_major` "
                "gives the chance of one, and `trajectory` the counts."
            )
        self._warn_if_rough(self._fan, major := self._is_major)
        return major

    def _warn_if_rough(self, fan: Fan, among: Bools, of_later_waves: bool = True) -> None:
        model, paths = self.model, fan.paths[among]
        if fan.is_few:
            _warn_of("its course is settled while cases are few")
        elif fan.has_delay and (cause := self._islands):
            _warn_of(cause)
        elif fan.prelude.late > _RARE:
            caveat(
                f"Imports are so rare that about {fan.prelude.late:.0%} of outbreaks come later "
                "than those that this is for. `simulate` has them."
            )
        elif not of_later_waves:
            return
        elif (self._troughs(fan)[among] < FEW / 2).mean() > _RARE:
            _warn_of("few cases are left between two waves, and chance then counts again")
        elif (fan.noisy.rows[:, RECENT].max(axis=1)[paths] < 2 * FEW).mean() > _RARE:
            _warn_of("the cases stay few in some of the outbreaks")
        elif model.triggered:
            noted = fan.noisy.noted[paths]
            is_quick = (noted[..., SHORTEST] < 2 * fan.grid.step) & (noted[..., STARTS] > 2)
            if is_quick.any(axis=1).mean() > _RARE:
                _warn_of("a trigger flips faster than its steps of time can follow")

    @staticmethod
    def _troughs(fan: Fan) -> Floats:
        clean = readouts.trough(fan.coarse).clip(max=1e100)
        return np.asarray(np.interp(fan.point_scores, fan.scores, clean))

    @cached_property
    def _islands(self) -> str | None:
        """Why one factor does not hold the chance of the first cases, if it does not."""
        free = self._reduced(self.model.uncontrolled())
        if len(free.types) < 2 or not drivers(free):
            return None
        is_split = len(drivers(free)) > 1 or attempt(rarely_reached, free).value
        if is_split or attempt(slow_to_mix, free).value:
            return "groups meet so seldom that each has a delay of its own"
        return None

    @cached_property
    def _lasting(self) -> Lasting:
        return Lasting(self.model, self._final)

    @property
    def _final(self) -> Branching:
        return self._reduced(self.model.in_period(-1))

    @cached_property
    def _stays_small_or_lasts(self) -> bool:
        """Whether no outbreak can be large and then be made to shrink, so that major means
        lasting.
        """
        model, grid = self.model, coarse_grid(self.model)
        if model.triggered or (steps := math.ceil(last_change(model) / grid.step) + 2) > MOST_STEPS:
            return False
        steps += math.ceil(30 * generation_time(model) / grid.step)
        recent, so_far, _ = linear_course(grid, steps)
        ahead = round(2 * generation_time(model) / grid.step)
        shrinks = np.flatnonzero(recent[2 * ahead :] <= recent[ahead:-ahead])
        if not survival(self._final).any() and (
            recent.size < steps or recent[-1] > recent.max() / 1e3
        ):
            return False
        most = so_far[shrinks[-1] + 2 * ahead] if shrinks.size else 0.0
        first = model.introduced + imported(model, steps * grid.step)
        return bool(30 * (most - first) < self._threshold - first)

    def takeoff(self) -> float:
        model = self.model
        if self._threshold == math.inf:
            return 0.0
        caveat(self._start.caveat)
        if not model.is_timed:
            return takeoff(self._start)
        if self._stays_small_or_lasts:
            return self._lasting.chance if survival(self._final).any() else 0.0
        if model.imports_until == math.inf:
            if not model.triggered and survival(self._final).any():
                return 1.0
            raise NoAnswer("Imports never stop, so the cases pass any size in the end.")
        fan, share = self._fan, float(self._is_major.mean())
        # Where most outbreaks stay under the line, the chance rests on the tail of the later noise.
        self._warn_if_rough(fan, fan.every_point, of_later_waves=0 < share < 0.5)
        return fan.prelude.survival * share

    def takeoff_by_origin(self) -> Floats:
        if not self._stays_small_or_lasts:
            raise NoAnswer(
                "An outbreak may be large here before control brings it down. Place one "
                "introduction in a group, and ask `p_major`."
            )
        return self._lasting.by_origin * survival(self._final).any()

    def mean_size(self) -> float:
        """Over every outbreak. Those with `W = 0` count as their introductions."""
        fan = self._fan
        if self._until < math.inf:
            raise NoAnswer("Imports never stop, so there is no final size.")
        self._warn_if_rough(fan, fan.every_point)
        alive = fan.prelude.survival
        return float(alive * self._sizes.mean() + (1 - alive) * self.model.introduced)

    def size(self) -> Distribution:
        return law_of(self._sizes[self._major()])

    def attack_rate(self) -> float:
        if self._threshold == math.inf:
            return 0.0
        return float(self._sizes[self._major()].mean() / self.model.people)

    def cases_by_kind(self) -> Floats:
        major, fan, pools = self._major(), self._fan, self._fan.grid.layout.pools
        groups = pools.sources * (self.model.network is None)
        cases = np.zeros((len(self.model.population.labels), 2))
        cases[:, 0] = self.model.mean_introductions
        for group, is_vaccinated in {*zip(groups, pools.vaccinated, strict=True)}:
            own = (groups == group) & (pools.vaccinated == is_vaccinated)
            cases[group, int(is_vaccinated)] += fan.mean(partial(_in_pools, own), major)
        return cases

    def _times(self, times: Floats, rounding: Callable[[Floats], Floats] = np.rint) -> Distribution:
        if (generation := self.model.generation) is None:
            return law_of(times)
        points, counts = np.unique(rounding(times / generation), return_counts=True)
        return Lattice(points * generation, counts / counts.sum())

    def _sample_times(self, quantity: Quantity) -> Floats:
        return self._fan.sample(quantity, is_smooth=not self.model.generation)

    def time_to_reach(self, cases: float) -> Distribution:
        major = self._major()
        times = self._sample_times(partial(readouts.reaching, cases, self._until))[major]
        if (share := np.isfinite(times).mean()) < 0.5:
            raise NoAnswer(
                f"A major outbreak has {np.median(self._sizes[major]):,.0f} cases, so theory gives "
                f"no time at which it reaches {cases:,.0f}. Ask for a smaller share."
            )
        if share < 0.99:
            caveat(f"This is for the {share:.0%} of major outbreaks that get so far.")
        if self._fan.has_delay and cases < max(200, 50 * self.model.introduced):
            _warn_of(f"that share is only {cases:,.0f} cases, too few for growth to be steady")
        return self._times(times[np.isfinite(times)])

    def peak_time(self) -> Distribution:
        major = self._major()
        return self._times(
            self._sample_times(partial(readouts.peak_time, RATE, self._until))[major]
        )

    @property
    def _is_endless(self) -> bool:
        return coarse_grid(self.model).is_endless

    @property
    def _infectious(self) -> int:
        if "infectious" not in self.model.variables:
            raise NoAnswer(
                "Prevalence needs an infectious period, and this model has only the times between "
                "infections. `peak_time` gives the peak of new cases."
            )
        if self._is_endless:
            raise NoAnswer("Nobody recovers, so prevalence has no peak.")
        return self.model.variables.index("infectious")

    def peak_prevalence(self) -> Distribution:
        row, major = self._infectious, self._major()
        return law_of(self._fan.sample(partial(readouts.peak, row, self._until))[major])

    def peak_prevalence_time(self) -> Distribution:
        row, major = self._infectious, self._major()
        return law_of(self._fan.sample(partial(readouts.peak_time, row, self._until))[major])

    def duration(self) -> Distribution:
        if self.model.imports_until == math.inf:
            raise NoAnswer("Imports never stop, so infection keeps coming back.")
        major = self._major()
        return self._times(self._ends.passed_on()[major], np.ceil)

    @cached_property
    def _ends(self) -> Attempt[Floats]:
        return attempt(end_times, self._fan)

    def _usual(self, until: float | None) -> tuple[Fan, Bools, float]:
        """The major outbreaks, or all where none is, and the time up to which they count."""
        if self.model.imports_until == math.inf and until is not None:
            fan = self._fan_until(until)
            among = fan.every_point
        elif self._threshold < math.inf:
            return self._fan, self._major(), self._until
        else:
            fan, until = self._fan, math.inf
            among = fan.every_point
        self._warn_if_rough(fan, among)
        return fan, among, until

    def last(self, name: str, until: float | None = None) -> Distribution:
        fan, among, end = self._usual(until)
        return law_of(
            fan.sample(partial(readouts.last, self.model.variables.index(name), end))[among]
        )

    def highest(self, name: str, until: float | None = None) -> Distribution:
        fan, among, end = self._usual(until)
        return law_of(
            fan.sample(partial(readouts.peak, self.model.variables.index(name), end))[among]
        )

    def time_over(self, name: str, level: float, until: float | None = None) -> Floats:
        """How long a count is over the level, in equally likely outbreaks of `_usual`."""
        fan, among, end = self._usual(until)
        row = self.model.variables.index(name)
        is_over = fan.sample(partial(readouts.peak, row, end)) > math.floor(level) + 0.5
        return np.asarray(
            (fan.sample(partial(readouts.time_over, row, level, end)) * is_over)[among]
        )

    def chance_over(self, name: str, level: float, until: float | None = None) -> float:
        """Over every outbreak. One with `W = 0` is taken to stay below the level."""
        is_endless = self.model.imports_until == math.inf and until is not None
        end = until if is_endless and until else self._until
        fan = self._fan_until(end)
        self._warn_if_rough(fan, fan.every_point)
        if fan.prelude.survival < 0.99 and level < 10:
            _warn_of("even a minor outbreak can pass so small a capacity")
        peaks = fan.sample(partial(readouts.peak, self.model.variables.index(name), end))
        return fan.prelude.survival * float((peaks > math.floor(level) + 0.5).mean())

    def trigger_times(self, trigger: int, until: float | None = None) -> Floats:
        """When it first starts, or `inf`, in the same outbreaks."""
        fan, among, end = self._usual(until)
        times = fan.sample(
            lambda paths: paths.noted[:, trigger, FIRST_START], not self.model.generation
        )
        return np.asarray(np.where(times <= end, times, math.inf)[among])

    def bands(self, times: Floats, levels: Floats) -> dict[str, Floats]:
        model, fan = self.model, self._fan_until(float(times[-1]))
        among, least = fan.every_point, -math.inf
        is_kept = np.ones(len(fan.noisy.rows), bool)
        if model.imports_until < math.inf and self.has_major_path:
            among = self._is_major
            is_kept = np.bincount(fan.paths, among) >= np.bincount(fan.paths) / 2
            cut = float(np.quantile(fan.point_scores, 1 - among.mean()))
            if fan.has_delay and among[fan.point_scores >= cut].mean() > 0.9:
                # The major outbreaks are those that start early enough.
                is_kept[:], least = True, cut
        elif fan.prelude.survival < 1 - _RARE:
            caveat(
                f"This is for the {fan.prelude.survival:.0%} of outbreaks that do not die out at "
                "once."
            )
        self._warn_if_rough(fan, among)
        asked = times
        if model.generation:
            # Within a generation's own step, its cases are all there.
            whole = model.generation * np.floor(times / model.generation * (1 + 1e-12))
            asked = np.maximum(times, whole + fan.grid.step / 2 * (whole > 0))
        looks = (
            asked
            if asked.size <= _MOST_TIMES
            else np.linspace(asked[0], min(asked[-1], max(fan.until, asked[0])), _MOST_TIMES)
        )
        most, bands = float(model.not_immune.sum()), {}
        for row, name in enumerate(model.variables):
            is_rest = name == "susceptible"
            found = fan.quantiles(
                0 if is_rest else row, looks, 1 - levels if is_rest else levels, least, is_kept
            )
            found = np.array([np.interp(asked, looks, each) for each in found.clip(0, most)])
            bands[name] = most - found if is_rest else found
        return bands


def _in_pools(pools: Bools, paths: Paths) -> Floats:
    return np.asarray(paths.by_pool[:, pools].sum(axis=1))
