"""Where a fitted `Epidemic` stands at the last row, read from a filter's state for any plan."""

import math
from dataclasses import dataclass
from typing import cast

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.inference.filters.cohorts import CohortSystem
from epifate.inference.filters.markov import MarkovSystem
from epifate.inference.filters.system import System
from epifate.models.course import Stages
from epifate.models.epidemic import Epidemic
from epifate.models.outcomes import NO_PARENT
from epifate.simulation.engines.leaping.epidemic import LeapingEngine
from epifate.simulation.engines.ledger import ONSET, OUTCOMES, REMOVAL
from epifate.simulation.engines.people import AWAITING, PLAIN, ROWS
from epifate.simulation.engines.present import Present
from epifate.studies.compare.past import has_same_doses

Random = np.random.Generator


@dataclass(frozen=True, eq=False)
class Standing:
    """`model` is the one that was filtered, and times are on the clock of the data.

    `events` are those to come by `[event, kind or time]`, with the kinds of `model`. `history` is
    the share of the cases so far that had been infected by each time, as `[time or share, row]`.
    """

    model: Epidemic
    time: float
    seats: Ints
    cases: Ints
    counts: dict[str, float]
    pieces: Floats
    events: Floats
    history: Floats
    # Where the model leaps: the cases in each stage, by `[free or isolated][group]`.
    stages: list[list[Floats]] | None = None

    @classmethod
    def of(
        cls,
        system: System,
        model: Epidemic,
        state: Floats,
        start: float,
        now: float,
        history: Floats,
        random: Random,
    ) -> "Standing":
        """The system's own clock starts at `start`."""
        if isinstance(system, CohortSystem):
            return _of_cohorts(system, model, state, start, now, history, random)
        return _of_stages(cast(MarkovSystem, system), model, state, now, history, random)

    def seats_for(self, plan: Epidemic, seed: int) -> Ints:
        """A campaign that is still to come covers its share of those who are still susceptible."""
        if has_same_doses(plan, self.model):
            return self.seats
        seats, left = self.seats.copy(), self.seats[PLAIN] + self.seats[AWAITING]
        others = np.maximum(plan.not_immune - plan.mean_introductions.astype(np.int64), left)
        covered = np.minimum(plan.vaccine.recipients(plan.population.sizes), others)
        random = np.random.default_rng(seed)
        is_small = others.max() < 10**9
        seats[AWAITING] = (
            random.hypergeometric(covered, others - covered, left)
            if is_small
            else random.binomial(left, covered / others.clip(1))
        )
        seats[PLAIN] = left - seats[AWAITING]
        return seats

    def present(self, plan: Epidemic, seed: int) -> tuple[Present, dict[str, Floats]]:
        """The run's start under a plan, and for each variable of its own outcomes their past
        course.
        """
        own = {each.name: k for k, each in enumerate(self.model.outcome_tree)}
        counts, events = dict(self.counts), [self.events[self.events[:, 0] < OUTCOMES]]
        pasts: dict[str, Floats] = {}
        for k, (branch, times) in enumerate(
            zip(plan.outcome_tree, self._outcomes(plan, seed), strict=True)
        ):
            if branch.name in own:
                kinds = self.events[:, 0] - OUTCOMES - 2 * own[branch.name]
                later = [self.events[kinds == side, 1] for side in (0, 1)]
            else:
                so_far = np.array(
                    [np.searchsorted(np.sort(t), self.history[0], "right") for t in times]
                )
                courses = [so_far[0], so_far[0] - so_far[-1]]
                pasts |= dict(zip(branch.variables, courses, strict=False))
                counts |= {name: float(pasts[name][-1]) for name in branch.variables}
                later = [each[each > self.time] for each in times]
            events += [
                np.column_stack([0 * t + OUTCOMES + 2 * k + side, t])
                for side, t in enumerate(later)
            ]
        values = np.array([counts[name] for name in plan.variables])
        parts = self.seats_for(plan, seed), self.cases, values, self.pieces, np.vstack(events)
        return Present(self.time, *parts), pasts

    def _outcomes(self, plan: Epidemic, seed: int) -> list[list[Floats]]:
        """For each outcome, when it starts for the cases so far that have it, and when it ends."""
        entered: list[tuple[Ints, Floats]] = []
        found = []
        for k, branch in enumerate(plan.outcome_tree):
            random = np.random.default_rng([seed, k])
            if branch.parent == NO_PARENT:
                groups = np.repeat(
                    np.arange(self.cases.size), random.binomial(self.cases, branch.chances)
                )
                since = np.interp(random.random(groups.size), *self.history[::-1])
            else:
                groups, since = entered[branch.parent]
                kept = random.random(groups.size) < branch.chances[groups]
                groups, since = groups[kept], since[kept]
            entered.append((groups, starts := since + branch.delay.ppf(random.random(groups.size))))
            stays = [] if branch.stay is None else [branch.stay.ppf(random.random(groups.size))]
            found.append([starts, *(starts + stay for stay in stays)])
        return found


def _counts(system: System, model: Epidemic, state: Floats) -> dict[str, float]:
    outputs = system.outputs(state[None])[0, -len(model.variables) :]
    return dict(zip(model.variables, outputs.round().tolist(), strict=True))


