"""Final sizes alone, from the numbers of households in each state.

Under control that never changes, the order of infections does not affect the final size. So a
round exposes everyone to the community contacts of the last round's cases, and then lets each
household's outbreak run to its end, one case's turn at a time. All households in one state take
their turn together.

The infectivity of a case decides both whom it infects at home and its contacts outside. If it is
gamma, then given the case's number of contacts at home it is gamma again, and so is the sum over
many cases. A size then costs `O(log N)`. Any other law takes one draw a case.
"""

import math
from typing import NamedTuple

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.jit import apart, inner, kernel
from epifate.models.epidemic import Epidemic
from epifate.models.major import peak_household_reproduction
from epifate.models.structures.households import COMMUNITY, HOUSEHOLD, Households
from epifate.models.structures.within_household import scaled
from epifate.simulation.engines.effort import require_affordable
from epifate.simulation.engines.engine import CASES, HOMES_HIT, Batch, Engine, Request, stopped
from epifate.simulation.engines.generations import summed_form
from epifate.simulation.engines.households.contacts import pair_hazard
from epifate.simulation.engines.households.runs import outbreak_cases
from epifate.simulation.engines.households.seating import Homes, Seats, scatter, seat
from epifate.simulation.random.courses import Courses, draw_case, draw_factor
from epifate.simulation.random.samplers import binomial, gamma, hypergeometric
from epifate.simulation.random.streams import Stream, new_stream, start_stream, uniform

# Past this mean number of contacts at home, the chance of none could underflow.
_MOST_CONTACTS = 200.0


class _Plan(NamedTuple):
    """A case's infectivity is one of `values` times a gamma factor, as in `summed_form`."""

    homes: Homes
    courses: Courses
    values: Floats
    variance: float
    rate: float
    pressure: float  # the hazard to each person from a mean case's community contacts
    isolation: float


class _State(NamedTuple):
    """One thread's own. Households go by their susceptibles: the plain, and the vaccinated."""

    seats: Seats
    resting: Ints  # [size, whether it has had a case, plain, shielded]
    active: Ints  # [plain, shielded, cases that have yet to take their turn], for one size
    left: Ints  # [plain, shielded]: households by what an exposure or a turn has left of them
    going: Ints  # the same, in the middle of a turn
    counts: Ints  # two rows of scratch space

    @classmethod
    def empty(cls, homes: Homes) -> "_State":
        plain = int(homes.sizes[-1]) + 1
        shielded = plain if _has_shielded(homes) else 1
        both = plain, shielded
        shapes = (homes.sizes.size, 2, *both), (*both, plain), both, both, (2, plain)
        return cls(Seats.empty(homes), *(np.zeros(shape, np.int64) for shape in shapes))


def _has_shielded(homes: Homes) -> bool:
    """Whether some recipients of a dose can be infected."""
    return homes.doses > 0 and homes.immunity < 1 and homes.leak > 0


class HouseholdSizeEngine(Engine):
    """Its runs have no times, and so do not say which infections were caught at home."""

    name = "household rounds"

    def __init__(self, model: Epidemic, households: Households) -> None:
        self.model, factors = model, model.schedule.factors[0]
        self._plan = _Plan(
            Homes.of(model, households),
            Courses.of([households.course]),
            *summed_form(households.course),
            float(scaled(households.rate, factors[HOUSEHOLD])),
            float(households.community * factors[COMMUNITY] / model.people),
            float(model.schedule.isolation[0]),
        )

    def cost(self, until: float) -> float:
        model, plan = self.model, self._plan
        cases, sizes = outbreak_cases(model), plan.homes.sizes + 1.0
        gap = max(abs(1 - min(peak_household_reproduction(model), 2)), model.people ** (-1 / 3))
        rounds = 2 + 2.5 * math.log(cases) / gap
        pairs = sizes**2 / 2 if _has_shielded(plan.homes) else sizes
        contacts = (plan.rate * (sizes - 1).clip(1e-9) + 1) * (1 + 10 * plan.variance)
        together = 2e-8 * rounds * float(pairs**2 * sizes @ contacts) / 8 * len(plan.values)
        one_by_one = cases * (3e-8 + 2e-9 * float(sizes.mean()))
        is_summed = len(plan.values) and plan.rate < _MOST_CONTACTS
        looking = rounds * float(pairs @ (2e-8 + 5e-10 * sizes))
        return 3e-7 + looking + (min(together, one_by_one) if is_summed else one_by_one)

    def check(self, until: float) -> None:
        remedy = "Lower its size, or give a gamma or constant infectious period"
        require_affordable(self.cost(until), 0, remedy)

    def fill(self, batch: Batch, request: Request) -> None:
        _fill(batch, request, self._plan, new_stream(), _State.empty(self._plan.homes))


