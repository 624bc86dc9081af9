"""Xiu's B, C and D as SymPy expressions, from the equations of theorem 2 and appendices A.4 and A.5.

The equations are in the spot with the strike fixed, so here `POSITION` is the spot's, measured from the
strike.
"""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from math import factorial
from typing import Any, NamedTuple

import sympy as sp

from ...declare.declaration import Declaration, DoubleExponentialSize, NormalSize
from ...symbols import SPOT
from .form import POSITION, Form, standard_form
from .recurrences import jump_exponent

STRIKE = sp.Dummy("strike", positive=True)
KINDS = ("call", "digital_call", "asset_call")


class Term(NamedTuple):
    """With z = distance / sqrt(T), the term of order k is T^k (Phi(z) b + sqrt(T) phi(z) c + d) (eq. 15).

    With double-exponential jumps d has the factor 1 - Phi(z) (appendix A.4). Where `distance` or an exponent
    that a formula divides by is zero, the value is the formula's limit.
    """

    distance: sp.Expr
    b: sp.Expr
    c: sp.Expr
    d: sp.Expr


def symbolic_limit(declaration: Declaration) -> int:
    """Past this order the expressions run to megabytes."""
    return 4 if declaration.factors == 1 and declaration.jumps is None else 3


def term(
    declaration: Declaration, order: int, kind: str = "call", values: Mapping[str, float] | None = None
) -> Term:
    """The coefficients of index `order`, in the parameters, `spot`, `strike`, `rate` and `dividend`.

    `values` are put in for the parameters first, so the terms hold where a general one would divide by zero.
    The symbols carry no assumptions, so `subs` finds them by name.
    An integral is left unevaluated unless its integrand is a sum of powers of the underlying and its
    logarithm.
    """
    if kind not in KINDS:
        raise ValueError(f"kind must be one of {', '.join(KINDS)}, got {kind!r}")
    if not 0 <= order <= symbolic_limit(declaration):
        raise ValueError(
            f"order must lie in [0, {symbolic_limit(declaration)}] for symbolic terms, got {order}"
        )
    exact = {p.symbol: sp.Rational(repr(values[p.name])) for p in declaration.parameters} if values else {}
    form = _with_values(standard_form(declaration), exact)
    payoff = {"call": form.level - STRIKE, "digital_call": sp.S.One, "asset_call": form.level}[kind]
    calculus = _Calculus(form)
    b = _b_terms(form, payoff, order)
    distance = calculus.integral(1 / calculus.volatility)
    c, d = _c_term(calculus, b, distance), sp.S.Zero
    size = _with_values(declaration.jumps.size, exact) if declaration.jumps else None
    if isinstance(size, DoubleExponentialSize):
        more_b, more_c, d = _one_sided_terms(calculus, size, kind, order)
        b[-1], c = b[-1] + more_b, c + more_c
    elif size is not None:
        d = (
            _d_closed(calculus, size, kind, order)
            if form.homogeneous
            else _d_integral(calculus, size, payoff, order)
        )
    plain = {symbol: sp.Symbol(symbol.name) for symbol in declaration.inputs}
    plain = {
        symbol: sp.Symbol("strike_model") if name.name == "strike" else name for symbol, name in plain.items()
    }
    return Term(*calculus.finish((distance, b[-1], c, d), {**plain, STRIKE: sp.Symbol("strike")}))


def _with_values(record: Any, values: Mapping[sp.Symbol, sp.Expr]) -> Any:
    return type(record)(*(getattr(record, part.name).xreplace(values) for part in dataclasses.fields(record)))


