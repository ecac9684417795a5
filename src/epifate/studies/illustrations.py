"""The numbers in the charts of a model. `report` draws them, and computes none."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.caveats import attempt
from epifate.deferred import xr
from epifate.errors import InputError, NoAnswer
from epifate.laws.spec import remembered
from epifate.models.compartmental.model import Compartmental
from epifate.models.epidemic import Epidemic
from epifate.models.model import Model, require_kind, require_model
from epifate.questions.counts import MOST_FOLLOWED
from epifate.questions.evidence import Budget, gather
from epifate.questions.horizon import affordable_runs, natural_span
from epifate.questions.landmarks import landmarks
from epifate.questions.routes import exact_law
from epifate.simulation.ensemble import simulate
from epifate.simulation.sellke import sellke_thresholds as sellke_thresholds
from epifate.theory.attack import attack_by_stratum, attack_rate
from epifate.theory.compartmental.equilibria import require_compartmental as require_compartmental
from epifate.theory.compartmental.noise import lost_in_noise, mean_path, noise_path
from epifate.theory.curve import curve
from epifate.theory.distributions import Lattice
from epifate.theory.final_size import final_size
from epifate.theory.outbreak_size import outbreak_size_pmf
from epifate.theory.reproduction import critical_coverage
from epifate.theory.takeoff import p_major
from epifate.theory.timing import peak_time, time_shift

LARGEST_MINOR = 1000
MOST_COURSES = 20


def sizes_of(model: Model, sizes: Any) -> Ints:
    """Those that are given, or as many as a report would draw."""
    require_model(model)
    sizes = gather(model, Budget(timed_seconds=0)).sizes if sizes is None else sizes
    return np.asarray(getattr(sizes, "final_size", sizes), np.int64)


def runs_of(model: Model, runs: "xr.Dataset | None") -> Any:
    require_model(model)
    if runs is not None and "time" not in getattr(runs, "dims", ()):
        raise InputError(
            "found no counts over time, wanted the result of `simulate` with `times`", "runs"
        )
    return gather(model, Budget(size_seconds=0)).timed if runs is None else runs


def size_chances(model: Model, edges: Floats) -> Floats | None:
    """The chance of a final size in each bin: by the exact law, or else in the limit."""
    pmf, large = exact_law(model), np.zeros(edges.size)
    if pmf is None:
        if (law := attempt(final_size, model).value) is None:
            return None
        chance, small = attempt(p_major, model).value or 0.0, small_size_pmf(model)
        pmf, large = np.zeros(1) if small is None else small, chance * law.cdf(edges)
        pmf = np.r_[pmf, max(1 - chance - pmf.sum(), 0)]
    below = np.r_[0, np.cumsum(pmf)][np.clip(edges + 0.5, 0, pmf.size).astype(int)]
    return np.asarray(np.diff(below + large))


@remembered
def small_size_pmf(model: Model) -> Floats | None:
    """The exact law, or else the branching limit of the first sizes."""
    exact = exact_law(model)
    return attempt(outbreak_size_pmf, model, LARGEST_MINOR).value if exact is None else exact


def median_curve(model: Model) -> tuple[Floats, "xr.Dataset"]:
    """The curve, and its times for the median delay."""
    found, delay = attempt(curve, model).required(), attempt(time_shift, model).required().median()
    return delay + (math.log(model.people) + found.u.values) / found.growth_rate, found


def aligned(model: Model, times: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """The runs that pass the curve's peak, and how much later than the median curve each does."""
    centres, found = median_curve(model)
    level = landmarks(model).peak or float(found.infected[-1]) / 2
    shares, centre = shares[shares[:, -1] > level], np.interp(level, found.infected, centres)
    return shares, np.array([np.interp(level, row, times) for row in shares]) - centre


def peak_time_chances(model: Model, edges: Floats) -> tuple[Floats | None, Floats] | None:
    """The chance of a peak in a bin's width about some times, or in each bin on a lattice."""
    if (law := attempt(peak_time, model).value) is None:
        return None
    if isinstance(law, Lattice):
        return None, np.diff(law.cdf(edges))
    grid = np.linspace(edges[0], edges[-1], 200)
    return grid, law.pdf(grid) * (edges[1] - edges[0])


def by_coverage(model: Model) -> tuple[Floats, Floats, float]:
    """Coverages, the attack rate and `p_major` at each, and the model's own coverage."""
    model = require_kind(model, Epidemic, "Only an `Epidemic` has a coverage to vary.")
    shares = np.union1d(np.linspace(0, 1, 26), [attempt(critical_coverage, model).value or 0.0])
    models = [model.with_coverage(share) for share in shares]
    values = [[attempt(ask, each).value for each in models] for ask in (attack_rate, p_major)]
    own = float(model.vaccine.coverage @ model.population.sizes) / model.people
    return shares, np.array(values, float), own


def by_degree(model: Model) -> tuple[Ints, Floats]:
    """All but the rarest degrees, and the attack rate at each."""
    model = require_kind(model, Epidemic, lack := "This model has no network.")
    if (network := model.network) is None:
        raise NoAnswer(lack)
    covered, rates = model.vaccine.coverage.item(), attempt(attack_by_stratum, model).required()[1]
    common = np.cumsum(network.shares) - network.shares < 0.999
    return network.degrees[common], np.dot([1 - covered, covered], rates.reshape(2, -1)[:, common])


@dataclass(frozen=True)
class RunsAndLimit:
    """Runs of a compartmental model, with its limit's `mean` and `sd` by `[time, compartment]`.

    The sd is NaN where noise swamps a count, and `notes` say what is left out.
    """

    runs: "xr.Dataset"
    mean: Floats | None
    sd: Floats | None
    notes: list[str]

    @classmethod
    def of(
        cls, model: Model, runs: int | None, seed: int, workers: int | None, until: float | None
    ) -> "RunsAndLimit":
        model = require_compartmental(model)
        end = until or natural_span(model)
        count = min(runs or MOST_COURSES, affordable_runs(model, end, 2.0, MOST_COURSES))
        made = simulate(model, count, seed, np.linspace(0, end, 301), workers=workers)
        found = attempt(cls.beside, model, made, len(model.labels) <= MOST_FOLLOWED)
        return found.value or cls(made, None, None, [found.reason or ""])

    @classmethod
    def beside(cls, model: Compartmental, runs: "xr.Dataset", noisy: bool = True) -> "RunsAndLimit":
        times = runs["time"].to_numpy()
        if not noisy:
            note = "The noise band is left out for so many compartments. `linear_noise` has it."
            return cls(runs, mean_path(model, times, 1e-7), None, [note])
        path = attempt(noise_path, model, times, 1e-7)
        mean, covariance = path.required()
        sd = np.sqrt(covariance.diagonal(axis1=1, axis2=2))
        # At the top of a wave the noise of its timing vanishes for a moment, which is no band.
        lost, width = lost_in_noise(model, mean, covariance).any(axis=1), times.size // 40
        sd[np.convolve(lost, np.ones(2 * width + 1), "same") > 0] = np.nan
        gaps = "The band has gaps where that is so, and runs that die out leave it."
        return cls(runs, mean, sd, [f"{text} {gaps}" for text in path.caveats])
