"""What becomes of cases: admissions, deaths and the like. Outcomes never change transmission."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, StrictStr

from epifate.arrays import Floats
from epifate.errors import InputError, quoted, suggestion
from epifate.laws.duration import Duration
from epifate.laws.families import Constant
from epifate.laws.parsing import AnyDuration
from epifate.laws.spec import Spec, non_negative
from epifate.models.per_group import ShareByGroup, in_order, require_known

MOST_OUTCOMES = 20
NO_PARENT = -1


class Outcome(Spec):
    """With the `chance`, a case has this outcome at a `delay` from its infection.

    With `after`, both are counted from that other outcome. The case then stays for `stay`, as in a
    hospital, whose `capacity` is only a line to compare with: nobody is turned away.
    """

    chance: ShareByGroup
    delay: AnyDuration | None = None
    after: StrictStr | None = None
    stay: AnyDuration | None = None
    capacity: Annotated[float, BeforeValidator(non_negative)] | None = None

    def _check(self) -> None:
        for key in ("delay", "stay"):
            if (law := getattr(self, key)) is not None and law.expectation == math.inf:
                raise InputError("found inf, wanted a finite time", key)
        if self.capacity is not None and self.stay is None:
            raise InputError(
                "found without `stay`, so nobody takes up a place. Give the length of a stay",
                "capacity",
            )


@dataclass(frozen=True, eq=False)
class Branch:
    """One outcome in the tree of them. `parent` is the place of an earlier one, or `NO_PARENT`.

    `chances` are by group, given the parent, and `overall` those for any case of the group.
    """

    name: str
    parent: int
    chances: Floats
    overall: Floats
    delay: Duration
    stay: Duration | None
    capacity: float | None

    @property
    def variables(self) -> tuple[str, ...]:
        """The number so far, and with a stay the number at the time."""
        return (self.name,) if self.stay is None else (self.name, self.occupancy)

    @property
    def occupancy(self) -> str:
        return f"in_{self.name}"

    @property
    def summaries(self) -> tuple[str, ...]:
        """The names of a run's total, of its peak, and of its time over the capacity."""
        names = f"total_{self.name}", f"peak_{self.occupancy}", f"{self.name}_over_capacity"
        return names[: 1 + (self.stay is not None) + (self.capacity is not None)]


def tree_of(
    outcomes: Mapping[str, Outcome], groups: Sequence[str], taken: Collection[str]
) -> tuple[Branch, ...]:
    """The outcomes, each after the one that it follows. `taken` are the names that results use."""
    if len(outcomes) > MOST_OUTCOMES:
        raise InputError(f"found {len(outcomes):,}, wanted at most {MOST_OUTCOMES}")
    order = dict.fromkeys(each for name in outcomes for each in line_of(outcomes, name)[::-1])
    tree: list[Branch] = []
    used = set(taken)
    for name in order:
        outcome = outcomes[name]
        require_known(outcome.chance, groups, name, "chance")
        parent = NO_PARENT if outcome.after is None else list(order).index(outcome.after)
        chances = in_order(outcome.chance, groups or [""], 0)
        overall = chances * (np.ones(1) if parent == NO_PARENT else tree[parent].overall)
        delay = outcome.delay or Constant(value=0)
        tree.append(Branch(name, parent, chances, overall, delay, outcome.stay, outcome.capacity))
        own = {*tree[-1].variables, *tree[-1].summaries}
        if name != name.strip() or not name or "/" in name or "\0" in name:
            raise InputError(f"found the name {quoted(name)}, wanted plain words without a slash")
        if clash := sorted(own & used):
            raise InputError(f"found that results use {quoted(clash[0])}. Rename this", name)
        used |= own
    return tuple(tree)


def line_of(outcomes: Mapping[str, Outcome], name: str) -> list[str]:
    """This outcome, the one that it follows, and so on back to the infection."""
    line = [name]
    while (after := outcomes[line[-1]].after) is not None:
        if after not in outcomes:
            hint = suggestion(after, outcomes)
            raise InputError(f"unknown outcome {quoted(after)}. {hint}", (line[-1], "after"))
        if after in line:
            circle = " after ".join(map(quoted, [*line[line.index(after) :], after]))
            raise InputError(
                f"found outcomes in a circle: {circle}. One of them must follow the infection, "
                "with no `after`",
                (line[-1], "after"),
            )
        line.append(after)
    return line
