"""The two ways to give Black's formula its market: a spot with rates, or a forward with a discount factor."""

from typing import Any, NamedTuple

import numpy as np

from ._arguments import as_floats, refuse_any
from ._errors import InputError
from ._model import ParameterError


class Forward(NamedTuple):
    forward: Any
    discount: Any


class Spot(NamedTuple):
    spot: Any
    rate: Any
    dividend: Any

    def on_forward(self, expiry: Any, *, lognormal: bool) -> Forward:
        spot, rate, dividend = map(as_floats, self, self._fields)
        time = as_floats(expiry, "expiry")
        refuse_any(
            spot,
            np.isinf(spot) | (spot <= 0) & lognormal,
            "spot must be finite" + " and positive" * lognormal,
        )
        refuse_any(rate, np.isinf(rate), "rate must be finite")
        refuse_any(dividend, np.isinf(dividend), "dividend must be finite")
        refuse_any(time, np.isinf(time), "expiry must be finite and at least 0")
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                return Forward(spot * np.exp((rate - dividend) * time), np.exp(-rate * time))
        except ValueError:
            named = zip((*self._fields, "expiry"), (spot, rate, dividend, time), strict=True)
            shapes = ", ".join(f"{name} {array.shape}" for name, array in named if array.ndim)
            raise InputError(f"the shapes do not broadcast together: {shapes}") from None


def market_of(spot: Any, rate: Any, dividend: Any, forward: Any, discount: Any) -> Spot | Forward:
    """The form that these arguments make up, with None for those that were left out."""
    if forward is not None and spot is None and rate is None and dividend is None:
        return Forward(forward, 1.0 if discount is None else discount)
    if spot is not None and forward is None and discount is None:
        return Spot(spot, 0.0 if rate is None else rate, 0.0 if dividend is None else dividend)
    values = {"spot": spot, "rate": rate, "dividend": dividend, "forward": forward, "discount": discount}
    given = ", ".join(name for name, value in values.items() if value is not None) or "neither"
    raise ParameterError(f"give spot, with any rate and dividend, or forward, with any discount; got {given}")


def compare_to_bound(price: float, relation: str, bound: float) -> str:
    """Both numbers, to as many digits as tell them apart."""
    digits = next((n for n in range(6, 18) if f"{price:.{n}g}" != f"{bound:.{n}g}"), 6)
    return f"{price:.{digits}g} {relation} {bound:.{digits}g}"
