"""Prices to vols and vols to prices, so that every chain has both."""

from typing import Any

import numpy as np
import pandas as pd

import charlier
from charlier.market.parity import Floats


def black_terms(quotes: pd.DataFrame) -> dict[str, Any]:
    """The arguments of `black_price` and `implied_vol` for these quotes."""
    return {name: quotes[name].to_numpy() for name in ("forward", "strike", "expiry", "discount", "kind")}


def _vol(price: "pd.Series[float]", terms: dict[str, Any]) -> Floats:
    vol = np.asarray(charlier.implied_vol(price.to_numpy(), **terms, on_error="nan"))
    return np.where((vol > 0) & np.isfinite(vol), vol, np.nan)


def complete(quotes: pd.DataFrame, is_priced: bool) -> pd.DataFrame:
    """Add `kind`, and whichever of prices and vols the file did not give."""
    # A vol belongs to call and put alike, and is listed as the one that is out of the money.
    is_call = np.where(quotes["sign"].isna(), quotes["strike"] >= quotes["forward"], quotes["sign"] > 0)
    quotes = quotes.assign(kind=np.array(["put", "call"], dtype=object)[is_call.astype(int)])
    terms = black_terms(quotes) | {"kind": np.where(is_call, "call", "put")}
    if is_priced:
        names = {"bid_vol": "bid", "ask_vol": "ask", "implied_vol": "mid"}
        return quotes.assign(**{vol: _vol(quotes[price], terms) for vol, price in names.items()})
    bid_vol = quotes["bid_vol"].where(quotes["bid_vol"] > 0)
    vol = quotes["implied_vol"].where(quotes["implied_vol"] > 0).fillna((bid_vol + quotes["ask_vol"]) / 2)
    bid, ask, mid = (
        pd.Series(charlier.black_price(each.to_numpy(), **terms), index=quotes.index)
        for each in (bid_vol, quotes["ask_vol"], vol)
    )
    bid = bid.mask(bid.isna() & ask.notna(), 0.0)
    mid = mid.fillna(ask / 2)
    vol = vol.fillna(pd.Series(_vol(mid, terms), index=quotes.index))
    return quotes.assign(bid=bid, ask=ask, mid=mid, bid_vol=bid_vol, implied_vol=vol)


def informative(quotes: pd.DataFrame) -> pd.DataFrame:
    """One quote a strike, with a bid and a vol, and out of the money where that side is quoted."""
    is_out = (quotes["kind"] == "call") == (quotes["strike"] >= quotes["forward"])
    is_alone = ~quotes.duplicated(["root", "expiry", "strike"], keep=False)
    has_spread = quotes["ask"].notna()
    is_firm = quotes["implied_vol"].notna() & (quotes["bid_vol"].notna() | ~has_spread)
    # A lone quote in the money counts only where its side of the smile has no other.
    wing = [quotes["root"], quotes["expiry"], quotes["strike"] >= quotes["forward"]]
    is_wing_empty = ~(is_out & is_firm).groupby(wing).transform("any")
    return quotes[is_firm & (is_out | (is_alone & is_wing_empty))]


def at_the_money_vols(quotes: pd.DataFrame, count: int) -> Floats:
    """Each slice's vol at its forward, interpolated in log-strike; NaN if its quotes are all on one side."""
    vols = np.full(count, np.nan)
    for candidates in (informative(quotes), quotes[quotes["implied_vol"].notna()]):
        index, vol = candidates["slice"].to_numpy(), candidates["implied_vol"].to_numpy()
        moneyness = np.log(candidates["strike"] / candidates["forward"]).to_numpy()
        edges = np.searchsorted(index, np.arange(count + 1))
        for each in np.flatnonzero(np.isnan(vols) & (np.diff(edges) > 0)):
            rows = slice(edges[each], edges[each + 1])
            vols[each] = np.interp(0.0, moneyness[rows], vol[rows], left=np.nan, right=np.nan)
    return vols
