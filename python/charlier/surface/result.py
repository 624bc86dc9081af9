"""A fitted surface: its values at any strike and expiry, and how it met its quotes."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from charlier import _core
from charlier._arguments import (
    DENSITY,
    Floats,
    Kinds,
    as_floats,
    as_kinds,
    like_inputs,
    position,
    refuse_any,
)
from charlier._curve import Curve
from charlier._errors import InputError
from charlier._methods import Method
from charlier._pricer import Pricer
from charlier._reports import warn
from charlier._spreads import inside_spread
from charlier.market import Chain
from charlier.surface.storage import Numbers, Report, from_text, to_text
from charlier.surface.targets import Terms, vols_on

# charlier::bindings::SurfaceQuantity
_PRICE, _IMPLIED_VOL, _LOCAL_VOL, _FORWARD, _DISCOUNT, _VARIANCE_SWAP = range(6)
_CALL = as_kinds("call")
_NO_CALENDAR = "the calendar condition is left out, as each expiry is on a future of its own"


class Surface:
    """Prices with no butterfly or calendar arbitrage, at every strike and expiry. `fit_surface` makes one.

    Arguments broadcast as a Pricer's do. A surface is immutable, can be shared between threads, and can be pickled.
    """

    __module__ = "charlier"

    def __init__(self, numbers: Numbers, report: Report, chain: Chain | None = None) -> None:
        self._numbers, self._report, self._chain = numbers, report, chain
        self._native = _core.Surface(*numbers)

    @property
    def spot(self) -> float:
        return self._numbers.spot

    @property
    def expiries(self) -> Floats:
        """Those that were quoted."""
        return self._numbers.expiries.copy()

    @property
    def calendar(self) -> bool:
        """Whether prices rise with the expiry. If not, there is no local vol."""
        return self._numbers.calendar

    @property
    def chain(self) -> Chain | None:
        """The chain that was fitted. None for a surface from JSON, which holds no quotes."""
        return self._chain

    @property
    def inside_spread(self) -> float:
        """The share of `chain.out_of_the_money()` that is priced between bid and ask. NaN with no spreads."""
        return self._report.inside_spread

    @property
    def rmse(self) -> float:
        """The root mean square of the surface's vol less that of the mid."""
        return self._report.rmse

    @property
    def notes(self) -> tuple[str, ...]:
        return self._report.notes

    @property
    def quotes(self) -> pd.DataFrame:
        """`chain.out_of_the_money()`, with `model_vol`, `residual`, and `miss`.

        `miss` is how far the vol is above that of the ask or, if negative, below that of the bid.
        """
        return self._judged.drop(columns="inside")

    @property
    def outside(self) -> pd.DataFrame:
        """The `quotes` that could not be held between bid and ask."""
        return self.quotes[self._judged["inside"] == 0]

    @property
    def slices(self) -> pd.DataFrame:
        """By slice: its `quotes`, how many are `outside`, `inside_spread`, `rmse`, `atm_vol`, `variance_swap`."""
        quotes = self._judged.assign(
            outside=self._judged["inside"] == 0, square=self._judged["residual"] ** 2
        )
        table = quotes.groupby(["expiry", "root"], as_index=False).agg(
            expiration=("expiration", "first"),
            quotes=("strike", "size"),
            outside=("outside", "sum"),
            inside_spread=("inside", "mean"),
            rmse=("square", "mean"),
        )
        expiry = table.pop("expiry")
        table.insert(2, "expiry", expiry)
        forward = self.forward(expiry)
        return table.assign(
            rmse=np.sqrt(table["rmse"]),
            forward=forward,
            atm_vol=self.implied_vol(forward, expiry),
            variance_swap=self.variance_swap(expiry),
        )

    @property
    def summary(self) -> str:
        count = self._numbers.expiries.size
        text = (
            f"Surface {self._report.title}".strip() + f" with {count} expir{'y' if count == 1 else 'ies'}: "
        )
        if not math.isnan(self.inside_spread):
            text += f"{math.floor(1e4 * self.inside_spread) / 1e4:.2%} inside the spread, "
        return "; ".join([f"{text}rmse {self.rmse:.3g} in vol", *self.notes])

    def implied_vol(self, strike: ArrayLike, expiry: ArrayLike) -> Any:
        """The Black vol on the surface's forward."""
        return self._evaluate(_IMPLIED_VOL, strike, expiry)

    def price(self, strike: ArrayLike, expiry: ArrayLike, kind: Kinds = "call") -> Any:
        """The discounted price of any of the six European payoffs."""
        return self._evaluate(_PRICE, strike, expiry, as_kinds(kind), labelled=kind)

    def density(self, level: ArrayLike, expiry: ArrayLike) -> Any:
        """Of the underlying at the expiry."""
        return self._evaluate(_PRICE, level, expiry, DENSITY, names=("level", "expiry"))

    def local_vol(self, level: ArrayLike, time: ArrayLike) -> Any:
        """Dupire's lognormal local vol. At a quoted expiry it is the value just before."""
        self._check_calendar()
        return self._evaluate(_LOCAL_VOL, level, time, names=("level", "time"))

    def forward(self, expiry: ArrayLike) -> Any:
        return self._evaluate(_FORWARD, 1.0, expiry)

    def discount(self, expiry: ArrayLike) -> Any:
        return self._evaluate(_DISCOUNT, 1.0, expiry)

    def variance_swap(self, expiry: ArrayLike) -> Any:
        """The fair variance a year, from the log contract: -2 E[log(S / forward)] / expiry."""
        return self._evaluate(_VARIANCE_SWAP, 1.0, expiry)

    def pricer(self, *, method: Method | str = "auto", threads: int = 1) -> Pricer:
        """A Pricer on the local volatility, with the surface's forwards and discount factors."""
        self._check_calendar()
        spot, expiries, forwards, discounts = self._numbers[:4]
        rates = -np.log(discounts) / expiries
        dividends = rates - np.log(forwards / spot) / expiries
        return Pricer(
            self._model(),
            spot=spot,
            rate=Curve(expiries, rates),
            dividend=Curve(expiries, dividends),
            method=method,
            threads=threads,
        )

    def to_json(self) -> str:
        """Text that `surface_from_json` reads back. It holds no quotes."""
        return to_text(self._numbers, self._report)

    def __reduce__(self) -> tuple[Any, ...]:
        return surface_from_json, (self.to_json(),), {"_chain": self._chain}

    def __repr__(self) -> str:
        return f"<{self.summary}>"

    @cached_property
    def _model(self) -> Any:
        from charlier.surface.local_volatility import model_class_of

        return model_class_of(self._numbers)

    @cached_property
    def _judged(self) -> pd.DataFrame:
        if self._chain is None:
            raise InputError("a surface from JSON holds no quotes; pickle a surface to keep them")
        quotes = self._chain.out_of_the_money()
        terms = Terms(*self._numbers[1:4])
        bid, mid, ask = (vols_on(quotes, terms, name) for name in ("bid_vol", "implied_vol", "ask_vol"))
        vol = self._native.evaluate(
            _IMPLIED_VOL, quotes["strike"].to_numpy(), quotes["expiry"].to_numpy(), _CALL
        )
        inside = inside_spread(vol, bid, ask)
        miss = np.where(np.isnan(inside), np.nan, vol - np.fmin(np.fmax(vol, bid), ask))
        return quotes.assign(model_vol=vol, residual=vol - mid, miss=miss, inside=inside)

    def _check_calendar(self) -> None:
        if not self.calendar:
            raise InputError(f"this surface has no local vol: {_NO_CALENDAR}")

    def _evaluate(
        self,
        quantity: int,
        strike: ArrayLike,
        expiry: ArrayLike,
        kinds: NDArray[np.uint8] = _CALL,
        *,
        names: tuple[str, str] = ("strike", "expiry"),
        labelled: object = None,
    ) -> Any:
        strikes, expiries = as_floats(strike, names[0]), as_floats(expiry, names[1])
        _check_range(expiries, names[1])
        try:
            shape = np.broadcast_shapes(strikes.shape, expiries.shape, kinds.shape)
        except ValueError:
            given = zip((*names, "kind"), (strikes.shape, expiries.shape, kinds.shape), strict=True)
            shapes = ", ".join(f"{name} {own}" for name, own in given if own)
            raise InputError(f"the shapes do not broadcast together: {shapes}") from None
        values = self._native.evaluate(
            quantity,
            np.broadcast_to(strikes, shape),
            expiries if expiries.size == 1 else np.broadcast_to(expiries, shape),
            kinds if kinds.size == 1 else np.broadcast_to(kinds, shape),
        ).reshape(shape)
        if not np.isfinite(values).all():
            _check_range(strikes, names[0])
            _report_missing(
                ~np.isfinite(values) & ~np.isnan(strikes + expiries), strikes * expiries == 0, names
            )
        return like_inputs(values, strike, expiry, labelled)


