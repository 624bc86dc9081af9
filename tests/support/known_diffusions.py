"""Diffusions whose prices are known apart from the product, drawn at random over wide ranges."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import ncx2

import charlier as ch

DEVIATIONS = np.linspace(-5, 5, 21)


@dataclass
class Case:
    """`below` is the probability of ending below each strike, and `mean_below` the mean of the level there."""

    model: ch.Model
    market: dict
    expiry: float
    strikes: np.ndarray
    below: np.ndarray
    mean_below: np.ndarray
    forward: float

    def price(self, kind):
        above, mean_above = 1 - self.below, self.forward - self.mean_below
        values = {
            "put": self.strikes * self.below - self.mean_below,
            "call": mean_above - self.strikes * above,
            "digital_put": self.below,
            "digital_call": above,
            "asset_put": self.mean_below,
            "asset_call": mean_above,
        }
        return values[kind] * np.exp(-self.market.get("rate", 0.0) * self.expiry)

    def evaluate(self, method, kind):
        return ch.Pricer(self.model, **self.market, method=method).evaluate(self.strikes, self.expiry, kind)


def cev_law(variance, beta, start, levels):
    """The two partial moments of dS = sigma S^beta dW, where `variance` is the integral of sigma^2."""
    x, y = (level ** (2 - 2 * beta) / (variance * (1 - beta) ** 2) for level in (start, levels))
    degrees = 1 / (1 - beta)
    if beta < 1:
        return ncx2.sf(x, degrees, y), start * ncx2.cdf(y, degrees + 2, x)
    return ncx2.sf(y, 2 - degrees, x), start * ncx2.cdf(x, -degrees, y)


def cev(sigma, beta, spot, rate, expiry, strikes):
    growth = np.exp(rate * expiry)
    clock = np.expm1(2 * rate * (beta - 1) * expiry) / (2 * rate * (beta - 1)) if rate else expiry
    below, mean = cev_law(sigma**2 * clock, beta, spot, strikes / growth)
    market = {"spot": spot, "rate": rate}
    return Case(ch.CEV(sigma=sigma, beta=beta), market, expiry, strikes, below, mean * growth, spot * growth)


def square_root(kappa, theta, sigma, spot, expiry, strikes):
    unit = -(sigma**2) * np.expm1(-kappa * expiry) / (4 * kappa)
    degrees, shift = 4 * kappa * theta / sigma**2, spot * np.exp(-kappa * expiry) / unit
    below, more, most = (ncx2.cdf(strikes / unit, degrees + extra, shift) for extra in (0, 2, 4))
    model, mean = ch.SquareRoot(kappa=kappa, theta=theta, sigma=sigma), unit * (degrees * more + shift * most)
    return Case(model, {"spot": spot}, expiry, strikes, below, mean, unit * (degrees + shift))


def heston(v0, kappa, theta, xi, rho, spot, rate, expiry, strikes):
    """Lewis's integral, and its derivative in the strike, on Gauss-Legendre panels."""

    def transform(u):
        b = kappa - rho * xi * (0.5 + 1j * u)
        d = np.sqrt(b * b + xi**2 * (u * u + 0.25))
        g, decay = (b - d) / (b + d), np.exp(-d * expiry)
        level = kappa * theta * ((b - d) * expiry - 2 * np.log((1 - g * decay) / (1 - g)))
        return np.exp((level + v0 * (b - d) * (1 - decay) / (1 - g * decay)) / xi**2)

    forward = spot * np.exp(rate * expiry)
    logs = np.log(strikes / forward)
    end = 1.0
    while abs(transform(end)) > 1e-11 and end < 1e5:
        end *= 1.5
    panels = int(end * (np.abs(logs).max() + (v0 + kappa * theta * expiry) / xi) / 8) + 50
    edges = np.union1d(np.linspace(0, end, min(panels, 20000)), np.geomspace(0.1, end, 30))
    nodes, weights = np.polynomial.legendre.leggauss(16)
    halves = np.diff(edges)[:, None] / 2
    u = (edges[:-1, None] + halves * (1 + nodes)).ravel()
    terms = transform(u) * (halves * weights).ravel() / np.pi
    sides = np.stack([terms / (0.5 + 1j * u), terms / (0.5 - 1j * u)])
    above, mean = np.array([(sides @ np.exp(-1j * u * log)).real for log in logs]).T
    model = ch.Heston(v0=v0, kappa=kappa, theta=theta, xi=xi, rho=rho)
    below, mean_below = 1 - above * np.exp(-logs / 2), forward * mean * np.exp(logs / 2)
    return Case(model, {"spot": spot, "rate": rate}, expiry, strikes, below, mean_below, forward)


def draw(name, rng):
    """Expiries from a day to 30 years, and strikes within five standard deviations."""

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    expiry, z = between(1 / 365, 30), DEVIATIONS + rng.uniform(-0.25, 0.25) * (np.abs(DEVIATIONS) < 5)
    rate = float(rng.choice([0.0, rng.uniform(-0.02, 0.08)]))
    if name == "CEV":
        vol, beta, spot = between(0.05, 0.8), rng.uniform(-0.3, 1.8), between(0.1, 5000)
        strikes = spot * np.exp(rate * expiry + z * vol * expiry**0.5)
        return cev(vol * spot ** (1 - beta), beta, spot, rate, expiry, strikes)
    if name == "SquareRoot":
        kappa, theta, sigma, spot = (
            between(0.2, 10),
            between(0.02, 0.4),
            between(0.03, 1.5),
            between(0.01, 0.5),
        )
        decay = np.exp(-kappa * expiry)
        mean = theta + (spot - theta) * decay
        deviation = sigma * np.sqrt((spot * decay + theta * (1 - decay) / 2) * (1 - decay) / kappa)
        return square_root(
            kappa, theta, sigma, spot, expiry, np.maximum(mean + z * deviation, mean * np.exp(z) / 5)
        )
    v0, kappa, theta, xi = between(0.01, 0.2), between(0.3, 6), between(0.01, 0.2), between(0.05, 1.2)
    variance = theta * expiry - (v0 - theta) * np.expm1(-kappa * expiry) / kappa
    strikes = 100 * np.exp(rate * expiry + z * variance**0.5)
    return heston(v0, kappa, theta, xi, rng.uniform(-0.95, 0.5), 100.0, rate, expiry, strikes)
