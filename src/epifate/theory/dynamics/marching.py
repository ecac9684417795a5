"""Solving an equation with memory, one grid point after another."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from epifate.arrays import Bools, Floats, Ints, Numbers
from epifate.errors import NoAnswer

# The next value of a polynomial through the last five, oldest first.
_EXTRAPOLATION = np.array([1.0, -5, 10, -10, 5])
_TOLERANCE = 1e-10

FIRST_STEP = 0.2
_HALVINGS = 6

Solution = TypeVar("Solution")


def refined(
    solve: Callable[[float], Solution], agree: Callable[[Solution, Solution], bool], failure: str
) -> Solution:
    """Halve the step until a solution agrees with a coarser one, and return the finer.

    A step near the generation time can make the scheme unstable. Such a step is passed over.
    """
    solutions: list[Solution] = []
    for step in FIRST_STEP / 2 ** np.arange(_HALVINGS + 1):
        with suppress(NoAnswer, np.linalg.LinAlgError), np.errstate(all="ignore"):
            fine = solve(float(step))
            if any(agree(coarse, fine) for coarse in solutions):
                return fine
            solutions.append(fine)
    raise NoAnswer(f"{failure} `simulate` runs the model.")


@dataclass(frozen=True, eq=False)
class Term:
    """`weights[shape, lag]` over the past of the types `sources`, then `matrix[row, source]`."""

    weights: Floats
    sources: Bools
    matrix: Floats


@dataclass(frozen=True, eq=False)
class Part:
    """The unknowns `rows` equal `delay * respond(Σ terms)`, with `*` a convolution over lags."""

    rows: Ints
    terms: Sequence[Term]
    respond: Callable[[Numbers], Numbers]
    delay: Floats

    def exposure(self, values: Numbers, point: int) -> Numbers:
        """`[shape, row]`: the sum of the terms at a grid point. Before the grid, values are 0."""
        total: Numbers = np.zeros(1)
        for term in self.terms:
            lags = min(term.weights.shape[1], point + 1)
            past = values[point + 1 - lags : point + 1][::-1].compress(term.sources, axis=1)
            # A real product over both halves of a complex number is four times faster.
            sums = (term.weights[:, :lags] @ past.view(float)).view(values.dtype)
            total = total + sums @ term.matrix.T
        return total

    def instant(self, value: Numbers) -> Numbers:
        """What the present value adds to `exposure`."""
        total: Numbers = np.zeros(1)
        for term in self.terms:
            total = total + term.weights[:, :1] * (term.matrix @ value[term.sources])
        return total


class March:
    """The solution on a grid, continued from its values `start` at the first points.

    `responses` holds each part's response at every point. The equation at a point involves the
    value there, and is solved by iteration: plain while that is fast, and else Newton's.
    """

    def __init__(
        self, parts: Sequence[Part], start: Numbers, responses: Numbers, most: int
    ) -> None:
        self.parts, self.known = parts, len(start)
        self._values = np.zeros((len(start) + most, start.shape[1]), start.dtype)
        self._responses = np.zeros_like(self._values)
        self._values[: self.known], self._responses[: self.known] = start, responses
        self._inverse: Numbers | None = None

    @property
    def values(self) -> Numbers:
        return self._values[: self.known]

    @property
    def responses(self) -> Numbers:
        return self._responses[: self.known]

    @property
    def is_full(self) -> bool:
        return self.known == len(self._values)

    def require_smooth(self, scale: Floats, share: float) -> None:
        """Refuse a solution whose last points zigzag by more than this share of their scale."""
        if not (np.abs(np.diff(self.values[-12:], 6, axis=0)) <= 64 * share * scale)[
            :, scale > 0
        ].all():
            raise NoAnswer(
                "The equation of the time course is unstable. `simulate` runs the model."
            )

    def advance(self, points: int) -> None:
        for point in range(self.known, min(self.known + points, len(self._values))):
            self._solve(point)
            self.known += 1

    def _solve(self, point: int) -> None:
        values, responses = self._values, self._responses
        pasts = [part.exposure(values, point) for part in self.parts]
        delayed, weights = np.zeros_like(values[0]), np.zeros(values.shape[1])
        for part in self.parts:
            lags = min(part.delay.size, point + 1)
            earlier = responses[point + 1 - lags : point + 1, part.rows]
            delayed[part.rows], weights[part.rows] = (
                part.delay[:lags][::-1] @ earlier,
                part.delay[0],
            )

        def image(value: Numbers) -> Numbers:
            for part, past in zip(self.parts, pasts, strict=True):
                responses[point, part.rows] = part.respond(past + part.instant(value))
            return np.asarray(delayed + weights * responses[point])

        value = _EXTRAPOLATION @ values[point - 5 : point] if point >= 5 else values[point - 1]
        if (np.abs(value - values[point - 1]) > 0.5 * np.abs(values[point - 1])).any():
            value = values[point - 1]
        values[point] = self._fixed_point(image, value)

    def _fixed_point(self, image: Callable[[Numbers], Numbers], value: Numbers) -> Numbers:
        last = np.inf
        for _ in range(60):
            gap = image(value) - value
            move = gap if self._inverse is None else self._inverse @ gap
            size = np.abs(value + move) + 1e-290
            change = (np.abs(move) / size).max()
            if change < _TOLERANCE or (change > 0.2 * last and (np.abs(gap) / size).max() < 2e-15):
                return np.asarray(value + move)
            if np.isnan(change):
                break
            if change > 0.2 * last:
                self._inverse, change = _newton_matrix(image, value, gap), np.inf
                move = self._inverse @ gap
            value, last = value + move, change
        raise NoAnswer(
            "The equation of the time course did not converge. `simulate` runs the model."
        )


def _newton_matrix(image: Callable[[Numbers], Numbers], value: Numbers, gap: Numbers) -> Numbers:
    nudges = np.diag(-1e-6 * np.where(value != 0, value, -1e-200))
    columns = [(image(value + nudge) - value - gap) / nudge.sum() for nudge in nudges]
    return np.linalg.inv(np.eye(value.size) - np.array(columns).T)
