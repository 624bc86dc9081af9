"""The grid solver against QuantLib's, and its error estimate against exact values."""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import QuantLib as ql
from numpy.typing import NDArray

import charlier as ch
from harness import Row, compare

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.known_diffusions import draw

SPOT, RATE = 100.0, 0.03
DAYS = np.linspace(30, 730, 20).round().astype(int)
EXPIRIES = (DAYS / 365)[:, None]
STRIKES = np.linspace(70, 130, 50)
# QuantLib solves once an option, so it prices a few. Its SABR mesh cannot be built for the last expiries.
SAMPLED = [(0, 24), (4, 10), (9, 25), (14, 40), (12, 0), (14, 30)]
METHOD = ch.FiniteDifference(tol=1e-5)
TODAY, DAY_COUNT = ql.Date(2, 1, 2024), ql.Actual365Fixed()


def _curve(rate: float) -> ql.YieldTermStructureHandle:
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAY_COUNT))


def _local_vol_engine(model: ch.CEV, dividend: float) -> ql.PricingEngine:
    """The default grid of 100 by 100, on the model's local volatility as a table."""
    levels = np.geomspace(1, 1000, 400)
    vols = model.sigma * levels ** (model.beta - 1)
    table = ql.Matrix([[vol, vol] for vol in vols])
    surface = ql.FixedLocalVolSurface(TODAY, [0.0, 3.0], levels.tolist(), table, DAY_COUNT)
    surface.enableExtrapolation()
    black = ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, DAY_COUNT)
    process = ql.GeneralizedBlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT)),
        _curve(dividend),
        _curve(RATE),
        ql.BlackVolTermStructureHandle(black),
        ql.LocalVolTermStructureHandle(surface),
    )
    return ql.FdBlackScholesVanillaEngine(process, 100, 100, 0, ql.FdmSchemeDesc.Douglas(), True)


def _against(
    work: str,
    model: ch.Model,
    dividend: float,
    peer: str,
    engine: Callable[[], ql.PricingEngine],
    target: float,
) -> Row:
    def price(method: ch.FiniteDifference | str = METHOD) -> NDArray[np.float64]:
        pricer = ch.Pricer(model, spot=SPOT, rate=RATE, dividend=dividend, method=method)
        return np.asarray(pricer.price(STRIKES, EXPIRIES))

    def peer_prices() -> list[float]:
        shared, prices = engine(), []
        for row, column in SAMPLED:
            payoff = ql.PlainVanillaPayoff(ql.Option.Call, STRIKES[column])
            option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + int(DAYS[row])))
            option.setPricingEngine(shared)
            prices.append(option.NPV())
        return prices

    truth = price("exact" if "exact" in model.methods else ch.FiniteDifference(tol=1e-7))
    ours = np.abs(price() - truth).max() / SPOT
    theirs = np.abs(peer_prices() - truth[tuple(zip(*SAMPLED, strict=True))]).max() / SPOT
    accuracy = f"{ours:.1e} of spot, against {theirs:.1e}"
    return compare(
        work,
        price,
        peer,
        peer_prices,
        units=truth.size,
        peer_units=len(SAMPLED),
        target=target,
        accuracy=accuracy,
        turns=5,
    )


def _sweep(name: str, count: int) -> Row:
    rng = np.random.default_rng(2024)
    errors, estimates = [], []
    with warnings.catch_warnings(action="ignore"):
        for _ in range(count):
            case = draw(name, rng)
            if np.isnan(case.price("put")).any():
                continue  # SciPy's chi-squared series gives up for CEV with beta next to 1.
            result, spot = case.evaluate(ch.FiniteDifference(tol=1e-6), "put"), case.market["spot"]
            rounding = (
                1e-10 * (spot + np.sqrt(spot * case.strikes)) + 1e-14 * case.strikes
            )  # of the exact values
            errors.append(np.abs(result.price - case.price("put")) / spot)
            estimates.append((result.error + rounding) / spot)
    shortfall = np.divide(errors, estimates)
    return Row(
        f"FiniteDifference(1e-6), {shortfall.size:,} {name} options to 30 years and 5 deviations",
        accuracy=f"{np.mean(np.less_equal(errors, 1e-6)):.2%} within tol; the estimate covers"
        f" {np.mean(shortfall <= 1):.2%}; the error is at most {shortfall.max():.1f} times it",
    )


def run() -> list[Row]:
    ql.Settings.instance().evaluationDate = TODAY
    cev, sabr = ch.CEV(sigma=2, beta=0.5), ch.SABR(alpha=2, beta=0.5, nu=0.4, rho=-0.3)
    local, stochastic = "QuantLib FdBlackScholesVanillaEngine, local vol", "QuantLib FdSabrVanillaEngine"
    return [
        _against(
            "FiniteDifference, CEV on a spot", cev, 0.0, local, lambda: _local_vol_engine(cev, 0.0), 500
        ),
        _against(
            "FiniteDifference, CEV on a forward", cev, RATE, local, lambda: _local_vol_engine(cev, RATE), 500
        ),
        _against(
            "FiniteDifference, SABR on a forward",
            sabr,
            RATE,
            stochastic,
            lambda: ql.FdSabrVanillaEngine(SPOT, sabr.alpha, sabr.beta, sabr.nu, sabr.rho, _curve(RATE)),
            200,
        ),
        _sweep("CEV", 2000),
        _sweep("SquareRoot", 2000),
        _sweep("Heston", 150),
    ]
