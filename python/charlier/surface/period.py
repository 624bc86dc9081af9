"""The chain's vols from one expiry to the next, by penalised and robust least squares.

Any vols give prices with no arbitrage, so the search has no constraints. It minimises the sum of

- the cost of the shape (shape.py);
- each quote's squared distance from its mid, in standard deviations of a mid's error, and likewise the distance from
  where a later expiry's mid could be reached;
- a steep cost for leaving a spread, or for passing the ask of a later expiry, which could then not be met.

Far out the last two grow only like logarithms, so a quote that cannot be held is given up and drags no neighbour.
"""

import math
from typing import NamedTuple

import numpy as np

from charlier import _core
from charlier._arguments import Floats
from charlier.surface.readings import Readings
from charlier.surface.shape import PLACES, Cost, Prior, place_of, splines_at
from charlier.surface.targets import HALF_SPREAD_IN_ERRORS, Targets

Law = Floats  # a row of time values by node, and a row of probabilities

# Well inside the limits of charlier::SurfaceData.
_LEAST_LOG_VOL, _MOST_LOG_VOL = math.log(1e-5), math.log(500.0)

# In half spreads: a mid further off than the first loses its pull; the fit keeps the second inside a bid or an ask;
# and a quote missed by more than the third starts to be given up.
_MID_REACH, _MARGIN, _MISS_REACH = 1.5, 0.15, 0.15
# The weight of a miss. Giving up one quote costs about a hundred: more than any bend short of a spike.
_MISS = 20.0
# In half spreads: the least and most error of a mid, and the one assumed before the residuals are seen, which counts
# as much as two of them. Without the least, mids that err together, as real ones do, would be traced.
_LEAST_NOISE, _MOST_NOISE, _USUAL_NOISE, _USUAL_NOISE_WEIGHT = 0.15, 0.6, 0.3, 2.0
# In the first search no mid loses its pull within this share of its vol, however tight its spread.
_FIRST_REACH = 0.01

# A search takes about six steps. None moves a log vol by more than 1, and one that fails is cut to a third.
_MAX_STEPS, _MAX_CUTS, _LARGEST_STEP, _CUT = 40, 8, 1.0, 3.0
# A search ends when a step gains less than this, plus a share of the cost. A gain of 1 is one standard error.
_FIRST_GAIN, _LAST_GAIN, _GAIN_SHARE = 1.0, 0.05, 1e-3
# Derivatives are formed for this many quotes at a time, which bounds the memory.
_BLOCK = 4096


class Later(NamedTuple):
    """What later quotes ask of this expiry's total vols. `votes` is what each counts for, beside a quote's 1."""

    readings: Readings
    least: Floats  # from below this, or above `most`, a later mid could not be reached
    most: Floats
    high: Floats  # nor from above this its spread
    half_spread: Floats
    votes: Floats


class Trial(NamedTuple):
    shape: Floats
    vols: Floats  # by node
    law: Law
    slopes: Floats  # of the time values, in the shape


class _Aim(NamedTuple):
    """Total vols are pulled to between `least` and `most`, which for a quote are its mid, and kept within limits."""

    readings: Readings
    least: Floats
    most: Floats
    pull: Floats  # (half spread / error of the mid)²
    low: Floats
    high: Floats
    votes: Floats
    half_spread: Floats

    def cost(self, total_vols: Floats) -> Cost:
        """Its derivatives are in each vol alone."""
        off = total_vols - np.minimum(np.maximum(total_vols, self.least), self.most)
        off /= _MID_REACH * self.half_spread
        miss = total_vols - np.minimum(np.maximum(total_vols, self.low), self.high)
        miss /= _MISS_REACH * self.half_spread
        value = _MID_REACH**2 * self.pull @ np.log1p(off * off) + _MISS * self.votes @ np.log1p(miss * miss)
        to_mid = ((off != 0) | (self.least == self.most)) * self.pull / (1 + off * off)
        to_band = (miss != 0) * self.votes * (_MISS / _MISS_REACH**2) / (1 + miss * miss)
        slope = (_MID_REACH * to_mid * off + _MISS_REACH * to_band * miss) / self.half_spread
        return Cost(float(value), slope, (to_mid + to_band) / self.half_spread**2)


