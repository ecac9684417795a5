"""The structure of a configuration graph. Its types are the classes of degrees.

A leaky vaccine changes the chance that an edge transmits, so it splits each class in two. Any
other vaccine only closes a share of the people, whatever their exposure.
"""

import math
from functools import cached_property, partial

import numpy as np

from epifate.arrays import Bools, Floats, Ints, Numbers
from epifate.models.course import Curves, Stages
from epifate.models.epidemic import Epidemic
from epifate.models.structures.mixing import spectral_radius
from epifate.models.structures.network import Network, edge_chance
from epifate.theory.branching.backward import TwoWayBranching
from epifate.theory.branching.base import Introductions, Strata, arriving_cases
from epifate.theory.branching.edges import edge_abscissa, edge_transform
from epifate.theory.branching.infectors import Channel, Infector, likely_values
from epifate.theory.branching.series import Trials, log1p, pmf_by_inversion

RINGS = (
    "This graph is made of rings, and every edge transmits. An outbreak goes round its ring, a "
    "large and random share of everyone, which the limit misses. `simulate` is exact."
)
GIVEN_GRAPH = (
    "This is the theory of a random graph with the same degrees as the given one. It ignores the "
    "graph's clustering and any other pattern in it. `simulate` runs on the graph as it is."
)