def _of_stages(
    system: MarkovSystem,
    model: Epidemic,
    state: Floats,
    now: float,
    history: Floats,
    random: Random,
) -> Standing:
    """A stage has no memory, so each case draws what is left of its periods afresh."""
    engine = cast(LeapingEngine, system.chain.engine)
    seats, stages = engine.seats_and_stages(state)
    courses = cast(list[Stages], model.mixing.courses)
    pieces, events, latent = [np.zeros((0, 4))], [np.zeros((0, 2))], 0
    for chain, by_group in enumerate(stages):
        for group, (counts, course) in enumerate(zip(by_group, courses, strict=True)):
            early, late = course.latent.stages or 0, course.infectious.stages or 1
            stage = np.repeat(np.arange(counts.size), counts.astype(np.int64))
            wait = random.gamma((early - stage).clip(0), course.latent.expectation / max(early, 1))
            period = random.gamma(
                np.minimum(early + late - stage, late), course.infectious.expectation / late
            )
            onsets, removals, latent = (
                now + wait,
                now + wait + period,
                latent + int((stage < early).sum()),
            )
            events.append(np.column_stack([0 * onsets + ONSET, onsets])[stage < early])
            events.append(np.column_stack([0 * removals + REMOVAL, removals]))
            if not chain:
                amounts = period / course.infectious.expectation
                pieces.append(np.column_stack([0 * stage + group, amounts, onsets, removals]))
    active = sum(each.sum() for by_group in stages for each in by_group)
    cases = _cases_left_by(model, seats, state[engine.layout.seeding.cases], active)
    found = _stage_counts(model, cases, latent, active - latent)
    return Standing(
        model, now, seats, cases, found, np.vstack(pieces), np.vstack(events), history, stages
    )


def _cases_left_by(model: Epidemic, seats: Ints, cases: Floats, active: float) -> Ints:
    """Whole numbers that leave room for the susceptibles, which a Kalman filter's draw may not."""
    whole = np.minimum(cases.round(), model.not_immune).clip(0).astype(np.int64)
    whole[whole.argmax()] += max(round(active) - whole.sum(), 0)
    seats[PLAIN] -= np.clip(whole + seats.sum(axis=0) - model.not_immune, 0, seats[PLAIN])
    return np.asarray(whole)


def _stage_counts(
    model: Epidemic, cases: Ints, latent: float, infectious: float
) -> dict[str, float]:
    total = float(cases.sum())
    counts = {"infected": total, "susceptible": float(model.not_immune.sum()) - total}
    return counts | {
        "latent": latent,
        "infectious": infectious,
        "removed": total - latent - infectious,
    }


def _of_cohorts(
    system: CohortSystem,
    model: Epidemic,
    state: Floats,
    start: float,
    now: float,
    history: Floats,
    random: Random,
) -> Standing:
    layout, step = system.layout, system.grid.step
    groups, counts = model.not_immune.size, _counts(system, model, state)
    seats = np.zeros((ROWS, groups), np.int64)
    pools = state[layout.pools : layout.pressure].reshape(-1, groups)
    seats[PLAIN : PLAIN + len(pools)] = pools
    # The state has no cases by group. They are those who have left, less whom the vaccine protects.
    vaccine, left = model.vaccine, seats.sum(axis=0)
    dosed = vaccine.recipients(model.population.sizes) * vaccine.given_by(now)
    protected = dosed * vaccine.efficacy * (not vaccine.leaky)
    shares = (model.not_immune - left - protected).clip(0) + 1e-3 * (model.not_immune - left) + 1e-9
    cases = random.multinomial(round(counts["infected"]), shares / shares.sum())
    edges = np.arange(layout.length + 1) * step + now
    if model.generation:
        edges += start + step * math.floor((now - start) / step + 1e-9) - now

    def so_far(block: int) -> Floats:
        """What a block holds up to each edge. Noise may have left some entries below 0."""
        sums = np.r_[0, state[block : block + layout.length].cumsum()]
        return np.asarray(np.maximum.accumulate(sums).clip(max=max(sums[-1], 0)))

    def events(stage: int, count: float | None) -> Floats:
        sums = so_far(int(layout.stages[stage]))
        count = round(sums[-1] if count is None else count)
        levels = (np.arange(count) + random.random(count)) / max(count, 1) * sums[-1]
        return np.column_stack(
            [
                np.full(count, ONSET + stage),
                np.interp(levels, sums + 1e-12 * np.arange(sums.size), edges),
            ]
        )

    spans = edges[bool(model.generation) :][: layout.length], edges[1:]
    amounts = [np.diff(so_far(layout.pressure + g * layout.length)) for g in range(groups)]
    pieces = np.vstack([np.column_stack([0 * x + g, x, *spans]) for g, x in enumerate(amounts)])
    later = [np.zeros((0, 2))]
    if "latent" in counts:
        counts |= _stage_counts(
            model,
            cases,
            counts["latent"],
            min(counts["infectious"], cases.sum() - counts["latent"]),
        )
        later += [events(0, counts["latent"]), events(1, counts["latent"] + counts["infectious"])]
    for k, branch in enumerate(model.outcome_tree):
        later.append(events(2 + 2 * k, None))
        if branch.stay is not None:
            later.append(events(3 + 2 * k, len(later[-1]) + counts[branch.occupancy]))
    return Standing(
        model, now, seats, cases, counts, pieces[pieces[:, 1] > 0], np.vstack(later), history
    )
