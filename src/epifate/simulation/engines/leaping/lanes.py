"""Single events for sixteen runs at once, in vector registers. Particle filters spend their time here.

It is Gillespie's direct method, and as exact. Only the counts are followed, and the runs share
their streams, so a run's draws depend on its neighbours. `simulate` therefore never uses it.
"""

import math
import re
from functools import lru_cache

import numpy as np

from epifate.arrays import Floats, Ints
from epifate.jit import kernel
from epifate.simulation.engines.engine import stopped
from epifate.simulation.engines.leaping.arithmetic import (
    DECLARATIONS,
    INFINITY,
    ONE,
    ZERO,
    FunctionBody,
    literal,
)
from epifate.simulation.engines.leaping.native import Library, call_at, library
from epifate.simulation.engines.leaping.process import Process, ResumableEngine, new_streams
from epifate.simulation.engines.leaping.program import Plan, allowed, running_sums
from epifate.simulation.engines.leaping.tables import State
from epifate.simulation.random.streams import Stream

LANES = 16
# A run with more events than this in one advance goes on by leaping.
_MOST_EVENTS = 50_000
_MOST_TRANSITIONS = 200
_MANTISSA, _BITS_OF_ONE, _BITS_OF_ROOT_HALF = 2**52 - 1, 0x3FF << 52, 0x3FE6A09E667F3BCD


class Mover:
    """Advances many runs of one engine that share their constants, whatever those are."""

    def __init__(self, engine: ResumableEngine) -> None:
        compiled, plan = engine.rates.compiled, engine.rates.source.plan
        self.engine, self.switches = engine, compiled.switches.tolist()
        scalar = {step.operation for step in plan.steps} & {"tan", "tanh", "time"}
        is_fit = not scalar and len(compiled.changes) <= _MOST_TRANSITIONS
        self._code = _compiled(plan, compiled.changes.tobytes()) if is_fit else None
        self._address = self._code.address("lanes") if self._code else 0

    def advance(
        self, counts: Floats, constants: Floats, start: float, until: float, seed: int, stop: Ints
    ) -> None:
        """Take `counts[run, entry]` from `start` to `until`, under `constants[period, slot]`."""
        if not self._address:
            return self._leap(counts, constants, start, until, seed, stop)
        times, work = np.empty(len(counts)), np.empty((counts.shape[1] + 1, LANES))
        streams = np.ascontiguousarray(new_streams(LANES, seed, 0).T)
        for period, switch in enumerate(self.switches):
            if start < (end := min(switch, until)):
                wide = constants[period].repeat(LANES)
                if _in_lanes(self._address, counts, times, work, wide, streams, start, end, stop):
                    for run in np.flatnonzero(times < end):
                        own = int(np.random.SeedSequence([seed, period, run]).generate_state(1)[0])
                        self._leap(counts[run : run + 1], constants, times[run], end, own, stop)
                start = end
        return None

    def _leap(
        self, counts: Floats, constants: Floats, start: float, until: float, seed: int, stop: Ints
    ) -> None:
        runs = len(counts)
        state = State(counts, new_streams(runs, seed, 0), *np.zeros((2, runs)), constants[None])
        process = Process(self.engine, state, {}, seed, runs, float(start))
        process.advance(until, stop)
        counts[:] = process.state.counts


@kernel
def _in_lanes(
    address: int,
    counts: Floats,
    times: Floats,
    work: Floats,
    constants: Floats,
    streams: Stream,
    start: float,
    until: float,
    stop: Ints,
) -> int:
    """Returns how many runs stopped short: for too many events, or at a rate that is not allowed."""
    short, size = 0, counts.shape[1]
    for first in range(0, len(counts), LANES):
        used = min(LANES, len(counts) - first)
        for lane in range(LANES):
            for i in range(size):
                work[i, lane] = counts[first + min(lane, used - 1), i]
            work[size, lane] = start
        call_at(address, (work, constants, streams, until))
        for lane in range(used):
            for i in range(size):
                counts[first + lane, i] = work[i, lane]
            times[first + lane] = work[size, lane]
            short += work[size, lane] < until
        if stopped(stop):
            return 0
    return short


@lru_cache(maxsize=64)
def _compiled(plan: Plan, changes: bytes) -> Library:
    return library(_text(plan, np.frombuffer(changes).reshape(len(plan.results), -1)))


