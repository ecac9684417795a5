"""The first cases, as a branching process through the changes of control, and the law of `W`.

`W` is the number of infections to come from the cases up to a handover, over its mean.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from epifate.arrays import Floats, Numbers
from epifate.caveats import attempt
from epifate.errors import NoAnswer
from epifate.laws.spec import remembered
from epifate.models.control import Level
from epifate.models.epidemic import Epidemic
from epifate.models.major import major_threshold
from epifate.theory.branching.base import Introductions
from epifate.theory.controlled.chains import solve_back
from epifate.theory.controlled.grid import TOO_MUCH, Grid, generation_time, last_change
from epifate.theory.controlled.paths import RECENT, Trail, solve
from epifate.theory.dynamics.interface import Delay
from epifate.theory.dynamics.inversion import shift_law

# With fewer recent cases than this, chance is more than a delay and a little noise.
FEW = 50.0
MOST_STEPS = 30_000
_DENSITY = 8
# A start scaled by this never runs short of susceptibles, and can grow by 1e100 before it stops.
_TINY = 1e-112
_MANY, _SHARE_OF_EVERYONE = 2000.0, 0.02
_SCORES = np.linspace(-4, 4, 801)
# The share of outbreaks that a later import may start, and the most growth waited for.
_LATE, _MOST_GROWTH = 1e-3, 1e40


@dataclass(frozen=True, eq=False)
class Prelude:
    """`logs` is `log W` at the normal `_SCORES`, given `W > 0`, which has the chance `survival`.

    Without it all the chance is left to the noise. `values[channel, step]` is what an exposure adds
    to `W`, and `settled[step]` the share of the variance of `W` that has arisen. `late` is the
    share of outbreaks that an import starts too late to be followed.
    """

    handover: int
    values: Floats
    logs: Floats | None = None
    survival: float = 1.0
    settled: Floats | None = None
    late: float = 0.0

    def scales_at(self, scores: Floats) -> Floats:
        return (
            np.ones(scores.size)
            if self.logs is None
            else np.exp(np.interp(scores, _SCORES, self.logs))
        )


@remembered
def coarse_grid(model: Epidemic) -> Grid:
    return Grid(model, _DENSITY, order=3, least=1e-5)


def linear_course(grid: Grid, steps: int, scale: float = _TINY) -> tuple[Floats, Floats, Trail]:
    """By step, the mean recent cases and cases so far if susceptibles never ran short.

    The first two stop early where the cases grow past all bounds.
    """
    found = solve(grid, np.array([scale]), steps, steps, with_trail=True, is_linear=True)
    end = steps if found.ends[0] < 0 else int(found.ends[0]) + 1
    trail = found.trail._replace(
        cases=found.trail.cases / scale, imported=found.trail.imported / scale
    )
    trail = Trail._make(each[:end] for each in trail)
    so_far = grid.model.introduced + trail.cases.sum(axis=1).cumsum()
    return found.rows[0, RECENT, 1 : end + 1] / scale, so_far, trail


def unchecked_trail(grid: Grid, steps: int) -> Trail:
    """What the first chains meet, however far they grow: there are no cases along it."""
    scale = np.array([0.0])
    found = solve(grid, scale, steps, steps, with_trail=True, is_linear=True).trail
    model, pools, sources = grid.model, grid.layout.pools, len(grid.layout.courses)
    if not model.imports_until:
        return found
    rates = np.bincount(pools.sources, pools.sizes * pools.imports, sources)
    given = model.vaccine.given_by(grid.step * np.arange(steps))[:, None]
    coverage, efficacy = model.vaccine.coverage, model.vaccine.efficacy
    if model.network is not None and model.vaccine.leaky and efficacy[0] < 1:
        before = np.ones(1)
    else:
        before = (1 - coverage * efficacy * given[0]).clip(1e-300)
    shares = (1 - coverage * efficacy * given) / before
    return found._replace(imported=grid.timeline(steps).importing[:, None] * rates * shares)


def first_chances(grid: Grid, trail: Trail, chances: Numbers) -> tuple[Introductions, Numbers]:
    """The first cases, and `φ[column, place]` for each. The last place stands for all imports."""
    layout, steps = grid.layout, min(len(trail.imported), len(chances))
    own, first = layout.introductions, (layout.origins @ chances[0]).T
    total = float(trail.imported[:steps].sum())
    if not total:
        return own, first
    arrivals = np.einsum(
        "ts,tsc->c", trail.imported[:steps] / total, chances[:steps, layout.arrivals]
    )
    placed = None if own.placed is None else np.r_[own.placed, 0]
    arriving = np.r_[0 * own.chances, total]
    both = Introductions(own.count, np.r_[own.chances, 0], placed, arriving)
    return both, np.column_stack([first, arrivals])


def any_of(introductions: Introductions, chances: Floats) -> float:
    with np.errstate(divide="ignore"):
        return 0.0 - math.expm1(introductions.log_product(np.log1p(-chances.clip(0, 1))))


def _until(trail: Trail, step: int) -> Trail:
    return Trail._make(each[: step + 1] for each in trail)


def _alive(grid: Grid, trail: Trail, step: int) -> tuple[float, Floats]:
    """The chance that infections are still to come after that step, and `φ` for that."""
    trail = _until(trail, step)
    chances = solve_back(grid, trail, np.array([step]), np.ones(1))[0]
    introductions, first = first_chances(grid, trail, chances)
    return any_of(introductions, first[0]), chances[..., 0]


def _handover(model: Epidemic, recent: Floats, so_far: Floats, step: float) -> int:
    """When the cases are many, or else at the top of a wave that matters."""
    many = max(min(_MANY, _SHARE_OF_EVERYONE * model.not_immune.sum()), FEW)
    starts = [each.start for each in model.triggered.values() if not isinstance(each.start, Level)]
    recent = recent[: int(min([*starts, 1e15 * step]) / step) + 1]
    tops = np.maximum.accumulate(recent)
    has_fallen = (recent < tops / 2) & (so_far[: recent.size] > major_threshold(model) / 10)
    stop = np.flatnonzero((recent >= many) | has_fallen)
    return int(recent[: stop[0] + 1 if stop.size else None].argmax())


@remembered
def prelude_of(model: Epidemic) -> Prelude:
    grid, generation = coarse_grid(model), generation_time(model)
    nothing = Prelude(0, np.zeros((grid.layout.mixing.sources.size, 0)))
    if _SHARE_OF_EVERYONE * model.not_immune.sum() < FEW or major_threshold(model) == math.inf:
        return nothing
    settled = max(last_change(model), model.imports_from)
    steps = math.ceil(min(settled + 40 * generation, 400 * generation) / grid.step)
    while True:
        recent, so_far, trail = linear_course(grid, steps)
        handover = _handover(model, recent, so_far, grid.step)
        has_settled = steps * grid.step > settled + 20 * generation
        is_waning = recent[-1] < FEW and not has_settled
        if steps > recent.size or (handover < steps - 2 * generation / grid.step and not is_waning):
            break
        if (steps := 4 * steps) > MOST_STEPS:
            break
    if not handover:
        return nothing
    handover, late = _after_late_imports(grid, trail, handover)
    if handover >= len(trail.free):
        recent, _, trail = linear_course(grid, handover + 1)
        handover = min(handover, recent.size - 1)
    survival = _alive(grid, trail, handover)[0]
    if not survival > 1e-12 or recent[handover] / survival < FEW:
        return nothing
    found = attempt(_delay, grid, _until(trail, handover)).value
    if found is None or found.logs is None:
        return nothing
    # The error goes as the square of the step, so half the step shows what is left of it.
    finer = Grid(model, 2 * _DENSITY, grid.order, grid.least)
    ratio = grid.step / finer.step
    better = attempt(_delay, finer, linear_course(finer, round((handover + 0.5) * ratio))[2]).value
    if better is None or better.logs is None or ratio < 1.5:
        return dataclasses.replace(found, late=late)
    gain = 1 + 1 / (ratio**2 - 1)
    logs = np.maximum.accumulate(found.logs + gain * (better.logs - found.logs))
    survival = min(found.survival + gain * (better.survival - found.survival), 1.0)
    return dataclasses.replace(found, logs=logs + 1e-9 * _SCORES, survival=survival, late=late)


def _after_late_imports(grid: Grid, trail: Trail, handover: int) -> tuple[int, float]:
    """The handover, once the last import that is likely to start the outbreak has had time to
    grow.
    """
    model = grid.model
    if model.imports_until <= model.imports_from or _alive(grid, trail, handover)[0] == 1:
        return handover, 0.0
    first = int(model.imports_from / grid.step) * (not model.introduced)
    growing = max(handover - first, 1)
    recent = linear_course(grid, min(handover + 200 * growing, MOST_STEPS))[0]
    recent = recent[np.maximum.accumulate(recent) <= _MOST_GROWTH]
    last = max(recent.size - 1, handover)
    longer = unchecked_trail(grid, last + 1)
    chances = _alive(grid, longer, last)[1]
    seeds = (longer.imported * chances[: last + 1, grid.layout.arrivals]).sum(axis=1)
    seeds[max(last - growing, 0) :] = 0
    own = 1 - any_of(grid.layout.introductions, grid.layout.origins @ chances[0])
    waiting = own * np.exp(-seeds.cumsum())
    if own - waiting[-1] < _LATE * (1 - waiting[-1]):
        return handover, 0.0
    seeded = int(np.argmax(waiting - waiting[-1] <= _LATE * (1 - waiting[-1])))
    is_cut = (
        model.imports_until > (last - growing) * grid.step and seeds[: last - growing][-1:].any()
    )
    # From then on, a line of its own must grow by about as much as the mean first had to.
    grown = np.flatnonzero(recent[seeded:] > _MANY / 4 * max(recent[seeded], 1e-300))
    later = seeded + int(grown[0] if grown.size else recent[seeded:].argmax())
    return max(handover, later), float(waiting[-1]) * is_cut


class _Transform(Delay):
    def __init__(self, introductions: Introductions, *arrays: Numbers) -> None:
        self.introductions, self._arrays = introductions, arrays

    def mean_factors(self) -> Floats:
        return np.asarray(self._arrays[0], float)

    def factor_transform(self) -> tuple[Floats, Numbers, Floats]:
        y, first, limits = self._arrays[1:]
        return np.asarray(y, float), first, np.asarray(limits, float)


def _delay(grid: Grid, trail: Trail) -> Prelude:
    """An infection that is to come counts as a gamma amount of mean 1, which smooths the law."""
    end = len(trail.free) - 1

    def transformed(scales: Floats) -> tuple[Numbers, Numbers]:
        beyond = -np.expm1(-3 * np.log1p(1j * scales / 3))
        beyond = np.where(scales < 1e-6, 1j * scales + scales**2 * 2 / 3, beyond)
        return solve_back(grid, trail, np.full(scales.size, end), beyond)

    chances, onward = transformed(np.array([_TINY]))
    introductions, first = first_chances(grid, trail, chances)
    survival, alive = _alive(grid, trail, end)
    limits = first_chances(grid, trail, alive[..., None])[1][0]
    means, squares = first[0].imag / _TINY, 2 * first[0].real / _TINY / _TINY
    total, used = float(introductions.expected @ means), (introductions.expected > 0) & (means > 0)
    if not 0 < total < math.inf:
        raise NoAnswer(TOO_MUCH)
    # The narrower the law for one case, the faster its transform turns.
    spread = np.sqrt((squares[used] * limits[used] / means[used] ** 2 - 1).clip(0.005)).min()
    largest = (squares[used] / means[used]).max() * max(
        introductions.expected.sum() * survival, 1
    ) ** 0.5
    y = np.arange(math.log(1e-4 / largest), math.log(30), min(0.25, spread / 3))
    first = first_chances(grid, trail, transformed(np.exp(y))[0])[1]
    shift = shift_law(_Transform(introductions, means / total, y + math.log(total), first, limits))
    worth = chances[: end + 1, : trail.cases.shape[1], 0].imag / _TINY / total
    variances = (trail.cases * worth**2).sum(axis=1).cumsum()
    values = np.ascontiguousarray(onward[..., 0].imag / _TINY / total)
    if grid.layout.mixing.is_network:
        values[:, : end + 1] *= trail.factors[:, 0].clip(max=1)
        values[:, end + 1 :] *= min(trail.factors[-1, 0], 1)
    logs = -shift.ppf(special.ndtr(-_SCORES)) + 1e-9 * _SCORES
    return Prelude(end, values, logs, survival, variances / (variances[-1] or 1))
