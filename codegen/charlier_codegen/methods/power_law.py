"""Li's series in closed form, for a traded price whose volatility is a power of it.

In units of the spot and of today's volatility, term k is a polynomial in three numbers: the local volatility, the
growth over that volatility, and the power. It has degree k in the first two together. So the recursion runs once, here,
in exact fractions, and what is left for C++ is under half of its multiply-adds, with no table to walk.
"""

from functools import cache

import sympy as sp
from sympy.polys.rings import PolyElement, ring

from ..declare.declaration import Declaration
from ..program.builder import Builder, from_expressions
from ..program.instructions import Program
from ..symbols import SPOT
from . import small_time
from .common import blind_spots, gaussian_series, recursion
from .common.symbolic import taylor_terms

# Those of `SmallTime()` and of `Auto`. Each is printed apart, since the second is twice the work.
ORDERS = {"Usual": 8, "Highest": small_time.COMPILED_ORDERS[1]}
_HIGHEST = ORDERS["Highest"]

VOL, GROWTH, POWER = sp.symbols("vol growth power")


def power_of(declaration: Declaration) -> sp.Expr | None:
    """The power, or None if the model is of another kind. Black-Scholes has a cheaper formula of its own."""
    if gaussian_series.refusal(declaration) or declaration.factors > 1 or declaration.time_dependent:
        return None
    (state,), (volatility,) = declaration.states, declaration.volatility
    is_price = declaration.growth == "carry" and declaration.underlying == state.symbol
    if not is_price or declaration.conditions or (state.lower, state.upper) != (0, sp.oo):
        return None
    power = sp.simplify(state.symbol * volatility.diff(state.symbol) / volatility)
    return None if power.has(state.symbol) or power == 1 else power


@cache
def weights() -> dict[tuple[int, int], PolyElement]:
    """By (k, j), the weight of He_j in term k of the density (Li 2014, eq. 21), in VOL, GROWTH and POWER."""
    level = sp.Symbol("x", positive=True)
    drift, variance = GROWTH * VOL * level, VOL**2 * level ** (2 * POWER)
    operator = gaussian_series.conjugate([drift], [[variance]], [sp.S.One], drift, timed=False)
    terms = taylor_terms(operator, {level: sp.S.One}, small_time.grade(1), _HIGHEST)
    kept = [term for term in terms if not term.is_gaussian]
    polynomials, time, *_ = ring([sp.Symbol("t"), VOL, GROWTH, POWER], sp.QQ)
    standard = [
        polynomials(sp.expand(terms[term] * VOL ** (term.shift[0] - term.derivative[0] - term.power)))
        for term in kept
    ]
    values, found = [polynomials.one], {}
    for cell in recursion.schedule(kept, _HIGHEST, 1)[1:]:
        rate = sum((values[e.source] * standard[e.term] * e.factor for e in cell.edges), polynomials.zero)
        values.append(time * polynomials({powers: c / (powers[0] + 1) for powers, c in rate.items()}))
        for n in range(1, cell.time_degree + 1) if cell.monomial == (0,) else ():
            found[cell.order, 2 * n - cell.order] = values[-1].coeff_wrt(time, n).drop(time)
    return {key: weight for key, weight in found.items() if weight}


def coefficients(k: int) -> list[PolyElement]:
    """Of Omega_k (eq. 30 and 36): the factor of 1 - N(z), then that of z^i phi(z) for each i with the parity of k."""
    own = {j: weight for (order, j), weight in weights().items() if order == k}
    zero = weights()[1, 1].ring.zero
    hermite = {j: sp.hermite_prob_poly(j - 2, polys=True) for j in own if j >= 2}
    in_z = [
        sum((own[j] * int(he.nth(i)) for j, he in hermite.items()), zero) for i in range(k % 2, 3 * k - 1, 2)
    ]
    return [own.get(1, zero), *in_z]


def programs(declaration: Declaration, order: int) -> dict[str, Program]:
    """Three stages, so that options with one power share the second.

    power       of the model's inputs
    in_power    of that: the factor of each product of VOL and GROWTH in each coefficient
    small_time  of the inputs, then those factors: the values of the formula "boundary", today's volatility, and
                the coefficients of each term from the first
    """
    polynomials = [polynomial for k in range(1, order + 1) for polynomial in coefficients(k)]
    products = [sorted({powers[:2] for powers in polynomial}) for polynomial in polynomials]
    factors = [
        sp.horner(
            sp.Add(*(c * POWER ** powers[2] for powers, c in polynomial.items() if powers[:2] == product))
        )
        for polynomial, own in zip(polynomials, products, strict=True)
        for product in own
    ]
    names = {factor: sp.Symbol(f"factor{n}") for n, factor in enumerate(dict.fromkeys(factors))}
    builder = Builder((*declaration.inputs, *names.values()))
    spot = builder.lower(SPOT)
    deviation = builder.lower(sp.Abs(declaration.volatility[0]), {declaration.symbols[0]: spot})
    vol = deviation / spot
    growth, each = builder.lower(declaration.growth_rate) / vol, iter(factors)
    terms = [
        sum((builder.lower(names[next(each)]) * (vol**a * growth**b) for a, b in own), builder.value(0))
        for own in products
    ]
    return {
        "power": from_expressions(declaration.inputs, [power_of(declaration)]),
        "in_power": from_expressions([POWER], names),
        "small_time": builder.finish([*blind_spots.boundary_values(declaration, builder), deviation, *terms]),
    }
