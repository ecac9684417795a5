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
from epifate.theory.compartmental.landscape import Landscape, along_the_path

# A mode is felt if it carries this share of the response that the strongest does.
_FELT = 0.2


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
    """`state` has a number for every compartment, and `mean` has NaN for those left out.

    `felt` are those `eigenvalues` that show in the number infected after one more case.
    """

    state: Floats
    mean: Floats
    covariance: Floats
    eigenvalues: Any
    felt: Any
    stable: bool
    # Whether a total is conserved by the drift alone, so that noise moves it without limit.
    wanders: bool

    @property
    def period(self) -> float:
        """That of the least damped oscillation, or NaN if there is none."""
        turning = self.felt[self.felt.imag > 1e-6 * np.abs(self.felt)]
        return (
            float(2 * math.pi / turning[turning.real.argmax()].imag) if turning.size else math.nan
        )

    @property
    def damping_time(self) -> float:
        """The time in which a disturbance of the infection shrinks by the factor `e`."""
        return float(-1 / self.felt.real.max()) if self.stable else math.inf

    @property
    def settling_time(self) -> float:
        """The same for the slowest disturbance of all, which may be that of the total."""
        return float(-1 / self.eigenvalues.real.max()) if self.stable else math.inf


def endemic(model: Model) -> "xr.Dataset":
    """The equilibrium with infection present, and the noise about it, in people.

    `mean` makes the drift 0, and `covariance` solves `AV + VAᵀ + Σ_j ν_j ν_jᵀ a_j = 0`, both
    within the totals that the model conserves. It also holds `stable`, the `period` of the least
    damped oscillation, and the `damping_time`. About an unstable equilibrium the covariance is
    NaN. `stable_states[state, compartment]` lists every stable one that a search finds. Among
    several, `mean` is the one that the model's own start leads to.
    """
    model = require_compartmental(model)
    found = endemic_state(model)
    variables: dict[str, Any] = {
        "mean": ("compartment", found.mean.copy()),
        "covariance": (("compartment", "compartment2"), found.covariance.copy()),
        "stable": found.stable,
        "period": found.period,
        "damping_time": found.damping_time,
        "stable_states": (("state", "compartment"), stable_means(model)),
    }
    return xr.Dataset(variables, compartment_axes(model), provenance(model))


def endemic_state(model: Model) -> Equilibrium:
    """`equilibrium`, with a caveat where it is unstable, or not the only way to end up."""
    model = require_compartmental(model)
    if not (found := equilibrium(model)).stable:
        caveat(
            "The equilibrium does not attract: counts cycle about it or leave it, so it has no "
            "covariance. `linear_noise` and `simulate` follow them."
        )
    elif (count := len(_landscape(model).stable)) > 1 or not is_reached(model):
        which = "is the one that the model's start leads to"
        if not is_reached(model):
            which = "is not where the model's start leads, even with large counts"
        others = f" `endemic` lists all {count} as `stable_states`." * (count > 1)
        caveat(f"The counts can settle in more than one state. This one {which}.{others}")
    return found


def stable_means(model: Compartmental) -> Floats:
    """`[state, compartment]`, from the fewest infected to the most."""
    found = _landscape(model)
    return np.array([found.balance.reported(x) for x in found.stable]).reshape(
        -1, len(model.labels)
    )


def is_reached(model: Compartmental) -> bool:
    """Whether the limit of large counts goes from the model's start to a stable endemic state."""
    return _landscape(model).reached is not None


def compartment_axes(model: Compartmental) -> dict[str, Any]:
    return {"compartment": list(model.labels), "compartment2": list(model.labels)}


@remembered
def _landscape(model: Compartmental) -> Landscape:
    return Landscape(model, _balance_from(model, model.start.astype(float)))


@remembered
def equilibrium(model: Compartmental) -> Equilibrium:
    found = _landscape(model)
    return _described(model, found.balance, found.chosen)


def equilibrium_from(model: Compartmental, start: Floats) -> Equilibrium:
    """The first that the solution from `start` comes near, with no search for others."""
    balance = _balance_from(model, start)
    return _described(model, balance, along_the_path(model, balance))


def _balance_from(model: Compartmental, start: Floats) -> Balance:
    require_steady_rates(model)
    if model.infected and burns_out(model):
        raise NoAnswer(
            "Susceptibles are never replaced, so infection cannot stay. `final_size` and "
            "`duration` describe its one wave."
        )
    return Balance(model, _seeded(model, start.copy()))


def _described(model: Compartmental, balance: Balance, state: Floats | None) -> Equilibrium:
    from scipy.linalg import solve_continuous_lyapunov

    if state is None:
        raise NoAnswer(
            "No equilibrium with infection was found: it dies away, or the counts grow for ever. "
            "`trajectory` follows them."
            if model.infected
            else "No equilibrium was found: the counts grow for ever. `linear_noise` follows them."
        )
    jacobian, span = balance.jacobian(state), balance.span
    values, modes = np.linalg.eig(jacobian.astype(complex))
    stable = bool(values.size and values.real.max() < -1e-12 * np.abs(values).max())
    mean, covariance = balance.reported(state), np.full((state.size, state.size), np.nan)
    within = balance.within_totals(state)
    if stable:
        noise = within @ balance.flow.noise(balance.flow.rates(state)) @ within.T
        covariance = span.T @ solve_continuous_lyapunov(jacobian, -noise) @ span
        covariance = (covariance + covariance.T) / 2
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))
        covariance[np.isnan(mean)] = covariance[:, np.isnan(mean)] = np.nan
    felt = values
    if stable and model.is_new_infection.any():
        pushes = np.linalg.lstsq(modes, within @ model.changes[model.is_new_infection].T)[0]
        shown = np.abs(model.is_infected * model.is_host @ span.T @ modes) * np.abs(pushes).max(
            axis=1
        )
        # A slow mode that is faint at first is all that is left later, so it counts by its length.
        shown = np.maximum(
            shown / shown.max().clip(1e-300),
            (lasting := shown / -values.real) / lasting.max().clip(1e-300),
        )
        felt = values[shown >= _FELT] if (shown >= _FELT).any() else values
    return Equilibrium(state, mean, covariance, values, felt, stable, bool(balance.wandering.size))


def _seeded(model: Compartmental, start: Floats) -> Floats:
    """The start, with a trace of infection if it has none and none can come."""
    if model.infected and not model.seeds and not may_return(model):
        start[model.is_infected] = 1e-12
    rates = model.rates_at(model.start)
    if (bad := np.flatnonzero(~(np.isfinite(rates) & (rates >= 0)))).size:
        raise model.bad_rate(bad[0], rates[bad[0]], model.start)
    return start
