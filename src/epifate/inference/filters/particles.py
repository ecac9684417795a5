"""The particle filter, which hands over to Kalman filters while counts are large.

At large counts a particle costs many events, and sharp data leave few of them any weight. There
the cloud is cut into slices by how far the outbreak has come, each slice goes on as a normal law,
and particles are drawn from that mixture again when counts fall.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from epifate.arrays import Bools, Floats, Ints
from epifate.inference.filters.series import Rows
from epifate.inference.filters.system import SKEWNESS, Readout, System, Trace
from epifate.jit import kernel
from epifate.simulation.random.reports import log_scale, log_shape

# The Monte Carlo variance is read from how unevenly these families of particles fare (Chan and
# Lai 2013). They are formed afresh before they have merged.
_FAMILIES, _REGROUPED_AT = 32, 0.06


@dataclass
class Filtered:
    """One pass over the data. It ends at the first row whose term is `-inf`.

    `variables[row, draw, variable]` are draws given the data up to each row, and `states` those of
    the whole state at the last. `reach` is the least and the most that each report could count at
    a row that failed.
    """

    terms: Floats
    variance: float = 0.0
    skew: float = 0.0
    variables: Floats | None = None
    states: Floats | None = None
    reach: Floats | None = None

    @property
    def value(self) -> float:
        return float(self.terms.sum())


def filtered(
    system: System, is_normal: Bools, particles: Ints, seed: int, stop: Ints, keep: int = 0
) -> Filtered:
    """Filter a row for each of `particles`, by Kalman where it `is_normal`. Keep some draws."""
    cloud = _Cloud(system, particles, seed, keep)
    edges = [0, *(np.flatnonzero(np.diff(is_normal)) + 1).tolist(), is_normal.size]
    for first, end in itertools.pairwise(edges):
        if is_normal[first]:
            cloud.by_kalman(first, end, is_last=end == is_normal.size)
        else:
            cloud.by_particles(first, end, stop)
        if stop[0] or cloud.found.value == -math.inf:
            return cloud.found
    cloud.found.variance += cloud.unsettled
    if keep:
        cloud.found.states = cloud.states[cloud.random.integers(len(cloud.states), size=keep)]
    return cloud.found


class _Cloud:
    def __init__(self, system: System, counts: Ints, seed: int, keep: int) -> None:
        self.system, self.keep, rows = system, keep, counts.size
        self.counts = [*counts.tolist(), max(keep, 1)]
        self.random = np.random.default_rng(seed)
        self.reports = system.rows.laws.size
        self.variables = (len(system.readout.offsets) - self.reports) * bool(keep)
        self.kept = np.zeros((rows, keep, self.variables))
        self.found = Filtered(np.zeros(rows), variables=self.kept)
        self.states = np.zeros((0, 0))
        self.unsettled = 0.0

    def _regroup(self) -> None:
        self.found.variance += self.unsettled
        self.families = np.arange(len(self.states)) * _FAMILIES // len(self.states)
        self.unsettled = 0.0

    def _note_shares(self, weights: Floats) -> None:
        shares = np.bincount(self.families, weights, _FAMILIES) / weights.sum()
        self.unsettled = max(float(shares @ shares * _FAMILIES - 1) / (_FAMILIES - 1), 0.0)

    def by_particles(self, first: int, end: int, stop: Ints) -> None:
        system, rows = self.system, self.system.rows
        seeds, offsets = self.random.integers(2**62, size=end + 1).tolist(), self.random.random(end)
        if first == 0:
            self.states = system.first_states(self.counts[0], seeds[-1])
        self._regroup()
        foreseen = np.zeros(len(self.states))
        for row in range(first, end):
            system.advance(self.states, system.time_before(row), rows.times[row], seeds[row], stop)
            if stop[0]:
                return
            ahead = system.foresight(self.states, row, end)
            weights, picked = ahead - foreseen, np.empty(self.counts[row + 1], np.int64)
            chosen = np.empty((picked.size, self.states.shape[1]))
            space = chosen, weights, picked
            term = _resample(rows, system.readout, row, self.states, offsets[row], *space)
            self.found.terms[row] = term
            if term == -math.inf:
                counts = system.outputs(self.states)[:, : self.reports]
                self.found.reach = np.array([counts.min(axis=0), counts.max(axis=0)])
                return
            self._note_shares(weights)
            self.states, self.families, foreseen = chosen, self.families[picked], ahead[picked]
            if self.unsettled > _REGROUPED_AT:
                self._regroup()
            if self.keep:
                some = self.states[self.random.integers(len(self.states), size=self.keep)]
                self.kept[row] = system.outputs(some)[:, self.reports :]

    def by_kalman(self, first: int, end: int, is_last: bool) -> None:
        system = self.system
        slices = self._slices() if first else [np.arange(1)]
        laws = [_moments(self.states[s]) for s in slices] if first else [system.first_moments()]
        traces = [Trace.empty(system.rows, self.variables) for _ in laws]
        for (mean, covariance), trace in zip(laws, traces, strict=True):
            system.kalman(mean, covariance, first, end, trace)
        sizes = np.array([len(each) for each in slices])
        terms = np.nan_to_num(
            [trace.terms[first:end] for trace in traces], nan=-np.inf, neginf=-np.inf
        )
        logs = np.log(sizes / sizes.sum())[:, None] + terms.cumsum(axis=1)
        totals = np.logaddexp.reduce(logs, axis=0)
        if totals[-1] == -math.inf:
            self.found.terms[first + totals.argmin()] = -math.inf
            return
        self.found.terms[first:end] = np.diff(totals, prepend=0)
        shares = np.exp(logs - logs.max(axis=0))
        shares /= shares.sum(axis=0)
        self.found.skew += float(shares[:, -1] @ [each.skews[first:end].sum() for each in traces])
        if first:
            weights = np.empty(sizes.sum())
            weights[np.concatenate(slices)] = np.repeat(shares[:, -1] / sizes, sizes)
            self._note_shares(weights)
        for row in range(first, end) if self.keep else ():
            chosen = self.random.choice(len(laws), self.keep, p=shares[:, row - first])
            mean, variance = np.array([each.variables[row] for each in traces])[chosen].T
            drawn = mean + np.sqrt(variance) * self.random.standard_normal(mean.shape)
            self.kept[row] = drawn.T.round().clip(0)
        if self.keep or not is_last:
            counts = self.random.multinomial(self.counts[end], shares[:, -1])
            drawn = [self._drawn(*law, n) for law, n in zip(laws, counts, strict=True) if n]
            self.states = system.made_whole(
                np.vstack(drawn)[self.random.permutation(self.counts[end])]
            )

    def _slices(self) -> list[Ints]:
        """Those in the tails are thinner, as later data may pick them out."""
        order = (self.states @ self.system.activity).argsort(kind="stable")
        cuts = special.ndtr(np.linspace(-2.6, 2.6, self.system.slices + 1)[1:-1]) * order.size
        return [each for each in np.split(order, cuts.astype(int)) if each.size]

    def _drawn(self, mean: Floats, covariance: Floats, count: int) -> Floats:
        variances, axes = np.linalg.eigh(covariance)
        # Rounding would otherwise give a total that is conserved a variance of its own.
        kept = variances > 1e-11 * variances[-1].clip(1e-3)
        scores = self.random.standard_normal((count, int(kept.sum())))
        offsets, activity = (
            scores @ (axes[:, kept] * np.sqrt(variances[kept])).T,
            self.system.activity,
        )
        # Later rows may pick out a tail, so the infection under way gets its skewness back.
        along, level = covariance @ activity, max(mean @ activity, 1.0)
        if (variance := along @ activity) > 0:
            bend = (
                SKEWNESS
                / 6
                * ((offsets @ activity) ** 2 / variance - 1)
                / max(level, 2 * variance**0.5)
            )
            offsets += np.outer(bend, along)
        return np.asarray(mean + offsets)


def _moments(states: Floats) -> tuple[Floats, Floats]:
    mean = states.mean(axis=0)
    return mean, (states - mean).T @ (states - mean) / len(states)


@kernel
def weigh(rows: Rows, readout: Readout, row: int, states: Floats, weights: Floats) -> float:
    """From log weights, to those times each state's chance of the row, over the greatest of them.

    It returns the logarithm of that greatest.
    """
    scale = 0.0
    for column in range(rows.laws.size):
        report, law = rows.counts[row, column], rows.laws[column]
        if math.isnan(report):
            continue
        share, dispersion = rows.shares[row, column], rows.dispersions[row, column]
        scale += log_scale(law, report, dispersion)
        low = high = 0
        for i in range(states.shape[1]):
            if readout.weights[column, i] != 0:
                low, high = low if high else i, i + 1
        for k in range(len(states)):
            count = readout.offsets[column]
            for i in range(low, high):
                count += readout.weights[column, i] * states[k, i]
            weights[k] += log_shape(law, report, count, share, dispersion)
    top = -math.inf
    for k in range(len(states)):
        top = max(top, weights[k])
    for k in range(len(states)):
        weights[k] = math.exp(weights[k] - top) if weights[k] > -math.inf else 0.0
    return top + scale


@kernel
def _resample(
    rows: Rows,
    readout: Readout,
    row: int,
    states: Floats,
    offset: float,
    chosen: Floats,
    weights: Floats,
    picked: Ints,
) -> float:
    """Systematic resampling into `chosen`, with the tallies cleared. Returns the row's term."""
    top, count, total = weigh(rows, readout, row, states, weights), len(states), 0.0
    if not top > -math.inf:
        return -math.inf
    last = 0
    for k in range(count):
        total += weights[k]
        last = k if weights[k] > 0 else last
    source, passed = 0, weights[0]
    for k in range(picked.size):
        while passed <= (k + offset) * (total / picked.size) and source < last:
            source += 1
            passed += weights[source]
        picked[k] = source
        for i in range(states.shape[1]):
            chosen[k, i] = states[source, i]
        for i in readout.tallies:
            chosen[k, i] = 0.0
    return top + math.log(total / count)
