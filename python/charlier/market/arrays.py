"""A chain as plain arrays. A whole fit takes less time than a few operations on a DataFrame would."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from charlier._arguments import KIND_NUMBERS, as_kinds
from charlier._errors import InputError
from charlier.market.parity import Floats

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


class QuoteArrays(NamedTuple):
    row: Indices  # position in `Chain.quotes`
    slice: Indices  # position in `Chain.slices`
    expiry: Floats
    strike: Floats
    forward: Floats
    discount: Floats
    is_call: Mask
    vol: Floats
    has_bid: Mask  # or is a single price

    @classmethod
    def of(cls, quotes: pd.DataFrame, slices: pd.DataFrame) -> "QuoteArrays":
        is_normal = "normal_vol" in quotes
        root, expiry = np.asarray(quotes["root"].array), quotes["expiry"].to_numpy()
        keys = zip(slices["root"].tolist(), slices["expiry"].tolist(), strict=True)
        places = {key: place for place, key in enumerate(keys)}
        is_first = np.ones(len(root), dtype=bool)
        is_first[1:] = (root[1:] != root[:-1]) | (expiry[1:] != expiry[:-1])
        try:
            runs = [places[key] for key in zip(root[is_first], expiry[is_first].tolist(), strict=True)]
        except KeyError as error:
            raise InputError(
                f"the chain has quotes for {error.args[0]}, which is not among its slices"
            ) from None
        index = np.array(runs, dtype=np.intp)[is_first.cumsum() - 1]
        return (NormalQuoteArrays if is_normal else cls)(
            row=np.arange(len(root)),
            slice=index,
            expiry=expiry,
            strike=quotes["strike"].to_numpy(dtype=float),
            forward=slices["forward"].to_numpy()[index],
            discount=slices["discount"].to_numpy()[index],
            is_call=as_kinds(quotes["kind"].array) == KIND_NUMBERS["call"],
            vol=quotes["normal_vol" if is_normal else "implied_vol"].to_numpy(),
            has_bid=quotes["bid"].to_numpy() != 0,
        )

    @property
    def size(self) -> int:
        return len(self.row)

    @property
    def is_normal(self) -> bool:
        """Whether `vol` is a normal vol, so that strikes and forwards may have any sign."""
        return False

    @property
    def moneyness(self) -> Floats:
        """The strike's distance from the forward, in the units of vol * sqrt(expiry)."""
        return np.asarray(np.log(self.strike / self.forward))

    @property
    def unit(self) -> Floats:
        """The size of the underlying, against which errors in prices are measured."""
        return self.forward

    def take(self, which: Indices | Mask) -> Self:
        columns: tuple[Any, ...] = self
        return type(self)(*(column[which] for column in columns))

    def informative(self) -> Mask:
        return informative(self.slice, self.strike, self.forward, self.is_call, self.has_bid & (self.vol > 0))

    def as_out_of_the_money(self) -> Self:
        return self._replace(is_call=self.strike >= self.forward)

    def kinds(self) -> NDArray[np.uint8]:
        """The native module's numbers: 0 for a call and 1 for a put."""
        return (~self.is_call).view(np.uint8)

    def by_slice(self) -> list[Indices]:
        """The positions of each slice's quotes, in the order of the slices."""
        order = np.argsort(self.slice, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.slice[order])) + 1)


class NormalQuoteArrays(QuoteArrays):
    __slots__ = ()

    @property
    def is_normal(self) -> bool:
        return True

    @property
    def moneyness(self) -> Floats:
        return self.strike - self.forward

    @property
    def unit(self) -> Floats:
        return np.asarray(np.fmax(np.abs(self.forward), self.vol * np.sqrt(self.expiry)))


def informative(
    index: Indices, strike: Floats, forward: Floats, is_call: Mask, has_bid_and_vol: Mask
) -> Mask:
    """The quotes that a fit uses: those out of the money that have a bid and a vol.

    On a side of a smile that has none, a quote in the money is used if it is the only one at its strike.
    """
    is_above = strike >= forward
    chosen: Mask = has_bid_and_vol & (is_call == is_above)
    wing = 2 * index + is_above
    is_substitute = has_bid_and_vol & (np.bincount(wing, weights=chosen)[wing] == 0)
    if is_substitute.any():
        _, pair, count = np.unique(index + 1j * strike, return_inverse=True, return_counts=True)
        chosen |= is_substitute & (count[pair] == 1)
    return chosen
