"""What is read off each path of a fan, with its noise: last values, peaks, times and bands."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from epifate.arrays import Floats, Ints
from epifate.deferred import optimize
from epifate.models.compartmental.start import infectious
from epifate.theory.compartmental.fan import Fan
from epifate.theory.compartmental.spread import Spread
from epifate.theory.dynamics.mixture import skewed

# Beside the variables of `simulate`. No compartment can have such a name.
INFECTIOUS, ILL = "infectious hosts", "infected hosts"
# Between paths whose `W` differ by more than this factor, counts are not interpolated.
_NEIGHBOURS = 2.2
# With fewer infected, chance outweighs what the limit says of them.
FEWEST = 15


def cases_in(population: int) -> str:
    return f"cases {population}"


@dataclass(frozen=True, eq=False)
class ByPath:
    """A quantity's `centres` on all paths of a fan, and its `variances` on some of them."""

    scores: Floats
    centres: Floats
    noisy_scores: Floats
    variances: Floats
    limits: tuple[float, float] = (0.0, math.inf)

    def at(self, scores: Floats, noise: Floats) -> Floats:
        """Its values for these normal scores of `W` and of the noise."""
        from scipy.interpolate import PchipInterpolator

        centres = np.full(scores.shape, self.centres[0])
        if self.scores.size > 1:
            centres = PchipInterpolator(self.scores, self.centres)(
                scores.clip(*self.scores[[0, -1]])
            )
        return skewed(
            centres, np.interp(scores, self.noisy_scores, self.variances), noise, *self.limits
        )


