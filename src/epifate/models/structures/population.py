"""Who there is, and who meets whom."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, StrictBool, StrictStr, WithJsonSchema

from epifate.arrays import Floats, Ints
from epifate.caveats import caveat
from epifate.errors import DataWarning, InputError, NoAnswer, quoted
from epifate.laws.counts import AnyCounts
from epifate.laws.frozen import frozen_property
from epifate.laws.spec import MOST_PEOPLE, Spec, at, whole
from epifate.models.per_group import FactorByGroup, ShareByGroup, in_order, require_known
from epifate.models.structures.contacts import (
    Rows,
    aligned,
    aligned_settings,
    group_sizes,
    imbalance_note,
    made_reciprocal,
)
from epifate.models.structures.edges import as_graph
from epifate.models.structures.graph import Graph
from epifate.models.structures.household_sizes import household_table, whole_households

EVERYONE = "all"
HOUSEHOLD_SETTINGS = ("household", "community")

_STRUCTURES = ("groups", "contacts", "settings", "degrees", "edges")
_GRAPH_SCHEMA = WithJsonSchema({"type": ["string", "array", "object"]})


class Population(Spec):
    """`size` people who mix uniformly, `groups` that mix by `contacts`, households, or a network.

    `contacts[i][j]` is the mean number of contacts that one person of group `i` has with group
    `j`. It may be nested lists, a labelled DataFrame or the path of a table. `susceptibility`
    and `infectivity` multiply its columns and its rows. `groups` may be a file of labels and sizes.
    `settings` names several matrices that add up, such as home and school, in place of `contacts`.
    The share `immune`, which may be by group, can never be infected.

    `households` says how many there are of each size, as in `{1: 300, 2: 350}`, or is the path of
    a census table. Beside `size` it gives only their proportions, and is scaled to so many people.

    A network is `size` people with the law `degrees`, or the graph `edges`: the path of an edge
    list or of GraphML, a DataFrame, a list of pairs, a NetworkX graph or a sparse matrix. `weight`
    names the column or attribute that multiplies each edge's rate. A larger `size` adds isolated
    people. In place of any path, `{"file": path, "sheet": ..., "columns": [...], "where": {...}}`
    takes a part of the file.
    """

    size: Annotated[int, BeforeValidator(lambda value: whole(value, 1))] | None = None
    groups: dict[str, int] | None = None
    contacts: Rows | None = None
    settings: dict[str, Rows] | None = None
    immune: ShareByGroup = 0.0
    reciprocal: StrictBool = False
    susceptibility: FactorByGroup = 1.0
    infectivity: FactorByGroup = 1.0
    degrees: AnyCounts | None = None
    edges: Annotated[Graph, _GRAPH_SCHEMA, PlainSerializer(lambda graph: graph.packed)] | None = (
        None
    )
    weight: StrictStr | None = None
    households: dict[int, int | float] | None = None

    @classmethod
    def _prepared(cls, keys: dict[str, Any]) -> dict[str, Any]:
        given = [key for key in _STRUCTURES if keys.get(key) is not None]
        if keys.get("households") is not None:
            if given:
                raise InputError(
                    f"found beside `{given[0]}`, but households cannot be combined with groups or "
                    "a network: everyone in them is alike. Give only one of the two",
                    "households",
                )
            is_scaled = keys.get("size") is not None
            keys["households"] = at("households", household_table, keys["households"], is_scaled)
        if len(given) > 1 and given[-1] in ("degrees", "edges"):
            raise InputError(
                f"found beside `{given[0]}`, wanted only one of the two: a population has groups, "
                "a law of degrees or a given graph",
                given[-1],
            )
        if keys.get("edges") is not None:
            # The graph keeps the weights, and their name has no meaning once it is read.
            weight = keys.pop("weight", None)
            if not isinstance(weight, str | None):
                raise InputError(f"found {quoted(weight)}, wanted the name of a column", "weight")
            keys["edges"] = at("edges", as_graph, keys["edges"], weight)
        if keys.get("groups") is not None:
            keys["groups"] = at("groups", group_sizes, keys["groups"])
        if keys.get("settings") is not None:
            if keys.get("contacts") is not None:
                raise InputError("found beside `contacts`, wanted only one of the two", "settings")
            keys["settings"], keys["groups"] = at(
                "settings", aligned_settings, keys["settings"], keys.get("groups")
            )
        if keys.get("contacts") is not None:
            keys["contacts"], keys["groups"] = at(
                "contacts", aligned, keys["contacts"], keys.get("groups")
            )
        return keys

    def _check(self) -> None:
        if self.weight is not None:
            raise InputError("found without `edges`, and it goes only with them", "weight")
        require_known(self.immune, self.group_labels, "immune")
        if self.groups is None:
            self._check_without_groups()
            return
        if self.size is not None:
            raise InputError("found beside `groups`, whose sizes fix it. Leave it out", "size")
        if not 0 < self.people <= MOST_PEOPLE:
            raise InputError(f"found {self.people:,} people, wanted 1 to {MOST_PEOPLE:,}", "groups")
        if not self.has_contacts and len(self.groups) > 1:
            raise InputError("this key is missing: groups need a contact matrix", "contacts")
        for key in ("susceptibility", "infectivity"):
            require_known(getattr(self, key), self.group_labels, key)
        whole = self._matrices.sum(axis=0)
        caveat(imbalance_note(whole, self.sizes.astype(float), self.labels), DataWarning)

    def _check_without_groups(self) -> None:
        if self.edges and self.people < self.edges.people:
            raise InputError(
                f"found {self.size:,}, wanted at least the {self.edges.people:,} people in `edges`",
                "size",
            )
        if self.households and not 0 < self._housed <= MOST_PEOPLE:
            raise InputError(
                f"found {self._housed:,} people in whole households, wanted 1 to {MOST_PEOPLE:,}",
                "households" if self.size is None else "size",
            )
        if self.size is None and self.edges is None and self.households is None:
            raise InputError("this key is missing. Give the number of people, or `groups`", "size")
        for key in ("reciprocal", "susceptibility", "infectivity"):
            if key in self.given():
                raise InputError("found without `groups`, and it goes only with them", key)

    @property
    def structure(self) -> str:
        if self.households:
            return "households"
        return "mixing" if self.degrees is None and self.edges is None else "network"

    @property
    def group_labels(self) -> tuple[str, ...]:
        """The groups that the user named: none in a uniform population."""
        return tuple(self.groups or ())

    @property
    def labels(self) -> tuple[str, ...]:
        """The groups, with a uniform population counted as one."""
        return self.group_labels or (EVERYONE,)

    @property
    def has_contacts(self) -> bool:
        return bool(self.contacts or self.settings)

    @property
    def setting_names(self) -> tuple[str, ...]:
        """The settings, with all contacts counted as one where the user named none."""
        return self.named_settings or (EVERYONE,)

    @property
    def named_settings(self) -> tuple[str, ...]:
        """The settings that an intervention may name."""
        return HOUSEHOLD_SETTINGS if self.households else tuple(self.settings or ())

    @frozen_property
    def household_counts(self) -> tuple[Ints, Ints]:
        """The sizes of household that occur, and how many there are of each."""
        return whole_households(self.households or {1: 1.0}, self.size)

    @property
    def _housed(self) -> int:
        return int(np.dot(*self.household_counts))

    def as_scenario(self) -> Any:
        """A file's keys are text, and so are the parts of a dotted key."""
        sizes = {str(size): entry for size, entry in (self.households or {}).items()}
        return self.given() | ({"households": sizes} if sizes else {})

    @frozen_property
    def immune_shares(self) -> Floats:
        return in_order(self.immune, self.labels, 0)

    @frozen_property
    def sizes(self) -> Ints:
        size = self.edges.people if self.edges and self.size is None else self.size
        size = self._housed if self.households else size
        return np.array([size] if self.groups is None else list(self.groups.values()), np.int64)

    @property
    def people(self) -> int:
        return int(self.sizes.sum())

    def resized(self, factor: float) -> Self:
        if self.edges:
            raise NoAnswer("A given graph has only its own size.")
        if not self.groups:
            return self.replace(size=round(self.people * factor))
        sizes = {label: max(round(n * factor), min(n, 1)) for label, n in self.groups.items()}
        return self.replace(groups=sizes)

    @property
    def _matrices(self) -> Floats:
        given = self.settings.values() if self.settings else [self.contacts or [[1.0]]]
        matrices, sizes = np.array(list(given), float), self.sizes.astype(float)
        return (
            np.array([made_reciprocal(m, sizes) for m in matrices]) if self.reciprocal else matrices
        )

    @frozen_property
    def effective_contacts(self) -> Floats:
        return np.asarray(self.contacts_by_setting.sum(axis=0))

    @frozen_property
    def contacts_by_setting(self) -> Floats:
        """`[setting, i, j]`, with infectivity and susceptibility. An empty group receives none."""
        infectivity = in_order(self.infectivity, self.labels, 1.0)
        susceptibility = in_order(self.susceptibility, self.labels, 1.0) * (self.sizes > 0)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(infectivity[:, None] * self._matrices * susceptibility)
