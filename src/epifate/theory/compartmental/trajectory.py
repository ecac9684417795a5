"""A compartmental model's outbreak from its own start, by a fan of paths and their noise."""

import math
from functools import cached_property

import numpy as np
from scipy import special

from epifate.arrays import Floats
from epifate.caveats import Attempt, attempt, caveat
from epifate.errors import NoAnswer
from epifate.laws.spec import remembered
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.start import has_few_cases, is_at_rest, linear_up_to
from epifate.models.compartmental.traits import may_return
from epifate.models.major import major_threshold
from epifate.theory.branching.solutions import drivers, takeoff
from epifate.theory.compartmental.barrier import chance_of_crossing
from epifate.theory.compartmental.branching import CompartmentalBranching
from epifate.theory.compartmental.fan import LEAST_CHANCE, Fan, delay_of
from epifate.theory.compartmental.first_wave import FirstWave, first_wave
from epifate.theory.compartmental.last_chains import end_times
from epifate.theory.compartmental.noise import curved_counts
from epifate.theory.compartmental.prelude import prelude_of
from epifate.theory.compartmental.readouts import FEWEST, INFECTIOUS, ByPath, Readouts
from epifate.theory.compartmental.wave import is_closed, is_smooth, require_a_share, size_counts_all
from epifate.theory.distributions import Distribution, Normal
from epifate.theory.dynamics.calendar import Trajectory
from epifate.theory.dynamics.mixture import COARSE, FINE, evenly, law_of

# The limit is sharp while the noise in the size is below this share of it.
_SHARP = 0.15
# So small a share of outbreaks lies beyond the usual levels.
_RARE = 0.05
# Runs leave a plateau early by chance. From this height on, that takes under 1% off the size.
_HELD_SHARPLY = 300


def _warn_of(cause: str) -> None:
    caveat(f"The limit of large counts is poor here, as {cause}. `simulate` is exact.")


