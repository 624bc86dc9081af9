"""Real downloads against independent estimates. The files are other people's, and not in the repository."""

import json
import warnings

import pandas as pd
import pytest

import charlier as ch
from support.paths import MARKET

pytestmark = pytest.mark.skipif(not MARKET.is_dir(), reason="the real market files are absent")

OPTIONS_IN_FILE = {
    "cboe_spx_2011-01-24.csv": 1920,
    "cboe_spx_2020-03-22.dat": 19000,
    "cboe_spx_2026-03-14.csv": 1944,
    "cboe_vix_2019-08-29.dat": 760,
    "yf_spx_2026-01-30.csv": 17107,
}


@pytest.mark.parametrize("name", OPTIONS_IN_FILE)
def test_forwards_discounts_and_vols(name):
    chain = ch.read_chain(MARKET / name)
    assert len(chain.quotes) + len(chain.dropped) == OPTIONS_IN_FILE[name]
    assert len(chain.dropped) < 0.06 * OPTIONS_IN_FILE[name]
    slices = chain.slices.set_index(["root", "expiration"])
    expected = pd.read_csv(MARKET / "expected.csv", parse_dates=["expiry"]).query("file == @name")
    assert len(expected) == 3
    for row in expected.itertuples():
        found = slices.loc[row.root, row.expiry]
        assert str(chain.quote_time) == row.quote_time_et
        assert found.forward == pytest.approx(row.forward, rel=3e-3 if row.root == "VIX" else 3e-4)
        assert found.discount == pytest.approx(row.discount, abs=6e-3 if row.root == "VIX" else 3e-3)
        assert found.atm_vol * found.expiry**0.5 == pytest.approx(row.atmf_total_sd, rel=0.015)


def test_files_of_vols():
    dax = ch.read_chain(MARKET / "dax_2002-07-05.csv")
    assert (len(dax.quotes), dax.quotes["implied_vol"][0], dax.slices["expiry"][0]) == (104, 0.6625, 14 / 365)
    path = MARKET / "gatheral_spx_iv_2023-02-15.csv"
    with pytest.raises(ch.InputError, match="columns="):
        ch.read_chain(path)
    chain = ch.read_chain(path, columns={"bid_vol": "Bid", "ask_vol": "Ask"})
    assert len(chain.quotes) == 7423
    assert chain.slices["forward"][0] == pytest.approx(4146.741883271338)


def expected_of(name):
    expected = json.loads((MARKET / "american_expected.json").read_text())[name]
    slices = pd.DataFrame(expected.pop("slices")).astype({"expiration": "datetime64[s]"})
    return expected | {"rate": ch.Curve(**expected["rate"])}, slices.set_index("expiration")


@pytest.mark.parametrize(
    ("name", "most_stale"), [("cboe_spy_2023-09-14.csv", 0.01), ("yf_aapl_2025-10-06.csv", 0.04)]
)
def test_american_files_with_their_rates_and_dividends(name, most_stale):
    arguments, expected = expected_of(name)
    chain = ch.read_chain(MARKET / name, **arguments)
    found = chain.slices.set_index("expiration").loc[expected.index]
    assert chain.exercise == "american"
    assert (found["forward"] / expected["forward"] - 1).abs().max() < 1e-3
    assert (found["atm_vol"] - expected["atm_vol"]).abs().max() < 0.0025
    assert chain.dropped["reason"].str.startswith("stale").sum() < most_stale * len(chain.quotes)


def test_spy_given_nothing():
    _, expected = expected_of("cboe_spy_2023-09-14.csv")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the quotes do not determine the dividends")
        chain = ch.read_chain(MARKET / "cboe_spy_2023-09-14.csv")
    found = chain.slices.set_index("expiration").loc[expected.index]
    assert (found["atm_vol"] - expected["atm_vol"]).abs().max() < 0.005
    assert chain.cash_dividends[0] == pytest.approx((0, 1.583), abs=0.05)