def _check_range(values: Floats, name: str) -> None:
    refuse_any(values, (values < 0) | np.isinf(values), f"{name} must be finite and at least 0")


def _report_missing(
    is_missing: NDArray[np.bool_], is_zero: NDArray[np.bool_], names: tuple[str, str]
) -> None:
    if is_missing.any():
        first = int(is_missing.argmax())
        cause = f"the {names[1]} is too far off for the arithmetic"
        if np.broadcast_to(is_zero, is_missing.shape).flat[first]:
            cause = f"there is none where the {names[0]} or the {names[1]} is 0"
        count = f"{np.count_nonzero(is_missing)} of {is_missing.size}"
        where = f" (first{position(first, is_missing.shape)})" if is_missing.ndim else ""
        warn(f"the surface has no value for {count}{where}: {cause}")


def fitted_to(chain: Chain, numbers: Numbers) -> Surface:
    """The surface of these numbers, with the report of how it meets the chain."""
    day = f"{chain.quote_time:%Y-%m-%d}" if chain.quote_time else ""
    title = f"{chain.underlying} {day}".strip()
    surface = Surface(numbers, Report(title, math.nan, math.nan, ()), chain)
    inside, residual = surface._judged["inside"], surface._judged["residual"]
    notes = [] if numbers.calendar else [_NO_CALENDAR]
    if inside.isna().all():
        notes.append(f"the quotes have no spread, and the furthest is {residual.abs().max():.2g} off in vol")
    elif outside := int((inside == 0).sum()):
        notes.append(f"{outside:,} of {inside.count():,} quotes could not be held")
    surface._report = Report(title, float(inside.mean()), math.sqrt((residual**2).mean()), tuple(notes))
    return surface


def surface_from_json(text: str | bytes) -> Surface:
    """The surface that `surface.to_json()` wrote."""
    return Surface(*from_text(text))


# Pickles name this function, so it keeps its address wherever its code moves.
surface_from_json.__module__ = "charlier"
