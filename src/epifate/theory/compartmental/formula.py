"""`R0` in symbols. SymPy's objects are built from the parsed trees, and it never reads text."""

import math
import operator
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import sympy
from scipy import linalg

from epifate.caveats import caveat
from epifate.errors import NoAnswer
from epifate.models.compartmental.balance import Balance
from epifate.models.compartmental.calculus import derivative, folded
from epifate.models.compartmental.clock import period
from epifate.models.compartmental.expressions import TIME, Expression, Name, Number, parts
from epifate.models.compartmental.linear import (
    before_infection,
    linearised,
    origins,
    reference_state,
)
from epifate.models.compartmental.model import Compartmental
from epifate.models.compartmental.traits import relevant
from epifate.models.model import Model, require_model
from epifate.models.structures.mixing import reachability
from epifate.theory.branching.solutions import radius
from epifate.theory.compartmental.branching import classical
from epifate.theory.compartmental.equilibria import require_compartmental

# Past these a formula takes long to find, and is too long to read.
MOST_INFECTED = 12
MOST_UNKNOWNS = 6
MOST_TERMS = 600
MOST_LOOPED = 4
LARGEST_POWER = 12

_OPERATIONS: dict[str, Any] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
    "abs": sympy.Abs,
    "ceil": sympy.ceiling,
    "min": sympy.Min,
    "max": sympy.Max,
    "mod": sympy.Mod,
    "step": lambda x: sympy.Heaviside(x, 1),
    "between": lambda x, a, b: sympy.Heaviside(x - a, 1) * sympy.Heaviside(b - x, 0),
} | {
    name: getattr(sympy, name)
    for name in ("exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "floor")
}


def r0_formula(model: Model) -> Any:
    """The spectral radius of `-TΣ⁻¹` as a SymPy expression in the model's parameters.

    It answers where the disease-free state has a closed form, and each set of types that infect
    one another gives a root of a quadratic at worst, or is a single cycle. The formula is checked
    against the number.
    """
    model = require_compartmental(require_model(model).central)
    if period(model) is not None:
        raise _no_formula("the rates are periodic")
    number = radius(structure := classical(model))
    caveat(structure.caveat)
    caveat(reference_state(model)[1])
    terms = sum(1 for rate in model.rates for _ in parts(rate))
    if len(model.infected_labels) > MOST_INFECTED or terms > MOST_TERMS:
        raise _no_formula("the model is too large for one that could be read")
    symbols = {name: sympy.Symbol(name) for name in [*model.values, *model.labels]}
    values = {symbols[name]: sympy.Float(value, 30) for name, value in model.values.items()}
    state = _disease_free(model, symbols, values)
    matrix, meanings = _next_generation(model, symbols, state)
    reach = reachability(np.array([[entry != 0 for entry in row] for row in matrix.tolist()]))
    blocks = [np.flatnonzero(members).tolist() for members in np.unique(reach & reach.T, axis=0)]
    roots = {_radius(matrix.extract(block, block), meanings) for block in blocks} - {0}
    formula = (
        sympy.Max(*roots, evaluate=False) if len(roots) > 1 else next(iter(roots), sympy.S.Zero)
    )
    if not math.isclose(_worth(formula, values), number, rel_tol=1e-7, abs_tol=1e-12):
        raise _no_formula("a rate has a corner or a gap at the disease-free state")
    return formula


def _no_formula(cause: str) -> NoAnswer:
    return NoAnswer(f"There is no formula for R0, as {cause}. `r0` gives the number.")


def _worth(expression: Any, values: Mapping[Any, Any]) -> float:
    try:
        return float(expression.xreplace(values))
    except (TypeError, ValueError):
        return math.nan


def _symbolic(expression: Expression, meanings: Mapping[str, Any]) -> Any:
    if isinstance(expression, Name):
        return meanings[expression.name]
    if isinstance(expression, Number):
        if expression.value == math.pi or not math.isfinite(expression.value):
            return sympy.pi if expression.value == math.pi else sympy.nan
        return sympy.Rational(*Decimal(repr(expression.value)).as_integer_ratio())
    arguments = [_symbolic(argument, meanings) for argument in expression.arguments]
    if expression.table is not None:
        return _symbolic(Number(float(expression.table.at(float(arguments[0])))), meanings)
    if expression.operation != "^":
        return _OPERATIONS[expression.operation](*arguments)
    base, power = arguments
    if power.is_Rational and max(abs(power.p), power.q) > LARGEST_POWER:
        # Exact powers would be multiplied out.
        return base ** sympy.Float(power)
    return base**power


def _disease_free(
    model: Compartmental, symbols: Mapping[str, Any], values: Mapping[Any, Any]
) -> dict[str, Any]:
    """The meaning of each name there: a parameter is itself, and a compartment is a formula."""
    start = [_symbolic(formula, symbols) for formula in model.start_formulas]
    for i, source in origins(model).items():
        start[source] += start[i]
    for i in (
        np.flatnonzero(before_infection(model) == model.people).tolist()
        if model.size in symbols
        else ()
    ):
        start[i] = symbols[model.size or ""] if start[i].is_number else start[i]
    healthy = dict(symbols) | dict.fromkeys([*model.infected_labels, TIME], sympy.S.Zero)
    unknown = np.flatnonzero(relevant(model) & ~model.is_infected)
    counts = [symbols[model.labels[i]] for i in unknown]
    infects = model.changes[:, model.is_infected].any(axis=1)
    moving = np.flatnonzero(model.changes[:, unknown].any(axis=1) & ~infects)
    rates = {j: rate for j in moving if (rate := _symbolic(model.rates[j], healthy)) != 0}
    solution = [start[i] for i in unknown]
    at_start = dict(zip(counts, solution, strict=True))
    target, first = reference_state(model)[0][unknown], before_infection(model)
    # Where there is no disease-free state to speak of, R0 is taken at the start.
    is_stuck = reference_state(model)[1] and np.array_equal(target, first[unknown])
    if not is_stuck and any(rate.xreplace(at_start) != 0 for rate in rates.values()):
        changes = sympy.Matrix(model.changes[np.ix_(list(rates), unknown)])
        moved = sympy.Matrix(counts) - sympy.Matrix(solution)
        totals = [w.dot(moved) for w in _conserved(Balance(model, first, True).span[:, unknown])]
        equations = [*(changes.T * sympy.Matrix(list(rates.values()))), *totals]
        solution = _root_near(equations, counts, target, values)
    return healthy | {
        model.labels[i]: sympy.factor(x) for i, x in zip(unknown, solution, strict=True)
    }


def _conserved(span: Any) -> list[Any]:
    """The totals that moves within `span` keep, with weights that are simple fractions."""
    totals = linalg.null_space(span, 1e-9).T
    if not totals.size:
        return []
    pivots = linalg.qr(totals, pivoting=True)[2][: len(totals)]
    rows = np.linalg.solve(totals[:, pivots], totals)
    return [sympy.Matrix([sympy.Rational(x).limit_denominator(1000) for x in row]) for row in rows]


def _root_near(
    equations: list[Any], counts: list[Any], target: Any, values: Mapping[Any, Any]
) -> Any:
    numerators = [sympy.together(equation).as_numer_denom()[0] for equation in equations]
    if len(counts) <= MOST_UNKNOWNS and all(each.is_polynomial(*counts) for each in numerators):
        degree = math.prod(max(sympy.total_degree(each, *counts), 1) for each in numerators)
        for root in (
            sympy.solve(numerators, counts, dict=True, simplify=False) if degree <= 4 else ()
        ):
            solution = [root.get(count, count) for count in counts]
            found = [_worth(each, values) for each in solution]
            if np.allclose(found, target, rtol=1e-7, atol=1e-9 * target.max()):
                return solution
    raise _no_formula("the disease-free state has no simple closed form")


def _next_generation(
    model: Compartmental, symbols: Mapping[str, Any], state: Mapping[str, Any]
) -> tuple[Any, dict[Any, Any]]:
    """The matrix among the types that are born, with stand-ins that keep sums of rates whole."""
    linear, infected = linearised(model), list(model.infected_labels)
    acts: list[bool] = [bool(change.any()) for change in linear.changes]

    def slope(rate: Expression, name: str) -> Any:
        return _symbolic(
            folded(derivative(rate, name), dict.fromkeys([*infected, TIME], 0.0)), state
        )

    acting = list(zip(model.rates, acts, strict=True))
    rates = sympy.Matrix([[slope(rate, x) if on else 0 for rate, on in acting] for x in infected])
    values = {symbols[name]: value for name, value in model.values.items()}
    meanings: dict[Any, Any] = {}

    def unguarded(*arguments: Any) -> Any:
        """`max(N - I, 0)` only guards against a negative rate, and is `N` here."""
        guards = len(arguments) == 2 and arguments[0] == 0 and _worth(arguments[1], values) > 0
        return arguments[1] if guards else sympy.Max(*arguments)

    def whole(entry: Any) -> Any:
        factors = sympy.Mul.make_args(sympy.factor(entry.replace(sympy.Max, unguarded)))
        return sympy.Mul(*[stand_in(*factor.as_base_exp()) for factor in factors])

    def stand_in(base: Any, power: Any) -> Any:
        if not base.is_Add:
            return base**power
        sign = -1 if power.is_Integer and _worth(base, values) < 0 else 1
        return (sign * meanings.setdefault(sign * base, sympy.Dummy())) ** power

    births = (rates * sympy.Matrix(linear.births)).applyfunc(whole)
    leaving = (-rates * sympy.Matrix(linear.changes - linear.births)).applyfunc(whole)
    paths = reachability(np.array([[entry != 0 for entry in row] for row in leaving.tolist()]))
    if (paths & paths.T).sum(axis=1).max() > MOST_LOOPED or leaving.has(sympy.nan, sympy.zoo):
        raise _no_formula("cases move to and fro among too many compartments")
    born = np.flatnonzero(linear.births.any(axis=0)).tolist()
    means = leaving.LUsolve(births[:, born])[born, :].applyfunc(sympy.expand_mul)
    return means, {dummy: base for base, dummy in meanings.items()}


def _radius(matrix: Any, meanings: Mapping[Any, Any]) -> Any:
    """The Perron root of an irreducible matrix."""

    def tidy(expression: Any) -> Any:
        forms = sympy.factor_terms(expression), sympy.factor(expression)
        return min(forms, key=sympy.count_ops).xreplace(meanings)

    size = matrix.rows
    if size > 1 and sum(entry != 0 for entry in matrix) == size:
        return tidy(sympy.Mul(*[entry for entry in matrix if entry != 0])) ** sympy.Rational(
            1, size
        )
    row, column = next(
        ((i, j) for i in range(size) for j in range(size) if matrix[i, j] != 0), (0, 0)
    )
    minors = (
        matrix[i, j] * matrix[row, column] - matrix[i, column] * matrix[row, j]
        for i in range(size)
        for j in range(size)
    )
    if all(sympy.cancel(minor) == 0 for minor in minors):
        return tidy(matrix.trace())
    if size > 2:
        raise _no_formula("it is the root of an equation of a degree above 2")
    first, second, across = map(tidy, (matrix[0, 0], matrix[1, 1], matrix[0, 1] * matrix[1, 0]))
    root = sympy.sqrt((first - second) ** 2 + 4 * across)
    return sympy.Mul(sympy.S.Half, first + second + root, evaluate=False)
