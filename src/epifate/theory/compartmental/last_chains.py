"""When infection is gone: each of the last few infected starts a line of a branching process."""

import math

import numpy as np
from scipy import special

from epifate.arrays import Floats
from epifate.errors import NoAnswer
from epifate.models.compartmental.clock import last_change
from epifate.models.compartmental.flow import steps
from epifate.models.compartmental.linear import Linearised, early_rates
from epifate.models.compartmental.start import linear_up_to
from epifate.theory.compartmental.lineages import Lineages
from epifate.theory.compartmental.readouts import ILL, Readouts

FEWEST_AT_PEAK = 25
_CELLS, _ENDS = 256, 24


def end_times(readouts: Readouts, scores: Floats, noise: Floats) -> Floats:
    """The time of the last removal, for these normal scores of `W` and of the last chains."""
    fan, paths = readouts.fan, readouts.spread.paths
    ill = fan.states[:, paths] @ fan.ill
    if (peak := ill[:, paths.size // 2].max()) <= FEWEST_AT_PEAK:
        raise NoAnswer(
            f"At most {peak:,.0f} are infected at once, too few for the wave to have an end apart "
            "from its peak. `simulate` gives durations."
        )
    # Fewer would already be kin, and more would still use up susceptibles.
    most = max(min(math.sqrt(fan.model.people), 0.7 * linear_up_to(fan.model)), FEWEST_AT_PEAK)
    few = np.minimum(most, ill.max(axis=0) / 2)
    last = len(ill) - 1 - (ill >= few)[::-1].argmax(axis=0)
    after, each = np.minimum(last + 1, len(ill) - 1), np.arange(paths.size)
    begun, over = fan.times[last], np.minimum(fan.faded[paths], fan.times[-1])
    if fan.has_imports and begun[paths.size // 2] < last_change(fan.model):
        raise NoAnswer("Imports may go on as the last cases end. `simulate` gives durations.")
    falls = (ill[last, each] - ill[after, each]) / (fan.times[after] - begun).clip(1e-300)
    blur = readouts.variances(ILL, begun) / falls.clip(1e-100, 1e100) ** 2
    ends = np.linspace(begun, np.maximum(over, begun * (1 + 1e-9)), _ENDS + 1)[1:].T
    grid, quantiles = np.linspace(-4.2, 4.2, 85), []
    for times, lines, variance in zip(ends, _lines(readouts, begun, ends), blur, strict=True):
        # The chance that it is over is `exp(-lines)`, and the lines fall about exponentially.
        own = np.interp(-np.log(-special.log_ndtr(grid)), -np.log(lines), times)
        centre = np.average(own, weights=(weights := np.exp(-(grid**2) / 2)))
        spread = max(np.average((own - centre) ** 2, weights=weights), 1e-300)
        quantiles.append(centre + (own - centre) * math.sqrt(1 + min(variance / spread, 1)))
    # Between those paths, the end moves as the fall through `few` does on the paths between.
    passed = _last_above(
        fan.times, fan.states @ fan.ill, np.interp(fan.scores, fan.scores[paths], few)
    )
    waits = np.array([np.interp(noise, grid, each) for each in quantiles]) - passed[paths, None]
    place = np.interp(scores, fan.scores[paths], each)
    shares = np.maximum(1 - np.abs(place - each[:, None]), 0)
    return np.asarray(np.interp(scores, fan.scores, passed) + (shares * waits).sum(axis=0)).clip(0)


def _last_above(times: Floats, counts: Floats, levels: Floats) -> Floats:
    levels = np.minimum(levels, counts.max(axis=0) / 2)
    last = (len(times) - 1 - (counts >= levels)[::-1].argmax(axis=0)).clip(0, len(times) - 2)
    high, low = (counts[last + k, np.arange(levels.size)] for k in (0, 1))
    share = ((high - levels) / np.maximum(high - low, 1e-300)).clip(0, 1)
    return np.asarray(times[last] + share * np.diff(times)[last])


def _lines(readouts: Readouts, begun: Floats, ends: Floats) -> Floats:
    """`[path, end]`: minus the logarithm of the chance that all those infected at `begun` are over.

    The backward equation runs from each end to its beginning, on a clock that goes from 1 to 0.
    """
    fan, paths, model = readouts.fan, readouts.spread.paths, readouts.fan.model
    times = np.linspace(begun, ends[:, -1], _CELLS + 1).T
    states = fan.at(times, paths[:, None])[..., : fan.size]
    rates = early_rates(model, np.moveaxis(states, -1, 0), times)
    changes = model.changes[:, model.is_infected]
    lineages = Lineages(Linearised(rates.max(axis=(0, 1)), changes, model.is_new_infection))
    lengths, rows = ends - begun[:, None], np.arange(paths.size)[:, None]
    shape, cells = (*ends.shape, changes.shape[1]), _CELLS * lengths / lengths[:, -1:]

    def slope(clock: float, packed: Floats) -> Floats:
        place = cells * min(max(clock, 0), 1 - 1e-12)
        below, share = place.astype(int), (place % 1)[..., None, None]
        now = rates[rows, below] * (1 - share) + rates[rows, below + 1] * share
        return -(lineages.excess_under(now, packed.reshape(shape)) * lengths[..., None]).ravel()

    *_, solver = steps(slope, np.ones(math.prod(shape)), (1, 0), 1e-11, 1e-5, block=shape[-1])
    spared = np.log1p(-solver.y.reshape(shape).clip(1e-300, 1 - 1e-15))
    lines = -(spared * states[:, :1, model.is_infected]).sum(axis=-1)
    return np.asarray(np.minimum.accumulate(lines.clip(1e-300), axis=1))
