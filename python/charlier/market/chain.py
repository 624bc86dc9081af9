"""A day's option quotes on one underlying."""

import dataclasses
import datetime as dt
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from charlier._arguments import as_float
from charlier._errors import InputError
from charlier._methods import Method
from charlier._model import Model
from charlier.market.american.pricing import american_prices
from charlier.market.arrays import QuoteArrays
from charlier.market.columns import NORMAL_VOLS, VOLS, listing
from charlier.market.ledger import tally
from charlier.market.pricing import price_table

QUOTE_COLUMNS = [
    *("root", "expiration", "expiry", "strike", "kind"),
    *("bid", "ask", "mid", "bid_vol", "ask_vol", "implied_vol"),
]
# Of the quotes of normal and of American chains.
EXTRA_COLUMNS = [*NORMAL_VOLS, "american_vol", "early_exercise"]
SLICE_COLUMNS = ["root", "expiration", "expiry", "forward", "discount", "atm_vol"]
SLICE_COLUMNS += ["rate", "forward_error", "rate_error", "pairs", "forward_from"]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@dataclass(frozen=True, eq=False, repr=False)
class Chain:
    """Quotes with their implied vols, as `read_chain` returns them.

    A slice is one root at one expiry. `expiration` is the day of settlement and `expiry` the years until it.
    """

    quotes: pd.DataFrame
    """root, expiration, expiry, strike, kind, bid, ask, mid, bid_vol, ask_vol, implied_vol

    An American chain adds american_vol and early_exercise, and a normal one the three `vol_columns`.
    """
    slices: pd.DataFrame
    """root, expiration, expiry, forward, discount, atm_vol, rate, forward_error, rate_error, pairs, forward_from

    An American chain adds spot and dividend, and a normal one atm_normal_vol.
    """
    dropped: pd.DataFrame
    """line, reason: one row for each quote that is left out"""
    spot: float
    quote_time: dt.datetime | None
    underlying: str
    notes: tuple[str, ...] = ()
    """What was inferred rather than read."""
    exercise: str = "european"
    """Or "american". Then `bid`, `ask` and `mid` are as quoted, and their vols are those of European options."""
    cash_dividends: tuple[tuple[float, float], ...] = ()
    """Years and amount of each, as given or as inferred."""
    is_carried: bool = True
    """Whether the forwards are one asset's, so that they form a curve. Those of the VIX and of futures are not."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Version 0.1.0 stored European chains, and nothing on how well their slices were determined."""
        slices = state["slices"]
        if "rate" not in slices:
            rate = -np.log(slices["discount"]) / slices["expiry"]
            slices = slices.assign(
                rate=rate, forward_error=np.nan, rate_error=np.nan, pairs=0, forward_from=""
            )
        vars(self).update(state, slices=slices)

    @property
    def vol_type(self) -> str:
        """It is "black", or "normal" for a chain whose fits are in normal vols."""
        return "normal" if "normal_vol" in self.quotes else "black"

    @property
    def vol_columns(self) -> tuple[str, str, str]:
        """The columns of `quotes` with the vols of the bid, the ask and the mid that fits use."""
        return NORMAL_VOLS if self.vol_type == "normal" else VOLS

    def _with(self, added: pd.DataFrame) -> pd.DataFrame:
        """`quotes` with more columns, which stand in the same places in every kind of chain."""
        is_usual = ~self.quotes.columns.isin(EXTRA_COLUMNS)
        return pd.concat([self.quotes.loc[:, is_usual], added, self.quotes.loc[:, ~is_usual]], axis=1)

    def __repr__(self) -> str:
        when = f" on {self.quote_time:%Y-%m-%d %H:%M}" if self.quote_time else ""
        dropped = f"; dropped {tally(self.dropped)}" if len(self.dropped) else ""
        noun = "American quote" if self.exercise == "american" else "quote"
        return (
            f"<Chain {self.underlying + ' ' if self.underlying else ''}at {self.spot:.6g}{when}: "
            f"{_counted(len(self.quotes), noun)} in {_counted(len(self.slices), 'slice')}{dropped}>"
        )

    def with_forwards(self) -> pd.DataFrame:
        """`quotes`, with the `forward` and `discount` of each one's slice."""
        slices = self.slices.set_index(["root", "expiry"])[["forward", "discount"]]
        keys = ["root", "expiry"]
        return self._with(self.quotes[keys].join(slices, on=keys).drop(columns=keys))

    def out_of_the_money(self) -> pd.DataFrame:
        """The quotes that fits use, with forwards: one a strike, out of the money, with a bid.

        Where one side of a smile has no such quote, as in a file of calls only, those in the money stand in.
        """
        return self.with_forwards()[QuoteArrays.of(self.quotes, self.slices).informative()]

    def price(self, model: Model, method: Method | str = "auto") -> pd.DataFrame:
        """`quotes` with `model_price`, `model_vol` and the price's estimated `error`.

        Each slice is priced on its own forward and discount factor, and `model_vol` is the Black vol on them.
        An American chain gets American prices, with its cash dividends; `model_vol` stays the European vol.
        """
        arrays, american = QuoteArrays.of(self.quotes, self.slices), None
        if self.exercise == "american":
            american = partial(
                american_prices, quotes=arrays, slices=self.slices, cash_dividends=self.cash_dividends
            )
        table = price_table(model, method, arrays, self.spot, american)
        return self._with(pd.DataFrame(table, self.quotes.index))

    def select(
        self,
        *,
        root: str | None = None,
        expiration: dt.date | str | None = None,
        min_expiry: float | None = None,
        max_expiry: float | None = None,
        min_moneyness: float | None = None,
        max_moneyness: float | None = None,
    ) -> "Chain":
        """The part of the chain within the limits. Expiries are in years; moneyness is strike / forward."""
        quotes = self.with_forwards()
        keep = pd.Series(True, index=quotes.index)
        if root is not None:
            keep &= quotes["root"] == str(root).upper()
            if not keep.any():
                raise InputError(
                    f"root must be one of {listing(self.slices['root'].unique().tolist())}, got {root!r}"
                )
        if expiration is not None:
            days = quotes["expiration"].dt.strftime("%Y-%m-%d")
            listed = days[keep].dropna().unique().tolist()
            if str(expiration)[:10] not in listed:
                raise InputError(f"expiration must be one of {listing(listed, 100)}, got {expiration!r}")
            keep &= days == str(expiration)[:10]
        ranges = {
            "expiry": (quotes["expiry"], min_expiry, max_expiry),
            "moneyness": (quotes["strike"] / quotes["forward"], min_moneyness, max_moneyness),
        }
        for name, (values, least, most) in ranges.items():
            span = f"{values[keep].min():.4g} to {values[keep].max():.4g}"
            if least is not None:
                keep &= values >= as_float(least, f"min_{name}")
            if most is not None:
                keep &= values <= as_float(most, f"max_{name}")
            if not keep.any():
                raise InputError(f"no quote has its {name} within the limits; it runs from {span}")
        kept = self.quotes[keep].reset_index(drop=True)
        slices = self.slices.merge(kept[["root", "expiry"]].drop_duplicates(), on=["root", "expiry"])
        return dataclasses.replace(self, quotes=kept, slices=slices)