@kernel
def _fill(batch: Batch, request: Request, plan: _Plan, stream: Stream, state: _State) -> None:
    homes = plan.homes
    for row in range(batch.duration.size):
        start_stream(stream, request.seed, request.first + row, 0)
        seat(stream, homes, state.seats)
        # The unvaccinated and the introductions that are left to go through.
        people, first, output = homes.people - homes.immune - homes.doses, homes.introduced, 0.0
        for kind in range(homes.sizes.size):
            _rest(stream, homes, state, kind)
            people, first, hit = _introduce(stream, homes, state, kind, people, first)
            output += _take_turns(stream, plan, state, batch, request, row, kind, hit)
        while output > 0 and not stopped(request.stop):
            hazard, output = output * plan.pressure, 0.0
            for kind in range(homes.sizes.size):
                hit = _expose_all(stream, homes, state, kind, hazard)
                output += _take_turns(stream, plan, state, batch, request, row, kind, hit)


# What a round has done to the households of one size before their turns: the cases, those of them
# who are vaccinated, and the households that had their first.
_Hit = tuple[int, int, int]


@kernel
def _binomials(stream: Stream, count: int, trials: int, chance: float, found: Ints) -> None:
    """Of `count` binomial draws, `found[k]` are `k`."""
    rare = min(chance, 1 - chance)
    mass, tail = math.exp(trials * math.log1p(-rare)), 1.0
    for k in range(trials + 1):
        is_last = k == trials or mass >= tail
        drawn = count if is_last or count == 0 else binomial(stream, count, mass / tail)
        found[trials - k if chance > 0.5 else k] = drawn
        count, tail = count - drawn, tail - mass
        mass *= rare / (1 - rare) * (trials - k) / (k + 1)


@inner
def _most_shielded(state: _State, room: int) -> int:
    return min(room, state.left.shape[1] - 1)


@apart
def _rest(stream: Stream, homes: Homes, state: _State, kind: int) -> None:
    """Count the households of one size by their susceptibles, once it is known whom doses save."""
    size, resting, found = homes.sizes[kind], state.resting[kind], state.counts[0]
    for plain in range(size + 1):
        for shielded in range(_most_shielded(state, size - plain) + 1):
            resting[0, plain, shielded] = resting[1, plain, shielded] = 0
    for exposed in range(size + 1):
        for dosed in range(exposed + 1 if state.seats.exposed[kind, exposed] else 0):
            count, most = state.seats.dosed[kind, exposed, dosed], _most_shielded(state, dosed)
            if count:
                _binomials(stream, count, most, 1 - homes.immunity, found)
                for shielded in range(most + 1):
                    resting[0, exposed - dosed, shielded] += found[shielded]


