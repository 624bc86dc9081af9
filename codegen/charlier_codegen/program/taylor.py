"""Taylor coefficients of a SymPy expression, by arithmetic on truncated series whose coefficients are a program.

Differentiating symbolically and expanding gives expressions that explode with the order. Here each function
costs about one product of series.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from math import factorial

import sympy as sp

from ..symbols import exprel, exprel2
from ..tabulated import interpolate, piecewise
from .builder import Builder, Value
from .instructions import Op

Monomial = tuple[int, ...]
Series = dict[Monomial, Value]


def monomials(count: int, degree: int) -> Iterator[Monomial]:
    """The exponents in `count` variables that sum to `degree`."""
    if count == 1:
        yield (degree,)
        return
    for first in range(degree, -1, -1):
        for rest in monomials(count - 1, degree - first):
            yield (first, *rest)


def _sum(left: Series, right: Series) -> Series:
    return left | {key: left[key] + value if key in left else value for key, value in right.items()}


class Taylor:
    """Expands expressions to total degree `degree` in w, where symbol i is `centres[symbol] + w_i`.

    A symbol in `logarithmic` is `centres[symbol] * exp(w_i)` instead. Coefficients that are always zero are absent.
    """

    def __init__(
        self,
        builder: Builder,
        centres: Mapping[sp.Symbol, Value],
        degree: int,
        logarithmic: Sequence[sp.Symbol] = (),
    ) -> None:
        self.builder = builder
        self.degree = degree
        self.origin: Monomial = (0,) * len(centres)
        self._centres = dict(centres)
        self._logarithmic = tuple(logarithmic)
        self._expanded: dict[sp.Expr, Series] = {}

    def expand(self, expression: sp.Expr) -> Series:
        if expression not in self._expanded:
            series = self._expand(expression)
            self._expanded[expression] = {key: value for key, value in series.items() if value.constant != 0}
        return self._expanded[expression]

    def multiply(self, left: Series, right: Series) -> Series:
        product: Series = {}
        for first, a in left.items():
            room = self.degree - sum(first)
            for second, b in right.items():
                if sum(second) <= room:
                    key = tuple(i + j for i, j in zip(first, second, strict=True))
                    product[key] = product[key] + a * b if key in product else a * b
        return product

    def _expand(self, expression: sp.Expr) -> Series:
        if not expression.has(*self._centres):
            return {self.origin: self.builder.lower(expression)}
        base, exponent = expression.as_base_exp()
        if base in self._centres and not exponent.has(*self._centres):
            return self._power_of_variable(base, exponent)
        if expression.is_Add:
            return reduce(_sum, map(self.expand, expression.args))
        if expression.is_Mul:
            constant, varying = expression.as_independent(*self._centres, as_Add=False)
            product = self.expand(constant)
            for factor in sp.Mul.make_args(varying):
                product = self.multiply(product, self.expand(factor))
            return product
        if isinstance(expression, sp.exp):
            return self._exp(self.expand(exponent))
        if expression.is_Pow and exponent.has(*self._centres):
            return self._exp(self.expand(exponent * sp.log(base)))
        if expression.is_Pow:
            return self._power(self.expand(base), exponent)
        if isinstance(expression, interpolate):
            return self.expand(expression.as_piecewise())
        if isinstance(expression, piecewise):
            return self._choose(expression)
        if isinstance(expression, exprel | exprel2) and all(map(self._vanishes_at_centre, expression.args)):
            return self._divided_difference(expression.args)
        return self._compose(expression)

    def _vanishes_at_centre(self, expression: sp.Expr) -> bool:
        at_zero = {symbol: sp.S.Zero for symbol, centre in self._centres.items() if centre.constant == 0}
        return bool(at_zero) and bool(expression.xreplace(at_zero) == 0)

    def _divided_difference(self, points: Sequence[sp.Expr]) -> Series:
        """Of exp, at 0 and at points that start there: the sum of all products of n points over (n + count)!."""
        offsets = [{k: value for k, value in self.expand(x).items() if k != self.origin} for x in points]
        products = [{self.origin: self.builder.value(1)} for _ in points]
        total: Series = {}
        for n in range(self.degree + 1):
            total = _sum(total, {k: v * (1 / factorial(n + len(points))) for k, v in products[-1].items()})
            for i, offset in enumerate(offsets):
                products[i] = _sum(self.multiply(products[i], offset), products[i - 1] if i else {})
        return total

    def _choose(self, table: piecewise) -> Series:
        """The series of the piece that the centre lies in."""
        x, pieces = self._constant(self.expand(table.argument)), [*map(self.expand, table.values)]
        knots, zero = [self.builder.lower(knot) for knot in table.knots], self.builder.value(0)
        return {
            key: self.builder.choose_piece(x, knots, [piece.get(key, zero) for piece in pieces])
            for key in sorted(set().union(*pieces))
        }

    def _power_of_variable(self, symbol: sp.Symbol, exponent: sp.Expr) -> Series:
        centre, power = self._centres[symbol], self.builder.lower(exponent)
        whole = symbol not in self._logarithmic and exponent.is_Integer and exponent > 0
        series, coefficient = {}, centre**power
        for n in range(self.degree + 1):
            if whole:  # stays finite where the centre is zero
                coefficient = centre ** max(int(exponent) - n, 0) * int(sp.binomial(exponent, n))
            series[tuple(n if other == symbol else 0 for other in self._centres)] = coefficient
            ratio = power if symbol in self._logarithmic else (power - n) * (1 / centre)
            coefficient = coefficient * (ratio * (1 / (n + 1)))
        return series

    def _power(self, base: Series, exponent: sp.Expr) -> Series:
        if exponent.is_Integer and exponent > 0:
            result = base
            for _ in range(int(exponent) - 1):
                result = self.multiply(result, base)
            return result
        power, centre = self.builder.lower(exponent), self._constant(base)
        relative = {key: value * (1 / centre) for key, value in base.items()}
        return self._recur(relative, centre**power, power, 1)

    def _exp(self, argument: Series) -> Series:
        return self._recur(
            argument, self.builder.apply(Op.exp, self._constant(argument)), self.builder.value(1), 0
        )

    def _recur(self, inner: Series, start: Value, power: Value, damping: int) -> Series:
        """f = u^power (damping 1) or exp(u) (damping 0), from u f' = power f u' or f' = f u' along rays."""
        result = {self.origin: start}
        for degree in range(1, self.degree + 1):
            for key in monomials(len(self.origin), degree):
                total = self.builder.value(0)
                for step, value in inner.items():
                    rest = tuple(i - j for i, j in zip(key, step, strict=True))
                    if sum(step) and rest in result:
                        weight = (power * sum(step) - damping * sum(rest)) * (1 / degree)
                        total = total + value * weight * result[rest]
                if total.constant != 0:
                    result[key] = total
        return result

    def _compose(self, expression: sp.Expr) -> Series:
        """Any other function of one varying argument, through its own derivatives."""
        if len(expression.args) != 1:
            return self.expand(expression.rewrite(sp.exp))
        inner = self.expand(expression.args[0])
        x = sp.Dummy("x", real=True)
        at = {x: self._constant(inner)}
        offset = {key: value for key, value in inner.items() if key != self.origin}
        derivative, power = expression.func(x), {self.origin: self.builder.value(1)}
        result: Series = {}
        for n in range(self.degree + 1):
            coefficient = self.builder.lower(derivative, at) * (1 / factorial(n))
            for key, value in power.items():
                result[key] = result[key] + coefficient * value if key in result else coefficient * value
            # Multiplying out the powers in a denominator, as atan's derivatives have, would double the size each time.
            slope = derivative.diff(x)
            derivative = sp.factor(slope) if slope.is_rational_function(x) else sp.expand(slope)
            power = self.multiply(power, offset)
        return result

    def _constant(self, series: Series) -> Value:
        return series.get(self.origin, self.builder.value(0))
