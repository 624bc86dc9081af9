"""The recursion of both Gaussian series, run on SymPy expressions in place of numbers."""

from collections.abc import Mapping
from functools import cache
from math import factorial, prod

import sympy as sp
from sympy.polys.rings import PolyElement, ring

from ...declare.declaration import Declaration
from ...program.taylor import Monomial, monomials
from ...symbols import SPOT, TIME
from . import gaussian_series, recursion
from .gaussian_series import Operator
from .recursion import Term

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
    grade: gaussian_series.Grade,
    order: int,
    logarithmic: sp.Symbol | None = None,
) -> dict[Term, sp.Expr]:
    """As gaussian_series.expand, by symbolic differentiation. The coefficients may hold undefined functions."""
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


def by_power(polynomial: sp.Expr) -> dict[int, sp.Expr]:
    parts: dict[int, list[sp.Expr]] = {}
    for addend in sp.Add.make_args(polynomial):
        weight, exponent = addend.as_coeff_exponent(DERIVATIVE)
        parts.setdefault(int(exponent), []).append(weight)
    return {exponent: sp.Add(*weights) for exponent, weights in sorted(parts.items())}


def centres_today(declaration: Declaration) -> dict[sp.Symbol, sp.Expr]:
    """Today's state. A spot that is known to be positive lets roots of its powers simplify."""
    today = {**declaration.today, TIME: sp.S.Zero}
    known = {SPOT: sp.Symbol("spot", positive=True)} if declaration.underlying.is_positive else {}
    return {symbol: today[symbol].xreplace(known) for symbol in gaussian_series.variables(declaration)}
