"""The formulas that Charlier is timed against, written for speed in NumPy and SciPy, and QuantLib's Heston."""

import numpy as np
import QuantLib as ql
from scipy.special import chndtr

TODAY = ql.Settings.instance().evaluationDate = ql.Date(2, 1, 2024)


def cev_calls(spot, strike, expiry, sigma, beta, rate=0.0):
    """By the noncentral chi-square distribution."""
    power = 1 - beta
    clock = np.expm1(2 * rate * power * expiry) / (2 * rate * power) if rate else expiry
    growth = np.exp(rate * expiry) if rate else 1.0
    scale = 1 / (sigma**2 * power**2 * clock)
    x, y = scale * (spot * growth) ** (2 * power), scale * strike ** (2 * power)
    return spot * (1 - chndtr(y, 1 / power + 2, x)) - strike / growth * chndtr(x, 1 / power, y)


def heston_calls(spot, strike, expiry, rate, parameters, terms=96):
    """By Fang and Oosterlee's cosine series, once an expiry. `expiry` is a column, and `strike` has rows."""
    v0, kappa, theta, xi, rho = parameters
    deviation = np.sqrt(theta * expiry)
    low, high = -14 * deviation, 5 * deviation
    u = np.pi / (high - low) * np.arange(terms)
    b = kappa - 1j * rho * xi * u
    d = np.sqrt(b * b + xi**2 * u * (u + 1j))
    g, decay = (b - d) / (b + d), np.exp(-d * expiry)
    exponent = kappa * theta * ((b - d) * expiry - 2 * np.log((1 - g * decay) / (1 - g)))
    exponent += v0 * (b - d) * (1 - decay) / (1 - g * decay)
    weights = np.exp(exponent / xi**2 - 1j * u * low).real * (2 / (high - low))
    damped = weights[:, 1:] / (1 + u[:, 1:] ** 2)
    strikes = strike / (spot * np.exp(rate * expiry))
    span = np.clip(np.log(strikes), low, high) - low
    # Horner's rule takes the place of a sine and a cosine for each term and strike.
    turn, series = np.exp(1j * u[:, 1:2] * span), np.zeros(span.shape, complex)
    for coefficient in (damped * (1 + 1j / u[:, 1:])).T[::-1, :, None]:
        series += coefficient
        series *= turn
    put = np.exp(low) * damped.sum(axis=1, keepdims=True) - strikes * series.real
    put += weights[:, :1] / 2 * (strikes * (span - 1) + np.exp(low))
    return spot * (put + 1 - strikes)


def flat(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def heston_process(spot, parameters, rate=0.0, dividend=0.0):
    return ql.HestonProcess(flat(rate), flat(dividend), ql.makeQuoteHandle(spot), *parameters)


def fastest_heston_engine(process):
    laguerre = ql.FourierIntegration.gaussLaguerre(24)
    return ql.AnalyticHestonEngine(ql.HestonModel(process), ql.AnalyticHestonEngine.OptimalCV, laguerre)


def european_calls(engine, strikes, days):
    """Built beforehand, so that `priced_again` times only the engine."""
    options = [
        ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(TODAY + int(day)))
        for strike, day in np.broadcast(strikes, days)
    ]
    for option in options:
        option.setPricingEngine(engine)
    return options


def priced_again(options):
    def prices():
        for option in options:
            option.recalculate()
        return np.array([option.NPV() for option in options])

    return prices
