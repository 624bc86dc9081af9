"""The cumulant series against a cosine series, its error estimate, and the smile fitters."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import QuantLib as ql
from numpy.typing import NDArray

import charlier as ch
import peers
from harness import Row, Table, compare, percent
from support.paths import MARKET

Floats = NDArray[np.float64]

# Section 4.3 of the paper.
HESTON = ch.Heston(v0=0.5, kappa=1, theta=0.3, xi=0.7, rho=-0.3)
SPX = MARKET / "gatheral_spx_iv_2023-02-15.csv"
KINDS = ("call", "digital_put", "asset_call", "density")


def heston_vols() -> Row:
    """The peer has the fewest terms with which it is as accurate as the series."""
    strikes, method = np.exp(np.linspace(-2, 2, 1000)), ch.Cumulant(order=3, cumulants=6)

    def ours(method: ch.Cumulant | ch.Fourier = method) -> Floats:
        return np.asarray(ch.Pricer(HESTON, spot=1, method=method).implied_vol(strikes, 1.0))

    def theirs(terms: int) -> Floats:
        calls = peers.heston_calls(1.0, strikes, np.ones((1, 1)), 0.0, HESTON.parameters.values(), terms)
        return np.asarray(ch.implied_vol(calls[0], forward=1.0, strike=strikes, expiry=1.0))

    def off(vols: Floats) -> float:
        return float(np.max(np.abs(vols / ours(ch.Fourier(1e-12)) - 1)))

    terms = next(terms for terms in range(8, 200, 4) if off(theirs(terms)) <= off(ours()))
    return compare(
        "Heston vols at (3, 6), 1,000 strikes, Pricer included",
        ours,
        f"{terms} cosine terms in NumPy, then our `implied_vol`",
        partial(theirs, terms),
        units=len(strikes),
        accuracy=f"{off(ours()):.1%} of the vol; the peer {off(theirs(terms)):.1%}",
    )


def smile_fit() -> Iterator[Row]:
    expiry, model = 0.2, ch.Heston(v0=0.03, kappa=2, theta=0.04, xi=0.6, rho=-0.7)
    k = np.linspace(-4, 2, 100) * 0.17 * expiry**0.5
    vols = ch.Pricer(model, spot=1).implied_vol(np.exp(k), expiry) + np.random.default_rng(1).normal(
        0, 1e-4, 100
    )
    strikes, quotes, at_the_money = np.exp(k).tolist(), vols.tolist(), float(np.interp(0, k, vols))
    start = (at_the_money**2 * expiry / 2, 0.05, 0.05, -0.4, 0.0)

    def theirs() -> float:
        # QuantLib fits on first use, and starts again only if it is more than 20 bp off.
        free, vega_weighted = [False] * 5, False
        section = ql.SviInterpolatedSmileSection(
            peers.TODAY + 73, 1.0, strikes, False, at_the_money, quotes, *start, *free, vega_weighted
        )
        return float(section.rmsError())

    for form, target in (("cumulant", 1 / 50), ("svi", None)):
        fit = partial(ch.fit_smile, k, vols, expiry, form)
        yield compare(
            f"`fit_smile`, {form} form, 100 quotes with 1 bp of noise",
            fit,
            "QuantLib SVI, one start, unconstrained",
            theirs,
            target=target,
            accuracy=f"{1e4 * fit().rmse:.1f} bp against {1e4 * theirs():.1f} bp",
        )


def spx_fits() -> Iterator[dict[str, str]]:
    if not SPX.exists():
        return
    slices = []
    for expiry, quotes in pd.read_csv(SPX).dropna(subset=["Bid", "Ask"]).groupby("Texp"):
        k, vols = np.log(quotes["Strike"] / quotes["Fwd"]), (quotes["Bid"] + quotes["Ask"]) / 2
        kept = (k / (np.interp(0, k, vols) * expiry**0.5)).between(-4, 2)
        slices.append((k[kept], vols[kept], expiry))
    for form in ("cumulant", "svi"):
        fits = [ch.fit_smile(*quotes, form) for quotes in slices]
        errors = [1e4 * fit.rmse for fit in fits]
        yield {
            "Form": f"`{form}`",
            "Slices": str(len(fits)),
            "Median error, bp": f"{np.median(errors):.1f}",
            "Worst, bp": f"{max(errors):.1f}",
            "Free of arbitrage": str(sum(fit.is_arbitrage_free for fit in fits)),
        }


def random_models(random: np.random.Generator) -> Iterator[ch.Model]:
    def spread(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    heston = {"v0": spread(0.005, 0.5), "kappa": spread(0.1, 10), "theta": spread(0.01, 0.4)}
    heston |= {"xi": spread(0.05, 2), "rho": random.uniform(-0.95, 0.5)}
    sizes = {"jump_mean": random.uniform(-0.3, 0.1), "jump_std": spread(0.02, 0.4)}
    sigma, intensity, decay = spread(0.05, 0.6), spread(0.05, 10), spread(1, 10)
    tails = {"p_up": random.uniform(0.1, 0.7), "eta_up": spread(4, 50), "eta_down": spread(3, 50)}
    excited = {
        "decay": decay,
        "base_intensity": spread(0.1, 3),
        "excitation": decay * random.uniform(0.05, 0.7),
    }
    yield ch.Heston(**heston)
    yield ch.Bates(**heston, intensity=spread(0.05, 10), **sizes)
    yield ch.Merton(sigma=sigma, intensity=intensity, **sizes)
    yield ch.Kou(sigma=sigma, intensity=intensity, **tails)
    yield ch.VarianceGamma(sigma=sigma, nu=spread(0.02, 1), theta=random.uniform(-0.4, 0.1))
    yield ch.Hawkes(sigma=sigma, intensity0=intensity, **excited, **sizes)


def measure(pricer: ch.Pricer, strikes: Floats, expiry: float, kind: str) -> tuple[Floats, Floats]:
    """Values and their errors. `density` has no public error, so it is read from the engine."""
    if kind == "density":
        value, error, _, _ = pricer._engine.run(
            0, (strikes, np.array(expiry), ch._arguments.DENSITY), 1, True, None
        )
        return value, error
    result = pricer.evaluate(strikes, expiry, kind)
    return result.price, result.error


def coverage(draws: int = 60) -> Iterator[dict[str, str]]:
    labels = {
        ch.Cumulant(): "",
        ch.Cumulant(1, 4): "1, 4",
        ch.Cumulant(5, 12): "5, 12",
        ch.Cumulant(base_vol=0.5): "base_vol=0.5",
        ch.Cumulant(smooth=True): "smooth=True",
    }
    methods = list(labels)
    random = np.random.default_rng(2015)
    found: dict[tuple[ch.Cumulant, str], list[Floats]] = {
        (method, kind): [] for method in methods for kind in KINDS
    }
    for model in (model for _ in range(draws) for model in random_models(random)):
        expiry = float(np.exp(random.uniform(np.log(1 / 365), np.log(30))))
        true = ch.Pricer(model, spot=1, method=ch.Fourier(tol=1e-9))
        strikes = np.exp(true.implied_vol(1.0, expiry) * expiry**0.5 * random.uniform(-5, 5, 32))
        pricers = [ch.Pricer(model, spot=1, method=method) for method in methods]
        for kind in KINDS:
            value, slack = measure(true, strikes, expiry, kind)
            for pricer, method in zip(pricers, methods, strict=True):
                price, error = measure(pricer, strikes, expiry, kind)
                found[method, kind].append(np.array([abs(price - value) - slack, error]))
    for method in methods:
        row = {"Method": f"`Cumulant({labels[method]})`"}
        for kind in KINDS:
            off, estimate = np.concatenate(found[method, kind], axis=1)
            priced = ~np.isnan(off)
            row[f"`{kind}`"] = percent(off[priced] <= estimate[priced])
        yield row | {"No vol": percent(~priced)}


def run() -> list[Row]:
    with warnings.catch_warnings(action="ignore", category=ch.AccuracyWarning):
        return [heston_vols(), *smile_fit()]


def tables() -> dict[str, Table]:
    with warnings.catch_warnings(action="ignore", category=ch.AccuracyWarning):
        return {"smiles of SPX": list(spx_fits()), "cumulant estimate": list(coverage())}
