"""Fitting and reading a surface, against QuantLib's Andreasen-Huge and our own `implied_vol`.

It uses the real SPX files if they are present, and made-up Bates quotes if not.
"""

import dataclasses
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd
import QuantLib as ql

import charlier as ch
from harness import Row, compare
from support import model_quotes
from support.paths import MARKET

FILES = {
    "SPX of 30 January 2026": "yf_spx_2026-01-30.csv",
    "SPX of 20 March 2020": "cboe_spx_2020-03-22.dat",
    "SPX of 24 January 2011": "cboe_spx_2011-01-24.csv",
}
# The fastest of three settings tried. The default, with cubic splines, takes up to seven times as long.
SETTINGS = (ql.AndreasenHugeVolatilityInterpl.Linear, ql.AndreasenHugeVolatilityInterpl.CallPut)
TODAY = ql.Date(2, 1, 2026)


def inside(vols: np.ndarray, quotes: pd.DataFrame) -> float:
    return float(np.mean((vols >= quotes["bid_vol"].fillna(0)) & (vols <= quotes["ask_vol"].fillna(np.inf))))


def part_for_quantlib(chain: ch.Chain) -> ch.Chain:
    """Its expiries are dates, so it takes one root a day."""
    slices = chain.slices.assign(day=np.ceil(365 * chain.slices["expiry"])).drop_duplicates(
        "day", keep="last"
    )
    slices = slices.drop(columns="day")
    return dataclasses.replace(chain, quotes=chain.quotes.merge(slices[["root", "expiry"]]), slices=slices)


def andreasen_huge(chain: ch.Chain) -> tuple[float, float]:
    """Its time, and the share inside the spread. Each total variance is kept."""
    ql.Settings.instance().evaluationDate = TODAY
    quotes, slices = chain.out_of_the_money(), chain.slices
    days = np.ceil(365 * quotes["expiry"].to_numpy())
    stretch = np.sqrt(days / 365 / quotes["expiry"].to_numpy())
    dates = [TODAY, *(TODAY + int(day) for day in np.ceil(365 * slices["expiry"]))]
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.DiscountCurve(dates, [1.0, *factors], ql.Actual365Fixed()))
        for factors in (slices["discount"], slices["discount"] * slices["forward"] / chain.spot)
    )
    options = ql.CalibrationSet()
    for quote, day, vol in zip(quotes.itertuples(), days, quotes["implied_vol"] / stretch, strict=True):
        payoff = ql.PlainVanillaPayoff(
            ql.Option.Call if quote.kind == "call" else ql.Option.Put, quote.strike
        )
        options.push_back(
            (ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + int(day))), ql.SimpleQuote(vol))
        )
    start = time.process_time()
    method = ql.AndreasenHugeVolatilityInterpl
    fitted = method(options, ql.makeQuoteHandle(chain.spot), rate, dividend, *SETTINGS)
    fitted.calibrationError()
    seconds = time.process_time() - start
    prices = [
        fitted.optionPrice(day / 365, quote.strike, ql.Option.Call if quote.kind == "call" else ql.Option.Put)
        for quote, day in zip(quotes.itertuples(), days, strict=True)
    ]
    return seconds, float(np.mean((prices >= quotes["bid"]) & (prices <= quotes["ask"])))


def timed_fit(chain: ch.Chain) -> tuple[float, ch.Surface]:
    start = time.process_time()
    surface = ch.fit_surface(chain)
    return time.process_time() - start, surface


def held_out(chain: ch.Chain) -> float:
    """The share of every fifth quote that a fit to the rest prices inside the spread."""
    quotes = chain.out_of_the_money()
    left_out = quotes.iloc[2::5]
    rest = dataclasses.replace(chain, quotes=chain.quotes.loc[quotes.index.difference(left_out.index)])
    return inside(ch.fit_surface(rest).implied_vol(left_out["strike"], left_out["expiry"]), left_out)


def against_quantlib(chain: ch.Chain) -> Row:
    part = part_for_quantlib(chain)
    before, surface = timed_fit(part)
    theirs, their_share = andreasen_huge(part)
    count, total = len(part.out_of_the_money()), len(chain.out_of_the_money())
    return Row(
        f"Fit {count:,} of {total:,} quotes, in {len(part.slices)} slices",
        "QuantLib Andreasen-Huge",
        min(before, timed_fit(part)[0]),
        theirs,
        10,
        f"{surface.inside_spread:.1%} inside the spread; QuantLib {their_share:.1%}",
    )


def reading(surface: ch.Surface, expiry: float, what: str) -> Row:
    forward = surface.forward(expiry)
    strikes = forward * np.exp(np.sqrt(surface.variance_swap(expiry) * expiry) * np.linspace(-4, 2, 10_000))
    market = {"strike": strikes, "expiry": expiry, "forward": forward, "discount": surface.discount(expiry)}
    prices = surface.price(strikes, expiry)
    error = np.abs(surface.implied_vol(strikes, expiry) - ch.implied_vol(prices, **market)).max()
    return compare(
        f"A vol, of 10,000 at {what}",
        lambda: surface.implied_vol(strikes, expiry),
        "our `implied_vol`",
        lambda: ch.implied_vol(prices, **market),
        units=strikes.size,
        target=0.1,
        accuracy=f"they agree to {error:.0e}",
    )


def repricing(surface: ch.Surface) -> Row:
    expiries = np.array([7 / 365, 0.1, 0.5, 2.0])[:, None]
    forwards = surface.forward(expiries)
    strikes = forwards * np.exp(
        surface.implied_vol(forwards, expiries) * np.sqrt(expiries) * np.linspace(-2, 2, 21)
    )
    pricer = surface.pricer()
    start = time.process_time()
    vols = pricer.implied_vol(strikes, expiries)
    seconds = (time.process_time() - start) / expiries.size
    error = np.abs(vols - surface.implied_vol(strikes, expiries)).max()
    return Row(
        "An expiry of `pricer()`, a week to two years", ours=seconds, accuracy=f"within {1e4 * error:.2f} bp"
    )


def rows() -> Iterator[Row]:
    if MARKET.is_dir():
        chains = {label: ch.read_chain(MARKET / name) for label, name in FILES.items()}
    else:
        expiries = np.unique(np.ceil(np.geomspace(3, 1500, 60))) / 365
        chains = {
            "made-up Bates": model_quotes.chain(model_quotes.MODELS["bates"], expiries=expiries, strikes=220)
        }
    surfaces = []
    for name, chain in chains.items():
        seconds, surface = timed_fit(chain)
        surfaces.append(surface)
        accuracy = f"{surface.inside_spread:.1%} inside the spread; {held_out(chain):.1%} of those left out"
        yield Row(f"Fit {name}: {len(surface.quotes):,} quotes", ours=seconds, accuracy=accuracy)
    surface = surfaces[0]
    yield against_quantlib(surface.chain)
    yield reading(surface, surface.expiries[-5], "a quoted expiry")
    yield reading(surface, surface.expiries[0] / 2, "an expiry before the first")
    yield repricing(surface)


def run() -> list[Row]:
    return list(rows())
