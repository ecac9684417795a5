"""The rates of a model as three LLVM functions, whose text depends on its structure alone.

Every constant outside a table over time is a slot of the vector `p`.
 The state `x` holds the compartments, then the number
infected now, then the number ever infected.

- `rates(x, t, p, a)` fills `a` and returns its sum, or NaN if a rate is not allowed at `x`.
- `bounds(low, high, start, end, p, least, most)` bounds each rate over a box and a time window.
- `burst(x, p, changes, draws, next, clock, limit, level)` fires single events.
"""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from epifate.arrays import Ints
from epifate.models.compartmental.expressions import TIME, Call, Expression, Name, Number, call
from epifate.models.compartmental.time_table import TimeTable
from epifate.simulation.engines.leaping.arithmetic import (
    DECLARATIONS,
    INFINITY,
    NAN,
    ZERO,
    FunctionBody,
    Range,
)
from epifate.simulation.engines.leaping.lookup import table_range, table_text

# The single events whose random numbers are drawn together.
BURST = 96


@dataclass(frozen=True)
class Program:
    """`constants[k]` is the expression whose value belongs in `p[k]`."""

    text: str
    constants: tuple[Expression, ...]
    plan: "Plan"


class _Step(NamedTuple):
    """An operation on earlier steps; or a `count`, a `constant` or the `time`, by its index."""

    operation: str
    inputs: tuple[int, ...]


def program(labels: Sequence[str], rates: Sequence[Expression], needs: Ints | None) -> Program:
    """With `needs[transition, compartment]`, the code checks every rate that it computes."""
    plan = Plan(labels, rates, needs)
    return Program(_text(plan), tuple(plan.constants), plan)


@lru_cache(maxsize=64)
def _text(plan: "Plan") -> str:
    functions = [_rates(plan), _bounds(plan), _burst(plan, len(plan.positions) + 2)]
    tables = [table_text(name, table) for table, name in plan.tables.items()]
    return "\n".join([DECLARATIONS, *tables, *functions])


