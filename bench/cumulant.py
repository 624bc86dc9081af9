"""The cumulant series against QuantLib's Heston engine, its error estimate, and the smile fitters."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import QuantLib as ql
from numpy.typing import NDArray

import charlier as ch
from harness import Row, compare

Floats = NDArray[np.float64]

TODAY = ql.Date(2, 1, 2024)
# Section 4.3 of the paper.
HESTON = ch.Heston(v0=0.5, kappa=1, theta=0.3, xi=0.7, rho=-0.3)
SPX = Path(__file__).parents[2] / "shared" / "market" / "gatheral_spx_iv_2023-02-15.csv"
KINDS = ("call", "digital_put", "asset_call", "density")


def heston_vols() -> Iterator[Row]:
    strikes = np.exp(np.linspace(-2, 2, 1000))
    method = ch.Cumulant(order=3, cumulants=6)
    flat = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, ql.Actual365Fixed()))
    model = ql.HestonModel(ql.HestonProcess(flat, flat, ql.makeQuoteHandle(1.0), *HESTON.parameters.values()))
    contracts = [(ql.Option.Put if strike < 1 else ql.Option.Call, strike) for strike in strikes.tolist()]
    exercise = ql.EuropeanExercise(TODAY + 365)
    options = [ql.VanillaOption(ql.PlainVanillaPayoff(*contract), exercise) for contract in contracts]

    def ours() -> Floats:
        return np.asarray(ch.Pricer(HESTON, spot=1, method=method).implied_vol(strikes, 1.0))

    def theirs() -> list[float]:
        for option in options:
            option.recalculate()
        return [
            ql.blackFormulaImpliedStdDev(*contract, 1.0, option.NPV())
            for contract, option in zip(contracts, options, strict=True)
        ]

    laguerre = ql.FourierIntegration.gaussLaguerre(24)
    for name, engine, target in (
        ("default settings", ql.AnalyticHestonEngine(model), 200),
        (
            "OptimalCV, 24 nodes",
            ql.AnalyticHestonEngine(model, ql.AnalyticHestonEngine.OptimalCV, laguerre),
            None,
        ),
    ):
        for option in options:
            option.setPricingEngine(engine)
        yield compare(
            "Heston vols at (3, 6), 1,000 strikes, building the Pricer included",
            ours,
            f"QuantLib AnalyticHestonEngine ({name}), then inversion",
            theirs,
            units=len(strikes),
            target=target,
            accuracy=f"within {abs(ours() / theirs() - 1).max():.1%} of the peer's vol",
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
            TODAY + 73, 1.0, strikes, False, at_the_money, quotes, *start, *free, vega_weighted
        )
        return float(section.rmsError())

    for form, target in (("cumulant", 1 / 50), ("svi", None)):
        fit = partial(ch.fit_smile, k, vols, expiry, form)
        yield compare(
            f"fit_smile, {form} form, 100 quotes with 1 bp of noise",
            fit,
            "QuantLib SVI, one start, unconstrained",
            theirs,
            target=target,
            accuracy=f"{1e4 * fit().rmse:.1f} bp against {1e4 * theirs():.1f} bp",
        )


def spx_fits() -> Iterator[Row]:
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
        yield Row(
            f"fit_smile, {form} form, {len(fits)} SPX slices from -4 to +2 standard deviations",
            accuracy=f"median {np.median(errors):.1f} bp, worst {max(errors):.1f} bp; "
            f"{sum(fit.is_arbitrage_free for fit in fits)} free of arbitrage",
        )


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


def coverage(draws: int = 60) -> Iterator[Row]:
    methods = [
        ch.Cumulant(),
        ch.Cumulant(1, 4),
        ch.Cumulant(5, 12),
        ch.Cumulant(base_vol=0.5),
        ch.Cumulant(smooth=True),
    ]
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
        shares = []
        for kind in KINDS:
            off, estimate = np.concatenate(found[method, kind], axis=1)
            priced = ~np.isnan(off)
            shares.append(f"{kind} {np.mean(off[priced] <= estimate[priced]):.2%}")
        yield Row(
            f"{method!r}: {len(off):,} random options of each kind, a day to 30 years",
            accuracy=f"estimate covers the error for {', '.join(shares)}; no vol for {np.mean(~priced):.1%}",
        )


def run() -> list[Row]:
    ql.Settings.instance().evaluationDate = TODAY
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ch.AccuracyWarning)
        return [*heston_vols(), *smile_fit(), *spx_fits(), *coverage()]