class CompartmentalTrajectory(Trajectory):
    def __init__(self, model: Compartmental) -> None:
        self.model = model
        self._later: dict[float, Attempt[Readouts]] = {}

    @cached_property
    def is_one_curve(self) -> bool:
        model = self.model
        if not model.counts_cases:
            return True
        return (
            has_few_cases(model)
            and is_closed(model)
            and size_counts_all(model)
            and is_smooth(model)
        )

    def takeoff(self) -> float:
        model, threshold = self.model, major_threshold(self.model)
        if threshold == math.inf or not (model.seeds or may_return(model)):
            return 0.0
        if is_at_rest(model) and (start := attempt(CompartmentalBranching, model).value):
            if linear_up_to(model) == math.inf:
                caveat(start.caveat)
                if has_few_cases(model):
                    return takeoff(start)
            elif not drivers(start):
                return self._past_the_barrier(threshold)
        if (survival := (prelude := prelude_of(model)).survival) < LEAST_CHANCE:
            return survival
        wave = first_wave(model)
        share = float(wave.reaches(threshold).mean())
        if prelude.handover and may_return(model) and wave.fan.faded.min() == math.inf:
            # Imports that never stop bring an outbreak in the end.
            survival = 1.0
        if share * survival > LEAST_CHANCE:
            # What follows the threshold no longer bears on whether it is passed.
            passed = wave.readouts.reaching(threshold)[wave.middle]
            self._warn_if_poor(wave.readouts, min(passed, wave.span))
        return survival * share

    def _past_the_barrier(self, threshold: float) -> float:
        if (chance := chance_of_crossing(self.model, threshold)) is not None:
            return chance
        wave = first_wave(self.model)
        if wave.reaches(threshold).all() and wave.readouts.lost_at > wave.span:
            return 1.0
        raise NoAnswer(
            "A few cases shrink here, and more of them can grow. Theory has the chance of getting "
            "that far only for one infected compartment. `simulate` gives it."
        )

    def _warn_if_poor(self, readouts: Readouts, until: float) -> None:
        delay, model = readouts.fan.delay, self.model
        is_curved = bool(model.infected) and curved_counts(model).any()
        if delay and delay.many < FEWEST:
            _warn_of(f"growth already bends with {delay.many:.0f} infected")
        elif is_curved and not delay and readouts.starts_from_few:
            _warn_of("few are infected, and they do not grow steadily")
        elif readouts.lost_at <= until and is_curved:
            _warn_of(
                f"the noise in the cases is over half of their mean by time {readouts.lost_at:.4g}"
            )

    @cached_property
    def _major(self) -> Floats:
        """The normal scores of `W` at the points of the fine lattice whose first wave is major."""
        wave, threshold = first_wave(self.model), major_threshold(self.model)
        if wave.end is None:
            return wave.lattice_scores[wave.reaches(threshold)]
        return wave.lattice_scores[wave.sizes >= threshold - 0.5]

    @property
    def has_major_path(self) -> bool:
        """Whether the answers are given a major outbreak."""
        model = self.model
        if not model.counts_cases or major_threshold(model) == math.inf:
            return False
        return bool(model.seeds or may_return(model)) and self._major.size >= 0.01 * FINE[0]

    def _wave(self, must_end: bool = True) -> FirstWave:
        """The first wave, for a question given a major outbreak."""
        model = self.model
        if major_threshold(model) == math.inf:
            raise NoAnswer(
                "No major outbreak can occur: from this start, a case never infects more than one "
                "other on average. `trajectory` gives the counts."
            )
        prelude_of(model)
        if not self.has_major_path:
            raise NoAnswer(
                "From this start, the limit of large counts has no first wave as large as a major "
                "outbreak. `p_major` gives the chance of one, and `trajectory` the counts."
            )
        wave = first_wave(model)
        if must_end and wave.end is None:
            raise NoAnswer(
                "The number infected never falls to half of its peak, so there is no first wave. "
                "`trajectory` follows it, and `endemic` gives the level at which it settles."
            )
        if may_return(model):
            self._warn_of_late_imports(wave, must_end)
        size = wave.readouts.last("infected", wave.span)
        noise = math.sqrt(size.variances[size.variances.size // 2]) / size.centres[wave.middle]
        if must_end and noise > _SHARP and wave.readouts.lost_at > wave.span:
            _warn_of(f"the noise in the size is {100 * noise:.0f}% of it")
        else:
            self._warn_if_poor(wave.readouts, wave.span if must_end else 0.0)
        return wave

    def _warn_of_late_imports(self, wave: FirstWave, must_end: bool) -> None:
        """Imports that go on may start an outbreak after those that are followed."""
        if (delay := wave.fan.delay) is None or wave.fades:
            return
        done = wave.readouts.peak(INFECTIOUS, wave.fan.times[-1])[1].centres < 0.9 * wave.span
        share = np.interp(wave.lattice_scores, wave.fan.scores, done).mean() if must_end else 1
        if share * delay.survival < 1 - _RARE:
            caveat(
                f"Imports are so rare that about {100 * (1 - share * delay.survival):.0f}% of "
                "outbreaks come later than those that this is for. `simulate` has them."
            )

    def _points(self, lattice: tuple[int, int]) -> tuple[Floats, Floats]:
        """Normal scores of `W`, given a major outbreak if there can be one, and of the noise."""
        chances, noise = evenly(lattice)
        if self.has_major_path:
            return self._major[(chances * self._major.size).astype(int)], noise
        # The outbreaks that die out at once are like the slowest path, which hardly grows.
        survival = delay.survival if (delay := delay_of(self.model)) else 1.0
        return special.ndtri((1 - (1 - chances) / survival).clip(1e-9)), noise

    def _warn_of_troughs(self, until: float = math.inf) -> None:
        """The size allows for outbreaks that end in a trough, and the paths do not."""
        if not self.has_major_path:
            return
        wave = first_wave(self.model)
        is_major = wave.sizes >= major_threshold(self.model) - 0.5
        share = (wave.ends_in_a_trough & is_major).sum() / max(is_major.sum(), 1)
        if share > _RARE and until > wave.trough_time:
            _warn_of(
                f"about {100 * share:.0f}% of major outbreaks end in a trough that it climbs out of"
            )

    def _law(self, quantity: ByPath) -> Distribution:
        return law_of(quantity.at(*self._points(FINE)))

    def size(self) -> Distribution:
        return self._size.passed_on()

    @cached_property
    def _size(self) -> Attempt[Distribution]:
        return attempt(self._size_law)

    def _size_law(self) -> Distribution:
        model = self.model
        is_simple = is_closed(model) and attempt(is_smooth, model).value
        start = CompartmentalBranching(model) if is_simple else None
        if start and drivers(start) and self._major.size == FINE[0]:
            limits = self._wave().readouts.limits("infected")
            means, covariance = start.size_limit()
            return Normal(float(means.sum()), math.sqrt(max(covariance.sum(), 0)), limits)
        sizes, wave = self._wave().sizes, first_wave(model)
        if 0 < wave.held_at < _HELD_SHARPLY:
            _warn_of(f"a switch holds the infectious at only {wave.held_at:.0f}")
        return law_of(sizes[sizes >= major_threshold(model) - 0.5])

    def attack_rate(self) -> float:
        if not (may_return(self.model) or self.has_major_path) and self.takeoff() < LEAST_CHANCE:
            return 0.0
        require_a_share(self.model, cases := self.size().mean())
        return min(cases / self.model.people, 1.0)

    def time_to_reach(self, cases: float) -> Distribution:
        wave = self._wave(must_end=False)
        times, (scores, noise) = wave.readouts.reaching(cases), self._points(FINE)
        reached = np.interp(scores, wave.fan.scores, times < math.inf) == 1
        if reached.mean() < 0.5:
            raise NoAnswer(
                f"A major outbreak has {np.median(wave.sizes):,.0f} cases by time {wave.span:.4g}, "
                f"so theory gives no time at which it reaches {cases:,.0f}. Ask for a smaller "
                "share."
            )
        if reached.mean() < 0.99:
            caveat(
                f"This is for the {100 * reached.mean():.0f}% of major outbreaks that get so far."
            )
        if wave.fan.delay and cases < max(100, 5 * self.model.introduced):
            _warn_of(f"that share is only {cases:,.0f} cases, too few for growth to be steady")
        self._warn_if_poor(wave.readouts, float(np.median(times[times < math.inf])))
        self._warn_of_troughs(float(np.median(times[times < math.inf])))
        known = np.interp(
            wave.fan.scores, wave.fan.scores[times < math.inf], times[times < math.inf]
        )
        return law_of(wave.readouts.timed(known).at(scores[reached], noise[reached]))

    def peak_time(self) -> Distribution:
        wave = self._wave()
        if wave.held_at:
            caveat("A switch holds the outbreak on a plateau, along which chance places a peak.")
        self._warn_of_troughs()
        return self._law(wave.readouts.peak_of_incidence(wave.span))

    def _prevalence(self) -> tuple[ByPath, ByPath]:
        wave = self._wave()
        if wave.never_recedes:
            raise NoAnswer("The infected never all recover, so prevalence has no peak.")
        if wave.held_at:
            caveat(
                "The limit rests on a switch. Runs hover about that level, so their peak is a "
                "little higher, and may come at any time on the plateau."
            )
        self._warn_of_troughs()
        return wave.readouts.peak(INFECTIOUS, wave.span)

    def peak_prevalence(self) -> Distribution:
        return self._law(self._prevalence()[0])

    def peak_prevalence_time(self) -> Distribution:
        return self._law(self._prevalence()[1])

    def duration(self) -> Distribution:
        wave = self._wave()
        if wave.fan.faded[wave.usual].max() == math.inf:
            raise NoAnswer(
                "In the limit of large counts, infection outlasts its first wave. `simulate` says "
                "how often it ends there."
            )
        self._warn_of_troughs()
        return law_of(end_times(wave.readouts, *self._points(FINE)))

    def _readouts_until(self, time: float) -> Readouts:
        followed = first_wave(self.model) if delay_of(self.model) else None
        if followed and time <= followed.fan.times[-1]:
            readouts = followed.readouts
        else:
            if time not in self._later:
                self._later = {time: attempt(lambda: Readouts(Fan(self.model, time)))}
            readouts = self._later[time].required()
        self._warn_if_poor(readouts, time)
        self._warn_of_troughs(time)
        if may_return(self.model) and self.has_major_path:
            self._warn_of_late_imports(first_wave(self.model), must_end=False)
        return readouts

    def last(self, name: str, time: float) -> Distribution:
        """The law of a readout at that time."""
        return self._law(self._readouts_until(time).last(name, time))

    def highest(self, name: str, time: float) -> Distribution:
        """The law of a readout at the time, up to that one, when its path is highest."""
        return self._law(self._readouts_until(time).peak(name, time)[0])

    def bands(self, times: Floats, levels: Floats) -> dict[str, Floats]:
        readouts = self._readouts_until(float(times[-1]))
        if self.has_major_path and first_wave(self.model).held_at:
            caveat(
                "The limit rests on a switch. Runs hover about it, by more than these levels show."
            )
        points = self._points(COARSE) if readouts.fan.delay else evenly(COARSE)
        return readouts.bands(times, levels, *points)


@remembered
def trajectory_of(model: Compartmental) -> CompartmentalTrajectory:
    return CompartmentalTrajectory(model)
