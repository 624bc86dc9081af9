"""Made-up bids and asks about a model's prices, with what the model itself says of the same expiries."""

import math

import numpy as np
import pandas as pd

import charlier as ch

SPOT, RATE, DIVIDEND = 4000.0, 0.03, 0.01
TICK = 0.05
EXPIRIES = (7 / 365, 30 / 365, 0.25, 0.5, 1.0, 2.0)
MODELS = {
    "heston": ch.Heston(v0=0.04, kappa=1.5, theta=0.04, xi=0.5, rho=-0.7),
    "steep heston": ch.Heston(v0=0.02, kappa=2.0, theta=0.05, xi=1.0, rho=-0.8),
    "level heston": ch.Heston(v0=0.16, kappa=1.0, theta=0.09, xi=0.6, rho=0.1),
    "bates": ch.Bates(
        v0=0.03, kappa=2.0, theta=0.04, xi=0.4, rho=-0.6, intensity=0.5, jump_mean=-0.1, jump_std=0.12
    ),
}


def pricer(model):
    return ch.Pricer(model, spot=SPOT, rate=RATE, dividend=DIVIDEND, method=ch.Fourier(tol=1e-11))


def table(model, *, expiries=EXPIRIES, strikes=60, reach=(-6, 3), spread=0.005, noise=0.6, seed=0):
    """Out-of-the-money quotes with a bid. `reach` is in at-the-money deviations, and `spread` is in vol.

    A spread is at least two ticks, and its centre is off the true price by up to `noise` times half of it.
    """
    exact, generator, parts = pricer(model), np.random.default_rng(seed), []
    for expiry in expiries:
        forward, discount = exact.forward(expiry), math.exp(-RATE * expiry)
        deviation = exact.implied_vol(forward, expiry) * math.sqrt(expiry)
        strike = np.unique((forward * np.exp(deviation * np.linspace(*reach, strikes))).round())
        price = exact.price(strike, expiry, np.where(strike < forward, "put", "call"))
        strike, price = strike[price > 3 * TICK], price[price > 3 * TICK]
        market = {"strike": strike, "expiry": expiry, "forward": forward, "discount": discount}
        market["kind"] = np.where(strike < forward, "put", "call")
        half = np.maximum(spread / 2 * ch.black_greeks(ch.implied_vol(price, **market), **market).vega, TICK)
        centre = price + noise * half * generator.uniform(-1, 1, strike.size)
        bid, ask = np.floor((centre - half) / TICK) * TICK, np.ceil((centre + half) / TICK) * TICK
        parts.append(pd.DataFrame({**market, "bid": bid, "ask": ask}))
    return pd.concat(parts, ignore_index=True)


def chain(model, **settings):
    return ch.read_chain(table(model, **settings), spot=SPOT)


def log_contract(model, expiry):
    """-2 E[log(S / forward)] / expiry in closed form, for Heston and Bates."""
    given = model.parameters
    decay = -math.expm1(-given["kappa"] * expiry) / (given["kappa"] * expiry)
    mean, deviation = given.get("jump_mean", 0.0), given.get("jump_std", 0.0)
    jumps = 2 * given.get("intensity", 0.0) * (math.expm1(mean + deviation**2 / 2) - mean)
    return given["theta"] + (given["v0"] - given["theta"]) * decay + jumps
