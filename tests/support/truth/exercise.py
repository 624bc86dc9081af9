"""Random options with early exercise or cash dividends, judged against QuantLib, a separate grid and European laws."""

import numpy as np

import charlier as ch

from ..early_exercise import DAYS, grid_price, quantlib_american
from . import scoring
from .scenarios import scenario

TRADED = [
    "CEV",
    "QuadraticVariance",
    "Merton",
    "Kou",
    "VarianceGamma",
    "CGMY",
    "NIG",
    "Heston",
    "Bates",
    "Hawkes",
    "GarchDiffusion",
    "SABR",
]


def _judged(call, strikes, truth, error_bound, allowed):
    result, warned = scoring.with_warnings(call, strikes)
    miss = np.abs(result.price - truth) / allowed
    return scoring.records(
        miss=miss,
        estimate=result.error / allowed,
        error_bound=error_bound / allowed,
        warned=warned,
        method=result.method,
    )


def _draw(index, seed):
    rng = np.random.default_rng([seed, index])
    vol, days = np.exp(rng.uniform(np.log(0.05), 0)), round(2 ** rng.uniform(1, 11))
    strikes = 100 * np.exp(rng.uniform(-2, 2, 5) * min(vol * np.sqrt(days / DAYS), 0.5))
    return rng, vol, days, strikes, ("put", "call")[index % 3 == 0]


def against_quantlib(index, seed):
    """Black-Scholes with one boundary."""
    rng, vol, days, strikes, kind = _draw(index, seed)
    market = {"spot": 100.0, "rate": rng.uniform(0, 0.12), "dividend": rng.uniform(0, 0.12)}
    truth = [quantlib_american(vol, strike=strike, days=days, kind=kind, **market) for strike in strikes]
    pricer = ch.Pricer(ch.BlackScholes(sigma=vol), **market)
    return _judged(
        lambda at: pricer.evaluate(at, days / DAYS, kind, exercise="american"), strikes, truth, 2e-5, 1e-4
    )


def against_a_grid(index, seed):
    """Black-Scholes or CEV, with rates of any sign, cash dividends or exercise dates."""
    rng, vol, days, strikes, kind = _draw(index, seed)
    expiry, beta = days / DAYS, 1.0 if index % 2 else rng.uniform(0.2, 0.9)
    market = {"spot": 100.0, "rate": rng.uniform(-0.03, 0.1), "dividend": rng.uniform(-0.05, 0.06)}
    times = np.arange(rng.uniform(0, min(expiry, 0.25)), expiry, 0.25)
    market["cash_dividends"] = [(time, rng.uniform(0.2, 2)) for time in times] if rng.random() < 0.6 else []
    exercise = ch.Bermudan(np.sort(rng.uniform(0, expiry, 4))) if rng.random() < 0.2 else "american"
    sigma = vol * 100 ** (1 - beta)
    option = {"strike": strikes[0], "expiry": expiry, "kind": kind, "exercise": exercise, **market}
    coarse, truth = (grid_price(lambda _, s: sigma * s**beta, **option, nodes=nodes) for nodes in (400, 800))
    pricer = ch.Pricer(ch.BlackScholes(sigma=vol) if beta == 1 else ch.CEV(sigma=sigma, beta=beta), **market)
    allowed = 1e-4 if beta == 1 and exercise == "american" and not market["cash_dividends"] else 1e-3
    return _judged(
        lambda at: pricer.evaluate(at, expiry, kind, exercise=exercise),
        strikes[:1],
        truth,
        abs(truth - coarse),
        allowed,
    )


def against_the_european_law(name, index, seed):
    """A backward solver, on a European claim with a cash dividend that is too small to matter."""
    one, kind = scenario(name, index, seed, reach=3.0), ("put", "call")[index % 2]
    truth, error_bound = (part[2::8] * one.discount for part in one.law.payoff(kind))
    pricer = ch.Pricer(one.model, **one.market, cash_dividends=[(one.expiry / 2, 1e-12 * one.market["spot"])])
    return _judged(
        lambda at: pricer.evaluate(at, one.expiry, kind),
        one.law.strikes[2::8],
        truth,
        error_bound,
        1e-5 * abs(one.market["spot"]),
    )
