"""A made-up market with known forwards and vols, written out in each layout that `read_chain` reads."""

import datetime as dt
import io

import numpy as np
import pandas as pd
from scipy.special import ndtr

import charlier as ch

SPOT, RATE, DIVIDEND = 4000.0, 0.04, 0.015
QUOTE_TIME = dt.datetime(2024, 1, 16, 16)
EXPIRATIONS = (dt.date(2024, 2, 16), dt.date(2024, 6, 21), dt.date(2024, 12, 20))
STRIKES = np.arange(3600.0, 4401.0, 100.0)
HALF_SPREAD = 0.25


def true_forward(expiry):
    return SPOT * np.exp((RATE - DIVIDEND) * expiry)


def true_vol(strike, expiry):
    moneyness = np.log(strike / true_forward(expiry))
    return 0.2 - 0.15 * moneyness + 0.3 * moneyness**2


def black(kind, strike, expiry):
    sign = np.where(np.asarray(kind) == "call", 1, -1)
    forward, deviation = true_forward(expiry), true_vol(strike, expiry) * np.sqrt(expiry)
    upper = np.log(forward / strike) / deviation + deviation / 2
    value = forward * ndtr(sign * upper) - strike * ndtr(sign * (upper - deviation))
    return np.exp(-RATE * expiry) * sign * value


def options(root="XYZ", settles=dt.time(16), quote_time=QUOTE_TIME, expirations=EXPIRATIONS, strikes=STRIKES):
    """One row an option, with every fact that some layout shows."""
    index = pd.MultiIndex.from_product([expirations, strikes, ["call", "put"]])
    table = index.to_frame(index=False, name=["expiration", "strike", "kind"])
    years = {day: (dt.datetime.combine(day, settles) - quote_time) / dt.timedelta(365) for day in expirations}
    expiry = table["expiration"].map(years).astype(float)
    mid = black(table["kind"], table["strike"], expiry).round(6)
    return table.assign(
        quote_date=quote_time.date(),
        days=(expiry * 365).round(6),
        bid=(mid - HALF_SPREAD).round(6),
        ask=(mid + HALF_SPREAD).round(6),
        mid=mid,
        vol=true_vol(table["strike"], expiry).round(9),
        forward=true_forward(expiry).round(6),
        discount=np.exp(-RATE * expiry).round(10),
        symbol=[f"{root}{d:%y%m%d}{kind[0].upper()}{round(1000 * k):08}" for d, k, kind in index],
    )


def plain(**settings):
    return options(**settings)[["quote_date", "expiration", "strike", "kind", "bid", "ask"]]


def read(text, **arguments):
    return ch.read_chain(io.BytesIO(text if isinstance(text, bytes) else text.encode()), **arguments)


def assert_true_market(chain, count=54):
    quotes, slices = chain.quotes, chain.slices
    assert len(quotes) == count
    np.testing.assert_allclose(slices["forward"], true_forward(slices["expiry"]), rtol=1e-7)
    np.testing.assert_allclose(slices["discount"], np.exp(-RATE * slices["expiry"]), atol=1e-7)
    expected = true_vol(quotes["strike"], quotes["expiry"])
    np.testing.assert_allclose(quotes["implied_vol"], expected, atol=1e-6)


def pairs(table):
    rows = list(table.itertuples())
    return zip(rows[::2], rows[1::2], strict=True)


def cboe_2011(table, stamp="Jan 16 2024 @ 16:00 ET"):
    def side(row):
        day = row.expiration
        letter = chr(ord("A") + day.month - 1 + 12 * (row.kind == "put"))
        code = f"{row.symbol[:-15]}{day:%y%d}{letter}{row.strike:.0f}-E"
        return f"{day:%y %b} {row.strike:.2f} ({code}),0.0,0.0,{row.bid},{row.ask},0,0,"

    header = "Calls,Last Sale,Net,Bid,Ask,Vol,Open Int,Puts,Last Sale,Net,Bid,Ask,Vol,Open Int,"
    rows = [side(call) + side(put) for call, put in pairs(table)]
    return "\r\n".join([f"XYZ (MADE-UP INDEX),{SPOT},+7.24,", f"{stamp},", header, *rows, ""])


def _cboe_rows(table, date_format):
    def side(row):
        return f"{row.symbol},0,0,{row.bid},{row.ask},0,0.2,0.5,0.001,10"

    names = "Last Sale,Net,Bid,Ask,Vol,IV,Delta,Gamma,Open Int"
    rows = [f"{c.expiration:{date_format}},{side(c)},{c.strike:.3f},{side(p)}" for c, p in pairs(table)]
    return [f"Expiration Date,Calls,{names},Strike,Puts,{names}", *rows, ""]


def cboe_2020(table, stamp="Jan 16 2024 @ 16:00 ET"):
    top = [f"^XYZ (Made-up Index),{SPOT},-1.01", f"{stamp},Bid,0,Ask,0,Size,0x0,Vol,"]
    return "\r\n".join(top + _cboe_rows(table, "%m/%d/%Y"))


def cboe_2026(table, stamp="16 January 2024 at 16:00 GMT-5"):
    top = [
        "",
        f"MADE-UP INDEX,Last: {SPOT},Change:  -4.43",
        f"Date: {stamp},Bid: 0,Ask: 0,Size: 1*1,Volume: 0",
    ]
    return "\n".join(top + _cboe_rows(table, "%a %b %d %Y"))


def yfinance(table):
    trades = pd.Timestamp("2024-01-16 21:00", tz="UTC") - pd.to_timedelta(7 * table.index, "h")
    columns = {"contractSymbol": table["symbol"], "lastTradeDate": trades, "strike": table["strike"]}
    columns |= {"lastPrice": 1.0, "bid": table["bid"], "ask": table["ask"], "impliedVolatility": 1e-5}
    return pd.DataFrame(columns).to_csv(index=False)


def option_metrics(table):
    columns = {
        "secid": 100001,
        "date": "20240116",
        "exdate": [f"{day:%Y%m%d}" for day in table["expiration"]],
    }
    columns |= {
        "cp_flag": table["kind"].str[0].str.upper(),
        "strike_price": (1000 * table["strike"]).astype(int),
    }
    return pd.DataFrame(columns | {"best_bid": table["bid"], "best_offer": table["ask"]}).to_csv(index=False)


def side_by_side(table):
    rows = [f"{c.days:.0f},{c.bid},{c.ask},{c.strike},{p.bid},{p.ask}" for c, p in pairs(table)]
    return "\n".join(["DTE,Call Bid,Call Ask,Strike,Put Bid,Put Ask", *rows, ""])


def one_row_an_option(table):
    return table[["quote_date", "expiration", "strike", "kind", "bid", "ask"]].to_csv(index=False)


def symbols_only(table):
    return table[["quote_date", "symbol", "mid"]].to_csv(index=False)


def vols(table):
    columns = ["quote_date", "expiration", "forward", "discount", "strike", "vol"]
    return (
        table.loc[table["kind"] == "call", columns].rename(columns={"vol": "implied_vol"}).to_csv(index=False)
    )


LAYOUTS = (
    *(cboe_2011, cboe_2020, cboe_2026, yfinance, option_metrics),
    *(side_by_side, one_row_an_option, symbols_only, vols),
)
