"""The linear noise about the paths of a fan, beyond what their delay already holds."""

import math

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.theory.compartmental.fan import Fan

_MOST_PATHS = 9
_ENTRIES_AT_ONCE = 1e6


class Spread:
    """`variances[step, path, readout]` at `times[step]`, for some `paths` of the fan.

    `W` fixes when a path's infected become many. So until then the noise is moved along the
    direction in which `W` moves the path, until it leaves the number infected alone.
    """

    def __init__(self, fan: Fan, readouts: Floats) -> None:
        self.fan, self.times = fan, fan.times[::2]
        self.paths: Ints = np.arange(
            0, fan.scores.size, max((fan.scores.size - 1) // (_MOST_PATHS - 1), 1)
        )
        self.states = fan.states[:, self.paths]
        self.many_at = self._handovers()
        count, size = self.paths.size, fan.start.size
        covariance, scaling = np.zeros((count, size, size)), np.zeros((count, size))
        self.variances = np.zeros((self.times.size, count, len(readouts)))
        chunks = math.ceil(
            self.times.size * count * size * max(size, len(fan.changes)) / _ENTRIES_AT_ONCE
        )
        for steps in np.array_split(np.arange(self.times.size - 1), chunks):
            moves, noises, pushes = self._over(steps)
            for k, step in enumerate(steps):
                covariance = moves[k] @ covariance @ moves[k].mT + noises[k]
                if fan.delay and (early := self.times[step + 1] <= self.many_at).any():
                    scaling = (moves[k] @ (scaling + pushes[k] / 2)[..., None])[..., 0] + pushes[
                        k
                    ] / 2
                    covariance = self._beyond_the_delay(covariance, scaling * early[:, None])
                noises[k] = covariance
            self.variances[steps + 1] = np.einsum(
                "ri,spir->spr", readouts, noises @ readouts.T
            ).clip(0)

    def _handovers(self) -> Floats:
        """By path: when its infected last became many, of the times that `W` accounts for."""
        if (delay := self.fan.delay) is None:
            return np.zeros(self.paths.size)
        found, times = [], self.times
        for ill in (self.states[::2] @ self.fan.ill).T:
            was_small = np.maximum.accumulate(ill)[:-1] < 5 * delay.many
            rises = times[1:][(ill[1:] >= delay.many) & (ill[:-1] < delay.many) & was_small]
            early = rises[rises <= delay.handover]
            if early.size or rises.size:
                found.append(early[-1] if early.size else rises[0])
            else:
                found.append(delay.handover if ill.max() < delay.many else delay.trough)
        return np.array(found)

    def _beyond_the_delay(self, covariance: Floats, scaling: Floats) -> Floats:
        infected = self.fan.infected.astype(float)
        along = scaling @ infected
        direction = scaling / np.where(along > 0, along, np.inf)[:, None]
        projection = np.eye(infected.size) - direction[:, :, None] * infected
        return np.asarray(projection @ covariance @ projection.mT)

    def _over(self, steps: Ints) -> tuple[Floats, Floats, Floats]:
        """For each step and path: how it moves a gap, the noise that it adds, and what `W` adds."""
        fan, points = self.fan, 2 * steps[:, None] + np.arange(3)
        simpson, lengths = np.array([1, 4, 1]) / 6, np.diff(self.times)[steps]
        # The ends of a step are nudged inward, to stay on its side of any jump.
        times = (fan.times[points] * (1 + 1e-11 * np.array([1, 0, -1])))[..., None]
        states, factors = self.states[points], fan.factors[self.paths]
        slopes = fan.flow.slopes(np.moveaxis(states[..., : fan.size], -1, 0), times)
        slopes = np.einsum("jiskp,k->spji", np.where(np.isfinite(slopes), slopes, 0), simpson)
        pulls = np.zeros((*slopes.shape[:2], *2 * fan.start.shape))
        pulls[..., : fan.size] = fan.changes.T @ slopes
        # Once infection is gone, no gap in it can grow.
        gone = (self.times[steps, None] >= fan.faded[self.paths])[..., None] & fan.infected
        pulls = np.where(gone[..., None, :], -np.eye(gone.shape[-1]) * np.abs(pulls), pulls)
        rates = np.einsum("jskp,k->spj", fan.rates(states, times, factors).clip(0), simpson)
        noises = (fan.changes.T * rates[..., None, :]) @ fan.changes
        pushes = np.zeros(pulls.shape[:-1])
        if fan.delay:
            scaled = (lengths == 0) & (self.times[steps] == fan.delay.trough)
            pushes[scaled] = np.outer(
                factors, fan.scaling(fan.states[points[scaled, 0], 0].sum(axis=0))
            )
            if fan.has_imports:
                imports = np.einsum(
                    "jskp,k->spj", fan.imports(states, times) * fan.early(times, factors), simpson
                )
                pushes += (
                    imports @ fan.changes[fan.infects] * (lengths[:, None] * factors)[..., None]
                )
        scale = lengths[:, None, None, None]
        return *_exactly(pulls * scale, noises * scale), pushes


def _exactly(pulls: Floats, noises: Floats) -> tuple[Floats, Floats]:
    """`exp(A)` and `∫ exp(As) B exp(As)ᵀ ds` over `s` from 0 to 1, however stiff `A` is."""
    sizes = np.abs(pulls).sum(axis=-1).max(axis=-1)
    halvings = np.ceil(np.log2(np.maximum(sizes, 1e-300) / 0.25)).clip(0, 200).astype(int)
    share, one = (0.5**halvings)[..., None, None], np.eye(pulls.shape[-1])
    quarter = pulls * share / 2
    half = one + quarter @ (one + quarter @ (one + quarter @ (one + quarter / 4) / 3) / 2)
    moves = half @ half
    added = (noises + 4 * half @ noises @ half.mT + moves @ noises @ moves.mT) * share / 6
    for done in range(halvings.max(initial=0)):
        left = halvings > done
        move, noise = moves[left], added[left]
        moves[left], added[left] = move @ move, noise + move @ noise @ move.mT
    return moves, added