class _Calculus:
    """Sums of c * position^n * exp(rate * position), each c abbreviated so that none is multiplied out."""

    def __init__(self, form: Form) -> None:
        self.form = form
        self.drift, self.volatility = (self.placed(part) for part in form.standardised(STRIKE))
        leaving, self.second_drift, self.second_variance = (self.placed(part) for part in form.others)
        self.intensity, self.decay = self.placed(form.intensity), form.rate + leaving
        self._meanings: dict[sp.Expr, sp.Expr] = {}

    def placed(self, expression: sp.Expr) -> sp.Expr:
        return self.form.at_position(expression, STRIKE)

    def slope(self, expression: sp.Expr) -> sp.Expr:
        """The derivative in C^(-1)."""
        return self.volatility * expression.diff(POSITION)

    def _grouped(self, expression: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        """The constant that multiplies each varying factor."""
        if expression == 0:
            return {}
        if not expression.has_xfree({POSITION, self.form.second}):
            return {sp.S.One: self._abbreviated(expression)}
        if expression.is_Add:
            pairs = [pair for part in expression.args for pair in self._grouped(part).items()]
        elif expression.is_Mul or (expression.is_Pow and expression.exp == 2):
            first, rest = expression.as_two_terms() if expression.is_Mul else (expression.base,) * 2
            products = itertools.product(self._grouped(first).items(), self._grouped(rest).items())
            pairs = [(_product(left, right), a * b) for (left, a), (right, b) in products]
        else:
            return {_product(expression, sp.S.One): sp.S.One}
        groups = defaultdict(list)
        for varying, constant in pairs:
            groups[varying].append(constant)
        sums = {varying: sp.Add(*constants) for varying, constants in groups.items()}
        return {varying: self._abbreviated(total) for varying, total in sums.items() if total != 0}

    def _abbreviated(self, constant: sp.Expr) -> sp.Expr:
        if not constant.has(sp.Add):
            return constant
        name = sp.Dummy()
        self._meanings[name] = constant
        return name

    def gathered(self, expression: sp.Expr) -> sp.Expr:
        return sp.Add(*(constant * varying for varying, constant in self._grouped(expression).items()))

    def integral(self, integrand: sp.Expr) -> sp.Expr:
        """The integral from the strike to the spot."""
        closed, open_ = [], []
        for varying, constant in self._grouped(integrand).items():
            second, varying = varying.as_independent(POSITION, as_Add=False)
            power = varying.as_powers_dict().get(POSITION, 0)
            rest = varying / POSITION**power
            rate = (
                rest.exp.diff(POSITION) if isinstance(rest, sp.exp) else sp.S.Zero if rest == 1 else POSITION
            )
            if rate.has(POSITION, self.form.second) or power < 0 or power != int(power):
                open_.append(constant * second * varying)
            elif rate == 0:
                closed.append(constant * second * POSITION * varying / (power + 1))
            else:
                inverse = self._abbreviated(-1 / rate)
                series = sum(POSITION**n * inverse ** (power - n) / factorial(n) for n in range(power + 1))
                closed.append(
                    constant
                    * second
                    * factorial(power)
                    * inverse
                    * (inverse**power * rest.xreplace({POSITION: sp.S.Zero}) - rest * series)
                )
        if open_:
            inner = sp.Dummy("v", real=True)
            closed.append(sp.Integral(sp.Add(*open_).xreplace({POSITION: inner}), (inner, 0, POSITION)))
        return self.gathered(sp.Add(*closed))

    def second_factor(self, f: sp.Expr, tilt: sp.Expr = sp.S.Zero) -> sp.Expr:
        """The second factor's generator, less the rates of discount and of jumps, conjugated by exp(-M).

        `tilt` is the derivative of M in the second factor.
        """

        def by_second(g: sp.Expr) -> sp.Expr:
            return g.diff(self.form.second) - tilt * g

        moves = self.second_drift * by_second(f) + self.second_variance * by_second(by_second(f)) / 2
        return moves - self.decay * f

    def excited(self, f: sp.Expr) -> sp.Expr:
        """The mean of a polynomial in the second factor after its exponential jump."""
        total = sp.S.Zero
        while f != 0:
            total, f = total + f, self.form.excitation * f.diff(self.form.second)
        return total

    def finish(self, expressions: tuple[sp.Expr, ...], names: dict[sp.Expr, sp.Expr]) -> list[sp.Expr]:
        """The expressions with the states at today's values, and the abbreviations written out."""
        form, known = self.form, dict(names)
        today = {form.level: SPOT, form.second: form.second_today, POSITION: form.position(STRIKE)}
        for symbol, meaning in (*today.items(), *self._meanings.items()):
            known[symbol] = meaning.xreplace(known)
        return [expression.xreplace(known) for expression in expressions]


@lru_cache(maxsize=4096)
def _product(left: sp.Expr, right: sp.Expr) -> sp.Expr:
    """A product with its exponentials merged, so that equal products are written alike."""
    rates, others = [], []
    for factor in sp.Mul.make_args(left * right):
        if isinstance(factor, sp.exp):
            rates.append(factor.exp)
        else:
            others.append(factor)
    return sp.Mul(*others) * sp.exp(sp.expand(sp.Add(*rates)))


def _b_terms(form: Form, payoff: sp.Expr, order: int) -> list[sp.Expr]:
    """Eqs. 16 and 17, in the level."""
    x, y, terms = form.level, form.second, [payoff]
    for k in range(order):
        b = terms[-1]
        first = form.drift * b.diff(x) + form.volatility**2 * b.diff(x, 2) / 2
        second = form.second_drift * b.diff(y) + form.second_variance * b.diff(y, 2) / 2
        change = sp.expand((first + second - (form.rate + form.others[0]) * b) / (k + 1))
        terms.append(sp.collect(change, [x, y], sp.factor) if change.is_polynomial(x, y) else change)
    return terms


def _c_term(calculus: _Calculus, b: list[sp.Expr], y: sp.Expr) -> sp.Expr:
    """Solves eqs. 18 and 19 without their division by y = C^(-1).

    The price is also the sum of exp(-M) h_j H_j(y, T), where M integrates the drift of y and H_j is the mean
    of max(y + W_T, 0)^j / j!. The pricing equation makes each h_j a plain integral of the last, with a
    constant that B fixes at the strike. Out of the money, H_j and Phi have asymptotic series that are phi
    times powers of T / y^2; matching those gives C.
    """
    form, order, zero = calculus.form, len(b) - 1, {POSITION: sp.S.Zero}
    level, volatility = form.level, form.volatility
    potential = calculus.gathered(calculus.placed(form.potential))
    exponent = calculus.integral(calculus.placed(form.relative(form.drift, STRIKE)) / calculus.volatility**2)
    tilt = exponent.diff(form.second)

    def at_strike(expression: sp.Expr) -> sp.Expr:
        return expression.xreplace({level: STRIKE})

    h = [at_strike(b[0])]
    change = sp.S.Zero
    for j in range(1, order + 1):
        k, last = j // 2, h[-1]
        start = 2**k * factorial(k) * at_strike(volatility * b[k].diff(level) if j % 2 else b[k])
        if j % 2:
            start += (
                (at_strike(form.unit_drift) * last - change)
                .xreplace(zero)
                .replace(_is_empty_integral, lambda _: sp.S.Zero)
            )
        curvature = calculus.slope(calculus.slope(last)) / 2
        change = calculus.gathered(-curvature - potential * last - calculus.second_factor(last, tilt))
        h.append(calculus.gathered(start) + calculus.integral(change / calculus.volatility))

    h_terms, b_terms = [], []
    for i in range(order + 1):
        j = order - i
        weight = sp.Rational(factorial(order + i), factorial(j) * factorial(i) * 2**i)
        h_terms.append((-1) ** (order + 1) * weight * h[j] / y ** (order + i + 1))
        b_terms.append((-1) ** i * sp.factorial2(2 * i - 1) * b[j] / y ** (2 * i + 1))
    return sp.sqrt(volatility / at_strike(volatility)) * sp.exp(-exponent) * sp.Add(*h_terms) + sp.Add(
        *b_terms
    )


def _is_empty_integral(expression: sp.Basic) -> bool:
    return isinstance(expression, sp.Integral) and expression.limits[-1][1:] == (0, 0)


def _normal_cdf(z: sp.Expr) -> sp.Expr:
    return sp.erfc(-z / sp.sqrt(2)) / 2


def _d_closed(calculus: _Calculus, size: NormalSize, kind: str, order: int) -> sp.Expr:
    """Eqs. 20 and 21 with constant coefficients, where a derivative p commutes with a jump m."""
    p, m = sp.Dummy("p"), sp.Dummy("m")
    operator = sp.S.One
    for k in range(order):
        between = (
            calculus.volatility**2 * p**2 / 2 + calculus.drift * p
        ) * operator + calculus.second_factor(operator)
        operator = (between + calculus.intensity * m * calculus.excited(operator)) / (k + 1)
    total = []
    for (power, jumps), coefficient in sp.Poly(operator, p, m).terms():
        if jumps:
            centre, deviation = POSITION + jumps * size.mean, sp.sqrt(jumps) * size.std
            cash = _normal_cdf(centre / deviation)
            asset = STRIKE * sp.exp(centre + deviation**2 / 2) * _normal_cdf(centre / deviation + deviation)
            price = {"call": asset - STRIKE * cash, "digital_call": cash, "asset_call": asset}[kind]
            total.append(sp.factor(coefficient) * price.diff(POSITION, power))
    return sp.Add(*total)


def _d_integral(calculus: _Calculus, size: NormalSize, payoff: sp.Expr, order: int) -> sp.Expr:
    """Eqs. 20 and 21 in general. Their sums over h and g are the first jump's integral, taken by parts."""

    def between_jumps(f: sp.Expr) -> sp.Expr:
        moves = calculus.volatility**2 * f.diff(POSITION, 2) / 2 + calculus.drift * f.diff(POSITION)
        return moves + calculus.second_factor(f)

    p = sp.Dummy("p")
    d, operator = sp.S.Zero, sp.S.One
    for k in range(order):
        landing = sp.Dummy("v", real=True)
        moved = {POSITION: landing}
        density = sp.exp(-((landing - POSITION - size.mean) ** 2) / (2 * size.std**2)) / (
            sp.sqrt(2 * sp.pi) * size.std
        )
        weight = sp.Add(
            *(
                (-1) ** power * (calculus.excited(coefficient).xreplace(moved) * density).diff(landing, power)
                for (power,), coefficient in sp.Poly(operator, p).terms()
            )
        )
        first = sp.Integral(calculus.placed(payoff).xreplace(moved) * weight, (landing, 0, sp.oo))
        later = (
            sp.Integral(calculus.excited(d).xreplace(moved) * density, (landing, -sp.oo, sp.oo)) if k else 0
        )
        d = (between_jumps(d) + calculus.intensity * (first + later)) / (k + 1)
        operator = sp.expand(between_jumps(operator * sp.exp(p * POSITION)) / sp.exp(p * POSITION) / (k + 1))
    return d


def _one_sided_terms(
    calculus: _Calculus, size: DoubleExponentialSize, kind: str, order: int
) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """What jumps add to B, C and D in appendix A.4: the residues of methods/hermite/exponential_jumps.hpp."""
    p, x = sp.Dummy("p"), POSITION
    sigma, intensity = calculus.volatility, calculus.intensity
    tilt = calculus.drift / sigma**2
    psi = jump_exponent(p, sigma, calculus.drift, calculus.decay)
    kappa = -jump_exponent(-tilt, sigma, calculus.drift, calculus.decay)
    transform = {"call": STRIKE / (p * (p - 1)), "digital_call": 1 / p, "asset_call": STRIKE / (p - 1)}[kind]
    q, t = p + tilt, sp.Dummy("t")

    def ramp(i: int) -> sp.Expr:
        """q^(2i + 1) times the integral of (t (2 - t))^i exp(q t x) over 0 < t < 1, by parts."""
        shape = sp.expand((t * (2 - t)) ** i)
        ends = (
            (-1) ** n
            * (shape.diff(t, n).subs(t, 1) * sp.exp(q * x) - shape.diff(t, n).subs(t, 0))
            / x ** (n + 1)
            for n in range(2 * i + 1)
        )
        return sp.Add(*(end * q ** (2 * i - n) for n, end in enumerate(ends)))

    # Each pole of the jump's transform, with that transform times the distance from the pole.
    up, down = size.p_up * size.eta_up, (1 - size.p_up) * size.eta_down
    jump_poles = (
        (size.eta_up, -up + down * (p - size.eta_up) / (size.eta_down + p)),
        (-size.eta_down, down + up * (p + size.eta_down) / (size.eta_up - p)),
    )
    payoff_poles = {"call": (0, 1), "digital_call": (0,), "asset_call": (1,)}[kind]

    def residues(jumps: int, f: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """Of transform * M^jumps * f, left of the contour and right of it."""
        right, left = (
            (transform * regular**jumps * f).diff(p, jumps - 1).xreplace({p: pole}) / factorial(jumps - 1)
            for pole, regular in jump_poles
        )
        for pole in payoff_poles:
            left += (sp.cancel(transform * (p - pole)) * size.moment(p) ** jumps * f).xreplace(
                {p: sp.Integer(pole)}
            )
        return left, right

    b = c = d = sp.S.Zero
    for jumps in range(1, order + 1):
        rest, poisson_weight = order - jumps, intensity**jumps / factorial(jumps)
        left, right = residues(jumps, sp.exp(p * x) * psi**rest / factorial(rest))
        b, d = b + poisson_weight * left, d - poisson_weight * right
        spread = sp.Add(
            *(
                (-kappa) ** (rest - i) * (sigma**2 / 2) ** i * ramp(i) / (factorial(rest - i) * factorial(i))
                for i in range(rest + 1)
            )
        )
        c += poisson_weight * sigma * sp.exp(-tilt * x) * sum(residues(jumps, spread))
    return b, c, d
