"""The outputs of a run, read from its log. Reading draws nothing from the run's own stream.

Every leap is up to date when the log is read. The state at an earlier time is found by undoing
entries. An entry that spans that time is halved by streams of its own, so all looks see one run.
"""

from epifate.jit import apart, inner
from epifate.simulation.engines.engine import Batch, Request
from epifate.simulation.engines.leaping.blocks import DEPTH, half
from epifate.simulation.engines.strata.tables import Graph, Readout, Records, Run
from epifate.simulation.random.streams import Stream, start_stream


@apart
def read_levels(graph: Graph, run: Run, batch: Batch, request: Request, row: int) -> None:
    """Find by bisection when the number ever infected reached each level that it has passed."""
    now, log = run.now[0], run.log
    first = now["infected"]
    for k in range(now["logged"]):
        now["infected"] += graph.links[log[k]["node"]]["is_case"] * log[k]["count"]
    while now["passed"] < request.levels.size and request.levels[now["passed"]] <= now["infected"]:
        level, early, late = request.levels[now["passed"]], now["read_time"], now["time"]
        settled, open_entries = first, 0
        for k in range(now["logged"]):
            run.visited[open_entries] = k
            open_entries += graph.links[log[k]["node"]]["is_case"]
        middle = early
        while True:
            infected, kept = settled, 0
            for place in range(open_entries):
                k = run.visited[place]
                if log[k]["time"] <= early:
                    settled, infected = settled + log[k]["count"], infected + log[k]["count"]
                elif log[k]["since"] <= late:
                    run.visited[kept] = k
                    kept += 1
                    infected += _events_by(log, k, middle, run.side, now["key"], now["read"])
            early, late = (middle, late) if infected < level else (early, middle)
            open_entries, middle = kept, early + (late - early) / 2
            if not early < middle < late:
                break
        if late <= request.until:
            batch.reached[row, now["passed"]] = late
        now["passed"] += 1


@apart
def read_times(
    graph: Graph, readout: Readout, run: Run, batch: Batch, request: Request, row: int, end: int
) -> None:
    """Write the outputs at the times up to number `end`. One more than there are is `until`."""
    now, log, times = run.now[0], run.log, request.times
    done = logged = now["logged"]
    for shown in range(now["shown"], end):
        time = times[shown] if shown < times.size else request.until
        while done and log[done - 1]["time"] > time:
            done -= 1
            _shift(graph, run, log[done]["node"], -log[done]["count"])
        while done < logged and log[done]["time"] <= time:
            _shift(graph, run, log[done]["node"], log[done]["count"])
            done += 1
        if shown == now["shown"]:
            spans = 0
            for k in range(done, logged):
                run.visited[spans] = k
                spans += log[k]["since"] < log[k]["time"]
        # The entries that span the time are put in as far as it, and then taken out again.
        for sign in (1.0, -1.0):
            for place in range(spans):
                k = run.visited[place]
                if log[k]["since"] < time < log[k]["time"]:
                    events = _events_by(log, k, time, run.side, now["key"], now["read"])
                    _shift(graph, run, log[k]["node"], sign * events)
            if sign > 0:
                _show(readout, run, batch, row, shown)
    for k in range(done, logged):
        _shift(graph, run, log[k]["node"], log[k]["count"])
    now["shown"] = end


@inner
def _show(readout: Readout, run: Run, batch: Batch, row: int, shown: int) -> None:
    rows, variables = readout.rows, batch.counts.shape[1]
    is_last, places = shown == batch.counts.shape[2], batch.final_size_by_group.shape[1]
    for k in range(1 + places if is_last else variables + places):
        place = k - (1 if is_last else variables)
        output = k if place < 0 else readout.first_place + place
        value = readout.offsets[output]
        for entry in range(rows.starts[output], rows.starts[output + 1]):
            value += run.nodes[rows.columns[entry]]["count"]
        if is_last and place < 0:
            batch.final_size[row] = value
        elif is_last:
            batch.final_size_by_group[row, place] = value
        elif place < 0:
            batch.counts[row, k, shown] = value
        else:
            batch.infected_by_group[row, shown, place] = value


@inner
def _shift(graph: Graph, run: Run, rate: int, events: float) -> None:
    run.nodes[rate]["count"] += events
    for k in range(graph.links[rate]["moves"], graph.links[rate + 1]["moves"]):
        run.nodes[graph.moves[k]["node"]]["count"] += graph.moves[k]["change"] * events


@apart
def _events_by(log: Records, k: int, time: float, side: Stream, key: int, read: int) -> float:
    """How many of the events of entry `k` have happened by this time."""
    since, until = log[k]["since"], log[k]["time"]
    if not since < time < until:
        return float(log[k]["count"]) if time >= until else 0.0
    share, inside = (time - since) / (until - since), int(log[k]["count"])
    part, start, width, events = 1, 0.0, 1.0, 0
    while inside and part < 1 << DEPTH:
        start_stream(side, key, read + k, part)
        early, width = half(side, inside), width / 2
        later = share >= start + width
        part, start = 2 * part + later, start + later * width
        events, inside = events + later * early, inside - early if later else early
    return float(events)
