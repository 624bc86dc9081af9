"""The Greeks of Black's and Bachelier's models, with no Pricer."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._american import GREEKS, solve, terms_of
from ._arguments import Floats, Kinds, as_floats, as_kinds, like_inputs
from ._carry import Spot, market_of
from ._exercise import CashDividends, Exercise
from .volatility import bachelier_price, black_price

_UNREAD = np.array(0.0)


class BlackGreeks(NamedTuple):
    """Per unit and per year. Theta and charm are minus the derivatives of the price and of delta in the expiry.

    Vanna is the derivative of delta in the vol, and volga that of vega.
    """

    price: Any
    delta: Any
    gamma: Any
    vega: Any
    theta: Any
    rho: Any
    dividend_rho: Any
    vanna: Any
    volga: Any
    charm: Any


BlackGreeks.__module__ = "charlier"


def black_greeks(
    vol: ArrayLike,
    *,
    strike: ArrayLike,
    expiry: ArrayLike,
    spot: ArrayLike | None = None,
    rate: ArrayLike | None = None,
    dividend: ArrayLike | None = None,
    forward: ArrayLike | None = None,
    discount: ArrayLike | None = None,
    kind: Kinds = "call",
    exercise: Exercise = "european",
    cash_dividends: CashDividends = (),
) -> BlackGreeks:
    """The Black-Scholes price of any of the six payoffs, and nine Greeks. The arguments broadcast.

    With `forward` and `discount` in place of `spot`, `rate` and `dividend` they are Black-76's: delta is in the
    forward, theta and rho hold it still, and `dividend_rho` is 0. `exercise` and `cash_dividends` are
    those of `black_price`.

    >>> round(black_greeks(0.2, spot=49, strike=50, expiry=0.3846, rate=0.05).delta, 4)
    0.5216
    """
    market = market_of(spot, rate, dividend, forward, discount)
    if terms := terms_of(exercise, cash_dividends):
        planes = solve(GREEKS, vol, market, (strike, expiry, kind), terms)
        return _labelled(planes, vol, *market, strike, expiry, kind)
    return _greeks(vol, market, strike, expiry, kind, lognormal=True)


def bachelier_greeks(
    vol: ArrayLike,
    *,
    strike: ArrayLike,
    expiry: ArrayLike,
    spot: ArrayLike | None = None,
    rate: ArrayLike | None = None,
    dividend: ArrayLike | None = None,
    forward: ArrayLike | None = None,
    discount: ArrayLike | None = None,
    kind: Kinds = "call",
) -> BlackGreeks:
    """`black_greeks` for a normal vol of the forward, in units of price. The level and strike may be negative.

    >>> bachelier_greeks(0.01, forward=-0.002, strike=-0.002, expiry=1).delta
    0.5
    """
    market = market_of(spot, rate, dividend, forward, discount)
    return _greeks(vol, market, strike, expiry, kind, lognormal=False)


def _greeks(
    vol: ArrayLike, market: Any, strike: ArrayLike, expiry: ArrayLike, kind: Kinds, *, lognormal: bool
) -> BlackGreeks:
    on_spot = isinstance(market, Spot)
    level, *rates = map(as_floats, market, market._fields)
    contract = as_floats(vol, "vol"), level, as_floats(strike, "strike"), as_floats(expiry, "expiry")
    arrays = (*contract, *rates, *(() if on_spot else (_UNREAD,)), as_kinds(kind))
    planes, (invalid, _) = _core.black_greeks(lognormal, on_spot, arrays)
    if invalid:  # The price has the same limits, and names the argument that breaks one.
        price = black_price if lognormal else bachelier_price
        price(vol, strike=strike, expiry=expiry, kind=kind, **market._asdict())
    return _labelled(planes, vol, *market, strike, expiry, kind)


def _labelled(planes: Floats, *inputs: object) -> BlackGreeks:
    if planes.ndim == 1:
        return BlackGreeks(*planes.tolist())
    if (first := planes[0]) is like_inputs(first, *inputs):
        return BlackGreeks(*planes)
    return BlackGreeks(*(like_inputs(plane, *inputs) for plane in planes))
