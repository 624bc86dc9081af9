"""One side of a distribution: how far a method resolves it, and what a payoff may be worth beyond.

No method sees all the way out. Past the last probability that stands clear of its own error, the tail is taken to
fall as a power of the level, a little more slowly than it did there.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ._arguments import Floats
from ._methods import NAMES
from ._reports import SERIES

# Levels start this many to a standard deviation, and widen in the tails. They are the edges of the first panels.
LEVELS_A_DEVIATION = 16
# Levels lie at EVEN_DEVIATIONS * sinh(x / EVEN_DEVIATIONS) standard deviations, for even steps in x up to LEVEL_RANGE:
# evenly spaced where most of the probability is, and then geometrically to 12,000 deviations, for heavy tails.
EVEN_DEVIATIONS, LEVEL_RANGE = 3, 27
# Levels stop at exp(-28), or 7e-13, of the way from a boundary to the forward, before rounding merges them with it.
# Zero and infinity can be approached to a factor of 1e100, where the slope of a payoff such as 1 / S is still finite.
MAX_LOG_DISTANCE, DEEP_LOG_DISTANCE = 28, 230
# Levels are priced this many at a time, so that a light tail ends the search early.
LEVELS_A_BATCH = 4 * LEVELS_A_DEVIATION
# A series is not used within this share of the distance from a boundary to the forward.
BOUNDARY_LAYER = 1e-3
# A probability under this is lost in the rounding of a total of one, with two digits to spare for large payoffs.
# A deep search goes on to the second, short of where underflow takes digits from a probability and its error.
NEGLIGIBLE_PROBABILITY, LEAST_PROBABILITY = 1e-18, 1e-280
# One above this is kept whatever its error estimate, which for a converged method may be just its tolerance.
SIGNIFICANT_PROBABILITY = 1e-9
# A tail's decay is read from probabilities at least this many times their errors, and this many levels apart.
# They differ by a factor of ten or more, so their errors change it by under a tenth.
RESOLVED, DECAY_SPAN = 5, 8
# The share of that decay which is trusted to go on. Variance gamma's, which slows outwards, loses under a tenth.
# Far beyond any usual probability a tail has settled on its last form, and loses less.
DECAY_SHARE, SETTLED_DECAY_SHARE = 0.8, 0.98
# The mean is finite, so an unbounded tail falls faster than 1 / level.
LEAST_DECAY = 1.1
# A tail is exponential, or lighter, if its decay per unit of level keeps this share from one span to the next.
STEADY_DECAY = 0.95
# A probability that changes by under this share over DECAY_SPAN levels, a factor of 50 in distance, is flat.
FLAT = 0.01
# A payoff that overflows while rising faster than this power of the level is an exponential, which there rises as
# the 700th. It outgrows any power tail, however steep.
HIGHEST_POWER = 100
# A payoff is straight where it is this close to a line, relative to its size. A slope magnifies rounding.
STRAIGHT = 1e-11

_STEPS = np.arange(1, LEVEL_RANGE * LEVELS_A_DEVIATION)
_DEVIATIONS = EVEN_DEVIATIONS * np.sinh(_STEPS / (EVEN_DEVIATIONS * LEVELS_A_DEVIATION))
_IS_SERIES = np.array([name in SERIES for name in NAMES])

# From levels to their out-of-the-money digitals, with errors and methods.
Digitals = Callable[[Floats], tuple[Floats, Floats, Any]]


class Side(NamedTuple):
    """Levels that run outwards from the forward, towards one end of the support."""

    levels: Floats
    log_distance: Floats  # rises outwards; a power of the level is exponential in it
    forward: float
    end: float

    @classmethod
    def of(cls, sign: int, forward: float, deviation: float, support: tuple[float, float]) -> "Side":
        end = support[sign > 0]
        anchor = end if math.isfinite(end) else support[0]
        room = abs(forward - anchor)
        if math.isinf(room):
            return cls(forward + sign * deviation * _DEVIATIONS, np.log(_DEVIATIONS), forward, end)
        exponents = _DEVIATIONS * min(deviation / room, 1.0)
        exponents = exponents[exponents < (DEEP_LOG_DISTANCE if end in (0, math.inf) else MAX_LOG_DISTANCE)]
        levels = anchor + (forward - anchor) * np.exp(exponents if math.isinf(end) else -exponents)
        return cls(levels, exponents, forward, end)


class Tail:
    """A side with its probabilities, which are discounted, as digitals are.

    A deep one is followed as far as the method resolves it, for a payoff that makes up for a tiny probability.
    """

    def __init__(self, side: Side, digitals: Digitals, *, deep: bool) -> None:
        self.levels, self.end, self._side, self._deep = side.levels, side.end, side, deep
        self._measure(digitals)
        self._resolved = np.flatnonzero(_is_resolved(self._probability, self._error))
        self._last_resolved = int(self._resolved.max(initial=0))
        self._log_bound = self._bounded()

    def _measure(self, digitals: Digitals) -> None:
        """Sets the probabilities, and `count`: how many levels have any beyond them that a usual payoff would feel."""
        side = self._side
        near = self._near = int(np.searchsorted(side.log_distance, MAX_LOG_DISTANCE))
        levels = side.levels if self._deep else side.levels[:near]
        layer = BOUNDARY_LAYER * abs(side.forward - side.end) if math.isfinite(side.end) else 0.0
        found, count = [np.empty((2, 0))], None
        for start in range(0, len(levels), LEVELS_A_BATCH):
            part = levels[start : start + LEVELS_A_BATCH]
            probability, error, method = digitals(part)
            series = _IS_SERIES[method]
            # A series may put probability beyond a boundary, and its tail then never falls to zero: stop short of it.
            is_unreliable = ~np.isfinite(probability) | series & (np.abs(part - side.end) < layer)
            usable = int(is_unreliable.argmax()) if is_unreliable.any() else len(part)
            found.append(np.array([probability, error])[:, :usable])
            if usable < len(part):
                break
            # A series' error estimate does not describe its tails, so only their size is tested.
            least = np.maximum(np.minimum(error, SIGNIFICANT_PROBABILITY) * ~series, NEGLIGIBLE_PROBABILITY)
            is_felt = np.abs(probability) > least
            if count is None and not is_felt[-DECAY_SPAN:].any():
                count = start + 2 + int(np.flatnonzero(is_felt).max(initial=0))
            if count is not None and not (
                self._deep and _is_resolved(probability, error)[-DECAY_SPAN:].any()
            ):
                break
        self._probability, self._error = np.concatenate(found, axis=1)
        self.count = min(count or near, near, len(self._probability))

    def _bounded(self) -> Floats:
        """The logarithm of an upper bound on the probability beyond each level."""
        bound = np.zeros(len(self.levels))
        most = np.fmin(np.abs(self._probability) + self._error, 1)
        bound[: len(most)] = np.log(most + LEAST_PROBABILITY)
        # A method may lose a tail in its error and find it again further out. Each gap is bridged from its inner side.
        for gap in np.flatnonzero(np.diff(self._resolved) > 1):
            inner, outer = self._resolved[gap : gap + 2]
            bridge = np.maximum(bound[inner] - self._fall(inner)[: outer - inner], bound[outer])
            bound[inner:outer] = np.minimum(bound[inner:outer], bridge)
        if len(bound):
            last = self._last_resolved
            bound[last:] = np.minimum(bound[last:], bound[last] - self._fall(last))
        return np.maximum(np.minimum.accumulate(bound), np.log(self._absorbed()))

    def _absorbed(self) -> float:
        """A probability that stays the same right up to a boundary is mass on it, even if its error is as large."""
        nearest = self._probability[-DECAY_SPAN:]
        if math.isinf(self.end) or len(self._probability) < max(self._near, DECAY_SPAN):
            return 0.0
        return float(nearest[-1]) if np.ptp(nearest) < FLAT * nearest[-1] else 0.0

    def _fall(self, start: int) -> Floats:
        """By how much, at least, the logarithm of the probability falls from a resolved level to each beyond it."""
        distance, levels, is_unbounded = self._side.log_distance, self.levels, math.isinf(self.end)
        is_settled = self._deep and start > 0 and self._probability[start] < NEGLIGIBLE_PROBABILITY
        share = SETTLED_DECAY_SHARE if is_settled else DECAY_SHARE
        inner = self._span_before(start)
        power = max(share * self._decay(distance, inner, start), LEAST_DECAY * is_unbounded)
        fall: Floats = power * (distance[start:] - distance[start])
        if self._is_exponential(start):
            rate = self._decay(levels, inner, start)
            fall = np.maximum(fall, share * rate * np.abs(levels[start:] - levels[start]))
        return fall

    def _is_exponential(self, outer: int) -> bool:
        """Whether the tail is that light at a resolved level. Nearer in, even a power tail may look so."""
        if not self._deep or math.isfinite(self.end) or outer < 2 * DECAY_SPAN:
            return False
        inner = self._span_before(outer)
        before = self._decay(self.levels, self._span_before(inner), inner)
        return self._decay(self.levels, inner, outer) >= STEADY_DECAY * before

    def _span_before(self, outer: int) -> int:
        """A resolved level about DECAY_SPAN further in."""
        return int(self._resolved[self._resolved <= outer - DECAY_SPAN].max(initial=0))

    def _decay(self, measure: Floats, inner: int, outer: int) -> float:
        """The fall in the logarithm of the probability between two levels, for each unit of a measure of them."""
        fall = np.log(self._probability[inner] / self._probability[outer]) if inner < outer else 0.0
        return float(fall / abs(measure[outer] - measure[inner])) if fall > 0 else 0.0

    def most_likely(self) -> Floats:
        """An upper bound on the probability beyond each level."""
        return np.exp(self._log_bound)

    def most_valuable(self) -> Floats:
        """An upper bound on the price of the out-of-the-money option at each level."""
        last = [self.end] if math.isfinite(self.end) else self.levels[-1:]
        widths = np.abs(np.append(self.levels[1:], last) - self.levels)
        return np.cumsum((self.most_likely() * widths)[::-1])[::-1]

    def count_for(self, paid: Floats, share: float) -> int:
        """How many levels hold all but this share of a payoff with these values, as far as they are resolved."""
        known = min(self._last_resolved + 1, _finite_count(paid[: len(self.levels)]))
        weight = np.abs(paid[:known] * self._probability[:known])
        matters = np.flatnonzero(weight > share * weight.max(initial=0))
        return max(self.count, min(int(matters.max(initial=0)) + DECAY_SPAN, known))

    def beyond(self, count: int, paid: Floats, slope: float) -> tuple[float, float]:
        """What a payoff adds to the price of the straight line that carries it on from the last of `count` levels.

        `paid` is the payoff at each level and then at the end. The result is an estimate and its error.
        """
        if count == 0:
            return 0.0, 0.0
        at_end, last = paid[-1], count - 1 + _finite_count(paid[count:-1])
        if math.isinf(at_end) and self._log_bound[-1] > math.log(NEGLIGIBLE_PROBABILITY):
            return 0.0, math.inf
        outer = slice(count - 1, last + 1)
        gap = np.maximum.accumulate(_departure(self.levels[outer], paid[outer], slope))
        # By parts: each rise of the gap is paid with at most the probability of passing the level before it.
        error = (
            float(np.exp(np.log(np.diff(gap)) + self._log_bound[count - 1 : last]).sum()) if gap[-1] else 0.0
        )
        if not math.isfinite(at_end):
            return 0.0, error + self._unseen(paid, last)
        # Mass that a boundary has absorbed gets the payoff there, which need not be the limit of those near it.
        step = at_end - paid[last] - slope * (self.end - self.levels[last])
        if abs(step) <= STRAIGHT * abs(at_end):
            return 0.0, error
        if self._last_resolved == last == len(self.levels) - 1:
            return step * self._probability[-1], error + abs(step) * self._error[-1]
        return 0.0, error + abs(step) * math.exp(self._log_bound[last])

    def _unseen(self, paid: Floats, last: int) -> float:
        """What lies past the last level at which a payoff is known, if payoff times probability goes on as it ends."""
        inner = max(last - DECAY_SPAN, 0)
        sizes = np.array([np.abs(paid[: end + 1]).max() for end in (inner, last)])
        if not 0 < sizes[0] < sizes[1] * (1 - STRAIGHT):  # it is bounded
            return 0.0
        levels, span = self.levels[inner : last + 1], paid[inner : last + 1]
        if not _departure(levels, span, (span[-1] - span[0]) / (levels[-1] - levels[0])).any():
            return 0.0
        rise = np.log(sizes[1] / sizes[0])
        power = rise / np.ptp(self._side.log_distance[inner : last + 1])
        if (
            math.isinf(paid[last + 1])
            and power > HIGHEST_POWER
            and not self._is_exponential(self._last_resolved)
        ):
            return math.inf
        before, after = np.log(sizes) + self._log_bound[[inner, last]]
        if math.isfinite(self.end) and after < math.log(
            NEGLIGIBLE_PROBABILITY
        ):  # as for an absorbed mass that small
            return 0.0
        return float(np.exp(after) * (1 + rise) / -np.expm1(after - before)) if after < before else math.inf


def _is_resolved(probability: Floats, error: Floats) -> Any:
    return probability > np.maximum(RESOLVED * error, LEAST_PROBABILITY)


def _finite_count(values: Floats) -> int:
    """How many come before the first that is not finite."""
    is_finite = np.isfinite(values)
    return len(values) if is_finite.all() else int(is_finite.argmin())


def _departure(levels: Floats, paid: Floats, slope: float) -> Floats:
    """How far a payoff is from the line with this slope through its first value."""
    line = paid[0] + slope * (levels - levels[0])
    gap = np.abs(paid - line)
    return np.where(gap <= STRAIGHT * (np.abs(line) + abs(paid[0])), 0.0, gap)
