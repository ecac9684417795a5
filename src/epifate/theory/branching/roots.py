"""Fixed points of concave maps, and the Perron root of a matrix."""

from collections.abc import Callable

import numpy as np

from epifate.arrays import Bools, Floats
from epifate.errors import NoAnswer

# Next to the threshold Newton's method only halves its way, until it is near the root.
MOST_STEPS = 200


def largest_fixed_point(step: Callable[[Floats], tuple[Floats, Floats]], active: Bools) -> Floats:
    """The largest `u = F(u)` in the unit cube that is 0 outside `active`.

    `step(u)` gives `F` and its Jacobian. As `F` rises and is concave, Newton's method falls from
    1 to the root without passing it. Every active entry must be above 0 there, or be fed by none.
    """
    u, block, last = active.astype(float), np.ix_(active, active), np.inf
    identity = np.eye(int(active.sum()))
    for _ in range(MOST_STEPS if active.any() else 0):
        value, jacobian = step(u)
        fall = np.linalg.solve(identity - jacobian[block], (u - value)[active])
        u[active] = np.clip(u[active] - fall, 0, 1)
        change = float(np.max(np.abs(fall) / np.maximum(u[active], 1e-300)))
        if _settled(change, last):
            break
        last = change
    return u


def lone_fixed_point(step: Callable[[float], tuple[float, float]]) -> float:
    """`largest_fixed_point` for one type, in plain floats, which are ten times faster."""
    u, last = 1.0, np.inf
    for _ in range(MOST_STEPS):
        value, slope = step(u)
        if slope >= 1 or u <= value:
            break
        fall = (u - value) / (1 - slope)
        u -= fall
        if u <= 0:
            return 0.0
        if _settled(fall / u, last):
            break
        last = fall / u
    return u


def _settled(change: float, last: float) -> bool:
    """Whether the next step would be below rounding, or rounding already drives the steps."""
    return change < 1e-10 or last <= change < 1e-3


def perron(matrix: Floats) -> tuple[float, Floats]:
    """The spectral radius of a matrix with no negative entry, and a right eigenvector of sum 1."""
    values, vectors = np.linalg.eig(matrix)
    leading = values.real.argmax()
    vector = np.abs(vectors[:, leading])
    return float(values.real[leading]), vector / vector.sum()


def leading_mix(matrix: Floats) -> Floats:
    """The shares of the types after many steps of `row → row @ matrix`, averaged over a period."""
    radius, mix = perron(matrix.T)
    if np.linalg.matrix_rank(matrix / radius - np.eye(len(matrix)), tol=1e-11) < len(matrix) - 1:
        raise NoAnswer(
            "Separate sets of groups grow equally fast, so their mix depends on the start and on "
            "chance. Place the introductions in one of them, or use `simulate`."
        )
    return mix
