"""Each likelihood and interval is held against a route that shares no code with it."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import epifate as ef
from epifate.inference.fits import final_size
from epifate.inference.fits.household_law import infected_pmf
from epifate.inference.negative_binomial import log_pmf

DROP = stats.chi2.ppf(0.95, 1) / 2
SIZES = np.repeat([1, 2, 3, 5, 8, 14], [160, 20, 12, 8, 8, 6])


def nbinom(mean, k):
    return stats.nbinom(k, k / (k + mean))


def assert_profiled(fit, log_likelihood, bounds):
    """The estimates attain the maximum, and the profile has fallen by `DROP` at each end."""
    table = fit.estimates.to_numpy()
    top = log_likelihood(*table[:, 0])
    assert fit.log_likelihood == pytest.approx(top, abs=1e-3)
    for place, order in ((0, 1), (1, -1)):
        for value, drop in zip(table[place], (0, DROP, DROP), strict=True):
            if not 0 < value < math.inf:
                continue  # A least size leaves these ends open.
            best = optimize.minimize_scalar(
                lambda other, v=value, o=order: -log_likelihood(*(v, math.exp(other))[::o]),
                bounds=np.log(bounds[1 - place]),
            )
            assert top + best.fun == pytest.approx(drop, abs=2e-3)


def test_the_negative_binomial_keeps_its_digits_up_to_poisson():
    counts = np.array([0, 1, 7, 300])
    for k in (0.01, 3, 999, 1001):
        assert log_pmf(counts, 20, k) == pytest.approx(nbinom(20, k).logpmf(counts), abs=1e-9)
    assert log_pmf(counts, 20, 1e15) == pytest.approx(stats.poisson.logpmf(counts, 20), abs=1e-9)


def test_offspring():
    counts = np.repeat([0, 1, 2, 4, 11], [50, 12, 6, 3, 1])
    fit = ef.fit_offspring(counts)
    assert_profiled(fit, lambda r, k: nbinom(r, k).logpmf(counts).sum(), [(0.1, 9), (0.01, 9)])
    narrow = ef.fit_offspring(counts, level=0.5).estimates
    assert (narrow["low"] > fit.estimates["low"]).all()


def test_counts_no_wider_than_poisson_put_no_bound_on_dispersion():
    fit = ef.fit_offspring([1, 2, 1, 0, 1, 2, 1, 1])
    assert fit.estimates.loc["dispersion", ["estimate", "high"]].tolist() == [math.inf, math.inf]
    assert fit.scenario(1000, 5).disease.dispersion is None


def size_pmf(r, k, primaries, upto):
    """The chance that a queue of cases first empties at each step, by following the queue."""
    offspring, queue = nbinom(r, k).pmf(np.arange(upto + 1)), np.eye(upto + 1)[primaries]
    pmf = np.zeros(upto + 1)
    for size in range(1, upto + 1):
        queue = np.convolve(queue[1:], offspring)[: upto + 1]
        pmf[size] = queue[0]
    return pmf


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"primaries": np.where(SIZES > 2, 2, 1)},
        {"ongoing": SIZES >= 8},
        {"detection": 0.7, "ongoing": SIZES == 14},
        {"min_size": 2},
    ],
)
def test_clusters(options):
    least, upto = options.get("min_size", 1), 60
    sizes = SIZES if least == 1 else np.repeat([2, 3, 4, 6, 12, 30], [150, 70, 50, 60, 30, 8])
    primaries = np.broadcast_to(options.get("primaries", 1), sizes.shape)
    ongoing = np.broadcast_to(options.get("ongoing", False), sizes.shape)
    everyone = np.arange(upto + 1)
    thinning = stats.binom.pmf(everyone, everyone[:, None], options.get("detection", 1))

    def log_likelihood(r, k):
        total = 0
        for m in np.unique(primaries):
            seen = size_pmf(r, k, m, upto) @ thinning
            at_least = 1 - np.cumsum(seen) + seen
            chances = np.where(ongoing, at_least[sizes], seen[sizes])[primaries == m]
            total += np.log(chances / at_least[least]).sum()
        return total

    fit = ef.fit_clusters(sizes, **options)
    assert_profiled(fit, log_likelihood, [(0.1, 3), (0.02, 1e6)])
    assert fit.comparison["expected"].iloc[0] == pytest.approx(len(sizes))


def test_households_against_every_graph_of_three():
    community, household, chances = 0.8, 0.6, np.zeros(4)
    pairs = list(itertools.permutations(range(3), 2))
    for bits in itertools.product([0, 1], repeat=9):
        infected = {person for person in range(3) if bits[person]}
        for _ in range(2):
            infected |= {
                j for (i, j), bit in zip(pairs, bits[3:], strict=True) if bit and i in infected
            }
        escapes = np.repeat([community, household], [3, 6])
        chances[len(infected)] += np.prod(np.where(bits, 1 - escapes, escapes))
    assert infected_pmf(5, community, household)[3, :4] == pytest.approx(chances, rel=1e-12)
    assert infected_pmf(50, 0.99, 0.98).sum(axis=1) == pytest.approx(1, rel=1e-12)


def test_households():
    table = {
        "susceptibles": [1, 1, 2, 2, 2],
        "infected": [0, 1, 0, 1, 2],
        "households": [40, 9, 50, 14, 11],
    }

    def log_likelihood(b, q):
        one = 2 * b * (1 - b) * q
        return np.log([b, 1 - b, b * b, one, 1 - b * b - one]) @ table["households"]

    assert_profiled(ef.fit_households(pd.DataFrame(table)), log_likelihood, [(0.1, 0.999)] * 2)


def test_final_size_against_the_markov_jump_chain():
    def log_chance(r0, size=60, infected=35):
        reached = np.zeros((size + 2, size + 2))  # [ever infected, removed]
        reached[2, 0] = 1
        for ever in range(2, size + 1):
            infection = 1 - 1 / (1 + r0 * (size - ever) / size)
            for removed in range(ever):
                reached[ever + 1, removed] += reached[ever, removed] * infection
                reached[ever, removed + 1] += reached[ever, removed] * (1 - infection)
        return math.log(reached[infected, infected])

    fit = ef.fit_final_size(35, 60, introductions=2, infectious=ef.Exponential(mean=4))
    best, low, high = fit.estimates.loc["r0"]
    assert log_chance(best) > max(log_chance(best * 0.999), log_chance(best * 1.001))
    assert [log_chance(best) - log_chance(r) for r in (low, high)] == pytest.approx(
        [DROP] * 2, 1e-3
    )


@pytest.mark.parametrize("infected", [12, 700])
@pytest.mark.parametrize("infectious", [None, ef.Exponential(mean=2)])
def test_the_large_population_form_is_named_and_near_the_exact_law(
    monkeypatch, infected, infectious
):
    exact = ef.fit_final_size(infected, 1000, 1, infectious).estimates.to_numpy()
    monkeypatch.setattr(final_size, "AFFORDABLE_SECONDS", 0)
    with pytest.warns(ef.ApproximationWarning):
        approximate = ef.fit_final_size(infected, 1000, 1, infectious)
    assert approximate.estimates.to_numpy() == pytest.approx(exact, rel=0.012)


def test_an_outbreak_that_spares_no_one_has_only_a_lower_bound():
    best, low, high = ef.fit_final_size(40, 40).estimates.loc["r0"]
    assert best == high == math.inf
    assert 2 < low < 4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ef.fit_offspring([0] * 20), "only zeros"),
        (lambda: ef.fit_offspring([3]), "at least 3"),
        (lambda: ef.fit_offspring([1, 2, -1]), r"counts\[2\]: found -1"),
        (lambda: ef.fit_offspring([1, 2, 3], level=95), "level"),
        (lambda: ef.fit_clusters([1] * 9), "as small as"),
        (lambda: ef.fit_clusters([1, 2, 5], min_size=2), r"sizes\[0\].*min_size"),
        (lambda: ef.fit_clusters([1, 2, 5], primaries=[1, 2]), "wanted 1 or 3"),
        (lambda: ef.fit_clusters([1, 2, 5], detection=0), "detection"),
        (lambda: ef.fit_final_size(130, 120), "infected"),
        (lambda: ef.fit_final_size(1, 120), "no one but"),
        (lambda: ef.fit_households({"susceptibles": [2] * 5, "infected": [0] * 5}), "only zeros"),
        (lambda: ef.fit_offspring([0, 1, 5]).scenario(1000), "generation_time"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ef.InputError, match=message):
        call()


def test_a_fit_becomes_a_scenario_and_displays_readably():
    fit = ef.fit_offspring([0, 0, 0, 1, 9, 2])
    model = fit.scenario(size=5000, generation_time=ef.Gamma(mean=5, sd=2))
    assert ef.r0(model) == pytest.approx(2)
    k = fit.estimates.loc["dispersion", "estimate"]
    assert ef.offspring_pmf(model, 0)[0] == pytest.approx(nbinom(2, k).pmf(0), rel=1e-5)
    assert "95% intervals" in repr(fit)
    assert "<th>dispersion</th>" in fit._repr_html_()