@apart
def _introduce(
    stream: Stream, homes: Homes, state: _State, kind: int, people: int, first: int
) -> tuple[int, int, _Hit]:
    """Place this size's part of the `first` cases, which are among so many unvaccinated."""
    size, resting, found, cases, hit = homes.sizes[kind], state.resting[kind], state.counts[0], 0, 0
    for plain in range(1, size + 1):
        for shielded in range(_most_shielded(state, size - plain) + 1):
            count = resting[0, plain, shielded]
            people -= count * plain
            drawn = hypergeometric(stream, count * plain, people, first) if count and first else 0
            if drawn:
                scatter(stream, count, plain, drawn, found)
                first, cases, hit = first - drawn, cases + drawn, hit + count - found[0]
                resting[0, plain, shielded] = found[0]
                for k in range(1, plain + 1):
                    state.active[plain - k, shielded, k] += found[k]
    return people, first, (cases, 0, hit)


@apart
def _expose(
    stream: Stream, state: _State, count: int, plain: int, shielded: int, hazard: float, leak: float
) -> None:
    """Add to `left` what so many households have left, after one hazard to each of their people."""
    first, second = state.counts[0], state.counts[1]
    _binomials(stream, count, plain, -math.expm1(-hazard), first)
    for k in range(plain + 1):
        if first[k] and shielded:
            _binomials(stream, first[k], shielded, -math.expm1(-hazard * leak), second)
            for j in range(shielded + 1):
                state.left[plain - k, shielded - j] += second[j]
        else:
            state.left[plain - k, 0] += first[k]


@inner
def _move(state: _State, plain: int, shielded: int, waiting: int) -> tuple[int, int]:
    """Make active what is in `left`, which had these susceptibles and cases waiting, and empty it.

    Return the new cases, and the vaccinated among them.
    """
    cases = vaccinated = 0
    for i in range(plain + 1):
        for j in range(shielded + 1):
            count, new = state.left[i, j], plain - i + shielded - j
            state.active[i, j, waiting + new] += count
            state.left[i, j] = 0
            cases, vaccinated = cases + count * new, vaccinated + count * (shielded - j)
    return cases, vaccinated


@apart
def _expose_all(stream: Stream, homes: Homes, state: _State, kind: int, hazard: float) -> _Hit:
    size, resting, cases, vaccinated, hit = homes.sizes[kind], state.resting[kind], 0, 0, 0
    for had_a_case in range(2):
        for plain in range(size + 1):
            for shielded in range(int(plain == 0), _most_shielded(state, size - plain) + 1):
                count = resting[had_a_case, plain, shielded]
                if count:
                    _expose(stream, state, count, plain, shielded, hazard, homes.leak)
                    spared, state.left[plain, shielded] = state.left[plain, shielded], 0
                    resting[had_a_case, plain, shielded] = spared
                    hit += (count - spared) * (1 - had_a_case)
                    new = _move(state, plain, shielded, 0)
                    cases, vaccinated = cases + new[0], vaccinated + new[1]
    return cases, vaccinated, hit


@apart
def _take_turns(
    stream: Stream,
    plan: _Plan,
    state: _State,
    batch: Batch,
    request: Request,
    row: int,
    kind: int,
    hit: _Hit,
) -> float:
    """Run the active households of one size to their end. Return their cases' total infectivity.

    A turn lowers the susceptibles and the cases waiting by one in all, so no state comes twice.
    """
    size, (cases, vaccinated, homes_hit), output = plan.homes.sizes[kind], hit, 0.0
    for together in range(size if cases else -1, -1, -1):
        for plain in range(together + 1):
            for shielded in range(_most_shielded(state, together - plain) + 1):
                waiting = together - plain - shielded
                count = state.active[plain, shielded, waiting]
                state.active[plain, shielded, waiting] = 0
                if waiting == 0:
                    state.resting[kind, 1, plain, shielded] += count
                elif count:
                    free = binomial(stream, count, 1 - plan.isolation)
                    state.left[plain, shielded] += count - free
                    output += _turn(stream, plan, state, request, free, plain, shielded)
                    new = _move(state, plain, shielded, waiting - 1)
                    cases, vaccinated = cases + new[0], vaccinated + new[1]
    batch.final_size[row] += cases
    batch.final_size_vaccinated[row] += vaccinated
    if batch.by_household_size.shape[1]:
        batch.by_household_size[row, size - 1, CASES] += cases
        batch.by_household_size[row, size - 1, HOMES_HIT] += homes_hit
    return output


