"""Li's small-time series (Li 2014, eq. 40), from the recursion in place of iterated integrals."""

import itertools

import sympy as sp

from . import generator
from .declaration import Declaration
from .generator import Operator
from .program import Builder, Op, Recipe
from .symbols import TIME
from .taylor import Monomial, Taylor

refusal = generator.refusal


def compiled_order(declaration: Declaration) -> int:
    return {1: 10, 2: 8}.get(declaration.factors, 6)


def order_limit(declaration: Declaration) -> int:
    return generator.ORDER_LIMITS[declaration.factors]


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
    return generator.conjugate(declaration.drift, covariance, gradient, mean, declaration.time_dependent)


def grade(factors: int) -> generator.Grade:
    """The power of sqrt(T) that a term brings (eq. 6): w scales as sqrt(T), p as its inverse, and time as T."""

    def weight(monomial: Monomial) -> int:
        return sum(monomial) + sum(monomial[factors:])

    return lambda shift, power, derivative: 2 + weight(shift) - power - weight(derivative)


def derive(declaration: Declaration, order: int) -> Recipe:
    """The leading value is the underlying's volatility today, 1 / D(y0) in eq. 22; p is scaled by it."""
    builder = Builder(declaration.inputs)
    today = {**declaration.today, TIME: sp.S.Zero}
    centres = {symbol: builder.lower(today[symbol]) for symbol in generator.variables(declaration)}
    taylor = Taylor(builder, centres, order)
    conjugated = operator(declaration)
    terms = generator.expand(conjugated, taylor, grade(declaration.factors), order)
    deviation = builder.apply(Op.sqrt, builder.lower(2 * conjugated[2, taylor.origin], centres))
    scaled = {term: value * (1 / deviation) ** term.power for term, value in terms.items()}
    return generator.recipe(declaration, builder, [deviation], scaled, order, time_grade=2)
