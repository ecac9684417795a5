"""`[uncertain]`: each question against quadrature, the runs against theory, and the report."""

import inspect

import numpy as np
import pytest
from scipy import special, stats
from support.commands import run
from support.fitting import small_sir
from support.statistics import LEVEL, p_of_mean

import epifate as ef
from epifate.theory.distributions import Mixed, Normal

SIZE = 10**6
DOUBT = {"disease.r0": {"law": "uniform", "low": 0.8, "high": 3}}


def sir(uncertain=DOUBT, size=SIZE, **keys):
    disease = {"r0": 2.5, "infectious": ef.Exponential(mean=5)}
    return ef.Epidemic(disease=disease, population={"size": size}, uncertain=uncertain, **keys)


def test_chances_are_averaged_and_major_outbreaks_weigh_by_their_chance():
    model, r0 = sir(), np.linspace(1, 3, 20_001)[1:]
    chance, attack = 1 - 1 / r0, 1 + special.lambertw(-r0 * np.exp(-r0)).real / r0
    assert ef.r0(model) == pytest.approx(1.9)
    assert ef.p_major(model) == pytest.approx((2 - np.log(3)) / 2.2, rel=1e-4)
    assert ef.attack_rate(model) == pytest.approx(np.average(attack, weights=chance), rel=1e-3)
    points = np.quantile(attack, [0.05, 0.5, 0.95], weights=chance, method="inverted_cdf")
    assert ef.final_size(model).ppf([0.05, 0.5, 0.95]) == pytest.approx(SIZE * points, rel=2e-3)
    with pytest.raises(ef.NoAnswer, match="spans the threshold"):
        ef.minor_outbreak_mean(model)


def test_each_run_draws_its_own_values_whatever_the_threads():
    model = sir(size=2000)
    runs = ef.simulate(model, 300, seed=1, workers=1)
    assert runs.isel(run=slice(40)).equals(ef.simulate(model, 40, seed=1, workers=3))
    assert stats.kstest(runs["disease.r0"], stats.uniform(0.8, 2.2).cdf).pvalue > LEVEL
    for k in range(3):
        own = model.with_values({"disease.r0": runs["disease.r0"][k]})
        assert ef.simulate(own, 3, seed=1).duration[k] == runs.duration[k]
    assert not runs.major[runs["disease.r0"] < 1].any()
    assert p_of_mean(runs.major, (2 - np.log(3)) / 2.2) > LEVEL


def test_joint_draws_stay_together_and_are_saved_with_the_scenario(tmp_path):
    (tmp_path / "draws.csv").write_text(
        "draw,beta,gamma,I\n0,1,0.5,1\n1,3,1.5,4\n", encoding="utf-8"
    )
    ef.save(small_sir(), tmp_path / "sir.toml")
    model = ef.load(tmp_path / "sir.toml", {"uncertain.draws": str(tmp_path / "draws.csv")})
    runs = ef.simulate(model, 30, seed=1, times=[0, 1])
    assert set(zip(runs.beta.values, runs.gamma.values, runs.I.values[:, 0], strict=True)) == {
        (1, 0.5, 1),
        (3, 1.5, 4),
    }
    assert ef.r0(model) == pytest.approx(2 * (11 + 14) / 2 / 12)
    ef.save(model, tmp_path / "again.toml")
    assert ef.load(tmp_path / "again.toml") == model
    assert ef.load(tmp_path / "again.toml", {"parameters.beta": 9}).uncertain.names == [
        "gamma",
        "I",
    ]


@pytest.mark.filterwarnings("ignore::epifate.ApproximationWarning")
def test_no_question_takes_the_stated_values_in_silence():
    """With one draw, doubt is that one value: a question gives its answer, or declines."""
    extra = {"upto": 4, "times": [20.0], "fraction": 0.1, "doses": 100}
    model, same = (
        sir({"draws": {"disease.r0": [1.6]}}, 500),
        sir(None, 500).with_values({"disease.r0": 1.6}),
    )
    answered = 0
    for question in (getattr(ef, name) for name in ef.__all__):
        if (
            getattr(question, "__module__", "").startswith("epifate.theory")
            and question.__name__ != "trajectory"
        ):
            keys = {k: v for k, v in extra.items() if k in inspect.signature(question).parameters}
            try:
                found = question(model, **keys)
            except ef.NoAnswer:
                continue
            found, wanted = (getattr(x, "time", x) for x in (found, question(same, **keys)))
            found, wanted = (x.mean() if hasattr(x, "ppf") else x for x in (found, wanted))
            assert np.allclose(found, wanted), question.__name__
            answered += 1
    assert answered >= 20


