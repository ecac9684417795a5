"""The start from few cases, as a branching process whose rates follow the calendar.

The uninfected go their own way until the cases are many. By the time `handover`, chance has left
the outbreak at `W` times its mean, and from there on the limit of large counts holds.
"""

import math
from functools import cached_property
from itertools import islice

import numpy as np

from epifate.arrays import Floats, Numbers
from epifate.errors import NoAnswer
from epifate.laws.spec import remembered
from epifate.models.compartmental.clock import last_change, longest_cycle
from epifate.models.compartmental.flow import END_OF_TIME, flow_of, on_the_calendar
from epifate.models.compartmental.linear import Linearised, early_rates
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.start import healthy_start, linearised_start
from epifate.models.compartmental.traits import may_return
from epifate.theory.branching.base import Introductions
from epifate.theory.branching.series import log1p
from epifate.theory.compartmental.lineages import Lineages
from epifate.theory.dynamics.interface import Delay

# The infected are many when they are this share of everyone, and no fewer than so many.
_MANY_SHARE, _MANY = 0.003, 100
# The process holds until the limit of large counts strays from its mean by this factor.
_STRAYED = 1.1
# With a mean this small, the chance that anyone is still infected is smaller yet.
_DIED_OUT = 1e-7
# The growth, as a logarithm, that may pass while the slowest outbreaks wait for their import.
_LONGEST_WAIT = 100
_MOST_STEPS = 30_000
# Imports are Poisson, which is so many introductions that each have a tiny chance.
_ARRIVALS = 10**9


