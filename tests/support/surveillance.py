"""Counts and late reports, made by code that shares nothing with the estimates."""

import numpy as np
import pandas as pd
from scipy import stats

# The chance of each day from 0 between one infection and the next.
GENERATION = np.r_[0, np.diff(stats.gamma.cdf(np.arange(21) + 0.5, 4, scale=1.25))]
GENERATION /= GENERATION.sum()


def renewed(r, level, random, imported=0):
    """Poisson infections under `r[day]`, in an outbreak that has long been under way."""
    new = [level] * 20
    for today in np.r_[np.full(40, r[0]), r]:
        new.append(random.poisson(today * GENERATION[:0:-1] @ new[-20:]) + imported)
    return np.array(new[60:], float)


def late_reports(means, delays, random, step=1):
    """Every report, also those still to come. `delays[date, delay]` or `[delay]` are chances."""
    counts = random.poisson(np.asarray(means)[:, None] * delays)
    date, delay = np.indices(counts.shape).reshape(2, -1)
    days = pd.date_range("2024-01-01", periods=sum(counts.shape), freq=f"{step}D")
    return pd.DataFrame({"date": days[date], "reported": days[date + delay], "count": counts.flat})


def so_far(reports):
    return reports[reports["reported"] <= reports["date"].max()]


def in_the_end(reports):
    return reports.groupby("date")["count"].sum()


def ranks(draws, truth, random):
    """Where each truth lies among its draws, from 0 to 1. Ties are broken at random."""
    below, same = np.mean(draws < truth, axis=0), np.mean(draws == truth, axis=0)
    return below + random.random(np.shape(truth)) * same