class NetworkBranching(TwoWayBranching):
    """Type `j` has the class `classes[j]`. An edge leads to it with the chance `ends[j]`.

    `rates[a, j]` is the rate on an edge from class `a` to type `j`, with all control counted, and
    the share `open_share` of the people can be infected at all.
    """

    def __init__(self, model: Epidemic, network: Network) -> None:
        self.network, self.people, self.groups = network, model.people, model.population.labels
        self._named, placed = first_degrees(model, network)
        # Imports, and introductions that are not named, fall on anyone.
        self._has_anyone = not self._named.size or bool(model.imports_until)
        placed = np.r_[placed, np.zeros(self._named.size + self._has_anyone - placed.size, int)]
        arriving = np.r_[np.zeros(placed.size - 1), arriving_cases(model)]
        self.introductions = Introductions.of(model.introduced, placed, placed, arriving)
        self.immune = model.vaccine.immune.item()
        self.caveat = GIVEN_GRAPH if network.graph else None
        self.free = 1 - float(model.schedule.isolation[0])
        self.coverage, self.efficacy = model.vaccine.coverage.item(), model.vaccine.efficacy.item()
        self.leaky = model.vaccine.leaky and 0 < self.efficacy < 1
        self.open_share = 1.0 if self.leaky else 1 - self.coverage * self.efficacy
        self.open_share *= 1 - self.immune
        kinds = [1 - self.coverage, self.coverage] if self.leaky else [1.0]
        factors = np.array([1, 1 - self.efficacy][: len(kinds)]) * model.schedule.transmission[0]
        self.classes = np.tile(np.arange(len(network.courses)), len(kinds))
        self.kind_shares = np.repeat(kinds, len(network.courses))
        self.ends = network.ends[self.classes] * self.kind_shares
        self.rates = np.kron(factors, network.rates)
        names = [_class_name(network, index) for index in range(len(network.courses))]
        suffixes = [", unvaccinated", ", vaccinated"] if self.leaky else [""]
        self.types = tuple(name + suffix for suffix in suffixes for name in names)
        self.further = [neighbours(network, index, 1) for index in range(len(names))]
        self.all_neighbours = [neighbours(network, index, 0) for index in range(len(names))]
        if set(network.degrees) - {0} == {2} and not network.graph:
            means = network.means(model.schedule.transmission[0], model.vaccine)
            self.caveat = (
                RINGS if self.free * spectral_radius(means) > 1 - 1 / self.people else None
            )

    def _distinct(self, index: int) -> list[tuple[Floats, Bools]]:
        """Each distinct rate from a class, times the weights, with the types that it goes to."""
        rates = self.rates[index]
        return [(rate * self.network.weights, rates == rate) for rate in np.unique(rates)]

    def transmissibility(self, s: float = 0.0) -> Floats:
        """`[a, j]`: `E exp(-s age)` over the edges from class `a` to type `j` that transmit."""
        network, chances = self.network, np.empty_like(self.rates)
        for index, course in enumerate(network.courses):
            rates = np.outer(self.rates[index], network.weights)
            each = edge_transform(course, rates, s) if s else edge_chance(course, rates)
            chances[index] = each @ network.weight_chances
        return self.free * chances

    def mean_matrix(self, s: float = 0.0) -> Floats:
        scale = np.outer(self.network.excess, self.ends * self.open_share)
        return np.asarray((scale * np.where(scale > 0, self.transmissibility(s), 0))[self.classes])

    def backward_matrix(self, s: float = 0.0) -> Floats:
        chances = self._at_zero if s == 0 else self.transmissibility(s)
        return np.asarray((self.ends[:, None] * chances[self.classes]).T)

    @cached_property
    def _at_zero(self) -> Floats:
        return self.transmissibility()

    @cached_property
    def abscissas(self) -> Floats:
        slowest = self.rates * self.network.weights.min()
        rows = [edge_abscissa(*pair) for pair in zip(self.network.courses, slowest, strict=True)]
        return np.array(rows)[self.classes]

    @cached_property
    def passing(self) -> list[tuple[Floats, Floats]]:
        """By class: the chance of each total infectivity, and `[total, j]` that an edge infects."""
        network, tables = self.network, []
        for course, rates in zip(network.courses, self.rates, strict=True):
            totals, chances = _totals(course)
            hazards = np.minimum(totals, 1e200)[:, None, None] * np.outer(rates, network.weights)
            infects = -np.expm1(-hazards) @ network.weight_chances
            tables.append((chances, infects * self.ends * self.open_share))
        return tables

    def _log_none(self, laws: list[Trials], shares: Floats, u: Numbers) -> Numbers:
        """`[..., k]`: `log_pgf` for a case that is in class `a` with the chance `shares[a, k]`."""
        rows, logs = u.reshape(-1, u.shape[-1]), []
        for piece in np.array_split(rows, 1 + len(rows) // 64):
            pairs = [
                (law, piece @ infects.T, chances)
                for law, (chances, infects) in zip(laws, self.passing, strict=True)
            ]
            with np.errstate(all="ignore"):
                some = np.array([law.some(x) @ chances for law, x, chances in pairs]).T @ shares
                log = log1p(-self.free * some)
                if np.abs(some).max() > 0.9:
                    none = np.array([law.none(x) @ chances for law, x, chances in pairs]).T @ shares
                    log = np.where(
                        np.abs(some) > 0.9, np.log(1 - self.free + self.free * none), log
                    )
            logs.append(log)
        return np.concatenate(logs).reshape(*u.shape[:-1], -1)

    def _slopes(self, laws: list[Trials], u: Floats) -> Floats:
        rows = zip(laws, self.passing, strict=True)
        return self.free * np.array([(c * law.slope(each @ u)) @ each for law, (c, each) in rows])

    @cached_property
    def class_shares(self) -> Floats:
        return self.network.by_class(1.0)

    @cached_property
    def _first_cases(self) -> list[tuple[list[Trials], Floats]]:
        """For each of the `origins`: by class, the law of its neighbours, and its chance."""
        network, count = self.network, len(self.network.courses)
        named = [
            ([Trials(np.eye(1, degree + 1, degree)[0])] * count, np.eye(1, count, index)[0])
            for degree, index in zip(
                network.degrees[self._named], network.classes[self._named], strict=True
            )
        ]
        return named + [(self.all_neighbours, self.class_shares)] * self._has_anyone

    @property
    def origins(self) -> tuple[str, ...]:
        named = [f"degree {degree}" for degree in self.network.degrees[self._named]]
        return (*named, *self.groups * self._has_anyone)

    def log_pgf(self, u: Numbers) -> Numbers:
        return self._log_none(self.further, np.eye(len(self.further))[:, self.classes], u)

    def jacobian(self, u: Floats) -> Floats:
        return self._slopes(self.further, u)[self.classes]

    def first_log_pgf(self, u: Numbers) -> Numbers:
        logs = [self._log_none(laws, shares[:, None], u) for laws, shares in self._first_cases]
        return np.concatenate(logs, axis=-1)

    def first_jacobian(self, u: Floats) -> Floats:
        return np.array([shares @ self._slopes(laws, u) for laws, shares in self._first_cases])

    def offspring_pmf(self, upto: int) -> Floats:
        most = min(upto, max(int(self.network.degrees[-1]) - 1, 0))
        pmf = pmf_by_inversion(self.log_pgf, len(self.types), most)
        return np.pad(pmf, ((0, 0), (0, upto - most)))

    def first_offspring_pmf(self, upto: int) -> Floats:
        most = min(upto, int(self.network.degrees[-1]))
        pmf = pmf_by_inversion(self.first_log_pgf, len(self.types), most)
        return np.pad(pmf, ((0, 0), (0, upto - most)))

    def group_mix(self, mix: Floats) -> Floats:
        return np.ones(1)

    @cached_property
    def strata(self) -> Strata:
        """The unvaccinated of each degree, then the vaccinated of each."""
        network, count = self.network, self.network.degrees.size
        shares = np.r_[(1 - self.coverage) * network.shares, self.coverage * network.shares]
        shares *= 1 - self.immune
        types = np.r_[network.classes, network.classes + self.leaky * len(network.courses)]
        return Strata(
            shares, shares, types, np.zeros(2 * count, np.int64), np.arange(2 * count) >= count
        )

    @cached_property
    def _ceilings(self) -> Floats:
        return np.where(self.strata.vaccinated & (not self.leaky), 1 - self.efficacy, 1.0)

    def attack_of(self, exposure: Floats) -> Floats:
        logs = np.log1p(-np.minimum(exposure, 1 - 1e-16))[..., self.strata.types]
        return np.asarray(-self._ceilings * np.expm1(np.tile(self.network.degrees, 2) * logs))

    def attack_slope(self, exposure: Floats) -> Floats:
        degrees, spared = np.tile(self.network.degrees, 2), 1 - exposure[..., self.strata.types]
        return np.asarray(self._ceilings * degrees * spared ** np.maximum(degrees - 1, 0))

    def caught(self, exposure: Floats) -> Floats:
        each = [self.further[a].some(exposure[..., j]) for j, a in enumerate(self.classes)]
        return np.asarray(self.open_share * np.stack(each, axis=-1))

    @property
    def strata_labels(self) -> tuple[str, list[object]]:
        return "degree", self.network.degrees.tolist()

    def with_the_immune(self, shares: Floats) -> Floats:
        return self.network.shares

    def caught_slope(self, exposure: Floats) -> Floats:
        each = [self.further[a].slope(exposure[..., j]) for j, a in enumerate(self.classes)]
        return np.asarray(self.open_share * np.stack(each, axis=-1))

    def infectors(self, exposure: Floats | None = None) -> list[Infector]:
        """Late cases are those who escaped so far: they have fewer neighbours, and fewer open."""
        network, infectors = self.network, []
        spared = 1 - np.minimum(
            np.zeros(self.ends.size) if exposure is None else exposure, 1 - 1e-16
        )
        susceptible = self.open_share - self.caught(1 - spared)
        for row, index in enumerate(self.classes.tolist()):
            means = (self.ends * susceptible / spared[row])[None, :]
            channels = [
                Channel(targets, means, rates=(rates, network.weight_chances))
                for rates, targets in self._distinct(index)
            ]
            further = neighbours(network, index, 1, spared[row] ** (network.degrees - 1.0))
            # An introduction is unvaccinated, but transmits like any other case of its class.
            kind = self.kind_shares[row]
            first = partial(
                _weighted_some, [(n[index], s[index] * kind) for n, s in self._first_cases]
            )
            origins = np.arange(len(self._first_cases))
            rows, course = np.array([row]), network.courses[index]
            infectors.append(
                Infector(rows, course, channels, self.free, further.some, origins, first)
            )
        return infectors


def neighbours(network: Network, index: int, known: int, weights: Floats | float = 1.0) -> Trials:
    """The law of the neighbours in a class, for one reached by `known` edges, 0 or 1."""
    inside = network.classes == index
    masses = (network.shares * weights * network.degrees**known)[inside]
    pmf = np.bincount(np.maximum(network.degrees[inside] - known, 0), masses)
    return Trials(pmf / pmf.sum() if pmf.any() else np.ones(1))


def first_degrees(model: Epidemic, network: Network) -> tuple[Ints, Ints]:
    """The places in `network.degrees` of the named introductions, and how many have each.

    Where none is named there are no places, and one count of them all.
    """
    if network.graph is None or not model.named_introductions.size:
        return np.zeros(0, np.int64), np.array([model.introduced])
    degrees = network.graph.degrees[model.named_introductions]
    places, counts = np.unique(network.degrees.searchsorted(degrees), return_counts=True)
    return places, counts


def _weighted_some(laws: list[tuple[Trials, float]], x: Numbers) -> Numbers:
    return np.concatenate([share * law.some(x) for law, share in laws], axis=-1)


def _totals(course: Stages | Curves) -> tuple[Floats, Floats]:
    if isinstance(course, Curves):
        return course.totals, course.chances
    if course.infectious.expectation == math.inf:
        return course.infectious.quadrature
    return likely_values(course.infectious)


def _class_name(network: Network, index: int) -> str:
    degrees = network.degrees[network.classes == index]
    if len(network.courses) == 1:
        return "all"
    if degrees.size <= 3:
        return f"degree {' or '.join(map(str, degrees))}"
    return f"degree {degrees[0]}, ..., {degrees[-1]}"
