"""Pagliarani and Pascucci's expansion about Black-Scholes (their eq. 2.11 and 3.31), in any number of factors."""

from dataclasses import replace

import sympy as sp

from . import generator
from .declaration import Declaration
from .generator import Operator
from .program import Builder, Recipe
from .symbols import TIME
from .taylor import Monomial, Taylor


def refusal(declaration: Declaration) -> str | None:
    reason = generator.refusal(declaration)
    if reason is not None:
        return reason
    if not declaration.traded or declaration.underlying.is_positive is False:
        return "it expands about Black-Scholes, and this model's underlying is not a positive traded asset"
    if declaration.underlying != declaration.symbols[0]:
        return "it expands in the logarithm of the first state, and this model's underlying is not that state"
    if declaration.states[0].lower.is_extended_negative:
        return "it expands about Black-Scholes, and this model's underlying is not a positive traded asset"
    return None


def compiled_order(declaration: Declaration) -> int:
    return {1: 10, 2: 6}.get(declaration.factors, 4)


def order_limit(declaration: Declaration) -> int:
    return generator.ORDER_LIMITS[declaration.factors]


def operator(declaration: Declaration) -> Operator:
    """The generator in log S and the other states (eq. 3.31). Its coefficients are still written in S."""
    count = declaration.factors
    relative = sp.powsimp(sp.factor_terms(declaration.volatility[0]) / declaration.symbols[0])
    volatility = [relative, *declaration.volatility[1:]]
    covariance = [
        [sp.powsimp(declaration.correlation[i][j] * volatility[i] * volatility[j]) for j in range(count)]
        for i in range(count)
    ]
    drift = [declaration.growth_rate - covariance[0][0] / 2, *declaration.drift[1:]]
    gradient = [sp.S.One] + [sp.S.Zero] * (count - 1)
    return generator.conjugate(drift, covariance, gradient, drift[0], declaration.time_dependent)


def grade(shift: Monomial, power: int, derivative: Monomial) -> int:
    """A Taylor term of degree k, in the states and in time, first acts on G^k (eq. 2.11)."""
    return sum(shift)


def derive(declaration: Declaration, order: int) -> Recipe:
    """The leading values are the variance rate a of log S, and its first two Taylor coefficients in log S.

    The formula takes two more inputs, the time and the level at which the expansion starts, for a split expiry.
    """
    level = sp.Dummy("level")
    builder = Builder((*declaration.inputs, TIME, level))
    today = {**declaration.today, declaration.symbols[0]: level, TIME: TIME}
    centres = {symbol: builder.lower(today[symbol]) for symbol in generator.variables(declaration)}
    taylor = Taylor(builder, centres, order, logarithmic=declaration.symbols[:1])
    conjugated = operator(declaration)
    variance = taylor.expand(2 * conjugated[2, taylor.origin])
    leading = [variance.get((n, *taylor.origin[1:]), builder.value(0)) for n in range(3)]
    terms = generator.expand(conjugated, taylor, grade, order)
    recipe = generator.recipe(declaration, builder, leading, terms, order, time_grade=1)
    return replace(recipe, tables={**recipe.tables, "timed": [int(declaration.time_dependent)]})
