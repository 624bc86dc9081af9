"""Whether two expressions of a model are the same function, and what that says of its forward."""

import itertools
import math

import sympy as sp

from ..symbols import DIVIDEND, RATE, SPOT, TIME
from .declaration import KINKS, Declaration, Growth

# Identities are tested at this many points, in this many digits. The tolerance leaves 15 of them for cancellation.
_TRIALS, DIGITS, _IDENTITY_TOLERANCE = 3, 40, 1e-25


def growth_of(declaration: Declaration, first_drift: sp.Expr) -> Growth:
    """Compares the underlying's drift, by Itô's formula, with that of an asset and of a futures price."""
    level, symbols = declaration.underlying, declaration.symbols
    drifts = (first_drift, *declaration.drift[1:])
    total = sum(level.diff(x) * drift for x, drift in zip(symbols, drifts, strict=True))
    for (i, x), (j, y) in itertools.product(enumerate(symbols), repeat=2):
        total += level.diff(x, y) * declaration.covariance(i, j) / 2
    if are_equal(declaration, total, (RATE - DIVIDEND) * level):
        return "carry"
    return "zero" if are_equal(declaration, total + level, level) else "other"


def sample_point(declaration: Declaration, trial: int) -> dict[sp.Symbol, sp.Expr]:
    """Unrelated values near the typical ones for every symbol, at which an identity can be tested.

    Fractional parts of multiples of pi stand in for random numbers. A parameter moves by under a hundredth of its
    room, so it stays in range; every other symbol lies between 0.1 and 1.1, so roots and logarithms are real.
    """
    shifts = (sp.Float(math.modf(math.pi * (n + 1) * (trial + 2))[0], DIGITS) for n in itertools.count())
    point = {}
    for parameter in declaration.parameters:
        room = min(parameter.upper - parameter.typical, abs(parameter.typical) + 0.1)
        point[parameter.symbol] = sp.Float(parameter.typical, DIGITS) + room * next(shifts) / 100
    for symbol in (*declaration.symbols, SPOT, RATE, DIVIDEND, TIME):
        point[symbol] = next(shifts) + sp.Rational(1, 10)
    return point


def are_equal(declaration: Declaration, left: sp.Expr, right: sp.Expr) -> bool:
    """Testing in high precision is quick, and decides cases that simplification does not."""
    if left == right:
        return True
    if (left - right).has(*KINKS):  # these may vanish on a region only
        return bool(sp.expand(left - right) == 0)
    for trial in range(_TRIALS):
        point = sample_point(declaration, trial)
        gap, size = (abs(part.xreplace(point).evalf(DIGITS)) for part in (left - right, right))
        if not (gap.is_finite and size.is_finite and gap <= _IDENTITY_TOLERANCE * (1 + size)):
            return False
    return True
