"""Published structures, in several spellings, against a plain ODE and a plain Gillespie."""

import numpy as np
import pytest
from scipy import stats
from support.gallery import GALLERY, SPELLINGS
from support.plain import Plain

import epifate as ef
from epifate.caveats import attempt
from epifate.questions.horizon import chosen_end

LEAST_P = 1e-4
each_model = pytest.mark.parametrize("name", GALLERY, ids=lambda name: name.split(",")[0])


def answers_of(model):
    questions = {
        "r0": ef.r0,
        "reproduction_number": ef.reproduction_number,
        "p_major": ef.p_major,
        "final_size": lambda m: ef.final_size(m).mean(),
        "peak": lambda m: ef.peak_prevalence(m).people,
        "peak_time": lambda m: ef.peak_time(m).mean(),
        "endemic": lambda m: float(ef.endemic(m)["mean"].sel(compartment=m.infected[0])),
    }
    found = {key: attempt(question, model).value for key, question in questions.items()}
    return {key: value for key, value in found.items() if value is not None}


@each_model
def test_from_many_cases_every_spelling_follows_the_plain_ode(name):
    published, size, cases = GALLERY[name], 10**9, 10**7
    times = np.linspace(0, published.until, 9)[1:] / 2
    expected = Plain(published, size, cases).solved(times)
    for spelling in SPELLINGS:
        found = attempt(ef.trajectory, published.spelt(spelling, size, cases), times, [0.5]).value
        for variable, counts in expected.items():
            # A 2% error in any rate moves some count by well over this.
            assert found[variable].values[0] == pytest.approx(
                counts, rel=1e-3, abs=1e-4 * counts.max()
            )


@each_model
def test_from_few_cases_two_spellings_agree_with_each_other_and_with_plain_runs(name):
    # A rate that bends with the infected puts the mean some ten cases off its limit, at any size.
    published, size, cases = GALLERY[name], 40_000 if "saturating" in name else 4000, 2
    other = SPELLINGS[1 + list(GALLERY).index(name) % 2]
    model, respelt = (published.spelt(spelling, size, cases) for spelling in ("fixed", other))
    answers = answers_of(model)
    assert answers_of(respelt) == pytest.approx(answers, rel=3e-3)

    # Those with water, virus or mosquitoes have twenty times the events.
    count = 120 if published.total or published.hosts else 500
    end, middle = chosen_end(model) or np.inf, published.until / 3
    runs = Plain(published, size, cases).runs(count, 1, np.array([middle, max(end, middle)]))
    sizes = runs["infected"][:, -1]
    major = sizes >= ef.major_threshold(model)
    assert stats.binomtest(int(major.sum()), count, answers["p_major"]).pvalue > LEAST_P

    if not (law := attempt(ef.final_size, model)).caveats and law.value is not None:
        assert stats.kstest(sizes[major], law.value.cdf).pvalue > LEAST_P
    bands = attempt(ef.trajectory, model, [middle], [0.2, 0.8]).value
    seen = runs["infected"][major, 0]
    for level, line in zip((0.2, 0.8), bands["infected"].values[:, 0], strict=True):
        assert stats.binomtest(int((seen < line).sum()), seen.size, level).pvalue > LEAST_P
    ours = ef.simulate(respelt, count, 1, [middle], workers=1)
    for variable in ("infected", published.labels[-1]):
        gap = stats.mannwhitneyu(ours[variable].values[:, 0], runs[variable][:, 0])
        assert gap.pvalue > LEAST_P
