"""How often the forecast's 90% ranges hold what then happens, on simulated outbreaks.

python benchmarks/forecast_coverage.py [--outbreaks N] [--only WORD]

The outbreaks share no code with the forecast, only its stated priors, less the pull to a usual
level. They run on a grid of a
quarter of a day, finer than its own. An outbreak is kept or passed over by its counts so far, and
never by what follows.
"""

import argparse
import itertools
import sys
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from forecast_scores import covered
from scipy import ndimage, stats

import epifate as ef
from epifate.inference.surveillance.forecast import settings as priors

TICKS_A_DAY, LEAD_DAYS, WANTED = 4, 21, (0.85, 0.95)
FALLS = (1e-9, 0.1)


@dataclass(frozen=True)
class Design:
    name: str
    generation: float = 5.0
    step: int = 1
    reporting: float = 1.0
    size: int | None = None
    steady: bool = False  # a constant R and exact reports: the calmest that the forecast allows
    by_simulate: bool = False


DESIGNS = [
    Design("Daily"),
    Design("Daily, 20% reported", reporting=0.2),
    Design("Weekly, generation of 3 days", generation=3.0, step=7),
    Design("Daily, size 1,000,000, 50% reported", reporting=0.5, size=10**6),
    Design("Steady: daily", steady=True),
    Design("Steady: `simulate`, size 100,000", size=10**5, steady=True, by_simulate=True),
]


def log_reproduction(design, setting, end, random):
    """Yield `log R` for each reporting step, and be sent its cases. It may break from `end` on."""
    span = design.step / design.generation
    if design.steady:
        level = np.log(random.uniform(1.4, 2.5))
        while True:
            yield level
    spread = setting["drift"] / np.sqrt(2 * setting["reversion"])
    if design.size or setting["steady"]:
        base, away = random.normal(*priors.START), random.normal(0, min(spread, 1))
    else:
        base = random.normal(*priors.BASELINE)
        away = random.normal(*priors.START) - base
    keep, keep_trend = np.exp(-span * np.array([setting["reversion"], 1 / priors.TREND_LIFE]))
    trend, fall = random.normal(0, setting["bend"]), setting["fall"]
    for step in itertools.count():
        rate = setting["breaks"] * np.dot(priors.BREAKS, [1, max(base + away, 0)])
        if step >= end and not design.size and random.exponential() < rate * span:
            base, away, trend, fall = random.normal(*priors.AFTER_BREAK), 0, 0, 0
        first, second = random.standard_normal(2)
        cases = yield base + away
        away = keep * away + span * trend + spread * np.sqrt(1 - keep**2) * first - fall * cases
        trend = keep_trend * trend + setting["bend"] * np.sqrt(1 - keep_trend**2) * second


def infections(design, setting, days, end, random):
    """The infections in each reporting step, from ten people infected on the first day."""
    ticks, steps = design.step * TICKS_A_DAY, days // design.step
    course = log_reproduction(design, setting, end, random)
    log_r = next(course)
    delay = stats.gamma(4, scale=design.generation * TICKS_A_DAY / 4)
    weights = np.diff(delay.cdf(np.arange(int(delay.isf(1e-4)) + 1) + 0.5))[::-1]
    lags, clumping = len(weights), 1e-9 if design.steady else setting["clumping"]
    imports = 0 if design.steady else setting["imports"]
    imports /= design.generation * TICKS_A_DAY * design.reporting
    new, left = np.zeros(lags + steps * ticks, np.int64), (design.size or 0) - 10
    new[lags] = 10
    for tick in range(1, steps * ticks):
        if tick % ticks == 0:
            log_r = course.send(design.reporting * new[lags + tick - ticks : lags + tick].sum())
        r = min(np.exp(log_r), priors.LARGEST_R)
        mean = r * (new[tick : tick + lags] @ weights)
        if design.size and not mean:
            break
        pressure = random.gamma(min(mean + (not design.size) * imports, 1e11) / clumping, clumping)
        if design.size:
            new[lags + tick] = random.binomial(left, -np.expm1(-pressure / design.size))
            left -= new[lags + tick]
        else:
            new[lags + tick] = random.poisson(pressure)
    return new[lags:].reshape(steps, ticks).sum(axis=1)


def reports(design, setting, infected, random):
    if design.steady:
        return random.binomial(infected, design.reporting)
    pattern = random.normal(0, setting["weekday"] * (design.step == 1), 7)
    share = design.reporting * np.exp(np.resize(pattern - pattern.mean(), len(infected)))
    variance, (chance, factor, extra) = setting["noise"] ** 2, priors.OUTLIER
    far_off = random.random(len(share)) < chance
    variance = np.where(far_off, factor * variance + extra, variance)
    share = share * random.gamma(1 / variance, variance)
    return random.binomial(infected, share.clip(max=1)) + random.poisson(
        infected * (share - 1).clip(min=0)
    )


