"""Section 5 of Xiu's paper: its two local volatility models, and the heat-kernel formulas that it compares with."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from scipy import integrate

import charlier as ch


@dataclass(frozen=True)
class LocalVol:
    """A driftless model at spot 1, with its volatility a(x) and that function's first two derivatives."""

    model: ch.Model
    volatility: Callable[[float], float]
    slope: Callable[[float], float]
    bend: Callable[[float], float]


def quadratic_model(sigma: float, skew: float, convexity: float, spot: float) -> tuple[ch.Model, Polynomial]:
    """Xiu's eq. 26, as a QuadraticVolatility and as a polynomial."""
    move = Polynomial([-spot, 1])
    volatility = sigma * (spot + skew * move + convexity / (2 * spot**2) * move**2)
    lower, upper = sorted(volatility.roots())
    return ch.QuadraticVolatility(
        sigma=-volatility.coef[2] * (upper - lower), lower=lower, upper=upper
    ), volatility


def section_five_models() -> dict[str, LocalVol]:
    quadratic, a = quadratic_model(0.25, -0.5, -0.1, 1.0)
    cev = ch.CEV(sigma=0.25, beta=1.4)
    return {
        "CEV": LocalVol(cev, lambda x: 0.25 * x**1.4, lambda x: 0.35 * x**0.4, lambda x: 0.14 * x**-0.6),
        "QuadraticVolatility": LocalVol(quadratic, a, a.deriv(), a.deriv(2)),
    }


def heat_kernel_vols(local: LocalVol, strike: float, expiries: np.ndarray) -> dict[str, np.ndarray]:
    """The implied vols of Gatheral, Hsu, Laurence, Ouyang and Wang, and of Henry-Labordère, away from the money.

    The first come from matching Black's time value with the model's, order by order in T.
    """
    a = local.volatility

    def potential(x: float) -> float:
        return a(x) * local.bend(x) / 4 - local.slope(x) ** 2 / 8

    distance = integrate.fixed_quad(lambda x: 1 / a(x), strike, 1, n=30)[0]
    mean_potential = integrate.fixed_quad(lambda x: potential(x) / a(x), strike, 1, n=30)[0] / distance
    zeroth = -np.log(strike) / distance
    first = zeroth / distance**2 * np.log(np.sqrt(a(1) * a(strike) / strike) / zeroth)
    second = (
        zeroth / distance**2 * (mean_potential + zeroth**2 / 8 - 3 * first / zeroth) + 1.5 * first**2 / zeroth
    )
    return {
        "Henry-Labordère": zeroth * (1 + expiries / 3 * (zeroth**2 / 8 + potential((1 + strike) / 2))),
        "Gatheral et al., first order": zeroth + first * expiries,
        "Gatheral et al., second order": zeroth + first * expiries + second * expiries**2,
    }


def vol_errors(local: LocalVol, expiries: np.ndarray) -> dict[str, np.ndarray]:
    """For each approximation and expiry, the largest error in implied vol over strikes from 0.5 to 2."""
    strikes = np.geomspace(0.5, 2, 30)[:, None]
    kinds = np.where(strikes < 1, "put", "call")

    def vols(method: ch.Method) -> np.ndarray:
        prices = ch.Pricer(local.model, spot=1, method=method).price(strikes, expiries, kinds)
        return ch.implied_vol(prices, forward=1, strike=strikes, expiry=expiries, kind=kinds)

    rows = [heat_kernel_vols(local, strike, expiries) for strike in strikes[:, 0]]
    found = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    found |= {f"Hermite({order})": vols(ch.Hermite(order=order)) for order in (2, 3)}
    exact = vols(ch.Exact())
    return {name: np.abs(values - exact).max(axis=0) for name, values in found.items()}
