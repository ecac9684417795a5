"""Gillespie's direct method as one LLVM function on vectors, with a run in each lane.

`lanes(x, p, stream, until)` takes as vectors each entry of the state and then the clock, each
constant and then the `t` of the rates, and each word of the stream. A lane that stops short of
`until` has had too many events, or has met a rate that is not allowed.

Counts, rates and the clock are doubles. Random numbers have 32 bits and waits are singles, which
is about twice as fast: a wait is off by about 1e-7 of its mean, and a chance by 2e-10.
"""

import math
import re

import numpy as np

from epifate.arrays import Floats
from epifate.simulation.engines.leaping.arithmetic import (
    DECLARATIONS,
    ZERO,
    FunctionBody,
    literal,
)
from epifate.simulation.engines.leaping.program import Plan, allowed, running_sums

LANES = 8
# Past this many in one advance, leaping is the faster.
_MOST_EVENTS = 50_000
_MANTISSA, _BITS_OF_ROOT_HALF = 2**23 - 1, 0x3F3504F3


def lanes_text(plan: Plan, changes: Floats) -> str:
    """It is written for one lane and then widened. Types in capitals stay scalar."""
    code, size = FunctionBody(), changes.shape[1]
    first = [code.load("%x", i) for i in range(size + 1)]
    places = [code.emit(f"getelementptr i32, i32* %stream, i64 {k}") for k in range(4)]
    seeds = [code.emit(f"load i32, i32* {place}") for place in places]
    one = code.emit("insertelement double undef, DOUBLE %until, I32 0")
    limit = code.emit(f"shufflevector double {one}, double undef, i32 zeroinitializer")
    code.lines += ["br label %event", "event:"]
    phis, words = len(code.lines), [f"%s{k}" for k in range(4)]

    rates = plan.values(code, "%x{}".format, code.load("%p", len(plan.constants)))
    sums = running_sums(code, rates)
    total = code.emit(f"fptrunc double {code.value('abs', sums[-1])} to float")
    wait = code.emit(f"fdiv float {_exponential(code, _bits(code, words))}, {total}")
    time = code.value("+", "%clock", code.emit(f"fpext float {wait} to double"))
    sound = code.both("%live", *_checks(code, plan, rates, sums[-1]))
    fires = code.both(sound, code.test("ole", time, limit))
    now = code.choose(fires, time, code.choose(sound, limit, "%now"))
    share = code.value(
        "*", code.emit(f"uitofp i32 {_bits(code, words)} to double"), literal(2**-32)
    )
    target = code.value("*", share, sums[-1])
    reached = ["TRUE", *(code.test("oge", target, passed) for passed in sums[:-1])]

    # The state is written at the end, from the number of each event that fired. So the counts that
    # rates read may run on past the limit, and the next event need not wait for this one's time.
    needed = () if plan.needs is None else np.flatnonzero(plan.needs.any(axis=0)).tolist()
    after, tallies = {i: f"%x{i}" for i in sorted({*plan.counts_used, *needed})}, []
    for j, change in enumerate(changes):
        is_last = j == len(changes) - 1
        chosen = reached[j] if is_last else code.emit(f"xor i1 {reached[j]}, {reached[j + 1]}")
        more = code.emit(f"add i32 %n{j}, #1")
        tallies.append(code.emit(f"select i1 {code.both(fires, chosen)}, i32 {more}, i32 %n{j}"))
        for i in sorted(after.keys() & np.flatnonzero(change).tolist()):
            after[i] = code.choose(chosen, code.value("+", f"%x{i}", literal(change[i])), after[i])
    following = code.emit("add I32 %k, 1")
    busy = code.emit(f"icmp ne i{LANES} {code.emit(f'bitcast i1 {fires} to i{LANES}')}, 0")
    again = code.emit(f"and I1 {busy}, {code.emit(f'icmp ult I32 {following}, {_MOST_EVENTS}')}")
    code.lines += [f"br I1 {again}, label %event, label %leave", "leave:"]
    carried = [
        *((f"%x{i}", "double", first[i], x) for i, x in after.items()),
        *((f"%s{k}", "i32", seeds[k], word) for k, word in enumerate(words)),
        *((f"%n{j}", "i32", "#0", tally) for j, tally in enumerate(tallies)),
        ("%clock", "double", first[size], time),
        ("%now", "double", first[size], now),
        ("%live", "i1", "TRUE", fires),
        ("%k", "I32", "0", following),
    ]
    code.lines[phis:phis] = ["{} = phi {} [{}, %entry], [{}, %event]".format(*c) for c in carried]

    for i, count in enumerate(first[:size]):
        for j in np.flatnonzero(changes[:, i]).tolist():
            events = code.emit(f"uitofp i32 {tallies[j]} to double")
            count = code.value("+", count, code.value("*", events, literal(changes[j, i])))
        code.store("%x", i, count)
    code.store("%x", size, now)
    code.lines += [f"store i32 {s}, i32* {place}" for s, place in zip(words, places, strict=True)]
    head = "define DOUBLE @lanes(double* %x, double* %p, i32* %stream, DOUBLE %until) nounwind {"
    intrinsics = [line for line in DECLARATIONS.splitlines() if "@llvm." in line]
    lines = [*intrinsics, head, "entry:", *code.lines, "ret DOUBLE zeroinitializer", "}"]
    return _widened("\n".join(lines))


