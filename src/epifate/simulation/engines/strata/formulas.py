"""One LLVM function for each family of terms or rates, whatever the number of its instances.

`f(nodes, field, inputs, first, constants, offset, start, end, ends)` bounds one instance. Its input
`k` is the node `inputs[first + k]`, whose range is the two numbers from `field` on in its record.
Its constants start at `offset`, and the time runs from `start` to `end`. The result goes to `ends`.
Ranges that are points give the value itself.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from epifate.arrays import Floats
from epifate.models.compartmental.expressions import Expression, evaluate
from epifate.simulation.engines.leaping.arithmetic import DECLARATIONS, ZERO, FunctionBody, Range
from epifate.simulation.engines.leaping.lookup import table_text
from epifate.simulation.engines.leaping.program import Plan, function_text
from epifate.simulation.engines.strata.tables import NODE

# The values of `field` for the bounds of the inputs, and for what a look has seen of them.
BOUNDS, SEEN = (int(cast(Any, NODE.fields)[name][1]) // 8 for name in ("low", "seen_low"))

_ARGUMENTS = (
    "double* %nodes, i64 %field, i32* %inputs, i64 %first, double* %constants, i64 %offset, "
    "double %start, double %end, double* noalias %ends"
)


@dataclass(frozen=True, eq=False)
class Formula:
    """`constants[instance, slot]` has one row if all instances share it."""

    name: str
    text: str
    constants: Floats
    is_signed: bool

    @classmethod
    def of(
        cls, name: str, tree: Expression, signs: Mapping[str, bool], values: Mapping[str, Floats]
    ) -> "Formula":
        """`signs` names the inputs in their order, and says whether each may be negative."""
        plan, code = Plan(list(signs), [tree], None), FunctionBody()
        plan.drop_unused_constants()
        slots = np.broadcast_arrays(*(evaluate(slot, values) for slot in plan.constants))
        constants, is_signed = np.column_stack(slots).astype(float), list(signs.values())
        code.lines.append("%p = getelementptr double, double* %constants, i64 %offset")

        def leaf(kind: str, k: int) -> Range:
            if kind == "time":
                return Range("%start", "%end", signed=False)
            place = code.emit(f"add i64 %first, {k}")
            address = code.emit(f"getelementptr i32, i32* %inputs, i64 {place}")
            node = code.emit(f"zext i32 {code.emit(f'load i32, i32* {address}')} to i64")
            record = code.address("%nodes", code.emit(f"mul i64 {node}, {NODE.itemsize // 8}"))
            ends = code.address(record, "%field")
            return Range(code.load(ends, 0), code.load(ends, 1), is_signed[k])

        (found,) = plan.ranges(code, leaf, np.flatnonzero((constants >= 0).all(axis=0)).tolist())
        code.store("%ends", 0, found.low)
        code.store("%ends", 1, found.high)
        function = function_text(name, _ARGUMENTS, [*code.lines, f"ret double {ZERO}"])
        text = "\n".join(
            [*(table_text(own, table) for table, own in plan.tables.items()), function]
        )
        # Each plan numbers its tables from 0.
        return cls(name, text.replace("@table", f"@{name}.table"), constants, found.signed)


def module_text(formulas: Sequence[Formula]) -> str:
    return "\n".join([DECLARATIONS, *dict.fromkeys(each.text for each in formulas)])
