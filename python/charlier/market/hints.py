"""What the caller says about a file: the arguments of `read_chain`, checked once."""

import datetime as dt
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from charlier._arguments import is_number, kind_name, shown
from charlier._curve import Curve
from charlier._errors import InputError
from charlier.market import zones

# A rate or a dividend yield beyond this is far more often a percentage than a fact.
MAX_RATE = 1.0
# No option runs this many years: a larger number is something else.
MAX_YEARS = 100
EXERCISES = ("european", "american")
DELTA_CONVENTIONS = ("forward", "spot", "forward_premium_adjusted", "spot_premium_adjusted")

# Amounts by ex-date, or by the years until it.
CashDividends = Mapping[Any, float] | Iterable[tuple[Any, float]]


@dataclass(frozen=True)
class Hints:
    """The settings that settle what a file leaves open. `None` means: find it in the file."""

    quote_time: dt.date | str | None = None
    spot: float | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    rate: float | Curve | None = None
    dividend: float | Curve | None = None
    underlying: str | None = None
    kind: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    strike_scale: float | None = None
    premium_scale: float | str | None = None
    sheet: str | None = None
    exercise: str | None = None
    cash_dividends: CashDividends | None = None
    on_future: bool | None = None
    expiration: dt.date | str | None = None
    time_zone: dt.tzinfo | str | None = None
    vol_type: str | None = None
    delta_convention: str | None = None
    # Made from those above.
    zone: dt.tzinfo | None = field(init=False)
    dividend_list: list[tuple[Any, float]] | None = field(init=False)

    def __post_init__(self) -> None:
        for name in ("exercise", "vol_type", "delta_convention"):
            if isinstance(value := getattr(self, name), str):
                object.__setattr__(self, name, value.strip().lower().replace("-", "_").replace(" ", "_"))
        _check_choice("exercise", self.exercise, *EXERCISES)
        _check_choice("vol_type", self.vol_type, "black", "normal")
        _check_choice("delta_convention", self.delta_convention, *DELTA_CONVENTIONS)
        if not (self.vol_type == "normal" and _is_number(self.spot)):
            _check_positive("spot", self.spot)
        _check_positive("strike_scale", self.strike_scale)
        if not (isinstance(self.premium_scale, str) and self.premium_scale == "underlying"):
            _check_positive("premium_scale", self.premium_scale, ' or "underlying"')
        _check_rate("rate", self.rate)
        _check_rate("dividend", self.dividend)
        object.__setattr__(self, "kind", kind_name(self.kind) or self.kind)
        _check_choice("kind", self.kind, "call", "put")
        _check_choice("date_order", self.date_order, "dmy", "mdy")
        _check_choice("decimal", self.decimal, ".", ",")
        if not isinstance(self.columns, Mapping):
            raise InputError(f"columns must map our names to the file's own, got {self.columns!r}")
        if not isinstance(self.on_future, bool | None):
            raise InputError(f"on_future must be True or False, got {shown(self.on_future)}")
        object.__setattr__(self, "zone", _zone(self.time_zone))
        object.__setattr__(self, "dividend_list", _dividend_list(self.cash_dividends))
        if self.on_future and (self.dividend_list or self.dividend is not None):
            raise InputError(
                "a future pays no dividends: leave out on_future=, or dividend= and cash_dividends="
            )


def _zone(given: object) -> dt.tzinfo | None:
    if given is None or isinstance(given, dt.tzinfo):
        return given
    zone = zones.find(given) if isinstance(given, str) else None
    if zone is None:
        raise InputError(f'time_zone must be a zone such as "America/Chicago" or "UTC+1", got {shown(given)}')
    return zone


def _dividend_list(given: Any) -> list[tuple[Any, float]] | None:
    if given is None:
        return None
    given = given.to_numpy() if hasattr(given, "columns") else given
    try:
        pairs = [(when, amount) for when, amount in (given.items() if hasattr(given, "items") else given)]
    except (TypeError, ValueError):
        raise InputError(
            f'cash_dividends must map ex-dates to amounts, as in {{"2026-03-20": 1.5}}, got {shown(given)}'
        ) from None
    for when, amount in pairs:
        if not (_is_number(amount) and amount >= 0):
            raise InputError(f"cash_dividends: an amount must be a number, at least 0, got {shown(amount)}")
        if is_number(when) and not 0 <= when < MAX_YEARS:
            raise InputError(
                f"cash_dividends: a time must be a date, or years from 0 to {MAX_YEARS}, got {when}"
            )
    return [(when, float(amount)) for when, amount in pairs]


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and is_number(value) and math.isfinite(value)


def _check_positive(name: str, value: float | str | None, alternative: str = "") -> None:
    if value is not None and not (_is_number(value) and float(value) > 0):
        raise InputError(f"{name} must be a positive number{alternative}, got {value!r}")


def _check_rate(name: str, value: float | Curve | None) -> None:
    if isinstance(value, Curve):
        value = max(value.zero_rates, key=abs)
    if value is not None and not (_is_number(value) and abs(value) < MAX_RATE):
        guess = " (a percentage?)" if _is_number(value) else ""
        raise InputError(f"{name} must be a decimal in ({-MAX_RATE:g}, {MAX_RATE:g}), got {value!r}{guess}")


def _check_choice(name: str, value: str | None, *choices: str) -> None:
    if value is not None and not (isinstance(value, str) and value in choices):
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, got {value!r}")
