"""A diffusion's generator, conjugated by exp(p Y), and the recipe that the two Gaussian series make from it."""

import itertools
from collections.abc import Callable, Mapping, Sequence

import sympy as sp

from ...declare.declaration import Declaration
from ...program.builder import Builder, Value
from ...program.instructions import Recipe
from ...program.taylor import Monomial, Taylor
from ...symbols import TIME
from . import blind_spots, recursion
from .model_recipe import drives_growth
from .recursion import Term

# The coefficient of p^power * d^derivative, keyed by (power, derivative).
Operator = dict[tuple[int, Monomial], sp.Expr]
Grade = Callable[[Monomial, int, Monomial], int]

# By number of factors. Past these a schedule takes many seconds to derive, and rounding spoils the new terms.
ORDER_LIMITS = {1: 16, 2: 12, 3: 8, 4: 8}


def refusal(declaration: Declaration) -> str | None:
    """What both series need: a diffusion with smooth coefficients."""
    if not declaration.has_equation:
        return f"it expands a stochastic differential equation, and this model {declaration.without_equation}"
    if declaration.jumps is not None:
        return "it expands a diffusion, and this model jumps"
    if not declaration.smooth:
        return "it needs smooth coefficients, and this model's have a kink (abs, min, max, piecewise or interpolate)"
    return None


def suits_lanes(declaration: Declaration) -> bool:
    """Whether the printed series may price it. They know nothing of time or killing, and check nothing."""
    warns = any(drives_growth(declaration, symbol) for symbol in declaration.symbols)
    return not (declaration.time_dependent or declaration.killed or declaration.limits or warns)


def variables(declaration: Declaration) -> tuple[sp.Symbol, ...]:
    """The states, and then time if a coefficient depends on it. Time is a state with drift 1 and no noise."""
    return (*declaration.symbols, *((TIME,) if declaration.time_dependent else ()))


def conjugate(
    drift: Sequence[sp.Expr],
    covariance: Sequence[Sequence[sp.Expr]],
    gradient: Sequence[sp.Expr],
    mean: sp.Expr,
    timed: bool,
    killing: sp.Expr = sp.S.Zero,
) -> Operator:
    """exp(-p Y) L exp(p Y), where Y has the given gradient in the states and drift `mean`. L includes the killing."""
    count = len(drift)

    def unit(*indices: int) -> Monomial:
        return tuple(indices.count(index) for index in range(count + timed))

    operator: Operator = {(1, unit()): mean, (2, unit()): sp.S.Zero}
    for i in range(count):
        loading = sp.Add(*(covariance[i][j] * gradient[j] for j in range(count)))
        operator[0, unit(i)] = drift[i]
        operator[1, unit(i)] = loading
        operator[2, unit()] += gradient[i] * loading / 2
    for i, j in itertools.combinations_with_replacement(range(count), 2):
        operator[0, unit(i, j)] = covariance[i][j] / (2 if i == j else 1)
    if killing != 0:
        operator[0, unit()] = -killing
    if timed:
        operator[0, unit(count)] = sp.S.One
    return operator


def expand(operator: Operator, taylor: Taylor, grade: Grade, order: int) -> Mapping[Term, Value]:
    """The operator's Taylor terms of grade at most `order`, and their coefficients."""
    terms = {}
    for (power, derivative), coefficient in operator.items():
        for shift, value in sorted(taylor.expand(coefficient).items()):
            term = Term(shift, power, derivative, grade(shift, power, derivative))
            if term.grade <= order:
                terms[term] = value
    return terms


def recipe(
    declaration: Declaration,
    builder: Builder,
    leading: Sequence[Value],
    terms: Mapping[Term, Value],
    order: int,
    time_grade: int,
) -> Recipe:
    """The formula "coefficients" gives the `leading` values, then one for each term of the schedule."""
    kept = [term for term in terms if not term.is_gaussian]
    cells = recursion.schedule(kept, order, len(variables(declaration)))
    formulas = {
        "coefficients": builder.finish([*leading, *(terms[term] for term in kept)], compiled=True),
        **blind_spots.formulas(declaration, order, time_grade),
    }
    return Recipe(order, formulas, recursion.tables(kept, cells))
