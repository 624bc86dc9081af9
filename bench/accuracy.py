"""Pagliarani and Pascucci's comparison with Hagan and Woodward: an at-the-money CEV call, spot 1, sigma 0.3."""

import warnings

import charlier as ch
from harness import Table

METHODS = {"Order 2": ch.Adjoint(2), "Order 4": ch.Adjoint(4), "Order 4 in 16 steps": ch.Adjoint(4, 16)}


def hagan_woodward(model, strike, expiry, forward=1.0):
    """Their equivalent Black volatility for CEV, as a price."""
    middle, power = (forward + strike) / 2, 1 - model.beta
    local = model.sigma / middle**power
    skew = power * (2 + model.beta) * ((forward - strike) / middle) ** 2
    vol = local * (1 + (skew + power**2 * local**2 * expiry) / 24)
    return ch.black_price(vol, forward=forward, strike=strike, expiry=expiry)


def row(beta: float, expiry: float) -> dict[str, str]:
    model = ch.CEV(sigma=0.3, beta=beta)
    exact = ch.Pricer(model, spot=1, method="exact").price(1, expiry)
    prices = {name: ch.Pricer(model, spot=1, method=m).price(1, expiry) for name, m in METHODS.items()}
    prices["Hagan-Woodward"] = hagan_woodward(model, 1.0, expiry)
    errors = {name: f"{abs(price - exact):.0e}" for name, price in prices.items()}
    return {"Beta": str(beta), "Years": str(expiry), **errors}


def tables() -> dict[str, Table]:
    with warnings.catch_warnings(action="ignore"):  # At 30 years the series know that they are out of range.
        return {"accuracy": [row(beta, expiry) for beta in (0.5, 0.1) for expiry in (1, 5, 10, 20, 30)]}
