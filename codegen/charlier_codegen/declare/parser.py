"""Text to SymPy, by a parser that knows arithmetic and a list of functions. Nothing is ever evaluated as code."""

import ast
import itertools
import math
import re
from collections.abc import Callable, Mapping

import sympy as sp
from sympy.printing.str import StrPrinter

from ..symbols import DeclarationError, exprel, exprel2
from ..tabulated import Tabulated, interpolate, piecewise

# These bound the time and the stack that a text can take, and are far beyond any model's coefficients.
MAX_LENGTH = 2000
MAX_DEPTH = 100
# SymPy works powers of numbers out exactly, and multiplies out whole powers.
MAX_EXPONENT = 64
# Numbers must fit a double, whose exponents run to 2^1024 and 2^-1074. SymPy itself would go on without limit.
MAX_ARGUMENT, MAX_BITS = 1e300, 1100
# SymPy turns exp(n log x) into x^n, and works that out exactly.
MAX_INTEGER_IN_EXP = 1e6
# Gamma overflows a double past this, and SymPy works it out exactly.
MAX_GAMMA_ARGUMENT = 171

FUNCTIONS: dict[str, tuple[Callable[..., sp.Expr], int]] = {
    "sqrt": (sp.sqrt, 1),
    "exp": (sp.exp, 1),
    "log": (sp.log, 1),
    "sin": (sp.sin, 1),
    "cos": (sp.cos, 1),
    "tan": (sp.tan, 1),
    "sinh": (sp.sinh, 1),
    "cosh": (sp.cosh, 1),
    "tanh": (sp.tanh, 1),
    "atan": (sp.atan, 1),
    "erf": (sp.erf, 1),
    "erfc": (sp.erfc, 1),
    "abs": (sp.Abs, 1),
    "Abs": (sp.Abs, 1),
    "min": (sp.Min, 2),
    "Min": (sp.Min, 2),
    "max": (sp.Max, 2),
    "Max": (sp.Max, 2),
    "exprel": (exprel, 1),
    "exprel2": (exprel2, 2),
    "gamma": (sp.gamma, 1),
}
# Each with the least number of arguments, to which any number of pairs may be added, and how it is written.
TABLES: dict[str, tuple[type[Tabulated], int, str]] = {
    "piecewise": (piecewise, 2, "piecewise(x, v0, x1, v1, ...)"),
    "interpolate": (interpolate, 3, "interpolate(x, x0, v0, x1, v1, ...)"),
}

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)|(?P<sign>\*\*|[-+*/^(),]))"
)


class _Printer(StrPrinter):  # type: ignore[misc]
    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"

    def _print_Pi(self, _: sp.Expr) -> str:
        return "(4*atan(1))"

    def _print_Float(self, number: sp.Float) -> str:
        return repr(float(number))

    def _print_ImaginaryUnit(self, _: sp.Expr) -> str:
        return "sqrt(-1)"


def as_text(expression: object, where: str) -> str:
    """The text of a string, a number or a SymPy expression, which is how a definition is stored."""
    if isinstance(expression, str):
        return expression.strip()
    if isinstance(expression, sp.Expr):
        return str(_Printer().doprint(expression))
    if isinstance(expression, int | float) and not isinstance(expression, bool):
        return repr(expression if isinstance(expression, int) else float(expression))
    raise DeclarationError(f"{where} must be text, a number or a SymPy expression, got {expression!r}")


def parse(text: str, names: Mapping[str, sp.Expr], where: str) -> sp.Expr:
    """The expression that `text` spells, in the symbols of `names`. `where` names it in errors."""
    if len(text) > MAX_LENGTH:
        raise DeclarationError(f"{where} has {len(text)} characters; the limit is {MAX_LENGTH}")
    try:
        result = _Parser(text, names).expression()
    except DeclarationError as error:
        raise DeclarationError(f"{where}: {error}, in {text!r}") from None
    if result.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I):
        raise DeclarationError(f"{where} is not a finite real number: {text!r}")
    return result


