"""Black and Bachelier prices, and the vols that prices imply."""

import math
import warnings
from typing import Any, Final, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._american import PRICE, VOL, solve, terms_of
from ._arguments import KIND_NUMBERS, KINDS, Kinds, as_floats, as_kinds, like_inputs, shown
from ._carry import Spot, compare_to_bound, market_of
from ._errors import AccuracyWarning, InputError
from ._exercise import CashDividends, Exercise

__all__ = ["bachelier_price", "black_price", "implied_normal_vol", "implied_vol"]

OnError: TypeAlias = Literal["warn", "raise", "nan"]


class _Conversion(NamedTuple):
    number: int  # of the native module's Conversion
    given: Literal["vol", "price"]
    lognormal: bool


_BLACK_PRICE = _Conversion(0, "vol", lognormal=True)
_IMPLIED_VOL = _Conversion(1, "price", lognormal=True)
_BACHELIER_PRICE = _Conversion(2, "vol", lognormal=False)
_IMPLIED_NORMAL_VOL = _Conversion(3, "price", lognormal=False)

# The default discount factor, which is told from a given one by its identity.
_UNDISCOUNTED = float("1")
# Defaults too, which spare the usual call their checks.
_EUROPEAN: Final = "european"
_NO_DIVIDENDS: Final = ()
_WARN, _RAISE = "warn", "raise"
_CONTRACT = ("forward", "strike", "expiry", "discount")
# The types that skip NumPy when every argument is one of them.
_PLAIN = frozenset({float, int, np.float64})


def black_price(
    vol: ArrayLike,
    *,
    strike: ArrayLike,
    expiry: ArrayLike,
    forward: ArrayLike | None = None,
    discount: ArrayLike = _UNDISCOUNTED,
    spot: ArrayLike | None = None,
    rate: ArrayLike | None = None,
    dividend: ArrayLike | None = None,
    kind: Kinds = "call",
    exercise: Exercise = _EUROPEAN,
    cash_dividends: CashDividends = _NO_DIVIDENDS,
) -> Any:
    """Black's discounted price of any of the six payoffs. The arguments broadcast.

    Here and in the functions beside it, `spot`, `rate` and `dividend` may stand for `forward` and `discount`.
    In that form a call or a put may have `exercise="american"` or a `Bermudan`, and the spot may pay `cash_dividends`,
    which are pairs of a time and an amount.

    >>> round(black_price(0.2, forward=100, strike=105, expiry=0.5), 6)
    3.617974
    >>> round(black_price(0.2, spot=36, strike=40, expiry=1, rate=0.06, kind="put", exercise="american"), 4)
    4.4867
    """
    if (exercise is not _EUROPEAN or cash_dividends is not _NO_DIVIDENDS) and (
        terms := terms_of(exercise, cash_dividends)
    ):
        market = market_of(spot, rate, dividend, forward, None if discount is _UNDISCOUNTED else discount)
        prices = solve(PRICE, vol, market, (strike, expiry, kind), terms)
        return like_inputs(prices, vol, *market, strike, expiry, kind)
    return _convert(_BLACK_PRICE, (vol, forward, strike, expiry, discount), (spot, rate, dividend), kind)


def implied_vol(
    price: ArrayLike,
    *,
    strike: ArrayLike,
    expiry: ArrayLike,
    forward: ArrayLike | None = None,
    discount: ArrayLike = _UNDISCOUNTED,
    spot: ArrayLike | None = None,
    rate: ArrayLike | None = None,
    dividend: ArrayLike | None = None,
    kind: Kinds = "call",
    on_error: OnError = "warn",
    exercise: Exercise = _EUROPEAN,
    cash_dividends: CashDividends = _NO_DIVIDENDS,
) -> Any:
    """The Black vol of a call's or a put's discounted price. The arguments broadcast.

    A price within rounding of its intrinsic value gives 0. A price with no vol gives NaN and one
    `AccuracyWarning` ("warn"), an `InputError` ("raise") or NaN alone ("nan"), as `on_error` says.
    `exercise` and `cash_dividends` are those of `black_price`. An American price that is the exercise value has no vol.

    >>> implied_vol([2.0, 3.6], forward=100, strike=[110, 105], expiry=0.5).round(4)
    array([0.1909, 0.1993])
    """
    if (exercise is not _EUROPEAN or cash_dividends is not _NO_DIVIDENDS) and (
        terms := terms_of(exercise, cash_dividends)
    ):
        _check_on_error(on_error)
        market = market_of(spot, rate, dividend, forward, None if discount is _UNDISCOUNTED else discount)
        vols = solve(VOL, price, market, (strike, expiry, kind), terms, on_error=on_error)
        return like_inputs(vols, price, *market, strike, expiry, kind)
    return _convert(
        _IMPLIED_VOL, (price, forward, strike, expiry, discount), (spot, rate, dividend), kind, on_error
    )


def bachelier_price(
    vol: ArrayLike,
    *,
    strike: ArrayLike,
    expiry: ArrayLike,
    forward: ArrayLike | None = None,
    discount: ArrayLike = _UNDISCOUNTED,
    spot: ArrayLike | None = None,
    rate: ArrayLike | None = None,
    dividend: ArrayLike | None = None,
    kind: Kinds = "call",
) -> Any:
    """`black_price` for a normal vol, which is in units of price. The forward and strike may be negative.

    >>> round(bachelier_price(0.01, forward=-0.002, strike=-0.002, expiry=1), 8)
    0.00398942
    """
    return _convert(_BACHELIER_PRICE, (vol, forward, strike, expiry, discount), (spot, rate, dividend), kind)


