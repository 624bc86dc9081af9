"""The forward and the rate at which an American call and put of one strike share a vol.

Put-call parity fails, but near a guess it holds for adjusted prices at adjusted strikes. Those go through the
regression and the curves that European pairs do, which gives a better guess: a Gauss-Newton step.
"""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np

from charlier.market.american.terms import Terms
from charlier.market.arrays import Indices, Mask
from charlier.market.parity import Floats, Line, Pairs, allow_for_wide_spreads, fit_line
from charlier.market.rates import rate_curve

# Of each slice, so many pairs nearest to the money are used, and so many more from across its strikes.
_NEAR, _ACROSS = 4, 8
# Black-Scholes gives the premium for early exercise to about an eighth under a real smile. That is a mid's error if
# its spread is this share of the premium.
_PREMIUM_AS_SPREAD = 0.5
# No fit to American mids is trusted to be better than this share of their spreads.
_LEAST_NOISE = 0.05
# A pair that misses by this share of its spread counts as one miss. Further out the count grows as a logarithm.
MISS = 0.1
# Two readings whose costs differ by less than this both fit the quotes.
TIE = 3.0
# The steps of the differences, as a share of the forward: in the forward itself, and in rate * expiry.
_STEP = 3e-4
# An option that is exercised at once says nothing of the forward. Its pair still counts for this much.
_LEAST_SLOPE = 0.05
# Rounding to the tick moves a pair by up to this many of its standard errors.
_ROUNDING_ERRORS = 2.5
# The steps end when one moves each forward by less than this share of its pairs' spread or of itself, and each rate
# by less than this. Two or three are usual.
_SETTLED_SPREAD, _SETTLED_FORWARD, _SETTLED_RATE, _MAX_STEPS = 0.1, 3e-5, 5e-4, 6
# A step from a poor guess is held to this factor on the forward.
_MAX_MOVE = 1.1
# Before any quotes are seen the rate is taken as this, give or take this. It matters only if they say little.
USUAL_RATE, _RATE_RANGE = 0.03, 0.03
# A fit that lacks a dividend can give any rate, and is in error by at least as much as that is outside these.
RATES = (-0.02, 0.6)


@dataclass(frozen=True)
class Sample:
    """Some pairs of each slice, in the order of the slices."""

    index: Indices
    strike: Floats
    call: Floats
    put: Floats
    spread: Floats
    sources: dict[int, Pairs]

    @classmethod
    def of(cls, lines: dict[int, Line], spot: Floats) -> Self:
        parts, sources = [], {index: line.pairs for index, line in lines.items()}
        for index, pairs in sources.items():
            at = np.arange(pairs.strike.size)
            if at.size > _NEAR + _ACROSS:
                nearest = np.argsort(np.abs(pairs.strike - spot[index]))[:_NEAR]
                at = np.union1d(nearest, np.linspace(0, at.size - 1, _ACROSS).round().astype(int))
            columns = (pairs.strike, pairs.call, pairs.put, pairs.spread)
            parts.append([np.full(at.size, index), *(each[at] for each in columns)])
        slice_of, strike, call, put, spread = map(np.concatenate, zip(*parts, strict=True))
        return cls(slice_of, strike, call, put, spread, sources)

    def take(self, which: Mask | Indices) -> Self:
        names = ("index", "strike", "call", "put", "spread")
        return dataclasses.replace(self, **{name: getattr(self, name)[which] for name in names})

    def renumbered(self) -> Self:
        """The pairs of one slice, for terms that have only that one."""
        return dataclasses.replace(self, index=np.zeros_like(self.index))

    def misses(self, terms: Terms, sides: Floats | None = None) -> Floats:
        """Call less put, less the model's at the vol of the one that has no exercise value; NaN if that has none.

        `sides` fixes which one that is, 1 for the call, so that it does not switch within a difference.
        """
        sign = self.sides(terms) if sides is None else sides
        outer, inner = np.where(sign > 0, (self.call, self.put), (self.put, self.call))
        option = self.index, self.strike, sign
        vol = terms.quick_vol(option, outer)
        return np.asarray(sign * (terms.price((self.index, self.strike, -sign), vol) - inner))

    def sides(self, terms: Terms) -> Floats:
        return np.where(self.strike >= terms.spot[self.index], 1.0, -1.0)

    def european_misses(self, terms: Terms) -> Floats:
        return np.asarray(
            self.call - self.put - terms.discount[self.index] * (terms.forward[self.index] - self.strike)
        )

    def costs(self, misses: Floats) -> Floats:
        """Of each pair: about the square of its miss, but little more for a stale pair than for a poor one."""
        return np.asarray(np.log1p((misses / (MISS * self.spread)) ** 2))

    def least_cost(self, terms: Terms, has_rates: bool) -> float:
        """Of all pairs, at the best forwards near these terms. One with no vol counts as the worst of the others."""
        costs = self.costs(self.misses(solve(self, terms, has_rates)[0]))
        return float(np.nan_to_num(costs, nan=np.nanmax(costs, initial=0)).sum())

    def misses_and_slopes(self, terms: Terms, sides: Floats) -> tuple[Floats, Floats, Floats]:
        """With the slopes of the model's call less put, in the forward and in rate * expiry. One batch prices all."""
        count = len(terms.expiry)
        moved = terms.replace(
            expiry=np.tile(terms.expiry, 3),
            forward=np.concatenate([terms.forward, terms.forward * (1 + _STEP), terms.forward]),
            rate=np.concatenate([terms.rate, terms.rate, terms.rate + _STEP / terms.expiry]),
        )
        thrice = self.take(np.tile(np.arange(self.index.size), 3))
        thrice = dataclasses.replace(
            thrice, index=thrice.index + np.repeat(count * np.arange(3), self.index.size)
        )
        misses, in_forward, in_rate = np.split(thrice.misses(moved, np.tile(sides, 3)), 3)
        in_forward = (misses - in_forward) / (_STEP * terms.forward[self.index])
        return misses, np.maximum(in_forward, _LEAST_SLOPE), (misses - in_rate) / _STEP

    def linearised(self, terms: Terms) -> tuple[Floats, Floats, Floats]:
        """The same for less work. A yield gives the slopes well, unless the dividends outweigh the interest."""
        sides, smooth = self.sides(terms), terms.smoothed
        misses, in_forward, in_rate = self.misses_and_slopes(smooth, sides)
        if terms.cash_dividends:
            is_heavy = ((smooth.dividend > terms.rate) & (terms.expiry >= terms.cash_dividends[0][0]))[
                self.index
            ]
            misses[~is_heavy] = self.take(~is_heavy).misses(terms)
            exact = self.take(is_heavy).misses_and_slopes(terms, sides[is_heavy])
            misses[is_heavy], in_forward[is_heavy], in_rate[is_heavy] = exact
        return misses, in_forward, in_rate

    def widened(self, premium: Floats) -> Floats:
        """The spreads, with room for the model's error in a premium for early exercise."""
        return np.asarray(np.hypot(self.spread, _PREMIUM_AS_SPREAD * premium))

    def _as_european(self, terms: Terms) -> tuple[Floats, Floats, Floats]:
        """Strikes, differences and spreads that say by European parity what these pairs do near these terms."""
        forward, discount = terms.forward[self.index], terms.discount[self.index]
        misses, in_forward, in_rate = self.linearised(terms)
        # The small term keeps apart the strikes of pairs that say nothing of the rate.
        strike = forward + in_rate / in_forward + _STEP * (self.strike - forward)
        difference = discount * (misses / in_forward + forward - strike)
        return strike, difference, self.widened(self.european_misses(terms) - misses) * discount / in_forward

    def lines(self, terms: Terms, is_american: bool = True) -> dict[int, Line]:
        as_quoted = self.strike, self.call - self.put, self.spread
        strike, difference, spread = self._as_european(terms) if is_american else as_quoted
        lines, time_value = {}, np.minimum(self.call, self.put)
        usable = np.flatnonzero(np.isfinite(difference))
        slice_of = self.index[usable]
        for index, source in self.sources.items():
            at = usable[slice(*np.searchsorted(slice_of, [index, index + 1]))]
            if not at.size:
                continue
            noise = max(source.least_noise, _LEAST_NOISE)
            line = fit_line(
                Pairs(strike[at], difference[at], spread[at], time_value[at], source.idle_days, noise)
            )
            nearest = int(np.argmin(np.abs(self.strike[at] - terms.spot[index])))
            lines[index] = (
                _through(line, nearest, terms.discount[index], source.least_noise) if is_american else line
            )
        return lines


