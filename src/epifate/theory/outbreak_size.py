"""The size and the length of outbreaks that die out by themselves, in the branching limit."""

import math
from dataclasses import replace

import numpy as np

from epifate.arrays import Bools, Floats, Numbers
from epifate.errors import NoAnswer
from epifate.laws.duration import gauss_panels
from epifate.laws.spec import at, whole
from epifate.models.major import ROUNDING
from epifate.models.model import Model
from epifate.theory.branching.base import Branching
from epifate.theory.branching.series import pmf_on_circle, power, product
from epifate.theory.branching.solutions import classes, reached, survival
from epifate.theory.doubt import over_doubt
from epifate.theory.structures import from_the_start

LARGEST_SIZE = 20_000
LONGEST = 100_000
# With several types, the sizes times the types are limited to this.
MOST_WORK = 200_000
# An iteration extrapolates for so many rounds, and then takes plain steps.
HASTY_ROUNDS = 40


@over_doubt()
def outbreak_size_pmf(model: Model, upto: int) -> Floats:
    """The chance of 0, 1, ..., `upto` cases in all, the introductions among them.

    With one type it is `P(Z = k) = (m/k) P(X1 + ... + Xk = k - m)`, from positive terms alone.
    With several it inverts the generating function, to about 1e-13 absolute. The chances of all
    sizes sum to `1 - p_major`.
    """
    upto = at("upto", whole, upto, 0, LARGEST_SIZE)
    structure = from_the_start(model)
    first, types = _first_cases(structure), len(structure.types)
    pmf = np.zeros(upto + 1)
    if first > upto:
        return pmf
    if types == 1 and structure.introductions.chances.size == 1 and not model.imports_until:
        pmf[first:] = _later_cases(structure, upto - first)
    elif types * upto > MOST_WORK:
        raise NoAnswer(
            f"With {types} types of case, theory reaches sizes of {MOST_WORK // types:,}. Lower "
            "`upto`, or use `sample_final_size`."
        )
    else:
        pmf[first:] = pmf_on_circle(lambda z: _later_pgf(structure, z), upto - first)
    return pmf


def _first_cases(structure: Branching) -> int:
    placed, counted = structure.introductions.placed, structure.counted
    return (
        structure.introductions.count
        if placed is None or counted is None
        else int(placed @ counted)
    )


def _counted(structure: Branching) -> Bools:
    return np.ones(len(structure.types), bool) if structure.counted is None else structure.counted


def _later_cases(structure: Branching, upto: int) -> Floats:
    """Lagrange's inversion: `P(k later cases) = [s^(k-1)] f'(s) g(s)^k / k`.

    `f` is the pgf of the introductions' offspring. Each power of `g` is split into a long and a
    short stride, so that about `2√upto` products are enough.
    """
    length, stride = upto + 1, math.isqrt(upto) + 1
    roots = power(structure.first_offspring_pmf(upto)[0], structure.introductions.count, length)
    offspring, short = structure.offspring_pmf(upto)[0], [np.eye(1, length)[0]]
    for _ in range(stride):
        short.append(product(short[-1], offspring, length))
    pmf, long = np.r_[roots[0], np.zeros(upto)], np.r_[roots[1:] * np.arange(1, length), 0.0]
    for k in range(1, length):
        if k % stride == 0:
            long = product(long, short[stride], length)
        pmf[k] = long[:k] @ short[k % stride][:k][::-1] / k
    return np.asarray(pmf)


def _later_pgf(structure: Branching, z: Numbers) -> Numbers:
    """`E z^(later cases)`, by iterating `H = z g(H)`, which contracts inside the unit circle."""
    u, moving = np.ones((z.size, len(structure.types)), complex), np.arange(z.size)
    images, steps, rounds = u.copy(), np.zeros_like(u), 0
    while moving.size:
        image = 1 - np.where(_counted(structure), z[moving, None], 1) * np.exp(
            structure.log_pgf(u[moving])
        )
        step = image - u[moving]
        unsettled = np.abs(step).max(axis=1) > 2e-15
        guess = _extrapolated(image, step, images[moving], steps[moving])
        # The root is the only one inside the circle, and plain steps are sure to reach it.
        safe = unsettled & (np.abs(1 - guess).max(axis=1) < np.abs(z[moving]))
        u[moving] = np.where(safe[:, None] & (0 < rounds < HASTY_ROUNDS), guess, image)
        images[moving], steps[moving] = image, step
        moving, rounds = moving[unsettled], rounds + 1
    introductions, logs = structure.introductions, structure.first_log_pgf(u)
    if (arriving := introductions.arriving) is None:
        return np.asarray(np.exp(introductions.log_product(logs)))
    # An imported case is itself one of the later cases.
    own = replace(introductions, arriving=None).log_product(logs)
    return np.asarray(np.exp(own + (z[:, None] * np.exp(logs) - 1) @ arriving))


def _extrapolated(
    image: Numbers, step: Numbers, last_image: Numbers, last_step: Numbers
) -> Numbers:
    """Anderson's mix of two iterates, row by row: the one whose next step would be least."""
    turn = step - last_step
    share = (turn.conj() * step).sum(axis=1) / ((np.abs(turn) ** 2).sum(axis=1) + 1e-300)
    return np.asarray(image - share[:, None] * (image - last_image))


