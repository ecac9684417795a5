"""The wave that each place has once infection takes off there, on a clock of its own.

All places are started at once, so that each wave has the infection that its neighbours add. The
time that this gains is given back. On a place's clock, its infected grow at first as `exp(r τ)`.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from epifate.arrays import Bools, Floats
from epifate.errors import NoAnswer
from epifate.models.compartmental.linear import TRACE
from epifate.models.compartmental.traits import burns_out
from epifate.models.strata.linear import healthy_start
from epifate.models.strata.places import Places
from epifate.theory.strata.limit import paths

_FIRST_SHARE = 1e-5
_MOST_POINTS = 700
_MOST_KEPT = 4e7


@dataclass(frozen=True, eq=False)
class Waves:
    """Arrays are by `[point, place]`. `counts` are by compartment, unless too many to keep.

    `exports` is the rate at which a place starts chains of infection elsewhere, and `worth` the
    reproductive value of its infected. Imports no longer bear on a place's timing from the time
    `settled` on its clock, when that is half of its peak.
    """

    clock: Floats
    cases: Floats
    infectious: Floats
    exports: Floats
    worth: Floats
    settled: Floats
    counts: Floats | None
    # Whether counts elsewhere change how infection grows in a place, as a national trigger does.
    are_entangled: bool

    @classmethod
    def of(cls, places: Places, takes_off: Bools, leaving: Floats, spreads: Bools) -> "Waves":
        """`leaving` is each type's rate of exports, and `spreads` marks the infectious hosts."""
        model, (rates, mix, values) = places.model, places.alone
        first = _FIRST_SHARE * places.pools * takes_off
        start = healthy_start(model).copy()
        start[model.is_infected] = mix * first[places.of_type]
        step = 0.15 / rates[takes_off].max()
        times = itertools.accumulate(
            range(_MOST_POINTS), lambda t, _: t + max(step, t / 120), initial=0.0
        )
        rows, kept, highest = [], [], first.copy()
        most, busiest = 0.0, start
        is_over, is_kept = ~takes_off, start.size * _MOST_POINTS <= 3 * _MOST_KEPT
        for time, (counts,), (cases,) in paths(model, start[None], times):
            ill = counts[model.is_infected]
            columns = (
                cases,
                ill * spreads,
                ill * leaving,
                ill * values,
                ill @ places.crossing * values,
            )
            row = np.array([places.adding @ each for each in columns], np.float32)
            # Infection that falls so low is gone, though the limit may bring it back.
            row[2] *= ~is_over | ~takes_off
            rows.append((time, row))
            kept += [counts.astype(np.float32)] * is_kept
            most, busiest = (total, counts) if (total := ill.sum()) > most else (most, busiest)
            highest = np.maximum(highest, row[3])
            is_over |= row[3] < np.minimum(0.01 if burns_out(model) else 0.3, 1e-3 * highest)
            has_settled = not burns_out(model) and time * rates[takes_off].min() > 60
            if is_over.all() or has_settled:
                break
        else:
            raise NoAnswer(
                "The waves of some places last so much longer than those of others that theory "
                "cannot follow them all. `simulate` runs the model."
            )
        moments = np.array([time for time, _ in rows])[:, None]
        cases, infectious, exports, weight, imports = np.stack([row for _, row in rows], axis=1)
        rates = np.where(takes_off, rates, np.inf)
        is_rising = np.maximum.accumulate(weight, axis=0) < 0.5 * highest
        gains = imports / weight.clip(1e-30) / rates * is_rising
        gained = np.cumsum(np.diff(moments, axis=0, prepend=0) * gains, axis=0)
        clock = moments + gained + np.log(first.clip(1e-300)) / rates
        settled = clock[is_rising.sum(axis=0).clip(max=len(clock) - 1), np.arange(places.count)]
        exports[-1] *= ~is_over
        probe = int(np.flatnonzero(takes_off)[-1])
        own, *beside = (
            _spread_in(places, probe, x) for x in (healthy_start(model), busiest, counts)
        )
        are_entangled = not np.allclose(beside, own, 0.1, 1e-3 * np.abs(own).max())
        states = np.array(kept) if is_kept else None
        return cls(clock, cases, infectious, exports, weight, settled, states, are_entangled)


def _spread_in(places: Places, place: int, elsewhere: Floats) -> Floats:
    """The generator of the first cases within one place, while the others have these counts."""
    model, is_here = places.model, places.of_compartment == place
    types = is_here & model.is_infected
    state = np.where(types, TRACE, np.where(is_here, healthy_start(model), elsewhere))
    slopes = model.system.slopes_at(state, columns=types)[:, types]
    return np.asarray((slopes.T @ model.system.changes[:, types]).toarray())
