"""The grid solver against QuantLib's, and its error estimate against exact values."""

import warnings

import numpy as np
import QuantLib as ql

import charlier as ch
import peers
from fourier import DAYS, EXPIRIES, RATE, SPOT, STRIKES, gap
from harness import Row, Table, compare, percent, race
from peers import TODAY, flat
from support.known_diffusions import draw

# Rows and columns of the surface. QuantLib's SABR mesh cannot be built for the last expiries.
SAMPLED = ((0, 4, 9, 14, 12, 14), (24, 10, 25, 40, 0, 30))
METHOD = ch.FiniteDifference(tol=1e-5)
DAY_COUNT = ql.Actual365Fixed()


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
        flat(dividend),
        flat(RATE),
        ql.BlackVolTermStructureHandle(black),
        ql.LocalVolTermStructureHandle(surface),
    )
    return ql.FdBlackScholesVanillaEngine(process, 100, 100, 0, ql.FdmSchemeDesc.Douglas(), True)


def _against(work: str, model: ch.Model, dividend: float, peer: str, engine: ql.PricingEngine) -> list[Row]:
    """QuantLib solves once an option, so in the race we do too. The whole surface has no peer."""

    def price(strikes=STRIKES, expiries=EXPIRIES, method=METHOD):
        return ch.Pricer(model, spot=SPOT, rate=RATE, dividend=dividend, method=method).price(
            strikes, expiries
        )

    strikes, days = STRIKES[list(SAMPLED[1])], DAYS[SAMPLED[0], 0]

    def one_by_one():
        return [price(strike, day / 365) for strike, day in zip(strikes, days, strict=True)]

    theirs = peers.priced_again(peers.european_calls(engine, strikes, days))
    truth = price(method="exact" if "exact" in model.methods else ch.Fourier(1e-9))
    accuracy = f"{gap(one_by_one(), truth[SAMPLED])} of spot; the peer {gap(theirs(), truth[SAMPLED])}"
    (whole,) = race(price, turns=5)
    return [
        compare(f"{work}, one option", one_by_one, peer, theirs, units=len(days), accuracy=accuracy, turns=5),
        Row(f"{work}, the surface", ours=whole / truth.size, accuracy=f"{gap(price(), truth)} of spot"),
    ]


def _sweep(name: str, count: int) -> dict[str, str]:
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
    return {
        "Model": name,
        "Options": f"{shortfall.size:,}",
        "Within tolerance": percent(np.less_equal(errors, 1e-6)),
        "Estimate covers the error": percent(shortfall <= 1),
        "Worst, in estimates": f"{shortfall.max():.1f}",
    }


def run() -> list[Row]:
    cev, sabr = ch.CEV(sigma=2, beta=0.5), ch.SABR(alpha=2, beta=0.5, nu=0.4, rho=-0.3)
    local = "QuantLib's local-vol grid"
    stochastic = ql.FdSabrVanillaEngine(SPOT, sabr.alpha, sabr.beta, sabr.nu, sabr.rho, flat(RATE))
    return [
        *_against("CEV on a spot", cev, 0.0, local, _local_vol_engine(cev, 0.0)),
        *_against("SABR on a forward", sabr, RATE, "QuantLib's SABR grid", stochastic),
    ]


def tables() -> dict[str, Table]:
    return {"grid estimate": [_sweep("CEV", 2000), _sweep("SquareRoot", 2000), _sweep("Heston", 150)]}
