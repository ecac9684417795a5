"""LLVM code for a table over time: its value, and its range over a window."""

from epifate.models.compartmental.time_table import TimeTable
from epifate.simulation.engines.leaping.arithmetic import FunctionBody, Range, literal

_TEXT = """
@NAME.times = private constant [COUNT x double] [TIMES]
@NAME.values = private constant [COUNT x double] [VALUES]

; The last knot at or before the time, or the first, by bisection.
define private i64 @NAME.knot(double %t) nounwind {
entry:
  br label %halve
halve:
  %low = phi i64 [0, %entry], [%newlow, %halve]
  %high = phi i64 [COUNT, %entry], [%newhigh, %halve]
  %sum = add i64 %low, %high
  %middle = lshr i64 %sum, 1
  %place = getelementptr [COUNT x double], [COUNT x double]* @NAME.times, i64 0, i64 %middle
  %time = load double, double* %place
  %past = fcmp oge double %t, %time
  %newlow = select i1 %past, i64 %middle, i64 %low
  %newhigh = select i1 %past, i64 %high, i64 %middle
  %width = sub i64 %newhigh, %newlow
  %found = icmp sle i64 %width, 1
  br i1 %found, label %done, label %halve
done:
  ret i64 %newlow
}

define private double @NAME(double %t) nounwind {
  %k = call i64 @NAME.knot(double %t)
  %after = add i64 %k, 1
  %inside = icmp slt i64 %after, COUNT
  %next = select i1 %inside, i64 %after, i64 %k
  %t0.at = getelementptr [COUNT x double], [COUNT x double]* @NAME.times, i64 0, i64 %k
  %t1.at = getelementptr [COUNT x double], [COUNT x double]* @NAME.times, i64 0, i64 %next
  %v0.at = getelementptr [COUNT x double], [COUNT x double]* @NAME.values, i64 0, i64 %k
  %v1.at = getelementptr [COUNT x double], [COUNT x double]* @NAME.values, i64 0, i64 %next
  %t0 = load double, double* %t0.at
  %t1 = load double, double* %t1.at
  %v0 = load double, double* %v0.at
  %v1 = load double, double* %v1.at
  %since = fsub double %t, %t0
  %length = fsub double %t1, %t0
  %share = fdiv double %since, %length
  %rise = fsub double %v1, %v0
  %risen = fmul double %rise, %share
  %line = fadd double %v0, %risen
  %begun = fcmp ogt double %t, %t0
  %between = and i1 %begun, %inside
  %sloped = and i1 %between, LINEAR
  %value = select i1 %sloped, double %line, double %v0
  ret double %value
}

; The greatest of `sign` times the value over a window, times `sign`.
define private double @NAME.extreme(double %start, double %end, double %sign) nounwind {
entry:
  %first = call i64 @NAME.knot(double %start)
  %last = call i64 @NAME.knot(double %end)
  %opening = call double @NAME(double %start)
  %closing = call double @NAME(double %end)
  %a = fmul double %opening, %sign
  %b = fmul double %closing, %sign
  %falls = fcmp ogt double %a, %b
  %ends = select i1 %falls, double %a, double %b
  br label %check
check:
  %k = phi i64 [%last, %entry], [%before, %visit]
  %best = phi double [%ends, %entry], [%better, %visit]
  %more = icmp sgt i64 %k, %first
  br i1 %more, label %visit, label %done
visit:
  %place = getelementptr [COUNT x double], [COUNT x double]* @NAME.values, i64 0, i64 %k
  %value = load double, double* %place
  %signed = fmul double %value, %sign
  %beats = fcmp ogt double %signed, %best
  %better = select i1 %beats, double %signed, double %best
  %before = sub i64 %k, 1
  br label %check
done:
  %extreme = fmul double %best, %sign
  ret double %extreme
}
"""


def table_text(name: str, table: TimeTable) -> str:
    """The table's numbers, and the functions `@name` and `@name.extreme` that read them."""
    times, values = (", ".join(f"double {literal(x)}" for x in row) for row in table.knots)
    linear = str(table.interpolation == "linear").lower()
    text = _TEXT.replace("NAME", name).replace("COUNT", str(table.knots.shape[1]))
    return text.replace("LINEAR", linear).replace("TIMES", times).replace("VALUES", values)


def table_range(code: FunctionBody, name: str, time: Range) -> Range:
    if time.low == time.high:
        value = code.emit(f"call double @{name}(double {time.low})")
        return Range(value, value)
    window = f"double {time.low}, double {time.high}"
    low, high = (
        code.emit(f"call double @{name}.extreme({window}, double {sign})") for sign in (-1.0, 1.0)
    )
    return Range(low, high)
