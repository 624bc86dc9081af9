"""The arguments of `calibrate`, checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from charlier._arguments import Floats, as_float, as_floats, shown
from charlier._black_greeks import bachelier_greeks, black_greeks
from charlier._errors import InputError
from charlier._model import Model
from charlier.market import Chain
from charlier.market.arrays import Indices, Mask, QuoteArrays

# No spread counts as tighter than this share of the median, or one locked quote would decide the fit.
_TIGHTEST_SPREAD = 0.1
# As a share of the largest vega. A quote with less counts for nothing, but stays among the residuals.
_LEAST_VEGA = 1e-8


def parameter_values(model: type[Model], values: object, argument: str) -> dict[str, float]:
    if values is None:
        return {}
    if isinstance(values, model):
        return values.parameters
    if not isinstance(values, Mapping):
        raise InputError(
            f"{argument} must map parameters of {model.__name__} to numbers, got {shown(values)}"
        )
    for name in values:
        if name not in model.bounds:
            raise InputError(
                f"{argument} has {name!r}, but the parameters of {model.__name__} are "
                + ", ".join(model.bounds)
            )
    return {name: as_float(value, f"{argument}: {name}") for name, value in values.items()}


def deviations(chain: Chain, quotes: QuoteArrays) -> Floats:
    """How far each strike is from its forward, in at-the-money standard deviations."""
    at_the_money = chain.slices["atm_normal_vol" if quotes.is_normal else "atm_vol"].to_numpy()[quotes.slice]
    vol = np.where(at_the_money > 0, at_the_money, quotes.vol)
    return np.asarray(quotes.moneyness / (vol * np.sqrt(quotes.expiry)))


def within(window: object, places: Floats) -> Mask:
    if window is None:
        return np.ones(places.size, dtype=bool)
    ends = as_floats(window, "window")
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise InputError(f"window must be its lower end and then its upper, as (-4, 2); got {shown(window)}")
    return np.asarray((places >= ends[0]) & (places <= ends[1]))


def quote_weights(weights: Any, chain: Chain, quotes: QuoteArrays) -> Floats:
    """The weight of each fitted quote's squared error."""
    if weights is None or (isinstance(weights, str) and weights == "equal"):
        return np.ones(quotes.size)
    if isinstance(weights, str) and weights == "vega":
        greeks = bachelier_greeks if quotes.is_normal else black_greeks
        market = {name: getattr(quotes, name) for name in ("strike", "expiry", "forward", "discount")}
        vega = greeks(quotes.vol, **market).vega
        return np.asarray(np.maximum(vega, _LEAST_VEGA * vega.max(initial=0)) ** 2)
    if isinstance(weights, str):
        if weights != "spread":
            raise InputError(
                f'weights must be "equal", "spread", "vega" or one number a quote, got {weights!r}'
            )
        bid, ask = (chain.quotes[name].to_numpy()[quotes.row] for name in chain.vol_columns[:2])
        spread = ask - bid
        if not (spread > 0).any():
            raise InputError('weights="spread" needs bids and asks, and this chain has single prices or vols')
        tightest = _TIGHTEST_SPREAD * np.median(spread[spread > 0])
        return np.asarray(np.maximum(np.nan_to_num(spread, nan=np.nanmax(spread)), tightest) ** -2)
    if isinstance(weights, pd.Series):
        weights = _by_label(weights, chain.quotes.index, quotes.row)
    values = as_floats(weights, "weights")
    if values.shape == (len(chain.quotes),):
        values = values[quotes.row]
    if values.shape != (quotes.size,):
        raise InputError(
            f"weights must have one number for each of the {len(chain.quotes)} quotes, "
            f"or for each of the {quotes.size} out of the money; got the shape {values.shape}"
        )
    for value in values[~((values >= 0) & np.isfinite(values))][:1]:
        raise InputError(f"weights must be finite and at least 0, got {value}")
    return values


def _by_label(weights: "pd.Series[Any]", index: "pd.Index[Any]", rows: Indices) -> "pd.Series[Any]":
    """The weights of the quotes in these rows of a chain with this index."""
    if weights.index.equals(index):
        return weights.iloc[rows]
    wanted = index[rows]
    problems = {
        "repeats the label {}": weights.index[weights.index.duplicated()],
        "lacks the label {}": wanted[~wanted.isin(weights.index)],
    }
    # `Chain.select` numbers its quotes afresh, so the labels of a larger chain would match the wrong ones.
    if index.equals(pd.RangeIndex(len(index))):
        problems["has the label {}, which no quote has"] = weights.index[~weights.index.isin(index)]
    for problem, labels in problems.items():
        if len(labels):
            raise InputError(
                f"weights is a Series, and {problem.format(shown(labels.tolist()[0]))}: index it as this "
                "chain's quotes are, or pass .to_numpy() to pair it with them by position"
            )
    return weights.loc[wanted]
