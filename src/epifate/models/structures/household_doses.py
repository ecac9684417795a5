"""Who in which household is immune, and who gets the doses."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import special

from epifate.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class MakeUp:
    """Kinds of household, a row each, and the mean number `counts` of each in a large population.

    Of its `sizes` members, `unvaccinated` and `vaccinated` are not immune, and the rest are. The
    vaccinated have had a dose, whether or not it protects them.
    """

    sizes: Ints
    unvaccinated: Ints
    vaccinated: Ints
    counts: Floats

    @classmethod
    def of(cls, sizes: Ints, by_size: Floats, doses: Floats) -> "MakeUp":
        """From the households `[size, not immune]`, and the chances `[not immune, vaccinated]`."""
        counts = by_size[:, :, None] * doses
        rows, exposed, vaccinated = np.nonzero(counts)
        return cls(sizes[rows], exposed - vaccinated, vaccinated, counts[counts != 0])


def binomial_table(most: int, chance: float) -> Floats:
    """`[trials, successes]`."""
    each = np.arange(most + 1)
    failures = np.maximum(each[:, None] - each, 0)
    return np.asarray(special.binom(each[:, None], each) * chance**each * (1 - chance) ** failures)


def best_steps(burdens: Floats) -> Ints:
    """The order of doses that lowers `Σ burdens[not immune, vaccinated]` most at every stock.

    A row is a step: households with so many members who are not immune go from so many vaccinated
    to so many. Steps run along the lower convex hull of each kind's burden, the steepest first,
    which solves the linear programme of Ball and Lyne (2002). Where doses work better together, as
    those of a leaky vaccine can, a step gives several.
    """
    steps = []
    for members in range(1, len(burdens)):
        own, done, ceiling = burdens[members], 0, np.inf
        while done < members:
            gains = (own[done] - own[done + 1 : members + 1]) / np.arange(1, members + 1 - done)
            more = int(np.argmax(gains >= gains.max() - 1e-12 * abs(gains.max()))) + 1
            # Rounding must not put a household's later step before its earlier one.
            ceiling = min(ceiling, float(f"{gains[more - 1]:.11g}"))
            steps.append((-ceiling, done - members, members, done, done + more))
            done += more
    return np.array([step[2:] for step in sorted(steps)], np.int64)


def doses_by_steps(steps: Ints, households: Floats, stock: float) -> Floats:
    """`[not immune, vaccinated]`: the chances, once the stock is spent on these `households`."""
    chances = np.zeros((len(households),) * 2)
    chances[:, 0] = 1
    needs = households[steps[:, 0]] * (steps[:, 2] - steps[:, 1])
    earlier = itertools.accumulate(needs, initial=0.0)
    for (members, before, after), need, spent in zip(steps, needs, earlier, strict=False):
        if need > 0 and spent < stock:
            share = min((stock - spent) / need, 1.0)
            chances[members, before], chances[members, after] = 1 - share, share
    return chances
