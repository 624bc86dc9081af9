"""From a chain to what a surface aims at: one forward an expiry, and a band of total vol for each quote."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from charlier._arguments import Floats
from charlier._errors import InputError
from charlier.market.arrays import Indices
from charlier.volatility import black_price, implied_vol

# Expiries closer than this, in years, are one. It is about three seconds.
_SAME_EXPIRY = 1e-7
# No quote is trusted to better than this share of its slice's median, or one locked quote would decide the fit.
_TIGHTEST_SPREAD = 0.1
# Nor to better than this share of its vol, which is a basis point at 20%.
_FINEST = 5e-4
# Half a spread is taken as this many standard deviations of a mid's error.
HALF_SPREAD_IN_ERRORS = 2.5
# The scatter of single prices is the median over this many neighbours, and a normal's median size is this.
_SCATTER_WINDOW, _MEDIAN_OF_NORMAL = 15, 0.6745
# In log(strike / forward). The grid ends not far beyond.
_FURTHEST = 30.0
# The level of a slice is the median vol of this many quotes nearest the money.
_NEAREST = 5


class Targets(NamedTuple):
    """By quote, in order of expiry and strike. Vols are total: times the root of the expiry."""

    term: Indices  # which expiry
    moneyness: Floats  # strike / forward
    mid: Floats
    low: Floats  # 0 with no bid
    high: Floats  # infinite with no ask
    half_spread: Floats  # or what stands for it, for a single price

    def take(self, which: slice) -> Self:
        return type(self)(self.term[which], *(column[which] for column in self[1:]))


class Terms(NamedTuple):
    """By expiry."""

    expiries: Floats
    forwards: Floats
    discounts: Floats


def terms_of(quotes: pd.DataFrame) -> Terms:
    """Where roots share an expiry, the one with the most quotes gives the forward and the discount factor."""
    slices = quotes.groupby(["expiry", "forward", "discount"]).size().reset_index(name="count")
    term = (slices["expiry"].diff() > _SAME_EXPIRY).cumsum()
    chosen = slices.loc[slices["count"].groupby(term).idxmax()]
    return Terms(*(chosen[name].to_numpy(dtype=float) for name in ("expiry", "forward", "discount")))


def term_of(quotes: pd.DataFrame, terms: Terms) -> Indices:
    middles = (terms.expiries[1:] + terms.expiries[:-1]) / 2
    return np.searchsorted(middles, quotes["expiry"].to_numpy())


def vols_on(quotes: pd.DataFrame, terms: Terms, column: str) -> Floats:
    """A column of vols. Those of a slice with another forward become the vols of the same prices."""
    vols = quotes[column].to_numpy(dtype=float, copy=True)
    term = term_of(quotes, terms)
    forward, discount = terms.forwards[term], terms.discounts[term]
    moved = (quotes["forward"].to_numpy() != forward) | (quotes["discount"].to_numpy() != discount)
    if moved.any():
        own = {name: quotes[name].to_numpy()[moved] for name in ("strike", "expiry", "kind")}
        market = {name: quotes[name].to_numpy()[moved] for name in ("forward", "discount")}
        price = black_price(vols[moved], **own, **market)
        vols[moved] = implied_vol(
            price, **own, forward=forward[moved], discount=discount[moved], on_error="nan"
        )
    return vols


def targets_of(quotes: pd.DataFrame, terms: Terms) -> Targets:
    term = term_of(quotes, terms)
    root = np.sqrt(terms.expiries[term])
    mid, bid, ask = (root * vols_on(quotes, terms, name) for name in ("implied_vol", "bid_vol", "ask_vol"))
    moneyness = quotes["strike"].to_numpy(dtype=float) / terms.forwards[term]
    order = np.lexsort((mid, moneyness, term))
    is_usable = (mid > 0) & (np.abs(np.log(moneyness)) < _FURTHEST)
    order = order[is_usable[order]]
    for lacking in np.setdiff1d(term, term[order])[:1]:
        raise InputError(
            f"every strike of expiry {terms.expiries[lacking]:.4g} is over 1e13 times from its forward; "
            "are they in other units? See strike_scale="
        )
    term, moneyness, mid, bid, ask = (column[order] for column in (term, moneyness, mid, bid, ask))
    half = np.where(np.isnan(ask), mid - bid, np.where(np.isnan(bid), ask - mid, (ask - bid) / 2))
    has_spread = half > 0
    for each in np.split(np.arange(term.size), np.flatnonzero(np.diff(term)) + 1):
        spread = half[each][has_spread[each]]
        if 2 * spread.size > each.size:
            half[each] = np.fmax(half[each], _TIGHTEST_SPREAD * np.median(spread))
        else:
            scatter = _scatter(np.log(moneyness[each]), mid[each])
            half[each] = np.fmax(half[each], HALF_SPREAD_IN_ERRORS * scatter)
    low = np.where(has_spread & (bid > 0), bid, 0.0)
    high = np.where(has_spread & (ask > 0), ask, np.inf)
    finest = np.where(has_spread, _TIGHTEST_SPREAD * _FINEST, _FINEST) * mid
    return Targets(term, moneyness, mid, low, high, np.maximum(half, finest))


def _scatter(log_moneyness: Floats, vols: Floats) -> Floats:
    """The standard deviation of the noise about each vol, from differences in which any cubic cancels."""
    span = 5
    places, first, back = np.unique(log_moneyness, return_index=True, return_inverse=True)
    if places.size < span + 2:  # with fewer differences than three, one bad quote would set their median
        return np.zeros(vols.size)
    windows = sliding_window_view(places, span)
    weights = 1 / (windows[:, :, None] - windows[:, None, :] + np.eye(span)).prod(axis=2)
    sizes = np.abs((weights * sliding_window_view(vols[first], span)).sum(axis=1))
    sizes /= np.linalg.norm(weights, axis=1) * _MEDIAN_OF_NORMAL
    medians = np.median(sliding_window_view(sizes, min(_SCATTER_WINDOW, sizes.size)), axis=1)
    spare = places.size - medians.size
    return np.pad(medians, (spare // 2, spare - spare // 2), mode="edge")[back]


def deviation_at_the_money(targets: Targets) -> float:
    """Roughly, for one expiry's quotes."""
    nearest = np.argsort(np.abs(np.log(targets.moneyness)), kind="stable")[:_NEAREST]
    return float(np.median(targets.mid[nearest]))