class Prelude(Delay):
    """`many` is the count of hosts at which the limit takes over, `trough` when they are fewest.

    Where the first cases are many already, or never grow, `handover` is 0.
    """

    def __init__(self, model: Compartmental) -> None:
        self.model, self.flow = model, flow_of(model)
        self.many = max(_MANY, _MANY_SHARE * model.people)
        self._hosts = model.is_host[model.is_infected]
        self._gains = self.flow.changes[:, model.is_infected]
        self._quiet = self.flow.changes * ~self._gains.any(axis=1, keepdims=True)
        self.times, self._healthy, self._means = self._followed()
        self.ill = self._means @ self._hosts
        self.log_highest = np.log(np.maximum.accumulate(self.ill).clip(1e-300))
        top = int(self.ill.argmax())
        self.handover = float(self.times[top]) if self._has_grown(top) else 0.0
        lasting = (self._means[: top + 1] @ self._worth(top)) if self.handover else np.zeros(1)
        self.trough = float(self.times[lasting.argmin()])
        # The share of the variance of `W` that has arisen by each time.
        self._top, risen = (
            top,
            np.maximum.accumulate(np.where(self.times[: lasting.size] >= self.trough, lasting, 0)),
        )
        self.decided = 1 - (lasting.min() / risen.clip(1e-300)).clip(0, 1)
        self.decided /= max(self.decided[-1], 1e-300)
        placed = np.r_[model.start[model.is_infected], _ARRIVALS * may_return(model)]
        self.introductions = Introductions.at(placed)

    def _has_grown(self, top: int) -> bool:
        # From so many cases the noise is normal, and the limit holds from the start.
        if self.ill[0] >= max(self.many / 2, 30):
            return False
        if may_return(self.model):
            return bool(self.ill[top] >= self.many > 2 * self.ill[0])
        return bool(min(self.ill[top], self.many) > 1.1 * self.ill[: top + 1].min())

    def _followed(self) -> tuple[Floats, Floats, Floats]:
        """The uninfected and the mean infected, until the slow outbreaks too are large."""
        model, size, healthy = self.model, len(self.model.labels), healthy_start(self.model)
        state = np.r_[healthy, model.start, model.start[model.is_infected]]
        times, rows, goal, peak = [0.0], [state], math.inf, 0.0
        # The slowest outbreaks in a hundred are about this share of the mean.
        slow = min(0.02 * max(model.introduced, 1) ** 1.5, 1)
        patience = last_change(model) + 40 * (longest_cycle(model) or math.inf)

        def slope(time: float, y: Floats) -> Floats:
            rates = self.flow.rates(uninfected := y[:size] * ~model.is_infected, time)
            events = rates + y[2 * size :] @ early_rates(model, uninfected, time)
            limit = self.flow.drift(y[size : 2 * size], time)
            return np.concatenate([rates @ self._quiet, limit, events @ self._gains])

        solving = on_the_calendar(model, slope, state, (0, END_OF_TIME), 1e-10, 1e-7)
        for solver in islice(solving, _MOST_STEPS * (model.introduced < self.many)):
            inside = np.linspace(solver.t_old, solver.t, 3)[1:]
            times += inside.tolist()
            rows += list(solver.dense_output()(inside).T)
            mean, limit = solver.y[2 * size :], solver.y[size : 2 * size][model.is_infected]
            ill, real = mean @ self._hosts, limit @ self._hosts
            if goal == math.inf and ill >= 1 and not ill / _STRAYED < real < ill * _STRAYED:
                self.many = min(self.many, ill)
            if goal == math.inf and ill >= self.many:
                wait = self._wait(solver.y[:size] * ~model.is_infected, solver.t)
                goal = max(self.many / slow, 20 * math.exp(wait) * (slow < 1))
            gone = mean.sum() < _DIED_OUT and not may_return(model)
            # A wave of this size uses up susceptibles, so the process cannot be carried past it.
            turned = (peak := max(peak, ill)) > max(5 * self.many, 1.5 * ill)
            if ill >= goal or gone or turned or solver.t > patience or solver.y[:size].max() > 1e18:
                break
        path = np.array(rows)
        return np.array(times), path[:, :size] * ~model.is_infected, path[:, 2 * size :].clip(0)

    def _wait(self, healthy: Floats, time: float) -> float:
        """The log growth in the time by which all but a few outbreaks in 1,000 are on their way.

        The others wait for an import that lasts, or hang on a long-lived case such as a carrier.
        """
        model, rates = self.model, early_rates(self.model, healthy, time)
        growth = float(np.linalg.eigvals(rates @ self._gains).real.max())
        if growth <= 0:
            return 0.0
        changes = model.changes[:, model.is_infected]
        lineages, lasting = (
            Lineages(Linearised(rates, changes, model.is_new_infection)),
            np.ones(len(rates)),
        )
        for _ in range(12):
            slopes = np.add(*lineages.slopes(lasting, lasting))
            lasting = lasting - np.linalg.lstsq(slopes, lineages.excess(lasting, lasting))[0]
        wait = 6 / max(-np.linalg.eigvals(slopes).real.max(), 1e-300)
        if (arrivals := self.flow.rates(healthy, time) @ self._gains.clip(0) @ lasting) > 0:
            wait += 7 / arrivals
        return float(min(growth * wait, _LONGEST_WAIT))

    def healthy_at(self, time: float) -> Floats:
        after = min(max(int(np.searchsorted(self.times, time)), 1), self.times.size - 1)
        first, last = self.times[after - 1 : after + 1]
        share = (time - first) / max(last - first, 1e-300)
        return np.asarray((1 - share) * self._healthy[after - 1] + share * self._healthy[after])

    def _worth(self, point: int) -> Floats:
        """By compartment, about what one individual adds to the hosts infected later."""
        generator = early_rates(self.model, self._healthy[point], self.times[point]) @ self._gains
        values = np.linalg.eigvals(generator).real
        gap = 0.1 * max(
            np.abs(values).min(), abs(values.max()), 1e-6 * np.abs(values).max(), 1e-300
        )
        ahead = np.linalg.inv(((values.max() + gap) * np.eye(values.size) - generator) / gap)
        worth = np.maximum(ahead @ ahead @ self._hosts, 0)
        return np.asarray(np.where(worth > 1e-12 * worth.max(), worth, 0) / worth.max())

    @cached_property
    def _transform(self) -> tuple[Floats, Numbers, Floats]:
        """The backward equation, from `handover` to time 0, with a last column for the imports.

        Each individual there gets a gamma worth, so that `W` has no lattice.
        """
        worth, mean = self._worth(self._top), self._means[self._top]
        worth = worth / (worth @ mean)
        rarest = max(self.ill[: self._top + 1].min() / max(self.model.introduced, 1), _DIED_OUT)
        first = math.log(min(rarest, 1, 1 / worth.max())) - 26
        last = 6 - math.log(max(worth[worth > 0].min(), 1e-4 * worth.max()))
        # The work grows with the square of the range, and a wide law needs fewer digits.
        step, precision = (0.125, 1e-8) if last - first < 70 else (0.25, 1e-6)
        y = np.arange(first, last, step)
        each = -np.expm1(-4 * log1p(0.25j * np.exp(y)[:, None] * worth))
        chances = np.pad(np.vstack([each, worth > 0]), ((0, 0), (0, 1)))
        rates = early_rates(self.model, self._healthy.T, self.times)[: self._top + 1].max(axis=0)
        changes = self.model.changes[:, self.model.is_infected]
        lineages = Lineages(Linearised(rates, changes, self.model.is_new_infection))
        arriving, imports = np.maximum(changes, 0), may_return(self.model)

        def slope(time: float, packed: Floats) -> Floats:
            h, healthy = packed.view(complex).reshape(chances.shape), self.healthy_at(time)
            found = np.zeros_like(h)
            found[:, :-1] = lineages.excess_under(early_rates(self.model, healthy, time), h[:, :-1])
            if imports:
                lasting = -np.expm1(log1p(-h[:, :-1] * (1 - 1e-15)) @ arriving.T)
                found[:, -1] = lasting @ self.flow.rates(healthy, time)
            return -found.ravel().view(float)

        width = 2 * chances.shape[1]
        tolerances = np.abs(chances).max(axis=1).repeat(width) * precision / 10 * min(rarest, 1)
        start, span = chances.ravel().view(float), (self.handover, 0.0)
        *_, solver = on_the_calendar(
            self.model, slope, start, span, tolerances, precision, block=width
        )
        found = solver.y.view(complex).reshape(chances.shape).copy()
        found[:, -1] /= _ARRIVALS
        return y, found[:-1], found[-1].real.clip(0, 1 - 1e-15)

    def factor_transform(self) -> tuple[Floats, Numbers, Floats]:
        return self._transform

    def mean_factors(self) -> Floats:
        y, each, _ = self._transform
        return np.asarray(each[0].imag / math.exp(y[0]))

    @cached_property
    def survival(self) -> float:
        """The chance that anyone is infected at `handover`."""
        if not self.handover:
            return 1.0
        return -math.expm1(self.introductions.log_product(np.log1p(-self._transform[2])))


@remembered
def prelude_of(model: Compartmental) -> Prelude:
    if not model.seeds and not may_return(model):
        raise NoAnswer("Nobody is infected at the start, and no infection comes from outside.")
    if model.introduced < _MANY:
        # It refuses rates that no branching process has, such as `sqrt(I)`.
        linearised_start(model)
    return Prelude(model)
