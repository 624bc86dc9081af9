"""Li's series in closed form, for a traded price whose volatility is a power of it.

In units of the spot and of today's volatility, term k is a polynomial in three numbers: the local volatility, the
growth over that volatility, and the power. It has degree k in the first two together. So the recursion runs once, here,
in exact fractions, and what is left for C++ is a tenth of its multiply-adds, with no table to walk.
"""

import sympy as sp
from sympy.polys.rings import PolyElement, ring

from ...declare.declaration import Declaration
from ...program.builder import from_expressions
from ...program.instructions import Program
from ...symbols import SPOT
from . import gaussian_series, recursion
from .symbolic import taylor_terms

VOL, GROWTH, POWER = sp.symbols("vol growth power")


def power_of(declaration: Declaration) -> sp.Expr | None:
    """The power, or None if the model is of another kind. Black-Scholes has a cheaper formula of its own."""
    if (
        gaussian_series.refusal(declaration)
        or declaration.factors > 1
        or not gaussian_series.suits_lanes(declaration)
    ):
        return None
    (state,), (volatility,) = declaration.states, declaration.volatility
    is_price = declaration.growth == "carry" and declaration.underlying == state.symbol
    if not is_price or declaration.conditions or (state.lower, state.upper) != (0, sp.oo):
        return None
    power = sp.simplify(state.symbol * volatility.diff(state.symbol) / volatility)
    return None if power.has(state.symbol, SPOT) or power == 1 else power


def weights(grade: gaussian_series.Grade, order: int) -> dict[tuple[int, int], PolyElement]:
    """By (k, j), the weight of He_j in term k of the density (Li 2014, eq. 21), in VOL, GROWTH and POWER."""
    level = sp.Symbol("x", positive=True)
    drift, variance = GROWTH * VOL * level, VOL**2 * level ** (2 * POWER)
    operator = gaussian_series.conjugate([drift], [[variance]], [sp.S.One], drift, timed=False)
    terms = taylor_terms(operator, {level: sp.S.One}, grade, order)
    kept = [term for term in terms if not term.is_gaussian]
    polynomials, time, *_ = ring([sp.Symbol("t"), VOL, GROWTH, POWER], sp.QQ)
    standard = [
        polynomials(sp.expand(terms[term] * VOL ** (term.shift[0] - term.derivative[0] - term.power)))
        for term in kept
    ]
    values, found = [polynomials.one], {}
    for cell in recursion.schedule(kept, order, 1)[1:]:
        rate = sum((values[e.source] * standard[e.term] * e.factor for e in cell.edges), polynomials.zero)
        values.append(time * polynomials({powers: c / (powers[0] + 1) for powers, c in rate.items()}))
        for n in range(1, cell.time_degree + 1) if cell.monomial == (0,) else ():
            found[cell.order, 2 * n - cell.order] = values[-1].coeff_wrt(time, n).drop(time)
    return {key: weight for key, weight in found.items() if weight}


def recipe_parts(declaration: Declaration) -> tuple[dict[str, Program], dict[str, list[int]]]:
    """What a model of this kind adds to its recipe; nothing for any other.

    power_law         the local volatility, the growth and the power; then 1 / the distance to zero and
                      the drift towards it, as in the formula "boundary"
    power_law_slopes  by each input in turn, the derivatives of the log of the first and of the other two; last, the
                      second derivative of the log of the first in the spot
    reads_power       a table, by input: whether the power depends on it
    """
    power = power_of(declaration)
    if power is None:
        return {}, {}
    spot = sp.Dummy("spot", positive=True)
    vol = sp.powsimp(declaration.volatility[0].xreplace({declaration.symbols[0]: spot}) / spot)
    vol = vol.xreplace({spot: SPOT})

    def relative(x: sp.Symbol) -> sp.Expr:
        return sp.powsimp(sp.expand(vol.diff(x) / vol))

    size, growth = sp.Abs(vol, evaluate=False), declaration.growth_rate
    slopes = [f for x in declaration.inputs for f in (relative(x), growth.diff(x), power.diff(x))]
    formulas = {
        "power_law": from_expressions(
            declaration.inputs, [size, growth, power, (1 - power) * size, -growth / size]
        ),
        "power_law_slopes": from_expressions(declaration.inputs, [*slopes, relative(SPOT).diff(SPOT)]),
    }
    return formulas, {"reads_power": [int(power.has(x)) for x in declaration.inputs]}
