"""How many separate chains of infection outlast a given time, among households.

The count is that of `dynamics/ending.py`, with a household's outbreak in the place of a case. Late
in a major outbreak, a contact finds its victim among the housemates who have escaped until then.
"""

import math

import numpy as np

from epifate.arrays import Floats
from epifate.deferred import sparse
from epifate.models.course import Generations
from epifate.theory.dynamics.lags import Lags, convolved
from epifate.theory.households.contact_ages import ContactAges
from epifate.theory.households.curve import KEPT, HouseholdCurve, infector_of
from epifate.theory.households.final_state import FinalState
from epifate.theory.households.homes import as_law
from epifate.theory.households.sample import Sample

POINTS = 500
_NODES = 8


class LastOutbreaks:
    """Outbreaks within households as the wave has left them, with the tails of their periods."""

    def __init__(self, curve: HouseholdCurve, state: FinalState) -> None:
        self.curve, homes, chain = curve, state.homes, state.chain
        self.infector, left = infector_of(homes), np.zeros_like(homes.at_risk)
        left[chain.plain, chain.shielded] = state.left(homes.at_risk).sum(axis=0)
        reached = homes.reached_in(left)
        self.contacts = homes.community * float(reached.sum())
        law = as_law(reached)
        cases = float(chain.in_states(law) @ chain.mean_turns(chain.turns))
        sample = Sample.of(homes, law, is_stretched=True)
        order, totals = np.argsort(self._ends(sample)), sample.sums(sample.cases.totals)
        # Each tenfold fall in the chance of a later end gets as many of the households.
        later = np.empty(order.size)
        later[order] = np.cumsum(sample.weights[order][::-1])[::-1]
        importance = (1 + 0.05 / np.maximum(later, 1e-15)) * (1 + totals / cases)
        sample = sample.thinned(order, importance, 2 * KEPT)
        counts, totals = sample.sums(1 + 0 * sample.cases.totals), sample.sums(sample.cases.totals)
        self.sample = sample.matching([counts, totals], [cases, homes.free * cases])

    @staticmethod
    def _ends(sample: Sample) -> Floats:
        cases, ends = sample.cases, np.zeros(sample.weights.size)
        removals = cases.starts + ContactAges(sample.rules.course).spans(cases.shapes)[1]
        np.maximum.at(ends, cases.homes, removals)
        return ends

    def lines(self, begin: float, step: float, points: int) -> Floats:
        """For each person, the lines that outlast the end of each cell of the grid."""
        lags = Lags(step, points + 6, order=2, lumped=True)
        firsts, excess = self._first_cases(begin, lags, points), self._excess(lags, points)
        return np.asarray(np.convolve(firsts, excess)[:points].clip(1e-300))

    def _first_cases(self, begin: float, lags: Lags, points: int) -> Floats:
        """By cell, the share of everyone who would start such outbreaks, to give the curve's cases.

        Late in the outbreak they follow their own renewal equation, which keeps its digits.
        """
        curve, cases = self.curve, self.sample.cases
        masses = self.sample.weights[cases.homes] * (1 - cases.is_first)
        later = convolved(lags.of_law(self.infector.latent), lags.weights((cases.times, masses)))
        at_home = np.pad(later, (0, points))[:points] + np.eye(1, points)[0]
        ages = lags.of_exposures(self.infector, self.infector.channels[0])
        onward = self.contacts * self.infector.free * convolved(ages, at_home)[:points]
        edges, infected = (
            begin + curve.rate * lags.step * np.arange(1, points + 1),
            curve.infected(),
        )
        late = curve.u[min(int(np.sum(infected < curve.attack * (1 - 1e-3))), infected.size - 1)]
        new = np.diff(np.interp(edges, curve.u, infected), prepend=0)
        firsts = np.zeros(points)
        for cell in range(points):
            earlier = firsts[:cell][::-1]
            if edges[cell] <= late or not cell:
                firsts[cell] = max(new[cell] - earlier @ at_home[1 : cell + 1], 0) / at_home[0]
            else:
                firsts[cell] = earlier @ onward[1 : cell + 1] / (1 - onward[0])
        return firsts

    def _excess(self, lags: Lags, points: int) -> Floats:
        """`D` at the middle of each cell. With a generation time, contacts lag by it."""
        sample, course = self.sample, self.infector.course
        times, masses = sample.contacts(_NODES)
        lag = np.ones(1)
        if isinstance(course, Generations):
            times, masses = sample.cases.times[:, None], sample.cases.totals[:, None]
            lag = lags.of_law(course.delays[0])
        homes, weights = sample.cases.homes.repeat(times.shape[1]), sample.weights
        table = lags.table(homes, times.ravel(), self.contacts * masses.ravel(), weights.size)
        table = np.pad(table, ((0, 0), (0, max(points - table.shape[1], 0))))
        at_once, later = table[:, 0].copy(), sparse.csr_array(table[:, :points])
        latent, ends = lags.of_law(self.infector.latent), self._ends(sample) / lags.step
        (lag, pending), (latent, waiting) = (_with_tail(each, points) for each in (lag, latent))
        # `past` is the chance that an earlier contact's line is alive, and that it is yet to start.
        alive, responses, excesses = np.zeros((3, points))
        past, unborn = np.zeros((points, 2)), np.cumsum(table[:, :0:-1], axis=1)[:, ::-1].T.copy()
        for cell in range(points):
            past[1:] = past[:-1]
            past[0] = alive[:cell][::-1] @ lag[1 : cell + 1], pending[cell]
            born, to_come = (later @ past).T
            to_come = to_come + (unborn[cell] if cell < len(unborn) else 0)
            lasting, slope = np.clip(ends - cell, 0, 1), at_once * lag[0]
            known = responses[:cell][::-1] @ latent[1 : cell + 1] + waiting[cell]
            chance, over = alive[cell - 1] if cell else 1.0, weights * (1 - lasting)
            for _ in range(30):
                some = -np.expm1(-born - to_come - slope * chance)
                responses[cell] = weights @ lasting + over @ some
                gap = known + latent[0] * responses[cell] - chance
                chance += (move := gap / (1 - latent[0] * (over * slope) @ (1 - some)))
                if abs(move) <= 1e-6 * chance or not math.isfinite(move):
                    break
            alive[cell] = chance
            past[0, 0] += lag[0] * chance
            excesses[cell] = responses[cell] - weights @ (born + slope * chance)
        return np.asarray(convolved(latent, excesses)[:points] + waiting)


def _with_tail(weights: Floats, points: int) -> tuple[Floats, Floats]:
    """The weights of so many lags, and the sum of those past each."""
    padded = np.pad(weights, (0, points + 1))
    return padded[:points], np.cumsum(padded[:0:-1])[::-1][:points]
