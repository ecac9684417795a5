"""Reproduction numbers, and the vaccination that brings them down to 1."""

from typing import TYPE_CHECKING

from epifate.errors import NoAnswer
from epifate.models.control import Vaccination
from epifate.models.epidemic import Epidemic
from epifate.models.major import ROUNDING
from epifate.models.model import Model
from epifate.models.reed_frost import ReedFrost
from epifate.theory.labels import table
from epifate.theory.structure import branching, in_period, uncontrolled
from epifate.theory.structure.solutions import radius

if TYPE_CHECKING:
    import pandas as pd


def r0(model: Model) -> float:
    """The basic reproduction number: the mean offspring of a typical case, without any control.

    It is the spectral radius of the mean matrix. On a network it is that of the later cases,
    who have more neighbours than an introduction and cannot infect their own infector.
    """
    return reproduction_number(uncontrolled(model))


def reproduction_number(model: Model) -> float:
    """`r0` with the vaccination and the interventions that are in force at time 0."""
    number = radius(branching(in_period(model, 0)))
    stated = model.disease.r0 if isinstance(model, Epidemic) else None
    # The matrix was scaled to the stated number, which an eigenvalue routine returns rounded.
    return stated if stated and abs(number - stated) <= ROUNDING * stated else number


def next_generation(model: Model) -> "pd.DataFrame":
    """The mean number of cases of each type (column) that one case of each type (row) infects.

    Rows are infectors, as in a contact matrix: this is the transpose of `-TΣ⁻¹`. It counts the
    control in force at time 0, so its spectral radius is `reproduction_number`.
    """
    structure = branching(in_period(model, 0))
    return table(structure.means, structure.types, structure.types, ("infector", "infected"))


def critical_coverage(model: Model) -> float:
    """The least coverage, equal in all groups, that brings the reproduction number down to 1.

    It uses the model's vaccine, or a perfect one if there is none, in place of the model's own
    coverage. Other control stays. With one efficacy `e` and no network it is `(1 - 1/R)/e`.
    It is 0 at or below the threshold, and has no answer if vaccinating everyone is not enough.
    """
    from scipy.optimize import brentq

    if isinstance(model, ReedFrost):
        model = model.limit
    if not isinstance(model, Epidemic):
        return branching(model).critical_coverage()
    epidemic, vaccine = model, model.vaccination or Vaccination(coverage=0)

    def excess(coverage: float) -> float:
        return (
            radius(branching(epidemic.replace(vaccination=vaccine.replace(coverage=coverage)))) - 1
        )

    if excess(0) <= ROUNDING:
        return 0.0
    if (left := excess(1)) > ROUNDING:
        raise NoAnswer(
            "No coverage is enough: with everyone vaccinated, the reproduction number is still "
            f"{1 + left:.4g}. `attack_rate` shows what the vaccine does achieve."
        )
    return 1.0 if left >= 0 else float(brentq(excess, 0, 1, xtol=1e-16, rtol=1e-14))
