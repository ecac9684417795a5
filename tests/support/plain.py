"""A plain ODE solver and Gillespie's method for the gallery. They share no code with epifate."""

import math
from functools import cache

import numba
import numpy as np
from numba import float64, types

_RATES = types.void(types.CPointer(float64), float64, types.CPointer(float64))


class Plain:
    """A model of the gallery with its rates as Python, and the cases so far as a last count."""

    def __init__(self, published, size, cases):
        self.labels, steps = published.labels, published.steps
        counts = published.counts(size, cases)
        people = set(published.people) & set(published.infected.split())
        self.ill = np.array([name in published.infected.split() for name in [*self.labels, ""]])
        self.start = np.array([*counts.values(), sum(counts[name] for name in people)], float)
        self.changes = np.zeros((len(steps), self.start.size))
        for row, (change, _, infects) in zip(self.changes, steps, strict=True):
            for sign, side in zip((-1, 1), change.split("->"), strict=True):
                for *number, name in filter(None, map(str.split, side.split("+"))):
                    row[self.labels.index(name)] += sign * int(*number or "1")
            row[-1] = infects and any(row[self.labels.index(name)] > 0 for name in people)
        self.rates = _compiled(_source(published))
        self.size = float(size)

    def solved(self, times):
        """`{variable: [time]}`, by Heun's method in 400,000 steps."""
        return self._named(_heun(self.rates, self.changes, self.start, self.size, times))

    def runs(self, count, seed, times):
        """`{variable: [run, time]}`. A last time of `inf` is the end of the infection."""
        generator = np.random.default_rng(seed)
        found = _gillespie(
            self.rates, self.changes, self.start, self.size, self.ill, count, generator, times
        )
        return self._named(found)

    def _named(self, counts):
        return dict(zip([*self.labels, "infected"], np.moveaxis(counts, -1, 0), strict=True))


def _source(published):
    labels = published.labels
    lines = [f"{name} = x[{i}]" for i, name in enumerate(labels)] + [f"K = x[{len(labels) + 1}]"]
    lines += [f"{name} = {value!r}" for name, value in published.values.items()]
    lines.append("N = " + (" + ".join(published.people) if published.is_a_sum else "K"))
    for name, table in published.tables.items():
        pairs = zip(table["time"], table["values"], strict=True)
        lines += [f"if t >= {time}: {name} = {float(value)}" for time, value in pairs]
    lines += [f"out[{j}] = {rate}" for j, (_, rate, _) in enumerate(published.steps)]
    return "\n    ".join(["def rates(x, t, out):", *lines])


_NAMES = {
    "cos": math.cos,
    "exp": math.exp,
    "pi": math.pi,
    "mod": numba.njit(lambda x, y: x % y),
    "step": numba.njit(lambda x: 1.0 * (x >= 0)),
    "between": numba.njit(lambda x, low, high: 1.0 * (low <= x < high)),
}


@cache
def _compiled(source):
    scope = dict(_NAMES)
    exec(source, scope)  # noqa: S102
    return numba.cfunc(_RATES)(scope["rates"]).ctypes


@numba.njit
def _heun(rates, changes, start, size, times):
    x, found = np.append(start, size), np.zeros((times.size, start.size))
    trial, first, second, t = x.copy(), np.zeros(len(changes)), np.zeros(len(changes)), 0.0
    for k in range(times.size):
        steps = 400_000 // times.size
        h = (times[k] - t) / steps
        for _ in range(steps):
            rates(x.ctypes, t, first.ctypes)
            for i in range(start.size):
                trial[i] = x[i]
                for j in range(first.size):
                    trial[i] += h * first[j] * changes[j, i]
            t += h
            rates(trial.ctypes, t, second.ctypes)
            for i in range(start.size):
                for j in range(first.size):
                    x[i] += h * (first[j] + second[j]) / 2 * changes[j, i]
        for i in range(start.size):
            found[k, i] = x[i]
    return found


@numba.njit
def _gillespie(rates, changes, start, size, ill, count, generator, times):
    """Rates are taken afresh after each event, and after each 1/50 of a time unit without one."""
    found, now = np.zeros((count, times.size, start.size)), np.zeros(len(changes))
    for run in range(count):
        x, t = np.append(start, size), 0.0
        for k in range(times.size):
            while t < times[k]:
                rates(x.ctypes, t, now.ctypes)
                total = sick = 0.0
                for j in range(now.size):
                    total += now[j]
                for i in range(start.size):
                    sick += x[i] * ill[i]
                if not sick and times[k] == np.inf:
                    break
                wait = generator.exponential() / max(total, 1e-300)
                pause = min(t + 0.02, times[k])
                if t + wait > pause:
                    t = pause
                    continue
                t += wait
                pick, j = generator.random() * total - now[0], 0
                while pick > 0 and j + 1 < now.size:
                    j += 1
                    pick -= now[j]
                for i in range(start.size):
                    x[i] += changes[j, i]
            for i in range(start.size):
                found[run, k, i] = x[i]
    return found
