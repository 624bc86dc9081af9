"""Black-Scholes with early exercise or cash dividends, and no Pricer."""

import math
import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import KINDS, Floats, Kinds, as_floats, as_kinds, like_inputs, position, shown
from ._carry import Forward, Spot, compare_to_bound
from ._errors import AccuracyWarning, InputError
from ._exercise import CashDividends, Exercise, Rights, as_cash_dividends, as_rights

# The native module's Task.
PRICE, VOL, GREEKS, REGION = range(4)
_TODAY = np.array(0.0)
# Making five small arrays takes a tenth of the time of 50 prices, and most calls repeat most of them.
_number = lru_cache(maxsize=64)(np.array)


class Terms(NamedTuple):
    rights: Rights
    cash_dividends: tuple[tuple[float, float], ...]
    tol: float = 1e-6


_AMERICAN = Terms(as_rights("american"), ())


def terms_of(exercise: object, cash_dividends: object) -> Terms | None:
    """None where Black's formula applies."""
    if (
        type(exercise) is str
        and exercise == "american"
        and type(cash_dividends) is tuple
        and not cash_dividends
    ):
        return _AMERICAN
    rights, dividends = as_rights(exercise), as_cash_dividends(cash_dividends)
    return Terms(rights, dividends) if rights.is_early or dividends else None


def solve(
    task: int,
    given: Any,
    market: Spot | Forward,
    contract: tuple[Any, Any, Kinds],
    terms: Terms,
    *,
    time: Floats = _TODAY,
    on_error: str = "raise",
) -> Floats:
    """The results, along a first axis if an option has several. `contract` is the strike, expiry and kind."""
    if not isinstance(market, Spot):
        raise InputError(
            "early exercise and cash dividends need spot, rate and dividend in place of forward and discount "
            "(for an option on a future, give its price as spot, and the rate as dividend too)"
        )
    arrays = _arrays(task, given, market, contract, time)
    values, faults = _core.black_with_terms(task, arrays, *terms.rights, terms.cash_dividends, terms.tol)
    if faults is not None:
        _report(task, arrays, terms, faults, on_error)
    return values


def faultless_prices(vol: Any, market: Spot, contract: tuple[Any, Any, Kinds], terms: Terms) -> Floats | None:
    """None if there is anything to report, for a caller that has its own messages."""
    try:
        arrays = _arrays(PRICE, vol, market, contract, _TODAY)
        values, faults = _core.black_with_terms(PRICE, arrays, *terms.rights, terms.cash_dividends, terms.tol)
    except InputError:
        return None
    return values if faults is None else None


def _arrays(
    task: int, given: Any, market: Spot, contract: tuple[Any, Any, Kinds], time: Floats
) -> tuple[Any, ...]:
    strike, expiry, kind = contract
    spot, rate, dividend = market
    return (
        _number(given) if type(given) is float else as_floats(given, "price" if task == VOL else "vol"),
        _number(spot) if type(spot) is float else as_floats(spot, "spot"),
        _number(strike) if type(strike) is float else as_floats(strike, "strike"),
        _number(expiry) if type(expiry) is float else as_floats(expiry, "expiry"),
        _number(rate) if type(rate) is float else as_floats(rate, "rate"),
        _number(dividend) if type(dividend) is float else as_floats(dividend, "dividend"),
        time,
        as_kinds(kind),
    )


def black_exercise_boundary(
    vol: ArrayLike,
    *,
    strike: ArrayLike,
    expiry: ArrayLike,
    times: ArrayLike = 0.0,
    rate: ArrayLike = 0.0,
    dividend: ArrayLike = 0.0,
    kind: Kinds = "put",
    exercise: Exercise = "american",
    cash_dividends: CashDividends = (),
    far: bool = False,
) -> Any:
    """The spot at and below which a put is exercised, or at and above which a call is. The arguments broadcast.

    `times` are years from today, up to the expiry. Where exercise never pays, a put gives 0 and a call infinity.
    With two negative rates exercise may stop again deeper in the money, and `far=True` gives that second boundary.

    >>> round(black_exercise_boundary(0.2, strike=100, expiry=1, rate=0.05), 1)
    80.9
    """
    terms = Terms(as_rights(exercise), as_cash_dividends(cash_dividends))
    market = Spot(1.0, rate, dividend)
    lower, upper = solve(REGION, vol, market, (strike, expiry, kind), terms, time=as_floats(times, "times"))
    return like_inputs(
        boundary_of(lower, upper, kind, far=far), vol, strike, expiry, times, rate, dividend, kind
    )


