"""The spot that American quotes show. What exercise pays depends on it, and a file's own may be of another minute."""

from typing import NamedTuple

import numpy as np

from charlier.market.american.terms import Terms
from charlier.market.forwards import dividends_until
from charlier.market.parity import Line

# The bounds are medians over this share of a slice's strikes at either end, so that a stale quote does not set them.
_END = 1 / 3
# A slice with fewer pairs than this is used only if there is no other.
_ENOUGH_PAIRS = 3
# The lower bound allows for a rate that is this many of its errors too low.
_RATE_ERRORS = 3.0


class SpotRange(NamedTuple):
    least: float
    most: float
    slack: float  # half a spread, by which the mids' bounds may be wrong
    likeliest: float

    def level(self, stated: float | None) -> float:
        """The stated spot, unless the quotes rule it out."""
        return (
            stated
            if stated and self.least - self.slack <= stated <= self.most + self.slack
            else self.likeliest
        )


def spot_range(lines: dict[int, Line], terms: Terms, rate_error: float) -> SpotRange:
    """From the first slice: put >= strike - spot, call >= spot - strike, and call - put <= spot - strike * discount."""
    index = next((index for index, line in lines.items() if line.count >= _ENOUGH_PAIRS), min(lines))
    pairs, discount = lines[index].pairs, terms.discount[index]
    count = max(int(_END * pairs.strike.size), 1)
    low, high = slice(count), slice(-count, None)

    def least_at(factor: float) -> float:
        by_parity = np.median((pairs.difference + pairs.strike * min(factor, 1))[low])
        return float(max(by_parity, np.median((pairs.strike - pairs.put)[high])))

    least = least_at(discount * np.exp(-_RATE_ERRORS * rate_error * terms.expiry[index]))
    most = float(max(np.median((pairs.call + pairs.strike)[low]), least))
    # With nothing to pay for borrowing the share, it is worth its forward and its dividends.
    paid = dividends_until(terms.expiry, terms.rate, terms.cash_dividends)[index]
    likeliest = min(max(terms.forward[index] * discount + paid, least_at(discount)), most)
    slack = max(np.median(pairs.spread[low]), np.median(pairs.spread[high])) / 2
    return SpotRange(least, most, float(slack), float(likeliest))
