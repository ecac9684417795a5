"""The log likelihood near its top: the guide, corrected by the real one at likely places."""

import math
from dataclasses import dataclass

import numpy as np

from epifate.arrays import Floats
from epifate.errors import InputError, NoAnswer
from epifate.inference.estimation.climbing import Terrain, Top
from epifate.inference.estimation.cloud import Cloud, Mixture
from epifate.inference.estimation.correction import Correction
from epifate.inference.estimation.target import EXACT_SECONDS, Target, Way
from epifate.inference.filters import methods
from epifate.inference.filters.cohort_grid import ROUGH
from epifate.inference.filters.evaluation import Aim, Evaluation
from epifate.inference.filters.methods import KALMAN, MASTER, PARTICLES
from epifate.simulation.running.pool import Pool, seed_of

# The surface is settled when its differences over likely places are known to within this, for the
# root of the number of unknowns. The likely places themselves differ as that root does.
_SETTLED = 0.1
# The sd of one particle filter's log likelihood, and the rough seconds that it may take for that.
_NOISE, _MOST_SECONDS = 0.35, 0.4
_MOST_ROUNDS = 6
# A lower hill counts if the guide puts it no further below the top than this.
_RIVAL = 6.0


@dataclass
class Surface:
    """`doubt` is the error left in it, and `rivals` the other hills that the search found."""

    target: Target
    seed: int
    pool: Pool
    has_priors: bool

    def __post_init__(self) -> None:
        self.correction: Correction | None = None
        self.doubt, self.centre = 0.0, self.target.start
        self.terrain = Terrain(self._height, self.target.box, self._grain)
        self.top, *others = self.terrain.tops(self.target.start)
        if self.top.height == -math.inf:
            # Whatever is wrong with the model as it stands, this says so.
            self.target.family.system(self.target.values(self.target.start), ROUGH)
            raise NoAnswer(
                "The model's rates are undefined, or far too fast for the time between rows, at "
                "every value that was tried. Check its starting values and its `time_unit`."
            )
        self.rivals = [each for each in others if each.height > self.top.height - _RIVAL]
        self.centre, hills = self.top.place, [self.top, *self.rivals]
        # Next to the box, a covariance need be no wider than the box is.
        narrowing = np.diag(4 / np.ptp(self.target.box, axis=0) ** 2)
        covariances = [np.linalg.inv(np.linalg.inv(each.covariance) + narrowing) for each in hills]
        shares, places = (
            np.full(len(hills), 1 / len(hills)),
            np.array([each.place for each in hills]),
        )
        first = Mixture.around(shares, places, np.array(covariances))
        random = np.random.default_rng(seed_of(self.seed, 0))
        self.cloud = Cloud(lambda z: self.target.guide(z)[0], self.target.box, first, random)
        self.way = self._way()
        if not (self.way.method == KALMAN and self.target.family.is_markov):
            self._correct()

    @property
    def settled(self) -> float:
        return _SETTLED * math.sqrt(max(self.centre.size, 2))

    def heights(self, places: Floats, guides: Floats) -> Floats:
        return guides if self.correction is None else guides + self.correction.at(places, guides)

    def fill(self, worth: float) -> None:
        def density(places: Floats, guides: Floats) -> Floats:
            return self.heights(places, guides) + self.target.log_prior(places, self.centre)

        self.cloud.fill(density, worth)
        if not self.cloud.worth:
            raise NoAnswer(
                "The model can be solved at its best values alone, and at none near them."
            )

    def _height(self, z: Floats) -> tuple[float, Floats | None]:
        height, forecasts = self.target.guide(z)
        if self.correction and forecasts is not None:
            height = float(self.heights(z[None], np.array([height]))[0])
        return height + (
            float(self.target.log_prior(z, self.centre)) if self.has_priors else 0
        ), forecasts

    def _grain(self, z: Floats) -> Floats:
        """The guide takes introductions and compartments as they come, but a population whole."""
        sizes = [
            each.is_whole and each.key.startswith("population.") for each in self.target.unknowns
        ]
        return np.asarray(np.minimum(2 * np.exp(-z), 0.3) * sizes)

    def _way(self) -> Way:
        """The method that suits the top, and the particles that hold its noise to `_NOISE`."""
        system = self.target.family.system(self.target.values(self.top.place))
        trace = system.outline()
        method = methods.filter_for(system, trace)
        if method == KALMAN:
            return Way(KALMAN, 2000, 2e-4 if self.target.family.is_markov else 0.02)
        each = methods.particle_seconds(system, trace, method)
        most = max(min(int(_MOST_SECONDS / each), methods.most_particles(system)), 256)
        if self.pool.one(lambda stop: methods.exactly(system, trace, EXACT_SECONDS, stop)):
            return Way(MASTER, most, EXACT_SECONDS / 3)
        count = min(400, most)
        while True:
            way, places = Way(method, count, count * each + 1e-3), np.tile(self.top.place, (4, 1))
            found = self.target.real(
                places, way, seed_of(self.seed, 1, count), self.pool, "Filtering"
            )
            is_finite = np.isfinite(found).all()
            variance = max(found[:, 1].mean(), found[:, 0].var() / 2) if is_finite else math.inf
            wanted = int(np.clip(count * min(variance / _NOISE**2, 10), 256, most))
            if variance < 1 or count == most:
                return Way(method, wanted, wanted * each + 1e-3)
            count = wanted

    def _correct(self) -> None:
        target, size = self.target, self.top.place.size
        measured = np.zeros((0, size + 3))
        for turn in range(_MOST_ROUNDS):
            self.fill(25 * size + 15)
            places = self.cloud.places[self.cloud.widely(12 * size + 12)]
            places = np.array([target.rounded(z) for z in [self.top.place, *places]])
            guides = [target.guide(z, rounded=True)[0] for z in places]
            found = target.real(
                places, self.way, seed_of(self.seed, 2, turn), self.pool, "Filtering"
            )
            measured = np.vstack([measured, np.column_stack([places, guides, found])])
            measured = measured[np.isfinite(measured[:, size])]
            self.correction = self._fitted(measured[:, :size], *measured[:, size:].T)
            self.fill(25 * size + 15)
            cloud = self.cloud
            some = cloud.likely(60)
            self.doubt = self.correction.doubt(cloud.places[some], cloud.guides[some])
            self._climb_again()
            is_hopeless = (
                turn and self.doubt > 4 * self.settled and self.way.seconds >= _MOST_SECONDS
            )
            if self.doubt <= self.settled or is_hopeless:
                break
            if (
                turn
                and self.way.method not in (MASTER, KALMAN)
                and self.way.seconds < _MOST_SECONDS
            ):
                self.way = Way(self.way.method, 2 * self.way.particles, 2 * self.way.seconds)

    def _fitted(
        self, places: Floats, guides: Floats, values: Floats, variances: Floats
    ) -> Correction:
        if not (is_finite := values > -math.inf).any():
            method = PARTICLES if self.way.method == KALMAN else self.way.method
            at_top = self.target.family, self.target.values(self.top.place)
            found = Evaluation(*at_top, self.seed, self.pool, Aim(0.05, 5.0)).by(method)
            reason = found.impossible or "Too few particles survive."
            raise InputError(f"the likelihood is zero at the best values that were found. {reason}")
        # A filter's own variance is noisy, and past 1 too low. Its logarithm is low by half of it.
        variances = (variances + np.median(variances[is_finite])) / 2
        gaps = values + variances / 2 - guides
        gaps = np.where(is_finite, gaps, gaps[is_finite].min() - 4)
        # A filter that is short of particles errs downward, and at times by hundreds.
        shortfall = (np.median(gaps[is_finite]) - gaps).clip(0) * np.where(
            is_finite, variances.clip(max=1), 0.7
        )
        noises = variances * (1 + variances) + shortfall**2 + 1e-5
        return Correction.of(places, guides, gaps, noises, self.cloud.spread)

    def _climb_again(self) -> None:
        cloud = self.cloud
        best = cloud.places[self.heights(cloud.places, cloud.guides).argmax()]
        start = max(best, self.top.place, key=lambda z: self._height(z)[0])
        self.top = self.terrain.climb(start, self.terrain.information(start))

    def exact_top(self) -> Top:
        """The top of the real likelihood, where that is smooth and has no noise."""
        if self.way.method != MASTER or any(each.is_whole for each in self.target.unknowns):
            return self.top
        systems = (self.target.family.system(self.target.values(z)) for z in self.cloud.places[:9])
        if len({system.first_states(1, 0).tobytes() for system in systems}) > 1:
            return self.top

        def height(z: Floats) -> tuple[float, None]:
            return float(self.target.real(z[None], self.way, 0, Pool(1), "Filtering")[0, 0]), None

        exact = self.terrain._replace(height=height)
        return exact.climb(self.top.place, self.top.curvature, tolerance=1e-6)