def boundary_of(lower: Floats, upper: Floats, kind: Kinds, *, far: object, lowest: float = 0.0) -> Floats:
    """One end of exercise regions, where an empty one has its lower end above its upper."""
    if not isinstance(far, bool | np.bool_):
        raise InputError(f"far must be True or False, got {shown(far)}")
    is_put = as_kinds(kind) == KINDS.index("put")
    return np.where(lower > upper, np.where(is_put, lowest, np.inf), np.where(is_put != far, upper, lower))


class _Option(NamedTuple):
    """One option of a batch, for a message."""

    given: float
    spot: float
    strike: float
    expiry: float
    rate: float
    dividend: float
    time: float
    kind: int


def _report(task: int, arrays: tuple[Any, ...], terms: Terms, faults: Any, on_error: str) -> None:
    (invalid, first_invalid), (no_vol, first_no_vol), (inaccurate, first_inaccurate) = faults
    together = np.broadcast_arrays(*arrays)
    shape, size = together[0].shape, together[0].size

    def at(flat: int) -> _Option:
        return _Option(*(array.flat[flat].item() for array in together))

    if invalid:
        raise InputError(_out_of_range_message(task, at(first_invalid)) + position(first_invalid, shape))
    if no_vol and on_error != "nan":
        option, place = at(first_no_vol), position(first_no_vol, shape).replace("position", "index")
        message = (
            f"no implied vol{place}: the {KINDS[option.kind]} price {_broken_bound_message(option, terms)}"
        )
        if no_vol > 1:
            message += f" ({no_vol} of {size} prices have none)"
        if on_error == "raise":
            raise InputError(message)
        warnings.warn(message, AccuracyWarning, stacklevel=4)
    if inaccurate:
        option = at(first_inaccurate)
        warnings.warn(
            f"{inaccurate} of {size} results may be inaccurate: the lattice did not settle for the strike "
            f"{option.strike:g} and the expiry {option.expiry:g}{position(first_inaccurate, shape)}",
            AccuracyWarning,
            stacklevel=4,
        )


def _out_of_range_message(task: int, option: _Option) -> str:
    rules = [
        ("spot", option.spot, option.spot <= 0, " and positive"),
        ("strike", option.strike, option.strike < 0, " and at least 0"),
        ("expiry", option.expiry, option.expiry < 0, " and at least 0"),
        ("rate", option.rate, False, ""),
        ("dividend", option.dividend, False, ""),
        (
            "times",
            option.time,
            option.time < 0 or option.time > option.expiry,
            f" and from 0 to the expiry {option.expiry}",
        ),
        *([] if task == VOL else [("vol", option.given, option.given < 0, " and at least 0")]),
    ]
    for name, value, is_outside, limit in rules:
        if is_outside or math.isinf(value):
            return f"{name} must be finite{limit}, got {value}"
    purpose = "an implied vol" if task == VOL else "early exercise"
    return f"kind must be call or put for {purpose}, got {KINDS[option.kind]!r}"


def _broken_bound_message(option: _Option, terms: Terms) -> str:
    price, is_call = option.given, KINDS[option.kind] == "call"
    market = Spot(option.spot, option.rate, option.dividend)
    floor = solve(PRICE, 0.0, market, (option.strike, option.expiry, KINDS[option.kind]), terms).item()
    gain = option.spot - option.strike if is_call else option.strike - option.spot
    is_exercised = terms.rights.american and math.isclose(floor, gain, rel_tol=1e-12)
    if is_exercised and math.isclose(price, gain, rel_tol=0, abs_tol=1e-15 * max(option.spot, option.strike)):
        return f"{price:g} is its exercise value, which every vol that is low enough gives"
    if price < floor:
        return compare_to_bound(price, "is below its lower bound", floor) + (
            ", the exercise value" if is_exercised else ", its price at zero vol"
        )
    if option.expiry == 0:
        return compare_to_bound(price, "at zero expiry is above its payoff", floor)
    kept = math.exp(-(option.dividend if is_call else option.rate) * option.expiry)
    ceiling = (option.spot if is_call else option.strike) * (max(kept, 1) if terms.rights.is_early else kept)
    if price >= ceiling:
        return compare_to_bound(price, "is not below its upper bound", ceiling)
    return f"{price} is above its price at every vol up to 8 / sqrt(expiry)"
