"""A discount rate and a default intensity: what they ask of a model, and the drift that compensates default."""

import dataclasses

import sympy as sp

from ..symbols import DIVIDEND, RATE, DeclarationError
from .declaration import Declaration
from .identities import are_equal, growth_of


def as_killed(declaration: Declaration) -> Declaration:
    """From the model as written, with its jumps compensated, to the equation of the paths that survive."""
    intensity, discounts = declaration.default_intensity, declaration.discount_rate is not None
    if not declaration.killed:
        return declaration
    if declaration.hurst:
        raise DeclarationError("a rough model cannot have a discount_rate or a default_intensity")
    if intensity is None:
        return dataclasses.replace(declaration, growth="other")
    first = declaration.states[0]
    if declaration.underlying != first.symbol or first.lower != 0:
        raise DeclarationError(
            "default takes the underlying to zero, so that must be the first state, with a domain that starts at 0"
        )
    # Multiplied out, so that it has a value at zero where the intensity has none.
    compensator = sp.powsimp(sp.expand_mul(intensity * first.symbol))
    drift, growth = declaration.drift[0], declaration.growth
    # A drift that already holds the compensator is left alone, or it would count twice.
    jumps = declaration.jumps
    between_jumps = jumps.intensity * (jumps.size.moment(sp.S.One) - 1) * first.symbol if jumps else sp.S.Zero
    for usual in _usual_drifts(declaration):
        if intensity != 0 and are_equal(declaration, drift + between_jumps, usual + intensity * first.symbol):
            drift, growth = usual - between_jumps, growth_of(declaration, usual)
            break
    riskless = None
    if discounts:
        _check_the_rate_outlives_default(declaration)
        riskless = dataclasses.replace(
            declaration, drift=(drift, *declaration.drift[1:]), default_intensity=None, growth="other"
        )
    return dataclasses.replace(
        declaration,
        drift=(drift + compensator, *declaration.drift[1:]),
        growth="other",
        whole_growth="other" if discounts else growth,
        riskless=riskless,
    )


def _usual_drifts(declaration: Declaration) -> list[sp.Expr]:
    """Those of a share, of one with no dividend, and of a futures price."""
    rate = RATE if declaration.discount_rate is None else declaration.discount_rate
    return [growth * declaration.symbols[0] for growth in (rate - DIVIDEND, rate, 0)]


def _check_the_rate_outlives_default(declaration: Declaration) -> None:
    rate, (level, *others) = declaration.discount_rate, declaration.symbols
    assert rate is not None
    parts = [rate]
    if rate.has(*others):
        parts += [*declaration.drift[1:], *declaration.volatility[1:]]
        parts += [entry for row in declaration.correlation[1:] for entry in row[1:]]
        if declaration.jumps and any(declaration.jumps.excitation):
            parts.append(declaration.jumps.intensity)
    if any(part.has(level) for part in parts):
        raise DeclarationError(
            f"with a default_intensity, discount_rate and the states that it reads cannot depend on {level},"
            " which is zero after default"
        )
