"""Where the first wave of a fan ends, how large it is, and whether it ends in a trough."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from epifate.arrays import Bools, Floats
from epifate.laws.spec import remembered
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.traits import burns_out, may_return, switches_on_counts
from epifate.theory.compartmental.fan import STALLED, Fan
from epifate.theory.compartmental.readouts import INFECTIOUS, Readouts
from epifate.theory.dynamics.mixture import FINE, evenly

# All but about one outbreak in a hundred have a score within this.
_USUAL = 2.6


def _round(time: float, digits: int, way: Callable[[float], int]) -> float:
    unit = 10.0 ** (math.floor(math.log10(time)) + 1 - digits)
    return float(f"{way(time / unit) * unit:.{digits}g}")


class FirstWave:
    """The wave `fades` if infection is then gone. Else it ends where its decline stalls.

    Where the infected never fall to half of their peak, there is no wave, and `end` is None.
    """

    def __init__(self, model: Compartmental) -> None:
        self.model, self.fan = model, Fan(model)
        self.readouts, self.middle = Readouts(self.fan), self.fan.scores.size // 2
        self.usual = np.abs(self.fan.scores) <= _USUAL
        self.fades = bool(self.fan.faded[self.middle] < math.inf)
        self.end = self._end()

    def _end(self) -> float | None:
        fan = self.fan
        if self.fades:
            return _round(fan.faded[self.usual & (fan.faded < math.inf)].max(), 2, math.ceil)
        if self.never_recedes:
            return float(fan.times[-1])
        if (end := self._stall(self.middle)) is None or not may_return(self.model):
            return end
        # Outbreaks that wait for an import are far apart in time. The end waits for the late ones,
        # as long as the early ones gain few cases meanwhile.
        latest = max(self._stall(int(path)) or end for path in np.flatnonzero(self.usual))
        cases = fan.states[:, self.middle, fan.size]
        calm = np.interp(1.02 * np.interp(end, fan.times, cases), cases, fan.times)
        return max(end, min(latest, _round(calm, 3, math.floor)))

    def _stall(self, path: int) -> float | None:
        fan = self.fan
        times, ill = fan.times[::2], fan.states[::2, path] @ fan.ill
        begun = int((ill >= min(fan.delay.many, ill.max())).argmax()) if fan.delay else 0
        times, ill = times[begun:], ill[begun:].clip(1e-300)
        decline = -np.diff(np.log(ill)) / np.diff(times).clip(1e-300)
        halved = ill[1:] < np.maximum.accumulate(ill)[1:] / 2
        margins = decline - STALLED * np.maximum.accumulate(decline)
        if not (stalled := halved & (margins < 0)).any():
            return None
        around = slice(stalled.argmax() - 1, stalled.argmax() + 1)
        middles = (times[1:] + times[:-1]) / 2
        return _round(np.interp(0, -margins[around], middles[around]), 3, math.floor)

    @property
    def never_recedes(self) -> bool:
        """Whether the cases come to an end and the infected stay, as when nobody recovers."""
        return not self.fades and burns_out(self.model) and not may_return(self.model)

    @property
    def span(self) -> float:
        """The end of the wave, or else the time for which the fan was followed."""
        return self.end or float(self.fan.times[-1])

    @cached_property
    def lattice_scores(self) -> Floats:
        return np.asarray(special.ndtri(evenly(FINE)[0]))

    @cached_property
    def _troughs(self) -> tuple[Floats, Floats, Floats]:
        """By path: the chance that infection ends in a trough, and the cases and the time there.

        The limit climbs out of any trough. Counts with the relative variance `v` are about `2/v`
        lines of infection, and so are none with the chance `exp(-2/v)`.
        """
        fan = self.fan
        inside = np.flatnonzero(
            (fan.times <= self.span) & (fan.times >= (fan.delay.handover if fan.delay else 0))
        )
        if fan.has_imports or inside.size < 2:
            return (none := np.zeros(fan.scores.size)), none, none
        states, times = fan.states[inside], fan.times[inside]
        ill, jumps = states @ fan.ill, (fan.changes @ fan.ill) ** 2
        is_low = (ill < np.maximum.accumulate(ill[::-1])[::-1] / 4) & (ill > 1e-100)
        paces = np.zeros(ill.shape)
        rates = fan.flow.rates(states[is_low][:, : fan.size].T, (times[:, None] + 0 * ill)[is_low])
        paces[is_low] = jumps @ rates / ill[is_low] ** 2
        cases = states[deepest := paces.argmax(axis=0), np.arange(fan.scores.size), fan.size]
        return np.exp(-2 / np.trapezoid(paces, times, axis=0).clip(1e-3)), cases, times[deepest]

    @property
    def trough_time(self) -> float:
        """When the trough is, on the path that most outbreaks end on."""
        chances, _, times = self._troughs
        return float(times[(chances * np.exp(-(self.fan.scores**2) / 2)).argmax()])

    @cached_property
    def ends_in_a_trough(self) -> Bools:
        """By point of the fine lattice."""
        chances = np.interp(self.lattice_scores, self.fan.scores, self._troughs[0])
        return np.asarray((np.arange(chances.size) * math.sqrt(2) + 0.5) % 1 < chances)

    @cached_property
    def sizes(self) -> Floats:
        """The cases by the end, at each point of the fine lattice."""
        whole = self.readouts.last("infected", self.span).at(self.lattice_scores, evenly(FINE)[1])
        cut_short = np.interp(self.lattice_scores, self.fan.scores, self._troughs[1])
        return np.where(self.ends_in_a_trough, cut_short, whole)

    def reaches(self, threshold: float) -> Bools:
        """By point of the fine lattice: whether the cases ever pass the threshold."""
        lasts = (self.fan.faded == math.inf) & (may_return(self.model) or not burns_out(self.model))
        lasting = np.interp(self.lattice_scores, self.fan.scores, lasts) > 0.5
        return np.asarray((lasting & ~self.ends_in_a_trough) | (self.sizes >= threshold - 0.5))

    @cached_property
    def held_at(self) -> float:
        """The peak of the infectious if a switch holds it, which leaves it no noise, and else 0."""
        peak = self.readouts.peak(INFECTIOUS, self.span)[0]
        height, variance = peak.centres[self.middle], np.median(peak.variances)
        is_flat = self.readouts.top_share(INFECTIOUS, self.span) > 0.1
        is_switched = switches_on_counts(self.model).any()
        return float(height) if is_switched and is_flat and variance < 0.01 * height + 1 else 0.0


@remembered
def first_wave(model: Compartmental) -> FirstWave:
    return FirstWave(model)
