"""A Markov model: counts in compartments, and the transitions that change them."""

import importlib
import itertools
import math
import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictStr

from epifate.arrays import Bools, Floats, Ints
from epifate.errors import InputError, NoAnswer, quoted, suggestion
from epifate.laws.frozen import frozen_property
from epifate.laws.spec import at
from epifate.models.calendar import Clock
from epifate.models.compartmental.calculus import folded
from epifate.models.compartmental.changes import same_change
from epifate.models.compartmental.expressions import TIME, Expression, evaluate, names
from epifate.models.compartmental.keys import (
    LARGEST_COUNT,
    Transition,
    count_or_text,
    list_of_names,
    parameter,
    table_of,
)
from epifate.models.compartmental.parameters import Parameters
from epifate.models.compartmental.parser import NEEDS_STRATA, parse
from epifate.models.compartmental.populations import infected_populations, joined
from epifate.models.compartmental.time_table import TimeTable, on_the_clock
from epifate.models.model import Model
from epifate.models.observation import RESULT_NAMES, Formula, Observation
from epifate.models.overrides import numbers_in

MOST_COMPARTMENTS = 500
MOST_TRANSITIONS = 2_000
MOST_PARAMETERS = 5_000

_CLOCK = re.compile(rf"(?<![\w.]){TIME}\b")


