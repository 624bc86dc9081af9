"""What the caller says about a file: the arguments of `read_chain`, checked once."""

import datetime as dt
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real

from charlier._arguments import is_number, kind_name
from charlier._errors import InputError

# A rate or a dividend yield beyond this is far more often a percentage than a fact.
MAX_RATE = 1.0


@dataclass(frozen=True)
class Hints:
    """The settings that settle what a file leaves open. `None` means: find it in the file."""

    quote_time: dt.date | str | None = None
    spot: float | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    rate: float | None = None
    dividend: float | None = None
    underlying: str | None = None
    kind: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    strike_scale: float | None = None
    premium_scale: float | str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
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


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and is_number(value) and math.isfinite(value)


def _check_positive(name: str, value: float | str | None, alternative: str = "") -> None:
    if value is not None and not (_is_number(value) and float(value) > 0):
        raise InputError(f"{name} must be a positive number{alternative}, got {value!r}")


def _check_rate(name: str, value: float | None) -> None:
    if value is not None and not (_is_number(value) and abs(value) < MAX_RATE):
        guess = " (a percentage?)" if _is_number(value) else ""
        raise InputError(f"{name} must be a decimal in ({-MAX_RATE:g}, {MAX_RATE:g}), got {value!r}{guess}")


def _check_choice(name: str, value: str | None, *choices: str) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, got {value!r}")
