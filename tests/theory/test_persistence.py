"""Noise, the endemic state and the time to extinction, against closed forms and dense algebra."""

import math

import numpy as np
import pytest
from support.compartmental import example, sir, sir_with_births, sis, written
from support.models import flu

import epifate as ef
from epifate.theory.compartmental import lattice


@pytest.mark.parametrize(
    ("size", "beta", "time"), [(100, 1.5, 2371.44011822), (500, 2, 1.97519033874e41)]
)
def test_sis_keeps_its_digits(size, beta, time):
    assert ef.extinction_time(sis(size, beta)) == pytest.approx(time, rel=1e-9)


def test_sir_with_births_both_ways():
    model = sir_with_births()
    assert ef.extinction_time(model) == pytest.approx(27.318, abs=5e-4)
    assert ef.extinction_time(model, method="gaussian") == pytest.approx(52.3178, abs=5e-5)


@pytest.mark.parametrize(("vaccinated", "size"), [(0, 9.0789e6), (0.9, 2.5343e9)])
def test_the_critical_size_of_measles(vaccinated, size):
    model = example("measles").with_parameters({"v": vaccinated})
    assert ef.critical_size(model) == pytest.approx(size, rel=2e-5)


def test_the_critical_size_where_contacts_grow_with_the_population():
    model = written("S -> I : S * I / 100 !; I -> S : I", {"S": "N - 1", "I": 1}, "I", "N", N=1000)
    # The mean is N - 100, and the variance 100.
    assert ef.critical_size(model) == pytest.approx(130, rel=1e-7)


@pytest.mark.parametrize("beta", [0.6, 3])
def test_the_quasi_stationary_law_is_the_leading_eigenvector(beta):
    size, lines = 18, "S -> E : b * S * I / N !; E -> I : 2 * E; I -> S : I; I -> I + D : I"
    model = written(lines, {"D": 0, "S": "N - 1", "E": 0, "I": 1}, "E I", N=size, b=beta)
    states = [(size - e - i, e, i) for e in range(size + 1) for i in range(size + 1 - e) if e + i]
    generator = np.zeros((len(states),) * 2)
    for row, (s, e, i) in enumerate(states):
        moves = {
            (s - 1, e + 1, i): beta * s * i / size,
            (s, e - 1, i + 1): 2 * e,
            (s + 1, e, i - 1): i,
        }
        generator[row] = [moves.get(state, 0) for state in states]
        generator[row, row] = -sum(moves.values())
    values, vectors = np.linalg.eig(generator.T)
    law = np.abs(vectors[:, values.real.argmax()])
    assert ef.extinction_time(model) == pytest.approx(-1 / values.real.max(), rel=1e-5)
    found = ef.quasi_stationary(model).reindex(states, fill_value=0)
    assert found.to_numpy() == pytest.approx(law / law.sum(), abs=1e-6)


def test_the_box_widens_until_an_endless_tail_is_in():
    model = written("I -> 2 I : 0.95 * I !; I -> : I", {"I": 1}, "I")
    assert ef.extinction_time(model) == pytest.approx(20, rel=1e-5)


def test_counts_that_move_in_twos_keep_their_parity():
    pairs = written("I -> 3 I : 0.25 * I !; 2 I -> : 0.5 * I", {"I": 2}, "I")
    assert (ef.quasi_stationary(pairs).index % 2 == 0).all()


def test_too_many_states_are_declined(monkeypatch):
    with pytest.raises(ef.NoAnswer, match="the limit is 1,000,000"):
        ef.extinction_time(example("measles"))
    monkeypatch.setitem(lattice.MOST_STATES, 1, 20)
    with pytest.raises(ef.NoAnswer, match="the limit is 20 "):
        ef.extinction_time(sis(100, 1.5))


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (lambda: ef.extinction_time(sis(10_000, 2)), "past 1e290"),
        (lambda: ef.extinction_time(sis(10_000, 2), "gaussian"), "past 1e300"),
        (lambda: ef.extinction_time(example("malaria"), "gaussian"), "single infected"),
        (lambda: ef.extinction_time(sir()), "never replaced"),
        (lambda: ef.endemic(sis(100, 0.9)), "dies away"),
        (lambda: ef.endemic(sis(1000, 1)), "dies away"),
        (lambda: ef.endemic(flu()), "written as transitions"),
        (lambda: ef.critical_size(example("cells-and-virus")), "how it scales"),
        (lambda: ef.linear_noise(written("X -> 2 X : X^2", {"X": 5}), [1]), "explode"),
    ],
)
def test_questions_without_an_answer_say_why(question, message):
    with pytest.raises(ef.NoAnswer, match=message):
        question()


