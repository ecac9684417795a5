"""The epidemic curve, against ODEs, a delay equation and its own orders of convergence."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support.models import AGE_GROUPS, epidemic, flu, markov_sir

import epifate as ef
from epifate.theory.dynamics.backward import Curve
from epifate.theory.structures import branching

pytestmark = pytest.mark.filterwarnings("ignore::epifate.DataWarning")


def solved(slope, start, u):
    return integrate.solve_ivp(slope, (-28, u[-1]), start, "DOP853", u, rtol=1e-11, atol=1e-25).y


def test_known_values():
    found = ef.curve(flu(), [-2, 0, 2])
    assert found.infected.values == pytest.approx(
        [0.11701411968, 0.45661504094, 0.72954144589], abs=1e-7
    )
    near = ef.curve(flu(), np.linspace(-0.26, -0.25, 1001)).incidence
    assert near.max() == pytest.approx(0.02517747368, abs=1e-8)
    assert near.idxmax() == pytest.approx(-0.25558, abs=2e-5)


@pytest.mark.parametrize("r0", [1.05, 2, 18, 50])
def test_against_the_sir_ode(r0):
    def slope(_, state):
        new = r0 * (1 - state[0]) * state[1]
        return np.array([new, new - state[1]]) / (r0 - 1)

    u, model = np.linspace(-20, 40, 121), markov_sir(10**9, r0=r0)
    infected, infectious = solved(slope, math.exp(-28) * np.array([1, 1 - 1 / r0]), u)
    found = ef.curve(model, u)
    assert found.infected.values == pytest.approx(infected, abs=2e-7)
    assert found.infectious.values == pytest.approx(infectious, abs=2e-7)
    assert found.incidence.values == pytest.approx(
        r0 / 5 * (1 - infected) * infectious, abs=1e-6 * r0
    )
    assert ef.peak_prevalence(model).share == pytest.approx(1 - (1 + math.log(r0)) / r0, abs=2e-7)


def test_groups_with_a_leaky_vaccine_against_their_ode():
    model = epidemic(
        population=AGE_GROUPS,
        r0=2.5,
        infectious=ef.Exponential(mean=5),
        by_group={"children": {"infectious": ef.Exponential(mean=8)}},
        vaccination={"coverage": {"adults": 0.5}, "efficacy": 0.6, "action": "leaky"},
    )
    contacts, shares, removal = (
        np.array([[8, 3], [1, 5]]),
        np.array([0.25, 0.75]),
        1 / np.array([8, 5]),
    )
    force = (
        (contacts * (shares * removal)[:, None] / shares).T * 2.5 / max(np.linalg.eigvals(contacts))
    )
    covered = np.array([0, 0.5])
    rates, modes = np.linalg.eig((1 - 0.6 * covered)[:, None] * force - np.diag(removal))
    r, mode = rates.max(), np.abs(modes[:, rates.argmax()])

    def slope(_, state):
        susceptible = (1 - covered) * np.exp(-state[:2]) + 0.4 * covered * np.exp(-0.4 * state[:2])
        return np.r_[force @ state[2:], susceptible * (force @ state[2:]) - removal * state[2:]] / r

    start, u = np.r_[force @ mode / r, mode], np.linspace(-5, 15, 21)
    exposure = solved(slope, start * math.exp(-28) / (shares @ (mode * (1 + removal / r))), u)[:2].T
    exact = 1 - (1 - covered) * np.exp(-exposure) - covered * np.exp(-0.4 * exposure)
    assert ef.curve(model, u).infected_by_group.values == pytest.approx(exact, abs=2e-7)


KINKED = [
    epidemic(r0=2, latent=1.7, infectious=5),
    epidemic(r0=2, generation_time=ef.Histogram(edges=[1, 2.3, 5, 6], weights=[1, 0, 2])),
]


@pytest.mark.parametrize("model", KINKED)
def test_jumps_in_the_law_do_not_lower_the_order_of_convergence(model):
    def error(step):
        curve = Curve(branching(model), step, 2000)
        curve.run_until(1e-3)
        return np.abs(curve.infected() - ef.curve(model, curve.u).infected.values).max()

    assert math.log2(error(0.8) / error(0.2)) / 2 > 5


@pytest.mark.parametrize(
    ("model", "density", "kinks"),
    [
        (KINKED[0], stats.uniform(1.7, 5).pdf, [1.7, 6.7]),
        (
            KINKED[1],
            stats.rv_histogram(([1, 0, 2], [1, 2.3, 5, 6]), density=False).pdf,
            [1, 2.3, 5, 6],
        ),
        (
            epidemic(r0=2, infectious=4, profile=[0, 1, 0]),
            stats.triang(0.5, scale=4).pdf,
            [0, 2, 4],
        ),
        (
            epidemic(curves=ef.InfectivityCurves(ages=[0, 2, 4], rates=[[0, 0.5, 0], [0, 1.5, 0]])),
            stats.triang(0.5, scale=4).pdf,
            [0, 2, 4],
        ),
    ],
)
def test_the_curve_satisfies_its_equation(model, density, kinks):
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = np.diff(kinks)[:, None] / 2
    ages = (np.array(kinks)[1:, None] + half * (nodes - 1)).ravel()
    for u in (-3, 0, 1.5):
        infected = ef.curve(model, np.r_[u, u - ef.growth_rate(model) * ages]).infected.values
        pressure = 2 * (half * weights).ravel() * density(ages) @ infected[1:]
        assert -math.log1p(-infected[0]) == pytest.approx(pressure, abs=1e-7)


@pytest.mark.parametrize("r0", [1.12, 1.25])
def test_a_generation_as_short_as_the_first_step_stays_stable(r0):
    model = epidemic(10**9, r0=r0, latent=2, infectious=ef.Weibull(mean=5, sd=2))
    assert ef.curve(model, [100]).infected.item() == pytest.approx(ef.attack_rate(model), abs=1e-7)
    law = ef.growth_factor(model)
    assert (1 - law.atom) * law.shift.mean_of(lambda s: np.exp(-s)) == pytest.approx(
        law.mean(), rel=1e-4
    )


def test_reed_frost_goes_by_whole_generations():
    found = ef.curve(ef.ReedFrost(r0=2, population={"size": 10**6}))
    assert np.diff(found.u) == pytest.approx(math.log(2))
    infected = 2.0**-60
    for _ in range(60):
        infected = -math.expm1(-2 * infected)
    assert found.infected.sel(u=0, method="nearest") == pytest.approx(infected, abs=1e-7)
    assert found.incidence.values[1:] == pytest.approx(np.diff(found.infected), abs=1e-9)


def test_far_from_the_wave():
    found = ef.curve(flu(), [-200, 1e6])
    assert found.infected.values == pytest.approx([math.exp(-200), 0.79681213], rel=1e-7, abs=0)
    assert found.incidence.values == pytest.approx(
        [0.12165678 * math.exp(-200), 0], rel=1e-6, abs=0
    )


def test_the_ages_in_a_growing_outbreak():
    assert ef.infection_age(flu()).ppf([0.1, 0.9]) == pytest.approx(
        stats.expon.ppf([0.1, 0.9]) / 0.12165678, rel=1e-6
    )
    assert ef.pending_contact_delay(markov_sir()).ppf([0.1, 0.9]) == pytest.approx(
        stats.expon.ppf([0.1, 0.9]) * 5, rel=1e-4
    )
    model = epidemic(r0=2, infectious=5)
    r = ef.growth_rate(model)
    median = optimize.brentq(lambda s: 2 / 5 * (5 - s + math.expm1(-r * (5 - s)) / r) - 0.5, 0, 5)
    assert ef.pending_contact_delay(model).median() == pytest.approx(median, rel=1e-4)


@pytest.mark.parametrize("u", [[], [math.nan], "soon", [[1, 2]]])
def test_bad_points_are_refused(u):
    with pytest.raises(ef.InputError, match="u: found"):
        ef.curve(flu(), u)
