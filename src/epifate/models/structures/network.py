"""A disease on a network, reduced to the numbers that theory and simulation share."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.deferred import optimize
from epifate.errors import InputError
from epifate.laws.counts import condensed, pmf_of
from epifate.laws.frozen import frozen_property
from epifate.laws.spec import at
from epifate.models.course import Curves, Stages
from epifate.models.disease import LARGEST_EDGE_RATE, Disease, rate_on_edge
from epifate.models.structures.graph import Graph
from epifate.models.structures.mixing import spectral_radius
from epifate.models.structures.population import Population
from epifate.models.vaccination import Vaccine

# A function of two degrees is called for every pair, and each class is a type in theory.
MOST_PAIRED_DEGREES = 1500
MOST_CLASSES = 500


@dataclass(frozen=True, eq=False)
class Network:
    """The share `shares[d]` of the `people` have `degrees[d]` neighbours.

    Degrees that the disease treats alike form a class, and `classes[d]` is that of `degrees[d]`.
    Before control, a case of class `a` follows `courses[a]`, and its hazard along an edge to
    class `b` is `rates[a, b] × weight × height`. The height is the profile while infectious (1
    without one), or that of the case's row of `Curves.rates`.

    Without a `graph`, degrees are drawn independently and their half-edges are paired uniformly.
    With one, theory takes only its degrees and, independently of them, its weights.
    """

    people: int
    degrees: Ints
    shares: Floats
    classes: Ints
    courses: tuple[Stages | Curves, ...]
    rates: Floats
    weights: Floats
    weight_chances: Floats
    graph: Graph | None

    @classmethod
    def of(cls, disease: Disease, population: Population) -> "Network":
        at("disease", _check_keys, disease)
        degrees, shares = _degree_law(population)
        classes, courses, rates = at("disease", _classified, disease, degrees)
        graph = population.edges
        network = cls(
            population.people, degrees, shares, classes, courses, rates, *_weight_law(graph), graph
        )
        if disease.r0 is not None:
            factor = at("disease", at, "r0", _factor_for, network, disease.r0)
            return dataclasses.replace(network, rates=rates * factor)
        # A course's curves have mean area 1, and `edge_rate` multiplies them as they were given.
        area = disease.curves.mean_total if disease.curves else 1.0
        return dataclasses.replace(network, rates=rates * area)

    def by_class(self, values: Floats | Ints | float) -> Floats:
        """`Σ shares × values` over the degrees of each class."""
        return np.asarray(np.bincount(self.classes, self.shares * values, len(self.courses)), float)

    @frozen_property
    def mean_degree(self) -> float:
        return float(self.shares @ self.degrees)

    @frozen_property
    def ends(self) -> Floats:
        """The chance that an edge leads to each class. All 0 in a graph without edges."""
        return self.by_class(self.degrees) / (self.mean_degree or 1.0)

    @frozen_property
    def excess(self) -> Floats:
        """The mean number of further neighbours of one of each class who is reached by an edge."""
        stubs = self.by_class(self.degrees)
        return self.by_class(self.degrees * (self.degrees - 1.0)) / np.where(stubs > 0, stubs, 1)

    def transmissibility(self, factor: float = 1.0) -> Floats:
        """`[a, b]`: the chance that an edge transmits, with all rates multiplied by `factor`."""
        rows = []
        for course, rates in zip(self.courses, self.rates, strict=True):
            distinct, position = np.unique(rates * factor, return_inverse=True)
            chances = edge_chance(course, np.outer(distinct, self.weights)) @ self.weight_chances
            rows.append(chances[position])
        return np.array(rows)

    def means(self, factor: float = 1.0, vaccine: Vaccine | None = None) -> Floats:
        """`[a, b]`: the mean cases of class `b` from one of class `a`, introductions aside."""
        chances = self.transmissibility(factor)
        if vaccine is not None:
            coverage, efficacy = vaccine.coverage[0], vaccine.efficacy[0]
            leaked = self.transmissibility(factor * (1 - efficacy)) if vaccine.leaky else None
            vaccinated = chances * (1 - efficacy) if leaked is None else leaked
            chances = ((1 - coverage) * chances + coverage * vaccinated) * (1 - vaccine.immune[0])
        return np.asarray(self.excess[:, None] * chances * self.ends)


def edge_chance(course: Stages | Curves, rates: Floats) -> Floats:
    """`1 - E exp(-rate × area)`, with `area` the infectious period or the area under a curve."""
    if isinstance(course, Stages):
        return np.asarray(0.0 - np.expm1(course.infectious.log_laplace(rates)))
    return np.asarray(0.0 - np.expm1(-rates[..., None] * course.totals) @ course.chances)


def _check_keys(disease: Disease) -> None:
    remedies = {
        "offspring": "the degrees set the number of contacts. Give `edge_rate` or `r0`",
        "dispersion": "the degrees set the spread of contacts. Use `negative-binomial` degrees",
        "generation_time": "an edge needs a rate and a period. Give `infectious`",
    }
    for key, remedy in remedies.items():
        if getattr(disease, key) is not None:
            raise InputError(f"found on a network, where {remedy}", key)
    if disease.r0 is None and disease.edge_rate is None:
        raise InputError(
            "this key is missing. Give the rate of infection along one edge, or `r0`", "edge_rate"
        )


def _degree_law(population: Population) -> tuple[Ints, Floats]:
    if (graph := population.edges) is None:
        pmf = pmf_of(population.degrees or 0)
    else:
        counts = np.bincount(graph.degrees)
        counts[0] += population.people - graph.people
        pmf = counts / population.people
    degrees = np.flatnonzero(pmf > 1e-300).astype(np.int64)
    return degrees, pmf[degrees]


def _weight_law(graph: Graph | None) -> tuple[Floats, Floats]:
    if graph is None or graph.weights is None:
        return np.ones(1), np.ones(1)
    values, counts = np.unique(graph.weights, return_counts=True)
    return condensed(values, counts / counts.sum())


def _classified(
    disease: Disease, degrees: Ints
) -> tuple[Ints, tuple[Stages | Curves, ...], Floats]:
    """The class of each degree, and the courses and rates of the classes."""
    rate = 1.0 if disease.edge_rate is None else disease.edge_rate
    if not disease.depends_on_degree:
        return np.zeros_like(degrees), (disease.course_at_degree(0),), np.array([[rate]], float)
    # People without edges infect nobody, and a function such as `1 / degree` need not cover them.
    asked = np.maximum(degrees, degrees[min(1, degrees.size - 1)] if degrees[0] == 0 else 0)
    asked = np.maximum(asked, 1).tolist()
    courses = [disease.course_at_degree(0)] * len(asked) if disease.curves else []
    courses = courses or [disease.course_at_degree(degree) for degree in asked]
    rates = at("edge_rate", _rate_table, rate, asked) if callable(rate) else None
    seen: dict[object, int] = {}
    traits = (
        (course, None if rates is None else rates[d].tobytes() + rates[:, d].tobytes())
        for d, course in enumerate(courses)
    )
    classes = np.array([seen.setdefault(trait, len(seen)) for trait in traits], np.int64)
    if len(seen) > MOST_CLASSES:
        raise InputError(
            f"found {len(seen):,} degrees that differ in their rates or periods, wanted at most "
            f"{MOST_CLASSES}. Let the functions level off, as with `min(degree, 100)`"
        )
    first = np.unique(classes, return_index=True)[1]
    table = np.full((len(seen),) * 2, rate) if rates is None else rates[np.ix_(first, first)]
    return classes, tuple(courses[d] for d in first), table


def _rate_table(rate: Callable[[int, int], object], degrees: list[int]) -> Floats:
    if len(degrees) > MOST_PAIRED_DEGREES:
        raise InputError(
            f"found a function, and {len(degrees):,} different degrees to pair, wanted at most "
            f"{MOST_PAIRED_DEGREES:,}. Give the degrees a shorter tail"
        )
    table = []
    for pair in itertools.product(degrees, repeat=2):
        try:
            value = rate(*pair)
            plain = type(value) is float and 0 <= value <= LARGEST_EDGE_RATE
            table.append(value if plain else rate_on_edge(value))
        except (TypeError, ValueError, ArithmeticError, LookupError) as error:
            raise InputError(f"for the two degrees {pair}: {error}") from error
    return np.array(table, float).reshape(len(degrees), -1)


def _factor_for(network: Network, r0: float) -> float:
    """The factor on all rates that makes the spectral radius of the means `r0`."""

    def radius(log_factor: float) -> float:
        return spectral_radius(network.means(math.exp(log_factor)))

    if any(isinstance(c, Stages) and c.infectious.expectation == math.inf for c in network.courses):
        raise InputError(
            "found beside an endless period, in which every edge transmits whatever its rate. "
            "Give `edge_rate`"
        )
    if r0 == 0:
        return 0.0
    low, high = -300.0, math.log(1e30 / max(network.rates.max(), 1e-100))
    if not r0 < (most := radius(high)) * (1 - 1e-12):
        raise InputError(
            f"found {r0:g}, wanted less than {most:.6g}: a case on this network infects that many "
            "when every edge transmits. Lower it, or give people more neighbours"
        )
    if r0 <= radius(low):
        return 0.0
    return math.exp(
        optimize.brentq(lambda x: math.log(radius(x) / r0 + 1e-300), low, high, xtol=1e-15)
    )