class Period:
    """From the first of `times`, when the chain has the law `start`, to the second, the quotes' expiry."""

    def __init__(
        self,
        spline: _core.StrikeSpline,
        start: Law,
        times: tuple[float, float],
        quotes: Targets,
        deviation: float,
        usual: Floats,
    ) -> None:
        self._spline, self._start, self._times = spline, start, times
        self._quotes, self._readings = quotes, Readings.at(spline, quotes.moneyness)
        self._z = place_of(quotes.moneyness, deviation)
        self._splines = splines_at(place_of(spline.nodes(), deviation))
        self._prior, self._usual = Prior(usual, self._z, deviation, times[1]), usual

    def vols(self, shape: Floats) -> Floats:
        return np.asarray(np.exp(self._splines @ shape))

    def near_mids(self) -> Trial:
        """The first search. It starts from the usual shape, or from today at the implied vols."""
        quotes, (begin, end) = self._quotes, self._times
        shape = self._usual if begin > 0 else np.interp(PLACES, self._z, np.log(quotes.mid / math.sqrt(end)))
        half = np.maximum(quotes.half_spread, _FIRST_REACH * quotes.mid)
        pull = (HALF_SPREAD_IN_ERRORS * half / quotes.half_spread) ** 2
        aim = _Aim(self._readings, quotes.mid, quotes.mid, pull, quotes.low, quotes.high, 0 * half, half)
        return self._minimise(self._trial(shape), aim, _FIRST_GAIN)

    def within_spreads(self, trial: Trial, later: Later) -> Trial:
        """The second search, from the first one's result."""
        quotes = self._quotes
        margin = _MARGIN * np.minimum(quotes.half_spread, (quotes.high - quotes.low) / 2)
        aim = _Aim(
            readings=Readings._make(map(np.concatenate, zip(self._readings, later.readings, strict=True))),
            least=np.concatenate([quotes.mid, later.least]),
            most=np.concatenate([quotes.mid, later.most]),
            pull=np.concatenate(
                [np.full(margin.size, self._noise(trial) ** -2), later.votes * HALF_SPREAD_IN_ERRORS**2]
            ),
            low=np.concatenate([quotes.low + margin, np.zeros(later.high.size)]),
            high=np.concatenate([quotes.high - margin, later.high - 2 * _MARGIN * later.half_spread]),
            votes=np.concatenate([np.ones(margin.size), later.votes]),
            half_spread=np.concatenate([quotes.half_spread, later.half_spread]),
        )
        return self._minimise(trial, aim, _LAST_GAIN)

    def _trial(self, shape: Floats) -> Trial:
        shape = np.clip(shape, _LEAST_LOG_VOL, _MOST_LOG_VOL)
        vols = self.vols(shape)
        return Trial(shape, vols, *self._spline.advance(self._start, vols, *self._times, self._splines))

    def _noise(self, trial: Trial) -> float:
        """The error of a mid in half spreads, from the residuals and the freedom that the fit leaves them."""
        quotes, total_vols = self._quotes, self._readings.total_vols(trial.law[0])
        weights = (HALF_SPREAD_IN_ERRORS / quotes.half_spread) ** 2
        _, data = _in_shape(self._readings, total_vols, Cost(0.0, weights, weights), trial)
        used = np.trace(np.linalg.solve(data + self._prior.cost(trial.shape).curvature, data))
        squares = np.minimum(((total_vols - quotes.mid) / quotes.half_spread) ** 2, 1).sum()
        freedom = max(total_vols.size - used, 0) + _USUAL_NOISE_WEIGHT
        noise = math.sqrt((squares + _USUAL_NOISE_WEIGHT * _USUAL_NOISE**2) / freedom)
        return min(max(noise, _LEAST_NOISE), _MOST_NOISE)

    def _minimise(self, trial: Trial, aim: _Aim, small_gain: float) -> Trial:
        """Gauss and Newton's method, with the squares reweighted at each step."""
        total_vols = aim.readings.total_vols(trial.law[0])
        misfit, prior = aim.cost(total_vols), self._prior.cost(trial.shape)
        for _ in range(_MAX_STEPS):
            slope, curvature = _in_shape(aim.readings, total_vols, misfit, trial)
            step = -np.linalg.solve(curvature + prior.curvature, slope + prior.slope)
            step *= _LARGEST_STEP / max(np.abs(step).max(), _LARGEST_STEP)
            before = misfit.value + prior.value
            for cuts in range(_MAX_CUTS):
                moved = self._trial(trial.shape + step / _CUT**cuts)
                total_vols = aim.readings.total_vols(moved.law[0])
                misfit, prior = aim.cost(total_vols), self._prior.cost(moved.shape)
                if misfit.value + prior.value < before:
                    break
            else:
                return trial
            trial = moved
            if before - misfit.value - prior.value < small_gain + _GAIN_SHARE * before:
                break
        return trial


def _in_shape(readings: Readings, total_vols: Floats, cost: Cost, trial: Trial) -> tuple[Floats, Floats]:
    """A cost's slope and curvature, taken from the total vols to the shape."""
    slope, curvature = np.zeros(PLACES.size), np.zeros((PLACES.size, PLACES.size))
    pulling = np.flatnonzero(cost.curvature)
    for start in range(0, pulling.size, _BLOCK):
        rows = pulling[start : start + _BLOCK]
        jacobian = readings.take(rows).vol_slopes(total_vols[rows], trial.slopes)
        slope += cost.slope[rows] @ jacobian
        curvature += jacobian.T * cost.curvature[rows] @ jacobian
    return slope, curvature