def _text(plan: Plan, changes: Floats) -> str:
    """It is written for one lane, with `#` before each whole constant, and then widened."""
    code, size = FunctionBody(), changes.shape[1]
    first = [code.load("%x", i) for i in range(size + 1)]
    places = [code.emit(f"getelementptr i64, i64* %stream, i32 {k}") for k in range(4)]
    seeds = [code.emit(f"load i64, i64* {place}") for place in places]
    one = code.emit("insertelement double undef, SCALAR %until, i32 0")
    limit = code.emit(f"shufflevector double {one}, double undef, <{LANES} x i32> zeroinitializer")
    code.lines += ["br label %event", "event:"]
    phis, words = len(code.lines), [f"%s{k}" for k in range(4)]

    rates = plan.values(code, "%x{}".format, "%t")
    sums = running_sums(code, rates)
    wait = _exponential(code, _uniform(code, words))
    time = code.value("+", f"%x{size}", code.value("/", wait, code.value("abs", sums[-1])))
    checks = allowed(code, rates, "%x{}".format, plan.needs)
    sound = code.both("%live", code.test("olt", sums[-1], INFINITY), *checks)
    fires = code.both(sound, code.test("ole", time, limit))
    target = code.value("*", _uniform(code, words), sums[-1])
    reached = [fires, *(code.both(fires, code.test("oge", target, s)) for s in sums[:-1])]
    after = [f"%x{i}" for i in range(size)]
    for j, change in enumerate(changes):
        is_last = j == len(changes) - 1
        chosen = reached[j] if is_last else code.emit(f"xor i1 {reached[j]}, {reached[j + 1]}")
        for i in np.flatnonzero(change):
            after[i] = code.choose(chosen, code.value("+", f"%x{i}", literal(change[i])), after[i])
    after.append(code.choose(fires, time, code.choose(sound, limit, f"%x{size}")))
    following = code.emit("add i32 %k, 1")
    busy = code.emit(f"icmp ne i{LANES} {code.emit(f'bitcast i1 {fires} to i{LANES}')}, 0")
    again = code.emit(f"and FLAG {busy}, {code.emit(f'icmp ult i32 {following}, {_MOST_EVENTS}')}")
    code.lines += [f"br FLAG {again}, label %event, label %leave", "leave:"]
    code.lines[phis:phis] = [
        *(f"%x{i} = phi double [{first[i]}, %entry], [{x}, %event]" for i, x in enumerate(after)),
        *(f"%s{k} = phi i64 [{seeds[k]}, %entry], [{s}, %event]" for k, s in enumerate(words)),
        f"%live = phi i1 [TRUE, %entry], [{fires}, %event]",
        f"%k = phi i32 [0, %entry], [{following}, %event]",
    ]
    for i, value in enumerate(after):
        code.store("%x", i, value)
    code.lines += [f"store i64 {s}, i64* {place}" for s, place in zip(words, places, strict=True)]
    head = "define SCALAR @lanes(double* %x, double* %p, i64* %stream, SCALAR %until) nounwind {"
    intrinsics = [line for line in DECLARATIONS.splitlines() if "@llvm." in line]
    return _widened(
        "\n".join([*intrinsics, head, "entry:", *code.lines, "ret SCALAR zeroinitializer", "}"])
    )


def _widened(text: str) -> str:
    def splat(kind: str, value: str) -> str:
        return f"<{', '.join([f'{kind} {value}'] * LANES)}>"

    text = re.sub(r"(getelementptr .*), i64 ", r"\1, i32 ", text)
    text = re.sub(r"(?m)^(.*\b(?:load|store) .*)$", r"\1, align 8", text)
    text = re.sub(r"\b(double|i64|i1)\b", rf"<{LANES} x \1>", text).replace(".f64", f".v{LANES}f64")
    text = re.sub(r"\b(0x[0-9A-F]{16}|\d+\.0)\b", lambda found: splat("double", found[1]), text)
    text = re.sub(r"#(-?\d+)", lambda found: splat("i64", found[1]), text)
    return (
        text.replace("TRUE", splat("i1", "true")).replace("SCALAR", "double").replace("FLAG", "i1")
    )


def _uniform(code: FunctionBody, words: list[str]) -> str:
    """As `streams.uniform`. It leaves the registers of the stream's next state in `words`."""

    def do(operation: str, x: str, y: str | int) -> str:
        return code.emit(f"{operation} i64 {x}, {y if isinstance(y, str) else f'#{y}'}")

    def rotated(word: str, by: int) -> str:
        return do("or", do("shl", word, by), do("lshr", word, 64 - by))

    a, b, c, d = words
    drawn, c, d = do("add", rotated(do("add", a, d), 23), a), do("xor", c, a), do("xor", d, b)
    words[:] = do("xor", a, d), do("xor", b, c), do("xor", c, do("shl", b, 17)), rotated(d, 45)
    from_one = code.emit(f"bitcast i64 {do('or', do('lshr', drawn, 12), _BITS_OF_ONE)} to double")
    return code.value("-", from_one, literal(1 - 2.0**-53))


def _exponential(code: FunctionBody, uniform: str) -> str:
    """`-log u`, to 1e-14: with `u = m 2^e` and `m` near 1, `log m` is `2 atanh((m - 1)/(m + 1))`."""
    bits = code.emit(f"bitcast double {uniform} to i64")
    bits = code.emit(f"add i64 {bits}, #{_BITS_OF_ONE - _BITS_OF_ROOT_HALF}")
    biased = code.emit(f"or i64 {code.emit(f'lshr i64 {bits}, #52')}, #{0x433 << 52}")
    power = code.value("-", literal(2.0**52 + 1023), code.emit(f"bitcast i64 {biased} to double"))
    near = code.emit(f"add i64 {code.emit(f'and i64 {bits}, #{_MANTISSA}')}, #{_BITS_OF_ROOT_HALF}")
    near = code.emit(f"bitcast i64 {near} to double")
    ratio = code.value("/", code.value("-", near, ONE), code.value("+", near, ONE))
    series, square = ZERO, code.value("square", ratio)
    for odd in range(15, 0, -2):
        term = literal(2 / odd)
        series = term if series == ZERO else code.value("+", code.value("*", series, square), term)
    whole = code.value("*", power, literal(math.log(2)))
    return code.value("-", whole, code.value("*", ratio, series))
