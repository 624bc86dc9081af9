"""Heston fitted to 200 quotes, against SciPy on a cosine series and QuantLib's fastest setting."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import QuantLib as ql
from scipy import optimize

import charlier as ch
import peers
from harness import Row, compare
from support.paths import MARKET

TRUE = {"v0": 0.03, "kappa": 1.8, "theta": 0.05, "xi": 0.6, "rho": -0.7}
START = {"v0": 0.04, "kappa": 1.0, "theta": 0.04, "xi": 0.4, "rho": -0.5}
SPOT, RATE, DIVIDEND = 100.0, 0.03, 0.01
DAYS = (30, 61, 91, 122, 182, 273, 365, 547, 730, 1095)
STRIKES_AN_EXPIRY = 20
LAGUERRE_NODES = 24


def quotes(noise: float) -> dict[str, np.ndarray]:
    """Strikes within two standard deviations of the forward, with the true model's vols."""
    days = np.repeat(DAYS, STRIKES_AN_EXPIRY)
    expiry = days / 365
    forward = SPOT * np.exp((RATE - DIVIDEND) * expiry)
    strike = forward * np.exp(
        0.2 * np.sqrt(expiry) * np.tile(np.linspace(-2, 2, STRIKES_AN_EXPIRY), len(DAYS))
    )
    pricer = ch.Pricer(
        ch.Heston(**TRUE), spot=SPOT, rate=RATE, dividend=DIVIDEND, method=ch.Fourier(tol=1e-13)
    )
    vol = pricer.implied_vol(strike, expiry) + noise * np.random.default_rng(0).standard_normal(strike.size)
    return {"days": days, "strike": strike, "forward": forward, "implied_vol": vol}


class QuantLibFit:
    """Everything is built beforehand, so only the calibration is timed."""

    def __init__(self, table: dict[str, np.ndarray], error_type: int) -> None:
        rate, dividend = peers.flat(RATE), peers.flat(DIVIDEND)
        self.model = ql.HestonModel(peers.heston_process(SPOT, START.values(), RATE, DIVIDEND))
        self.start = ql.Array(list(self.model.params()))
        engine = ql.AnalyticHestonEngine(self.model, LAGUERRE_NODES)
        self.helpers = []
        for days, strike, vol in zip(table["days"], table["strike"], table["implied_vol"], strict=True):
            term, quote = ql.Period(int(days), ql.Days), ql.makeQuoteHandle(vol)
            helper = ql.HestonModelHelper(
                term, ql.NullCalendar(), SPOT, strike, quote, rate, dividend, error_type
            )
            helper.setPricingEngine(engine)
            self.helpers.append(helper)

    def __call__(self) -> ch.Heston:
        self.model.setParams(self.start)
        ending = ql.EndCriteria(400, 40, 1e-8, 1e-8, 1e-8)
        self.model.calibrate(self.helpers, ql.LevenbergMarquardt(1e-8, 1e-8, 1e-8), ending)
        theta, kappa, xi, rho, v0 = self.model.params()
        return ch.Heston(v0=v0, kappa=kappa, theta=theta, xi=xi, rho=rho)


def numpy_fit(table: dict[str, np.ndarray]) -> ch.Heston:
    """MINPACK's Levenberg-Marquardt on the cosine series. Prices over vegas stand for vols, and need no inversion."""
    strike, forward, vol, expiry = (
        column.reshape(len(DAYS), -1)
        for column in (*map(table.get, ("strike", "forward", "implied_vol")), table["days"] / 365)
    )
    quoted = ch.black_greeks(vol, spot=forward, strike=strike, expiry=expiry)

    def residuals(parameters: np.ndarray) -> np.ndarray:
        calls = peers.heston_calls(forward, strike, expiry[:, :1], 0.0, parameters)
        return ((calls - quoted.price) / quoted.vega).ravel()

    return ch.Heston(**dict(zip(START, optimize.leastsq(residuals, list(START.values()))[0], strict=True)))


def against_peers(label: str, noise: float, error_type: int) -> list[Row]:
    table = quotes(noise)
    chain = ch.read_chain(table, spot=SPOT, rate=RATE)

    def ours() -> ch.Model:
        return ch.calibrate(ch.Heston, chain, start=START).model

    def rmse(fit: Callable[[], ch.Model]) -> str:
        return f"{ch.calibrate(ch.Heston, chain, fixed=fit().parameters).rmse:.3g}"

    return [
        compare(
            f"Heston fitted to 200 {label} quotes",
            ours,
            peer,
            theirs,
            target=target,
            accuracy=f"rmse in vol {rmse(ours)}; the peer {rmse(theirs)}",
        )
        for peer, theirs, target in (
            ("SciPy's `leastsq` on the NumPy surface", partial(numpy_fit, table), None),
            ("QuantLib, option by option", QuantLibFit(table, error_type), 15),
        )
    ]


def sabr_on_spx() -> Row:
    chain = ch.read_chain(MARKET / "yf_spx_2026-01-30.csv")
    sabr, heston = (partial(ch.calibrate, model, chain) for model in (ch.SABR, ch.Heston))
    return compare(
        "SABR fitted to the SPX chain of 30 January 2026",
        sabr,
        "our fit of Heston",
        heston,
        target=1 / 20,
        accuracy=f"rmse in vol {sabr().rmse:.3g}; Heston {heston().rmse:.3g}",
        turns=2,
    )


def run() -> list[Row]:
    errors = ql.BlackCalibrationHelper
    rows = against_peers("exact", 0.0, errors.PriceError) + against_peers(
        "noisy", 0.002, errors.ImpliedVolError
    )
    with warnings.catch_warnings(action="ignore", category=ch.AccuracyWarning):
        return [*rows, sabr_on_spx()] if MARKET.is_dir() else rows
