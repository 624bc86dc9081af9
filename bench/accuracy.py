"""Pagliarani and Pascucci's comparison with Hagan and Woodward: an at-the-money CEV call, spot 1, sigma 0.3."""

import numpy as np

import charlier as ch
from harness import Row

METHODS = {"order 2": ch.Adjoint(2), "order 4": ch.Adjoint(4), "order 4 in 16 steps": ch.Adjoint(4, 16)}


def hagan_woodward(model, strike, expiry, forward=1.0):
    """Their equivalent Black volatility for CEV, as a price."""
    middle, power = (forward + strike) / 2, 1 - model.beta
    local = model.sigma / middle**power
    skew = power * (2 + model.beta) * ((forward - strike) / middle) ** 2
    vol = local * (1 + (skew + power**2 * local**2 * expiry) / 24)
    return ch.black_price(vol, forward=forward, strike=strike, expiry=expiry)


def row(beta: float, expiry: float) -> Row:
    model = ch.CEV(sigma=0.3, beta=beta)
    exact = ch.Pricer(model, spot=1, method="exact").price(1, expiry)
    # Quietly: at 30 years the series know that they are out of range.
    prices = {
        name: ch.Pricer(model, spot=1, method=m)._evaluate_quietly(1, expiry, "call")[0]
        for name, m in METHODS.items()
    }
    prices["Hagan-Woodward"] = hagan_woodward(model, 1.0, expiry)
    errors = ", ".join(f"{name} {np.abs(price - exact):.0e}" for name, price in prices.items())
    return Row(f"Adjoint, CEV beta {beta}, T = {expiry}", "the exact price", accuracy=errors)


def run() -> list[Row]:
    return [row(beta, expiry) for beta in (0.5, 0.1) for expiry in (1, 5, 10, 20, 30)]
