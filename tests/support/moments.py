"""Seeded models and payoffs whose expectations are known in closed form, and may be infinite."""

import math
import re
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.integrate import solve_ivp

import charlier as ch

POWERS = (-3, -2, -1, -0.5, 0.5, 2, 3, 4, 6)


class Case(NamedTuple):
    model: ch.Model
    spot: float
    expiry: float
    name: str
    payoff: Callable
    value: float


def _spread(random, low, high):
    return math.exp(random.uniform(math.log(low), math.log(high)))


def _powers(model, expiry, log_moment, spot=100.0):
    """`log_moment(p)` is log E[(S / spot)^p]. One beyond the range of floating point is left out."""
    for p in POWERS:
        if not 200 < (exponent := log_moment(p)) < math.inf:
            yield Case(model, spot, expiry, f"S^{p}", lambda s, p=p: s**p, spot**p * math.exp(exponent))


def lognormal(random):
    sigma, expiry = _spread(random, 0.1, 1.2), _spread(random, 0.2, 10)
    model, variance = ch.BlackScholes(sigma=sigma), sigma**2 * expiry
    yield from _powers(model, expiry, lambda p: p * (p - 1) * variance / 2)
    yield Case(model, 100, expiry, "log", lambda s: np.log(s / 100), -variance / 2)
    yield Case(model, 100, expiry, "exp", lambda s: np.exp(s / 100), math.inf)


def merton(random):
    sigma, intensity, expiry = _spread(random, 0.05, 0.5), _spread(random, 0.01, 3), _spread(random, 0.02, 5)
    mean, std = random.uniform(-0.5, 0.2), _spread(random, 0.05, 0.5)

    def exponent(p):
        return sigma**2 * p * p / 2 + intensity * math.expm1(p * mean + (p * std) ** 2 / 2)

    model = ch.Merton(sigma=sigma, intensity=intensity, jump_mean=mean, jump_std=std)
    yield from _powers(model, expiry, lambda p: expiry * (exponent(p) - p * exponent(1)))


def kou(random):
    sigma, intensity, expiry = _spread(random, 0.05, 0.5), _spread(random, 0.01, 3), _spread(random, 0.02, 5)
    up, down = _spread(random, 2.2, 20), _spread(random, 1.2, 20)

    def exponent(p):
        jumps = 0.4 * up / (up - p) + 0.6 * down / (down + p) - 1 if -down < p < up else math.inf
        return sigma**2 * p * p / 2 + intensity * jumps

    model = ch.Kou(sigma=sigma, intensity=intensity, p_up=0.4, eta_up=up, eta_down=down)
    yield from _powers(model, expiry, lambda p: expiry * (exponent(p) - p * exponent(1)))


def heston_log_moment(model, expiry, p):
    v0, kappa, theta, xi, rho = model.parameters.values()

    def riccati(_, y):
        return [p * (p - 1) / 2 + (rho * xi * p - kappa) * y[0] + (xi * y[0]) ** 2 / 2, y[0]]

    def explodes(_, y):
        return y[0] - 1e7

    explodes.terminal = True
    path = solve_ivp(riccati, (0, expiry), [0, 0], "DOP853", events=explodes, rtol=1e-12, atol=1e-14)
    return math.inf if path.status else path.y[:, -1] @ [v0, kappa * theta]


def heston(random):
    v0, theta, kappa = _spread(random, 0.01, 0.3), _spread(random, 0.01, 0.3), _spread(random, 0.3, 5)
    xi, rho, expiry = _spread(random, 0.1, 1.5), random.uniform(-0.9, 0.5), _spread(random, 0.05, 10)

    model = ch.Heston(v0=v0, kappa=kappa, theta=theta, xi=xi, rho=rho)
    yield from _powers(model, expiry, lambda p: heston_log_moment(model, expiry, p))
    variance = theta * expiry - (v0 - theta) * math.expm1(-kappa * expiry) / kappa
    yield Case(model, 100, expiry, "log", lambda s: np.log(s / 100), -variance / 2)


def cev(random):
    """S^(2 - 2 beta) is a Poisson mixture of gamma laws, and zero absorbs the rest."""
    beta, vol, expiry = random.uniform(-0.5, 0.8), _spread(random, 0.1, 0.8), _spread(random, 0.1, 10)
    model = ch.CEV(sigma=vol * 100 ** (1 - beta), beta=beta)
    order, x = 1 / (2 - 2 * beta), 1 / (2 * (1 - beta) ** 2 * vol**2 * expiry)
    n = np.arange(int(x + 40 * math.sqrt(x) + 200))
    log_weights = (n + order) * math.log(x) - x - special.gammaln(n + order + 1) - special.gammaln(n + 1)
    for p in (0.5, 2, 3, 6):
        moment = np.exp(log_weights + special.gammaln(n + 1 + p * order) - p * order * math.log(x)).sum()
        yield Case(model, 100, expiry, f"S^{p}", lambda s, p=p: s**p, 100**p * moment)
    absorbed = special.gammaincc(order, x)
    yield Case(model, 100, expiry, "default", lambda s: 100.0 * (s <= 0), 100 * absorbed)
    if absorbed > 1e-17:
        yield Case(model, 100, expiry, "log", lambda s: -np.log(s / 100), math.inf)
        yield Case(model, 100, expiry, "S^-1", lambda s: 1 / s, math.inf)


def square_root(random):
    """A scaled noncentral chi-square law."""
    kappa, theta, spot = _spread(random, 0.5, 5), _spread(random, 0.05, 0.5), _spread(random, 0.05, 0.5)
    sigma, expiry = _spread(random, 0.2, 1.2), _spread(random, 0.1, 5)
    model = ch.SquareRoot(kappa=kappa, theta=theta, sigma=sigma)
    scale, shape = -(sigma**2) * math.expm1(-kappa * expiry) / (2 * kappa), 2 * kappa * theta / sigma**2
    x = spot * math.exp(-kappa * expiry) / scale
    for p in POWERS:
        moment = scale**p * special.poch(shape, p) * special.hyp1f1(-p, shape, -x) if p > -shape else math.inf
        yield Case(model, spot, expiry, f"S^{p}", lambda s, p=p: s**p, moment)
    for share in (0.05, 0.5, 1.2):
        value = (1 - share) ** -shape * math.exp(x * share / (1 - share)) if share < 1 else math.inf
        yield Case(model, spot, expiry, f"exp {share}", lambda s, a=share / scale: np.exp(a * s), value)


FAMILIES = (lognormal, merton, kou, heston, cev, square_root)


def told(pricer, payoff, expiry, **options):
    """A price, and the size of the error in its warning, or None."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        price = pricer.expect(payoff, expiry, **options)
    assert [each.category for each in caught] in ([], [ch.AccuracyWarning])
    return price, float(re.search(r"off by ([^\s:;]+)", str(caught[0].message))[1]) if caught else None
