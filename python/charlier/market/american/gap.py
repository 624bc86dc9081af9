"""How well a yield, or a dividend at some time, explains one slice's quotes and the step to it from the last."""

from dataclasses import dataclass

import numpy as np

from charlier.market.american.pairs import MISS, TIE, Sample
from charlier.market.american.terms import Terms
from charlier.market.parity import Floats

# Every time in a gap is tried if there are no more than this. Else first those so many places before its end,
# near which the calls depend on the time the most.
_FEW_TIMES, _FIRST_PLACES = 10, (0, 3, 12, 36)
# The step in the forward counts as this many pairs.
_STEP_WEIGHT = 2.0
# The scales of the rounds of reweighting. They start wide, so that the first guess does not decide what is stale.
_ANNEALING = (10.0, 3.0, 1.0, 1.0, 1.0)
# The difference for the amount's effect, as a share of it. The first guess is the whole step, so it goes down.
_STEP = -0.1
# The amount is refined until it changes by less than this share, in at most so many steps.
_SETTLED_AMOUNT, _MAX_STEPS = 0.02, 5


@dataclass(frozen=True)
class Trial:
    cost: float
    forward: float
    amount: float


@dataclass(frozen=True)
class Carry:
    """What the last slice says of this one's forward, were no dividend to fall between them."""

    forward: float
    error: float
    exposure: float  # how far that forward moves with the rate
    steady: float  # the shortfall that the yield of the whole chain would make


class Gap:
    """One slice, with the dividends before the last. The unknowns are its forward, its rate and a dividend."""

    def __init__(self, sample: Sample, terms: Terms, carry: Carry, rate_error: float, most: float) -> None:
        """No dividend is larger than `most`."""
        misses, in_forward, in_rate = sample.linearised(terms)
        known = np.isfinite(misses + in_forward + in_rate)
        # The calls' premium is the evidence, so only the puts' is allowed to be in error.
        self._scales = MISS * sample.widened(np.minimum(sample.european_misses(terms) - misses, 0))[known]
        self._sample, self._terms, self._carry = sample.take(known), terms, carry
        self._rate_error, self._most, self._sides = rate_error, most, self._sample.sides(terms)
        self._misses, self._slopes = misses[known], self._columns(in_forward[known], in_rate[known], 0.0)

    def _columns(self, in_forward: Floats, in_rate: Floats, in_amount: Floats | float) -> Floats:
        """The rate's unknown is in units of its error."""
        in_rate = in_rate * self._terms.expiry[0] * self._rate_error
        return np.asarray(np.nan_to_num(np.column_stack(np.broadcast_arrays(in_forward, in_rate, in_amount))))

    def _fit(self, misses: Floats, slopes: Floats, expected: float | None) -> tuple[float, Floats]:
        """Robust least squares for the changes in forward and rate, and for the amount unless a yield is `expected`.

        The rows are the pairs, the rate's change, and the step in the forward.
        """
        carry, is_dividend = self._carry, expected is None
        scales = np.append(self._scales, [1.0, carry.error])
        target = np.append(misses, [0.0, carry.forward - self._terms.forward[0] - (expected or 0.0)]) / scales
        interest = carry.exposure * self._rate_error
        slopes = np.vstack([slopes, [0.0, 1.0, 0.0], [1.0, -interest, float(is_dividend)]]) / scales[:, None]
        counts, left = np.append(np.ones(misses.size + 1), _STEP_WEIGHT), np.zeros_like(target)
        for scale in _ANNEALING:
            root = np.sqrt(counts / (scale**2 + left**2))
            change = np.linalg.lstsq(slopes * root[:, None], target * root, rcond=None)[0]
            left = target - slopes @ change
        # A cost of borrowing may add to the step, but nothing makes it smaller than the dividend.
        return float(counts @ np.log1p(left**2) + is_dividend * min(left[-1], 0.0) ** 2), change

    def as_yield(self) -> Trial:
        fits = (self._fit(self._misses, self._slopes, each) for each in (0.0, self._carry.steady))
        cost, change = min(fits, key=lambda fit: fit[0])
        return Trial(cost, self._terms.forward[0] + change[0], 0.0)

    def _moved(self, time: float, change: Floats) -> Terms:
        return self._terms.replace(
            forward=self._terms.forward + change[0],
            rate=self._terms.rate + change[1] * self._rate_error,
            cash_dividends=(*self._terms.cash_dividends, (time, float(change[2]))),
        )

    def as_dividend(self, time: float, guess: float) -> Trial:
        """Gauss-Newton steps with the slopes at the first guess, at which the step is all dividend."""
        forward = self._terms.forward[0]
        change = np.array([self._carry.forward - guess - forward, 0.0, guess])
        misses, in_forward, in_rate = self._sample.misses_and_slopes(self._moved(time, change), self._sides)
        larger = self._sample.misses(self._moved(time, change * [1, 1, 1 + _STEP]), self._sides)
        slopes = self._columns(in_forward, in_rate, (misses - larger) / (_STEP * guess))
        for step in range(_MAX_STEPS):
            if step:
                misses = self._sample.misses(self._moved(time, change), self._sides)
            last, at_start = change, np.where(np.isnan(misses), self._misses, misses + slopes @ change)
            cost, change = self._fit(at_start, slopes, None)
            if not 0 < change[2] < self._most or abs(change[0]) > self._most:
                return Trial(np.inf, forward, 0.0)
            if np.abs(change - last)[[0, 2]].max() < _SETTLED_AMOUNT * last[2]:
                break
        return Trial(cost, forward + change[0], float(change[2]))

    def search(self, times: list[float], guess: float, last_guess: float) -> dict[float, Trial]:
        """Some of the times across the gap, and then those ever nearer to the best while that pays.

        The last time has a guess at the amount of its own.
        """
        trials: dict[int, Trial] = {}
        last = len(times) - 1
        wanted = (
            set(range(len(times)))
            if last < _FEW_TIMES
            else {0, *(max(last - each, 0) for each in _FIRST_PLACES)}
        )
        while wanted:
            trials |= {
                place: self.as_dividend(times[place], last_guess if place == last else guess)
                for place in wanted
            }
            places = sorted(trials)
            best = min(places, key=lambda place: trials[place].cost)
            at = places.index(best)
            worse = [
                each
                for each in places[max(at - 1, 0) : at + 2]
                if trials[each].cost > trials[best].cost + TIE
            ]
            wanted = {(best + each) // 2 for each in worse} - set(places)
        return {times[place]: trial for place, trial in trials.items()}
