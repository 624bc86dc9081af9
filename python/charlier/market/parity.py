"""Forwards and discount factors from put-call parity: call - put = discount * (forward - strike)."""

import dataclasses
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
NOISE_IN_SPREADS = 0.25
# The spread of a price that comes without one, and the least of any, as shares of the strike.
_DEFAULT_SPREAD = 1e-4
_MIN_SPREAD = 1e-7
# Rounding a call and a put to the tick moves their difference by this share of it: the root of 2 / 12.
_ROUNDING_NOISE = 0.4
# The ticks that prices are tested for, and how many prices are.
_TICKS, _TICK_SAMPLE = 10.0 ** -np.arange(7), 1_000
# One market maker's quotes at neighbouring strikes err alike, so a slice counts as at most this many pairs.
_INDEPENDENT_PAIRS = 10
# Spreads are wide beyond this multiple of those of the chain's tighter slices, which are found at this quantile.
_WIDE, _TIGHT_QUANTILE = 2.0, 0.25


@dataclass(frozen=True)
class Pairs:
    """The strikes of one slice at which both the call and the put are quoted."""

    strike: Floats
    difference: Floats  # call - put
    spread: Floats
    time_value: Floats  # the cheaper of the two
    idle_days: float = 0.0  # since both options of any pair traded; 0 if the file does not say
    least_noise: float = 0.0  # in spreads: prices may agree better than they are known

    @property
    def call(self) -> Floats:
        return self.time_value + np.maximum(self.difference, 0)

    @property
    def put(self) -> Floats:
        return self.time_value + np.maximum(-self.difference, 0)


@dataclass(frozen=True)
class Line:
    """A fit of parity. It passes through (strike, difference), the weighted centre of the pairs."""

    strike: float
    difference: float
    discount: float  # minus the slope; NaN from a single strike
    discount_error: float
    difference_error: float
    count: int  # pairs that agree with the line
    spread: float  # theirs, weighted as they are
    tilt: float  # how far the discount factor moves if the mids on either side of the centre move apart by a spread
    pairs: Pairs

    def forward(self, discount: float) -> float:
        return self.strike + self.difference / discount

    def forward_error(self, discount: float, discount_error: float) -> float:
        return float(np.hypot(self.difference_error, self.difference / discount * discount_error) / discount)


