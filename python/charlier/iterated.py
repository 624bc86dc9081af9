"""Iterated stochastic integrals over [0, 1] in exact arithmetic (Li 2014, section 4).

An index is a sequence of whole numbers, outermost integration first: 0 integrates against time, and j against
the j-th Brownian motion. `J(*index)` is the Stratonovich integral and `I(*index)` the Ito integral. Results
are SymPy expressions, polynomial in these or in the value that is conditioned on.

>>> from charlier import iterated
>>> iterated.to_ito((1, 1))
I(0)/2 + I(1, 1)
>>> iterated.expectation((1, 1))
x1**2/2
"""

import operator
import reprlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import groupby, islice
from math import comb, factorial, prod
from typing import Any

import numpy as np
import sympy

from charlier_codegen.methods.common import iterated as combinatorics
from charlier_codegen.methods.common.iterated import HermiteSum, Word

from . import _core
from ._arguments import Floats, as_floats, refuse_times
from ._errors import InputError

__all__ = [
    "I",
    "J",
    "expectation",
    "indices",
    "ito_expectation",
    "norm",
    "product",
    "projected_expectation",
    "to_ito",
]

J = sympy.Function("J")
I = sympy.Function("I")  # noqa: E741

# The recursions go one level deeper for each letter, and must stay inside Python's limit.
_MAX_LETTERS = 200
# Sizes grow exponentially with the indices. These keep a call to seconds.
_MAX_TERMS = 50_000
_MAX_STEPS = 1_000_000
# No index of the native module's tables is longer.
_MAX_COMPILED_NORM = 8


def norm(index: Sequence[int]) -> int:
    """The length of an index with time counted twice (eq. 15)."""
    return combinatorics.norm(*_words([index]))


def indices(norm: int, dimension: int = 1) -> list[tuple[int, ...]]:
    """Every index of this norm over `dimension` Brownian motions, in dictionary order."""
    size, count = _whole("norm", norm, 0, _MAX_LETTERS), _whole("dimension", dimension, 1, _MAX_TERMS)
    shorter, total = 0, 1
    for _ in range(size):
        shorter, total = total, count * total + shorter
    _check_size(total)
    return list(combinatorics.words(size, count))


def product(*indices: Sequence[int]) -> sympy.Expr:
    """A product of Stratonovich integrals as a sum of single ones (eq. 48).

    >>> product((1,), (1, 0))
    J(1, 0, 1) + 2*J(1, 1, 0)
    """
    words = _words(indices)
    letters = Counter(letter for word in words for letter in word)
    _check_size(min(_multinomial(map(len, words)), _multinomial(letters.values())))
    _check_size(_partial_products(words), _MAX_STEPS, "steps")
    return _combination(J, combinatorics.shuffle(*words))


def to_ito(index: Sequence[int]) -> sympy.Expr:
    """A Stratonovich integral as a sum of Ito integrals (eq. 49)."""
    [word] = _words([index])
    _check_size(prod(int(sympy.fibonacci(len(list(run)) + 1)) for letter, run in groupby(word) if letter))
    return _combination(I, combinatorics.to_ito(word))


def ito_expectation(index: Sequence[int], *, x: Sequence[Any] | None = None) -> Any:
    """The expectation of an Ito integral given W(1) = x (eq. 51). By default x is the symbols x1, x2, ...

    If an entry of x is an array, the entries broadcast and so does the result.
    """
    [word] = _words([index])
    _check_size(_monomials([word]))
    if arrays := _arrays(x, [word]):
        values = _from_tables({word: 1}, arrays, is_ito=True)
        return _evaluated(ito_expectation(word), arrays) if values is None else values
    return combinatorics.polynomial(combinatorics.ito_expectation(word), _point(x, [word]))


def expectation(*indices: Sequence[int], x: Sequence[Any] | None = None) -> Any:
    """Li's Q (eq. 42): the expectation of a product of Stratonovich integrals given W(1) = x.

    >>> expectation((0, 1), (0, 1))
    x1**2/4 + 1/12
    >>> expectation((1, 1), x=[np.array([1.0, 3.0])])
    array([0.5, 4.5])
    """
    words = _words(indices)
    if arrays := _arrays(x, words):
        is_short = sum(map(combinatorics.norm, words)) <= _MAX_COMPILED_NORM
        values = _from_tables(combinatorics.shuffle(*words), arrays, is_ito=False) if is_short else None
        return _evaluated(expectation(*words), arrays) if values is None else values
    point = _point(x, words)
    return combinatorics.polynomial(_expectation(words), point)


def projected_expectation(
    *indices: Sequence[int], weights: Sequence[sympy.Expr] = (1,), z: sympy.Expr | None = None
) -> sympy.Expr:
    """Li's P (eq. 34): the same expectation given only B(1) = z. By default z is the symbol z.

    B is the sum of the Brownian motions with these weights, scaled to unit variance (eq. 35).

    >>> projected_expectation((2, 2), weights=(3, 4))
    8*z**2/25 + 9/50
    """
    words = _words(indices)
    row = _vector("weights", weights, words)
    variance = sympy.expand(sympy.Add(*(weight**2 for weight in row)))
    if variance.is_zero:
        raise InputError(f"weights must not all be zero, got {reprlib.repr(weights)}")
    value = sympy.Symbol("z") if z is None else _expression("z", z)
    direction = [weight / sympy.sqrt(variance) for weight in row]
    return sympy.expand(combinatorics.project(_expectation(words), direction, value))


