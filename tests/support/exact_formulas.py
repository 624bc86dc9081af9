"""Textbook formulas through SciPy, which share no code with the library."""

import numpy as np
from scipy import special, stats


def black(forward, strike, total_vol, kind="call"):
    """Undiscounted."""
    side = -1 if kind.endswith("put") else 1
    high = np.log(forward / strike) / total_vol + total_vol / 2
    asset, cash = forward * special.ndtr(side * high), special.ndtr(side * (high - total_vol))
    return {"digital": cash, "asset": asset}.get(kind.split("_")[0], side * (asset - strike * cash))


def cev_call(sigma, beta, spot, strike, expiry, rate=0.0, dividend=0.0):
    """Schroder's formula, for beta below 1."""
    growth, power = rate - dividend, 2 * (1 - beta)
    clock = expiry * special.exprel(growth * power * expiry)
    forward = spot * np.exp(growth * expiry)
    x, y = (level**power / (sigma**2 * (1 - beta) ** 2 * clock) for level in (forward, strike))
    degrees = 1 / (1 - beta)
    return np.exp(-rate * expiry) * (
        forward * stats.ncx2.sf(y, degrees + 2, x) - strike * stats.ncx2.cdf(x, degrees, y)
    )


def cev_density(sigma, beta, spot, level, expiry):
    """The Bessel density, for beta below 1 and no growth."""
    power = 1 - beta
    x, y = (z**power / (power * sigma * np.sqrt(expiry)) for z in (spot, level))
    bessel = special.ive(1 / (2 * power), x * y) * np.exp(-((x - y) ** 2) / 2)
    return np.sqrt(spot) * level ** (0.5 - 2 * beta) * bessel / (power * sigma**2 * expiry)
