"""Recognises the models whose prices have a closed form, however their parameters are named or combined.

The table "family" holds a `Family`, and the formula "coefficients" gives the symbols of its equation,
in the order listed there, from the declaration's inputs.
"""

from enum import IntEnum
from functools import lru_cache

import sympy as sp

from ..declare.declaration import Declaration, NormalSize
from ..program.builder import from_expressions
from ..program.instructions import Recipe
from ..symbols import MARKET, TIME


class Family(IntEnum):
    """Mirrors charlier::methods::exact::Family."""

    merton = 0  # sigma, intensity, jump mean, jump deviation; Black-Scholes has no intensity
    cev = 1  # sigma, beta
    quadratic = 2  # sigma, lower, upper
    square_root = 3  # kappa, kappa * theta, sigma
    normal = 4  # sigma


Match = tuple[Family, tuple[sp.Expr, ...]]


def refusal(declaration: Declaration) -> str | None:
    if _recognise(declaration) is None:
        return (
            "it is not Black-Scholes, Bachelier, Merton, CEV, quadratic volatility or a square-root process"
        )
    return None


def derive(declaration: Declaration, order: int) -> Recipe:
    match = _recognise(declaration)
    assert match is not None
    family, coefficients = match
    program = from_expressions(declaration.inputs, coefficients, compiled=True)
    return Recipe(0, {"coefficients": program}, {"family": [int(family)]})


@lru_cache(maxsize=64)
def _recognise(declaration: Declaration) -> Match | None:
    if (
        not declaration.has_equation
        or declaration.killed
        or declaration.factors > 1
        or declaration.underlying != declaration.symbols[0]
    ):
        return None
    for match in (
        _merton(declaration),
        _cev(declaration),
        _quadratic(declaration),
        _square_root(declaration),
        _normal(declaration),
    ):
        if match and not any(part.has(*declaration.symbols, TIME, *MARKET) for part in match[1]):
            return match
    return None


def _on_half_line(declaration: Declaration) -> bool:
    return bool(declaration.states[0].lower == 0 and declaration.states[0].upper == sp.oo)


def _power_law(declaration: Declaration) -> tuple[sp.Expr, sp.Expr]:
    """The volatility as a scale times a power of the state. If it is none, the scale holds the state."""
    level = declaration.symbols[0]
    scale, rest = sp.expand_power_base(sp.factor_terms(declaration.volatility[0])).as_independent(
        level, as_Add=False
    )
    base, power = sp.powsimp(rest).as_base_exp()
    return (scale, power) if base == level else (scale * rest, sp.S.Zero)


def _merton(declaration: Declaration) -> Match | None:
    scale, power = _power_law(declaration)
    jumps = declaration.jumps
    if not declaration.traded or not _on_half_line(declaration) or power != 1:
        return None
    if jumps is None:
        return Family.merton, (scale, sp.S.Zero, sp.S.Zero, sp.S.Zero)
    if isinstance(jumps.size, NormalSize):
        return Family.merton, (scale, jumps.intensity, jumps.size.mean, jumps.size.std)
    return None


def _cev(declaration: Declaration) -> Match | None:
    if declaration.jumps or not declaration.traded or not _on_half_line(declaration):
        return None
    return Family.cev, _power_law(declaration)


def _normal(declaration: Declaration) -> Match | None:
    state = declaration.states[0]
    if declaration.jumps or declaration.growth != "zero" or state.lower.is_finite or state.upper.is_finite:
        return None
    return Family.normal, (declaration.volatility[0],)


def _quadratic(declaration: Declaration) -> Match | None:
    state = declaration.states[0]
    if (
        declaration.jumps
        or declaration.growth != "zero"
        or state.lower.is_infinite
        or state.upper.is_infinite
    ):
        return None
    shape = (state.upper - state.symbol) * (state.symbol - state.lower) / (state.upper - state.lower)
    return Family.quadratic, (sp.cancel(declaration.volatility[0] / shape), state.lower, state.upper)


def _square_root(declaration: Declaration) -> Match | None:
    scale, power = _power_law(declaration)
    level, drift = declaration.symbols[0], declaration.drift[0]
    if declaration.jumps or not _on_half_line(declaration) or (2 * power - 1).is_zero is not True:
        return None
    inflow = drift.xreplace({level: sp.S.Zero})
    return None if inflow.is_negative else (Family.square_root, (-drift.diff(level), inflow, scale))
