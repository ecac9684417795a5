"""How long a major outbreak lasts."""

import math

import numpy as np
from scipy import special

from epifate.models.model import Model
from epifate.theory.curve import dynamics
from epifate.theory.distributions import Distribution, Tabulated
from epifate.theory.doubt import over_doubt
from epifate.theory.limits import warn_of
from epifate.theory.structures import own_calendar
from epifate.theory.timing import log_shift, on_the_clock

# With fewer chains of infection at the peak, an outbreak may end before it has run its course.
FEWEST_CHAINS = 15


@over_doubt("major", slow=True)
def duration(model: Model) -> Distribution:
    """The law of the time of the last removal, given a major outbreak.

    With a generation time or an endless period, the last infection ends the outbreak. The time
    has two independent random parts: the delay `-log(W)/r` of the start, and the wait for the
    last of many dying chains, which has Gumbel's law where the periods have light tails.
    """
    if (calendar := own_calendar(model)) is not None:
        return calendar.duration()
    found = dynamics(model)
    u, chains = found.lingering()
    if chains[0] < FEWEST_CHAINS:
        warn_of("few chains of infection are alive at once, even at the peak")
    shift, logs = log_shift(model), np.log(chains)
    scores = np.linspace(-5, 5, 401)
    starts, weights = shift.ppf(special.ndtr(scores)), np.exp(-(scores**2) / 2)
    ends = np.interp(-np.log([20, math.log(2), 1e-4]), -logs, u)
    low, middle, high = ends + starts[[0, scores.size // 2, -1]]
    spread = ends[1] - ends[0] + shift.interval(0.5)[1] - shift.interval(0.5)[0] + 1e-9
    first, last = np.arcsinh((np.array([low, high]) - middle) / spread)
    points = middle + spread * np.sinh(np.linspace(first, last, 500))
    over = np.exp(-np.exp(np.interp(points[:, None] - starts, u, logs, left=700, right=-700)))
    times = Tabulated(
        (points + math.log(found.people)) / found.rate,
        np.clip(over @ weights / weights.sum(), 1e-12, 1),
    )
    return on_the_clock(times, found.generation)
