"""Li's small-time series (Li 2014, eq. 40), from the recursion in place of iterated integrals."""

import itertools
from collections.abc import Mapping
from dataclasses import replace

import sympy as sp

from ..declare.declaration import Declaration
from ..program.builder import Builder
from ..program.instructions import Op, Recipe
from ..program.taylor import Monomial, Taylor
from ..symbols import TIME
from .common import gaussian_series, power_law
from .common.gaussian_series import Operator
from .common.recursion import Term
from .common.symbolic import EXPIRY, by_power, centres_today, corrections, taylor_terms
from .common.unrolled import Unrolled

# By number of factors: at least the default order where that is affordable. The tables grow steeply with both, and
# all of them must fit the budget for generated source. Higher orders are derived on demand.
COMPILED_ORDERS = {1: 10, 2: 8, 3: 6, 4: 6}

# The standardised strike.
Z = sp.Symbol("z")

refusal = gaussian_series.refusal


def compiled_order(declaration: Declaration) -> int:
    return COMPILED_ORDERS[declaration.factors]


def order_limit(declaration: Declaration) -> int:
    return gaussian_series.ORDER_LIMITS[declaration.factors]


def operator(declaration: Declaration) -> Operator:
    """The generator about the underlying Y = f(X).

    The series does not depend on the coordinates of the state, so they stay as declared, and Li's inverse
    function g (eq. 11) is never needed.
    """
    level, symbols = declaration.underlying, declaration.symbols
    covariance = [[declaration.covariance(i, j) for j in range(len(symbols))] for i in range(len(symbols))]
    gradient = [level.diff(symbol) for symbol in symbols]
    mean = sp.Add(*(slope * drift for slope, drift in zip(gradient, declaration.drift, strict=True)))
    for i, j in itertools.product(range(len(symbols)), repeat=2):
        mean += gradient[i].diff(symbols[j]) * covariance[i][j] / 2
    return gaussian_series.conjugate(
        declaration.drift, covariance, gradient, mean, declaration.time_dependent, declaration.killing
    )


def grade(factors: int) -> gaussian_series.Grade:
    """The power of sqrt(T) that a term brings (eq. 6): w scales as sqrt(T), p as its inverse, and time as T."""

    def weight(monomial: Monomial) -> int:
        return sum(monomial) + sum(monomial[factors:])

    return lambda shift, power, derivative: 2 + weight(shift) - power - weight(derivative)


# By number of factors: the printed series, which price options that each have their own inputs.
UNROLLED = {1: Unrolled(grade(1), 1, 8), 2: Unrolled(grade(2), 2, 4)}


def derive(declaration: Declaration, order: int) -> Recipe:
    """The leading value is the underlying's volatility today, 1 / D(y0) in eq. 22; p is scaled by it."""
    builder = Builder(declaration.inputs)
    today = {**declaration.today, TIME: sp.S.Zero}
    centres = {symbol: builder.lower(today[symbol]) for symbol in gaussian_series.variables(declaration)}
    taylor = Taylor(builder, centres, order)
    conjugated = operator(declaration)
    terms = gaussian_series.expand(conjugated, taylor, grade(declaration.factors), order)
    deviation = builder.apply(Op.sqrt, builder.lower(2 * conjugated[2, taylor.origin], centres))
    scaled = {term: value * (1 / deviation) ** term.power for term, value in terms.items()}
    recipe = gaussian_series.recipe(declaration, builder, [deviation], scaled, order, time_grade=2)
    formulas, tables = power_law.recipe_parts(declaration)
    if (unrolled := UNROLLED.get(declaration.factors)) and gaussian_series.suits_lanes(declaration):
        formulas |= unrolled.formulas(builder, deviation, terms)
    return replace(recipe, formulas={**recipe.formulas, **formulas}, tables={**recipe.tables, **tables})


def omega(conjugated: Operator, centres: Mapping[sp.Symbol, sp.Expr], factors: int, order: int) -> sp.Expr:
    """Li's Omega_order(z) (eq. 30 and 36) for a conjugated generator, expanded at `centres`."""
    density, tail = sp.exp(-(Z**2) / 2) / sp.sqrt(2 * sp.pi), sp.erfc(Z / sp.sqrt(2)) / 2
    if order == 0:
        return density - Z * tail
    weights = hermite_weights(conjugated, centres, factors, order)
    shape = sp.Add(*(weight * sp.hermite_prob(j - 2, Z) for j, weight in weights.items() if j >= 2))
    mass, mean = (weights.get(j, sp.S.Zero) for j in range(2))
    return (shape + mass) * density + (mean - mass * Z) * tail


def hermite_weights(
    conjugated: Operator, centres: Mapping[sp.Symbol, sp.Expr], factors: int, order: int
) -> dict[int, sp.Expr]:
    """The c_j for which term `order` of the density of Z (eq. 21) is the sum of c_j He_j(z) phi(z)."""
    terms = taylor_terms(conjugated, centres, grade(factors), order)
    origin = (0,) * len(centres)
    deviation = sp.sqrt(2 * terms[Term(origin, 2, origin, 0)])
    total = corrections(terms, order, (sp.S.Zero,) * len(centres)).xreplace({EXPIRY: sp.S.One})
    return {j: weight / deviation**j for j, weight in by_power(total).items()}


def term(declaration: Declaration, order: int) -> sp.Expr:
    """Omega_order of a declared model at today's state, as a function of Z."""
    return omega(operator(declaration), centres_today(declaration), declaration.factors, order)
