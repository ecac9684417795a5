"""The outbreak where places take off one after another, each with a wave of its own."""

import math
from functools import cached_property

import numpy as np

from epifate.arrays import Bools, Floats, Ints
from epifate.caveats import attempt, caveat
from epifate.errors import NoAnswer
from epifate.models.compartmental.traits import burns_out
from epifate.models.major import major_threshold
from epifate.models.strata.linear import (
    drift,
    healthy_start,
    infectious,
    is_at_rest,
    linearised_start,
    starting_growth,
)
from epifate.models.strata.perron import diagonal
from epifate.models.strata.places import Places
from epifate.models.strata.system import Sparse
from epifate.theory.compartmental.trajectory import trajectory_of
from epifate.theory.distributions import Distribution
from epifate.theory.strata.lineages import SparseLineages
from epifate.theory.strata.sampled import SampledTrajectory, Totals, first_chains, require_room
from epifate.theory.strata.spreading import Courses, Links, spread
from epifate.theory.strata.waves import Waves

# With more of the infection passing between places, they are too close to be taken one by one.
MOST_LEAVING = 0.25
MOST_PLACES, MOST_LINKS = 20_000, 2_000_000
_DRAWS, _LEAST_DRAWS, _WORK = 4_000, 40, 2e8
_TIMES, _MOST_FOLLOWED = 600, 2_000
# The share by which the uninfected of a place may change by themselves before the last wave.
_MOST_DRIFT = 0.15
_FEW_PEOPLE = 200


