"""A term structure of rates or dividend yields."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import as_floats, check_labels, like_inputs
from ._errors import InputError


class Curve:
    """Continuously compounded zero rates at increasing expiries.

    The forward rate is constant between two expiries. The zero rate is constant before the first and after the last.
    """

    __slots__ = ("_native", "_points")
    __module__ = "charlier"

    def __init__(self, expiries: ArrayLike, zero_rates: ArrayLike) -> None:
        columns = (as_floats(expiries, "Curve: expiries"), as_floats(zero_rates, "Curve: zero_rates"))
        if any(column.ndim > 1 for column in columns):
            raise InputError("Curve: expiries and zero_rates must be one-dimensional")
        check_labels(expiries, zero_rates)
        self._points = tuple(tuple(column.ravel().tolist()) for column in columns)
        self._native = _core.Curve(*self._points)

    @property
    def expiries(self) -> tuple[float, ...]:
        return self._points[0]

    @property
    def zero_rates(self) -> tuple[float, ...]:
        return self._points[1]

    def zero_rate(self, expiry: ArrayLike) -> Any:
        times = as_floats(expiry, "expiry")
        rates = np.array([self._native.zero_rate(time) for time in times.ravel().tolist()]).reshape(
            times.shape
        )
        return like_inputs(np.where(np.isnan(times), np.nan, rates), expiry)

    def discount(self, expiry: ArrayLike) -> Any:
        times = as_floats(expiry, "expiry")
        with np.errstate(all="ignore"):
            return like_inputs(np.asarray(np.exp(-self.zero_rate(times) * times)), expiry)

    def __reduce__(self) -> tuple[Any, ...]:
        return Curve, self._points

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Curve) and other._points == self._points

    def __hash__(self) -> int:
        return hash(self._points)

    def __repr__(self) -> str:
        return f"Curve({list(self.expiries)}, {list(self.zero_rates)})"


def zero_rate(rate: float | Curve, expiry: float) -> float:
    """The zero rate to one expiry, from a flat rate or a curve."""
    return rate if isinstance(rate, float) else float(rate.zero_rate(expiry))
