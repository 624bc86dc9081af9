"""From American pairs to their market: spot, forwards, rates and dividends, as far as they are not known."""

import numpy as np
import pandas as pd

from charlier._arguments import is_number
from charlier.market.american.dividends import Inference
from charlier.market.american.ex_dates import with_first_hour
from charlier.market.american.pairs import TIE, USUAL_RATE, Sample, likely_rates, solve
from charlier.market.american.spot import SpotRange, spot_range
from charlier.market.american.terms import Terms
from charlier.market.forwards import find_rates, listed
from charlier.market.hints import Hints
from charlier.market.options import Options
from charlier.market.parity import Floats, Line

# Early exercise bends parity towards low rates, so the first guess is no lower than the first of these.
_FIRST_RATES = (0.01, 0.1)
# The dividends are found again if they moved a rate by more than this, up to this many times in all.
_RATE_SHIFT, _DIVIDEND_ROUNDS = 2e-3, 4
# Stale quotes alone seldom leave more than this share of the pairs unexplained. A missing dividend does, and then the
# rate may be off by this much, however well the pairs agree on it.
MAX_UNEXPLAINED, _MISLED_RATE = 0.2, 0.05
# So many spots are tried across the range that the quotes allow, if that is wider than their spreads.
_SPOTS = 5


def usable_lines(lines: dict[int, Line]) -> dict[int, Line]:
    return {index: line for index, line in lines.items() if line.forward(1.0) > 0}


def knows_dividends(slices: pd.DataFrame, options: Options, hints: Hints) -> bool:
    has_yield = not np.isnan(listed(slices, "dividend", hints.dividend)).all()
    return bool(options.on_future) or options.cash_dividends is not None or has_yield


def first_guess(slices: pd.DataFrame, lines: dict[int, Line], options: Options, hints: Hints) -> Terms:
    """As if the options were European. A file's own rates come first, as early exercise makes parity's less sure."""
    expiry, forward = slices["expiry"].to_numpy(), slices["forward"].to_numpy(copy=True)
    rate, rate_error = find_rates(slices, {}, hints)[0], 0.0
    if np.isnan(rate).all():
        rate, rate_error = (
            np.nan_to_num(find_rates(slices, lines, hints)[0]).clip(*_FIRST_RATES),
            _FIRST_RATES[1],
        )
    for index, line in lines.items():
        forward[index] = max(line.forward(np.exp(-rate[index] * expiry[index])), line.forward(1.0) / 2)
    terms = Terms(expiry, forward, rate, None, options.cash_dividends or ())
    return (
        terms
        if options.on_future
        else terms.replace(level=spot_range(lines, terms, rate_error).level(options.spot))
    )


class Search:
    """`terms` is the market, and `lines` are those of parity that the pairs would lie on without early exercise."""

    def __init__(self, slices: pd.DataFrame, quoted: dict[int, Line], options: Options, hints: Hints) -> None:
        self._stated = find_rates(slices, {}, hints)
        self.has_rates = not np.isnan(self._stated[0]).all()
        self.spots: SpotRange | None = None  # that the quotes allow
        self.inference: Inference | None = None
        guess = first_guess(slices, quoted, options, hints)
        self.sample = Sample.of(quoted, guess.spot)
        # A yield in place of the dividends comes near for little work.
        self._solve(guess.smoothed)
        if options.cash_dividends:
            terms = self.terms.replace(cash_dividends=options.cash_dividends)
            has_dates = not any(is_number(when) for when, _ in hints.dividend_list or ())
            self._solve(with_first_hour(self.sample, terms, options) if has_dates else terms)
        if not options.on_future:
            self._settle_spot(quoted, options.spot)
        if self.lines and not knows_dividends(slices, options, hints):
            self._infer_dividends(options)

    @property
    def rates(self) -> tuple[Floats, Floats]:
        """With their errors."""
        return self._stated if self.has_rates else likely_rates(self.terms.expiry, self.lines)

    def unexplained_share(self) -> float:
        """Of the pairs, those that miss by more than their spreads and the model's error allow."""
        misses = self.sample.misses(self.terms)
        return float(
            np.mean(
                np.abs(misses) > self.sample.widened(self.sample.european_misses(self.terms) - misses) / 2
            )
        )

    def _solve(self, terms: Terms) -> None:
        self.terms, self.lines = solve(self.sample, terms, self.has_rates)

    def _settle_spot(self, quoted: dict[int, Line], stated: float | None) -> None:
        """Now that the rate is known, the bounds on the spot are too."""
        self.spots = spots = spot_range(
            quoted, self.terms, np.nan_to_num(self.rates[1][0], nan=_FIRST_RATES[1])
        )
        # An inferred rate is not sure enough to rule out the stated spot, as the dividends are not yet known.
        level = (
            stated if stated == self.terms.level and stated and not self.has_rates else spots.level(stated)
        )
        if level != stated and spots.most - spots.least > spots.slack:
            levels = (level, *np.linspace(spots.least, spots.most, _SPOTS))
            costs = [
                self.sample.least_cost(self.terms.smoothed.replace(level=each), self.has_rates)
                for each in levels
            ]
            level = float(levels[np.argmin(costs)]) if min(costs) < costs[0] - TIE else level
        if level != self.terms.level:
            self._solve(self.terms.replace(level=level))

    def _infer_dividends(self, options: Options) -> None:
        for _ in range(_DIVIDEND_ROUNDS):
            last = before = self.terms
            error = self.rates[1]
            if not self.has_rates and self.unexplained_share() > MAX_UNEXPLAINED:
                # Dividends only lower the apparent rate, and the carry too.
                first = min(self.lines)
                carry = np.log(before.forward[first] / before.spot[first]) / before.expiry[first]
                before = before.replace(
                    rate=np.maximum(before.rate, np.clip(carry, USUAL_RATE, _FIRST_RATES[1]))
                )
                error = np.full_like(error, _MISLED_RATE)
            self.inference = found = Inference(self.sample, before, self.lines, error, options)
            if found.steps or before.cash_dividends:
                self._solve(before.replace(forward=found.forward, cash_dividends=found.dividends))
            if (
                self.terms is last
                or np.abs(self.terms.rate - before.rate).max() < _RATE_SHIFT
                or not self.lines
            ):
                break
