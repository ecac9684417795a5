"""Timing and printing, shared by the speed benchmarks."""

import time
from pathlib import Path


def seconds(work, repeats=3):
    """The least wall time of `work()`. Call it once beforehand to leave compiling out."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - start)
    return best


def readable(duration):
    for unit, scale in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if duration >= scale:
            return f"{duration / scale:.3g} {unit}"
    return f"{duration / 1e-9:.3g} ns"


def row(*cells):
    """One row of a Markdown table, ready for docs/performance.md."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*titles):
    print()
    row(*titles)
    row(*["---"] * len(titles))


def peak_bytes():
    """The most memory that this process has held, on Linux. `getrusage` counts its parent's."""
    status = Path("/proc/self/status").read_text(encoding="utf-8")
    return 1024 * int(status.split("VmHWM:")[1].split()[0])
