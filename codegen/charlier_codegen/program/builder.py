"""Builds a program from arithmetic on values, or from SymPy expressions."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

import sympy as sp

from ..symbols import DeclarationError, exprel, exprel2
from ..tabulated import interpolate, piecewise
from .instructions import Op, Program

# Repeated squaring loses about a unit of rounding for each unit of the exponent. Past this, `pow` is used.
_MAX_MULTIPLIED_POWER = 128


class Value:
    """A node of a program under construction. Arithmetic on values and numbers adds nodes."""

    __slots__ = ("builder", "constant", "index")

    def __init__(self, builder: Builder, index: int, constant: float | None = None) -> None:
        self.builder = builder
        self.index = index
        self.constant = constant

    def __add__(self, other: Operand) -> Value:
        return self.builder.apply(Op.add, self, other)

    def __sub__(self, other: Operand) -> Value:
        return self.builder.apply(Op.subtract, self, other)

    def __rsub__(self, other: Operand) -> Value:
        return self.builder.apply(Op.subtract, other, self)

    def __mul__(self, other: Operand) -> Value:
        return self.builder.apply(Op.multiply, self, other)

    def __truediv__(self, other: Operand) -> Value:
        return self.builder.apply(Op.divide, self, other)

    def __rtruediv__(self, other: Operand) -> Value:
        return self.builder.apply(Op.divide, other, self)

    def __neg__(self) -> Value:
        return self.builder.apply(Op.negate, self)

    def __pow__(self, exponent: Operand) -> Value:
        """Whole and half powers become products and roots, which are exact at zero and cheap."""
        power = self.builder.value(exponent).constant
        if power is None or not (2 * power).is_integer() or abs(power) > _MAX_MULTIPLIED_POWER:
            return self.builder.apply(Op.pow, self, exponent)
        if power < 0:
            return 1 / self**-power
        if power in (0, 1):
            return self if power else self.builder.value(1)
        if not power.is_integer():
            return self ** (power - 0.5) * self.builder.apply(Op.sqrt, self)
        half = self ** (power // 2)
        return half * half * self ** (power % 2)

    __radd__ = __add__
    __rmul__ = __mul__


Operand = Value | int | float | Fraction

_UNARY = {sp.exp: Op.exp, sp.log: Op.log, sp.sin: Op.sin, sp.cos: Op.cos, sp.tanh: Op.tanh, sp.atan: Op.atan}
_SPECIAL = {sp.erfc: Op.erfc, sp.gamma: Op.gamma_function, exprel: Op.exprel}
_DIRECT = {**_UNARY, **_SPECIAL, exprel2: Op.exprel2}


class Builder:
    """Builds one program. Equal operations on equal operands give the same node."""

    def __init__(self, inputs: Iterable[sp.Symbol]) -> None:
        self._symbols = tuple(inputs)
        self.inputs = [Value(self, index) for index in range(len(self._symbols))]
        self._nodes: list[tuple[int, ...] | float | None] = [None] * len(self._symbols)
        self._known: dict[tuple[int, ...] | float, Value] = {}
        self._lowered: dict[sp.Expr, Value] = dict(zip(self._symbols, self.inputs, strict=True))

    def value(self, operand: Operand) -> Value:
        return operand if isinstance(operand, Value) else self._node(float(operand) + 0.0)

    def apply(self, op: Op, *operands: Operand) -> Value:
        values = [self.value(operand) for operand in operands]
        shortcut = self._fold(op, values[0], values[-1])
        if shortcut is not None:
            return shortcut
        indices = [value.index for value in values]
        return self._node((int(op), *(sorted(indices) if op in (Op.add, Op.multiply) else indices)))

    def lower(self, expression: sp.Expr, bindings: Mapping[sp.Symbol, Value] | None = None) -> Value:
        """The value of a SymPy expression in the inputs, and in any other symbols that `bindings` gives."""
        known = (
            {**dict(zip(self._symbols, self.inputs, strict=True)), **bindings} if bindings else self._lowered
        )
        return self._lower(sp.S(expression), known)

    def finish(self, outputs: Iterable[Operand], *, compiled: bool = False) -> Program:
        """The program that computes `outputs`, without the nodes that they do not need."""
        roots = [self.value(output).index for output in outputs]
        live = set(roots)
        for index in range(len(self._nodes) - 1, -1, -1):
            node = self._nodes[index]
            if index in live and isinstance(node, tuple):
                live.update(node[1:])
        kept = [(index, self._nodes[index]) for index in sorted(live)]
        constants = {index: node for index, node in kept if isinstance(node, float)}
        steps = {index: node for index, node in kept if isinstance(node, tuple)}
        register = {index: n for n, index in enumerate((*range(len(self._symbols)), *constants, *steps))}
        return Program(
            tuple(symbol.name for symbol in self._symbols),
            tuple(constants.values()),
            tuple((op, *(register[operand] for operand in operands)) for op, *operands in steps.values()),
            tuple(register[root] for root in roots),
            compiled,
        )

    def _node(self, key: tuple[int, ...] | float) -> Value:
        if key not in self._known:
            self._known[key] = Value(self, len(self._nodes), key if isinstance(key, float) else None)
            self._nodes.append(key)
        return self._known[key]

    def _fold(self, op: Op, left: Value, right: Value) -> Value | None:
        a, b = left.constant, right.constant
        if op == Op.add:
            if a is not None and b is not None:
                return self.value(a + b)
            return right if a == 0 else left if b == 0 else None
        if op == Op.subtract:
            if a is not None and b is not None:
                return self.value(a - b)
            return -right if a == 0 else left if b == 0 else None
        if op == Op.multiply:
            if a is not None and b is not None:
                return self.value(a * b)
            if a == -1 or b == -1:
                return -right if a == -1 else -left
            return left if a == 0 or b == 1 else right if b == 0 or a == 1 else None
        if op == Op.divide:
            if a is not None and b:
                return self.value(a / b)
            return left if a == 0 or b == 1 else None
        return self.value(-a) if op == Op.negate and a is not None else None

    def _lower(self, expression: sp.Expr, known: dict[sp.Expr, Value]) -> Value:
        if expression not in known:
            known[expression] = self._translate(expression, known)
        return known[expression]

    def _translate(self, expression: sp.Expr, known: dict[sp.Expr, Value]) -> Value:
        if expression.is_number:
            return self.value(float(expression) if expression.is_extended_real else math.nan)
        if isinstance(expression, sp.Piecewise):
            result = self.value(math.nan)
            for branch, test in reversed(expression.args):
                result = self._choose(test, self._lower(branch, known), result, known)
            return result
        if isinstance(expression, sp.DiracDelta):
            return self.value(0)
        if isinstance(expression, interpolate):
            return self._lower(expression.as_piecewise(), known)
        if expression.is_Mul:
            return self._product(expression, known)
        if expression.is_Add:
            total = self.value(0)
            for term in sorted(expression.args, key=_is_negated):
                total = (
                    total - self._lower(-term, known)
                    if _is_negated(term)
                    else total + self._lower(term, known)
                )
            return total
        return self.call(expression.func, *(self._lower(argument, known) for argument in expression.args))

    def call(self, function: type, *values: Value) -> Value:
        """A SymPy function applied to values."""
        if function in _DIRECT:
            return self.apply(_DIRECT[function], *values)
        x = values[0] if values else None
        if x is not None:
            if function is sp.Pow:
                return x ** values[1]
            if function is sp.tan:
                return self.apply(Op.sin, x) / self.apply(Op.cos, x)
            if function is sp.sinh:
                return (self.apply(Op.expm1, x) - self.apply(Op.expm1, -x)) * 0.5
            if function is sp.cosh:
                return (self.apply(Op.exp, x) + self.apply(Op.exp, -x)) * 0.5
            if function is sp.erf:
                return 1 - self.apply(Op.erfc, x)
            if function is sp.loggamma:
                return self.apply(Op.polygamma, x, -1)
            if function is sp.polygamma:
                return self.apply(Op.polygamma, values[1], x)
            if function is piecewise:
                return self.choose_piece(x, values[2::2], values[1::2])
            if function is sp.Abs:
                return self.apply(Op.select, x, x, -x)
            if function is sp.sign:
                return self.apply(Op.select, x, 1, -1)
            if function is sp.Heaviside:
                return self.apply(Op.select, x, 1, 0)
            if function in (sp.Max, sp.Min):
                for y in values[1:]:
                    x = self.apply(Op.select, x - y if function is sp.Max else y - x, x, y)
                return x
        raise DeclarationError(f"no C++ form is known for {function.__name__}")

    def choose_piece(self, x: Value, knots: Sequence[Value], pieces: Sequence[Value]) -> Value:
        """The first of the pieces below the first knot, the second from there to the next, and so on."""
        result = pieces[-1]
        for knot, piece in zip(reversed(knots), pieces[-2::-1], strict=True):
            result = self.apply(Op.select, knot - x, piece, result)
        return result

    def _product(self, expression: sp.Expr, known: dict[sp.Expr, Value]) -> Value:
        above, below = self.value(1), self.value(1)
        for factor in expression.args:
            if factor.is_Pow and factor.exp.is_Rational and factor.exp < 0:
                below = below * self._lower(factor.base, known) ** float(-factor.exp)
            else:
                above = above * self._lower(factor, known)
        return above / below

    def _choose(self, test: sp.Basic, then: Value, otherwise: Value, known: dict[sp.Expr, Value]) -> Value:
        if test is sp.true:
            return then
        gap = self._lower(test.gts - test.lts, known)
        if test.rel_op in ("<", ">"):
            return self.apply(Op.select, gap, then, otherwise)
        return self.apply(Op.select, -gap, otherwise, then)


def _is_negated(term: sp.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0].is_negative)


def from_expressions(
    inputs: Iterable[sp.Symbol], outputs: Iterable[sp.Expr], *, compiled: bool = False
) -> Program:
    """The program that evaluates some SymPy expressions."""
    builder = Builder(inputs)
    return builder.finish([builder.lower(output) for output in outputs], compiled=compiled)
