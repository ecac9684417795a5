"""The curve and the timing of a closed compartmental model, by differential equations."""

import math

import numpy as np

from epifate.arrays import Floats, Numbers
from epifate.deferred import optimize
from epifate.errors import NoAnswer
from epifate.models.compartmental.flow import steps
from epifate.models.compartmental.linear import linearised_at
from epifate.models.compartmental.start import infectious
from epifate.theory.branching.solutions import survival
from epifate.theory.compartmental.branching import CompartmentalBranching
from epifate.theory.compartmental.lineages import Lineages
from epifate.theory.compartmental.wave import FIRST_U, leading_mode
from epifate.theory.dynamics.interface import Dynamics, Path

_STEP = 0.025


class CompartmentalDynamics(Dynamics):
    def __init__(self, structure: CompartmentalBranching) -> None:
        self.structure, self.model, self.wave = structure, structure.model, structure.wave
        self.people, self.introductions = structure.people, structure.introductions
        if not self.introductions.count:
            raise NoAnswer("Nobody is infected at the start, so no outbreak has a time or a curve.")
        start = self.model.start[self.model.is_infected]
        self.rate, self._mix, self._worth = leading_mode(structure.linear, start)
        self._infectivity = structure.linear.rates @ self.model.is_case

    def path(self, upto: float) -> Path:
        wave, model, count = self.wave, self.model, len(self.model.labels)
        ahead = _widening_grid(self.rate * wave.peak_time + 10, self.rate * wave.length)
        states = wave.at(ahead / self.rate) / self.people
        spreading, cases = states[:count][infectious(model)], states[count:][self.structure.counted]
        shares = {"infectious": np.maximum(spreading.sum(axis=0), 0)}
        return Path(FIRST_U + ahead, cases.sum(axis=0), True, shares)

    def mean_factors(self) -> Floats:
        return np.asarray(self._worth * (self._mix @ self._infectivity) / self.rate)

    def factor_transform(self) -> tuple[Floats, Numbers, Floats]:
        """It solves `r dφ/dy = excess(φ)`, the backward equation of the branching process."""
        lineages, means = self.structure.lineages, self.mean_factors()
        limit = -np.expm1(self.structure.log_pgf(survival(self.structure))) * (means > 0)
        first = math.log(1e-9 * limit.max() / means.max())

        def slope(_: float, parts: Floats) -> Floats:
            phi = parts.view(complex)
            return np.asarray(lineages.excess(phi, phi).view(float) / self.rate)

        start = (1j * math.exp(first) * means).view(float)
        grid, values, done = first + _widening_grid(40, 2000), [], 0
        for solver in steps(slope, start, (first, grid[-1]), 1e-21 * limit.max(), 1e-11):
            passed = int(np.searchsorted(grid, solver.t, "right"))
            values.append(solver.dense_output()(grid[done:passed]).T)
            done = passed
            if np.abs(solver.y.view(complex) - limit).max() < 3e-8 * limit.max():
                break
        return grid[:done], np.ascontiguousarray(np.vstack(values)).view(complex), limit

    def lingering(self) -> tuple[Floats, Floats]:
        """Each of the last `√N` infected starts a line of the branching process at the end state.

        Fewer would already be kin, and more would still use up susceptibles.
        """
        wave, model = self.wave, self.model
        few, infected = max(math.sqrt(self.people), 25), np.flatnonzero(model.is_infected)
        if wave.peak <= few:
            raise NoAnswer(
                f"At most {wave.peak:,.0f} are infected at once, too few for the wave to have an "
                "end apart from its peak. `simulate` gives durations."
            )
        begun = optimize.brentq(
            lambda t: wave.at(t)[infected].sum() - few, wave.peak_time, wave.length
        )
        counts, lineages = wave.at(begun)[infected], Lineages(linearised_at(model, wave.end))
        times, chains = [0.0], [few]
        lasting = steps(lambda _, h: lineages.excess(h, h), np.ones(counts.size), (0, 1e30), 1e-20)
        for solver in lasting:
            inside = np.linspace(solver.t_old, solver.t, 5)[1:]
            times += inside.tolist()
            chains += (counts @ solver.dense_output()(inside)).tolist()
            if chains[-1] < 1e-6:
                break
        u = FIRST_U + self.rate * (begun + np.array(times))
        # The solver's first steps are too short to change either.
        kept = np.r_[True, (np.diff(u) > 1e-9) & (np.diff(chains) < 0)]
        return u[kept], np.array(chains)[kept]


def _widening_grid(even: float, end: float) -> Floats:
    """From 0 to `end`: in equal steps as far as `even`, then in steps that each grow by 0.5%."""
    head = np.arange(0, min(even, end), _STEP)
    count = math.ceil(math.log1p(0.005 * (end - head[-1]) / _STEP) / math.log(1.005))
    tail = head[-1] + np.cumsum(_STEP * 1.005 ** np.arange(count))
    return np.concatenate([head, tail[tail <= end]])