class PlaceByPlace(SampledTrajectory):
    """Its laws are given a major outbreak, and are integrated over seeded draws of the limit."""

    def __init__(self, places: Places) -> None:
        super().__init__(places.model)
        self.places = places

    def _refusal(self, cause: str) -> NoAnswer:
        return NoAnswer(
            f"Infection does not take off in every {self.places.stratum} together, so there is no "
            f"one wave. Theory follows it from place to place, but not here, as {cause}. "
            "`simulate` runs the model."
        )

    def _require_followed(self) -> None:
        places, model = self.places, self.model
        if drift(model) > _MOST_DRIFT * max(starting_growth(model), 0) / 5:
            raise self._refusal("the rates or the uninfected change, or there are imports")
        if (places.of_type < 0).any():
            raise self._refusal("the places share an infected compartment")
        if places.count > MOST_PLACES or places.crossing.nnz > MOST_LINKS:
            raise self._refusal("the places or their links are too many")
        if places.share_leaving > MOST_LEAVING:
            raise self._refusal(
                f"{places.share_leaving:.0%} of the infection passes between places"
            )
        if not (places.seeds.any() and self.takes_off[places.seeds > 0].all()):
            raise self._refusal("it starts in a place that cannot sustain it")
        if (places.seeds > 0.05 * places.pools).any():
            raise self._refusal("the outbreak is already far along where it starts")
        if self.waves.are_entangled:
            raise self._refusal("the rates in one place depend on the counts in others")
        caveat(linearised_start(model).caveat)
        caveat(
            f"Theory follows each {places.stratum} as a wave of its own, set off by chance from "
            "the others. That is the limit of large places that seldom meet, and here "
            f"{100 * places.share_leaving:.2g}% of the infection passes between them. `simulate` "
            "is exact."
        )

    @cached_property
    def _lineages(self) -> SparseLineages:
        return SparseLineages(linearised_start(self.model), self.places.of_type)

    @cached_property
    def _lasting(self) -> Floats:
        """By type, the chance that one individual starts a wave in its own place."""
        return self._lineages.survival()

    @cached_property
    def takes_off(self) -> Bools:
        """By place: whether a wave there stands clear of the minor outbreaks."""
        chance = self.places.adding @ (self._lasting * self.places.alone[1])
        return np.asarray(self.places.is_self_sustaining & (self.places.pools * chance**3 >= 3))

    @cached_property
    def _noticed(self) -> Floats:
        """By type, the chance that it is a host, or comes to infect one in its own place."""
        return self._lineages.survival(self.model.is_host[self.model.is_infected])

    @cached_property
    def waves(self) -> Waves:
        leaving = self.places.crossing @ self._noticed
        return Waves.of(self.places, self.takes_off, leaving, infectious(self.model))

    @cached_property
    def _flows(self) -> list[Sparse]:
        """`[from, to]` during growth: the chains that are noticed, those that last, and `W`."""
        places = self.places
        sent = places.adding @ diagonal(places.alone[1]) @ places.crossing
        worth = self._noticed, self._lasting, places.alone[2]
        return [
            (sent @ diagonal(each) @ places.adding.T).tocsr().sorted_indices() for each in worth
        ]

    @cached_property
    def _leaders(self) -> Ints:
        """By place, whose delay it keeps: its own, or without a wave that of its main source."""
        noticed = self._flows[0]
        sent = np.trapezoid(self.waves.exports, self.waves.clock, axis=0)
        flows = diagonal(sent / noticed.sum(axis=1).clip(1e-300)) @ noticed
        relayed, every = ~self.takes_off @ flows, flows.sum(axis=0)
        if ((relayed > 0.2 * every) & (relayed > 0.02)).any():
            raise self._refusal("it passes through places that cannot sustain it")
        sources = np.ravel((diagonal(self.takes_off) @ flows).argmax(axis=0))
        return np.where(self.takes_off | (every == relayed), np.arange(self.places.count), sources)

    def _first_delays(self, draws: int, random: np.random.Generator) -> Floats:
        """`[draw, place]`, given that infection takes off in some place where it starts."""
        places = self.places
        types, amounts = first_chains(self.model, self._lasting, places.alone[2], draws, random)
        sizes = amounts @ places.adding[:, types].T
        with np.errstate(divide="ignore"):
            return np.asarray(random.permutation(-np.log(sizes) / places.alone[0].clip(1e-300)))

    @cached_property
    def _draws(self) -> tuple[Floats, Floats]:
        places, waves, noticed = self.places, self.waves, self._flows[0]
        sources, targets = noticed.tocoo().row, noticed.indices
        carried = np.zeros((targets.size, 3))
        for column, flow in zip(carried.T, self._flows if targets.size else (), strict=False):
            column[:] = np.ravel(flow[sources, targets]) / noticed.sum(axis=1)[sources]
        links = Links(noticed.indptr.astype(np.int64), targets.astype(np.int64), carried)
        clock, exports, worth = (
            np.array(x.T, float, order="C") for x in (waves.clock, waves.exports, waves.worth)
        )
        courses = Courses(
            places.alone[0].copy(), self.takes_off, clock, exports, worth, waves.settled
        )
        random, leaders = np.random.default_rng(0), self._leaders
        step = 0.2 / places.alone[0][self.takes_off].max()
        steps = np.mean((waves.settled - waves.clock[0])[self.takes_off]) / step
        work = steps * (targets.size + 10 * places.count)
        count = int(np.clip(_WORK / work, _LEAST_DRAWS, _DRAWS))
        delays = np.ascontiguousarray(self._first_delays(count, random))
        hosts = self.model.total_by(
            places.stratum, self.model.start * self.model.is_infected * self.model.is_host
        )
        arrivals = np.where((hosts > 0) | (delays < math.inf), 0.0, math.inf)
        spread(links, courses, step, delays, arrivals, random)
        return delays[:, leaders], arrivals

    def draws(self) -> tuple[Floats, Floats]:
        """`[draw, place]`: the delay of each wave, and when a host is first infected, or `inf`."""
        self._require_followed()
        delays, arrivals = self._draws
        if moved := drift(self.model):
            moved *= np.median(
                np.where(delays < math.inf, delays + self.waves.settled, 0).max(axis=1)
            )
            if moved > _MOST_DRIFT:
                raise self._refusal("the uninfected move or change much while it spreads")
            caveat(
                f"The uninfected of a place change by up to {moved:.1%} meanwhile, which this "
                "leaves out."
            )
        if not burns_out(self.model):
            caveat(
                "This is for the first wave in each place. Later ones may carry infection further."
            )
        return delays, arrivals

    @cached_property
    def _size_noise(self) -> Floats:
        """By place, the relative sd of a wave's size, as in a Markov SIR with its attack rate."""
        pools = self.places.pools.clip(1)
        z = (self.waves.cases[-1] / pools).clip(1e-9, 1 - 1e-9)
        number = -np.log1p(-z) / z
        variance = z * (1 - z) * (1 + (1 - z) * number**2) / (1 - (1 - z) * number).clip(1e-9) ** 2
        return np.asarray(np.where(self.takes_off, np.sqrt(variance / pools) / z, 0).clip(max=0.3))

    def _points(self, place: int, delays: Floats, times: Floats) -> tuple[Floats, Floats]:
        """`[draw, time]`: the point of its wave that a place is at, and a factor for the noise."""
        clock = self.waves.clock[:, self._leaders[place]]
        points = np.interp(times - delays[:, None], clock, np.arange(clock.size))
        noise = np.random.default_rng(place).standard_normal((delays.size, 1))
        return points, np.where(points > 0, 1 + self._size_noise[place] * noise, 0.0)

    def _summed(self, delays: Floats, times: Floats) -> Totals:
        cases, ill = np.zeros((2, len(delays), times.size))
        each = np.arange(len(self.waves.clock))
        for place in np.flatnonzero((delays < math.inf).any(axis=0)).tolist():
            points, noise = self._points(place, delays[:, place], times)
            cases += np.interp(points, each, self.waves.cases[:, place]) * noise
            ill += np.interp(points, each, self.waves.infectious[:, place]) * noise
        return Totals(times, np.maximum(cases, self.model.introduced), ill)

    def _affordable(self, entries: float) -> Floats:
        """The delays of as many draws as can be followed, where each has so many entries."""
        return self.draws()[0][: int(np.clip(6e7 / entries, 20, _MOST_FOLLOWED))]

    @cached_property
    def _totals(self) -> Totals:
        delays = self._affordable(self.places.count * _TIMES)
        ends = delays + self.waves.clock[-1, self._leaders]
        times = np.linspace(0, ends[ends < math.inf].max(), _TIMES)
        is_fine = times[1] * np.median(self.places.alone[0][self.takes_off]) < 1.5
        return self._summed(delays, times)._replace(is_fine=is_fine)

    def totals(self) -> Totals:
        self.draws()
        return self._totals

    def takeoff(self) -> float:
        largest = self.places.pools[self.places.seeds > 0].max(initial=0)
        if 0 < largest < _FEW_PEOPLE and major_threshold(self.model) < math.inf:
            caveat(
                f"It starts in a {self.places.stratum} of so few people that they soon run short, "
                "which a branching process leaves out. `simulate` is exact."
            )
        return super().takeoff()

    def size(self) -> Distribution:
        """Where every place surely takes off, their timing does not bear on the size."""
        if self.model.is_small and is_at_rest(self.model) and burns_out(self.model):
            found = attempt(self.draws).value
            sure = found and (found[0] < math.inf)[:, self.takes_off].all(axis=1).mean() > 0.999
            if sure and (whole := attempt(trajectory_of(self.model).size)).value is not None:
                return whole.passed_on()
        return super().size()

    def bands(self, times: Floats, levels: Floats) -> dict[str, Floats]:
        model, healthy = self.model, healthy_start(self.model)
        require_room(model, times, levels)
        delays = self._affordable(model.start.size * times.size)
        if not burns_out(model):
            raise self._refusal("infection can go on after the first wave in each place")
        if (counts := self.waves.counts) is None or (self.places.of_compartment < 0).any():
            raise self._refusal("the compartments are too many, or the places share one")
        bands = np.empty((model.start.size, levels.size, times.size))
        members = np.argsort(self.places.of_compartment, kind="stable").reshape(
            self.places.count, -1
        )
        for place, own in enumerate(members):
            points, noise = self._points(place, delays[:, place], times)
            below = np.minimum(points.astype(int), len(counts) - 2)
            part, moved = (points - below)[..., None], counts[:, own] - healthy[own]
            moved = (moved[below] * (1 - part) + moved[below + 1] * part) * noise[..., None]
            bands[own] = np.quantile((healthy[own] + moved).clip(0), levels, axis=0).transpose(
                2, 0, 1
            )
        bands[..., times == 0] = model.start[:, None, None]
        cases = np.quantile(self._summed(delays, times).cases, levels, axis=0)
        cases[:, times == 0] = model.introduced
        return {"infected": cases, **dict(zip(model.labels, bands, strict=True))}