def _through(line: Line, pair: int, discount: float, rounding: float) -> Line:
    """The pair at the money sets the forward, unless it differs from the line by rounding alone, or is stale.

    Away from the money one of the two options is nearer to exercise, and its value depends more on the model.
    """
    strike, difference = float(line.pairs.strike[pair]), float(line.pairs.difference[pair])
    miss = difference - line.difference + (strike - line.strike) * discount
    if not _ROUNDING_ERRORS * rounding < abs(miss) / line.pairs.spread[pair] < 0.5:
        return line
    error = np.hypot(line.difference_error, miss)
    return dataclasses.replace(line, strike=strike, difference=difference, difference_error=error)


def likely_rates(expiry: Floats, lines: dict[int, Line]) -> tuple[Floats, Floats]:
    """Each slice's rate and its error. NaN if no line has a slope."""
    rate, error = rate_curve(expiry, allow_for_wide_spreads(lines))
    error = np.hypot(error, rate - rate.clip(*RATES))
    share = error**2 / (error**2 + _RATE_RANGE**2)
    return (rate + share * (USUAL_RATE - rate)).clip(*RATES), _RATE_RANGE * np.sqrt(share)


def solve(
    sample: Sample, terms: Terms, has_rates: bool = False, is_american: bool = True
) -> tuple[Terms, dict[int, Line]]:
    """From a guess to the forwards that suit the pairs, and the rates if it has none, with the lines that give them."""
    for _ in range(_MAX_STEPS if is_american else 1):
        last, lines = terms, sample.lines(terms, is_american)
        if not has_rates:
            rate = likely_rates(terms.expiry, lines)[0] if is_american else rate_curve(terms.expiry, lines)[0]
            terms = terms.replace(rate=np.nan_to_num(rate))
        forward, discount, settled = last.forward.copy(), terms.discount, _SETTLED_FORWARD * last.forward
        for index, line in lines.items():
            forward[index] = line.forward(discount[index])
            settled[index] = max(settled[index], _SETTLED_SPREAD * line.spread)
        terms = terms.replace(forward=forward.clip(last.forward / _MAX_MOVE, last.forward * _MAX_MOVE))
        is_moving = (np.abs(terms.forward - last.forward) > settled) | (
            np.abs(terms.rate - last.rate) > _SETTLED_RATE
        )
        if not is_moving.any():
            break
    return terms, lines