def implied_normal_vol(
    price: ArrayLike,
    *,
    strike: ArrayLike,
    expiry: ArrayLike,
    forward: ArrayLike | None = None,
    discount: ArrayLike = _UNDISCOUNTED,
    spot: ArrayLike | None = None,
    rate: ArrayLike | None = None,
    dividend: ArrayLike | None = None,
    kind: Kinds = "call",
    on_error: OnError = "warn",
) -> Any:
    """`implied_vol` for a normal vol, which is in units of price. The forward and strike may be negative.

    >>> round(implied_normal_vol(0.00398942, forward=-0.002, strike=-0.002, expiry=1), 6)
    0.01
    """
    return _convert(
        _IMPLIED_NORMAL_VOL,
        (price, forward, strike, expiry, discount),
        (spot, rate, dividend),
        kind,
        on_error,
    )


def _check_on_error(on_error: object) -> None:
    if not isinstance(on_error, str) or on_error not in ("warn", "raise", "nan"):
        raise InputError(f"on_error must be one of warn, raise, nan; got {shown(on_error)}")


def _convert(
    conversion: _Conversion,
    numbers: tuple[Any, ...],
    spot_form: tuple[Any, Any, Any],
    kind: Kinds,
    on_error: str = "raise",
) -> Any:
    if on_error is not _WARN and on_error is not _RAISE:
        _check_on_error(on_error)
    labelled = numbers
    if numbers[1] is None or not (spot_form[0] is spot_form[1] is spot_form[2] is None):
        given, forward, strike, expiry, discount = numbers
        market = market_of(*spot_form, forward, None if discount is _UNDISCOUNTED else discount)
        assert isinstance(market, Spot)
        forward, discount = market.on_forward(expiry, lognormal=conversion.lognormal)
        labelled, numbers = (given, *market, strike, expiry), (given, forward, strike, expiry, discount)
    if type(kind) is str and kind in KIND_NUMBERS and _PLAIN.issuperset(map(type, numbers)):
        try:
            value = _core.convert_one(conversion.number, *numbers, KIND_NUMBERS[kind])
        except TypeError:  # an integer too large for a float
            value = math.nan
        if value == value:
            return value

    names = (conversion.given, *_CONTRACT)
    arrays: list[Any] = [*map(as_floats, numbers, names), as_kinds(kind)]
    values, (invalid, first_invalid), (no_vol, first_no_vol) = _core.convert(conversion.number, *arrays)
    result = like_inputs(values, *labelled, kind)
    if invalid:
        option = _Option.at(first_invalid, values.shape, arrays)
        raise InputError(_out_of_range_message(conversion, option) + option.place)
    if no_vol and on_error != "nan":
        option = _Option.at(first_no_vol, values.shape, arrays)
        message = f"no implied vol{option.place}: the {option.kind} price {_broken_bound_message(conversion, option)}"
        if no_vol > 1:
            message += f" ({no_vol} of {values.size} prices have none)"
        if on_error == "raise":
            raise InputError(message)
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return result


class _Option(NamedTuple):
    """One option of a batch, for a message."""

    place: str
    kind: str
    given: float
    forward: float
    strike: float
    expiry: float
    discount: float

    @classmethod
    def at(cls, flat: int, shape: tuple[int, ...], arrays: list[Any]) -> "_Option":
        index = tuple(map(int, np.unravel_index(flat, shape)))
        *numbers, kind = (np.broadcast_to(array, shape)[index].item() for array in arrays)
        place = f" at index {index[0] if len(index) == 1 else index}" if index else ""
        return cls(place, KINDS[kind], *numbers)


def _out_of_range_message(conversion: _Conversion, option: _Option) -> str:
    """Which argument of an invalid option is out of range."""
    lognormal, pricing = conversion.lognormal, conversion.given == "vol"
    rules = [
        ("forward", option.forward, lognormal and option.forward <= 0, " and positive" * lognormal),
        ("strike", option.strike, lognormal and option.strike < 0, " and at least 0" * lognormal),
        ("expiry", option.expiry, option.expiry < 0, " and at least 0"),
        ("discount", option.discount, option.discount <= 0, " and positive"),
        *([("vol", option.given, option.given < 0, " and at least 0")] if pricing else []),
    ]
    for name, value, too_low, limit in rules:
        if too_low or math.isinf(value):
            return f"{name} must be finite{limit}, got {value}"
    return f"kind must be call or put for an implied vol, got {option.kind!r}"


def _broken_bound_message(conversion: _Conversion, option: _Option) -> str:
    """The price of an option with no vol, and the bound that it breaks."""
    call, price = option.kind == "call", option.given
    gain = option.forward - option.strike if call else option.strike - option.forward
    lower = option.discount * max(gain, 0.0)
    formula = f", discount * ({'forward - strike' if call else 'strike - forward'})" if gain > 0 else ""
    if price < lower:
        return compare_to_bound(price, "is below its lower bound", lower) + formula
    if option.expiry == 0:
        return compare_to_bound(price, "at zero expiry is above its payoff", lower) + formula
    upper = option.discount * (option.forward if call else option.strike)
    if conversion.lognormal and price >= upper:
        return (
            compare_to_bound(price, "is not below its upper bound", upper)
            + f", discount * {'forward' if call else 'strike'}"
        )
    return f"{price} needs a vol beyond the range of floating point"
