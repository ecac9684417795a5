"""A few households, with every contact drawn and judged in turn. It shares no code with epifate."""

from typing import NamedTuple

import numba
import numpy as np

SIZES = (1, 2, 2, 3, 5)
HOME = np.repeat(np.arange(len(SIZES)), SIZES)
NEVER = 1e9
COLUMNS = "cases", "at home", "homes", "vaccinated", "in the largest", "by day 4", "duration"


class Rules(NamedTuple):
    """By stages, latency is gamma(2, 0.5), the period gamma(3, 1), and the profile falls to 0."""

    rate: float
    community: float = 1.2
    is_by_stages: bool = True  # or else the generation time is gamma(2, 1.5)
    factor_shape: float = 0.0
    introductions: int = 1
    immune: int = 0
    doses: int = 0
    allocation: int = 0  # at random, by household, or to the home with the most unvaccinated
    leak: float = 1.0
    takes: float = 0.0
    campaign: tuple = (-2.0, -1.0)
    isolation: float = 0.0
    timed: tuple = (NEVER, NEVER, 1.0, 1.0)  # start, end, and the factors at home and outside
    trigger: tuple = (NEVER, 0.0, 1.0, 1.0)  # the cases at which it starts, how long, the factors
    quarantine: tuple = (0.0, 0.0, 0.0, 1.0, 0.0)  # chance, mean delay, length, factor, start
    imports: tuple = (0.0, 0.0)  # rate and end


def plain_runs(rules, runs):
    table = _runs(rules, HOME, runs, np.random.default_rng(1))
    return dict(zip(COLUMNS, table.T, strict=True))


@numba.njit(cache=True)
def _shuffled(count, rng):
    order = np.zeros(count, np.int64)
    for i in range(count):
        j = int(rng.random() * (i + 1))
        order[i] = order[j]
        order[j] = i
    return order


@numba.njit(cache=True)
def _dose_times(r, home, is_immune, rng):
    n, left = home.size, r.doses
    dosed, span = np.full(n, NEVER), r.campaign[1] - r.campaign[0]
    for group in _shuffled(home[-1] + 1 if r.allocation == 1 else n, rng):
        time = r.campaign[0] + span * rng.random()
        for i in range(n):
            is_due = (home[i] if r.allocation == 1 else i) == group and r.allocation < 2
            if is_due and left and not is_immune[i]:
                dosed[i], left = time, left - 1
    for _ in range(left):
        best, chosen = -1.0, 0
        for i in _shuffled(n, rng):
            score = 0.0
            for j in range(n):
                if home[j] == home[i] and not is_immune[j]:
                    score += 1.0 if dosed[j] == NEVER else -0.01
            # Any of the best homes is as likely, since they have equally many to pick.
            if score > best + 1e-9 and dosed[i] == NEVER and not is_immune[i]:
                best, chosen = score, i
        dosed[chosen] = r.campaign[0]
    return dosed


@numba.njit(cache=True)
def _runs(r, home, runs, rng):
    n, table = home.size, np.zeros((runs, 7))
    for row in table:
        is_immune = _shuffled(n, rng) < r.immune
        dosed, is_case = _dose_times(r, home, is_immune, rng), np.zeros(n, np.bool_)
        takes, is_hit = rng.random(n) < r.takes, np.zeros(n, np.bool_)
        # Time, target, infector, and 0 at home, 1 outside, 2 for an import, 3 for an introduction.
        contacts, found, since = [(0.0, 0, 0, 0)][:0], [(0.0, 0)][:0], NEVER
        for i in _shuffled(n, rng):
            is_free = dosed[i] > 0 if r.allocation else dosed[i] == NEVER
            if is_free and not is_immune[i] and len(contacts) < r.introductions:
                contacts.append((0.0, i, 0, 3))
        for _ in range(rng.poisson(r.imports[0] * r.imports[1])):
            contacts.append((rng.random() * r.imports[1], int(rng.random() * n), 0, 2))
        while contacts:
            first = 0
            for k in range(len(contacts)):
                first = k if contacts[k][0] < contacts[first][0] else first
            time, i, source, kind = contacts.pop(first)
            chance = 1.0 if dosed[i] > time else 0.0 if takes[i] else r.leak
            if kind < 2 and r.timed[0] <= time < r.timed[1]:
                chance *= r.timed[2 + kind]
            if kind < 2 and since < time < since + r.trigger[1]:
                chance *= r.trigger[2 + kind]
            for end in range(2 if kind == 1 else int(kind == 2)):
                is_shut = False
                for start, shut in found:
                    is_shut |= shut == home[source if end else i] and (
                        start <= time < start + r.quarantine[2]
                    )
                chance *= r.quarantine[3] if is_shut else 1.0
            if is_case[i] or is_immune[i] or rng.random() >= chance:
                continue
            latent, period = rng.gamma(2.0, 0.5) * r.is_by_stages, rng.gamma(3.0, 1.0)
            total = period / 3 if r.is_by_stages else 1.0
            total *= rng.gamma(r.factor_shape, 1 / r.factor_shape) if r.factor_shape else 1.0
            row[0] += 1
            row[1] += kind == 0
            row[2] += not is_hit[home[i]]
            row[3] += dosed[i] <= time
            row[4] += home[i] == home[-1]
            row[5] += time <= 4
            row[6] = max(row[6], time + latent + period * r.is_by_stages)
            is_case[i] = is_hit[home[i]] = True
            since = time if row[0] == r.trigger[0] else since
            start = time + latent + rng.exponential(1.0) * r.quarantine[1]
            if rng.random() < r.quarantine[0] and start >= r.quarantine[4]:
                found.append((start, home[i]))
            for j in range(n * (rng.random() >= r.isolation)):
                for setting in range(int(home[j] != home[i]), 2 * (not is_case[j])):
                    for _ in range(rng.poisson(total * (r.community / n if setting else r.rate))):
                        age = latent + period * (1 - rng.random() ** 0.5)
                        age = age if r.is_by_stages else rng.gamma(2.0, 1.5)
                        contacts.append((time + age, j, i, setting))
    return table
