"""Stale American quotes. Calls and puts are each convex in the strike, but parity only bounds their difference."""

import numpy as np
import pandas as pd

from charlier.market.arrays import Indices, Mask
from charlier.market.ledger import Ledger
from charlier.market.parity import Floats
from charlier.market.screening import AGAINST_NEIGHBOURS, OUTSIDE_BOUNDS, in_conflict, widened


def _spots(slices: pd.DataFrame, index: Indices) -> tuple[Floats, Floats]:
    """A spot that was inferred is known only to lie in a range."""
    return slices["least_spot"].to_numpy()[index], slices["most_spot"].to_numpy()[index]


def _outside_bounds(quotes: pd.DataFrame, slices: pd.DataFrame) -> Mask:
    """An option is worth its exercise now or at expiry, and no more than what it can deliver."""
    low, high = widened(quotes)
    strike, sign, forward, discount = (
        quotes[name].to_numpy() for name in ("strike", "sign", "forward", "discount")
    )
    lowest, highest = _spots(slices, quotes["slice"].to_numpy())
    least = np.maximum(
        sign * (np.where(sign > 0, lowest, highest) - strike), sign * discount * (forward - strike)
    )
    most = np.where(sign > 0, np.maximum(highest, discount * forward), strike * np.maximum(discount, 1))
    return np.asarray((high < least) | (low > most))


def _outside_parity(quotes: pd.DataFrame, slices: pd.DataFrame) -> Mask:
    """Of a pair that is further apart than early exercise explains, the one in the money."""
    low, high = widened(quotes)
    index, strike, forward, discount = (
        quotes[name].to_numpy() for name in ("slice", "strike", "forward", "discount")
    )
    calls = np.flatnonzero((index[1:] == index[:-1]) & (strike[1:] == strike[:-1]))
    (lowest, highest), prepaid, discount = (
        _spots(slices, index[calls]),
        (forward * discount)[calls],
        discount[calls],
    )
    # Whenever it is delivered, the share is worth today something between the spot and the prepaid forward.
    most = np.maximum(highest, prepaid) - strike[calls] * np.minimum(discount, 1)
    least = np.minimum(lowest, prepaid) - strike[calls] * np.maximum(discount, 1)
    calls = calls[(low[calls] - high[calls + 1] > most) | (high[calls] - low[calls + 1] < least)]
    is_outside = np.zeros(len(quotes), dtype=bool)
    is_outside[calls + (strike[calls] >= forward[calls])] = True
    return is_outside


def drop_stale(quotes: pd.DataFrame, slices: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """From quotes that are sorted by slice, strike and kind."""
    quotes = ledger.drop(quotes, _outside_bounds(quotes, slices), OUTSIDE_BOUNDS, "mid")
    is_put = quotes["sign"].to_numpy() < 0
    # A put less its strike falls and is convex, as a call is.
    low, high = (each - is_put * quotes["strike"].to_numpy() for each in widened(quotes))
    is_stale = in_conflict(quotes, 2 * quotes["slice"].to_numpy() + is_put, low, high)
    quotes = ledger.drop(quotes, is_stale, AGAINST_NEIGHBOURS, "mid")
    return ledger.drop(quotes, _outside_parity(quotes, slices), AGAINST_NEIGHBOURS, "mid")