class Compartmental(Model):
    """Starting counts in `compartments`, and the `transitions` between them.

    `infected` lists the compartments that carry infection. `size` names the parameter that scales
    the population, and `hosts` the compartments that count as people. With `strata`, names take
    indices, as in `S[town]`. Arrays follow the order in which compartments and transitions are
    given.
    """

    kind: ClassVar[str] = "compartmental"
    always_ends: ClassVar[bool] = False

    infected: Annotated[tuple[str, ...], BeforeValidator(list_of_names)] = ()
    size: StrictStr | None = None
    hosts: Annotated[tuple[str, ...], BeforeValidator(list_of_names)] = ()
    strata: dict[str, int | tuple[str, ...]] | None = None
    parameters: Annotated[
        dict[str, float | str | TimeTable],
        BeforeValidator(partial(table_of, parameter, MOST_PARAMETERS)),
    ] = Field(default={})
    compartments: Annotated[
        dict[str, int | str], BeforeValidator(partial(table_of, count_or_text, MOST_COMPARTMENTS))
    ]
    transitions: tuple[Transition, ...]

    def __new__(cls, /, **keys: Any) -> Self:
        """With `strata`, it is of the subclass that holds them."""
        if keys.get("strata") is not None:
            cls = importlib.import_module("epifate.models.strata.model").Stratified
        return super().__new__(cls)

    @classmethod
    def _prepared(cls, keys: dict[str, Any]) -> dict[str, Any]:
        keys = super()._prepared(keys)
        if isinstance(counts := keys.get("compartments"), Mapping):
            for name in (name for name in counts if "[" in str(name)):
                raise InputError(f"found {quoted(name)}. {NEEDS_STRATA}", "compartments")
        if not isinstance(given := keys.get("parameters"), Mapping):
            return keys
        read = {
            name: at("parameters", at, name, on_the_clock, value, Clock.among(keys))
            for name, value in given.items()
            if isinstance(value, Mapping)
        }
        return keys | {"parameters": {**given, **read}}

    def _check(self) -> None:
        self._check_names()
        if not 0 < len(self.transitions) <= MOST_TRANSITIONS:
            raise InputError(
                f"found {len(self.transitions):,}, wanted 1 to {MOST_TRANSITIONS:,}", "transitions"
            )
        # Reading these parses every text, and refuses what is wrong in it.
        _ = self.values, self.start, self.rates, self.changes
        self._check_size()
        self._check_flags()
        self._check_hosts()
        if self.observed:
            at("observed", self.observed.check_against, self.variables, math.inf)
        super()._check()

    @frozen_property
    def labels(self) -> tuple[str, ...]:
        """The names of the compartments."""
        return tuple(self.compartments)

    @property
    def kinds(self) -> Mapping[str, tuple[str, ...]]:
        """The indices of each kind of compartment."""
        return dict.fromkeys(self.compartments, ())

    @property
    def kind_of(self) -> Ints:
        """By compartment: the number of its kind."""
        return np.arange(len(self.labels))

    @property
    def skeleton(self) -> "Compartmental":
        """A model without strata, in which infection can end or come back just as in this one."""
        return self

    @property
    def start_names(self) -> tuple[str, ...]:
        """What follows `compartments.` in the dotted key of each starting count."""
        return self.labels

    @property
    def infected_labels(self) -> tuple[str, ...]:
        return tuple(itertools.compress(self.labels, self.is_infected))

    @frozen_property
    def variables(self) -> tuple[str, ...]:
        return ("infected", *self.labels) if self.infected else self.labels

    @frozen_property
    def scope(self) -> Parameters:
        return at("parameters", Parameters.of, self.parameters, self.labels)

    @property
    def values(self) -> dict[str, float]:
        return self.scope.values

    @frozen_property
    def numbers(self) -> dict[str, float]:
        constants = {f"parameters.{name}": value for name, value in self.values.items()}
        counts = zip(self.labels, self.start.tolist(), strict=True)
        reports = dict(numbers_in(self.reports, ("reports",)))
        return constants | {f"compartments.{name}": n for name, n in counts} | reports

    @frozen_property
    def start(self) -> Ints:
        """The starting counts. An expression is rounded to the nearest whole number."""
        return np.rint(self.unrounded_start).astype(np.int64)

    @frozen_property
    def unrounded_start(self) -> Floats:
        counts = [at("compartments", at, name, self._count, name) for name in self.labels]
        return np.array(counts, dtype=float)

    @frozen_property
    def start_formulas(self) -> tuple[Expression, ...]:
        return tuple(parse(text, self.scope.known) for text in self.compartments.values())

    @frozen_property
    def timed_rates(self) -> tuple[Expression, ...]:
        """The rates that use `t`, with their constants put in."""
        return tuple(folded(rate, self.values) for rate in self.rates if TIME in names(rate))

    @frozen_property
    def rates(self) -> tuple[Expression, ...]:
        """Each rate, in terms of the compartments, the names in `values`, and `t`."""
        return tuple(
            at("transitions", at, j, at, "rate", self._read, transition.rate)
            for j, transition in enumerate(self.transitions)
        )

    @frozen_property
    def needs(self) -> Ints:
        """`[transition, compartment]`: the counts left of the arrow, which an event needs."""
        return self._side(0)

    @frozen_property
    def changes(self) -> Ints:
        """`[transition, compartment]`: the net change that an event makes."""
        return self._side(1) - self.needs

    @frozen_property
    def is_infected(self) -> Bools:
        """By compartment."""
        return np.array([name in self.infected for name in self.labels])

    @frozen_property
    def is_new_infection(self) -> Bools:
        """By transition."""
        return np.array([transition.new_infection for transition in self.transitions])

    @frozen_property
    def depends_on_time(self) -> bool:
        return any(TIME in names(rate) for rate in self.rates)

    @frozen_property
    def populations(self) -> Bools:
        """`[population, compartment]`: the sets joined by transitions that are infected into."""
        return infected_populations(self._joined, *self._infection)

    @frozen_property
    def is_host(self) -> Bools:
        """By compartment: the `hosts`, or else all but the likes of water and free virus."""
        if self.hosts:
            return np.array([name in self.hosts for name in self.labels])
        carriers = self._joined[self.is_infected].any(axis=0)
        return np.asarray(self.populations.any(axis=0) | ~carriers)

    @frozen_property
    def is_case(self) -> Bools:
        """By transition: whether it is a new infection of a host."""
        gains = (self.changes[:, self.is_infected & self.is_host] > 0).any(axis=1)
        return np.asarray(self.is_new_infection & (gains | (not self.infected)))

    @property
    def counts_cases(self) -> bool:
        return bool(self.infected and self.is_new_infection.any())

    @property
    def cases_are_people(self) -> bool:
        return bool(self.hosts) or len(self.populations) <= 1

    @property
    def introduced(self) -> int:
        """The number of hosts in the infected compartments at the start."""
        return int(self.start[self.is_infected & self.is_host].sum())

    @property
    def seeds(self) -> int:
        """The number in all the infected compartments at the start, hosts or not."""
        return int(self.start[self.is_infected].sum())

    @property
    def size_value(self) -> float | None:
        """The value of the parameter that `size` names, if that is constant."""
        return self.values.get(self.size or "")

    @property
    def people(self) -> int:
        """The `size` parameter, or else the starting counts, but for water and the like."""
        if self.size_value is not None:
            return round(self.size_value)
        return int(self.start[self.is_host | (~self.is_infected & (not self.hosts))].sum())

    def with_parameters(self, changes: Mapping[str, Any]) -> Self:
        return self.replace(parameters={**self.parameters, **changes})

    def tally(self, event: str) -> tuple[Floats, Floats]:
        if event == "infection" and self.is_case.any():
            return np.zeros(len(self.variables)), self.is_case.astype(float)
        written = [transition.change for transition in self.transitions]
        return np.zeros(len(self.variables)), same_change(event, written).astype(float)

    @property
    def event_changes(self) -> Floats:
        every = np.column_stack([self.is_case, self.changes])
        return np.asarray(every[:, -len(self.variables) :], float)

    def most_counted(self, observation: Observation) -> float:
        is_cumulative = observation.counts_events or (self.infected and observation.variables[0])
        if is_cumulative or (self.changes.sum(axis=1) > 0).any():
            return math.inf
        return float(self.start.sum() * observation.variables.max())

    def formula(self, text: float | str) -> Formula:
        tree = self._read(text)
        if counts := sorted(names(tree) & set(self.labels)):
            raise InputError(f"found the count {quoted(counts[0])}, wanted parameters and `t` only")
        return Formula(lambda values, times: evaluate(tree, {**values, TIME: times}), names(tree))

    def _earlier_by(self, time: float) -> dict[str, Any]:
        def moved(value: Any) -> Any:
            if hasattr(value, "rewritten"):
                return value.rewritten(moved)
            if isinstance(value, TimeTable):
                return value.replace(offset=value.offset + time)
            return _CLOCK.sub(f"(t + {float(time)!r})", value) if isinstance(value, str) else value

        return {
            "parameters": {name: moved(value) for name, value in self.parameters.items()},
            "transitions": [each.replace(rate=moved(each.rate)) for each in self.transitions],
            "reports": {
                name: each.replace(share=moved(each.share), dispersion=moved(each.dispersion))
                for name, each in self.reports.items()
            },
        }

    def started_at(self, counts: Any) -> Self:
        """The same model from other starting counts, which are rounded."""
        start = {name: max(round(x), 0) for name, x in zip(self.labels, counts, strict=True)}
        return self.replace(compartments=start, observed=None)

    def at_size(self, size: float) -> Self:
        """The same model with another value of its `size` parameter."""
        if self.size is None:
            raise NoAnswer(
                "This model does not say how it scales. Name the parameter that holds the size "
                'of the population, as in `size = "N"`.'
            )
        return self.with_parameters({self.size: size})

    def resized(self, factor: float) -> Self:
        """Kurtz's scaling, `a(x)` to `factor × a(x / factor)`, needs no `size` and keeps any limit.

        Introductions stay as they are while they are fewer than the root of the population.
        """
        count = re.compile(rf"(?<![\w.])((?:{'|'.join(self.kinds)})\b(?:\s*\[[^\]]*\])?)(?!\s*\()")

        def scaled(text: Any) -> Any:
            if hasattr(text, "rewritten"):
                return text.rewritten(scaled)
            return count.sub(rf"(\1 / {factor!r})", text) if isinstance(text, str) else text

        parameters = {name: scaled(value) for name, value in self.parameters.items()}
        size = self.size and f"{self.size[:50]}_resized"
        parameters |= {size: self.people * factor} if size else {}
        rates = [t.replace(rate=f"{factor!r} * ({scaled(t.rate)})") for t in self.transitions]
        start = self.start * float(factor)
        if (
            self.introduced**2 < self.people
            and self.seeds**2 < self.start.sum()
            and (~self.is_infected).any()
        ):
            start[self.is_infected] = self.start[self.is_infected]
            if self.start[source := np.argmax(start * ~self.is_infected)] != self.people:
                start[source] += self.introduced * (factor - 1)
        return self.replace(parameters=parameters, size=size, transitions=rates).started_at(start)

    def rates_at(self, state: Any, time: Any = 0.0) -> Floats:
        """The rates `[transition, ...]` at the counts `state[compartment, ...]`, unchecked."""
        counts = np.asarray(state, dtype=float)
        values = self.values | dict(zip(self.labels, counts, strict=True)) | {TIME: time}
        rates = np.empty((len(self.rates), *np.broadcast_shapes(counts.shape[1:], np.shape(time))))
        for j, rate in enumerate(self.rates):
            rates[j] = evaluate(rate, values)
        return rates

    def bad_rate(
        self, j: int, rate: float, state: Sequence[float] | Any, time: float = 0.0
    ) -> InputError:
        """The error for a rate that is negative, not finite, or fires from an empty compartment."""
        used = names(self.rates[j]) | {n for side in self.transitions[j].sides for n in side}
        counts = dict(zip(self.labels, state, strict=True))
        shown = [name for name in self.labels if name in used or len(self.labels) <= 8]
        lacking = [
            n for n, need in zip(self.labels, self.needs[j], strict=True) if counts[n] < need
        ]
        error = rate_refusal(self.change_of(j), rate, {n: counts[n] for n in shown}, time, lacking)
        return error.under("transitions", int(j), "rate")

    def change_of(self, j: int) -> str:
        """What an event does, as the user would write it."""
        return self.transitions[j].change

    @property
    def _infection(self) -> tuple[Ints, Bools, Bools]:
        return self.changes, self.is_new_infection, self.is_infected

    @frozen_property
    def _joined(self) -> Bools:
        return joined(*self._infection)

    def _count(self, name: str) -> float:
        count = self.scope.constant(parse(self.compartments[name], self.scope.known))
        if not -1e-9 <= count <= LARGEST_COUNT:
            raise InputError(f"found {count:g}, wanted a count from 0 to {LARGEST_COUNT:.0e}")
        return max(count, 0.0)

    def _read(self, text: float | str) -> Expression:
        return self.scope.written_out(parse(text, self.scope.known))

    def _side(self, side: int) -> Ints:
        position = {name: i for i, name in enumerate(self.labels)}
        counts = np.zeros((len(self.transitions), len(position)), dtype=np.int64)
        for j, transition in enumerate(self.transitions):
            for name, count in transition.sides[side].items():
                self._require_compartment(name, "transitions", j, "change")
                counts[j, position[name]] = count
        return counts

    def _require_compartment(self, name: str, *place: str | int) -> None:
        if "[" in name:
            raise InputError(f"found {quoted(name)}. {NEEDS_STRATA}", place)
        if name not in self.compartments:
            raise InputError(
                f"unknown compartment {quoted(name)}. {suggestion(name, self.labels)}", place
            )

    def _check_names(self) -> None:
        if not self.compartments:
            raise InputError("found none, wanted starting counts such as S = 999", "compartments")
        for name in self.labels:
            if name in self.parameters or name in RESULT_NAMES:
                user = "a parameter has" if name in self.parameters else "results use"
                raise InputError(
                    f"found a name that {user}, wanted another", ("compartments", name)
                )
        for key, chosen in (("infected", self.infected), ("hosts", self.hosts)):
            for index, name in enumerate(chosen):
                self._require_compartment(name, key, index)
                if name in chosen[:index]:
                    raise InputError(f"found {quoted(name)} twice, wanted it once", key)

    def _check_size(self) -> None:
        if self.size is None:
            return
        if self.size_value is None:
            raise InputError(
                f"found {quoted(self.size)}, wanted the name of a constant parameter. "
                f"{suggestion(self.size, self.values)}",
                "size",
            )
        if not 1 <= self.size_value <= LARGEST_COUNT:
            raise InputError(
                f"found {self.size_value:g}, wanted a size from 1 to {LARGEST_COUNT:.0e}",
                ("parameters", self.size),
            )

    def _check_flags(self) -> None:
        infects = (self.changes[:, self.is_infected] > 0).any(axis=1)
        if self.infected and (idle := np.flatnonzero(self.is_new_infection & ~infects)).size:
            raise InputError(
                f"found on {quoted(self.transitions[idle[0]].change)}, wanted on a change that "
                f"adds to one of the `infected` compartments, {', '.join(self.infected[:20])}",
                ("transitions", int(idle[0]), "new_infection"),
            )

    def _check_hosts(self) -> None:
        if not (self.hosts and self.infected):
            return
        carriers = self.is_host & self.is_infected
        if (never := np.flatnonzero(carriers & ~self.populations.any(axis=0))).size:
            raise InputError(
                f"found {quoted(self.labels[never[0]])}, which nobody is infected into, wanted "
                "only compartments of people",
                "hosts",
            )
        if not carriers.any() or self.is_new_infection.any() > self.is_case.any():
            raise InputError(
                "found none that a new infection enters, wanted all the compartments of people, "
                "the infected ones among them",
                "hosts",
            )


def rate_refusal(
    change: str, rate: float, counts: Mapping[str, float], time: float, lacking: Sequence[str]
) -> InputError:
    """`lacking` are the compartments that hold less than the event takes."""
    where = ", ".join([*(f"{name} = {n:.15g}" for name, n in counts.items()), f"t = {time:.6g}"])
    wanted = "a finite rate, 0 or more"
    if 0 < rate < math.inf and lacking:
        wanted = f"0, since the event would take more from {lacking[0]} than it holds"
    return InputError(f"found the rate {rate:g} for {quoted(change)} at {where}, wanted {wanted}")