class _Parser:
    """Swaps every name and number for a placeholder, so that `lambda` is a name too, then walks Python's tree."""

    def __init__(self, text: str, names: Mapping[str, sp.Expr]) -> None:
        self.names = names
        self.words: list[str] = []
        pieces, position = [], 0
        while text[position:].strip():
            token = _TOKEN.match(text, position)
            if token is None:
                raise DeclarationError(f"unexpected {text[position:].lstrip()[0]!r}")
            position = token.end()
            if token["sign"]:
                pieces.append("**" if token["sign"] == "^" else token["sign"])
            else:
                pieces.append(f"w{len(self.words)}")
                self.words.append(token["number"] or token["name"])
        self.source = " ".join(pieces)

    def expression(self) -> sp.Expr:
        try:
            tree = ast.parse(self.source, mode="eval")
        except (SyntaxError, RecursionError, MemoryError):
            raise DeclarationError("not an expression (a missing operator or bracket?)") from None
        return self._visit(tree.body, 0)

    def _visit(self, node: ast.expr, depth: int) -> sp.Expr:
        if depth > MAX_DEPTH:
            raise DeclarationError(f"nested more than {MAX_DEPTH} deep")
        match node:
            case ast.Name(id=placeholder):
                return self._atom(self.words[int(placeholder[1:])])
            case ast.UnaryOp(op=sign, operand=operand):
                value = self._visit(operand, depth + 1)
                return -value if isinstance(sign, ast.USub) else value
            case ast.BinOp(left=left, op=operator, right=right):
                return _combine(operator, self._visit(left, depth + 1), self._visit(right, depth + 1))
            case ast.Call(func=ast.Name(id=placeholder), args=arguments, keywords=[]):
                values = [self._visit(argument, depth + 1) for argument in arguments]
                return _call(self.words[int(placeholder[1:])], values)
        raise DeclarationError("not an arithmetic expression")

    def _atom(self, word: str) -> sp.Expr:
        if word[0] in "0123456789.":
            if not math.isfinite(float(word)):
                raise DeclarationError(f"the number {word} is too large")
            # A decimal becomes a fraction, so that v**1.5 * v**0.5 is v**2 exactly.
            return sp.Rational(repr(float(word)))
        if word in self.names:
            return self.names[word]
        if word == "pi":
            return sp.pi
        raise DeclarationError(f"unknown name {word!r} (allowed here: {', '.join(self.names) or 'numbers'})")


def _combine(operator: ast.operator, left: sp.Expr, right: sp.Expr) -> sp.Expr:
    match operator:
        case ast.Add():
            return left + right
        case ast.Sub():
            return left - right
        case ast.Mult():
            return left * right
        case ast.Div():
            return left / right
    if right.is_number and not (right.is_real and abs(right) <= MAX_EXPONENT):
        raise DeclarationError(f"an exponent must be real and at most {MAX_EXPONENT} in size")
    return _bounded(left**right)


def _call(name: str, arguments: list[sp.Expr]) -> sp.Expr:
    if name in TABLES:
        function: Callable[..., sp.Expr] = _checked_table(name, arguments)
    elif name in FUNCTIONS:
        function, count = FUNCTIONS[name]
        if len(arguments) != count:
            raise DeclarationError(f"{name} takes {count} argument(s), got {len(arguments)}")
    else:
        known = ", ".join(function for function in (*FUNCTIONS, *TABLES) if function.islower())
        raise DeclarationError(f"unknown function {name!r} (allowed: {known})")
    if any(
        argument.is_number and not (argument.is_real and abs(argument) < MAX_ARGUMENT)
        for argument in arguments
    ):
        raise DeclarationError(f"an argument of {name} is not a finite real number")
    if name == "exp" and any(
        abs(number) > MAX_INTEGER_IN_EXP for number in arguments[0].atoms(sp.Rational) if number.q == 1
    ):
        raise DeclarationError("an argument of exp is too large")
    if name == "gamma" and arguments[0].is_number and abs(arguments[0]) > MAX_GAMMA_ARGUMENT:
        raise DeclarationError("an argument of gamma is too large")
    try:
        return _bounded(function(*arguments))
    except (TypeError, ValueError):
        raise DeclarationError(f"{name} needs real arguments") from None


def _checked_table(name: str, arguments: list[sp.Expr]) -> type[Tabulated]:
    function, least, form = TABLES[name]
    if len(arguments) < least or (len(arguments) - least) % 2:
        raise DeclarationError(f"{name} is written {form}, and got {len(arguments)} argument(s)")
    knots, _ = function.split(tuple(arguments[1:]))
    for place, (before, knot) in enumerate(itertools.pairwise(knots), start=2):
        if (knot - before).is_nonpositive:
            raise DeclarationError(
                f"the knots of {name} must rise, but knot {place} is {_shown(knot)} after {_shown(before)}"
            )
    return function


def _shown(knot: sp.Expr) -> str:
    return f"{float(knot):g}" if knot.is_comparable else str(knot)


def _bounded(value: sp.Expr) -> sp.Expr:
    """Refuses a value that nested powers have made huge, although each exponent was within the limit."""
    if any(max(abs(number.p), number.q).bit_length() > MAX_BITS for number in value.atoms(sp.Rational)):
        raise DeclarationError("a number is too large or too small")
    if any(power.exp.is_Rational and abs(power.exp) > MAX_EXPONENT for power in value.atoms(sp.Pow)):
        raise DeclarationError(f"an exponent must be at most {MAX_EXPONENT} in size")
    return value
