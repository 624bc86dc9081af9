"""For each built-in model, parameters from mild to harsh and the law that they give."""

import zlib
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import integrate, special

import charlier as ch

from . import chains, formulas, inversion
from .chains import Axis
from .law import Law

DAY, WINDOW = 1 / 365, 30 / 365
STRIKE_COUNT = 21


@dataclass
class Scenario:
    model: ch.Model
    market: dict
    expiry: float
    discount: float
    law: Law

    def pricer(self, method="auto"):
        return ch.Pricer(self.model, **self.market, method=method)

    def allows(self, method):
        """The adjoint series refuses a level that can be negative."""
        return method != "adjoint" or self.model.parameters.get("lower", 0) >= 0


class Draw:
    """One scenario's random numbers: an expiry, a market, and strikes within `reach` standard deviations."""

    def __init__(self, name, index, seed, reach):
        self.rng = np.random.default_rng([seed, zlib.crc32(name.encode()), index])
        self.index, self.expiry, self.spot = index, self.between(DAY, 30), self.between(0.5, 5000)
        self.rate = self.sometimes(0.3, 0.0, self.uniform(-0.02, 0.08))
        self.dividend = self.sometimes(0.6, 0.0, self.uniform(0, 0.05))
        self.deviations = reach * (2 * (np.arange(STRIKE_COUNT) + self.rng.random()) / STRIKE_COUNT - 1)

    def uniform(self, low, high):
        return float(self.rng.uniform(low, high))

    def between(self, low, high):
        """Uniform in the log."""
        return float(np.exp(self.uniform(np.log(low), np.log(high))))

    def sometimes(self, probability, special_value, usual):
        return special_value if self.rng.random() < probability else usual

    def correlation(self):
        return self.sometimes(0.1, float(self.rng.choice([-1, 1])), self.uniform(-0.95, 0.6))

    def normal_jumps(self):
        return {"jump_mean": self.uniform(-0.3, 0.1), "jump_std": self.between(0.02, 0.4)}

    def variance_factor(self, xi):
        v0, theta = self.between(0.005, 0.4), self.between(0.01, 0.25)
        return {"v0": v0, "kappa": self.between(0.1, 15), "theta": theta, "xi": xi, "rho": self.correlation()}

    @property
    def forward(self):
        return self.spot * np.exp((self.rate - self.dividend) * self.expiry)

    def strikes(self, forward, width):
        return forward * np.exp(width * self.deviations)

    def settled_width(self, vol, kappa):
        """The deviation of a log level that reverts at the speed kappa."""
        return vol * np.sqrt(self.expiry * special.exprel(-2 * kappa * self.expiry))

    def mean_variance(self, v0, kappa, theta, **_):
        return theta + (v0 - theta) * special.exprel(-kappa * self.expiry)

    def from_transform(self, cumulant, parameters, **accuracy):
        """The width is that of the lognormal law with the same E[sqrt(S)]."""
        cumulant = partial(cumulant, expiry=self.expiry, **parameters)
        width = np.sqrt(-8 * cumulant(np.array([0.5 + 0j]))[0].real)
        return parameters, inversion.of_price(
            cumulant, self.forward, self.strikes(self.forward, width), **accuracy
        )


def black_scholes(draw, **jumps):
    sigma = draw.between(0.03, 1.2)
    variance = sigma**2 + (
        jumps["intensity"] * (jumps["jump_mean"] ** 2 + jumps["jump_std"] ** 2) if jumps else 0
    )
    strikes = draw.strikes(draw.forward, np.sqrt(variance * draw.expiry))
    return {"sigma": sigma, **jumps}, formulas.merton(draw.forward, strikes, draw.expiry, sigma, **jumps)


def bachelier(draw):
    sigma, draw.dividend = draw.spot * draw.between(0.03, 3), draw.rate
    deviation = sigma * draw.expiry**0.5
    return {"sigma": sigma}, formulas.normal(draw.spot, draw.spot + deviation * draw.deviations, deviation)


def merton(draw):
    return black_scholes(draw, intensity=draw.between(0.05, 10), **draw.normal_jumps())


