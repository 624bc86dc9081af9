"""The market of each slice, in the detail that early exercise depends on, and Black-Scholes prices in it."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from charlier._errors import InputError
from charlier.market.arrays import Indices
from charlier.market.forwards import dividends_until
from charlier.market.parity import Floats
from charlier.market.vols import kinds, positive
from charlier.volatility import black_price, implied_vol

Dividends = tuple[tuple[float, float], ...]
Option = tuple[Indices, Floats, Floats]  # slice, strike, and 1 for a call or -1 for a put

# Each round gains as many digits as the dividends are small beside the spot.
_CARRY_ROUNDS = 8
# A correction to a vol of less than this share leaves an error of about its square. A larger one gets a secant step,
# whose slope is at least this.
_SMALL_CORRECTION, _LEAST_SLOPE = 0.02, 0.2


@dataclass(frozen=True)
class Terms:
    """Arrays have an entry for each slice, whose rate is taken as flat until its expiry."""

    expiry: Floats
    forward: Floats
    rate: Floats
    level: float | None  # the spot; `None` if each option is exercised into its own future
    cash_dividends: Dividends = ()

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    @property
    def discount(self) -> Floats:
        return np.asarray(np.exp(-self.rate * self.expiry))

    @property
    def spot(self) -> Floats:
        return self.forward if self.level is None else np.full(len(self.expiry), self.level)

    @cached_property
    def dividend(self) -> Floats:
        """The yield, or cost of borrowing the share, that leads to the forward beside the cash dividends."""
        carry = self.rate
        for _ in range(_CARRY_ROUNDS if self.cash_dividends else 1):
            rest = self.spot - dividends_until(self.expiry, carry, self.cash_dividends)
            if (rest <= 0).any():
                raise InputError(
                    f"the cash dividends are worth more than the spot of {self.level:g}; "
                    "correct cash_dividends= or spot="
                )
            carry = np.log(self.forward / rest) / self.expiry
        return np.asarray(self.rate - carry)

    @cached_property
    def smoothed(self) -> Self:
        """With a yield in place of the cash dividends, which makes a price many times cheaper."""
        return self.replace(cash_dividends=()) if self.cash_dividends else self

    def _arguments(self, option: Option) -> dict[str, Any]:
        index, strike, sign = option
        market = {name: getattr(self, name)[index] for name in ("spot", "expiry", "rate", "dividend")}
        return market | {"strike": strike, "kind": kinds(sign), "cash_dividends": self.cash_dividends}

    def price(
        self, option: Option, vol: Floats, exercise: Literal["american", "european"] = "american"
    ) -> Floats:
        return np.asarray(black_price(vol, **self._arguments(option), exercise=exercise))

    def vol(self, option: Option, price: Floats) -> Floats:
        """NaN for a price that no vol gives, or that every low vol does."""
        return positive(implied_vol(price, **self._arguments(option), exercise="american", on_error="nan"))

    def quick_vol(self, option: Option, price: Floats, small: float = _SMALL_CORRECTION) -> Floats:
        """`vol` of options with no exercise value, for less work: that under a yield, less what dividends add."""
        target = self.smoothed.vol(option, price)
        if not self.cash_dividends:
            return target

        def excess(rows: Option, vol: Floats) -> Floats:
            return self.smoothed.vol(rows, self.price(rows, vol)) - vol

        first = excess(option, target)
        vol = positive(target - first)
        far = np.abs(first) > small * target
        if far.any():
            index, strike, sign = option
            second = excess((index[far], strike[far], sign[far]), vol[far])
            slope = np.maximum(1 + (first[far] - second) / first[far], _LEAST_SLOPE)
            vol[far] -= (second - first[far]) / slope
        return positive(vol)
