"""Heston fitted to 200 quotes, against QuantLib's fastest setting."""

import numpy as np
import QuantLib as ql

import charlier as ch
from harness import Row, compare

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
        today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2026)
        rate, dividend = (
            ql.YieldTermStructureHandle(ql.FlatForward(today, each, ql.Actual365Fixed()))
            for each in (RATE, DIVIDEND)
        )
        self.model = ql.HestonModel(
            ql.HestonProcess(rate, dividend, ql.makeQuoteHandle(SPOT), *START.values())
        )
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


def race(label: str, noise: float, peer: str, error_type: int) -> Row:
    table = quotes(noise)
    chain = ch.read_chain(table, spot=SPOT, rate=RATE)
    theirs = QuantLibFit(table, error_type)

    def ours() -> ch.Fit:
        return ch.calibrate(ch.Heston, chain, start=START)

    own, other = (
        ch.calibrate(ch.Heston, chain, fixed=model.parameters).rmse for model in (ours().model, theirs())
    )
    return compare(
        f"Heston fitted to 200 {label} quotes",
        ours,
        f"QuantLib, Levenberg-Marquardt on {peer}, {LAGUERRE_NODES} nodes",
        theirs,
        target=15,
        accuracy=f"rmse in vol {own:.3g}, QuantLib {other:.3g}",
    )


def run() -> list[Row]:
    errors = ql.BlackCalibrationHelper
    return [
        race("exact", 0.0, "prices", errors.PriceError),
        race("noisy", 0.002, "vols", errors.ImpliedVolError),
    ]