def cev(draw):
    """One draw in five has a curve of rates, which sets the clock on which the forward is driftless CEV."""
    vol, beta = (
        draw.between(0.05, 1.0),
        draw.sometimes(0.3, draw.uniform(1.05, 2.5), draw.uniform(-1.5, 0.95)),
    )
    knots = np.sort([draw.between(0.02, 30) for _ in range(4)])
    curve = ch.Curve(knots, draw.rate + draw.rng.uniform(-0.02, 0.02, 4))
    draw.rate = draw.sometimes(0.2, curve, draw.rate)

    def carry(time):
        return ((curve.zero_rate(time) if draw.rate is curve else draw.rate) - draw.dividend) * time

    def speed(time):
        return np.exp((2 - 2 * beta) * (carry(draw.expiry) - carry(time)))

    clock = integrate.quad(speed, 0, draw.expiry, points=knots[knots < draw.expiry], epsabs=0, epsrel=1e-13)[
        0
    ]
    sigma, forward = vol * draw.spot ** (1 - beta), draw.spot * np.exp(carry(draw.expiry))
    strikes = draw.strikes(forward, vol * draw.expiry**0.5)
    return {"sigma": sigma, "beta": beta}, formulas.cev(forward, strikes, sigma**2 * clock, beta)


def quadratic_volatility(draw):
    spot, vol = draw.spot, draw.between(0.05, 0.6)
    lower, upper = (
        spot * draw.sometimes(0.2, 0.0, draw.uniform(-0.5, 0.9)),
        spot * (1 + draw.between(0.1, 10)),
    )
    sigma = vol * spot * (upper - lower) / ((upper - spot) * (spot - lower))
    strikes = draw.strikes(spot, min(vol * draw.expiry**0.5, 0.5))
    law = formulas.between_barriers(spot, strikes, sigma * draw.expiry**0.5, lower, upper)
    return {"sigma": sigma, "lower": lower, "upper": upper}, law


def quadratic_variance(draw):
    draw.spot = draw.between(0.3, 4)
    sigma, center, growth = (
        draw.between(0.05, 0.6),
        draw.spot * draw.uniform(0.5, 1.5),
        draw.rate - draw.dividend,
    )
    width = sigma * np.hypot(1, draw.spot - center) * draw.expiry**0.5
    law = chains.one_factor(
        Axis(draw.spot, min(width + abs(growth) * draw.expiry, 2), 30, 45, 0.04),
        draw.expiry,
        lambda s: (growth * s, (sigma * s) ** 2 * (1 + (s - center) ** 2)),
        lambda *_: draw.strikes(draw.forward, width),
        forward=draw.forward,
    )
    return {"sigma": sigma, "center": center}, law


def square_root_factor(draw):
    """The parameters, and strikes about a given mean; Feller's condition fails in about a third of the draws."""
    draw.spot = draw.between(0.01, 0.5)
    kappa, level, sigma = draw.between(0.1, 20), draw.between(0.02, 0.4), draw.between(0.05, 1.5)
    return (
        kappa,
        level,
        sigma,
        lambda mean: draw.strikes(mean, min(draw.settled_width(sigma / mean**0.5, kappa), 1)),
    )


def square_root(draw):
    kappa, theta, sigma, strikes_about = square_root_factor(draw)
    parameters = {"kappa": kappa, "theta": theta, "sigma": sigma}
    strikes = strikes_about(theta + (draw.spot - theta) * np.exp(-kappa * draw.expiry))
    return parameters, formulas.square_root(draw.spot, strikes, draw.expiry, **parameters)


def slow_weight(kappa, level_kappa, time):
    """The weight of today's level in the mean, after this time, of what reverts to it."""
    return kappa * (np.exp(-level_kappa * time) - np.exp(-kappa * time)) / (kappa - level_kappa)


def double_mean_reverting(draw):
    kappa, level0, sigma, strikes_about = square_root_factor(draw)
    speed, theta = draw.between(0.05, 3), draw.between(0.02, 0.4)
    level = {
        "level0": level0,
        "level_kappa": speed,
        "level_theta": theta,
        "level_sigma": draw.between(0.03, 0.6),
    }
    parameters = {"kappa": kappa, "sigma": sigma, **level}
    mean = theta + (draw.spot - theta) * np.exp(-kappa * draw.expiry)
    mean += (level0 - theta) * slow_weight(kappa, speed, draw.expiry)
    cumulant = partial(inversion.double_mean_reverting, expiry=draw.expiry, spot=draw.spot, **parameters)
    return parameters, inversion.of_positive_level(cumulant, mean, strikes_about(mean))


