"""Rewrites an asset that was typed in its logarithm as the same model in its price.

The methods recognise a traded price, its scaling and an affine form only in the price itself. A grid in the logarithm
also has to weigh each far node by its exponential.
"""

import dataclasses

import sympy as sp

from ..symbols import SPOT
from .declaration import Declaration, State


def in_the_price(declaration: Declaration) -> Declaration:
    """The declaration itself, unless the first state is the logarithm of an asset and lives on the whole line."""
    first, level = declaration.states[0], declaration.underlying
    slope = sp.simplify(level.diff(first.symbol) / level) if level.has(sp.exp) else sp.S.Zero
    on_the_line = first.lower.is_infinite and first.upper.is_infinite
    if not (on_the_line and slope.is_Number and slope > 0) or level.has(*declaration.symbols[1:]):
        return declaration
    at_zero = level.xreplace({first.symbol: sp.S.Zero})
    growth = sp.expand(slope * declaration.drift[0] + slope**2 * declaration.covariance(0, 0) / 2)
    if not at_zero.is_positive or (
        growth.has(*declaration.symbols) and not (declaration.traded or declaration.killed)
    ):
        return declaration
    price = sp.Symbol(f"exp({first.name})", positive=True)
    logarithm = {first.symbol: sp.log(price / at_zero) / slope}
    drift = (price * (declaration.growth_rate if declaration.traded else growth), *declaration.drift[1:])
    volatility = (price * slope * declaration.volatility[0], *declaration.volatility[1:])
    return dataclasses.replace(
        declaration,
        states=(State(first.name, price, SPOT, sp.S.Zero, sp.oo), *declaration.states[1:]),
        drift=tuple(part.xreplace(logarithm) for part in drift),
        volatility=tuple(part.xreplace(logarithm) for part in volatility),
        correlation=tuple(
            tuple(entry.xreplace(logarithm) for entry in row) for row in declaration.correlation
        ),
        discount_rate=declaration.discount_rate and declaration.discount_rate.xreplace(logarithm),
        default_intensity=declaration.default_intensity and declaration.default_intensity.xreplace(logarithm),
        underlying=price,
    )
