"""Write a made-up option chain in the layout of a CBOE download: `python examples/make_chain.py FILE`.

The quotes are Heston prices with a spread, rounded to the cent. `examples/chain.csv` is its output.
"""

import datetime as dt
import math
import sys
from pathlib import Path

import charlier as ch

MODEL = ch.Heston(v0=0.04, kappa=2.0, theta=0.05, xi=0.5, rho=-0.65)
SPOT, RATE, DIVIDEND = 100.0, 0.04, 0.015
QUOTE_TIME = dt.datetime(2026, 1, 15, 15, 30)
STRIKES = {
    dt.date(2026, 2, 20): range(86, 113, 2),
    dt.date(2026, 4, 17): range(75, 121, 5),
    dt.date(2026, 7, 17): range(70, 131, 5),
    dt.date(2027, 1, 15): range(60, 151, 10),
}


def chain_text(model: ch.Model = MODEL, spot: float = SPOT, quote_time: dt.datetime = QUOTE_TIME) -> str:
    pricer = ch.Pricer(model, spot=spot, rate=RATE, dividend=DIVIDEND)
    lines = [
        f"MADE-UP INDEX,Last: {spot:.2f},Change: 0",
        f"Date: {quote_time:%d %B %Y at %H:%M} ET",
        "Expiration Date,Calls,Bid,Ask,Strike,Puts,Bid,Ask",
    ]
    for day, strikes in STRIKES.items():
        expiry = (dt.datetime.combine(day, dt.time(16)) - quote_time) / dt.timedelta(days=365)
        for strike in strikes:
            sides = []
            for kind in ("call", "put"):
                price = pricer.price(strike, expiry, kind)
                half_spread = 0.01 + 0.005 * price
                bid = max(math.floor(100 * (price - half_spread)), 0) / 100
                ask = math.ceil(100 * (price + half_spread)) / 100
                sides.append(f"DEMO{day:%y%m%d}{kind[0].upper()}{1000 * strike:08},{bid:.2f},{ask:.2f}")
            lines.append(f"{day:%a %b %d %Y},{sides[0]},{strike:.2f},{sides[1]}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(chain_text())