def _arrays(x: Any, words: Sequence[Word]) -> list[Floats]:
    """The entries of x broadcast together, if one of them is an array."""
    entries = list(x) if isinstance(x, Sequence) or np.ndim(x) > 1 else []
    if not any(isinstance(entry, list | tuple) or getattr(entry, "ndim", 0) > 0 for entry in entries):
        return []
    _vector("x", [0] * len(entries), words)
    arrays = [as_floats(entry, "x") for entry in entries]
    try:
        return list(np.broadcast_arrays(*arrays))
    except ValueError:
        raise InputError(
            f"the shapes in x do not broadcast together: {[array.shape for array in arrays]}"
        ) from None


def _from_tables(terms: Mapping[Word, int], x: Sequence[Floats], *, is_ito: bool) -> Floats | None:
    """A sum of single integrals' expectations from the native module, or None if one is beyond its tables."""
    total = np.zeros(x[0].shape)
    for word, weight in terms.items():
        if max(word, default=0) > 2:
            return None
        values = _core.iterated_expectation(is_ito, "".join(map(str, word)), x[0], x[len(x) > 1])
        if values is None:
            return None
        total += weight * values
    return total


def _evaluated(polynomial: sympy.Expr, x: Sequence[Floats]) -> Floats:
    total = np.zeros(x[0].shape)
    for powers, coefficient in sympy.Poly(polynomial, *sympy.symbols(f"x1:{len(x) + 1}")).terms():
        total += float(coefficient) * prod(entry**power for entry, power in zip(x, powers, strict=True))
    return total


def _expectation(words: Sequence[Word]) -> HermiteSum:
    _check_size(_monomials(words))
    _check_size(_partial_products(words) * _monomials(words), _MAX_STEPS, "steps")
    return combinatorics.expectation(*words)


def _combination(integral: sympy.FunctionClass, terms: Mapping[Word, Fraction | int]) -> sympy.Expr:
    return sympy.Add(*(sympy.Mul(weight, integral(*word) if word else 1) for word, weight in terms.items()))


def _multinomial(sizes: Iterable[int]) -> int:
    parts = list(sizes)
    return factorial(sum(parts)) // prod(map(factorial, parts))


def _monomials(words: Sequence[Word]) -> int:
    """A bound on the terms of an expectation: each power has the parity of its letter's count."""
    return prod(count // 2 + 1 for count in Counter(j for word in words for j in word if j).values())


def _partial_products(words: Sequence[Word]) -> int:
    """A bound on the different products that eq. 48 meets as it strips letters."""
    return prod(comb(len(word) + copies, copies) for word, copies in Counter(words).items())


def _check_size(size: int, limit: int = _MAX_TERMS, what: str = "terms") -> None:
    if size > limit:
        raise InputError(
            f"these indices could take {sympy.Float(size, 3)} {what}, and at most {limit:,} are allowed;"
            " use shorter or fewer ones"
        )


def _whole(name: str, value: int, low: int, high: int) -> int:
    refuse_times(value, name)
    if isinstance(value, bool) or not hasattr(value, "__index__") or not low <= value <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high}, got {reprlib.repr(value)}")
    return operator.index(value)


def _word(index: Sequence[int]) -> Word:
    try:
        letters = list(islice(index, _MAX_LETTERS + 1))
        word = tuple(map(operator.index, letters))
    except TypeError:
        pass
    else:
        ordered = not isinstance(index, set | frozenset | Mapping | str | bytes)
        if ordered and all(letter >= 0 and not isinstance(letter, bool) for letter in letters):
            return word
    raise InputError(
        f"an index must be a sequence of whole numbers from 0 up, such as (1, 0), got {reprlib.repr(index)}"
    )


def _words(indices: Sequence[Sequence[int]]) -> list[Word]:
    words = [_word(index) for index in indices]
    if sum(map(len, words)) > _MAX_LETTERS:
        raise InputError(f"the indices must have at most {_MAX_LETTERS} entries in all, got more")
    return words


def _expression(name: str, value: object) -> sympy.Expr:
    refuse_times(value, name)
    try:
        expression = sympy.sympify(value, strict=True)  # Strict conversion never evaluates text.
    except sympy.SympifyError:
        expression = None
    if not isinstance(expression, sympy.Expr) or expression is sympy.nan or expression.is_finite is False:
        raise InputError(f"{name} takes finite numbers and SymPy expressions, got {reprlib.repr(value)}")
    return expression


def _vector(name: str, values: Sequence[sympy.Expr], words: Sequence[Word]) -> list[sympy.Expr]:
    dimension = max((letter for word in words for letter in word), default=0)
    try:
        entries = list(values)
    except TypeError:
        entries = None
    if entries is None or len(entries) < dimension:
        raise InputError(
            f"{name} must be a sequence with an entry for each Brownian motion, at least {dimension} here,"
            f" got {reprlib.repr(values)}"
        )
    return [_expression(name, entry) for entry in entries]


def _point(x: Sequence[sympy.Expr] | None, words: Sequence[Word]) -> dict[int, sympy.Expr]:
    if x is None:
        return {letter: sympy.Symbol(f"x{letter}") for word in words for letter in word if letter}
    return dict(enumerate(_vector("x", x, words), start=1))
