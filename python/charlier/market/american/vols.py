"""American quotes to the vols of the European options beside them."""

import numpy as np
import pandas as pd

from charlier.market import vols
from charlier.market.american.terms import Option, Terms
from charlier.market.columns import PRICES, VOLS
from charlier.market.parity import Floats

# The quick vol gets its secant step unless its first correction is under this share, whose square is negligible.
_NO_SECANT = 1e-3


def _vols(terms: Terms, options: Option, price: Floats) -> Floats:
    """Options with no exercise value take two prices each, where the full inversion takes four."""
    index, strike, sign = options
    vol, is_easy = np.full(len(price), np.nan), sign * (terms.spot[index] - strike) <= 0
    vol[is_easy] = terms.quick_vol(
        (index[is_easy], strike[is_easy], sign[is_easy]), price[is_easy], _NO_SECANT
    )
    rest = np.isnan(vol)
    vol[rest] = terms.vol((index[rest], strike[rest], sign[rest]), price[rest])
    return vol


def complete(quotes: pd.DataFrame, terms: Terms, is_priced: bool) -> pd.DataFrame:
    """The premium for early exercise is Black-Scholes' at the mid's vol, and comes off the bid and the ask alike."""
    options = quotes["slice"].to_numpy(), quotes["strike"].to_numpy(), quotes["sign"].to_numpy()
    if is_priced:
        vol = _vols(terms, options, quotes["mid"].to_numpy())
    else:
        quotes = vols.priced(quotes, lambda each: terms.price(options, each))
        vol = quotes["implied_vol"].to_numpy()
        vol = np.where(np.isnan(vol), terms.vol(options, np.where(np.isnan(vol), quotes["mid"], np.nan)), vol)
    premium = np.maximum(quotes["mid"].to_numpy() - terms.price(options, vol, "european"), 0)
    european = vols.Converter(quotes)
    found = {
        name: european.vol(quotes[price].to_numpy() - premium)
        for name, price in zip(VOLS, PRICES, strict=True)
    }
    # Between the spot and the forward an option that fits would use may be bid at no more than its exercise value.
    # Every low vol suits it then, and that of its mid is an accident of the spread.
    index, strike, sign = options
    gain = sign * (terms.spot[index] - strike)
    is_blind = (sign * (terms.forward[index] - strike) <= 0) & (gain > 0) & (quotes["bid"].to_numpy() <= gain)
    found |= {name: np.where(is_blind, np.nan, found[name]) for name in ("bid_vol", "implied_vol")}
    return quotes.assign(**found, american_vol=vol, early_exercise=premium)
