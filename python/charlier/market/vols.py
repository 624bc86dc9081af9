"""Prices to vols and vols to prices, so that every chain has both."""

from typing import Any

import numpy as np
import pandas as pd

from charlier.market.arrays import informative
from charlier.market.parity import Floats
from charlier.volatility import black_price, implied_vol


def _vol(price: "pd.Series[float]", terms: dict[str, Any]) -> Floats:
    vol = np.asarray(implied_vol(price.to_numpy(), **terms, on_error="nan"))
    return np.where((vol > 0) & np.isfinite(vol), vol, np.nan)


def complete(quotes: pd.DataFrame, is_priced: bool) -> pd.DataFrame:
    """Add `kind`, and whichever of prices and vols the file did not give."""
    # A vol belongs to call and put alike, and is listed as the one that is out of the money.
    is_call = np.where(quotes["sign"].isna(), quotes["strike"] >= quotes["forward"], quotes["sign"] > 0)
    quotes = quotes.assign(kind=np.array(["put", "call"], dtype=object)[is_call.astype(int)])
    terms = {name: quotes[name].to_numpy() for name in ("forward", "strike", "expiry", "discount")}
    terms["kind"] = np.where(is_call, "call", "put")
    if is_priced:
        names = {"bid_vol": "bid", "ask_vol": "ask", "implied_vol": "mid"}
        return quotes.assign(**{vol: _vol(quotes[price], terms) for vol, price in names.items()})
    bid_vol = quotes["bid_vol"].where(quotes["bid_vol"] > 0)
    vol = quotes["implied_vol"].where(quotes["implied_vol"] > 0).fillna((bid_vol + quotes["ask_vol"]) / 2)
    bid, ask, mid = (
        pd.Series(black_price(each.to_numpy(), **terms), index=quotes.index)
        for each in (bid_vol, quotes["ask_vol"], vol)
    )
    bid = bid.mask(bid.isna() & ask.notna(), 0.0)
    mid = mid.fillna(ask / 2)
    vol = vol.fillna(pd.Series(_vol(mid, terms), index=quotes.index))
    return quotes.assign(bid=bid, ask=ask, mid=mid, bid_vol=bid_vol, implied_vol=vol)


def at_the_money_vols(quotes: pd.DataFrame, count: int) -> Floats:
    """Each slice's vol at its forward, interpolated in log-strike; NaN if its quotes are all on one side."""
    vols = np.full(count, np.nan)
    index, strike, forward = (quotes[name].to_numpy() for name in ("slice", "strike", "forward"))
    has_bid_and_vol = (quotes["implied_vol"].notna() & (quotes["bid"] != 0)).to_numpy()
    is_informative = informative(index, strike, forward, quotes["kind"].to_numpy() == "call", has_bid_and_vol)
    for candidates in (quotes[is_informative], quotes[quotes["implied_vol"].notna()]):
        index, vol = candidates["slice"].to_numpy(), candidates["implied_vol"].to_numpy()
        moneyness = np.log(candidates["strike"] / candidates["forward"]).to_numpy()
        edges = np.searchsorted(index, np.arange(count + 1))
        for each in np.flatnonzero(np.isnan(vols) & (np.diff(edges) > 0)):
            rows = slice(edges[each], edges[each + 1])
            vols[each] = np.interp(0.0, moneyness[rows], vol[rows], left=np.nan, right=np.nan)
    return vols
