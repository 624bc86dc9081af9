"""Forwards and discount factors from put-call parity: call - put = discount * (forward - strike)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# Strikes that the starting line is drawn through; its cost is their square.
_START_STRIKES = 40
# Tukey's biweight gives no weight beyond this many deviations, and is 95% efficient for normal errors.
_BIWEIGHT = 4.685
# A normal law's standard deviation over its median absolute deviation.
_MEDIAN_TO_DEVIATION = 1.4826
# The noise is read off this quantile of the residuals: under the median, in case half of the pairs are stale.
_NOISE_QUANTILE = 0.4
# The starting line is already robust, so a few rounds of reweighting are enough.
_REWEIGHTINGS = 8
# With fewer strikes the residuals say little about the noise, and the spreads stand in for them.
_MIN_STRIKES_FOR_NOISE = 4
# A mid is taken to lie within about this share of its spread from the true price.
_NOISE_IN_SPREADS = 0.25
# The spread of a price that comes without one, and the least of any, as shares of the strike.
_DEFAULT_SPREAD = 1e-4
_MIN_SPREAD = 1e-7
# One expiry's rate is expected within this of the rate that all expiries show together.
_RATE_DISPERSION = 0.01


@dataclass(frozen=True)
class Pairs:
    """The strikes of one slice at which both the call and the put are quoted."""

    strike: Floats
    difference: Floats  # call - put
    spread: Floats
    time_value: Floats  # the cheaper of the two


@dataclass(frozen=True)
class Line:
    """A fit of parity. It passes through (strike, difference), the weighted centre of the pairs."""

    strike: float
    difference: float
    discount: float  # minus the slope; NaN from a single strike
    discount_error: float
    count: int  # pairs that agree with the line

    def forward(self, discount: float) -> float:
        return self.strike + self.difference / discount


def find_pairs(quotes: pd.DataFrame) -> dict[int, Pairs]:
    """Pairs by slice, from quotes sorted by slice, strike and kind. Those with no bid are a last resort."""
    index, strike, mid = (quotes[name].to_numpy() for name in ("slice", "strike", "mid"))
    spread = (quotes["ask"] - quotes["bid"]).fillna(_DEFAULT_SPREAD * quotes["strike"]).to_numpy()
    has_bid = quotes["bid"].to_numpy() != 0
    calls = np.flatnonzero((index[1:] == index[:-1]) & (strike[1:] == strike[:-1]))
    pairs = {}
    for group in np.split(calls, np.flatnonzero(np.diff(index[calls])) + 1) if calls.size else ():
        with_bids = group[has_bid[group] & has_bid[group + 1]]
        at = with_bids if with_bids.size >= min(group.size, _MIN_STRIKES_FOR_NOISE) else group
        widths = np.maximum(np.hypot(spread[at], spread[at + 1]), _MIN_SPREAD * strike[at])
        call, put = mid[at], mid[at + 1]
        pairs[int(index[at[0]])] = Pairs(strike[at], call - put, widths, np.minimum(call, put))
    return pairs


def _starting_residuals(pairs: Pairs) -> Floats:
    """Residuals, in spreads, from the line through two strikes that the most pairs agree with."""
    chosen = np.unique(np.linspace(0, pairs.strike.size - 1, _START_STRIKES).round().astype(int))
    strike, difference, spread = pairs.strike[chosen], pairs.difference[chosen], pairs.spread[chosen]
    left, right = np.triu_indices(chosen.size, 1)
    slope = (difference[right] - difference[left]) / (strike[right] - strike[left])
    level = difference[left] - slope * strike[left]
    misses = np.abs(difference - level[:, None] - slope[:, None] * strike) / spread
    best = np.argmin(np.log1p(np.minimum(misses, 1 / _MIN_SPREAD) / _NOISE_IN_SPREADS).sum(axis=1))
    return np.asarray((pairs.difference - level[best] - slope[best] * pairs.strike) / pairs.spread)


def _centre(pairs: Pairs, weights: Floats) -> tuple[float, float]:
    total = weights.sum()
    return float(weights @ pairs.strike / total), float(weights @ pairs.difference / total)


def fit_line(pairs: Pairs) -> Line:
    """Least squares weighted by spread, with stale pairs weighted out."""
    if pairs.strike.size == 1:
        return Line(float(pairs.strike[0]), float(pairs.difference[0]), np.nan, np.inf, 1)
    residuals = _starting_residuals(pairs)
    # Pairs that miss by less than their own spread are never outliers, however well the others agree.
    cutoff = max(
        _BIWEIGHT * _MEDIAN_TO_DEVIATION * float(np.quantile(np.abs(residuals), _NOISE_QUANTILE)), 1.0
    )
    for _ in range(_REWEIGHTINGS):
        biweight = np.maximum(1 - (residuals / cutoff) ** 2, 0) ** 2
        weights = biweight / pairs.spread**2
        strike, difference = _centre(pairs, weights)
        offsets = pairs.strike - strike
        leverage = weights @ offsets**2
        count = np.count_nonzero(biweight)
        if count < 2:
            return Line(strike, difference, np.nan, np.inf, 1)
        discount = -(weights @ (offsets * (pairs.difference - difference))) / leverage
        residuals = (pairs.difference - difference + discount * offsets) / pairs.spread
    # The slope needs far strikes, but the level leans on those near the money, as deep mids are biased.
    # The square root keeps the two or three nearest strikes from deciding it alone.
    weights *= np.sqrt(pairs.time_value)
    strike, difference = _centre(pairs, weights)
    is_enough = count >= _MIN_STRIKES_FOR_NOISE
    noise = np.sqrt(biweight @ residuals**2 / (count - 2)) if is_enough else _NOISE_IN_SPREADS
    return Line(strike, difference, discount, float(noise / np.sqrt(leverage)), int(count))


def pooled_discounts(discount: Floats, error: Floats, expiry: Floats) -> Floats:
    """Each slice's own estimate, drawn towards the common rate as far as its error allows.

    A few strikes a day from expiry fix the forward well and the slope hardly at all. Unknown estimates
    are NaN; so is the result if all are.
    """
    known = (discount > 0) & np.isfinite(error)
    if not known.any():
        return np.full_like(expiry, np.nan)
    rate = -np.log(discount[known]) / expiry[known]
    variance = (error[known] / discount[known] / expiry[known]) ** 2
    order = np.argsort(rate)
    cumulative = np.cumsum(1 / (variance[order] + _RATE_DISPERSION**2))
    common = rate[order][np.searchsorted(cumulative, cumulative[-1] / 2)]
    rates = np.full_like(expiry, common)
    rates[known] += (rate - common) * _RATE_DISPERSION**2 / (variance + _RATE_DISPERSION**2)
    return np.exp(-rates * expiry)
