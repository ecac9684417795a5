"""How many different people some contacts reach, in a number of draws that grows like a log."""

import math

from epifate.jit import inlined, kernel
from epifate.simulation.random.samplers import binomial
from epifate.simulation.random.streams import Stream, below

_ONE_BY_ONE = 48
_MOST_A_BOX = 4.0


@kernel
def occupied(stream: Stream, balls: int, boxes: int) -> int:
    """The boxes that hold a ball, when each of `balls` falls uniformly into one of `boxes`.

    Give each box a Poisson number of balls, with a total that is most likely a little short.
    Given that total the balls lie uniformly, so a round that has too many is simply repeated.
    The next round throws the rest, of which only those that fall in empty boxes matter.
    """
    filled = 0
    while balls > _ONE_BY_ONE and boxes > 0:
        mean = min((balls - 2 * math.sqrt(balls)) / boxes, _MOST_A_BOX)
        hit = holding = binomial(stream, boxes, -math.expm1(-mean))
        thrown, least = 0, 1
        while holding > 0:
            thrown += holding
            holding = binomial(stream, holding, _chance_of_more(mean, least))
            least += 1
        if thrown <= balls:
            balls = binomial(stream, balls - thrown, (boxes - hit) / boxes)
            filled += hit
            boxes -= hit
    hit = 0
    for _ in range(balls if boxes > 0 else 0):
        hit += below(stream, boxes) >= hit
    return filled + hit


@inlined
def _chance_of_more(mean: float, least: int) -> float:
    """`P(X > least | X ≥ least)` for a Poisson `X`, from a series of positive terms."""
    odds = term = mean / (least + 1)
    count = least + 1
    while term > 1e-17 * odds:
        count += 1
        term *= mean / count
        odds += term
    return odds / (1 + odds)