@over_doubt()
def outbreak_length_pmf(model: Model, upto: int) -> Floats:
    """The chance that an outbreak has 0, 1, ..., `upto` generations. The introductions are one.

    It is over within `n` generations with the chance `g(g(... g(0)))`, `n` deep.
    """
    upto = at("upto", whole, upto, 0, LONGEST)
    structure = from_the_start(model)
    if (own := structure.length_pmf(upto)) is not None:
        return own
    pmf, u = np.zeros(upto + 1), np.ones(len(structure.types))
    # `u` is the chance that a later case's line is longer, and `fall` is its next fall.
    fall, over = np.exp(structure.log_pgf(u)), 0.0
    for length in range(1, upto + 1):
        if length == 1:
            pmf[1] = over = _over(structure, u)
            continue
        if not fall.any():
            break
        after = -np.expm1(structure.log_pgf(u))
        pmf[length], fall = _falls(structure, u, after, fall, over)
        u, over = after, _over(structure, after)
    if (arriving := structure.introductions.arriving) is not None and not model.introduced:
        pmf[0] = math.exp(-arriving.sum())
        pmf[1:2] = np.maximum(pmf[1:2] - pmf[0], 0)
    return pmf


def _over(structure: Branching, u: Floats) -> float:
    return math.exp(structure.introductions.log_product(structure.first_log_pgf(u)))


def _falls(
    structure: Branching, u: Floats, after: Floats, fall: Floats, over: float
) -> tuple[float, Floats]:
    """How much `_over` rises and `1 - g` falls when `u` falls to `after`, without cancellation.

    Where the fall is too small for a difference, they are integrals of derivatives over it.
    """
    rise = _over(structure, after) - over
    next_fall = np.expm1(structure.log_pgf(after)) - np.expm1(structure.log_pgf(u))
    next_fall = np.where(
        after > 0.5, np.exp(structure.log_pgf(after)) - np.exp(structure.log_pgf(u)), next_fall
    )
    blurred = next_fall < 1e-4 * np.minimum(after, 1 - after + fall)
    if rise > 1e-4 * over and not blurred.any():
        return rise, next_fall
    shares, weights = (part[0] for part in gauss_panels([0, 1], 3))
    points = [after + share * fall for share in shares]
    slope = sum(w * structure.jacobian(point) for w, point in zip(weights, points, strict=True))
    if rise <= 1e-4 * over:
        slopes = [_over(structure, point) * _log_slope(structure, point) for point in points]
        rise = float(weights @ np.array(slopes) @ fall)
    return rise, np.where(blurred, slope @ fall, next_fall)


def _log_slope(structure: Branching, u: Floats) -> Floats:
    """The gradient of `log _over` in `1 - u`."""
    introductions, quiet = structure.introductions, np.exp(structure.first_log_pgf(u))
    if introductions.placed is None:
        weights = introductions.count * introductions.chances / (introductions.chances @ quiet or 1)
    else:
        weights = introductions.placed / np.where(quiet > 0, quiet, 1)
    weights = weights + (0 if introductions.arriving is None else introductions.arriving)
    return np.asarray(weights @ structure.first_jacobian(u))


@over_doubt("minor")
def minor_outbreak_mean(model: Model) -> float:
    """The mean number of cases, given that the outbreak dies out by itself.

    Given that, it is a branching process with the mean `g'(q)`, so the answer is `m/(1 - g'(q))`.
    It is infinite at the threshold.
    """
    return mean_if_minor(from_the_start(model))


def mean_if_minor(structure: Branching) -> float:
    u, inside = survival(structure), reached(structure)
    if structure.introductions.log_product(structure.first_log_pgf(u)) == -math.inf:
        raise NoAnswer("Every case infects someone, so no outbreak dies out by itself.")
    for members, number in classes(structure):
        if abs(number - 1) <= ROUNDING and inside[members].any() and not u[members].any():
            return math.inf
    return _tilted_mean(structure, u, 1.0)[0]


def variance_if_minor(structure: Branching) -> float:
    """Weighting each size `k` by `z^k` moves the mean by the variance times `log z`."""
    u = survival(structure)
    mean, sizes = _tilted_mean(structure, u, 1.0)
    step = 1e-5 / max(sizes.max(), 1) ** 2
    return max(mean - _tilted_mean(structure, u + step * sizes, 1 - step)[0], 0) / step


def _tilted_mean(structure: Branching, u: Floats, z: float) -> tuple[float, Floats]:
    """The mean size weighted by `z^size`, and by type `E size z^size`. `1 - u = z g(1 - u)`."""
    inside, sizes = reached(structure), np.zeros(u.size)
    weights = np.where(counted := _counted(structure), z, 1)
    onward = (weights[:, None] * structure.jacobian(u))[np.ix_(inside, inside)]
    alone = (counted * z * np.exp(structure.log_pgf(u)))[inside]
    sizes[inside] = np.linalg.solve(np.eye(len(onward)) - onward, alone)
    first = _first_cases(structure) + float(_log_slope(structure, u) @ sizes)
    if (arriving := structure.introductions.arriving) is not None:
        own = np.exp(structure.first_log_pgf(u)) * z + (z - 1) * structure.first_jacobian(u) @ sizes
        first += float(arriving @ own)
    return first, sizes