@pytest.mark.parametrize("start", [None, {"S": "N", "I": 0}, {"S": "N / 15", "I": 2000}])
def test_the_endemic_state_of_measles_from_any_start(start):
    size, r0, mu, small = 1e7, 15, 1 / 75, 1 / 3750
    found = ef.endemic(sir_with_births(size, r0, 50 - mu, mu, start))
    covariance = np.array([[1 / small + r0, -r0], [-r0, r0 - 1 + small * r0**2]]) * size / r0**2
    assert found["mean"].values == pytest.approx([size / r0, size * small * (1 - 1 / r0)], rel=1e-9)
    assert found.covariance.values == pytest.approx(covariance, rel=1e-7)
    assert found.period == pytest.approx(2 * math.pi / math.sqrt(50 * mu * 14 - (mu * r0 / 2) ** 2))
    assert found.damping_time == pytest.approx(2 / (mu * r0))
    assert found.stable


def test_a_conserved_total_does_not_spoil_the_covariance():
    found = ef.endemic(sis(900, 3))
    assert found["mean"].values == pytest.approx([300, 600])
    assert found.covariance.values == pytest.approx(300 * np.array([[1, -1], [-1, 1]]))
    assert np.isnan(found.period)


def test_the_fitter_strain_excludes_the_other():
    lines = "S -> A : 2 * S * A / 1000 !; S -> B : 4 * S * B / 1000 !; A -> S : A; B -> S : B"
    found = ef.endemic(written(lines, {"S": 900, "A": 99, "B": 1}, "A B"))
    assert found["mean"].values == pytest.approx([250, 0, 750])


def test_an_equilibrium_inside_a_limit_cycle_is_unstable():
    lines = "-> X : 1000; X -> Y : 3 * X; 2 X + Y -> 3 X : X^2 * Y / 1e6; X -> : X"
    with pytest.warns(ef.ApproximationWarning, match="does not attract"):
        found = ef.endemic(written(lines, {"X": 500, "Y": 500}))
    assert found["mean"].values == pytest.approx([1000, 3000])
    assert not found.stable
    assert found.covariance.isnull().all()


def test_linear_noise_is_exact_for_a_stiff_linear_chain():
    times = np.array([0, 1e-7, 1e-3, 1, 5])
    found = ef.linear_noise(written("A -> B : 1e7 * A; B -> : B", {"A": 1000, "B": 0}), times)
    first = np.exp(-1e7 * times)
    chances = np.array([first, (np.exp(-times) - first) / (1 - 1e-7)]).T
    multinomial = chances[:, None] * np.eye(2) - chances[:, None] * chances[:, :, None]
    assert found["mean"].values == pytest.approx(1000 * chances, abs=1e-4)
    assert found.covariance.values == pytest.approx(1000 * multinomial, abs=1e-4)


@pytest.mark.parametrize(
    ("rate", "total"),
    [("1e6 * between(t, 700, 700.0001)", 100), ("between(mod(t, 100), 7, 7.5)", 5)],
)
def test_linear_noise_steps_over_no_pulse(rate, total):
    found = ef.linear_noise(written(f"-> X : {rate}", {"X": 0}), [1000])
    assert [found["mean"].item(), found.covariance.item()] == pytest.approx([total] * 2, rel=1e-6)


def test_linear_noise_settles_at_the_endemic_noise():
    model = sir_with_births(1e7, start={"S": 2.2e6, "I": 1e5})
    found = ef.linear_noise(model, [600]).isel(time=0)
    assert found.covariance.values == pytest.approx(ef.endemic(model).covariance.values, rel=1e-6)


@pytest.mark.parametrize("time", [30, 1000, 1e7], ids=["during", "after", "long after"])
def test_linear_noise_warns_after_a_start_from_one_case(time):
    with pytest.warns(ef.ApproximationWarning, match="noise in 'I'"):
        ef.linear_noise(sir(), [time])


def test_linear_noise_warns_where_a_few_cases_linger_at_the_threshold():
    lines = "S -> E : S * I / 2000 !; E -> I : 0.4 * E; I -> R : I"
    model = written(lines, {"S": 1999, "E": 1, "I": 0, "R": 0}, "E I")
    with pytest.warns(ef.ApproximationWarning, match="noise in 'R'"):
        found = ef.linear_noise(model, [5000])
    seen = ef.simulate(model, 2000, 1, [5000])["R"].std()
    assert found.covariance.values[0, 3, 3] ** 0.5 > 4 * seen


@pytest.mark.parametrize(
    ("lines", "times", "message"),
    [
        ("-> X : 1", [2, 1], "times"),
        ("-> X : 1", [np.nan], "times"),
        ("X -> : 1", [9], "more from X"),
        ("-> X : 1 - t", [9], "found the rate -"),
    ],
)
def test_linear_noise_refuses_bad_input(lines, times, message):
    with pytest.raises(ef.InputError, match=message):
        ef.linear_noise(written(lines, {"X": 3}), times)