def nonlinear_mean_reverting(draw):
    """Each part of the drift is drawn as a speed at the level of the spot."""
    spot = draw.spot = draw.between(0.05, 50)
    gamma, vol = draw.uniform(0.5, 1.5), draw.between(0.1, 1.2)
    push, pull = draw.between(0.05, 4), draw.between(0.05, 4)
    a, b, c, d = push * spot**2, draw.uniform(0, 1) * spot, draw.uniform(-1, 0.5), -pull / spot
    sigma, width = vol * spot ** (1 - gamma), draw.settled_width(vol, push + pull)
    law = chains.one_factor(
        Axis(spot, width + min(abs(push - pull + b / spot + c) * draw.expiry, 1), 12, 14, 0.025),
        draw.expiry,
        lambda v: (a / v + b + c * v + d * v * v, (sigma * v**gamma) ** 2),
        draw.strikes,
    )
    return {"a": a, "b": b, "c": c, "d": d, "sigma": sigma, "gamma": gamma}, law


def vix_law(draw, v0, kappa, theta, xi):
    fast, width = special.exprel(-kappa * WINDOW), min(draw.settled_width(xi, kappa), 2)
    draw.spot = float(np.sqrt(fast * v0 + (1 - fast) * theta))
    travel = abs(np.log(1 + (1 - theta / v0) * np.expm1(-kappa * draw.expiry)))
    return chains.one_factor(
        Axis(v0, width + travel, 20, 30, 0.025),
        draw.expiry,
        lambda v: (kappa * (theta - v), (xi * v) ** 2),
        draw.strikes,
        underlying=lambda v: np.sqrt(fast * v + (1 - fast) * theta),
    )


def garch_vix(draw):
    parameters = {
        "kappa": draw.between(0.3, 15),
        "theta": draw.between(0.015, 0.15),
        "xi": draw.between(0.3, 3.5),
    }
    return parameters, vix_law(draw, draw.between(0.008, 0.4), **parameters)


def double_lognormal_vix(draw):
    """In every other draw the level stands still, which leaves one factor."""
    v0, kappa, xi = draw.between(0.01, 0.2), draw.between(1, 12), draw.between(0.5, 3)
    level0, speed, rho = draw.between(0.02, 0.1), draw.between(0.05, 0.9), draw.correlation()
    theta, level_xi = (level0, 0.0) if draw.index % 2 else (draw.between(0.02, 0.1), draw.between(0.1, 0.8))
    level = {"level0": level0, "level_kappa": speed, "level_theta": theta, "level_xi": level_xi}
    parameters = {"kappa": kappa, "xi": xi, "rho": rho, **level}
    if level_xi == 0:
        return parameters, vix_law(draw, v0, kappa, theta, xi)
    fast = special.exprel(-kappa * WINDOW)
    slow = integrate.quad(partial(slow_weight, kappa, speed), 0, WINDOW)[0] / WINDOW
    start, floor = fast * v0 + slow * level0, (1 - fast - slow) * theta
    draw.spot = float(np.sqrt(start + floor))

    def coefficients(z, y):
        """z is the random part of the squared VIX."""
        v = (z - slow * y) / fast
        own, shared, pull = fast * xi * v, slow * level_xi * y, speed * (theta - y)
        first = fast * kappa * (y - v) + slow * pull, (own + rho * shared) ** 2 + (1 - rho**2) * shared**2
        return first, (pull, (level_xi * y) ** 2), (rho * own + shared) * level_xi * y

    width, level_width = (
        draw.settled_width(xi * fast * v0 / start, kappa),
        draw.settled_width(level_xi, speed),
    )
    travel = abs(np.log(level0 / v0)) * min(kappa * draw.expiry, 1)
    return parameters, chains.two_factors(
        Axis(start, width + travel, 6 * width + 2 * travel + 3 * level_width, 25 * width + 2 * travel, 0.1),
        Axis(level0, 2 * level_width, 7 * level_width, 10 * level_width, 0.25),
        draw.expiry,
        coefficients,
        draw.strikes,
        underlying=lambda z: np.sqrt(z + floor),
    )


def kou(draw):
    sizes = {"p_up": draw.uniform(0, 0.7), "eta_up": draw.between(3, 50), "eta_down": draw.between(2, 40)}
    return draw.from_transform(
        inversion.kou, {"sigma": draw.between(0.03, 0.8), "intensity": draw.between(0.05, 10), **sizes}
    )


