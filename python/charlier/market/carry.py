"""The curve of forwards of an asset that can be held: what its neighbours say of each slice's forward.

The curve is that of the logarithm of forward * discount, the price today of the asset less its dividends. It falls
slowly with the yield, and by a step at each ex-date, whatever the rates do.
"""

from dataclasses import dataclass

import numpy as np

from charlier.market.arrays import Mask
from charlier.market.parity import Floats

# A line through fewer pairs than this may rest on stale quotes alone, as may pairs that have not traded for so long.
_MIN_TRUSTED_PAIRS, _MAX_IDLE_DAYS = 4, 7
# The yield between or beyond two slices is known to about this, and with nothing to measure it by, to this.
_YIELD_ERROR, _UNKNOWN_YIELD = 0.01, 0.03
# Even a day apart, two forwards differ by a weekend's interest or an index's dividends, which come to about this.
_LEAST_ERROR = 5e-4
# A usual dividend, as a share of the spot, and the years between two. One may fall beyond the last slice.
_DIVIDEND, _DIVIDEND_PERIOD = 0.005, 0.25
# A forward beyond the last trusted slice is used only if its error is under this: about four months beyond.
_MAX_EXTRAPOLATION_ERROR = 0.006
# A forward is set aside if it is this many errors from the curve, and at least this far.
_OUTLIER, _LEAST_GAP = 3.0, 0.002
# One that many pairs agree on must be this far away, and this many times as far as the rest: the futures of a
# commodity have humps that are no fault.
_LEAST_TRUSTED_GAP, _SMOOTHNESS = 0.02, 10.0
# So many trusted slices are looked at as the possible cause of a break in the curve, which bounds the work.
_SUSPECTS = 5


@dataclass(frozen=True)
class Levels:
    """Points of the curve, in order of expiry; NaN where a slice has none."""

    expiry: Floats
    value: Floats
    error: Floats

    def from_neighbours(self, anchors: Mask) -> tuple[Floats, Floats, Floats]:
        """Each slice's value and error by the other anchors, and -1, 0 or 1 for before, among or after them."""
        expiry, at, own = self.expiry, np.flatnonzero(anchors), np.arange(len(anchors))
        if not at.size:
            return np.full_like(expiry, np.nan), np.full_like(expiry, np.inf), np.zeros_like(expiry)
        before, after = np.searchsorted(at, own) - 1, np.searchsorted(at, own, side="right")
        side = (after == at.size) * 1.0 - (before < 0)
        near = at[np.where(before < 0, after, before).clip(0, at.size - 1)]
        # Beyond the anchors the slope is measured over a period of dividends, if they reach so far.
        reach = np.searchsorted(expiry[at], expiry[near] - side * _DIVIDEND_PERIOD) - (side > 0)
        far = at[np.where(side == 0, after, reach).clip(0, at.size - 1)]
        span, distance = expiry[far] - expiry[near], expiry[own] - expiry[near]
        weight = np.divide(distance, span, out=np.zeros_like(span), where=span != 0)
        rise = self.value[far] - self.value[near]
        variance = ((1 - weight) * self.error[near]) ** 2 + (weight * self.error[far]) ** 2
        among = weight * (1 - weight) * (rise**2 + weight * (1 - weight) * (_YIELD_ERROR * span) ** 2)
        beyond = (np.where(span == 0, _UNKNOWN_YIELD, _YIELD_ERROR) * distance) ** 2
        beyond += _DIVIDEND**2 * np.minimum(np.abs(distance) / _DIVIDEND_PERIOD, 1)
        is_alone = anchors & (at.size == 1)
        error = np.where(
            is_alone, np.inf, np.sqrt(_LEAST_ERROR**2 + variance + np.where(side == 0, among, beyond))
        )
        return np.where(is_alone, np.nan, self.value[near] + weight * rise), error, side

    def _scatter(self, anchors: Mask) -> float:
        """How far the anchors lie from where the others would put them."""
        gaps = np.abs(self.value - self.from_neighbours(anchors)[0])[anchors]
        return float(np.quantile(gaps, 0.75)) if gaps.size > 2 else np.nan

    def _without_breaks(self, anchors: Mask) -> Mask:
        """Less the slices that stand far from an otherwise smooth curve, in a way that no dividend explains."""
        anchors = anchors.copy()
        for _ in range(_SUSPECTS):
            value, error, side = self.from_neighbours(anchors)
            gap = self.value - value
            is_far = np.abs(gap) > np.maximum(_OUTLIER * np.hypot(error, self.error), _LEAST_TRUSTED_GAP)
            suspects = np.flatnonzero(anchors & is_far & (side * gap >= 0))
            suspects = suspects[np.argsort(-np.abs(gap[suspects]))][:_SUSPECTS]
            rest = {each: self._scatter(anchors & (np.arange(len(anchors)) != each)) for each in suspects}
            guilty = [each for each in suspects if abs(gap[each]) > _SMOOTHNESS * rest[each]]
            if not guilty:
                break
            anchors[min(guilty, key=rest.__getitem__)] = False
        return anchors


def lean_on_neighbours(
    levels: Levels, pairs: Floats, idle_days: Floats, is_american: bool
) -> tuple[Levels, Mask, Mask]:
    """The curve, the slices that now lean on it, and those whose own forward it set aside.

    `pairs` is infinite for a forward that the file states.
    """
    has_own = np.isfinite(levels.value)
    is_idle = idle_days > _MAX_IDLE_DAYS
    choices = (has_own & (pairs >= _MIN_TRUSTED_PAIRS) & ~is_idle, has_own & ~is_idle, has_own)
    trusted = next((each for each in choices if each.any()), has_own)
    anchors = levels._without_breaks(trusted) | (trusted & np.isinf(pairs))
    value, error, side = levels.from_neighbours(anchors)
    gap = levels.value - value
    allowed = _OUTLIER * np.sqrt(error**2 + levels.error**2 + np.nan_to_num(levels._scatter(anchors)) ** 2)
    may_be_dividend = (side * gap < 0) & (pairs > 1) & ~is_idle
    is_aside = ~anchors & (np.abs(gap) > np.maximum(allowed, _LEAST_GAP)) & ~may_be_dividend
    is_aside |= trusted & ~anchors
    has_own &= ~is_aside

    value, error, side = levels.from_neighbours(has_own)
    is_filled = (
        ~has_own
        & np.isfinite(value)
        & ((error < _MAX_EXTRAPOLATION_ERROR) | (side <= 0) & (has_own.sum() > 1))
    )
    # A slice that is far better determined than the curve stays exactly as it is.
    is_drawn = (
        has_own
        & (levels.error > error / 2)
        & (np.abs(levels.value - value) < _OUTLIER * np.hypot(error, levels.error))
    )
    if is_american:  # the forward is the one at which the pair at the money agrees, and moves only if it must
        is_drawn &= np.abs(levels.value - value) > levels.error
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.where(is_drawn, levels.error**2 / (levels.error**2 + error**2), 0.0)
    own = levels.value + np.where(is_drawn, share * (value - levels.value), 0.0)
    leaning = Levels(
        levels.expiry,
        np.where(has_own, own, np.where(is_filled, value, np.nan)),
        np.where(has_own, levels.error * np.sqrt(1 - share), error),
    )
    return leaning, is_filled | (share > 0.5), is_aside