def drawn_setting(design, random):
    """The settings from their priors, and the `fall` in `log R` for each case from a flat one."""
    restless, steady = priors.WITH_SIZE if design.size else priors.WITHOUT_SIZE
    regime = steady if random.random() < steady.chance else restless
    scores = random.standard_normal((1, len(priors.MEDIANS)))
    setting = {
        name: value[0] for name, value in priors.from_scores(scores, regime)._asdict().items()
    }
    burns_out = regime is restless and not design.size and not design.steady
    return setting | {
        "fall": burns_out * np.exp(random.uniform(*np.log(FALLS))),
        "breaks": priors.STEADY_BREAKS if regime is steady else 1,
    }


def chance_to_keep(design, setting, counts):
    """The prior on burnout is relative to the largest wave so far, so it is met by rejection."""
    median, spread = priors.MEDIANS["burnout"], priors.SPREAD
    if design.size or design.steady:
        return 1.0
    if not setting["fall"]:
        return spread * np.sqrt(2 * np.pi) / np.log(FALLS[1] / FALLS[0])
    ages = np.subtract.outer(*[np.arange(len(counts))] * 2) * design.step / design.generation
    wave = (np.tril(np.exp(-ages / priors.WAVE_MEMORY)) @ counts).max() + priors.SMALLEST_WAVE
    return np.exp(-((np.log(setting["fall"] * wave / median) / spread) ** 2) / 2)


def outbreak(design, random):
    """Infections, reports and a cut-off with at least 30 cases in the week before it."""
    while True:
        setting = drawn_setting(design, random)
        end = random.integers(28, 71) // design.step
        days = int(400 * design.generation) if design.size else end * design.step + LEAD_DAYS
        infected = infections(design, setting, days, end, random)
        counts = reports(design, setting, infected, random)
        most = design.size * design.reporting * 0.9 if design.size else 1e8
        active = counts[end - 7 // design.step : end].sum() >= 30 and counts[:end].sum() < most
        if active and random.random() < chance_to_keep(design, setting, counts[:end]):
            return infected, counts, end


def simulated_outbreak(design, seed):
    """An exact run of `simulate`, with superspreading, cut off at 100 to 10,000 cases."""
    random = np.random.default_rng(seed)
    law = ef.Gamma(mean=design.generation, shape=4)
    while True:
        disease = ef.Disease(r0=random.uniform(1.4, 2.5), generation_time=law, dispersion=1)
        model = ef.Epidemic(disease=disease, population=ef.Population(size=design.size))
        run = ef.simulate(model, runs=1, seed=int(random.integers(2**32)), times=np.arange(1, 600))
        ever, seen = run.infected.to_numpy()[0].astype(np.int64), 10 ** random.uniform(2, 4)
        if ever[-1] >= seen:
            infected = np.diff(ever, prepend=0)
            return infected, infected, int(np.argmax(ever >= seen)) + 1


def hits(design, seed):
    """Whether the ranges held: in each of the three weeks, the final size, and the peak time."""
    infected, counts, end = (
        simulated_outbreak(design, seed)
        if design.by_simulate
        else outbreak(design, np.random.default_rng(seed))
    )
    cases = pd.Series(counts[:end], np.arange(end) * design.step)
    law = ef.Gamma(mean=design.generation, shape=4)
    drawn = ef.forecast(cases, law, design.size, design.reporting, seed=seed, draws=500)
    held = covered(drawn.cases.to_numpy(), counts[end : end + drawn.sizes["time"]])
    weeks = held.reshape(3, -1).mean(axis=1)
    if not design.size:
        return [*weeks, np.nan, np.nan]
    smooth = ndimage.gaussian_filter1d(infected.astype(float), 2.5, mode="constant")
    peak = np.interp(0, -np.diff(smooth)[smooth.argmax() + np.array([-1, 0])], [-0.5, 0.5])
    return [
        *weeks,
        covered(drawn.final_size.to_numpy(), infected.sum()),
        covered(drawn.peak_time.to_numpy(), smooth.argmax() + peak),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outbreaks", type=int, default=1000)
    parser.add_argument("--only", default="")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ef.DataWarning)
    print("| Outbreaks | Week 1 | Week 2 | Week 3 | Final size | Peak time |")
    print("|---|--:|--:|--:|--:|--:|")
    passed = True
    for design in (design for design in DESIGNS if options.only in design.name):
        shares = np.mean([hits(design, seed) for seed in range(options.outbreaks)], axis=0)
        cells = ["" if np.isnan(share) else f"{share:.1%}" for share in shares]
        print(f"| {design.name} | {' | '.join(cells)} |", flush=True)
        passed &= design.steady or not np.any((shares < WANTED[0]) | (shares > WANTED[1]))
    return passed


if __name__ == "__main__":
    sys.exit(not main())
