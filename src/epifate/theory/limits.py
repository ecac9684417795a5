"""Whether a large-population limit can be trusted for the model at hand."""

import contextlib
from dataclasses import dataclass

from epifate.caveats import caveat
from epifate.errors import NoAnswer
from epifate.models.model import Model
from epifate.theory.branching.islands import rarely_reached
from epifate.theory.branching.solutions import reached, reached_radius, require_major, survival
from epifate.theory.outbreak_size import mean_if_minor
from epifate.theory.structures import reduced

# A major outbreak this many times the scale of the minor ones varies by about a tenth of its size.
LEAST_SEPARATION = 200
# Past this share of the cases, introductions are no longer a vanishing start.
MOST_INTRODUCED = 0.01


@dataclass(frozen=True)
class Scales:
    """The `cases` of a major outbreak, its reproduction `number`, and the size of `minor` ones.

    Minor outbreaks reach sizes of about `1 / (p × min(R - 1, 1))`, with `p` the chance that one
    case starts a major one. They are larger if they spill into groups that pass nothing back.
    """

    cases: float
    number: float
    minor: float

    @classmethod
    def of(cls, model: Model) -> "Scales":
        structure = reduced(model)
        require_major(structure)
        strata, attack = structure.attack()
        number, chance = reached_radius(structure), survival(structure)[reached(structure)].max()
        cases = structure.people * float(strata.shares @ attack)
        minor = structure.cases_of_a_member / (float(chance) * min(number - 1, 1))
        if len(structure.types) > 1 and structure.introductions.arriving is None:
            # Without such spills, the mean stays below twice that scale.
            with contextlib.suppress(NoAnswer):
                each = mean_if_minor(structure) / structure.introductions.count
                minor = max(minor, min(each / 2, cases))
        return cls(cases, number, minor)

    @property
    def separation(self) -> float:
        """Errors of the large-population limit fall as this grows."""
        return self.cases / self.minor


def warn_if_poor(model: Model, ignores_introductions: bool = True) -> bool:
    """Warn, with the cause, where answers given a major outbreak are rough. Say whether it did.

    The limit needs major outbreaks to be far larger than minor ones. It also takes the
    introductions to be a vanishing share of the cases, unless the answer counts them.
    """
    structure, scales = reduced(model), Scales.of(model)
    size, count = structure.people, structure.introductions.count
    cases, number = scales.cases, scales.number
    if scales.separation < LEAST_SEPARATION:
        if number < 1.3:
            number = reached_radius(structure.by_case())
            cause = f"the reproduction number, {number:.10g}, is near 1 for {size:,.0f} people"
        elif cases / structure.cases_of_a_member < 4 * LEAST_SEPARATION <= cases:
            cause = f"there are few households behind an outbreak of about {cases:,.0f} cases"
        elif cases >= 4 * LEAST_SEPARATION:
            cause = f"a few superspreaders or groups drive an outbreak of about {cases:,.0f} cases"
        else:
            cause = f"there are few people: a major outbreak has only about {cases:,.0f} cases"
    elif ignores_introductions and count > MOST_INTRODUCED * cases:
        cause = f"the {count:,} introductions are many against about {cases:,.0f} cases"
    elif missed := rarely_reached(structure):
        cause = f"groups hardly meet, and a major outbreak may or may not take off in {missed}"
    else:
        return False
    warn_of(cause)
    return True


def warn_of(cause: str) -> None:
    """Say that the limit is poor, and why."""
    caveat(f"The large-population limit is poor here, as {cause}. `simulate` is exact.")
