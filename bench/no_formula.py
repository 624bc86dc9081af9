"""Models with no formula against the NumPy surface, and Hagan's formula against the model."""

import warnings
from functools import partial

import numpy as np

import charlier as ch
from fourier import EXPIRIES, OPTIONS, RATE, SPOT, STRIKES, gap, numpy_surface, surface
from harness import Row, compare

TARGETS = {
    "GarchDiffusion": 0.7,
    "SABR": 0.5,
    "Hawkes": 1,
    "DoubleMeanReverting": 1,
    "GarchVix": 2,
    "DoubleLognormalVix": 0.02,
}
SECOND = 1 / (365 * 86400)


def typical(name):
    return ch.models[name](**ch.models[name].typical)


def finer(model):
    return ch.Fourier(1e-9) if "fourier" in model.methods else ch.FiniteDifference(5e-8 * model.factors)


def built_afresh(name):
    model = typical(name)
    with warnings.catch_warnings(action="ignore"):
        truth = surface(model, finer(model))
    return compare(
        f"{name} surface, Pricer included",
        partial(surface, model),
        "the NumPy surface",
        numpy_surface,
        units=OPTIONS,
        target=TARGETS[name],
        accuracy=f"{gap(surface(model), truth, SPOT if model.traded else 0.2)} of spot",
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
        f"{name} surface, after the clock and the spot have moved",
        moved,
        "the NumPy surface",
        numpy_surface,
        units=OPTIONS,
        target=4,
        accuracy=f"{gap(pricer.price(STRIKES, EXPIRIES, spot=1.01 * SPOT), truth)} of spot",
    )


def hagan_vols(model, expiry):
    """Hagan's vols less the model's, from two standard deviations below the forward to two above."""
    strikes = SPOT * np.exp(0.2 * np.sqrt(expiry) * np.array([-2.0, 0.0, 2.0]))
    formula, exact = (ch.Pricer(model, spot=SPOT, method=method) for method in (ch.Hagan(), ch.Auto(1e-7)))
    return formula.implied_vol(strikes, expiry) - exact.implied_vol(strikes, expiry)


def hagan_coverage(draws=300):
    random, covered, missed = np.random.default_rng(1), [], []
    for _ in range(draws):
        vol, beta, nu, rho, log_expiry = random.uniform([0.1, 0, 0.1, -0.8, -2.3], [0.5, 1, 1.2, 0.5, 2.7])
        model, expiry = ch.SABR(alpha=vol, beta=beta, nu=nu, rho=rho), np.exp(log_expiry)
        strikes = np.exp(vol * np.sqrt(expiry) * np.linspace(-2, 2, 7))
        price, error, _ = ch.Pricer(model, spot=1, method=ch.Hagan()).evaluate(strikes, expiry)
        distance = np.abs(price - ch.Pricer(model, spot=1, method=ch.Fourier(1e-7)).price(strikes, expiry))
        covered += list(~(distance > error + 1e-7))
        missed += list(distance[error < 1e-3])
    return Row(
        f"Hagan's error estimate, {len(covered):,} random options to 15 years",
        accuracy=f"covers the distance from the model for {np.mean(covered):.1%}; with no warning, at most"
        f" {max(missed):.1e} of spot off",
    )


def run() -> list[Row]:
    rows = [*map(built_afresh, TARGETS), *map(after_a_tick, ("Heston", "SABR", "GarchDiffusion"))]
    with warnings.catch_warnings(action="ignore"):
        for expiry in (0.25, 1, 2, 5, 10, 30):
            points = ", ".join(f"{1e4 * off:.1f}" for off in hagan_vols(typical("SABR"), expiry))
            rows.append(Row(f"Hagan less SABR at {expiry} years", accuracy=f"{points} bp of vol"))
        return [*rows, hagan_coverage()]