def hawkes(draw):
    sigma, decay = draw.between(0.05, 0.6), draw.between(0.5, 15)
    clustering = {
        "decay": decay,
        "base_intensity": draw.between(0.05, 2),
        "excitation": decay * draw.uniform(0, 0.9),
    }
    parameters = {"sigma": sigma, "intensity0": draw.between(0.05, 8), **clustering, **draw.normal_jumps()}
    reach = 1 + 9 / (sigma * draw.expiry**0.5)
    parameters, law = draw.from_transform(inversion.hawkes, parameters, reach=reach, accuracy=1e-11)
    law.error_bounds += 1e-10 * np.sqrt(
        [law.forward * law.strikes, law.forward / law.strikes]
    )  # the ODE solver's error
    return parameters, law


def variance_gamma(draw):
    parameters = {
        "sigma": draw.between(0.05, 0.6),
        "nu": draw.between(0.02, 1.5),
        "theta": draw.uniform(-0.5, 0.2),
    }
    return draw.from_transform(inversion.variance_gamma, parameters)


def cgmy(draw):
    """Two draws in five sit on a pole of the textbook form. c then gives the vol that was drawn."""
    y = draw.sometimes(0.4, float(draw.rng.integers(2)), draw.uniform(-0.5, 1.9))
    g, m, vol = draw.between(1, 30), 1 + draw.between(1, 40), draw.between(0.05, 0.7)
    c = vol**2 / (special.gamma(2 - y) * (g ** (y - 2) + m ** (y - 2)))
    return draw.from_transform(inversion.cgmy, {"c": c, "g": g, "m": m, "y": y})


def nig(draw):
    alpha = draw.between(3, 60)
    beta = draw.uniform(-0.9, 0.5) * (alpha - 1)
    delta = draw.between(0.05, 0.7) ** 2 * (alpha**2 - beta**2) ** 1.5 / alpha**2
    return draw.from_transform(inversion.nig, {"alpha": alpha, "beta": beta, "delta": delta})


def rough_heston(draw):
    """The change from half the steps is added to the law's error."""
    parameters = {**draw.variance_factor(draw.between(0.05, 1)), "kappa": draw.between(0.05, 4)}
    parameters |= {"rho": max(min(parameters["rho"], 0.95), -0.95), "hurst": draw.uniform(0.01, 0.5)}
    accuracy = {"reach": 1e3 / np.sqrt(0.005 * min(draw.expiry, 1)), "accuracy": 1e-10}
    _, law = draw.from_transform(partial(inversion.rough_heston, steps=200), parameters, **accuracy)
    coarse = partial(inversion.rough_heston, expiry=draw.expiry, steps=100, **parameters)
    change = np.abs(inversion.of_price(coarse, law.forward, law.strikes, **accuracy).values - law.values)
    return parameters, Law(law.forward, law.strikes, law.values, law.error_bounds + change)


def heston(draw, **jumps):
    return draw.from_transform(inversion.heston, {**draw.variance_factor(draw.between(0.05, 2)), **jumps})


def bates(draw):
    return heston(draw, intensity=draw.between(0.05, 5), **draw.normal_jumps())


def garch_diffusion(draw):
    parameters = draw.variance_factor(draw.between(0.2, 3))
    v0, kappa, theta, xi, rho = parameters.values()
    variance = draw.mean_variance(**parameters)
    width = draw.settled_width(xi, kappa) + abs(np.log(variance / v0))
    return parameters, chains.stochastic_volatility(
        Axis(v0, min(width, 2), min(10 * width, 14), min(12 * width, 18), 0.2),
        draw.expiry,
        lambda v: (kappa * (theta - v), (xi * v) ** 2, rho * xi * v**1.5),
        draw.forward,
        draw.strikes(draw.forward, np.sqrt(variance * draw.expiry)),
    )


