"""Reproduction numbers, and the vaccination that brings them down to 1."""

from epifate.deferred import optimize, pd
from epifate.errors import NoAnswer
from epifate.models.major import ROUNDING
from epifate.models.model import Model, require_model
from epifate.theory.branching.solutions import radius
from epifate.theory.doubt import over_doubt
from epifate.theory.labels import table
from epifate.theory.structures import branching, solvers


@over_doubt()
def r0(model: Model) -> float:
    """The basic reproduction number: the mean offspring of a typical case, without any control.

    Nobody is immune. It is the spectral radius of the mean matrix. On a network it is that of the
    later cases, who have more neighbours than an introduction and cannot infect their own infector.
    A compartmental model's is taken at the disease-free state, and over a whole cycle if its rates
    are periodic. Among households it is the factor by which the generations of infection grow.
    """
    structure = branching(free := require_model(model).all_susceptible())
    seasonal = structure.seasonal_r0()
    return (
        _as_stated(free, radius(structure.disease_free().by_case()))
        if seasonal is None
        else seasonal
    )


@over_doubt()
def reproduction_number(model: Model) -> float:
    """`r0` as the model starts: with the immunity, the control and the rates of time 0."""
    structure = branching(require_model(model).in_period(0)).at_the_start()
    return _as_stated(model, radius(structure.by_case()))


def _as_stated(model: Model, number: float) -> float:
    stated = model.stated_r0
    # The matrix was scaled to the stated number, which an eigenvalue routine returns rounded.
    return stated if stated and abs(number - stated) <= ROUNDING * stated else number


@over_doubt()
def next_generation(model: Model) -> "pd.DataFrame":
    """The mean number of cases of each type (column) that one case of each type (row) infects.

    Rows are infectors, as in a contact matrix: this is the transpose of `-TΣ⁻¹`. It counts the
    control in force at time 0, so its spectral radius is `reproduction_number`. That of a
    compartmental model is taken at the disease-free state, as `r0` is.
    """
    structure = branching(require_model(model).in_period(0)).disease_free().by_case()
    return table(structure.means, structure.types, structure.types, ("infector", "infected"))


@over_doubt()
def critical_coverage(model: Model) -> float:
    """The least coverage, equal in all groups, that brings the reproduction number down to 1.

    It uses the model's vaccine, or a perfect one if there is none, in place of the model's own
    coverage. Other control stays. With one efficacy `e` and no network it is `(1 - 1/R)/e`.
    It is 0 at or below the threshold, and has no answer if vaccinating everyone is not enough.
    """

    def excess(coverage: float) -> float:
        return solvers(model).vaccinated(model, coverage) - 1

    if excess(0) <= ROUNDING:
        return 0.0
    if (left := excess(1)) > ROUNDING:
        raise NoAnswer(
            "No coverage is enough: with everyone vaccinated, the reproduction number is still "
            f"{1 + left:.4g}. `attack_rate` shows what the vaccine does achieve."
        )
    return 1.0 if left >= 0 else float(optimize.brentq(excess, 0, 1, xtol=1e-16, rtol=1e-14))