@apart
def _turn(
    stream: Stream,
    plan: _Plan,
    state: _State,
    request: Request,
    cases: int,
    plain: int,
    shielded: int,
) -> float:
    """Add to `left` what these cases leave at home, and return their total infectivity."""
    output, variance, leak = 0.0, plan.variance, plan.homes.leak
    for at in range(len(plan.values) if cases > len(plan.values) else 0):
        taken, value = binomial(stream, cases, plan.values[at, 1]), plan.values[at, 0]
        cases -= taken
        hazard = pair_hazard(plan.rate, value, 1.0) if plain + shielded else 0.0
        contacts = hazard * (plain + leak * shielded)
        steps = (1 + contacts) * (1 + 5 * variance) * (plain + 1) * (shielded + 1)
        if variance == 0 or contacts == 0:
            _expose(stream, state, taken, plain, shielded, hazard, leak)
            output += value * draw_factor(stream, variance, taken)
        elif taken > steps and contacts < _MOST_CONTACTS:
            made = _contact_by_contact(stream, plan, state, taken, plain, shielded, contacts)
            output += value * gamma(stream, taken / variance + made) / (1 / variance + contacts)
        else:
            while taken > 0 and not stopped(request.stop):
                total, taken = value * draw_factor(stream, variance, 1), taken - 1
                output += _one_turn(stream, plan, state, total, plain, shielded)
    while cases > 0 and not stopped(request.stop):
        total, cases = draw_case(stream, plan.courses, 0)[0], cases - 1
        output += _one_turn(stream, plan, state, total, plain, shielded)
    return output


@inner
def _one_turn(
    stream: Stream, plan: _Plan, state: _State, total: float, plain: int, shielded: int
) -> float:
    hazard = pair_hazard(plan.rate, total, 1.0)
    escaped = (
        _escaping(stream, plain, hazard),
        _escaping(stream, shielded, hazard * plan.homes.leak),
    )
    state.left[escaped] += 1
    return total


@inner
def _escaping(stream: Stream, people: int, hazard: float) -> int:
    chance, escaped = math.exp(-hazard) if people else 0.0, 0
    for _ in range(people):
        escaped += uniform(stream) < chance
    return escaped


@apart
def _contact_by_contact(
    stream: Stream, plan: _Plan, state: _State, cases: int, plain: int, shielded: int, mean: float
) -> int:
    """Like `_expose`, for cases whose contacts at home are negative binomial. Return their sum.

    Those that may make another contact are counted in `going`, by the susceptibles they have left.
    """
    variance, leak, going = plan.variance, plan.homes.leak, state.going
    going[plain, shielded], length, made, k = cases, plain + leak * shielded, 0, 0
    mass, tail = math.exp(-math.log1p(variance * mean) / variance), 1.0
    while cases > 0:
        # Rounding can leave the masses short of 1 by 1e-16: the search then ends there.
        stopping = 1.0 if mass >= tail or (mass < 1e-18 and k > mean) else mass / tail
        for i in range(plain + 1):
            for j in range(shielded + 1):
                if going[i, j]:
                    ended = binomial(stream, going[i, j], stopping)
                    count = going[i, j] - ended
                    state.left[i, j] += ended
                    cases, made = cases - ended, made + count
                    on_plain = binomial(stream, count, i / length)
                    chance = leak * j / (length - i) if j else 0.0
                    on_shielded = binomial(stream, count - on_plain, chance)
                    going[i, j] = count - on_plain - on_shielded
                    going[max(i - 1, 0), j] += on_plain
                    going[i, max(j - 1, 0)] += on_shielded
        tail -= mass
        mass *= mean * (1 + variance * k) / ((1 + variance * mean) * (k + 1))
        k += 1
    return made