def sabr(draw):
    """The draws take turns: no correlation, beta = 1, and neither. The vol of vol is at most 2 over the life."""
    vol, nu = draw.between(0.08, 0.7), min(draw.between(0.1, 2.5), 2 / draw.expiry**0.5)
    case, width, spread = draw.index % 3, vol * draw.expiry**0.5, nu * draw.expiry**0.5
    beta = 1.0 if case == 1 else draw.sometimes(0.15, 0.0, draw.uniform(0, 0.95))
    rho, alpha = draw.correlation() if case else 0.0, vol * draw.spot ** (1 - beta)
    parameters = {"alpha": alpha, "beta": beta, "nu": nu, "rho": rho}
    if case != 1:
        draw.dividend = draw.rate
    strikes = draw.strikes(draw.forward, width)
    if case == 0:
        return parameters, formulas.uncorrelated_sabr(draw.spot, strikes, draw.expiry, alpha, beta, nu)
    if case == 1:
        return parameters, chains.stochastic_volatility(
            Axis(vol**2, 2 * spread, spread * (14 + spread), 14 * spread, 0.15),
            draw.expiry,
            lambda v: (nu**2 * v, (2 * nu * v) ** 2, 2 * rho * nu * v**1.5),
            draw.forward,
            strikes,
        )
    reach = 8 * width * np.exp(2 * spread)
    return parameters, chains.two_factors(
        Axis(draw.spot, min(width, 1), min(reach / max(1 - reach, 0.01), 18), min(reach, 14), 0.14),
        Axis(alpha, 2 * spread, spread * (6 + spread / 2), 6 * spread, 0.22),
        draw.expiry,
        lambda s, a: ((0 * s, (a * s**beta) ** 2), (0 * a, (nu * a) ** 2), rho * nu * a * a * s**beta),
        lambda *_: strikes,
        forward=draw.spot,
    )


def normal_sabr(draw):
    """The chain's axis is a positive one, so the forward is moved up beyond any path's reach, and back."""
    alpha, nu = draw.spot * draw.between(0.05, 1), min(draw.between(0.1, 2.5), 0.8 / draw.expiry**0.5)
    rho, width, spread = draw.uniform(-0.9, 0.9), alpha * draw.expiry**0.5, nu * draw.expiry**0.5
    reach = 8 * width * np.exp(3 * spread)
    law = chains.two_factors(
        Axis(2 * reach, width / (2 * reach), 0.7, 0.4, 0.14),
        Axis(alpha, 2 * spread, spread * (6 + spread / 2), 6 * spread, 0.22),
        draw.expiry,
        lambda s, a: ((0 * s, a * a), (0 * a, (nu * a) ** 2), rho * nu * a * a),
        lambda *_: 2 * reach + width * draw.deviations,
        forward=2 * reach,
    )
    return {"alpha": alpha, "nu": nu, "rho": rho}, law.moved(draw.spot - 2 * reach)


def shifted_sabr(draw):
    """SABR's own draws, moved down by a shift."""
    draw.dividend = draw.rate
    parameters, law = sabr(draw)
    shift = draw.spot * draw.uniform(0, 0.9)
    draw.spot -= shift
    return {**parameters, "shift": shift}, law.moved(-shift)


MAKERS = {
    "BlackScholes": black_scholes,
    "Bachelier": bachelier,
    "CEV": cev,
    "QuadraticVolatility": quadratic_volatility,
    "QuadraticVariance": quadratic_variance,
    "SquareRoot": square_root,
    "DoubleMeanReverting": double_mean_reverting,
    "NonlinearMeanReverting": nonlinear_mean_reverting,
    "Merton": merton,
    "Kou": kou,
    "Hawkes": hawkes,
    "VarianceGamma": variance_gamma,
    "CGMY": cgmy,
    "NIG": nig,
    "Heston": heston,
    "RoughHeston": rough_heston,
    "Bates": bates,
    "GarchDiffusion": garch_diffusion,
    "SABR": sabr,
    "NormalSABR": normal_sabr,
    "ShiftedSABR": shifted_sabr,
    "GarchVix": garch_vix,
    "DoubleLognormalVix": double_lognormal_vix,
}


def scenario(name, index, seed=0, reach=5.0):
    """The same arguments always give the same scenario."""
    draw = Draw(name, index, seed, reach)
    with np.errstate(all="ignore"):
        parameters, law = MAKERS[name](draw)
    rate = draw.rate.zero_rate(draw.expiry) if isinstance(draw.rate, ch.Curve) else draw.rate
    market = {"spot": draw.spot, "rate": draw.rate, "dividend": draw.dividend}
    return Scenario(ch.models[name](**parameters), market, draw.expiry, np.exp(-rate * draw.expiry), law)
