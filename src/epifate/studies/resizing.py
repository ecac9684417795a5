"""The same outbreak in a population of another size, where its limit can be put to the test."""

import warnings

from epifate.errors import DataWarning, InputError
from epifate.models.compartmental.model import Compartmental
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model
from epifate.models.reed_frost import ReedFrost
from epifate.simulation.ensemble import run_seconds
from epifate.studies.attempts import attempt
from epifate.theory.limits import Scales
from epifate.theory.structure import is_timed

# The limit is then good to about a thousandth.
WANTED_SEPARATION, CASES_PER_INTRODUCTION = 20_000, 3_000
# Where no outbreak is major, a large population costs nothing.
WANTED_IF_MINOR = 1e7
SECONDS_A_RUN = 0.01


def resized(model: Model, factor: float) -> Model | None:
    """`model` with `factor` times the people, or None if it has no such version."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            return _resized(model.replace(observed=None), factor)
    except InputError:
        return None


def _resized(model: Model, factor: float) -> Model | None:
    if isinstance(model, Compartmental):
        return model.at_size(round(model.people * factor)) if model.size else None
    assert isinstance(model, Epidemic | ReedFrost)
    population = model.population
    if population.edges:
        return None
    if population.groups:
        groups = {
            label: max(round(n * factor), min(n, 1)) for label, n in population.groups.items()
        }
        return model.replace(population=population.replace(groups=groups))
    population = population.replace(size=round(model.size * factor))
    if isinstance(model, ReedFrost):
        return model.replace(population=population, p=None, r0=model.limit.disease.r0)
    return model.replace(population=population)


def testable(model: Model) -> Model:
    """The nearest version of `model` at which the limit is sharp and runs are affordable."""
    if is_timed(model):
        return model
    size, first = model.people, model.introduced
    if (scales := attempt(Scales.of, model).value) is None:
        needed = WANTED_IF_MINOR / size if run_seconds(model) < SECONDS_A_RUN else 1.0
    else:
        needed = max(
            WANTED_SEPARATION / scales.separation, CASES_PER_INTRODUCTION * first / scales.cases
        )
    if needed > 1:
        return resized(model, min(float(f"{needed * size:.1g}"), 1e11) / size) or model
    best, factor = model, 0.5
    while factor >= needed and run_seconds(best) > SECONDS_A_RUN:
        best, factor = resized(model, factor) or best, factor / 2
    return best