def _tick(prices: Floats) -> float:
    """The power of ten that the prices are rounded to, or 0."""
    in_ticks = prices[:: len(prices) // _TICK_SAMPLE + 1] / _TICKS[:, None]
    is_rounded = (np.abs(in_ticks - in_ticks.round()) < _TICKS[-1]).all(axis=1)
    return float(_TICKS[is_rounded].max(initial=0))


def find_pairs(quotes: pd.DataFrame, is_normal: bool, is_deep: bool = False) -> dict[int, Pairs]:
    """Pairs by slice, from quotes sorted by slice, strike and kind. Those with no bid are a last resort.

    `is_deep` keeps the pairs of which one option is too cheap to have a bid.
    """
    index, strike, mid, idle = (quotes[name].to_numpy() for name in ("slice", "strike", "mid", "idle_days"))
    size = np.full_like(strike, np.abs(strike).max() or 1.0) if is_normal else strike
    spread = (quotes["ask"] - quotes["bid"]).to_numpy()
    spread = np.where(np.isnan(spread), _DEFAULT_SPREAD * size, spread)
    has_bid = quotes["bid"].to_numpy() != 0
    calls = np.flatnonzero((index[1:] == index[:-1]) & (strike[1:] == strike[:-1]))
    rounding = _ROUNDING_NOISE * _tick(quotes["ask"].fillna(quotes["mid"]).to_numpy())
    pairs = {}
    for group in np.split(calls, np.flatnonzero(np.diff(index[calls])) + 1) if calls.size else ():
        with_bids = group[(np.logical_or if is_deep else np.logical_and)(has_bid[group], has_bid[group + 1])]
        at = with_bids if with_bids.size >= min(group.size, _MIN_STRIKES_FOR_NOISE) else group
        widths = np.maximum(np.hypot(spread[at], spread[at + 1]), _MIN_SPREAD * size[at])
        call, put = mid[at], mid[at + 1]
        idle_days = float(np.nan_to_num(np.fmin.reduce(np.fmax(idle[at], idle[at + 1]))))
        # Half an ask is only a guess at a price.
        least_noise = min(rounding / np.median(widths), 1.0) if at is with_bids else NOISE_IN_SPREADS
        pairs[int(index[at[0]])] = Pairs(
            strike[at], call - put, widths, np.minimum(call, put), idle_days, least_noise
        )
    return pairs


def _starting_residuals(pairs: Pairs) -> Floats:
    """Residuals, in spreads, from the line through two strikes that the most pairs agree with."""
    chosen = np.unique(np.linspace(0, pairs.strike.size - 1, _START_STRIKES).round().astype(int))
    strike, difference, spread = pairs.strike[chosen], pairs.difference[chosen], pairs.spread[chosen]
    left, right = np.triu_indices(chosen.size, 1)
    slope = (difference[right] - difference[left]) / (strike[right] - strike[left])
    level = difference[left] - slope * strike[left]
    misses = np.abs(difference - level[:, None] - slope[:, None] * strike) / spread
    best = np.argmin(np.log1p(np.minimum(misses, 1 / _MIN_SPREAD) / NOISE_IN_SPREADS).sum(axis=1))
    return np.asarray((pairs.difference - level[best] - slope[best] * pairs.strike) / pairs.spread)


def _centre(pairs: Pairs, weights: Floats) -> tuple[float, float]:
    total = weights.sum()
    return float(weights @ pairs.strike / total), float(weights @ pairs.difference / total)


def _point(pairs: Pairs, weights: Floats) -> Line:
    spread = float(weights @ pairs.spread / weights.sum())
    return Line(*_centre(pairs, weights), np.nan, np.inf, NOISE_IN_SPREADS * spread, 1, spread, np.inf, pairs)


def fit_line(pairs: Pairs) -> Line:
    """Least squares weighted by spread, with stale pairs weighted out."""
    if pairs.strike.size == 1:
        return _point(pairs, np.ones(1))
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
            return _point(pairs, weights)
        discount = -(weights @ (offsets * (pairs.difference - difference))) / leverage
        residuals = (pairs.difference - difference + discount * offsets) / pairs.spread
    tilt = weights @ (np.abs(offsets) * pairs.spread) / leverage
    is_enough = count >= _MIN_STRIKES_FOR_NOISE
    noise = np.sqrt(biweight @ residuals**2 / (count - 2)) if is_enough else NOISE_IN_SPREADS
    noise = max(noise, pairs.least_noise) * np.sqrt(max(count / _INDEPENDENT_PAIRS, 1))
    # The slope needs far strikes, but the level leans on those near the money, as deep mids are biased.
    # The square root keeps the two or three nearest strikes from deciding it alone.
    weights *= np.sqrt(pairs.time_value)
    weights /= weights.sum()
    errors = noise / np.sqrt(leverage), noise * np.linalg.norm(weights * pairs.spread)
    return Line(*_centre(pairs, weights), discount, *errors, int(count), weights @ pairs.spread, tilt, pairs)


def allow_for_wide_spreads(lines: dict[int, Line]) -> dict[int, Line]:
    """The mids of wide quotes can lie neatly on the wrong line, so their scatter understates their error.

    Spreads are wide if they exceed those of the other slices both in money and as a share of the time value.
    """
    if not lines:
        return lines
    spreads = np.array([(line.spread, line.spread / line.pairs.time_value.max()) for line in lines.values()])
    excess = (spreads / np.quantile(spreads, _TIGHT_QUANTILE, axis=0, method="lower")).min(axis=1)
    biases = NOISE_IN_SPREADS * np.maximum(1 - (_WIDE / excess) ** 2, 0)
    return {
        index: dataclasses.replace(
            line,
            discount_error=np.hypot(line.discount_error, bias * line.tilt),
            difference_error=np.hypot(line.difference_error, bias * line.spread),
        )
        if bias
        else line
        for (index, line), bias in zip(lines.items(), biases, strict=True)
    }
