"""Who there is, and who meets whom."""

import warnings
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, StrictBool

from epifate.arrays import Floats, Ints
from epifate.errors import DataWarning, InputError
from epifate.laws.spec import MOST_PEOPLE, Spec, at, whole
from epifate.models.contacts import Rows, aligned, imbalance_note, made_reciprocal
from epifate.models.per_group import FactorByGroup, in_order, labelled, require_known

EVERYONE = "all"


class Population(Spec):
    """`size` people who mix uniformly, or `groups` that mix by the matrix `contacts`.

    `contacts[i][j]` is the mean number of contacts that one person of group `i` has with group
    `j`. It may be nested lists, a labelled DataFrame or the path of a table. `susceptibility`
    and `infectivity` multiply its columns and its rows.
    """

    size: Annotated[int, BeforeValidator(lambda value: whole(value, 1))] | None = None
    groups: dict[str, int] | None = None
    contacts: Rows | None = None
    reciprocal: StrictBool = False
    susceptibility: FactorByGroup = 1.0
    infectivity: FactorByGroup = 1.0

    @classmethod
    def _prepared(cls, keys: dict[str, Any]) -> dict[str, Any]:
        if keys.get("groups") is not None:
            keys["groups"] = at("groups", labelled, keys["groups"], whole)
        if keys.get("contacts") is not None:
            keys["contacts"], keys["groups"] = at(
                "contacts", aligned, keys["contacts"], keys.get("groups")
            )
        return keys

    def _check(self) -> None:
        if self.groups is None:
            self._check_without_groups()
            return
        if self.size is not None:
            raise InputError("found beside `groups`, whose sizes fix it. Leave it out", "size")
        if not 0 < self.people <= MOST_PEOPLE:
            raise InputError(f"found {self.people:,} people, wanted 1 to {MOST_PEOPLE:,}", "groups")
        if self.contacts is None and len(self.groups) > 1:
            raise InputError("this key is missing: groups need a contact matrix", "contacts")
        for key in ("susceptibility", "infectivity"):
            require_known(getattr(self, key), self.group_labels, key)
        if note := imbalance_note(self._matrix, self.sizes.astype(float), self.labels):
            warnings.warn(note, DataWarning, stacklevel=3)

    def _check_without_groups(self) -> None:
        if self.size is None:
            raise InputError("this key is missing. Give the number of people, or `groups`", "size")
        for key in ("reciprocal", "susceptibility", "infectivity"):
            if key in self.given():
                raise InputError("found without `groups`, and it goes only with them", key)

    @property
    def group_labels(self) -> tuple[str, ...]:
        """The groups that the user named: none in a uniform population."""
        return tuple(self.groups or ())

    @property
    def labels(self) -> tuple[str, ...]:
        """The groups, with a uniform population counted as one."""
        return self.group_labels or (EVERYONE,)

    @cached_property
    def sizes(self) -> Ints:
        return np.array(
            [self.size] if self.groups is None else list(self.groups.values()), np.int64
        )

    @property
    def people(self) -> int:
        return int(self.sizes.sum())

    @property
    def _matrix(self) -> Floats:
        matrix = np.array(self.contacts or [[1.0]], float)
        return made_reciprocal(matrix, self.sizes.astype(float)) if self.reciprocal else matrix

    @cached_property
    def effective_contacts(self) -> Floats:
        """`contacts`, with infectivity and susceptibility. An empty group receives none."""
        infectivity = in_order(self.infectivity, self.labels, 1.0)
        susceptibility = in_order(self.susceptibility, self.labels, 1.0) * (self.sizes > 0)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(infectivity[:, None] * self._matrix * susceptibility)
