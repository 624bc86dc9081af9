"""The shipped recursion, run on symbols: the terms of both Gaussian series as SymPy expressions."""

from collections.abc import Mapping
from functools import cache
from math import factorial, prod

import sympy as sp
from sympy.polys.rings import PolyElement, ring

from . import adjoint, generator, recursion, small_time
from .declaration import Declaration
from .generator import Operator
from .recursion import Term
from .symbols import SPOT, TIME
from .taylor import Monomial, monomials

Z = sp.Symbol("z")
EXPIRY = sp.Symbol("T")
# Stands for the derivative in log S. It is written on the right of its coefficients, and acts on nothing in them.
DERIVATIVE = sp.Symbol("D")


def corrections(terms: Mapping[Term, sp.Expr], order: int, offsets: tuple[sp.Expr, ...]) -> sp.Expr:
    """P_order(T, w, p) at w = `offsets`, with p written as DERIVATIVE.

    Each coefficient is one generator of a sparse polynomial ring, so nothing inside it is multiplied out.
    """
    kept = [term for term in terms if not term.is_gaussian]
    names = [sp.Dummy() for _ in kept]
    polynomials, time, power, *coefficients = ring([EXPIRY, DERIVATIVE, *names], sp.QQ)
    cells = recursion.schedule(kept, order, len(offsets))
    wanted = [
        index
        for index, cell in enumerate(cells)
        if cell.order == order and _monomial(offsets, cell.monomial) != 0
    ]

    @cache
    def value(index: int) -> PolyElement:
        if index == 0:
            return polynomials.one
        rate = sum(
            (
                value(e.source) * (coefficients[e.term] * power ** kept[e.term].power * e.factor)
                for e in cells[index].edges
            ),
            polynomials.zero,
        )
        return time * polynomials({exponents: c / (exponents[0] + 1) for exponents, c in rate.items()})

    total = sp.Add(*(value(index).as_expr() * _monomial(offsets, cells[index].monomial) for index in wanted))
    return total.xreplace({name: terms[term] for name, term in zip(names, kept, strict=True)})


def _monomial(values: tuple[sp.Expr, ...], exponents: Monomial) -> sp.Expr:
    return sp.Mul(*(value**exponent for value, exponent in zip(values, exponents, strict=True)))


def taylor_terms(
    operator: Operator,
    centres: Mapping[sp.Symbol, sp.Expr],
    grade: generator.Grade,
    order: int,
    logarithmic: sp.Symbol | None = None,
) -> dict[Term, sp.Expr]:
    """As generator.expand, by symbolic differentiation. The coefficients may hold undefined functions."""
    symbols = tuple(centres)

    @cache
    def derivative(expression: sp.Expr, shift: Monomial) -> sp.Expr:
        for i, count in enumerate(shift):
            if count:
                slope = derivative(expression, (*shift[:i], count - 1, *shift[i + 1 :])).diff(symbols[i])
                return sp.powsimp(sp.expand_mul(slope * symbols[i])) if symbols[i] == logarithmic else slope
        return expression

    terms = {}
    for (power, acts), coefficient in operator.items():
        for shift in (shift for degree in range(order + 1) for shift in monomials(len(symbols), degree)):
            term = Term(shift, power, acts, grade(shift, power, acts))
            if term.grade <= order and derivative(coefficient, shift) != 0:
                at_centre = derivative(coefficient, shift).xreplace(
                    {s: c for s, c in centres.items() if s != c}
                )
                terms[term] = at_centre / prod(map(factorial, shift))
    return terms


def omega(operator: Operator, centres: Mapping[sp.Symbol, sp.Expr], factors: int, order: int) -> sp.Expr:
    """Li's Omega_order(z) (eq. 30 and 36) for a conjugated generator, expanded at `centres`."""
    density, tail = sp.exp(-(Z**2) / 2) / sp.sqrt(2 * sp.pi), sp.erfc(Z / sp.sqrt(2)) / 2
    if order == 0:
        return density - Z * tail
    weights = hermite_weights(operator, centres, factors, order)
    shape = sp.Add(*(weight * sp.hermite_prob(j - 2, Z) for j, weight in weights.items() if j >= 2))
    return shape * density + weights.get(1, sp.S.Zero) * tail


def hermite_weights(
    operator: Operator, centres: Mapping[sp.Symbol, sp.Expr], factors: int, order: int
) -> dict[int, sp.Expr]:
    """The c_j for which term `order` of the density of Z (eq. 21) is the sum of c_j He_j(z) phi(z)."""
    terms = taylor_terms(operator, centres, small_time.grade(factors), order)
    origin = (0,) * len(centres)
    deviation = sp.sqrt(2 * terms[Term(origin, 2, origin, 0)])
    total = corrections(terms, order, (sp.S.Zero,) * len(centres)).xreplace({EXPIRY: sp.S.One})
    return {j: weight / deviation**j for j, weight in _by_power(total).items()}


def _by_power(polynomial: sp.Expr) -> dict[int, sp.Expr]:
    parts: dict[int, list[sp.Expr]] = {}
    for addend in sp.Add.make_args(polynomial):
        weight, exponent = addend.as_coeff_exponent(DERIVATIVE)
        parts.setdefault(int(exponent), []).append(weight)
    return {exponent: sp.Add(*weights) for exponent, weights in sorted(parts.items())}


def _centres(declaration: Declaration) -> dict[sp.Symbol, sp.Expr]:
    """Today's state. A spot that is known to be positive lets roots of its powers simplify."""
    today = {**declaration.today, TIME: sp.S.Zero}
    known = {SPOT: sp.Symbol("spot", positive=True)} if declaration.underlying.is_positive else {}
    return {symbol: today[symbol].xreplace(known) for symbol in generator.variables(declaration)}


def small_time_term(declaration: Declaration, order: int) -> sp.Expr:
    return omega(small_time.operator(declaration), _centres(declaration), declaration.factors, order)


def adjoint_term(declaration: Declaration, order: int) -> sp.Expr:
    """J^order of eq. 3.34 at today's state, as a polynomial in T and DERIVATIVE."""
    centres = _centres(declaration)
    terms = taylor_terms(adjoint.operator(declaration), centres, adjoint.grade, order, declaration.symbols[0])
    return _grouped(corrections(terms, order, (sp.S.Zero,) * len(centres)))


def general_adjoint_term(order: int, *, risk_neutral: bool) -> sp.Expr:
    """J^order for any local variance, in the paper's symbols: alpha_n, and x - xbar as `w`.

    The generator is a(x)/2 d^2 (eq. 2.3), or with `risk_neutral` a(x)/2 (d^2 - d) + r d (eq. 3.31).
    """
    alphas = sp.symbols(f"alpha_0:{order + 1}")
    w, rate = sp.symbols("w r")
    variance = alphas[0] + sum(2 * alpha * w**n for n, alpha in enumerate(alphas) if n)
    drift = rate - variance / 2 if risk_neutral else sp.S.Zero
    operator = generator.conjugate([drift], [[variance]], [sp.S.One], drift, timed=False)
    return _grouped(
        sp.expand(corrections(taylor_terms(operator, {w: sp.S.Zero}, adjoint.grade, order), order, (w,)))
    )


def _grouped(polynomial: sp.Expr) -> sp.Expr:
    return sp.Add(*(weight * DERIVATIVE**j for j, weight in _by_power(polynomial).items()))
