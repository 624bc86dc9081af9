"""One period's log vol as a cubic spline, and what is expected of it before the quotes are seen.

The spline's variable is z = asinh(log(strike / forward) / deviation), with the at-the-money standard deviation at
the period's end, so one set of knots suits every expiry. A *shape* is its coefficients.

Costs are in the units of a chi-square. The weights were chosen on made-up Heston and Bates quotes, for the least
error in the density. Halving or doubling that of the second derivative adds under a fifth to that error.
"""

import math
from typing import NamedTuple

import numpy as np

from charlier._arguments import Floats

# The knots reach from 40 deviations below the forward to 11 above, and the spline is flat beyond.
_SPACING = 0.14
PLACES = -4.48 + _SPACING * np.arange(56)
_SLOPES = np.diff(np.eye(PLACES.size), axis=0) / _SPACING
_BENDS = np.diff(_SLOPES, axis=0) / _SPACING

# The weight of the squared second derivative, up to the knee. Beyond it the cost grows only in proportion, so that
# noise is smoothed away and yet the sharp trough of an index's local vol is kept.
_BEND, _KNEE = 25.0, 0.15
# The weights of squared departures from the usual shape, in level and in slope. The last is added for each unit
# of z beyond the quotes, so that a wing goes on as it was heading and then levels off.
_LEVEL, _SLOPE, _WING_SLOPE = 0.3, 1.0, 4.0
# Beyond the quotes, vol² × expiry is held under 1 + 4 deviation², with this weight. More would carry a wing's
# probability on towards zero, which no quote shows and which would swamp the variance swap.
_TAIL_VARIANCE, _TAIL_RATIO, _TAIL = 1.0, 4.0, 100.0


def place_of(moneyness: Floats, deviation: float) -> Floats:
    return np.asarray(np.arcsinh(np.log(moneyness) / deviation))


def splines_at(z: Floats) -> Floats:
    """The value of each B-spline, a row a point."""
    distance = np.abs(np.clip(z, PLACES[1], PLACES[-2])[:, None] - PLACES) / _SPACING
    outer, inner = np.maximum(2 - distance, 0), np.maximum(1 - distance, 0)
    return np.asarray((outer * outer * outer - 4 * inner * inner * inner) / 6)


class Cost(NamedTuple):
    """With half its first derivatives, and half the second ones of a parabola that touches it from above."""

    value: float
    slope: Floats
    curvature: Floats


class Prior:
    """The cost of a shape that is rough, unlike the `usual` one, or wild beyond the quotes at `z`."""

    def __init__(self, usual: Floats, z: Floats, deviation: float, expiry: float) -> None:
        between = (PLACES[1:] + PLACES[:-1]) / 2
        beyond = np.maximum(np.maximum(min(z.min(), -1) - between, between - max(z.max(), 1)), 0)
        slopes = _SLOPES.T * (_SLOPE + _WING_SLOPE * beyond) @ _SLOPES
        self._usual, self._stiffness = usual, _SPACING * (slopes + _LEVEL * np.eye(PLACES.size))
        self._cap = math.log((_TAIL_VARIANCE + _TAIL_RATIO * deviation**2) / expiry) / 2
        self._in_tail = _TAIL * np.clip(np.maximum(min(z.min(), -1) - PLACES, PLACES - max(z.max(), 1)), 0, 1)

    def cost(self, shape: Floats) -> Cost:
        departure, bends, excess = shape - self._usual, _BENDS @ shape, np.maximum(shape - self._cap, 0)
        unusual, too_high = self._stiffness @ departure, self._in_tail * excess
        root = np.hypot(1, bends / _KNEE)
        weights = _SPACING * _BEND / root
        roughness = 2 * _SPACING * _BEND * _KNEE**2 * (root - 1).sum()
        return Cost(
            float(roughness + departure @ unusual + excess @ too_high),
            (weights * bends) @ _BENDS + unusual + too_high,
            _BENDS.T * weights @ _BENDS + self._stiffness + np.diag(self._in_tail * (excess > 0)),
        )
