"""The single wave of a closed population, by its differential equations."""

from functools import cached_property
from typing import Any

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.errors import NoAnswer
from epifate.models.compartmental.flow import flow_of, steps
from epifate.models.compartmental.linear import Linearised
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.start import (
    healthy_start,
    is_at_rest,
    linear_up_to,
    linearised_start,
)
from epifate.models.compartmental.traits import burns_out, switches_on_counts

# The share ever infected at which a wave is started, as `exp(FIRST_U)`.
FIRST_U = -21.0
_PRECISION = 1e-12


def is_closed(model: Compartmental) -> bool:
    """Whether an outbreak is a single wave, whose shape does not depend on when it takes off."""
    return burns_out(model) and is_at_rest(model)


def is_smooth(model: Compartmental) -> bool:
    return not switches_on_counts(model).any() and linear_up_to(model) == np.inf


def require_closed(model: Compartmental) -> None:
    if not burns_out(model):
        raise NoAnswer(
            "Susceptibles can be replaced, so an outbreak is no single wave. `final_size` and "
            "`trajectory` give its first wave, and `endemic` what becomes of it."
        )
    if not is_at_rest(model):
        raise NoAnswer(
            "Rates or counts change even without infection, so outbreaks follow no one curve: each "
            "depends on when it takes off. `trajectory` and `final_size` allow for that."
        )


def size_counts_all(model: Compartmental) -> bool:
    """Whether the model's size counts every population whose cases are counted."""
    everyone = int(model.start[model.populations.any(axis=0)].sum())
    return model.cases_are_people or abs(everyone - model.people) <= 0.01 * everyone + model.seeds


def require_a_share(model: Compartmental, cases: float) -> None:
    """Refuse a share of everyone that would be none."""
    if not size_counts_all(model):
        raise NoAnswer(
            "The cases are in several populations, which the model's size does not all count, so "
            "they are no share of it. List the compartments that are people as `hosts`."
        )
    if cases > (1 + 1e-7) * model.people + model.seeds:
        raise NoAnswer(
            f"A major outbreak has {cases:,.0f} cases, more than the model's size of "
            f"{model.people:,}, so they are no share of it. `final_size` counts them."
        )


def leading_mode(linear: Linearised, start: Ints) -> tuple[float, Floats, Floats]:
    """The growth rate, the mix that grows, and each compartment's worth, with `mix @ worth = 1`."""
    inside = linear.reached_from(start if start.any() else np.ones_like(start))
    generator = linear.generator[np.ix_(inside, inside)]
    mix, worth = np.zeros((2, start.size))
    for vector, matrix in ((mix, generator.T), (worth, generator)):
        values, vectors = np.linalg.eig(matrix)
        vector[inside] = np.abs(vectors[:, values.real.argmax()])
    return float(values.real.max()), mix, worth / (mix @ worth)


class Wave:
    """The counts from `start` until infection has died away, and the cases of each type.

    A state is the compartments followed by the cases so far. Time 0 is that of `start`.
    """

    def __init__(self, model: Compartmental, start: Floats) -> None:
        from scipy.integrate import OdeSolution

        self.model, self.flow, count = model, flow_of(model), len(model.labels)
        self.changes = np.hstack([model.changes, _cases_by_event(model)])
        infected = np.flatnonzero(model.is_infected)
        deep = np.r_[model.is_infected, np.ones(infected.size, bool)]
        times, pieces, self.peak, self.peak_time = [0.0], [], 0.0, 0.0
        for solver in steps(
            self._slope, start, (0, 1e30), 1e-15 * model.people, _PRECISION, deep=deep
        ):
            times.append(solver.t)
            pieces.append(solver.dense_output())
            if (now := solver.y[infected].sum()) > self.peak:
                self.peak, self.peak_time = now, solver.t
            if now < 1e-15 * self.peak:
                break
        self.at: Any = OdeSolution(times, pieces, alt_segment=True)
        self.length, self.end, self.cases = times[-1], solver.y[:count], solver.y[count:]

    @classmethod
    def from_a_trace(cls, model: Compartmental) -> "Wave":
        linear = linearised_start(model)
        rate, mix, _ = leading_mode(linear, model.start[model.is_infected])
        events = mix @ linear.rates / rate
        growth = events @ np.hstack([model.changes, _cases_by_event(model)])
        growth[: len(model.labels)][model.is_infected] = mix
        growth *= model.people * np.exp(FIRST_U) / (events @ model.is_case)
        return cls(model, np.r_[healthy_start(model), np.zeros(mix.size)] + growth)

    @classmethod
    def from_introductions(cls, model: Compartmental) -> "Wave":
        """The first introduction is left out, as in the classical limit."""
        share, healthy = 1 - 1 / model.seeds, healthy_start(model)
        counts = healthy + share * (model.start - healthy)
        return cls(model, np.r_[counts, counts[model.is_infected]])

    @cached_property
    def covariance(self) -> Floats:
        """That of the final cases by type: `∫ Σ_j a_j (G ν_j)(G ν_j)ᵀ dt`.

        `G(t)` is the derivative of the final cases in the state at `t`, and solves `G' = -G A`.
        The covariance equation would give the same, after cancelling the huge noise of timing.
        """
        count, types = len(self.model.labels), self.cases.size
        changes, cases = self.changes[:, :count], self.changes[:, count:]

        def slope(time: float, packed: Floats) -> Floats:
            state = self.at(time)[:count]
            effects = changes @ packed[: count * types].reshape(types, count).T + cases
            spread = (effects.T * self.flow.rates(state)) @ effects / self.model.people
            return -np.concatenate([(effects.T @ self.flow.slopes(state)).ravel(), spread.ravel()])

        start = np.zeros((count + types) * types)
        *_, solver = steps(slope, start, (self.length, 0), 1e-13, 1e-11, block=count)
        return np.asarray(solver.y[count * types :].reshape(types, types) * self.model.people)

    def _slope(self, _: float, state: Floats) -> Floats:
        return np.asarray(self.flow.rates(state[: len(self.model.labels)]) @ self.changes)


def _cases_by_event(model: Compartmental) -> Floats:
    """`[transition, type]`: a flagged event is one case, shared among the types that it adds to."""
    births = linearised_start(model).births
    return np.asarray(births / np.maximum(births.sum(axis=1, keepdims=True), 1))