def _checks(code: FunctionBody, plan: Plan, rates: list[str], total: str) -> list[str]:
    """As `allowed`, in fewer steps. An infinite rate passes, and then makes too many events."""
    if plan.needs is None:
        return [code.test("oge", total, ZERO)]
    least, needs = total, plan.needs.copy()
    for j, rate in enumerate(rates):
        least = code.choose(code.test("olt", rate, least), rate, least)
        # A rate that has a count as a factor is 0 without it.
        factors = plan.counts_in_product(plan.results[j])
        needs[j, factors] *= needs[j, factors] > 1
    return [
        code.test("oge", least, ZERO),
        *allowed(code, rates, "%x{}".format, needs)[len(rates) :],
    ]


def _widened(text: str) -> str:
    """A whole constant is written after `#`, and a single after `~`."""

    def splat(kind: str, value: str) -> str:
        return f"<{', '.join([f'{kind} {value}'] * LANES)}>"

    def constant(found: re.Match[str]) -> str:
        return splat(
            {"#": "i32", "~": "float"}.get(found[1] or found[3], "double"), found[2] or found[4]
        )

    text = re.sub(r"(?m)^(.*\b(?:load|store) .*)$", r"\1, align 4", text)
    text = re.sub(r"\b(double|float|i32|i1)\b", rf"<{LANES} x \1>", text)
    text = re.sub(r"(~?)\b(0x[0-9A-F]{16}|\d+\.0)\b|(#)(-?\d+)", constant, text)
    text = text.replace(".f64", f".v{LANES}f64").replace("TRUE", splat("i1", "true"))
    return re.sub(r"\b(DOUBLE|I32|I1)\b", lambda found: found[1].lower(), text)


def _whole(code: FunctionBody, operation: str, x: str, y: str | int) -> str:
    return code.emit(f"{operation} i32 {x}, {y if isinstance(y, str) else f'#{y}'}")


def _single(code: FunctionBody, operation: str, x: str, y: str | float) -> str:
    right = y if isinstance(y, str) else f"~{literal(float(np.float32(y)))}"
    return code.emit(f"{operation} float {x}, {right}")


def _bits(code: FunctionBody, words: list[str]) -> str:
    """A step of xoshiro128++, which leaves the registers of its next state in `words`."""

    def rotated(word: str, by: int) -> str:
        return _whole(
            code, "or", _whole(code, "shl", word, by), _whole(code, "lshr", word, 32 - by)
        )

    def mixed(x: str, y: str) -> str:
        return _whole(code, "xor", x, y)

    a, b, c, d = words
    drawn = _whole(code, "add", rotated(_whole(code, "add", a, d), 7), a)
    c, d = mixed(c, a), mixed(d, b)
    words[:] = mixed(a, d), mixed(b, c), mixed(c, _whole(code, "shl", b, 9)), rotated(d, 11)
    return drawn


def _exponential(code: FunctionBody, bits: str) -> str:
    """`-log u`. With `u = m 2^e` and `m` near 1, `log m` is `2 atanh((m - 1)/(m + 1))`."""
    scaled = code.emit(f"uitofp i32 {_whole(code, 'or', bits, 1)} to float")
    word = _whole(code, "sub", code.emit(f"bitcast float {scaled} to i32"), _BITS_OF_ROOT_HALF)
    halvings = _whole(code, "sub", "#32", _whole(code, "ashr", word, 23))
    near = _whole(code, "add", _whole(code, "and", word, _MANTISSA), _BITS_OF_ROOT_HALF)
    near = code.emit(f"bitcast i32 {near} to float")
    ratio = _single(code, "fdiv", _single(code, "fsub", near, 1), _single(code, "fadd", near, 1))
    square = _single(code, "fmul", ratio, ratio)
    series = _single(code, "fmul", square, 2 / 7)
    for odd in (5, 3):
        series = _single(code, "fmul", _single(code, "fadd", series, 2 / odd), square)
    logarithm = _single(code, "fmul", _single(code, "fadd", series, 2), ratio)
    whole = _single(code, "fmul", code.emit(f"sitofp i32 {halvings} to float"), math.log(2))
    return _single(code, "fsub", whole, logarithm)
