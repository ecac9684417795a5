"""Draws of `log R`, over the model's scales and over the times at which `R` may have stepped.

Each round makes the model linear about its latest fit. The infections and the smooth part of
`log R` then integrate out, which leaves a short Markov chain on the scales and on the steps.
"""

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.inference.surveillance.rt.model import (
    LOG_R,
    MEDIANS,
    SPREADS,
    UNKNOWNS,
    Linearised,
    Model,
    Scales,
)

WARM_ROUNDS, ROUNDS, SCALE_MOVES, SWEEPS, DRAWS_A_SWEEP = 8, 16, 20, 4, 32
DRAWS = ROUNDS * SWEEPS * DRAWS_A_SWEEP
# A step in `log R` has this sd, and comes once in so many generations.
STEP_SD, GENERATIONS_A_STEP = 0.5, 15.0
NO_STEP = -1


def draws_of_log_r(model: Model, versions: Floats | None, random: np.random.Generator) -> Floats:
    """`[draw, tick]`. `versions[draw, step]` are the counts of a nowcast, whose doubt is added."""
    guess, scores = model.first_guess(), np.zeros(len(MEDIANS))
    # Each slot holds the tick of one step, or none. There are far more slots than likely steps.
    slots = np.full(4 + int(3 * model.ticks * model.tick / GENERATIONS_A_STEP), NO_STEP)
    stride, draws = np.full(len(scores), 0.7), []
    for turn in range(-WARM_ROUNDS, ROUNDS):
        linear = model.about(guess)
        if turn > 1 - WARM_ROUNDS:
            scores = _moved_scales(linear, scores, slots, stride, random)
        scales = _scales(scores)
        steps = _Steps(linear, scales)
        for _ in range(SWEEPS):
            steps.sweep(slots, random)
            variances = _with_steps(linear, scales, slots)
            solution = linear.equations.given(variances)
            if turn < 0:
                continue
            noise = random.standard_normal((len(solution.mean), DRAWS_A_SWEEP // 2))
            if versions is not None:
                rows = linear.count_rows
                counts = versions[random.integers(len(versions), size=noise.shape[1])]
                shifts = (counts - model.counts)[:, model.seen] / variances[rows]
                noise += solution.whitened(linear.equations.design[rows].T @ shifts.T)
            away = solution.coloured(noise)[LOG_R::UNKNOWNS].T
            draws.append(solution.mean[LOG_R::UNKNOWNS] + np.vstack([away, -away]))
        guess = linear.improved(guess, solution.mean)
    return np.vstack(draws)


def _scales(scores: Floats) -> Scales:
    return Scales(*(np.array(MEDIANS) * np.exp(np.array(SPREADS) * scores)))


def _with_steps(linear: Linearised, scales: Scales, slots: Ints) -> Floats:
    variances = linear.variances(scales)
    np.add.at(variances, linear.change_rows.start + slots[slots != NO_STEP], STEP_SD**2)
    return variances


def _moved_scales(
    linear: Linearised, scores: Floats, slots: Ints, stride: Floats, random: np.random.Generator
) -> Floats:
    """Metropolis moves of one score at a time. Each `stride` adapts, in place, to its moves."""

    def height(scores: Floats) -> float:
        try:
            solution = linear.equations.given(_with_steps(linear, _scales(scores), slots))
        except np.linalg.LinAlgError:
            return -np.inf
        return float(solution.log_likelihood - scores @ scores / 2)

    now = height(scores)
    for move in range(SCALE_MOVES):
        place, trial = move % len(scores), scores.copy()
        trial[place] += stride[place] * random.standard_normal()
        there = height(trial)
        accepted = there - now > -random.exponential()
        stride[place] *= 1.15 if accepted else 0.9
        if accepted:
            scores, now = trial, there
    return scores


class _Steps:
    """What the counts say about a step in `log R` at each tick, with all else integrated out."""

    def __init__(self, linear: Linearised, scales: Scales) -> None:
        model, variances = linear.model, linear.variances(scales)
        # Counts cannot place a step more finely than half of their own step.
        self.ticks = np.arange(
            model.renewal.lags, model.ticks - 1, max(model.renewal.ticks // 2, 1)
        )
        rows = linear.change_rows.start + self.ticks
        solution, changes = linear.equations.given(variances), linear.equations.design[rows]
        smooth, whitened = (
            variances[linear.change_rows.start],
            solution.whitened(changes.T.toarray()),
        )
        self.score = changes @ solution.mean / smooth
        self.information = (np.eye(len(rows)) - whitened.T @ whitened / smooth) / smooth
        self.expected = (model.ticks - model.renewal.lags) * model.tick / GENERATIONS_A_STEP

    def sweep(self, slots: Ints, random: np.random.Generator) -> None:
        """Draw each slot afresh given the others, in place: Gibbs sampling with exact weights."""
        if not self.ticks.size:
            return
        odds = self.expected / (len(slots) - self.expected) / len(self.ticks)
        for slot in range(len(slots)):
            slots[slot] = NO_STEP
            others = np.searchsorted(self.ticks, slots[slots != NO_STEP])
            cross = self.information[others]
            inner = cross[:, others] + np.eye(len(others)) / STEP_SD**2
            explained = np.linalg.solve(inner, cross)
            score = self.score - self.score[others] @ explained
            left = np.maximum(self.information.diagonal() - np.sum(cross * explained, axis=0), 0)
            gain = score**2 / (left + 1 / STEP_SD**2) - np.log1p(left * STEP_SD**2)
            weights = np.r_[gain / 2 + np.log(odds), 0]
            chosen = np.argmax(weights + random.gumbel(size=len(weights)))
            slots[slot] = np.r_[self.ticks, NO_STEP][chosen]
