"""Made-up chains of American options under Black-Scholes, rounded to the cent."""

import datetime as dt

import numpy as np
import pandas as pd

import charlier as ch

TODAY = dt.date(2026, 1, 15)


def day(days):
    return TODAY + dt.timedelta(int(days))


def forward_at(days, spot=100.0, rate=0.05, dividend=0.0, ex_days=None):
    carry = rate - dividend
    paid = sum(
        amount * np.exp(-carry * when / 365) * (when <= days) for when, amount in (ex_days or {}).items()
    )
    return (spot - paid) * np.exp(carry * days / 365)


def chain(
    days=(30, 91, 365),
    spot=100.0,
    rate=0.05,
    dividend=0.0,
    ex_days=None,
    vol=0.25,
    half_spread=0.02,
    exercise="american",
    width=2.5,
):
    """`spot` may have one number for each expiry, as futures do. The strikes span `width` deviations either way."""
    dividends = [(when / 365, amount) for when, amount in (ex_days or {}).items()]
    parts = []
    for each, level in zip(days, np.broadcast_to(spot, len(days)), strict=True):
        strikes = np.unique(
            (level * np.exp(np.linspace(-width, width, 13) * vol * np.sqrt(each / 365))).round(1)
        )
        options = {"strike": np.repeat(strikes, 2), "kind": np.tile(["call", "put"], len(strikes))}
        market = {"spot": level, "rate": rate, "dividend": dividend, "cash_dividends": dividends}
        price = ch.black_price(vol, **options, **market, expiry=each / 365, exercise=exercise).round(2)
        quotes = {"bid": np.maximum(price - half_spread, 0).round(2), "ask": (price + half_spread).round(2)}
        parts.append(
            pd.DataFrame({"date": TODAY, "expiration": day(each), "spot": level, **options, **quotes})
        )
    return pd.concat(parts, ignore_index=True)
