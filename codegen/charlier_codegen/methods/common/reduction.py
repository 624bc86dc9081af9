"""Finds when the transform of a model in two factors solves an equation in one variable.

Let X be the price above its floor. Suppose that multiplying X by c and the second state by c^k leaves the equation
unchanged. Then w = state / X^k is a diffusion by itself, and f = E[(X_T / forward)^p] solves

    f_T = variance / 2 f_ww + (drift + p covariance) f_w + ((p^2 - p) price_variance / 2 + intensity J(p)) f,

from f = 1. Stochastic volatility has k = 0, and SABR has k = 1 - beta. On the whole line a shift of the price takes
the place of the scaling: then f = E[exp(p (X_T - X_0))], and p^2 stands for p^2 - p.
"""

from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from ...declare.declaration import Declaration
from ...symbols import POWER, SPOT


@dataclass(frozen=True)
class Reduction:
    """`floor` is the price's, or None on the whole line. w has the symbol and the domain of the second state."""

    floor: sp.Expr | None
    start: sp.Expr
    variance: sp.Expr
    drift: sp.Expr
    covariance: sp.Expr
    price_variance: sp.Expr
    intensity: sp.Expr
    jump_exponent: sp.Expr

    @property
    def coefficients(self) -> tuple[sp.Expr, ...]:
        return self.variance, self.drift, self.covariance, self.price_variance, self.intensity


@lru_cache(maxsize=64)
def reduction(declaration: Declaration) -> Reduction | None:
    if not _may_reduce(declaration):
        return None
    (price, factor), jumps = declaration.states, declaration.jumps
    w, above = factor.symbol, sp.Dummy("above", positive=True)
    floor = price.lower if price.lower.is_finite else None
    noise, *others = (
        sp.S(part).xreplace({price.symbol: above + (floor or 0)})
        for part in (
            declaration.volatility[0],
            declaration.volatility[1],
            declaration.drift[1],
            declaration.correlation[0][1],
            jumps.intensity if jumps else 0,
        )
    )
    noise = noise if floor is None else sp.powsimp(sp.factor_terms(noise) / above)
    own_noise, drift, correlation, intensity = others
    k = sp.S.Zero
    if any(part.has(above) for part in (noise, *others)):
        if floor is None or jumps or factor.lower != 0 or not noise.has(w):
            return None
        k = sp.simplify(-above * noise.diff(above) / (w * noise.diff(w)))
        invariants = (noise, own_noise / w, drift / w, correlation)
        if k.has(above, w) or any(
            sp.simplify(above * f.diff(above) + k * w * f.diff(w)) != 0 for f in invariants
        ):
            return None
        noise, own_noise, drift, correlation = (
            f.subs(above, 1) for f in (noise, own_noise, drift, correlation)
        )
    square, shared = sp.powsimp(noise**2), sp.powsimp(correlation * noise * own_noise)
    moment = jumps.size.moment if jumps else lambda _: sp.S.One
    found = Reduction(
        floor,
        factor.initial * (SPOT - (floor or 0)) ** -k,
        # Ito's formula for state / X^k, at X = 1
        variance=sp.powsimp(own_noise**2) - 2 * k * w * shared + (k * w) ** 2 * square,
        drift=drift - k * shared + k * w * ((k + 1) * square / 2 - declaration.growth_rate),
        covariance=shared - k * w * square,
        price_variance=square,
        intensity=intensity,
        jump_exponent=moment(POWER) - 1 - POWER * (moment(sp.S.One) - 1),
    )
    return found if all(_has_no_bump(part, w) for part in found.coefficients) else None


def _may_reduce(declaration: Declaration) -> bool:
    if declaration.factors != 2 or not declaration.traded or declaration.time_dependent or declaration.hurst:
        return False
    (price, factor), jumps = declaration.states, declaration.jumps
    if declaration.underlying != price.symbol or price.upper.is_finite or factor.upper.is_finite:
        return False
    if price.lower != 0 and (jumps or declaration.growth != "zero"):
        return False
    if any(part.has(SPOT) for part in (*declaration.coefficients, factor.initial)) or (
        jumps and any(jumps.excitation)
    ):
        return False
    # A state whose noise carries it into its floor is stopped there, which the solver does not do.
    if factor.lower.is_infinite:
        return True
    return bool(factor.lower == 0) and _vanishes_at_zero(declaration.volatility[1], factor.symbol)


def _vanishes_at_zero(noise: sp.Expr, state: sp.Symbol) -> bool:
    """A power that is a parameter counts, if its range rules out a negative one."""
    base, power = sp.powsimp(noise.as_independent(state, as_Add=False)[1]).as_base_exp()
    return bool(noise.subs(state, 0) == 0 or (base == state and power.is_positive))


def _has_no_bump(expression: sp.Expr, w: sp.Symbol) -> bool:
    """Whether it is made of powers, exponentials and logarithms of linear forms. Two coarse grids could both step
    over anything sharper, and agree with each other."""
    if not expression.has(w) or expression == w:
        return True
    if (
        expression.is_Add
        or expression.is_Mul
        or (expression.is_Pow and expression.exp.is_Integer and expression.exp > 0)
    ):
        return all(_has_no_bump(part, w) for part in expression.args)
    is_plain = expression.is_Pow or isinstance(expression, sp.exp | sp.log)
    return bool(is_plain and not any(part.diff(w).has(w) for part in expression.args))
