"""Models with no formula against the NumPy surface, and Hagan's formula against the model."""

import warnings
from functools import partial

import numpy as np

import charlier as ch
from fourier import (
    EXPIRIES,
    OPTIONS,
    RATE,
    SPOT,
    STRIKES,
    YARDSTICK,
    gap,
    numpy_surface,
    spot_of,
    surface,
    typical,
)
from harness import Row, Table, compare, percent

TARGETS = {
    "GarchDiffusion": 0.7,
    "SABR": 0.5,
    "Hawkes": 1,
    "DoubleMeanReverting": 1,
    "GarchVix": 2,
    "DoubleLognormalVix": 0.02,
}
SECOND = 1 / (365 * 86400)


def finer(model):
    return ch.Fourier(1e-9) if "fourier" in model.methods else ch.FiniteDifference(5e-8 * model.factors)


def built_afresh(name):
    model = typical(name)
    with warnings.catch_warnings(action="ignore"):
        truth = surface(model, finer(model))
    return compare(
        f"{name} surface, Pricer included",
        partial(surface, model),
        YARDSTICK,
        numpy_surface,
        units=OPTIONS,
        target=TARGETS[name],
        accuracy=f"{gap(surface(model), truth, spot_of(model))} of spot",
    )


def after_a_tick(name):
    """Every call has a spot and a clock of its own."""
    model, random = typical(name), np.random.default_rng(0)
    pricer = ch.Pricer(model, spot=SPOT, rate=RATE)

    def moved():
        move, seconds = random.uniform([-0.01, 1], [0.01, 10])
        return pricer.price(STRIKES, EXPIRIES - seconds * SECOND, spot=SPOT * (1 + move))

    truth = ch.Pricer(model, spot=1.01 * SPOT, rate=RATE, method=finer(model)).price(STRIKES, EXPIRIES)
    return compare(
        f"{name} surface, after a tick",
        moved,
        YARDSTICK,
        numpy_surface,
        units=OPTIONS,
        target=4,
        accuracy=f"{gap(pricer.price(STRIKES, EXPIRIES, spot=1.01 * SPOT), truth)} of spot",
    )


def hagan_vols(model, expiry):
    """Hagan's vols less the model's, from two standard deviations below the forward to two above."""
    strikes = SPOT * np.exp(0.2 * np.sqrt(expiry) * np.array([-2.0, 0.0, 2.0]))
    formula, exact = (ch.Pricer(model, spot=SPOT, method=method) for method in (ch.Hagan(), ch.Auto(1e-7)))
    off = formula.implied_vol(strikes, expiry) - exact.implied_vol(strikes, expiry)
    columns = ("Two deviations below", "At the money", "Two above")
    return {"Years": str(expiry)} | {
        name: f"{1e4 * each:,.1f}" for name, each in zip(columns, off, strict=True)
    }


def hagan_coverage(draws=300):
    random, covered, missed = np.random.default_rng(1), [], []
    for _ in range(draws):
        vol, beta, nu, rho, log_expiry = random.uniform([0.1, 0, 0.1, -0.8, -2.3], [0.5, 1, 1.2, 0.5, 2.7])
        model, expiry = ch.SABR(alpha=vol, beta=beta, nu=nu, rho=rho), np.exp(log_expiry)
        market = {"spot": 1, "rate": random.choice([0, random.uniform(-0.05, 0.1)])}
        strikes = np.exp(market["rate"] * expiry + vol * np.sqrt(expiry) * np.linspace(-2, 2, 7))
        price, error, _ = ch.Pricer(model, **market, method=ch.Hagan()).evaluate(strikes, expiry)
        distance = np.abs(price - ch.Pricer(model, **market, method=ch.Fourier(1e-7)).price(strikes, expiry))
        covered += list(~(distance > error + 1e-7))
        missed += list(distance[error < 1e-3])
    return {
        "Random options, to 15 years": f"{len(covered):,}",
        "Estimate covers the distance": percent(covered),
        "Furthest with no warning, in spots": f"{max(missed):.1e}",
    }


def run() -> list[Row]:
    return [*map(built_afresh, TARGETS), *map(after_a_tick, ("Heston", "SABR", "GarchDiffusion"))]


def tables() -> dict[str, Table]:
    with warnings.catch_warnings(action="ignore"):
        return {
            "hagan": [hagan_vols(typical("SABR"), expiry) for expiry in (0.25, 1, 2, 5, 10, 30)],
            "hagan estimate": [hagan_coverage()],
        }
