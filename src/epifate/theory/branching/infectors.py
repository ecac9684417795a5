"""How a case infects others, as the equations in time see it.

After a latent delay, a case follows one of several *shapes* of infectivity. Given its shape, it
exposes others along *channels*, each with its own law of the age at exposure. If those exposed
at age `a` lead to some event with the chance `φ(a)`, then the case does with the chance

    free × Σ_shapes chance × some(Σ_channels ∫ ages(da) means @ φ(delay + a)).
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from epifate.arrays import Bools, Floats, Ints, Numbers
from epifate.laws.duration import Duration, gauss_panels
from epifate.laws.families import Constant
from epifate.models.course import Course, Curves, Generations, Stages

# Ages, and the mass at each.
Measure = tuple[Floats, Floats]

# Past this cumulative hazard an edge has transmitted, to rounding.
SURE_HAZARD = 45.0


@dataclass(frozen=True, eq=False)
class Channel:
    """Exposures of the types `targets`, weighted by `means[row, type]`.

    Their ages have the law `delay`, or else follow the shape. On an edge only the first exposure
    counts, and `rates` holds the edge's possible rates with their chances.
    """

    targets: Bools
    means: Floats
    delay: Duration | None = None
    rates: tuple[Floats, Floats] | None = None

    @property
    def matrix(self) -> Floats:
        return self.means[:, self.targets]


@dataclass(frozen=True, eq=False)
class Infector:
    """A case of the types `rows`. The share `free` of their cases are not isolated.

    `some(x[..., row])` is the chance that a case has at least one of exposures that amount to
    `x`. `first_some` is the same for the introductions of `first_rows`, one for each row.
    """

    rows: Ints
    course: Course
    channels: Sequence[Channel]
    free: float
    some: Callable[[Numbers], Numbers]
    first_rows: Ints
    first_some: Callable[[Numbers], Numbers]

    @property
    def latent(self) -> Duration:
        return self.course.latent if isinstance(self.course, Stages) else Constant(value=0)


@dataclass(frozen=True, eq=False)
class Shapes:
    """With `chances[n]`, infectivity is the polyline `heights[n]` over `ages[n]` after the delay.

    The case is infectious from `onsets[n]` to `ends[n]`. `area` is the mean area of a polyline.
    `nested` shapes are flat and in rising order, so each is the start of the next.
    """

    chances: Floats
    ages: Floats
    heights: Floats
    onsets: Floats
    ends: Floats
    area: float
    nested: bool = False

    @classmethod
    def of(cls, course: Course, periods: Callable[[Duration], Measure] | None = None) -> "Shapes":
        """`periods` gives the nodes and weights that stand for the infectious period."""
        if isinstance(course, Generations):
            return cls(np.ones(1), np.zeros((1, 2)), np.zeros((1, 2)), np.zeros(1), np.zeros(1), 1)
        if isinstance(course, Curves):
            ages = np.broadcast_to(course.ages, course.rates.shape)
            return cls(course.chances, ages, course.rates, *course.spans, 1.0)
        lengths, chances = (periods or likely_values)(course.infectious)
        profile = np.array(course.profile or (1.0, 1.0))
        ages = np.minimum(lengths, 1e300)[:, None] * np.linspace(0, 1, profile.size)
        heights, area = np.broadcast_to(profile, ages.shape), course.infectious.expectation
        return cls(
            chances, ages, heights, np.zeros(lengths.size), lengths, area, not course.profile
        )

    def pieces(self, channel: Channel, cuts: Floats) -> tuple[Ints, Floats, Floats]:
        """The ages at exposure and their masses, with the (first) shape that each belongs to."""
        if self.nested:
            ages, masses = self._measure(-1, channel, np.r_[cuts, self.ends])
            return np.searchsorted(self.ends, ages), ages, masses
        parts = [self._measure(shape, channel, cuts) for shape in range(self.chances.size)]
        ages, masses = np.concatenate(parts, axis=1)
        return np.repeat(np.arange(len(parts)), [part[0].size for part in parts]), ages, masses

    def _measure(self, shape: int, channel: Channel, cuts: Floats) -> Measure:
        """The ages at exposure, good for functions that are smooth between neighbouring `cuts`."""
        if channel.delay is not None:
            return channel.delay.quadrature_cut_at(cuts)
        if channel.rates is None:
            ages, masses, _ = areas(self.ages[shape], self.heights[shape], cuts)
            return ages, masses / self.area
        return first_exposures(self.ages[shape], self.heights[shape], cuts, *channel.rates)


def likely_values(law: Duration, least: float = 1e-19) -> Measure:
    """The law's quadrature, without the nodes that cannot matter."""
    values, weights = law.quadrature
    kept = weights * np.clip(values / law.expectation if law.variance else 1, 1, 1e100) > least
    return values[kept], weights[kept] / weights[kept].sum()


def areas(knots: Floats, heights: Floats, cuts: Floats) -> tuple[Floats, Floats, Floats]:
    """Quadrature ages under a polyline, the area that each stands for, and the area before it."""
    edges = np.union1d(knots, cuts[(cuts > knots[0]) & (cuts < knots[-1])])
    ages, weights = (part.ravel() for part in gauss_panels(edges, 6))
    piece = np.clip(np.searchsorted(knots, ages) - 1, 0, knots.size - 2)
    widths, into = np.diff(knots), ages - knots[piece]
    level = heights[piece] + np.diff(heights)[piece] * (into / np.maximum(widths[piece], 1e-300))
    before = np.r_[0.0, np.cumsum(widths * (heights[:-1] + heights[1:]) / 2)]
    return ages, weights * level, before[piece] + into * (heights[piece] + level) / 2


def first_exposures(
    knots: Floats, heights: Floats, cuts: Floats, rates: Floats, chances: Floats
) -> Measure:
    """The defective law of the age at which an edge transmits: `rate h(a) exp(-rate ∫h)`."""
    ages, masses, before = edge_areas(knots, heights, cuts, rates)
    return ages, masses * (np.exp(-before[:, None] * rates) @ (rates * chances))


def edge_areas(
    knots: Floats, heights: Floats, cuts: Floats, rates: Floats
) -> tuple[Floats, Floats, Floats]:
    """`areas`, on a grid that is fine enough for edges with any rate among or between `rates`."""
    active = np.flatnonzero(np.diff(knots) * (heights[:-1] + heights[1:]) > 0)
    if not (active.size and rates.any()):
        return np.zeros(1), np.zeros(1), np.zeros(1)
    if knots[-1] >= 1e300:
        knots = np.array([0, SURE_HAZARD / rates[rates > 0].min()])
    start, quickest = knots[active[0]], 1 / (rates.max() * heights.max())
    steps = math.log(max((knots[-1] - start) / quickest, 1.0), 1.4)
    return areas(knots, heights, np.r_[cuts, start + quickest * 1.4 ** np.arange(steps)])
