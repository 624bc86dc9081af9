"""Whether fitted vols lie between bid and ask, by one rule for models, smiles and surfaces."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import Floats


def inside_spread(vol: ArrayLike, bid_vol: ArrayLike, ask_vol: ArrayLike) -> Floats:
    """For each quote 1 if it does and 0 if not. NaN for a single price, and for all if no quote has a spread.

    A bid or an ask with no vol is beyond the bounds of every price, and so sets no limit.
    """
    fitted, bid, ask = (np.asarray(each, dtype=float) for each in (vol, bid_vol, ask_vol))
    is_quoted = ~(np.isnan(bid) & np.isnan(ask))
    is_inside = np.isfinite(fitted) & ~(fitted < bid) & ~(fitted > ask)
    return np.where(is_quoted & (is_quoted & (bid != ask)).any(), is_inside, np.nan)


def share_inside(vol: ArrayLike, bid_vol: ArrayLike, ask_vol: ArrayLike) -> float:
    """Of the quotes with a bid and an ask. NaN if there are none."""
    inside = inside_spread(vol, bid_vol, ask_vol)
    return math.nan if np.isnan(inside).all() else float(np.nanmean(inside))
