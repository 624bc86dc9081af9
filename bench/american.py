"""Early exercise and cash dividends, against QuantLib's engines."""

import warnings

import numpy as np
import QuantLib as ql

import charlier as ch
from harness import Row, compare
from peers import priced_again
from support.early_exercise import (
    DAYS,
    TODAY,
    american_option,
    black_scholes_process,
    flat,
    grid_price,
    quantlib_american,
)

MARKET = {"spot": 100.0, "rate": 0.05, "dividend": 0.02}
PUTS = {"kind": "put", "exercise": "american"}
STRIKES = np.linspace(70, 130, 50)
# QuantLib prices this many options of a large batch, and its time is scaled.
PEER_SIZE = 100


def draws(size):
    """Vols, strikes and days."""
    rng = np.random.default_rng(1)
    return rng.uniform(0.15, 0.5, size), rng.uniform(70, 130, size), rng.integers(30, 731, size)


def fast_scheme(vols, strikes, days):
    """A call that prices the options by QuantLib's fast scheme, and their true prices."""
    rows = list(np.broadcast(vols, strikes, days))[:PEER_SIZE]
    scheme = ql.QdFpAmericanEngine.fastScheme()
    options = [
        american_option("put", k, d, ql.QdFpAmericanEngine(black_scholes_process(v, **MARKET), scheme))
        for v, k, d in rows
    ]
    return priced_again(options), np.array(
        [quantlib_american(v, strike=k, days=d, **MARKET, kind="put") for v, k, d in rows]
    )


def accuracy(ours, theirs, truth):
    own, other = (np.max(np.abs(prices[: len(truth)] - truth)) / MARKET["spot"] for prices in (ours, theirs))
    return f"{own:.0e} of spot; the peer {other:.0e}"


def puts(work, vols, strikes, days, target):
    peer, truth = fast_scheme(vols, strikes, days)
    expiries = days / DAYS

    def ours():
        return ch.black_price(vols, strike=strikes, expiry=expiries, **MARKET, **PUTS)

    return compare(
        work,
        ours,
        "QuantLib's fast scheme",
        peer,
        units=len(strikes),
        peer_units=len(truth),
        target=target,
        accuracy=accuracy(ours(), peer(), truth),
    )


def implied_vols():
    vols, strikes, days = draws(2000)
    prices = ch.black_price(vols, strike=strikes, expiry=days / DAYS, **MARKET, **PUTS)
    vols, strikes, days, prices = (
        each[prices > np.maximum(strikes - 100, 0) + 0.005] for each in (vols, strikes, days, prices)
    )
    peer, truth = fast_scheme(vols, strikes, days)
    prices[: len(truth)] = truth

    def ours():
        return ch.implied_vol(prices, strike=strikes, expiry=days / DAYS, **MARKET, **PUTS)

    return compare(
        "Implied vols, each of its own option",
        ours,
        "one price by the same, as a yardstick",
        peer,
        units=len(vols),
        peer_units=len(truth),
        target=4,
        accuracy=f"{np.max(np.abs(ours() - vols)):.0e} in vol",
    )


def cash_dividends():
    vols, days = np.linspace(0.35, 0.2, 50), [45, 136, 227, 318]
    market, cash = {"spot": 100.0, "rate": 0.05, "dividend": 0.0}, [(day / DAYS, 0.8) for day in days]
    schedule = ql.DividendVector([TODAY + day for day in days], [0.8] * 4)
    sample = list(zip(vols[::12], STRIKES[::12], strict=True))
    engines = [
        ql.FdBlackScholesVanillaEngine(black_scholes_process(v, **market), schedule, 400, 400)
        for v, _ in sample
    ]
    peer = priced_again(
        [american_option("put", k, DAYS, engine) for (_, k), engine in zip(sample, engines, strict=True)]
    )
    terms = {"expiry": 1.0, **market, **PUTS, "cash_dividends": cash}
    truth = [grid_price(lambda _, s, v=v: v * s, strike=k, **terms, nodes=800) for v, k in sample]

    def ours():
        return ch.black_price(vols, strike=STRIKES, **terms)

    return compare(
        "50 puts with their own vols, four cash dividends",
        ours,
        "QuantLib's 400 by 400 grid",
        peer,
        units=50,
        peer_units=len(sample),
        target=50,
        accuracy=accuracy(ours()[::12], peer(), truth),
        turns=7,
    )


def heston():
    model, market = ch.Heston(v0=0.04, kappa=1.5, theta=0.04, xi=0.5, rho=-0.6), MARKET
    level = ql.QuoteHandle(ql.SimpleQuote(market["spot"]))
    process = ql.HestonProcess(
        flat(market["rate"]), flat(market["dividend"]), level, *model.parameters.values()
    )
    engine = ql.FdHestonVanillaEngine(ql.HestonModel(process), 100, 100, 50)
    peer = priced_again([american_option("put", strike, DAYS, engine) for strike in STRIKES[::24]])
    with warnings.catch_warnings():  # The finest grid does not reach this tolerance at every strike.
        warnings.simplefilter("ignore", ch.AccuracyWarning)
        truth = ch.Pricer(model, **market, method=ch.Auto(1e-7)).price(STRIKES, 1.0, **PUTS)

    def together():
        return ch.Pricer(model, **market).price(STRIKES, 1.0, **PUTS)

    def one_by_one():
        return np.array([ch.Pricer(model, **market).price(strike, 1.0, **PUTS) for strike in STRIKES[::24]])

    return [
        compare(
            "One Heston put at one year, Pricer included",
            one_by_one,
            "QuantLib's 100 by 100 by 50 grid",
            peer,
            units=3,
            accuracy=accuracy(one_by_one(), peer(), truth[::24]),
            turns=3,
        ),
        compare(
            "50 such puts, which for us share solves",
            together,
            "the same, option by option",
            peer,
            units=50,
            peer_units=3,
            target=10,
            accuracy=accuracy(together()[::24], peer(), truth[::24]),
            turns=3,
        ),
    ]


def run() -> list[Row]:
    return [
        puts("2,000 American puts with their own strike, expiry and vol", *draws(2000), 15),
        puts("50 strikes of one vol and expiry, which for us share a boundary", 0.25, STRIKES, DAYS, 60),
        implied_vols(),
        cash_dividends(),
        *heston(),
    ]
