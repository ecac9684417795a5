"""The cost of theory, on one thread. Each model is built afresh, so that no solution is reused."""

import warnings

import numpy as np
import rebop_models
from timing import header, readable, row, seconds

import epifate as ef

FLU = ef.Disease(r0=2, latent=ef.Gamma(mean=3, shape=2), infectious=ef.Gamma(mean=5, shape=3))


def cost(question, size):
    return seconds(lambda: question(ef.Epidemic(disease=FLU, population={"size": size})), 5)


def peak_law(model):
    return ef.peak_time(model).ppf(np.linspace(0.01, 0.99, 99))


def by_age():
    ages = np.arange(85)
    contacts = 0.05 + np.exp(-np.abs(ages[:, None] - ages) / 4) * (1.5 - ages / 85)
    model = ef.Epidemic(
        disease=FLU.replace(r0=3),
        population={
            "groups": {f"age {age}": 10**6 - 9000 * age for age in ages},
            "contacts": contacts,
        },
        vaccination={
            "coverage": {f"age {age}": age / 100 for age in ages},
            "efficacy": 0.7,
            "action": "leaky",
        },
    )
    for question in (ef.r0, ef.p_major, ef.growth_rate, ef.attack_rate_by_group, ef.curve):
        question(model)


warnings.simplefilter("ignore", ef.DataWarning)
header("Work", "Time", "Beside", "Target")
small, large = (cost(ef.final_size_pmf, size) for size in (10_000, 40_000))
row("`final_size_pmf` of Flu, N = 10,000", readable(small), "", "about a second")
row(
    "The same, N = 40,000",
    readable(large),
    f"grows as N^{np.log(large / small) / np.log(4):.1f}",
    "N² at most",
)
peer, left = rebop_models.best_of_both_modes(
    rebop_models.flu(10**6), {"S": 10**6 - 1, "E1": 1}, 1e6, 15, "S"
)
three = 3 * peer / np.count_nonzero(left < 900_000)
for exponent in (6, 10):
    ours = cost(peak_law, 10**exponent)
    beside = f"{ours / three:.2f} of three major outbreaks in rebop at N = 1e6"
    row(f"The peak-time law of Flu, N = 1e{exponent}", readable(ours), beside, "below 1")
row(
    "85 age groups with a leaky vaccine: R0 to the curve",
    readable(seconds(by_age)),
    "",
    "about a second",
)