class Readouts:
    """Each readout is a sum of some entries of the fan's states."""

    def __init__(self, fan: Fan) -> None:
        self.fan, model, entries = fan, fan.model, np.eye(fan.start.size)
        self.weights = dict(zip(model.labels, entries, strict=False))
        if model.infected:
            tallies = ["infected", *map(cases_in, range(len(model.populations)))]
            self.weights |= dict(zip(tallies, entries[fan.size :], strict=True))
            self.weights[INFECTIOUS] = infectious(model) @ entries[: fan.size]
            self.weights[ILL] = fan.ill.astype(float)
        self._everyone = np.arange(fan.scores.size)
        self._limits: dict[str, tuple[float, float]] = {}

    @cached_property
    def spread(self) -> Spread:
        return Spread(self.fan, np.array(list(self.weights.values())))

    def limits(self, name: str) -> tuple[float, float]:
        """The least and the most that any events could make of it."""
        if name not in self._limits:
            fan, weights = self.fan, self.weights[name]
            scale, gains = max(fan.start.max(), 1), fan.changes @ weights
            found = [
                optimize.linprog(sign * gains, -fan.changes.T, fan.start / scale)
                for sign in (1, -1)
            ]
            least, most = (scale * each.fun if each.status == 0 else -math.inf for each in found)
            first = float(fan.start @ weights)
            self._limits[name] = max(np.round(first + least, 6), 0.0), np.round(first - most, 6)
        return self._limits[name]

    def variances(self, name: str, times: Floats) -> Floats:
        """`[..., path]`, on the paths of the `spread` at their own `times[..., path]`."""
        spread, index = self.spread, list(self.weights).index(name)
        times = np.broadcast_to(times, (*np.shape(times)[:-1], spread.paths.size))
        columns = [
            np.interp(times[..., k], spread.times, each)
            for k, each in enumerate(spread.variances[..., index].T)
        ]
        return np.stack(columns, axis=-1)

    def _by_path(self, centres: Floats, variances: Floats, name: str | None = None) -> ByPath:
        scores, limits = self.fan.scores, self.limits(name) if name else (0.0, math.inf)
        return ByPath(scores, centres, scores[self.spread.paths], variances, limits)

    def last(self, name: str, time: float) -> ByPath:
        centres = (
            self.fan.at(np.full(self._everyone.size, time), self._everyone) @ self.weights[name]
        )
        return self._by_path(centres, self.variances(name, np.array([time])), name)

    def peak(self, name: str, end: float) -> tuple[ByPath, ByPath]:
        """The highest value up to `end`, and its time."""
        heights, times, is_smooth = self._highest(self.fan.states @ self.weights[name], end)
        variances = self.variances(name, times[self.spread.paths])
        return self._by_path(heights, variances, name), self.timed(times, is_smooth)

    def peak_of_incidence(self, end: float) -> ByPath:
        return self.timed(*self._highest(self.fan.incidence, end)[1:])

    def _highest(self, values: Floats, end: float) -> tuple[Floats, Floats, Floats]:
        """By path: the height and the time, and 1 where that is a smooth top, which noise moves."""
        times, paths = self.fan.times, self._everyone
        inside = int(np.searchsorted(times, end, "right"))
        top = values[:inside].argmax(axis=0)
        around = (top + np.array([[-1], [0], [1]])).clip(0, times.size - 1)
        (early, middle, late), (before, height, after) = times[around], values[around, paths]
        with np.errstate(all="ignore"):
            rise, fall = (height - before) / (middle - early), (after - height) / (late - middle)
            bend = (fall - rise) / (late - early)
            shift = -(rise + bend * (middle - early)) / (2 * bend)
            summit = height - bend * shift**2
        smooth = (bend < 0) & (
            summit <= height + np.minimum(height - before, height - after) + 1e-3 * height
        )
        summit, moment = np.where(smooth, summit, height), np.where(smooth, middle + shift, middle)
        if inside < times.size:
            # Still rising at the end, which lies inside a step.
            share = (end - times[inside - 1]) / (times[inside] - times[inside - 1])
            closing = values[inside - 1] + share * (values[inside] - values[inside - 1])
            cut = (closing > summit) | (moment > end)
            summit, moment, smooth = (
                np.where(cut, closing, summit),
                np.where(cut, end, moment),
                smooth & ~cut,
            )
        return summit, moment, smooth * 1.0

    def top_share(self, name: str, end: float) -> float:
        """On the middle path, the time within one of the peak, over that above half of it."""
        times, path = self.fan.times, self._everyone.size // 2
        values = (self.fan.states[:, path] @ self.weights[name])[1:] * (times[1:] <= end)
        top, lengths = values.max(initial=0), np.diff(times)
        return float(
            lengths @ (values > top * (1 - 1e-5) - 1) / max(lengths @ (values > top / 2), 1e-300)
        )

    def reaching(self, cases: float) -> Floats:
        """By path: when so many have been infected, or `inf`."""
        counts, times = self.fan.states @ self.weights["infected"], self.fan.times
        found = np.full(self._everyone.size, math.inf)
        for path in np.flatnonzero(counts[-1] >= cases):
            after = int((counts[:, path] >= cases).argmax())
            logs = np.log(counts[max(after - 1, 0) : after + 1, path].clip(1e-300))
            found[path] = np.interp(math.log(cases), logs, times[max(after - 1, 0) : after + 1])
        return found

    def timed(self, times: Floats, is_free: Floats | float = 1.0) -> ByPath:
        """Times by path, with the noise of how far ahead or behind the cases then are."""
        paths, fan = self.spread.paths, self.fan
        own = times[paths]
        if not fan.model.infected:
            return self._by_path(times, 0 * own)
        paces = [
            np.interp(time, fan.times, fan.incidence[:, k])
            for time, k in zip(own, paths, strict=True)
        ]
        variances = self.variances("infected", own) / np.maximum(paces, 1e-100) ** 2
        return self._by_path(
            times, np.minimum(variances, own**2 / 9) * (is_free + 0 * times)[paths]
        )

    @cached_property
    def starts_from_few(self) -> bool:
        """Whether the first 100 cases, or all there are, arise while only a few are infected."""
        states = self.fan.states[:, 0]
        early = states @ self.weights["infected"] <= self.fan.model.introduced + 100
        return bool(0 < (states @ self.fan.ill)[early].max() < FEWEST)

    @cached_property
    def lost_at(self) -> float:
        """When a count of cases that is rising first has an sd of half its mean, or `inf`."""
        fan, spread = self.fan, self.spread
        if not fan.model.infected:
            return math.inf
        names = list(self.weights)
        watched = [names.index(name) for name in (*fan.model.infected_labels, "infected")]
        usual = np.abs(fan.scores[spread.paths]) < 0.1
        means = spread.states[::2, usual] @ np.array(list(self.weights.values()))[watched].T
        variances = spread.variances[:, usual][..., watched]
        lost = (variances[1:] > np.maximum(means[1:] ** 2 / 4, 100)) & (means[1:] > means[:-1])
        lost &= (spread.times[1:, None] > spread.many_at[usual])[..., None]
        return float(spread.times[1:][lost.any(axis=(1, 2))].min(initial=math.inf))

    def bands(
        self, times: Floats, levels: Floats, scores: Floats, noise: Floats
    ) -> dict[str, Floats]:
        """`[level, time]` for each variable, over the points with these normal scores."""
        fan, names = self.fan, self.fan.model.variables
        found = {name: np.empty((levels.size, times.size)) for name in names}
        for columns in np.array_split(np.arange(times.size), math.ceil(times.size / 100)):
            moments = times[columns, None]
            states = fan.at(moments + 0 * self._everyone, self._everyone)
            below, share = self._places(moments, scores)
            for name in names:
                means, variances = states @ self.weights[name], self.variances(name, moments)
                if fan.scores.size == 1:
                    counts = skewed(means, variances, special.ndtri(levels), *self.limits(name))
                    found[name][:, columns] = counts.T
                    continue
                rows = np.arange(columns.size)[:, None]
                centres = means[rows, below] * (1 - share) + means[rows, below + 1] * share
                # Noise goes with the count, which neighbouring paths have at other stages.
                least, most = self.limits(name)
                ratios = (
                    variances
                    / (np.minimum(means - least, most - means).clip(0) + 1)[:, self.spread.paths]
                )
                nearest = np.rint(below / self.spread.paths[1]).astype(int)
                room = np.minimum(centres - least, most - centres).clip(0) + 1
                counts = skewed(centres, ratios[rows, nearest] * room, noise, least, most)
                found[name][:, columns] = np.quantile(counts, levels, axis=1, method="hazen")
        for name, band in found.items():
            band[:, times == 0] = fan.start @ self.weights[name]
        return found

    def _places(self, moments: Floats, scores: Floats) -> tuple[Ints, Floats]:
        """`[time, point]`: the path below each point, and its share of the way to the next.

        At first, chance has had only part of its say, and all points are near the path of `W = 1`.
        """
        fan, delay = self.fan, self.fan.delay
        if delay is None:
            return np.zeros(1, np.int64), np.zeros(1)
        said = np.sqrt(np.interp(moments, delay.times[: delay.decided.size], delay.decided))
        factors = (1 - said) + said * np.exp(np.interp(scores, fan.scores, np.log(fan.factors)))
        below = (np.searchsorted(fan.factors, factors) - 1).clip(0, fan.scores.size - 2)
        low, high = fan.factors[below], fan.factors[below + 1]
        share = ((factors - low) / np.maximum(high - low, 1e-300)).clip(0, 1)
        return below, np.where(high > _NEIGHBOURS * low, factors**2 > low * high, share)