def test_bands_and_moments_take_in_the_spread_between_the_cases():
    steps = [{"change": "-> A", "rate": "rate"}]
    doubt = {"draws": {"rate": [1000, 3000]}}
    model = ef.Compartmental(
        parameters={"rate": 1}, compartments={"A": 0}, transitions=steps, uncertain=doubt
    )
    moments = ef.linear_noise(model, [1.0])
    assert (moments["mean"].item(), moments["covariance"].item()) == pytest.approx(
        (2000, 2000 + 1e6)
    )
    bands = ef.trajectory(model, [1.0], [0.25, 0.75])
    assert bands.A.values[:, 0] == pytest.approx([1000, 3000], abs=5)


def test_a_mixed_law_is_consistent():
    law = Mixed([Normal(0, 1), Normal(10, 2)], np.array([0.25, 0.75]))
    assert (law.mean(), law.var()) == pytest.approx((7.5, 3.25 + 18.75))
    for levels in ([0.1, 0.6], np.linspace(0.01, 0.99, 30)):
        assert law.cdf(law.ppf(levels)) == pytest.approx(levels)
    assert stats.kstest(law.rvs(5000, 1), law.cdf).pvalue > LEVEL


@pytest.mark.parametrize(
    ("doubt", "words"),
    [
        ({"disease.r": DOUBT["disease.r0"]}, "Did you mean 'disease.r0'"),
        (
            {"disease": {"r0": {"law": "normal", "mean": 2, "sd": 1}}},
            "it allows disease.r0 = -1.719",
        ),
        ({"disease.r0": 2}, "uncertain.disease.r0: found 2, wanted a law"),
        ({"draws": {"disease.r0": [1, 2], "introductions": [1]}}, "unlike lengths"),
    ],
)
def test_bad_doubt_is_refused_by_name(doubt, words):
    with pytest.raises(ef.InputError) as refusal:
        sir(doubt)
    assert words in str(refusal.value)


def test_the_report_tells_chance_from_doubt(tmp_path):
    ef.save(
        sir({"draws": {"disease.r0": [1.5, 3]}}, 20_000, introductions=20), tmp_path / "sir.toml"
    )
    found = run(
        "report", tmp_path / "sir.toml", "--runs", 100, "--json", "-o", tmp_path / "sir.html"
    ).json
    size, split = found["answers"]["final_size"], found["doubt"]["splits"]["final_size"]
    assert size["low"] - 1000 < size["theory"] < size["high"] + 1000
    assert split["doubt"]["quantiles"][::2] == pytest.approx(
        [0.583 * 20_000, 0.940 * 20_000], rel=0.01
    )
    assert np.ptp(split["chance"]["quantiles"]) < 500
    assert split["share_from_doubt"] > 0.99
    page = (tmp_path / "sir.html").read_text(encoding="utf-8")
    assert "67% of people beforehand would rule out a major outbreak, for 95% of the doubt" in page


@pytest.mark.parametrize(
    "counts", [[0, 0, 0, 1, 0, 7, 2, 0, 0, 12, 1, 0], [1, 2, 1, 2, 1, 3, 2, 1]]
)
def test_the_closed_fits_can_keep_their_intervals(counts):
    fit = ef.fit_offspring(counts)
    assert fit.scenario(1000, 5).uncertain is None
    draws = fit.scenario(1000, 5, uncertain=True).uncertain.draws
    for name in ("r0", "dispersion"):
        wanted = fit.estimates.loc[name, ["low", "estimate", "high"]].to_numpy(float)
        found = np.quantile(draws[f"disease.{name}"], [0.025, 0.5, 0.975])
        assert 1 / found == pytest.approx(1 / wanted, rel=0.05, abs=1e-5)