class Plan:
    """The rates as one list of steps. Parts that are the same object are computed once.

    Plans that differ only in their constants are equal, as their code is.
    """

    def __init__(
        self, labels: Sequence[str], rates: Sequence[Expression], needs: Ints | None
    ) -> None:
        self.needs = needs
        self.positions = {label: i for i, label in enumerate(labels)}
        self.steps: list[_Step] = []
        self.constants: list[Expression] = []
        self.tables: dict[TimeTable, str] = {}
        # Each entry keeps its expression alive, so that no other can take its id.
        self._seen: dict[int, tuple[Expression, int | None]] = {}
        self.results = [self._rate(rate) for rate in rates]
        checks = None if needs is None else needs.tobytes()
        knots = [(table.knots.tobytes(), table.interpolation) for table in self.tables]
        self._structure = (*self.steps, *self.results, len(labels), checks, *knots)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plan) and self._structure == other._structure

    def __hash__(self) -> int:
        return hash(self._structure)

    @property
    def counts_used(self) -> list[int]:
        """The entries of the state on which some rate depends."""
        return sorted({step.inputs[0] for step in self.steps if step.operation == "count"})

    def counts_in_product(self, step: int) -> list[int]:
        """The entries of the state that are factors of a step's value."""
        operation, inputs = self.steps[step]
        if operation == "*":
            return [entry for part in inputs for entry in self.counts_in_product(part)]
        return list(inputs) if operation == "count" else []

    def drop_unused_constants(self) -> None:
        """Keep only the slots that the rates use. The last is still the last rate's factor."""
        live, used = set(self.results), list[Expression]()
        for k, step in reversed(list(enumerate(self.steps))):
            if k in live and step.operation not in ("count", "time", "constant"):
                live.update(step.inputs)
        for k, step in enumerate(self.steps):
            if step.operation == "constant":
                self.steps[k] = _Step("constant", (len(used) if k in live else 0,))
                used += [self.constants[step.inputs[0]]] * (k in live)
        self.constants = used

    def ranges(
        self, code: FunctionBody, leaf: Callable[[str, int], Range], unsigned: Container[int] = ()
    ) -> list[Range]:
        """`unsigned` are the slots of constants that are known to be 0 or more."""
        done: list[Range] = []
        for step in self.steps:
            if step.operation == "constant":
                value = code.load("%p", step.inputs[0])
                done.append(Range(value, value, step.inputs[0] not in unsigned))
            elif step.operation in ("count", "time"):
                done.append(leaf(step.operation, step.inputs[0]))
            elif step.operation in self.tables.values():
                done.append(table_range(code, step.operation, done[step.inputs[0]]))
            else:
                done.append(code.range(step.operation, *[done[i] for i in step.inputs]))
        return [done[result] for result in self.results]

    def values(self, code: FunctionBody, count: Callable[[int], str], time: str) -> list[str]:
        def point(kind: str, index: int) -> Range:
            value = count(index) if kind == "count" else time
            return Range(value, value)

        return [each.low for each in self.ranges(code, point)]

    def _rate(self, rate: Expression) -> int:
        """Gather the constant factors of the whole rate into one, which spares a division.

        Deeper down that would be unsafe: `1 - I / N` must be exactly 0 at `I = N`.
        """
        factor: Expression = Number(1.0)
        moving, waiting = [], [rate]
        while waiting:
            part = waiting.pop()
            if (step := self._varying(part)) is None:
                factor = call("*", factor, part)
            elif isinstance(part, Call) and part.operation == "*":
                waiting.extend(part.arguments)
            elif (
                isinstance(part, Call)
                and part.operation == "/"
                and self._varying(part.arguments[1]) is None
            ):
                factor = call("/", factor, part.arguments[1])
                waiting.append(part.arguments[0])
            else:
                moving.append(step)
        steps = [*moving, self._constant(factor)]
        return reduce(lambda a, b: self._add("*", a, b), steps)

    def _varying(self, part: Expression) -> int | None:
        """The step that computes `part`, or None if it is constant."""
        if id(part) not in self._seen:
            self._seen[id(part)] = part, self._planned(part)
        return self._seen[id(part)][1]

    def _planned(self, part: Expression) -> int | None:
        if isinstance(part, Name) and part.name == TIME:
            return self._add("time", 0)
        if isinstance(part, Name) and part.name in self.positions:
            return self._add("count", self.positions[part.name])
        if not isinstance(part, Call):
            return None
        steps = [self._varying(argument) for argument in part.arguments]
        if all(step is None for step in steps):
            return None
        if part.operation == "^" and steps[0] is not None and part.arguments[1] == Number(2.0):
            return self._add("square", steps[0])
        inputs = [
            self._constant(argument) if step is None else step
            for argument, step in zip(part.arguments, steps, strict=True)
        ]
        if part.table is not None:
            return self._add(
                self.tables.setdefault(part.table, f"table{len(self.tables)}"), *inputs
            )
        if part.operation == "between":
            begun, over = (self._add("step", self._add("-", inputs[0], end)) for end in inputs[1:])
            return self._add("*", begun, self._add("-", self._constant(Number(1.0)), over))
        return self._add(part.operation, *inputs)

    def _constant(self, expression: Expression) -> int:
        self.constants.append(expression)
        return self._add("constant", len(self.constants) - 1)

    def _add(self, operation: str, *inputs: int) -> int:
        self.steps.append(_Step(operation, inputs))
        return len(self.steps) - 1


def function_text(name: str, arguments: str, lines: Sequence[str]) -> str:
    return "\n".join([f"define double @{name}({arguments}) nounwind {{", *lines, "}"])


def running_sums(code: FunctionBody, rates: Sequence[str]) -> list[str]:
    sums = [rates[0]]
    for rate in rates[1:]:
        sums.append(code.value("+", sums[-1], rate))
    return sums


def allowed(
    code: FunctionBody, rates: Sequence[str], count: Callable[[int], str], needs: Ints | None
) -> list[str]:
    """The conditions that no rate is negative, NaN, or above 0 for an event that cannot be."""
    if needs is None:
        return []
    conditions = [code.test("oge", rate, ZERO) for rate in rates]
    for j, i in np.argwhere(needs):
        enough = code.test("oge", count(i), f"{needs[j, i]}.0")
        conditions.append(code.either(enough, code.test("ole", rates[j], ZERO)))
    return conditions


