"""A population that mixes in groups, reduced to the numbers that theory and simulation share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epifate.arrays import Bools, Floats, Ints
from epifate.errors import InputError
from epifate.models.course import Course
from epifate.models.disease import LARGEST_R0, Disease
from epifate.models.structures.population import Population


@dataclass(frozen=True, eq=False)
class Mixing:
    """Before control, a case in group `i` makes `means[i, j]` infectious contacts in group `j`.

    Each picks uniformly among all `sizes[j]` people there. A uniform population is one group.
    `by_setting[setting, i, j]` adds up to `means`.
    """

    labels: tuple[str, ...]
    sizes: Ints
    means: Floats
    by_setting: Floats
    courses: tuple[Course, ...]

    @classmethod
    def of(cls, disease: Disease, population: Population) -> "Mixing":
        labels = population.labels
        courses = tuple(disease.course(label, labels) for label in labels)
        by_setting = _scaled_means(disease, population)
        return cls(labels, population.sizes, by_setting.sum(axis=0), by_setting, courses)

    def weighted(self, factors: Floats) -> Floats:
        """`means` with a factor on each setting, which is the last axis of `factors`."""
        if len(self.by_setting) == 1:
            return factors[..., None] * self.means
        return np.tensordot(factors, self.by_setting, 1)


def spectral_radius(matrix: Floats) -> float:
    if matrix.shape == (1, 1):
        return float(matrix[0, 0])
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0.0))


def reachability(matrix: Floats | Bools) -> Bools:
    """`[i, j]`: whether a chain of entries above 0, perhaps of none, leads from `i` to `j`."""
    reach: Any = (matrix > 0) | np.eye(len(matrix), dtype=bool)
    for _ in range((len(matrix) - 1).bit_length()):
        reach = reach.astype(np.float32) @ reach.astype(np.float32) > 0
    return np.asarray(reach)


def _scaled_means(disease: Disease, population: Population) -> Floats:
    contacts = population.contacts_by_setting
    place = ("population", "settings" if population.settings else "contacts")
    if not contacts.max() <= 1e100:
        raise InputError("found entries past 1e100, wanted numbers of contacts", place)
    radius = spectral_radius(population.effective_contacts)
    r0 = disease.r0 if population.has_contacts and disease.curves else disease.own_r0
    if r0 is None and not population.has_contacts:
        raise InputError(
            "this key is missing. Give the mean number of people that one case infects",
            ("disease", "r0"),
        )
    if r0 is not None and r0 > 0 and radius < 1e-100:
        raise InputError(
            "found a matrix in which no chain of infection can go on, so no scale gives it "
            f"r0 = {r0:g}. Leave `r0` out to use the entries as infectious contacts",
            place,
        )
    means = contacts if r0 is None else contacts / (radius or 1.0) * r0
    if (most := means.sum(axis=(0, 2)).max()) > 100 * LARGEST_R0:
        raise InputError(
            f"found a case that makes {most:.3g} infectious contacts, "
            f"wanted at most {100 * LARGEST_R0:,.0f}",
            place,
        )
    return means
