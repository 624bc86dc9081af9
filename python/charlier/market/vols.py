"""Prices to vols and vols to prices, so that every chain has both."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from charlier.market.arrays import informative
from charlier.market.columns import NORMAL_VOLS, PRICES, VOLS
from charlier.market.parity import Floats
from charlier.volatility import bachelier_price, black_price, implied_normal_vol, implied_vol


def with_kinds(quotes: pd.DataFrame) -> pd.DataFrame:
    """A vol belongs to call and put alike, and is listed as the one that is out of the money."""
    outer = np.where(quotes["strike"] >= quotes["forward"], 1.0, -1.0)
    return quotes.assign(sign=np.where(quotes["sign"].isna(), outer, quotes["sign"]))


def kinds(sign: Floats) -> Any:
    return np.where(sign > 0, "call", "put")


def positive(vol: Floats) -> Floats:
    return np.where((vol > 0) & np.isfinite(vol), vol, np.nan)


class Converter:
    """Between the European prices and the vols of fixed options. Black's formula gives NaN below zero."""

    def __init__(self, quotes: pd.DataFrame, is_normal: bool = False) -> None:
        self._terms = {name: quotes[name].to_numpy() for name in ("forward", "strike", "expiry", "discount")}
        if not is_normal:
            self._terms |= {name: positive(self._terms[name]) for name in ("forward", "strike")}
        self._terms["kind"] = kinds(quotes["sign"].to_numpy())
        self._is_normal = is_normal

    def vol(self, price: Floats) -> Floats:
        invert = implied_normal_vol if self._is_normal else implied_vol
        return positive(invert(price, **self._terms, on_error="nan"))

    def price(self, vol: Floats) -> Floats:
        return np.asarray((bachelier_price if self._is_normal else black_price)(vol, **self._terms))


def priced(quotes: pd.DataFrame, price: Callable[[Floats], Floats]) -> pd.DataFrame:
    """Quotes that came as vols, with their prices. With no bid the mid is half the ask, and has no vol yet."""
    bid_vol, ask_vol, vol = (positive(quotes[name].to_numpy()) for name in VOLS)
    vol = np.where(np.isnan(vol), (bid_vol + ask_vol) / 2, vol)
    bid, ask, mid = map(price, (bid_vol, ask_vol, vol))
    bid = np.where(np.isnan(bid) & np.isfinite(ask), 0.0, bid)
    return quotes.assign(
        bid=bid, ask=ask, mid=np.where(np.isnan(mid), ask / 2, mid), bid_vol=bid_vol, implied_vol=vol
    )


def complete(quotes: pd.DataFrame, is_priced: bool, is_normal: bool) -> pd.DataFrame:
    """Add whichever of prices and vols the file did not give. A normal chain gets Black vols too, where they exist."""
    own = Converter(quotes, is_normal)
    if is_priced:
        vols = [own.vol(quotes[name].to_numpy()) for name in PRICES]
    else:
        quotes = priced(quotes, own.price)
        vols = [quotes[name].to_numpy() for name in VOLS]
        vols[-1] = np.where(np.isnan(vols[-1]), own.vol(quotes["mid"].to_numpy()), vols[-1])
    if not is_normal:
        return quotes.assign(**dict(zip(VOLS, vols, strict=True)))
    black = Converter(quotes)
    vols += [black.vol(quotes[name].to_numpy()) for name in PRICES]
    return quotes.assign(**dict(zip((*NORMAL_VOLS, *VOLS), vols, strict=True)))


def at_the_money_vols(quotes: pd.DataFrame, count: int, column: str) -> Floats:
    """Each slice's vol at its forward, interpolated between strikes; NaN if its quotes are all on one side."""
    vols = np.full(count, np.nan)
    index, strike, forward, vol = (quotes[name].to_numpy() for name in ("slice", "strike", "forward", column))
    has_vol = np.isfinite(vol)
    is_call, has_bid = quotes["sign"].to_numpy() > 0, quotes["bid"].to_numpy() != 0
    for rows in map(
        np.flatnonzero, (informative(index, strike, forward, is_call, has_vol & has_bid), has_vol)
    ):
        moneyness = (
            strike[rows] - forward[rows] if column in NORMAL_VOLS else np.log(strike[rows] / forward[rows])
        )
        edges = np.searchsorted(index[rows], np.arange(count + 1))
        for each in np.flatnonzero(np.isnan(vols) & (np.diff(edges) > 0)):
            part = slice(edges[each], edges[each + 1])
            vols[each] = np.interp(0.0, moneyness[part], vol[rows[part]], left=np.nan, right=np.nan)
    return vols
