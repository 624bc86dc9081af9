"""The cumulant function K(p) of a model, as programs that the Fourier engine runs on complex points.

A factor is a scalar Riccati equation B' = a + bB + cB^2 with B(0) = 0, which the engine solves in closed
form. It adds x B + m (integral of B) to K. Equations that do not separate so are a flow, which the engine
integrates.

Every program takes the declaration's inputs, then `t` and `p`, then the extra inputs listed here. `t` is the
expiry, but calendar time in the two flows.

| Formula  | Extra inputs                     | Outputs                                                   |
|----------|----------------------------------|-----------------------------------------------------------|
| exponent | the flow's state, if any         | K less its factors; a, b, c, b^2 - 4ac, x and m of each   |
| gradient | the tangent's state, or factors' | dK by each of the declaration's inputs, by t; d2K/dspot2  |
| flow     | A, then each B                   | their rates of change                                     |
| tangent  | those, then their derivatives    | their rates of change                                     |

`_factor_inputs` lists the extra inputs that each factor gives the gradient.

Factors come in two more kinds, each marked by a table of its name.

- "stepped": the coefficients are constant between the times that the formula "knots" gives. `t` is then calendar time,
  the first output of "exponent" is a rate, and "gradient" is that of one piece, whose length is its last input.
- "fractional": the formula "orders" gives the order of each factor's derivative. After the factors' inputs,
  "gradient" takes the derivative of K in each order, and last that of the factors in the expiry.

A model that is not affine may have one dimension less, as `common.reduction` explains. Its table "reduced" says
whether w is positive and whether the price jumps, and "reads" whether the equation depends on each input.

| Formula         | After the inputs | Outputs                                                             |
|-----------------|------------------|---------------------------------------------------------------------|
| today           |                  | w, and the price's floor                                            |
| equation        | w                | the five coefficients of `Reduction`                                |
| equation_slopes | w                | their derivatives in each input that is read                        |
| exponent        | t and p          | J(p), and its derivative in each input that is read                 |
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from ..declare.declaration import Declaration
from ..program.builder import Builder, Value, from_expressions
from ..program.instructions import Op, Program, Recipe
from ..symbols import POWER, SPOT, TIME, exprel
from ..tabulated import Tabulated, piecewise
from .common.affine import Riccati, fractional_orders, riccati
from .common.reduction import Reduction, reduction

_NOT_COMPLEX = (sp.Abs, sp.Min, sp.Max, sp.erf, sp.erfc, sp.re, sp.im, Tabulated)


class Factor(NamedTuple):
    a: sp.Expr
    b: sp.Expr
    c: sp.Expr
    start: sp.Expr
    drift: sp.Expr


class Formula(NamedTuple):
    extra_inputs: Sequence[sp.Symbol]
    outputs: Sequence[sp.Expr]


def refusal(declaration: Declaration) -> str | None:
    if declaration.hurst:
        system = riccati(declaration)
        if system is None or not system.logarithmic or _separate(system) is None:
            return "a rough model must be affine in its log price, with separate factors that do not depend on time"
        return None
    if riccati(declaration) is not None or reduction(declaration) is not None:
        return None
    if declaration.cumulant_function is None:
        return (
            "the model is not affine (or may be stopped at a boundary), no scaling leaves it an equation in one "
            "variable, and it declares no cumulant function"
        )
    for call in sp.ordered(declaration.cumulant_function.atoms(*_NOT_COMPLEX)):
        if (call.argument if isinstance(call, Tabulated) else call).has(POWER):
            return f"its cumulant function applies {call.func.__name__} to p, which is complex on a contour"
    return None


def derive(declaration: Declaration, order: int) -> Recipe:
    """The table "traits" holds whether K is that of log(S / F), whether |exp K| may rise again, and whether K may jump.

    With jumps of nearly one size |exp K| rises after it has decayed along a contour.
    """
    system = riccati(declaration)
    if system is None and (reduced := reduction(declaration)) is not None:
        return _reduced(declaration, reduced)
    programs: dict[str, Program] = {}
    tables: dict[str, list[int]] = {}
    if system is None:
        formulas = _closed(declaration, declaration.cumulant_function, [])
    elif (separated := _separate(system)) is not None and declaration.hurst:
        formulas, tables["fractional"] = _fractional(declaration, *separated), [1]
        programs["orders"] = from_expressions(declaration.inputs, fractional_orders(declaration))
    elif separated is not None:
        formulas = _closed(declaration, *separated)
    elif (stepped := _stepped(declaration, system)) is not None:
        formulas, tables["stepped"] = stepped, [1]
        programs["knots"] = from_expressions(declaration.inputs, _knots(declaration))
    else:
        formulas = _flow(declaration, system)
        if any(rate.has(TIME) for rate in (system.constant, *system.linear)):
            tables["starts_tangent"] = [1]
    for name, formula in formulas.items():
        programs[name], tables[name] = _staged(declaration, formula)
    logarithmic, may_rise_again = (
        system is None or system.logarithmic,
        system is None or bool(declaration.jumps),
    )
    may_jump = system is None and _may_cross_a_cut(declaration.cumulant_function)
    return Recipe(0, programs, {**tables, "traits": [int(logarithmic), int(may_rise_again), int(may_jump)]})


def _reduced(declaration: Declaration, reduced: Reduction) -> Recipe:
    inputs, jumps = declaration.inputs, declaration.jumps is not None
    read = [x for x in inputs if any(part.has(x) for part in (*reduced.coefficients, reduced.jump_exponent))]
    with_state = (*inputs, declaration.symbols[1])
    slopes = (sp.powsimp(part.diff(x)) for x in read for part in reduced.coefficients)
    formulas = {
        "today": from_expressions(inputs, [reduced.start, reduced.floor or 0], compiled=True),
        "equation": from_expressions(with_state, reduced.coefficients),
        "equation_slopes": from_expressions(with_state, slopes),
    }
    tables = {
        "traits": [int(reduced.floor is not None), int(jumps), 0],
        "reduced": [int(declaration.states[1].lower == 0), int(jumps)],
        "reads": [int(x in read) for x in inputs],
    }
    if jumps:
        exponent = Formula((), [reduced.jump_exponent, *map(reduced.jump_exponent.diff, read)])
        formulas["exponent"], tables["exponent"] = _staged(declaration, exponent)
    return Recipe(0, formulas, tables)


def _may_cross_a_cut(function: sp.Expr) -> bool:
    """Whether a logarithm, root or arctangent has an argument that could wind round zero along a contour.

    A polynomial of degree two in p cannot: along a vertical line its imaginary part keeps one sign.
    """
    roots = [power.base for power in function.atoms(sp.Pow) if not power.exp.is_integer]
    arguments = [*roots, *(call.args[0] for call in function.atoms(sp.log))]
    return any(call.has(POWER) for call in function.atoms(sp.atan)) or any(
        not (argument.is_polynomial(POWER) and argument.diff(POWER, 3) == 0) for argument in arguments
    )


def _separate(system: Riccati) -> tuple[sp.Expr, list[Factor]] | None:
    """K less its factors, and the factors; None if some equation has no closed form."""
    loadings = system.loadings
    drifts = [system.constant.diff(loading) for loading in loadings]
    if any(part.has(TIME) for part in (system.constant, *system.linear)) or any(
        m.has(*loadings) for m in drifts
    ):
        return None
    free, factors = TIME * system.constant.xreplace(dict.fromkeys(loadings, sp.S.Zero)), []
    for i, (loading, rate) in enumerate(zip(loadings, system.linear, strict=True)):
        a, b, c = (rate.diff(loading, n).xreplace({loading: sp.S.Zero}) / sp.factorial(n) for n in range(3))
        if rate.diff(loading, 3) != 0 or any(part.has(*loadings) for part in (a, b, c)):
            return None
        if system.logarithmic or i > 0:
            factors.append(Factor(a, b, c, system.start[i], drifts[i]))
        elif a == 0:
            # The underlying's own equation, B' = bB + cB^2 with B(0) = p, is linear in 1 / B.
            reach = POWER * TIME * exprel(b * TIME)
            integral = reach if c == 0 else -log1p(-c * reach) / c
            free += system.start[0] * POWER * sp.exp(b * TIME) / (1 - c * reach) + drifts[0] * integral
        else:
            return None
    return free, factors


def _factor_inputs(index: int) -> tuple[sp.Symbol, ...]:
    """Of one factor: B, its integral, and the derivatives of K in a, b and c."""
    return tuple(sp.Symbol(f"{name}.{index}") for name in ("B", "integral", "by_a", "by_b", "by_c"))


def _exponent(free: sp.Expr, factors: Sequence[Factor]) -> Formula:
    parts = ([*map(_horner, (a, b, c, b**2 - 4 * a * c)), start, drift] for a, b, c, start, drift in factors)
    return Formula((), [free, *itertools.chain.from_iterable(parts)])


def _gradient(
    declaration: Declaration,
    free: sp.Expr,
    factors: Sequence[Factor],
    by_expiry: sp.Expr,
    last_inputs: Sequence[sp.Symbol] = (),
) -> Formula:
    # `linearised` has the same first derivatives as K, with the factor inputs held fixed.
    linearised, inputs = free, [_factor_inputs(index) for index in range(len(factors))]
    for (a, b, c, start, drift), seeds in zip(factors, inputs, strict=True):
        linearised += _dot((start, drift, a, b, c), seeds)
    slopes = [*map(linearised.diff, declaration.inputs), by_expiry, linearised.diff(SPOT, 2)]
    return Formula([*itertools.chain.from_iterable(inputs), *last_inputs], slopes)


def _closed(declaration: Declaration, free: sp.Expr, factors: Sequence[Factor]) -> dict[str, Formula]:
    by_expiry = free.diff(TIME)
    for index, (a, b, c, start, drift) in enumerate(factors):
        loading = _factor_inputs(index)[0]
        by_expiry += start * (a + (b + c * loading) * loading) + drift * loading
    return {
        "exponent": _exponent(free, factors),
        "gradient": _gradient(declaration, free, factors, by_expiry),
    }


def _fractional(declaration: Declaration, free: sp.Expr, factors: Sequence[Factor]) -> dict[str, Formula]:
    by_orders, by_expiry = [sp.Symbol(f"by_order.{i}") for i in range(len(factors))], sp.Symbol("by_expiry.0")
    moved = free + _dot(fractional_orders(declaration), by_orders)
    gradient = _gradient(declaration, moved, factors, free.diff(TIME) + by_expiry, [*by_orders, by_expiry])
    return {"exponent": _exponent(free, factors), "gradient": gradient}


def _stepped(declaration: Declaration, system: Riccati) -> dict[str, Formula] | None:
    """None unless the equations have a closed form between knots."""
    if not system.logarithmic or not all(map(_is_stepped, declaration.coefficients)):
        return None
    calendar, length = sp.Dummy("calendar", nonnegative=True), sp.Symbol("length.0")
    constant, *linear = (part.xreplace({TIME: calendar}) for part in (system.constant, *system.linear))
    separated = _separate(replace(system, constant=constant, linear=tuple(linear)))
    if separated is None:
        return None
    rate = separated[0].xreplace({TIME: sp.S.One}).xreplace({calendar: TIME})
    factors = [Factor(*(part.xreplace({calendar: TIME}) for part in factor)) for factor in separated[1]]
    gradient = _gradient(declaration, length * rate, factors, sp.S.Zero, [length])
    return {"exponent": _exponent(rate, factors), "gradient": gradient}


def _is_stepped(expression: sp.Expr) -> bool:
    """Whether it reads time only to choose a piece."""
    if isinstance(expression, piecewise) and expression.argument.is_polynomial(TIME):
        return expression.argument.diff(TIME, 2) == 0 and all(map(_is_stepped, expression.values))
    return bool(expression != TIME) and all(map(_is_stepped, expression.args))


def _knots(declaration: Declaration) -> list[sp.Expr]:
    steps = [step for part in declaration.coefficients for step in part.atoms(piecewise)]
    lines = [(step.argument.subs(TIME, 0), step.argument.diff(TIME), step.knots) for step in steps]
    return list(sp.ordered({(x - start) / slope for start, slope, knots in lines if slope for x in knots}))


def _horner(expression: sp.Expr) -> sp.Expr:
    """A polynomial in p with its coefficients worked out, so that what cancels among them cancels exactly."""
    if not expression.is_polynomial(POWER):
        return expression
    result = sp.S.Zero
    for coefficient in sp.Poly(expression, POWER).all_coeffs():
        result = result * POWER + sp.factor(coefficient)
    return result


def _flow(declaration: Declaration, system: Riccati) -> dict[str, Formula]:
    state = (sp.Symbol("A.0"), *system.loadings)
    rates = (system.constant, *system.linear)
    weights = (sp.S.One, *system.start)
    exponent = _dot(weights, state)
    tangents, tangent_rates, gradient = [], [], []
    for symbol in (*declaration.inputs, TIME):
        slope = exponent.diff(symbol)
        if any(rate.has(symbol) for rate in rates):
            tangent = [sp.Symbol(f"{part.name}.{symbol.name}") for part in state]
            tangents += tangent
            forcing = [sp.S.Zero if symbol == TIME else rate.diff(symbol) for rate in rates]
            tangent_rates += [
                f + _dot(map(rate.diff, state), tangent) for f, rate in zip(forcing, rates, strict=True)
            ]
            slope += _dot(weights, tangent)
        gradient.append(slope)
    # A later expiry lengthens the flow. Where time matters it does so at the start: the engine then starts the last
    # tangent at the rates there, which holds across a jump in the coefficients.
    if not any(rate.has(TIME) for rate in rates):
        gradient[-1] += _dot(weights, rates)
    return {
        "exponent": Formula(state, [exponent]),
        "gradient": Formula((*state, *tangents), [*gradient, exponent.diff(SPOT, 2)]),
        "flow": Formula(state, rates),
        "tangent": Formula((*state, *tangents), [*rates, *tangent_rates]),
    }


def _dot(left: Iterable[sp.Expr], right: Iterable[sp.Expr]) -> sp.Expr:
    return sp.Add(*(a * b for a, b in zip(left, right, strict=True)))


class _ComplexBuilder(Builder):
    """Also translates expm1 and log1p, which keep a small K accurate."""

    def call(self, function: type, *values: Value) -> Value:
        if function in (expm1, log1p):
            return self.apply(Op.expm1 if function is expm1 else Op.log1p, *values)
        return super().call(function, *values)


def _without_cancellation(expression: sp.Expr) -> sp.Expr:
    """Turns log(1 + x) into log1p(x) and exp(x) - 1 into expm1(x), and a ratio of gammas into one exponential."""
    if gammas := {call for call in expression.atoms(sp.gamma) if call.has(POWER)}:
        logarithms = {call: sp.exp(sp.loggamma(*call.args)) for call in gammas}
        expression = sp.powsimp(expression.xreplace(logarithms), combine="exp", deep=True)

    def rewrite(part: sp.Expr) -> sp.Expr:
        if isinstance(part, sp.log) and sp.S.One in sp.Add.make_args(part.args[0]):
            return log1p(part.args[0] - 1)
        if part.is_Add and sp.S.NegativeOne in part.args:
            for term in sp.ordered(part.args):
                if isinstance(term, sp.exp):
                    return part - term + 1 + expm1(term.args[0])
        return part

    return expression.replace(lambda part: part.is_Add or isinstance(part, sp.log), rewrite)


def _staged(declaration: Declaration, formula: Formula) -> tuple[Program, list[int]]:
    """The program with its instructions sorted by how often they run, and where the first two stages end.

    The first stage is real and does not see p. The second sees p but no extra input. The third is the rest.
    """
    fixed = (*declaration.inputs, TIME)
    builder = _ComplexBuilder((*fixed, POWER, *formula.extra_inputs))
    program = builder.finish(
        [builder.lower(_without_cancellation(sp.S(output))) for output in formula.outputs]
    )
    stages = [0] * len(fixed) + [1] + [2] * len(formula.extra_inputs) + [0] * len(program.constants)
    first = len(stages)
    for _, *operands in program.code:
        stages.append(max(stages[operand] for operand in operands))
    order = sorted(range(first, len(stages)), key=stages.__getitem__)
    moved = {old: new for new, old in enumerate((*range(first), *order))}
    code = tuple(
        (op, *map(moved.__getitem__, operands)) for op, *operands in (program.code[i - first] for i in order)
    )
    staged = Program(program.inputs, program.constants, code, tuple(moved[i] for i in program.outputs))
    return staged, [sum(stage <= limit for stage in stages[first:]) for limit in (0, 1)]
