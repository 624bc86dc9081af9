"""Pagliarani and Pascucci's expansion about Black-Scholes (their eq. 2.11 and 3.31), in any number of factors."""

from dataclasses import replace

import sympy as sp

from ..declare.declaration import Declaration
from ..program.builder import Builder
from ..program.instructions import Op, Recipe
from ..program.taylor import Monomial, Taylor
from ..symbols import TIME
from .common import gaussian_series
from .common.gaussian_series import Operator
from .common.symbolic import DERIVATIVE, by_power, centres_today, corrections, taylor_terms
from .common.unrolled import Unrolled

# By number of factors: at least the default order where that is affordable. The tables grow steeply with both, and
# all of them must fit the budget for generated source. Higher orders are derived on demand.
COMPILED_ORDERS = {1: 10, 2: 6, 3: 4, 4: 4}


def refusal(declaration: Declaration) -> str | None:
    reason = gaussian_series.refusal(declaration)
    if reason is not None:
        return reason
    is_asset = declaration.traded or (declaration.killed and declaration.states[0].lower == 0)
    if not is_asset or declaration.underlying.is_positive is False:
        return "it expands about Black-Scholes, and this model's underlying is not a positive traded asset"
    if declaration.underlying != declaration.symbols[0]:
        return "it expands in the logarithm of the first state, and this model's underlying is not that state"
    if declaration.states[0].lower.is_extended_negative:
        return "it expands about Black-Scholes, and this model's underlying is not a positive traded asset"
    return None


def compiled_order(declaration: Declaration) -> int:
    return COMPILED_ORDERS[declaration.factors]


def order_limit(declaration: Declaration) -> int:
    return gaussian_series.ORDER_LIMITS[declaration.factors]


def operator(declaration: Declaration) -> Operator:
    """The generator in log S and the other states (eq. 3.31). Its coefficients are still written in S."""
    count = declaration.factors
    relative = sp.powsimp(sp.factor_terms(declaration.volatility[0]) / declaration.symbols[0])
    volatility = [relative, *declaration.volatility[1:]]
    covariance = [
        [sp.powsimp(declaration.correlation[i][j] * volatility[i] * volatility[j]) for j in range(count)]
        for i in range(count)
    ]
    drift = [_growth(declaration) - covariance[0][0] / 2, *declaration.drift[1:]]
    gradient = [sp.S.One] + [sp.S.Zero] * (count - 1)
    return gaussian_series.conjugate(
        drift, covariance, gradient, drift[0], declaration.time_dependent, declaration.killing
    )


def _growth(declaration: Declaration) -> sp.Expr:
    return declaration.relative_drift if declaration.killed else declaration.growth_rate


def grade(shift: Monomial, power: int, derivative: Monomial) -> int:
    """A Taylor term of degree k, in the states and in time, first acts on G^k (eq. 2.11)."""
    return sum(shift)


# By number of factors: the printed series, which price options that each have their own inputs.
UNROLLED = {1: Unrolled(grade, 1, 4), 2: Unrolled(grade, 2, 4)}


def derive(declaration: Declaration, order: int) -> Recipe:
    """The leading values are the variance rate a of log S, and its first two Taylor coefficients in log S.

    The formula takes two more inputs, the time and the level at which the expansion starts, for a split expiry.
    For a killed model, "base" has the rates of growth and of killing of the law that the series is about.
    """
    level = sp.Dummy("level")
    builder = Builder((*declaration.inputs, TIME, level))
    today = {**declaration.today, declaration.symbols[0]: level, TIME: TIME}
    centres = {symbol: builder.lower(today[symbol]) for symbol in gaussian_series.variables(declaration)}
    taylor = Taylor(builder, centres, order, logarithmic=declaration.symbols[:1])
    conjugated = operator(declaration)
    variance = taylor.expand(2 * conjugated[2, taylor.origin])
    leading = [variance.get((n, *taylor.origin[1:]), builder.value(0)) for n in range(3)]
    terms = gaussian_series.expand(conjugated, taylor, grade, order)
    recipe = gaussian_series.recipe(declaration, builder, leading, terms, order, time_grade=1)
    formulas = dict(recipe.formulas)
    if (unrolled := UNROLLED.get(declaration.factors)) and gaussian_series.suits_lanes(declaration):
        formulas |= unrolled.formulas(builder, builder.apply(Op.sqrt, leading[0]), terms)
    if declaration.killed:
        formulas["base"] = builder.finish(
            builder.lower(rate, centres) for rate in (_growth(declaration), declaration.killing)
        )
    tables = {**recipe.tables, "timed": [int(declaration.time_dependent)]}
    return replace(recipe, formulas=formulas, tables=tables)


def term(declaration: Declaration, order: int) -> sp.Expr:
    """J^order of eq. 3.34 at today's state, as a polynomial in T and DERIVATIVE."""
    centres = centres_today(declaration)
    terms = taylor_terms(operator(declaration), centres, grade, order, declaration.symbols[0])
    return _grouped(corrections(terms, order, (sp.S.Zero,) * len(centres)))


def general_term(order: int, *, risk_neutral: bool) -> sp.Expr:
    """J^order for any local variance, in the paper's symbols: alpha_n, and x - xbar as `w`.

    The generator is a(x)/2 d^2 (eq. 2.3), or with `risk_neutral` a(x)/2 (d^2 - d) + r d (eq. 3.31).
    """
    alphas = sp.symbols(f"alpha_0:{order + 1}")
    w, rate = sp.symbols("w r")
    variance = alphas[0] + sum(2 * alpha * w**n for n, alpha in enumerate(alphas) if n)
    drift = rate - variance / 2 if risk_neutral else sp.S.Zero
    conjugated = gaussian_series.conjugate([drift], [[variance]], [sp.S.One], drift, timed=False)
    return _grouped(
        sp.expand(corrections(taylor_terms(conjugated, {w: sp.S.Zero}, grade, order), order, (w,)))
    )


def _grouped(polynomial: sp.Expr) -> sp.Expr:
    return sp.Add(*(weight * DERIVATIVE**j for j, weight in by_power(polynomial).items()))
