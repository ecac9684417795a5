"""An `Epidemic` whose periods are sums of exponential stages, as a table of transitions."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.models.compartmental.expressions import TIME, Expression, Name, Number, call
from epifate.models.course import Stages
from epifate.models.epidemic import Epidemic
from epifate.models.structures.mixing import spectral_radius
from epifate.simulation.engines.leaping.tables import ACTIVE, EVER, Transitions


class Seeding(NamedTuple):
    """The share of introductions isolated, and by group the entries of the state, or -1."""

    isolation: float
    susceptible: Ints
    vaccinated: Ints
    free: Ints
    isolated: Ints
    cases: Ints
    awaiting: Ints


class Compartments:
    """Each group has its susceptibles, vaccinated or not, and a chain of stages for its cases.

    Isolated cases have a chain of their own, which infects nobody. Removed people, and those whom
    a vaccine fully protects, need no compartment. With triggers, the first entries hold what they
    do: the factor on each setting, and then the share that they leave free of isolation.
    """

    def __init__(self, model: Epidemic, courses: list[Stages]) -> None:
        self.model, self.courses = model, courses
        self.size, self.grouped = 0, len(courses) > 1
        self.rates: list[Expression] = []
        self.moves: list[dict[int, int]] = []
        self.values = parameter_values(model)
        vaccine, isolating = model.vaccine, isolates(model)
        watched = len(model.population.setting_names) + 1 if model.triggered else 0
        self.control: list[Expression] = [_count(self._entry()) for _ in range(watched)]
        self.free = [self._chain(g) for g in range(len(courses))]
        self.isolated = [self._chain(g) if isolating else [] for g in range(len(courses))]
        at_risk = (vaccine.coverage > 0) & (vaccine.efficacy < 1)
        in_campaign = (vaccine.coverage > 0) & vaccine.is_campaign
        self.vaccinated_cases = self._entry() if at_risk.any() else None
        self.seeding = Seeding(
            isolation=first_isolation(model),
            susceptible=np.array([self._entry() for _ in courses]),
            vaccinated=np.array([self._entry() if risk else -1 for risk in at_risk]),
            free=np.array([chain[0] for chain in self.free]),
            isolated=np.array([chain[0] if chain else -1 for chain in self.isolated]),
            cases=np.array([self._entry() if self.grouped else EVER for _ in courses]),
            awaiting=np.array([self._entry() if waits else -1 for waits in in_campaign]),
        )
        self._add_infections()
        for group in np.flatnonzero(in_campaign):
            self._add_doses(int(group))

    def transitions(self) -> Transitions:
        changes = np.zeros((len(self.moves), self.size + 2), np.int64)
        for row, move in zip(changes, self.moves, strict=True):
            row[list(move)] = list(move.values())
        readout = np.zeros((5 + len(self.courses), self.size + 2))
        infected, susceptible, latent, infectious, removed = readout[:5]
        infected[EVER], susceptible[EVER], removed[EVER], removed[ACTIVE] = 1, -1, 1, -1
        for chain, course in zip(self.free + self.isolated, self.courses * 2, strict=True):
            latent[chain[: course.latent.stages]] = 1
            infectious[chain[course.latent.stages :]] = 1
        readout[np.arange(5, len(readout)), self.seeding.cases] = 1
        offsets = np.zeros(len(readout))
        offsets[1] = self.model.not_immune.sum()
        labels = [_count(i).name for i in range(self.size)]
        vaccine, switches = self.model.vaccine, period_starts(self.model)[1:].tolist()
        settable = {name: Number(v) for name, v in self.values.items() if np.ndim(v) == 0}
        table = labels, self.rates, self.values, changes, None, readout, offsets, settable
        return Transitions(*table, switches, vaccine.is_campaign, (vaccine.start, vaccine.end))

    def _entry(self) -> int:
        self.size += 1
        return self.size - 1

    def _mean(self, group: int, period: str) -> Name:
        return Name(_period_name(self.model, group, period))

    def _chain(self, group: int) -> list[int]:
        speeds = [
            call("/", Number(stages), self._mean(group, period))
            for period in ("latent", "infectious")
            for stages in [getattr(self.courses[group], period).stages or 0]
            for _ in range(stages)
        ]
        chain = [self._entry() for _ in speeds]
        for speed, stage, following in itertools.zip_longest(speeds, chain, chain[1:]):
            self.rates.append(call("*", speed, _count(stage)))
            self.moves.append({stage: -1} | ({ACTIVE: -1} if following is None else {following: 1}))
        return chain

    def _forces(self) -> list[Expression]:
        """By group: the rate of infectious contacts on one person, before timed transmission."""
        model, population = self.model, self.model.population
        infectious = [
            _sum([_count(stage) for stage in chain[course.latent.stages :]])
            for chain, course in zip(self.free, self.courses, strict=True)
        ]
        radius = spectral_radius(population.effective_contacts)
        # Where no chain of infection can go on there is no R0 to scale, and the means stand.
        units = population.contacts_by_setting / radius if radius else model.mixing.by_setting
        scale = Name("r0") if radius else Number(1)
        paces = [call("/", scale, self._mean(i, "infectious")) for i in range(len(infectious))]
        triggered = np.any(model.triggers.factors != 1, axis=0)
        forces = []
        for columns in (units / np.maximum(model.mixing.sizes, 1)).transpose(2, 1, 0):
            # Settings that no trigger touches add up to one constant for each pair of groups.
            parts = [(self.control[s], [s]) for s in np.flatnonzero(triggered).tolist()]
            parts += [(Number(1), np.flatnonzero(~triggered).tolist())] * (not triggered.all())
            terms: list[Expression] = []
            for factor, settings in parts:
                means = [_sum([_in_setting(model, s, row[s]) for s in settings]) for row in columns]
                sources = zip(means, paces, infectious, strict=True)
                force = _sum([call("*", call("*", c, pace), count) for c, pace, count in sources])
                terms.append(call("*", factor, force))
            forces.append(_sum(terms))
        return forces

    def _add_infections(self) -> None:
        model, seeding = self.model, self.seeding
        vaccine, risks = model.vaccine, model.import_rates / np.maximum(model.mixing.sizes, 1)
        shares: list[Expression] = [Name("free"), Name("isolated")]
        if model.triggers.isolation.any():
            shares[0] = call("*", Name("free"), self.control[-1])
            shares[1] = call("-", Number(1), shares[0])
        for g, among in enumerate(self._forces()):
            force = call("*", Name("transmission"), among)
            if risks[g]:
                force = call("+", force, call("*", Name("importing"), Number(risks[g])))
            pools: list[tuple[int, float, dict[int, int]]] = [(seeding.susceptible[g], 1.0, {})]
            pools += [(seeding.awaiting[g], 1.0, {})] * int(seeding.awaiting[g] >= 0)
            if seeding.vaccinated[g] >= 0 and self.vaccinated_cases is not None:
                risk = 1 - vaccine.efficacy[g] * vaccine.leaky
                pools.append((seeding.vaccinated[g], risk, {self.vaccinated_cases: 1}))
            chains = zip(shares, (self.free[g], self.isolated[g]), strict=True)
            for (share, chain), (pool, risk, tally) in itertools.product(chains, pools):
                if chain:
                    factor = call("*", share, Number(risk))
                    self.rates.append(call("*", call("*", factor, force), _count(pool)))
                    case = {chain[0]: 1, ACTIVE: 1, EVER: 1, seeding.cases[g]: 1}
                    self.moves.append({pool: -1} | case | tally)

    def _add_doses(self, group: int) -> None:
        """A dose at a uniform time up to `end` comes at the rate `1 / (end - t)`.

        That is capped a billionth of the campaign before its end, and stays so for the last few.
        """
        vaccine, seeding = self.model.vaccine, self.seeding
        least = Number(1e-9 * max(vaccine.end - vaccine.start, 1e-3 * vaccine.end))
        left = call("max", call("-", Number(vaccine.end), Name(TIME)), least)
        pace = call("/", _count(seeding.awaiting[group]), left)
        failing = 1 - vaccine.efficacy[group] * (not vaccine.leaky)
        failing *= seeding.vaccinated[group] >= 0
        for chance, gain in ((failing, {seeding.vaccinated[group]: 1}), (1 - failing, {})):
            if chance:
                self.rates.append(call("*", call("*", Name("dosing"), Number(chance)), pace))
                self.moves.append({seeding.awaiting[group]: -1} | gain)


def isolates(model: Epidemic) -> bool:
    return bool(model.schedule.isolation.any() or model.triggers.isolation.any())


def first_isolation(model: Epidemic) -> float:
    """That of the introductions. A trigger that they set off comes after them."""
    at_once = [each.isolation for each in model.triggered.values() if each.start == 0]
    return float(1 - (1 - model.schedule.isolation[0]) * math.prod(1 - each for each in at_once))


def period_starts(model: Epidemic) -> Floats:
    """The times from which the constants of the rates hold."""
    vaccine = model.vaccine
    changes = [vaccine.start, vaccine.end] * vaccine.is_campaign
    changes += [model.imports_from, model.imports_until] * bool(model.imports_until)
    return np.union1d(model.schedule.starts, [time for time in changes if 0 < time < math.inf])


def parameter_values(model: Epidemic) -> dict[str, Any]:
    """The values of the names in the rates. Those of control have one for each period."""
    schedule, values = model.schedule, {}
    for group, course in enumerate(model.mixing.courses):
        for period in ("latent", "infectious"):
            if mean := getattr(course, period).expectation:
                values[_period_name(model, group, period)] = mean
    if spectral_radius(model.population.effective_contacts):
        values["r0"] = spectral_radius(model.mixing.means)
    times = period_starts(model)
    periods = schedule.starts.searchsorted(times, "right") - 1
    return values | {
        "transmission": schedule.transmission[periods],
        "free": 1 - schedule.isolation[periods],
        "isolated": schedule.isolation[periods],
        "importing": 1.0 * ((model.imports_from <= times) & (times < model.imports_until)),
        "dosing": 1.0 * (times >= model.vaccine.start),
        **{f"setting {s}": column[periods] for s, column in enumerate(schedule.by_setting.T)},
    }


def _in_setting(model: Epidemic, setting: int, mean: float) -> Expression:
    named = model.population.settings
    return call("*", Number(mean), Name(f"setting {setting}")) if named else Number(mean)


def _period_name(model: Epidemic, group: int, period: str) -> str:
    label = model.population.labels[group]
    is_own = getattr(model.disease.by_group.get(label), period, None) is not None
    return f"{label}.{period}" if is_own else period


def _count(entry: int) -> Name:
    return Name(f"x{entry}")


def _sum(terms: list[Expression]) -> Expression:
    """A balanced sum: a chain of hundreds of terms would be deeper than Python can walk."""
    half = len(terms) // 2
    return call("+", _sum(terms[:half]), _sum(terms[half:])) if half else terms[0]
