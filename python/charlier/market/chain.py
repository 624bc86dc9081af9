"""A day's option quotes on one underlying."""

import dataclasses
import datetime as dt
from dataclasses import dataclass

import pandas as pd

from charlier._arguments import as_float
from charlier._errors import InputError
from charlier._methods import Method
from charlier._model import Model
from charlier.market.arrays import QuoteArrays
from charlier.market.columns import listing
from charlier.market.ledger import tally
from charlier.market.pricing import price_table

QUOTE_COLUMNS = [
    *("root", "expiration", "expiry", "strike", "kind"),
    *("bid", "ask", "mid", "bid_vol", "ask_vol", "implied_vol"),
]
SLICE_COLUMNS = ["root", "expiration", "expiry", "forward", "discount", "atm_vol"]


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@dataclass(frozen=True, eq=False, repr=False)
class Chain:
    """Quotes with their implied vols, as `read_chain` returns them.

    A slice is one root at one expiry. `expiration` is the day of settlement and `expiry` the years until it.
    """

    quotes: pd.DataFrame
    """root, expiration, expiry, strike, kind, bid, ask, mid, bid_vol, ask_vol, implied_vol"""
    slices: pd.DataFrame
    """root, expiration, expiry, forward, discount, atm_vol"""
    dropped: pd.DataFrame
    """line, reason: one row for each quote that is left out"""
    spot: float
    quote_time: dt.datetime | None
    underlying: str
    notes: tuple[str, ...] = ()
    """What was inferred rather than read."""

    def __repr__(self) -> str:
        when = f" on {self.quote_time:%Y-%m-%d %H:%M}" if self.quote_time else ""
        dropped = f"; dropped {tally(self.dropped)}" if len(self.dropped) else ""
        return (
            f"<Chain {self.underlying + ' ' if self.underlying else ''}at {self.spot:.6g}{when}: "
            f"{_counted(len(self.quotes), 'quote')} in {_counted(len(self.slices), 'slice')}{dropped}>"
        )

    def with_forwards(self) -> pd.DataFrame:
        """`quotes`, with the `forward` and `discount` of each one's slice."""
        slices = self.slices.set_index(["root", "expiry"])[["forward", "discount"]]
        return self.quotes.join(slices, on=["root", "expiry"])

    def out_of_the_money(self) -> pd.DataFrame:
        """The quotes that fits use, with forwards: one a strike, out of the money, with a bid.

        Where one side of a smile has no such quote, as in a file of calls only, those in the money stand in.
        """
        return self.with_forwards()[QuoteArrays.of(self.quotes, self.slices).informative()]

    def price(self, model: Model, method: Method | str = "auto") -> pd.DataFrame:
        """`quotes` with `model_price`, `model_vol` and the price's estimated `error`.

        Each slice is priced on its own forward and discount factor, and `model_vol` is the Black vol on them.
        """
        arrays = QuoteArrays.of(self.quotes, self.slices)
        return self.quotes.assign(**price_table(model, method, arrays, self.spot))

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
            keep &= values.between(
                0 if least is None else as_float(least, f"min_{name}"),
                float("inf") if most is None else as_float(most, f"max_{name}"),
            )
            if not keep.any():
                raise InputError(f"no quote has its {name} within the limits; it runs from {span}")
        kept = self.quotes[keep].reset_index(drop=True)
        slices = self.slices.merge(kept[["root", "expiry"]].drop_duplicates(), on=["root", "expiry"])
        return dataclasses.replace(self, quotes=kept, slices=slices)
