"""Households at even points of all that is random in them, for the limit on the calendar."""

import math
from typing import cast

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.models.course import Curves, Generations, Stages
from epifate.models.epidemic import Epidemic
from epifate.models.structures.household_doses import binomial_table
from epifate.models.structures.households import Households
from epifate.theory.households.contact_ages import ContactAges, at_depths, factors_at
from epifate.theory.households.passage import MOST_POINTS, Sides
from epifate.theory.households.paths import Residents

_MOST_MEMBERS = 2**19
_AGES = np.linspace(0, 1, 2049)
_STAGES_OF_A_CAMPAIGN = 64


def residents_of(model: Epidemic) -> Residents:
    households, vaccine = cast(Households, model.households), model.vaccine
    most, course, ages = households.largest, households.course, ContactAges(households.course)
    sides = Sides(min(MOST_POINTS, 2 ** int(math.log2(_MOST_MEMBERS / most))), 0)
    others = binomial_table(most, 1 - vaccine.immune.item())[households.sizes - 1]
    chances = np.cumsum(households.shares[:, None] * others)
    kinds = np.searchsorted(chances, sides.levels(1)[:, 0] * chances[-1])
    sizes, housemates = np.divmod(kinds, most + 1)
    # Each member's sides come together, so that the first members have the most even ones.
    levels = np.stack([sides.levels(9) for _ in range(most)], axis=2).transpose(1, 0, 2)
    shapes, thresholds, factors, latent, delays = -np.log1p(-levels[:5])
    shapes, totals = ages.shapes(shapes)
    totals = totals * factors_at(course.factor_variance, factors)
    latent = at_depths(course.latent, latent) if isinstance(course, Stages) else 0 * latent
    found = np.full(latent.shape, math.inf)
    if rule := model.quarantine:
        onsets = latent + ages.spans(shapes)[0]
        found = np.where(levels[5] < rule.chance, onsets + at_depths(rule.delay, delays), math.inf)
    failing = 1 - vaccine.efficacy.item()
    risks = np.full(latent.shape, failing) if vaccine.leaky else 1.0 * (levels[6] < failing)
    curves, spans, spent = np.zeros(shapes.shape), shapes, ages.spent(np.ones(1), _AGES)[None]
    if isinstance(course, Curves):
        curves, spans = shapes, np.full(shapes.shape, course.ages[-1])
        spent = ages.spent(
            np.arange(len(course.rates), dtype=float)[:, None], _AGES * course.ages[-1]
        )
    elif isinstance(course, Generations):
        spans = np.full(shapes.shape, course.delays[0].isf(5e-4))
        spent = ages.spent(np.ones(1), _AGES * spans[0, 0])[None]
    doses = _dose_times(households, housemates + 1, levels[7], sides)
    tables = thresholds, doses, risks, latent, spans, curves.astype(np.int64)
    rest = totals / totals.mean(axis=0), found, levels[8], spent / spent[:, -1:]
    return Residents._make(map(np.ascontiguousarray, (housemates + 1, sizes, *tables, *rest)))


def _dose_times(households: Households, counts: Ints, levels: Floats, sides: Sides) -> Floats:
    """A member's dose comes once the share `needed` of the stock has been given, if it ever is."""
    vaccine, most = households.vaccine, households.largest
    if not (coverage := vaccine.coverage.item()):
        return np.full(levels.shape, math.inf)
    needed = levels / coverage
    if households.allocation == "households":
        needed[:] = needed[:, :1]
    elif households.allocation == "optimal":
        shares = np.linspace(0, 1, _STAGES_OF_A_CAMPAIGN + 1)
        # By share of the stock: the chance that a household with so many members has more doses.
        more = np.zeros((shares.size, most + 1, most + 1))
        for table, share in zip(more, shares, strict=True):
            kinds = households.make_up_at(coverage * share)
            np.add.at(
                table, (kinds.unvaccinated + kinds.vaccinated, kinds.vaccinated), kinds.counts
            )
            table[:] = 1 - table.cumsum(axis=1) / np.maximum(table.sum(axis=1), 1e-300)[:, None]
        turns = ((levels[:, :1] * counts[:, None]).astype(np.int64) + np.arange(most)) % counts[
            :, None
        ]
        place = sides.levels(1)
        stages = sum((table[counts[:, None], turns] < place for table in more), start=0 * turns)
        needed = (stages - 0.5) / _STAGES_OF_A_CAMPAIGN
    return np.where(needed < 1, vaccine.start + needed * (vaccine.end - vaccine.start), math.inf)
