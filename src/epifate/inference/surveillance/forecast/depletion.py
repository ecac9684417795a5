"""With a size: how many are infected already, and how each drawn outbreak peaks and ends."""

import math

import numpy as np
from scipy import ndimage, stats

from epifate.arrays import Floats, Ints
from epifate.caveats import caveat
from epifate.errors import InputError
from epifate.inference.surveillance.forecast.paths import Paths
from epifate.inference.surveillance.forecast.settings import Settings
from epifate.inference.surveillance.observed import Observed

# Outbreaks that smoulder on are followed no further than this.
MOST_GENERATIONS, MOST_FURTHER_STEPS = 400, 4000
# Counts are refused when the chance of so many, were everyone infected, is below this.
CONTRADICTION = 1e-3


def filled(counts: Floats) -> Floats:
    """The counts, with those that are missing put on a line between their neighbours."""
    known = np.flatnonzero(~np.isnan(counts))
    return np.asarray(np.interp(np.arange(len(counts)), known, counts[known]))


def require_room(counts: Floats, size: int, reporting: float) -> None:
    reported = float(np.nansum(counts))
    if stats.binom.sf(reported - 1, size, reporting) < CONTRADICTION:
        meaning = f", or about {reported / reporting:,.0f} infections" if reporting < 1 else ""
        raise InputError(
            f"found {size:,}, but the counts add up to {reported:,.0f} cases{meaning}. They "
            "contradict the model, in which no one is infected twice. Check `size` and "
            "`reporting`, or leave the size out",
            "size",
        )


def susceptible_shares(counts: Floats, size: int, reporting: float) -> Floats:
    """The share of people not yet infected, in the middle of each step."""
    infections = filled(counts) / reporting
    return np.maximum(1 - (np.cumsum(infections) - infections / 2) / size, 0.5 / size)


def infected_so_far(
    data: Observed, size: int, reporting: float, settings: Settings, random: np.random.Generator
) -> Ints:
    """A draw for each of `settings`: the cases, and the infections that went unreported."""
    counts = data.counts.accounted
    cases, reported = filled(counts), np.full(len(settings.noise), np.nansum(counts))
    unknown = cases[np.isnan(counts)].sum()
    if data.versions is not None:
        reported = np.resize(np.nansum(data.versions, axis=1), len(reported))
    total = np.maximum(reported + unknown, 1)
    variance = (1 - reporting) * total + settings.noise**2 * (cases @ cases) + unknown
    infections = random.gamma(total**2 / variance, variance / total) / reporting
    if reporting == 1 and not unknown:
        infections = total
    return np.asarray(np.clip(np.round(infections), reported, size), np.int64)


def run_to_the_end(paths: Paths, infections: list[Ints]) -> Floats:
    """Follow each path until no one is infectious: `[draw, step]`, from the steps taken so far."""
    draws = len(paths.states)
    course = [step.astype(np.float32) for step in infections]
    generations = paths.evidence.renewal.generations
    for _ in range(min(math.ceil(MOST_GENERATIONS / generations), MOST_FURTHER_STEPS)):
        if not (active := paths.active()).all():
            paths.keep(active)
        if not paths.kept.size:
            break
        course.append(np.zeros(draws, np.float32))
        course[-1][paths.kept] = paths.advance()[0]
    if paths.kept.size > 0.02 * draws:
        caveat(
            f"In {paths.kept.size / draws:.0%} of draws the outbreak smoulders on past "
            f"{len(course) * generations:.0f} generations. Their final size counts the "
            "infections until then."
        )
    return np.column_stack(course)


def peak_places(
    past: Floats, future: Floats, noise: Floats, width: float, random: np.random.Generator
) -> Floats:
    """The step at which each draw's infections are highest, counted from the first of `past`.

    Infections are smoothed over `width` steps. Those of the past are known only through noisy
    reports, so each draw takes them with noise of its own.
    """
    reach = math.ceil(20 * width)
    top = int(ndimage.gaussian_filter1d(past, width).argmax())
    places = np.arange(len(past))
    places = places[(np.abs(places - top) <= reach) | (places >= len(past) - reach)]
    variance = noise[:, None] ** 2 + 1 / (past[places] + 1)
    redrawn = past[places] * random.gamma(1 / variance, variance)
    course = np.hstack([redrawn.astype(np.float32), future])
    places = np.r_[places, len(past) + np.arange(future.shape[1])]
    smooth = ndimage.gaussian_filter1d(course, width, axis=1, mode="constant")
    best = smooth.argmax(axis=1)
    # A parabola through the top three places the peak within its step.
    before, at, after = (
        smooth[np.arange(len(best)), np.clip(best + shift, 0, len(places) - 1)].astype(float)
        for shift in (-1, 0, 1)
    )
    return np.asarray(places[best] + (after - before) / (2 * (2 * at - before - after) + 1e-12))