def _rates(plan: Plan) -> str:
    code = FunctionBody()

    def count(i: int) -> str:
        return code.load("%x", i)

    rates = plan.values(code, count, "%t")
    total = running_sums(code, rates)[-1]
    fine = code.both(code.test("olt", total, INFINITY), *allowed(code, rates, count, plan.needs))
    for j, rate in enumerate(rates):
        code.store("%a", j, rate)
    code.lines.append(f"ret double {code.choose(fine, total, NAN)}")
    return function_text(
        "rates", "double* %x, double %t, double* %p, double* noalias %a", code.lines
    )


def _bounds(plan: Plan) -> str:
    code = FunctionBody()

    def box(kind: str, i: int) -> Range:
        if kind == "time":
            return Range("%start", "%end", signed=False)
        return Range(code.load("%low", i), code.load("%high", i), signed=False)

    for j, each in enumerate(plan.ranges(code, box)):
        code.store("%least", j, each.low)
        code.store("%most", j, each.high)
    arguments = "double* %low, double* %high, double %start, double %end, double* %p, "
    arguments += "double* noalias %least, double* noalias %most"
    return function_text("bounds", arguments, [*code.lines, f"ret double {ZERO}"])


def _burst(plan: Plan, size: int) -> str:
    """Gillespie's direct method with the state in registers, for rates that do not use `t`.

    Event `k` waits `draws[2k]` over the total rate, and is picked by `draws[2k + 1]`. It returns
    the next `k` once the draws run out, infection is gone, or the number ever infected reaches
    `level`. If event `k` would come after `limit`, or no rate or a bad one is found, it returns
    `-1 - k`, and that event has not happened. `clock` holds the time, and when infection last went.
    """
    code, slots = FunctionBody(), range(size)
    code.lines.append("entry:")
    first = [code.load("%x", i) for i in slots]
    start = code.load("%clock", 0)
    code.lines += ["br label %wait", "wait:"]
    phis = len(code.lines)

    rates = plan.values(code, "%x{}".format, "%t")
    sums = running_sums(code, rates)
    draw = code.address("%draws", code.emit("shl i64 %k, 1"))
    time = code.value("+", "%t", code.value("/", code.load(draw, 0), sums[-1]))
    fine = code.both(
        code.test("ole", time, "%limit"),
        code.test("one", code.value("+", sums[-1], time), INFINITY),
        *allowed(code, rates, "%x{}".format, plan.needs),
    )
    held = code.emit("sub i64 -1, %k")
    code.lines += [f"br i1 {fine}, label %fire, label %leave", "fire:"]

    target, row = code.value("*", code.load(draw, 1), sums[-1]), "0"
    for passed in sums[:-1]:
        beyond = code.emit(f"zext i1 {code.test('oge', target, passed)} to i64")
        row = code.emit(f"add i64 {row}, {beyond}")
    change = code.address("%changes", code.emit(f"mul i64 {row}, {size}"))
    after = [code.value("+", f"%x{i}", code.load(change, i)) for i in slots]
    following = code.emit("add i64 %k, 1")
    gone = code.both(code.test("oeq", after[-2], ZERO), code.test("one", f"%x{size - 2}", ZERO))
    pause = code.either(
        code.emit(f"icmp eq i64 {following}, {BURST}"), gone, code.test("oge", after[-1], "%level")
    )
    code.lines += [f"br i1 {pause}, label %leave, label %wait", "leave:"]

    code.lines[phis:phis] = [
        *(f"%x{i} = phi double [{first[i]}, %entry], [{after[i]}, %fire]" for i in slots),
        f"%t = phi double [{start}, %entry], [{time}, %fire]",
        f"%k = phi i64 [%next, %entry], [{following}, %fire]",
    ]
    last = [code.emit(f"phi double [%x{i}, %wait], [{after[i]}, %fire]") for i in slots]
    end = code.emit(f"phi double [%t, %wait], [{time}, %fire]")
    result = code.emit(f"phi i64 [{held}, %wait], [{following}, %fire]")
    ended = code.emit(f"phi i1 [false, %wait], [{gone}, %fire]")
    for i in slots:
        code.store("%x", i, last[i])
    code.store("%clock", 1, code.choose(ended, end, code.load("%clock", 1)))
    code.store("%clock", 0, end)
    code.lines.append(f"ret double {code.emit(f'sitofp i64 {result} to double')}")
    arguments = "double* %x, double* %p, double* %changes, double* %draws, i64 %next, "
    return function_text(
        "burst", arguments + "double* %clock, double %limit, double %level", code.lines
    )
