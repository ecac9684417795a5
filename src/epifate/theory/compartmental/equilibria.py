"""The disease-free state, and the endemic state with its stability and its noise."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifate.arrays import Floats
from epifate.caveats import caveat
from epifate.deferred import pd, xr
from epifate.errors import NoAnswer
from epifate.laws.spec import remembered
from epifate.models.compartmental.balance import Balance
from epifate.models.compartmental.linear import before_infection, disease_free
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.traits import burns_out, may_return, require_steady_rates
from epifate.models.model import Model, require_kind
from epifate.models.provenance import provenance


def require_compartmental(model: Model) -> Compartmental:
    refusal = (
        'This question is for a model written as transitions, with `kind = "compartmental"`. '
        "In this one, infection passes through once: see `final_size`, `curve` and `duration`."
    )
    return require_kind(model, Compartmental, refusal)


def disease_free_state(model: Model) -> "pd.Series":
    """The counts without infection, once births, deaths and vaccination have balanced.

    In a closed population they are the starting counts, with the introductions back among the
    susceptibles. A tally that keeps growing, such as one of deaths, is NaN.
    """
    model = require_compartmental(model)
    state = disease_free(model)
    state = Balance(model, before_infection(model), without_infection=True).reported(state)
    return pd.Series(state, pd.Index(model.labels, name="compartment"), name="disease_free_state")


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """`state` has a number for every compartment, and `mean` has NaN for those left out."""

    state: Floats
    mean: Floats
    covariance: Floats
    eigenvalues: Any
    stable: bool

    @property
    def period(self) -> float:
        """That of the least damped oscillation, or NaN if there is none."""
        turning = self.eigenvalues[self.eigenvalues.imag > 1e-6 * np.abs(self.eigenvalues)]
        return (
            float(2 * math.pi / turning[turning.real.argmax()].imag) if turning.size else math.nan
        )

    @property
    def damping_time(self) -> float:
        """The time in which the slowest disturbance shrinks by the factor `e`."""
        return float(-1 / self.eigenvalues.real.max()) if self.stable else math.inf


def endemic(model: Model) -> "xr.Dataset":
    """The equilibrium with infection present, and the noise about it, in people.

    `mean` makes the drift 0, and `covariance` solves `AV + VAᵀ + Σ_j ν_j ν_jᵀ a_j = 0`, both
    within the totals that the model conserves. It also holds `stable`, the `period` of the least
    damped oscillation, and the `damping_time`. About an unstable equilibrium the covariance is
    NaN. Among several stable ones it is the first found along the solution from the start.
    """
    model = require_compartmental(model)
    found = endemic_state(model)
    variables: dict[str, Any] = {
        "mean": ("compartment", found.mean.copy()),
        "covariance": (("compartment", "compartment2"), found.covariance.copy()),
        "stable": found.stable,
        "period": found.period,
        "damping_time": found.damping_time,
    }
    return xr.Dataset(variables, compartment_axes(model), provenance(model))


def endemic_state(model: Model) -> Equilibrium:
    """`equilibrium`, with a caveat where it is unstable."""
    if not (found := equilibrium(require_compartmental(model))).stable:
        caveat(
            "The equilibrium does not attract: counts cycle about it or leave it, so it has no "
            "covariance. `linear_noise` and `simulate` follow them."
        )
    return found


def compartment_axes(model: Compartmental) -> dict[str, Any]:
    return {"compartment": list(model.labels), "compartment2": list(model.labels)}


@remembered
def equilibrium(model: Compartmental) -> Equilibrium:
    return equilibrium_from(model, model.start.astype(float))


def equilibrium_from(model: Compartmental, start: Floats) -> Equilibrium:
    from scipy.linalg import solve_continuous_lyapunov

    require_steady_rates(model)
    if model.infected and burns_out(model):
        raise NoAnswer(
            "Susceptibles are never replaced, so infection cannot stay. `final_size` and "
            "`duration` describe its one wave."
        )
    balance = Balance(model, _seeded(model, start.copy()))
    state = _search(model, balance)
    jacobian, span = balance.jacobian(state), balance.span
    values = np.linalg.eigvals(jacobian).astype(complex)
    stable = bool(values.size and values.real.max() < -1e-12 * np.abs(values).max())
    mean, covariance = balance.reported(state), np.full((state.size, state.size), np.nan)
    if stable:
        noise = span @ balance.flow.noise(balance.flow.rates(state)) @ span.T
        covariance = span.T @ solve_continuous_lyapunov(jacobian, -noise) @ span
        covariance = (covariance + covariance.T) / 2
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))
        covariance[np.isnan(mean)] = covariance[:, np.isnan(mean)] = np.nan
    return Equilibrium(state, mean, covariance, values, stable)


def _seeded(model: Compartmental, start: Floats) -> Floats:
    """The start, with a trace of infection if it has none and none can come."""
    if model.infected and not model.introduced and not may_return(model):
        start[model.is_infected] = 1e-12
    rates = model.rates_at(model.start)
    if (bad := np.flatnonzero(~(np.isfinite(rates) & (rates >= 0)))).size:
        raise model.bad_rate(bad[0], rates[bad[0]], model.start)
    return start


def _search(model: Compartmental, balance: Balance) -> Floats:
    """The first stable balance with infection that the path leads to, or else an unstable one."""
    # At the threshold, rounding makes a balance of a billionth of everyone.
    unstable, least = None, 0 if may_return(model) else 1e-9 * balance.start.sum()
    for state, average in balance.path():
        for found in (balance.inside(average), balance.near(state)):
            if found is None or (model.infected and found[model.is_infected].sum() <= least):
                continue
            if balance.is_stable(found):
                return found
            unstable = found if unstable is None else unstable
        if (
            model.infected
            and not state[model.is_infected].sum() > 1e-100
            and balance.holds(np.where(model.is_infected, 0, state))
        ):
            break
    if unstable is not None:
        return unstable
    raise NoAnswer(
        "No equilibrium with infection was found: it dies away, as it does when `r0` is at most 1, "
        "or the counts grow for ever. `linear_noise` follows them."
        if model.infected
        else "No equilibrium was found: the counts grow for ever. `linear_noise` follows them."
    )
