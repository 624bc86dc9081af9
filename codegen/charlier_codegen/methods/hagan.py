"""The implied vols of Hagan, Kumar, Lesniewski and Woodward, Managing smile risk (2002).

Each formula takes the model's inputs, then the forward, the strike and the expiry.

  vol    Black's vol above the model's floor, or Bachelier's if it has none; then an estimate of its distance from the
         model's own
  slope  the derivative of the vol in the strike
  floor  of the model's inputs alone; minus infinity for the normal model
  power  of the model's inputs alone: |1 - beta|, the power of the price by which its vol moves
"""

from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from ..declare.declaration import Declaration
from ..program.builder import Builder, from_expressions
from ..program.instructions import Recipe
from ..symbols import MARKET, TIME, exprel

FORWARD, STRIKE, EXPIRY = (sp.Dummy(name, real=True) for name in ("forward", "strike", "expiry"))
_SIDE = sp.Dummy("side", real=True)


class Sabr(NamedTuple):
    """dF = a (F - floor)^beta dW and da = nu a dB, with a = alpha today."""

    alpha: sp.Expr
    beta: sp.Expr
    nu: sp.Expr
    rho: sp.Expr
    floor: sp.Expr


@lru_cache(maxsize=64)
def _recognise(declaration: Declaration) -> Sabr | None:
    if declaration.factors != 2 or declaration.jumps or not declaration.traded or declaration.drift[1] != 0:
        return None
    price, factor = declaration.states
    if declaration.underlying != price.symbol or price.upper.is_finite or factor.upper.is_finite:
        return None
    if price.lower.is_finite and price.lower != 0 and declaration.growth == "carry":
        return None
    above = sp.Dummy(positive=True)
    volatility = declaration.volatility[0] / factor.symbol
    beta = sp.S.Zero
    if price.lower.is_finite:
        volatility = volatility.subs(price.symbol, price.lower + above)
        beta = sp.simplify(above * volatility.diff(above) / volatility)
    scale = sp.powsimp(volatility / above**beta)
    found = Sabr(
        scale * factor.initial,
        beta,
        sp.cancel(declaration.volatility[1] / factor.symbol),
        declaration.correlation[0][1],
        price.lower,
    )
    return None if any(part.has(above, *declaration.symbols, TIME, *MARKET) for part in found) else found


def refusal(declaration: Declaration) -> str | None:
    return (
        "it is a formula for SABR, normal SABR and shifted SABR" if _recognise(declaration) is None else None
    )


def z_over_x(z: sp.Expr, rho: sp.Expr) -> sp.Expr:
    """z / x(z) of eq. 2.17c, in a form with no cancellation if _SIDE is the sign of z - rho."""
    z, rho = _SIDE * z, _SIDE * rho
    root = sp.sqrt(1 - 2 * rho * z + z**2)
    # exp(x) = 1 + z * growth
    growth = (root + (z - rho) + (1 - rho)) / ((root + 1) * (1 - rho))
    return exprel(sp.log(1 + z * growth)) / growth


def lognormal_vol(model: Sabr) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """Eq. 2.17, with its z and the local vol between forward and strike."""
    alpha, beta, nu, rho, floor = model
    forward, strike = FORWARD - floor, STRIKE - floor
    moneyness = sp.log(forward / strike)
    local = alpha * sp.exp((beta - 1) / 2 * sp.log(forward * strike))
    z, bend = nu * moneyness / local, ((1 - beta) * moneyness) ** 2
    in_time = ((1 - beta) * local) ** 2 / 24 + rho * beta * nu * local / 4 + (2 - 3 * rho**2) * nu**2 / 24
    return local / (1 + bend / 24 + bend**2 / 1920) * z_over_x(z, rho) * (1 + in_time * EXPIRY), z, local


def normal_vol(model: Sabr) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The same at beta = 0 with no floor, which is the limit of a large shift."""
    z = model.nu * (FORWARD - STRIKE) / model.alpha
    in_time = (2 - 3 * model.rho**2) * model.nu**2 / 24
    return model.alpha * z_over_x(z, model.rho) * (1 + in_time * EXPIRY), z, sp.S.Zero


def relative_error(model: Sabr, z: sp.Expr, local: sp.Expr) -> sp.Expr:
    """The sizes of what the formula leaves out: the next power of the expiry, and the first away from the money.

    The weights are set so that it covers the true distance for most options; bench/no_formula.py counts them.
    """
    noise = model.nu**2 * EXPIRY
    level = (((1 - model.beta) * local) ** 2 + 2 * sp.Abs(model.rho * model.nu) * local) * EXPIRY
    away = sp.Abs(z) / (1 + sp.Abs(z))
    return (noise + level) * ((noise + level) / 25 + away / 10)


def derive(declaration: Declaration, order: int) -> Recipe:
    model = _recognise(declaration)
    assert model is not None
    vol, z, local = lognormal_vol(model) if model.floor.is_finite else normal_vol(model)
    inputs = (*declaration.inputs, FORWARD, STRIKE, EXPIRY)
    # Where the term in the expiry nearly cancels the rest, the vol is no measure of its own error.
    size = sp.Max(sp.Abs(vol), vol.subs(EXPIRY, 0))
    outputs = {"vol": [vol, size * relative_error(model, z, local)], "slope": [vol.diff(STRIKE)]}
    formulas = {}
    for name, values in outputs.items():
        builder = Builder(inputs)
        bindings = {_SIDE: builder.call(sp.sign, builder.lower(z - model.rho))}
        formulas[name] = builder.finish([builder.lower(value, bindings) for value in values])
    for name, value in (("floor", model.floor), ("power", sp.Abs(1 - model.beta))):
        formulas[name] = from_expressions(declaration.inputs, [value], compiled=True)
    return Recipe(0, formulas)
