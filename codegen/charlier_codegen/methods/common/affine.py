"""The Riccati equations of a model whose drift, covariance and intensity are affine in its states."""

import itertools
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from ...declare.declaration import Declaration
from ...symbols import POWER


@dataclass(frozen=True)
class Riccati:
    """The transform exp(A + sum of B_i * start_i), where dA/ds = constant and dB_i/ds = linear[i].

    s is the time left to expiry; `t` in the right-hand sides is calendar time, expiry - s. A starts at 0.
    If `logarithmic`, the transform is E[(S_T / F)^p], the B belong to the states after the first, and all start
    at 0; a killed model has the spot for F. Otherwise it is E[exp(p X_T)] for the first state X, whose B starts at
    p, and the others at 0.
    """

    logarithmic: bool
    loadings: tuple[sp.Symbol, ...]
    constant: sp.Expr
    linear: tuple[sp.Expr, ...]
    start: tuple[sp.Expr, ...]


@lru_cache(maxsize=64)
def riccati(declaration: Declaration) -> Riccati | None:
    """The model's Riccati equations, or None if it is not affine."""
    if not declaration.drift or declaration.underlying != declaration.symbols[0]:
        return None
    logarithmic = declaration.proportional
    if declaration.jumps is not None and not logarithmic:
        return None
    states = declaration.states[1:] if logarithmic else declaration.states
    symbols = [state.symbol for state in states]
    loadings = tuple(sp.Symbol(f"B_{index}") for index in range(len(states)))
    exponent = _exponent(declaration, (POWER, *loadings) if logarithmic else loadings, logarithmic)
    linear = tuple(exponent.diff(symbol) for symbol in symbols)
    if any(slope.has(*symbols) for slope in linear):
        return None
    constant = exponent.xreplace(dict.fromkeys(symbols, sp.S.Zero))
    # A state that would run into a boundary is stopped there, and a stopped process is not affine.
    for state, i in zip(states, range(declaration.factors - len(states), declaration.factors), strict=True):
        if state.upper.is_finite or (state.lower.is_finite and not _stays_above(declaration, i)):
            return None
    return Riccati(logarithmic, loadings, constant, linear, tuple(state.initial for state in states))


def fractional_orders(declaration: Declaration) -> list[sp.Expr]:
    """A rough state's B solves its equation with a derivative of this order, and its start multiplies the integral of
    the right-hand side in place of B (El Euch and Rosenbaum 2019)."""
    return [hurst + sp.S.Half for hurst in declaration.hurst[1:]]


def _stays_above(declaration: Declaration, i: int) -> bool:
    """Whether the noise vanishes at the floor, and the drift points inwards for all parameters in their ranges."""
    at_floor = {declaration.symbols[i]: declaration.states[i].lower}
    drift = declaration.drift[i].xreplace(at_floor)
    inwards = drift.is_nonnegative or sp.expand(drift).is_nonnegative
    return bool(declaration.covariance(i, i).xreplace(at_floor) == 0 and inwards)


def _exponent(declaration: Declaration, weights: tuple[sp.Expr, ...], logarithmic: bool) -> sp.Expr:
    """The generator applied to exp(weights . x), over that exponential."""
    drift, volatility = list(declaration.drift), list(declaration.volatility)
    jumps = declaration.jumps
    if logarithmic:
        volatility[0] = sp.powsimp(sp.factor_terms(volatility[0]) / declaration.symbols[0])
        drift[0] = (declaration.relative_drift if declaration.killed else 0) - volatility[0] ** 2 / 2
    total = sum(weight * rate for weight, rate in zip(weights, drift, strict=True))
    for i, j in itertools.product(range(declaration.factors), repeat=2):
        covariance = sp.powsimp(declaration.correlation[i][j] * volatility[i] * volatility[j])
        total += weights[i] * weights[j] * covariance / 2
    if jumps is not None:
        moment = jumps.size.moment(POWER)
        for weight, mean in zip(weights, jumps.excitation, strict=True):
            moment /= 1 - mean * weight
        compensator = 0 if declaration.killed else jumps.size.moment(sp.S.One) - 1
        total += jumps.intensity * (moment - 1 - POWER * compensator)
    return total - declaration.killing
