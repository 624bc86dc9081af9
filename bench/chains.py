"""Reading chains: a large file against the same rows in a DataFrame, and American quotes against European."""

import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import charlier as ch
from harness import Row, compare
from support.paths import MARKET

EXPIRIES, STRIKES = 500, 1_000
FORWARD, VOL = 5000.0, 0.2
SPY = "cboe_spy_2023-09-14.csv"


def million_rows():
    days, strike, kind = (
        each.ravel()
        for each in np.meshgrid(
            7 + np.arange(EXPIRIES), 2500.0 + 5 * np.arange(STRIKES), ["C", "P"], indexing="ij"
        )
    )
    expiry = days / 365
    mid = ch.black_price(
        VOL, forward=FORWARD, strike=strike, expiry=expiry, discount=np.exp(-0.04 * expiry), kind=kind
    )
    dates = np.datetime_as_string(np.datetime64("2026-01-15") + days)
    table = {"date": "2026-01-15", "underlying": "DEMO", "expiration": dates, "strike": strike, "type": kind}
    return pd.DataFrame(table | {"bid": np.maximum(mid - 0.25, 0).round(2), "ask": (mid + 0.25).round(2)})


def large_file() -> Row:
    frame = million_rows()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "chain.csv"
        frame.to_csv(path, index=False)
        return compare(
            "`read_chain`, a CSV file of a million rows",
            lambda: ch.read_chain(path),
            "the same from a DataFrame",
            lambda: ch.read_chain(frame),
            target=1 / 1.5,
            turns=2,
        )


def american_file(name: str, arguments: dict) -> Row:
    path = MARKET / SPY
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ch.AccuracyWarning)
        found = ch.read_chain(path, **arguments).slices.set_index("expiration")["atm_vol"]
        worst = max(abs(found[each["expiration"]] - each["atm_vol"]) for each in expected()["slices"])
        return compare(
            f"`read_chain`, 7,042 SPY quotes, {name}",
            lambda: ch.read_chain(path, **arguments),
            "the same as European",
            lambda: ch.read_chain(path, exercise="european"),
            target=1 / 20,
            accuracy=f"{worst:.4f} in at-the-money vol",
            turns=2,
        )


def expected() -> dict:
    return json.loads((MARKET / "american_expected.json").read_text())[SPY]


def run() -> list[Row]:
    rows = [large_file()]
    if MARKET.is_dir():
        given = {name: expected()[name] for name in ("spot", "cash_dividends")}
        given["rate"] = ch.Curve(**expected()["rate"])
        rows += [american_file("given rates and dividends", given), american_file("given nothing", {})]
    return rows
