"""What is kept of a run as it passes. Collecting draws nothing, and never changes the run."""

from epifate.arrays import Floats
from epifate.jit import inlined, kernel
from epifate.simulation.engines.engine import Batch
from epifate.simulation.engines.leaping.tables import CompiledModel


@inlined
def output_of(compiled: CompiledModel, state: Floats, output: int) -> float:
    readout, value = compiled.readout, compiled.offsets[output]
    for k in range(readout.starts[output], readout.starts[output + 1]):
        value += readout.values[k] * state[readout.columns[k]]
    return float(value)


@kernel
def show(
    compiled: CompiledModel, batch: Batch, row: int, state: Floats, first: int, end: int
) -> int:
    """Write `state` as the outputs at the times from `first` up to `end`, and return `end`."""
    variables = batch.counts.shape[1]
    for output in range(variables + batch.infected_by_group.shape[2] if first < end else 0):
        value = output_of(compiled, state, output)
        for time in range(first, end):
            if output < variables:
                batch.counts[row, output, time] = value
            else:
                batch.infected_by_group[row, time, output - variables] = value
    return end
